"""Whether rounding decides what lies in a problem's sets. Only bounds of release 0.1.0 need this.

Those were proved for the exact sets, by adding multiples of the sets' inequalities. If some point
meets all the inequalities with much more room than the allowance for rounding, the multipliers
times the allowance are negligible, and the proof carries over. Equalities need no room, provided
that they are written as exactly opposite inequalities and are independent.
"""

from collections.abc import Sequence

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.model.allowance import without_far_limits
from sdpcore.model.geometry.batch_qp import onto_quadrics, quadric_values
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import INPUT_ROUNDING, ROUNDING, Set
from sdpcore.scaled.scaling import fit_scaling

# Room, in allowances. The value of a bound then changes by about one part in this many.
_ROOM = 1e4
_STARTS = 32
_INDEPENDENT = 1e-4


def thin_set(problem: ReachAvoid) -> str | None:
    """The name of a set or an intersection that is thin or barely empty, if there is one."""
    scaling, seen = fit_scaling(problem), set()
    problem = without_far_limits(problem)
    states = (scaling.origin, scaling.scale, ROUNDING)
    inputs = (scaling.input_origin, np.where(scaling.input_scale > 0, scaling.input_scale, 1))
    for step in range(problem.horizon + 1):
        safe, goal = problem.safe_at(step), problem.goal_at(step)
        checks = [("the safe set", [safe], problem.obstacles, states)]
        if goal is not None and goal is not safe:
            checks.append(("the safe part of the target", [safe, goal], problem.obstacles, states))
        if step < problem.horizon and problem.n_inputs:
            checks.append(
                ("the input set", [problem.inputs_at(step)], (), (*inputs, INPUT_ROUNDING))
            )
        for name, regions, obstacles, coordinates in checks:
            key = (name, *map(id, regions))
            if key not in seen and _is_thin(regions, obstacles, *coordinates):
                return f"{name} at step {step}"
            seen.add(key)
    return None


@np.errstate(all="ignore")
def _is_thin(
    regions: Sequence[Set], obstacles: Sequence[Set], origin: Floats, scale: Floats, rounding: float
) -> bool:
    """Whether the intersection less the obstacles is neither roomy nor clearly empty."""
    pairs = [
        (each.inequalities(origin, scale), each.grown(rounding).inequalities(origin, scale))
        for each in regions
    ]
    for obstacle in obstacles:
        exact, shrunk = obstacle.inequalities(origin, scale), obstacle.shrunk(rounding)
        # Proofs only use the outside of an obstacle that is one inequality, or an interval.
        if len(exact) == 1 and shrunk is not None:
            pairs.append((-exact, -shrunk.inequalities(origin, scale)))
    forms, wider = (np.concatenate(parts) for parts in zip(*pairs, strict=True))
    sizes = np.abs(forms).max(axis=(1, 2))
    kept = (sizes > 0) & np.isfinite(sizes)
    forms, wider = (part[kept] / sizes[kept, None, None] for part in (forms, wider))
    if not len(forms):
        return False
    allowances = np.maximum(np.abs(wider - forms).sum(axis=(1, 2)), rounding)
    rooms = np.minimum(_ROOM * allowances, 1e-2)

    starts = np.random.default_rng(0).uniform(-1, 1, (_STARTS, len(origin)))
    equal = _are_equalities(regions, len(kept))[kept]
    points = onto_quadrics(_raised(forms, -2 * rooms * ~equal), np.vstack([0 * origin, starts]))
    if not _any_has_room(forms, rooms, equal, points, origin, scale, obstacles):
        # Gauss–Newton can stall among many faces, where the sets' own points do not.
        inner = np.array([(region.inner_point() - origin) / scale for region in regions])
        more = onto_quadrics(_raised(forms, -2 * rooms * ~equal), np.vstack([inner, inner.mean(0)]))
        if not _any_has_room(forms, rooms, equal, more, origin, scale, obstacles):
            return not _is_empty(_raised(forms, rooms), points)
    return False


def _are_equalities(regions: Sequence[Set], count: int) -> np.ndarray:
    """Which of the sets' inequalities, padded to `count`, have an exact opposite in their set."""
    flags = []
    for region in regions:
        limits = region.constraints()
        rows = np.column_stack([limits.normals, limits.offsets])
        if len(limits.quadratics):
            rows = limits.quadratics.reshape(len(limits.quadratics), -1)
        written = {(row + 0.0).tobytes() for row in rows}
        flags += [False] if limits.round else [(0.0 - row).tobytes() in written for row in rows]
    return np.array(flags + [False] * (count - len(flags)))


def _any_has_room(
    forms: Floats,
    rooms: Floats,
    equal: np.ndarray,
    points: Floats,
    origin: Floats,
    scale: Floats,
    obstacles: Sequence[Set],
) -> bool:
    values, gradients = quadric_values(forms, points)
    roomy = (values >= np.where(equal, -1e-12, rooms)).all(axis=1)
    if len(origin) == 1:
        for obstacle in obstacles:
            roomy &= ~obstacle.contains(origin + scale * points, _ROOM * ROUNDING)
    for slopes in gradients[roomy][:, equal]:
        lengths = np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-6)
        if (
            2 * np.linalg.matrix_rank(slopes / lengths, _INDEPENDENT) == len(slopes)
            if len(slopes)
            else True
        ):
            return True
    return False


def _is_empty(forms: Floats, points: Floats) -> bool:
    """Whether a sum of the inequalities is negative everywhere.

    Where the violations have their least sum of squares, they are the weights of such a sum.
    """
    for point in points[:4]:
        weights = np.maximum(-quadric_values(forms, _least_violation(forms, point)[None])[0][0], 0)
        if weights.any():
            total = np.tensordot(weights / weights.max(), forms, axes=1)
            # The ridge lets faces cancel only to rounding, which covers |ξ| up to 1e6.
            level = np.abs(weights @ weights / weights.max()) / 4
            ridge = np.diag([-1e-12 * level] * len(point) + [level])
            scales = 1 / np.sqrt(np.abs((total + ridge).diagonal()) + 1e-300)
            if np.linalg.eigvalsh((total + ridge) * scales * scales[:, None])[-1] < 0:
                return True
    return False


def _least_violation(forms: Floats, start: Floats) -> Floats:
    from scipy.optimize import least_squares

    def violations(point: Floats) -> Floats:
        return np.minimum(quadric_values(forms, point[None])[0][0], 0)

    def slopes(point: Floats) -> Floats:
        values, gradients = quadric_values(forms, point[None])
        return gradients[0] * (values[0] < 0)[:, None]

    found = least_squares(
        violations, np.nan_to_num(start), slopes, ftol=None, xtol=1e-15, gtol=1e-15
    )
    return np.asarray(found.x)


def _raised(forms: Floats, amounts: Floats) -> Floats:
    raised = forms.copy()
    raised[:, -1, -1] += amounts
    return raised
