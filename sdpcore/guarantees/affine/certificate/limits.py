"""A problem's sets as limits on ``y = [x; u]``. A run that keeps them all succeeds."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import UNDERFLOW, Floats, Ints
from sdpcore.guarantees.affine.certificate.law import Sides
from sdpcore.guarantees.affine.certificate.rounding import product_error
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import ROUNDING, Set
from sdpcore.model.sets.constraints import RoundLimit


class Faces(NamedTuple):
    """``rows @ y ≤ bounds``, with rows (e, d). Rounding in the rows is relative to `magnitudes`."""

    rows: Floats
    bounds: Floats
    magnitudes: Floats


class Quadric(NamedTuple):
    """``[z; 1]ᵀ form [z; 1] ≤ 0`` for ``z = rows @ [y; 1]``, with rows (r, d + 1).

    Rounding in the rows is relative to `magnitudes`. If `round`, the limit is ``|z|² ≤ 1``, or
    very nearly.
    """

    rows: Floats
    form: Floats
    magnitudes: Floats
    round: bool


class Limits(NamedTuple):
    """All limits of one step."""

    faces: Faces
    quadrics: tuple[Quadric, ...]


def limits_of_run(problem: ReachAvoid, arrival: int, sides: Sides) -> list[Limits]:
    """The limits of steps 0 to `arrival`, less those on the start and of finite input sets.

    With no sides, the obstacles are left out.
    """
    n, width = problem.n_states, problem.n_states + problem.n_inputs
    steps = []
    for step in range(arrival + 1):
        parts = [_no_limits(width)]
        if step > 0:
            parts.append(_inside(problem.safe_at(step), 0, width))
            for obstacle, side in zip(problem.obstacles, sides, strict=bool(sides)):
                parts.append(_beside(obstacle, side[step - 1], width))
        if step == arrival:
            goal = problem.goal_at(step)
            assert goal is not None
            if goal != problem.safe_at(step):
                parts.append(_inside(goal, 0, width))
        elif problem.n_inputs and problem.inputs_at(step).finite_points is None:
            parts.append(_inside(_surely_admitted(problem.inputs_at(step)), n, width))
        faces = Faces(*map(np.concatenate, zip(*(part.faces for part in parts), strict=True)))
        steps.append(Limits(faces, sum((part.quadrics for part in parts), ())))
    return steps


def is_convex(form: Floats) -> bool:
    """Whether ``[z; 1]ᵀ form [z; 1]`` is proved to be a convex function of z."""
    used = form[:-1, :-1].any(axis=0)
    square = form[:-1, :-1][used][:, used]
    if not (square.diagonal() > 0).all():
        return False
    scale = np.sqrt(square.diagonal())
    unit = square / scale / scale[:, None]
    room = product_error(len(unit)) * np.abs(unit).sum()
    return not used.any() or bool(np.isfinite(room) and np.linalg.eigvalsh(unit)[0] > room)


def whitening(limit: RoundLimit) -> tuple[Floats, float]:
    """A matrix W and a level near 1: ``|W (y − center)|² ≤ level`` implies the limit.

    The level is negative if the shape is too near singular for a proof.
    """
    scale = np.sqrt(limit.shape.diagonal())
    values, vectors = np.linalg.eigh(limit.shape / scale / scale[:, None])
    W = (vectors / np.sqrt(np.maximum(values, UNDERFLOW))).T / scale
    # W shape Wᵀ ⪰ level·I is the same as WᵀW ⪰ level·shape⁻¹.
    error = product_error(len(W)) * (np.abs(W) @ np.abs(limit.shape) @ np.abs(W.T))
    residual = np.abs(W @ limit.shape @ W.T - np.eye(len(W))) + error
    level = 1 - 2 * float(residual.sum(axis=1).max())
    return W / limit.radius, level if level > 0 else -1.0


@lru_cache(maxsize=256)
def _surely_admitted(inputs: Set) -> Set:
    """Inputs that pass `contains`, which the policy therefore leaves as they are.

    A box is tested exactly. A set too thin to shrink is too thin for the limits' own slack.
    """
    return inputs if inputs.is_box else inputs.shrunk(ROUNDING) or inputs


def _no_limits(width: int) -> Limits:
    return Limits(Faces(np.empty((0, width)), np.empty(0), np.empty((0, width))), ())


def _placed(output: Floats, first: int, width: int) -> Floats:
    """A map of x or u as a map of y."""
    placed = np.zeros((len(output), width))
    placed[:, first : first + output.shape[1]] = output
    return placed


def _faces(normals: Floats, bounds: Floats, output: Floats) -> Faces:
    return Faces(normals @ output, bounds, np.abs(normals) @ np.abs(output))


def _quadric(form: Floats, output: Floats) -> Quadric:
    rows = np.pad(output, ((0, 0), (0, 1)))
    return Quadric(rows, form, np.abs(rows), round=False)


@lru_cache(maxsize=256)
def _inside(region: Set, first: int, width: int) -> Limits:
    """The limits that keep the coordinates of y from `first` on inside a set."""
    constraints = region.constraints()
    output = _placed(constraints.output, first, width)
    quadrics = [_quadric(-form, output) for form in constraints.quadratics]
    if constraints.round is not None:
        W, level = whitening(constraints.round)
        centred = np.column_stack([output, -constraints.round.center])
        form = np.diag(np.append(np.ones(len(W)), -level))
        quadrics.append(Quadric(W @ centred, form, np.abs(W) @ np.abs(centred), round=True))
    return Limits(_faces(constraints.normals, constraints.offsets, output), tuple(quadrics))


def _beside(obstacle: Set, side: Ints | Floats, width: int) -> Limits:
    """One limit that keeps x out of an obstacle. The risk counts its boundary as a failure."""
    constraints = obstacle.constraints()
    output = _placed(constraints.output, 0, width)
    if constraints.round is not None:
        direction = np.asarray(side, dtype=float)
        reach = round_support(constraints.round, direction)
        return Limits(_faces(-direction[None], np.array([-reach]), output), ())
    index, count = int(side), len(constraints.offsets)
    if index < count:
        normal, offset = constraints.normals[[index]], constraints.offsets[[index]]
        return Limits(_faces(-normal, -offset, output), ())
    quadric = _quadric(constraints.quadratics[index - count], output)
    return Limits(_no_limits(width).faces, (quadric,))


def round_support(limit: RoundLimit, direction: Floats) -> float:
    """An upper bound on ``direction @ y`` over the ellipsoid."""
    error, size = product_error(len(direction)), np.abs(direction)
    square = direction @ limit.shape @ direction + error * (size @ np.abs(limit.shape) @ size)
    reach = limit.radius * np.sqrt(square + UNDERFLOW)
    return float(direction @ limit.center + reach + error * (size @ np.abs(limit.center) + reach))
