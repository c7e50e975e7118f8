"""Coordinates in which a problem's sets are centred and of order one."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.model.limits import MAX_MAGNITUDE
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set

# A safe set this many times wider than the goal says nothing about where the action is.
_WIDEST_USEFUL = 1e3
# Room for a polytope's bounding box to come out slightly larger on another machine.
_INPUT_ROOM = 1 + 2**-20
_SAMPLING_ROUNDS = 20
LEAST_SCALE = 1 / MAX_MAGNITUDE


@dataclass(frozen=True, eq=False)
class Scaling:
    """States ``x = origin + scale * ξ`` and inputs ``u = input_origin + input_scale * v``.

    Any `scale` within the limits on sizes is sound. Every admissible input has ``|v_i| <= 1``.
    """

    origin: Floats
    scale: Floats
    input_origin: Floats
    input_scale: Floats

    def normalise(self, states: Floats) -> Floats:
        return (states - self.origin) / self.scale

    def encloses_inputs(self, problem: ReachAvoid) -> bool:
        reach = _reach(self.input_origin, *_hull(map(problem.inputs_at, range(problem.horizon))))
        return bool(np.all(reach * (1 + 2**-40) <= self.input_scale))


def fit_scaling(problem: ReachAvoid, at: Floats | None = None) -> Scaling:
    """A frame that moves with the user's units and origin.

    The states `at` only place the coordinates that no set bounds.
    """
    lower, upper = _hull(map(problem.inputs_at, range(problem.horizon)))
    input_origin = (lower + upper) / 2
    input_scale = _reach(input_origin, lower, upper) * _INPUT_ROOM

    lower, upper = _state_window(problem, input_scale)
    with np.errstate(invalid="ignore"):
        origin, scale = (lower + upper) / 2, (upper - lower) / 2
    scaling = Scaling(origin, scale, input_origin, input_scale)
    if all(LEAST_SCALE <= size <= MAX_MAGNITUDE for size in scale.tolist()):
        return scaling
    return _complete(problem, scaling, at)


def sample_states(
    problem: ReachAvoid, scaling: Scaling, count: int, rng: np.random.Generator
) -> Floats:
    """States spread over the safe set less the goal, at step 0."""
    window = (scaling.origin - 3 * scaling.scale, scaling.origin + 3 * scaling.scale)
    kept = np.empty((0, problem.n_states))
    for _ in range(_SAMPLING_ROUNDS):
        drawn = problem.safe_at(0).sample(count, rng, window)
        undecided = problem.is_safe(drawn, 0) & ~problem.in_goal(drawn, 0)
        kept = np.concatenate([kept, drawn[undecided]])
        if len(kept) >= count:
            return kept[:count]
    # Hardly any state is undecided at step 0, but later steps still want places to aim at.
    return np.concatenate([kept, rng.uniform(*window, (count - len(kept), problem.n_states))])


def _distinct(sets: Iterable[Set | None]) -> list[Set]:
    return list({id(each): each for each in sets if each is not None}.values())


def _hull(sets: Iterable[Set | None]) -> tuple[Floats, Floats]:
    first, *others = _distinct(sets)
    lower, upper = first.bounding_box()
    for other in others:
        other_lower, other_upper = other.bounding_box()
        lower, upper = np.minimum(lower, other_lower), np.maximum(upper, other_upper)
    return lower, upper


def _reach(origin: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(upper - origin, origin - lower)


def _state_window(problem: ReachAvoid, input_scale: Floats) -> tuple[Floats, Floats]:
    """The safe sets' box, or a box around the goal where that one is unbounded or huge."""
    steps = range(problem.horizon + 1)
    lower, upper = _hull(map(problem.safe_at, steps))
    goal_lower, goal_upper = _hull(map(problem.goal_at, steps))
    safe_width, width = upper - lower, goal_upper - goal_lower
    if (safe_width <= _WIDEST_USEFUL * width).all():
        return lower, upper
    # A thin goal is no measure of the action: what the system can travel is.
    width = np.maximum(width, _travel(problem, input_scale, np.zeros(len(width))) / 2)
    is_flat = width <= 1e-13 * np.abs(goal_upper) + LEAST_SCALE
    too_wide = (safe_width > _WIDEST_USEFUL * width) & ~is_flat
    room = np.where(too_wide, 4.5 * width, 0)
    lower = np.where(too_wide, goal_lower - room, lower)
    return lower, np.where(too_wide, goal_upper + room, upper)


def _travel(problem: ReachAvoid, input_scale: Floats, known: Floats) -> Floats:
    """How far each coordinate can move in some steps, given the sizes that are known (not 0)."""
    mode = problem.modes_at(0)[0]
    push = np.abs(mode.B) @ input_scale + 3 * np.sqrt(mode.noise.cov.diagonal())
    sizes = known
    for _ in range(min(problem.horizon, 10)):
        moved = np.minimum(np.abs(mode.A) @ sizes + push, MAX_MAGNITUDE)
        sizes = np.where(known > 0, known, moved)
    return sizes


def _complete(problem: ReachAvoid, partial: Scaling, at: Floats | None) -> Scaling:
    """Let the dynamics place and size the coordinates that the sets leave open."""
    mode, placed = problem.modes_at(0)[0], np.isfinite(partial.origin)
    known = np.where(np.isfinite(partial.scale), partial.scale, 0)
    scale = _travel(problem, partial.input_scale, known)
    for i in np.flatnonzero(scale == 0):
        # Nothing moves this coordinate: size it by what it does to the others.
        moved = (mode.A[:, i] != 0) & (scale > 0)
        scale[i] = np.min(scale[moved] / np.abs(mode.A[moved, i])) if moved.any() else 1.0
    scale = np.clip(scale, LEAST_SCALE, MAX_MAGNITUDE)

    origin = np.where(placed, partial.origin, 0)
    if at is not None and len(at):
        origin = np.where(placed, origin, np.median(at, axis=0))
    elif not placed.all():
        rows, sides = _anchors(problem, partial.input_origin, scale)
        shift = np.linalg.lstsq((rows * scale)[:, ~placed], sides - rows @ origin, rcond=1e-9)[0]
        origin[~placed] = shift * scale[~placed]
    return Scaling(origin, scale, partial.input_origin, partial.input_scale)


def _anchors(problem: ReachAvoid, inputs: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Equations for a point that is at rest and near the sets' faces."""
    mode = problem.modes_at(0)[0]
    rows = [(np.eye(problem.n_states) - mode.A) / scale[:, None]]
    sides = [(mode.B @ inputs + mode.noise.mean) / scale]
    for region in _distinct([problem.safe_at(0), problem.goal_at(problem.horizon)]):
        limits = region.constraints()
        if limits.round is None and not len(limits.quadratics):
            normals, offsets = limits.normals, limits.offsets
            lengths = np.linalg.norm(normals * scale, axis=1)
            lengths[lengths == 0] = 1
            rows.append(normals / lengths[:, None])
            sides.append(offsets / lengths)
        else:
            rows.append(np.diag(1 / scale))
            sides.append(region.inner_point() / scale)
    return np.concatenate(rows), np.concatenate(sides)
