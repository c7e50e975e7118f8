"""Coordinates in which a problem's sets are centred and of order one."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.model.allowance import with_sets, without_far_limits
from sdpcore.model.checks.limits import MAX_MAGNITUDE
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.reach import distinct, input_hull, state_hulls, travel, useful_input_box
from sdpcore.model.sets.base import Limits

# A safe set this many times wider than the goal says nothing about where the action is.
_WIDEST_USEFUL = 1e3
# A limit gives no scale if it is this many times further, in units of what the system can travel,
# than the tightest limit; or fewer times, if a state at the limit would fling others away, or if
# the same state has a much nearer limit. No bundled example has such a limit.
_IDLE, _IDLE_IF_COUPLED, _IDLE_IF_LOPSIDED = 1e4, 100, 300
# An input that carries a state across this share of its sets in one step is as large as most get.
_USUAL_CROSSINGS = 0.25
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
        reach = _reach(self.input_origin, *input_hull(problem))
        return bool(np.all(reach * (1 + 2**-40) <= self.input_scale))


def fit_scaling(problem: ReachAvoid, at: Floats | None = None) -> Scaling:
    """A scaling that moves with the user's units and origin, and ignores limits out of reach.

    The (N, n) states `at` only place the coordinates that no set bounds.
    """
    lower, upper = input_hull(problem)
    input_origin = (lower + upper) / 2
    input_scale = _reach(input_origin, lower, upper) * _INPUT_ROOM

    problem = without_far_limits(problem)
    lower, upper = useful_input_box(problem, at, _USUAL_CROSSINGS)
    inputs = (lower + upper) / 2
    input_sizes = _reach(inputs, lower, upper) * _INPUT_ROOM
    problem = _without_idle_limits(problem, input_sizes)
    lower, upper = _state_window(problem, input_sizes)
    with np.errstate(invalid="ignore"):
        origin, scale = (lower + upper) / 2, (upper - lower) / 2
    if not all(LEAST_SCALE <= size <= MAX_MAGNITUDE for size in scale.tolist()):
        origin, scale = _complete(problem, Scaling(origin, scale, inputs, input_sizes), at)
    return Scaling(origin, scale, input_origin, input_scale)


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


def _reach(origin: Floats, lower: Floats, upper: Floats) -> Floats:
    return np.maximum(upper - origin, origin - lower)


def _state_window(problem: ReachAvoid, input_sizes: Floats) -> Limits:
    """The safe sets' box, or a box around the goal where that one is unbounded or huge."""
    (lower, upper), (goal_lower, goal_upper) = state_hulls(problem)
    safe_width, width = upper - lower, goal_upper - goal_lower
    if (safe_width <= _WIDEST_USEFUL * width).all():
        return lower, upper
    # A thin goal is no measure of the action: what the system can travel is.
    width = np.maximum(width, travel(problem, input_sizes, np.zeros(len(width))) / 2)
    is_flat = width <= 1e-12 * np.abs(goal_upper) + LEAST_SCALE
    too_wide = (safe_width > _WIDEST_USEFUL * width) & ~is_flat
    room = np.where(too_wide, 4.5 * width, 0)
    lower = np.where(too_wide, goal_lower - room, lower)
    return lower, np.where(too_wide, goal_upper + room, upper)


@np.errstate(all="ignore")
def _without_idle_limits(problem: ReachAvoid, input_sizes: Floats) -> ReachAvoid:
    """The problem less the limits that lie far beyond reach, when others are within it."""
    safe, goal = state_hulls(problem)
    sides = np.abs([*safe, *goal])
    if not sides[np.isfinite(sides)].max(initial=0) > _IDLE_IF_COUPLED * sides.min():
        return problem
    moves = travel(problem, input_sizes, np.zeros(problem.n_states))
    windows = np.maximum(sides.min(axis=0), moves)
    tightest = np.fmin.reduce(windows / moves) * moves
    # The size of state j at which it moves another state i across many of its windows in a step.
    coupling = np.abs(problem.modes_at(0)[0].A) * (1 - np.eye(problem.n_states))
    flinging = np.fmin.reduce(30 * windows[:, None] / coupling, axis=0)
    far = np.fmin(np.maximum(flinging, _IDLE_IF_COUPLED * tightest), _IDLE * tightest)
    # A range that is very lopsided about the origin is a limit on one side only.
    nearest = np.where(sides > 1e-9 * moves, sides, np.inf).min(axis=0)
    far = np.fmin(far, _IDLE_IF_LOPSIDED * np.maximum(nearest, tightest))
    # Distances count from the origin, so a coordinate whose sets lie far from it keeps its limits.
    far = np.where(np.abs(np.clip(0, *goal)) < far / 10, far, np.inf).clip(0, 10 * MAX_MAGNITUDE)
    return with_sets(problem, states=lambda region: region.without_limits_beyond(-far, far))


def _complete(problem: ReachAvoid, partial: Scaling, at: Floats | None) -> tuple[Floats, Floats]:
    """Let the dynamics place and size the coordinates that the sets leave open."""
    mode, placed = problem.modes_at(0)[0], np.isfinite(partial.origin)
    known = np.where(np.isfinite(partial.scale), partial.scale, 0)
    scale = travel(problem, partial.input_scale, known)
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
    return origin, scale


def _anchors(problem: ReachAvoid, inputs: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """Equations for a point that is at rest and near the sets' faces."""
    mode = problem.modes_at(0)[0]
    rows = [(np.eye(problem.n_states) - mode.A) / scale[:, None]]
    sides = [(mode.B @ inputs + mode.noise.mean) / scale]
    for region in distinct([problem.safe_at(0), problem.goal_at(problem.horizon)]):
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
