"""Whether rounding decides what lies in a problem's sets. Only bounds of release 0.1.0 need this.

Those were proved for the exact sets, by adding multiples of the sets' inequalities. If some point
meets all the inequalities with much more room than the allowance for rounding, the multipliers
times the allowance are negligible, and the proof carries over. Equalities need no room, provided
that they are written as exactly opposite inequalities and are independent.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Bools, Floats
from sdpcore.model.geometry.batch_qp import onto_quadrics, quadric_values
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import INPUT_ROUNDING, ROUNDING, Set
from sdpcore.scaled.scaling import fit_scaling

# Room, in allowances: a bound's exponent then changes by about one part in this many.
_ROOM = 1e4
_STARTS = 32
_INDEPENDENT = 1e-4  # the least singular value of the equalities' unit normals


def thin_set(problem: ReachAvoid) -> str | None:
    """The name of a set or an intersection that is thin or barely empty, if there is one."""
    # Far limits stay in, since they count in the allowance of the near ones.
    scaling, seen = fit_scaling(problem), set()
    for step in range(problem.horizon + 1):
        safe, goal = problem.safe_at(step), problem.goal_at(step)
        parts = {"the safe set": [safe]}
        if goal is not None and goal is not safe:
            parts["the safe part of the target"] = [safe, goal]
        for name, regions in parts.items():
            if (key := tuple(map(id, regions))) not in seen:
                seen.add(key)
                part = _Part(regions, problem.obstacles, scaling.origin, scaling.scale, ROUNDING)
                if not (part.is_roomy() or part.is_clearly_empty()):
                    return f"{name} at step {step}"
    for step, inputs in enumerate(map(problem.inputs_at, range(problem.horizon))):
        # The allowance moves each side of a box by no more than itself.
        if not inputs.is_box and (key := (0, id(inputs))) not in seen:
            seen.add(key)
            lower, upper = inputs.bounding_box()
            half = np.where(upper > lower, (upper - lower) / 2, 1)
            if not _Part([inputs], (), (lower + upper) / 2, half, INPUT_ROUNDING).is_roomy():
                return f"the input set at step {step}"
    return None


@dataclass
class _Part:
    """An intersection less some obstacles, in scaled coordinates."""

    regions: Sequence[Set]
    obstacles: Sequence[Set]
    origin: Floats
    scale: Floats
    rounding: float

    @np.errstate(all="ignore")
    def __post_init__(self) -> None:
        exact = [self._forms(region) for region in self.regions]
        wider = [self._forms(region.grown(self.rounding)) for region in self.regions]
        equal = [_are_equalities(region) for region in self.regions]
        for obstacle in self.obstacles:
            # Proofs use the outside of an obstacle only if it is one inequality, or an interval.
            own, shrunk = self._forms(obstacle), obstacle.shrunk(self.rounding)
            if len(own) == 1:
                exact.append(-own)
                wider.append(own if shrunk is None else -self._forms(shrunk))
                equal.append(np.zeros(1, dtype=bool))
        forms = np.concatenate(exact)
        sizes = np.abs(forms).max(axis=(1, 2))
        kept = (sizes > 0) & np.isfinite(sizes)
        allowances = np.abs(np.concatenate(wider) - forms).sum(axis=(1, 2)) / sizes
        self.forms = forms[kept] / sizes[kept, None, None]
        self.rooms = _ROOM * np.maximum(allowances[kept], self.rounding)
        self.equal = np.concatenate(equal)[kept]

    @np.errstate(all="ignore")
    def is_roomy(self) -> bool:
        """Whether a point is found that meets every inequality with room to spare."""
        if not len(self.forms):
            return True
        spread = np.random.default_rng(0).uniform(-1, 1, (_STARTS, len(self.origin)))
        if self._any_leads_inside(np.vstack([0 * self.origin, spread])):
            return True
        inner = np.array([(each.inner_point() - self.origin) / self.scale for each in self.regions])
        return self._any_leads_inside(np.vstack([inner, inner.mean(axis=0)]))

    @np.errstate(all="ignore")
    def is_clearly_empty(self) -> bool:
        """Whether a sum of the inequalities, each given its room, is negative everywhere.

        Where the violations have their least sum of squares, they are the weights of such a sum.
        """
        from scipy.optimize import least_squares

        forms, n = self._raised(self.rooms), len(self.origin)

        # Moves count from a random start, since the centre may be stationary.
        start = np.random.default_rng(0).uniform(-1, 1, (1, n))

        def violations(move: Floats) -> Floats:
            return np.minimum(quadric_values(forms, start + move)[0][0], 0)

        def slopes(move: Floats) -> Floats:
            values, gradients = quadric_values(forms, start + move)
            return np.asarray(gradients[0] * (values[0] < 0)[:, None])

        nearest = least_squares(violations, np.zeros(n), slopes, ftol=None, xtol=1e-15, gtol=1e-15)
        weights = -violations(nearest.x)
        if not weights.any():
            return self._is_covered()
        level = weights @ weights / 4
        # The terms cancel only roughly. With this ridge the proof covers |ξ| up to `reach`.
        corners = (self._box() - self.origin) / self.scale
        reach = min(2 * float(np.linalg.norm(corners)) + 1, 1e6)
        total = np.tensordot(weights, forms, axes=1) + np.diag([-level / reach**2] * n + [level])
        scales = 1 / np.sqrt(np.abs(total.diagonal()) + 1e-300)
        is_negative = np.linalg.eigvalsh(np.nan_to_num(total * scales * scales[:, None]))[-1] < 0
        return bool(is_negative) or self._is_covered()

    def _is_covered(self) -> bool:
        """Whether one convex obstacle holds a whole interval with room to spare."""
        ends = self._box()
        convex = (each for each in self.obstacles if not len(each.constraints().quadratics))
        cores = (each.shrunk(_ROOM * self.rounding) for each in convex)
        return len(self.origin) == 1 and any(core and core.contains(ends).all() for core in cores)

    def _any_leads_inside(self, starts: Floats) -> bool:
        points = onto_quadrics(self._raised(-2 * self.rooms * ~self.equal), starts)
        values, gradients = quadric_values(self.forms, points)
        roomy = np.asarray((values >= np.where(self.equal, -1e-12, self.rooms)).all(axis=1))
        for obstacle in self.obstacles if len(self.origin) == 1 else ():
            roomy &= ~obstacle.contains(self.origin + self.scale * points, _ROOM * self.rounding)
        return any(map(_are_independent_pairs, gradients[roomy][:, self.equal]))

    def _box(self) -> Floats:
        """The corners, (2, n), of a box around the intersection."""
        boxes = np.array([region.bounding_box() for region in self.regions])
        return np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])

    def _forms(self, region: Set) -> Floats:
        return region.inequalities(self.origin, self.scale)

    def _raised(self, amounts: Floats) -> Floats:
        raised = self.forms.copy()
        raised[:, -1, -1] += amounts
        return raised


def _are_equalities(region: Set) -> Bools:
    """Which of a set's inequalities have an exact opposite among the others."""
    limits = region.constraints()
    if limits.round is not None:
        return np.zeros(1, dtype=bool)
    rows = [*np.column_stack([limits.normals, limits.offsets]), *limits.quadratics]
    written = {(row + 0.0).tobytes() for row in rows}
    return np.array([(0.0 - row).tobytes() in written for row in rows], dtype=bool)


def _are_independent_pairs(normals: Floats) -> bool:
    if not len(normals):
        return True
    units = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-2)
    return bool(2 * np.linalg.matrix_rank(units, _INDEPENDENT) == len(normals))
