"""Rough sizes of what a system can reach. They choose scales, and no proof rests on them."""

from collections.abc import Iterable

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.model.checks.limits import MAX_MAGNITUDE
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.model.sets.base import Limits

ASTRONOMICAL = 1e9
"""A state limit this many times further than one step can go stands for "no limit"."""

# An input is of use up to this many times the size that carries a state across its window in one
# step. The factor is generous, for inputs whose effects partly cancel.
USEFUL_CROSSINGS = 10.0
# Limits up to this many times the useful size are left as they are.
_TOLERATED = 4
_STEPS = 10


def distinct(sets: Iterable[Set | None]) -> list[Set]:
    """Each object once."""
    return list({id(each): each for each in sets if each is not None}.values())


def hull(sets: Iterable[Set | None]) -> Limits:
    """A box around all the sets."""
    first, *others = distinct(sets)
    lower, upper = first.bounding_box()
    for other in others:
        other_lower, other_upper = other.bounding_box()
        lower, upper = np.minimum(lower, other_lower), np.maximum(upper, other_upper)
    return lower, upper


def input_hull(problem: ReachAvoid) -> Limits:
    """A box around the input sets of all steps."""
    return hull(map(problem.inputs_at, range(problem.horizon)))


def state_hulls(problem: ReachAvoid) -> tuple[Limits, Limits]:
    """Boxes around the safe sets, and around the goals, of all steps."""
    steps = range(problem.horizon + 1)
    return hull(map(problem.safe_at, steps)), hull(map(problem.goal_at, steps))


def travel(problem: ReachAvoid, input_sizes: Floats, known: Floats) -> Floats:
    """How far each coordinate can move in some steps, given the sizes that are known (not 0)."""
    mode = problem.modes_at(0)[0]
    push = np.abs(mode.B) @ input_sizes + 3 * np.sqrt(mode.noise.cov.diagonal())
    sizes = known
    for _ in range(min(problem.horizon, _STEPS)):
        moved = np.minimum(np.abs(mode.A) @ sizes + push, MAX_MAGNITUDE)
        sizes = np.where(known > 0, known, moved)
    return sizes


@np.errstate(all="ignore")
def useful_input_box(
    problem: ReachAvoid, states: Floats | None = None, crossings: float = USEFUL_CROSSINGS
) -> Limits:
    """A box around the inputs, cut down where they could fling the state far past its sets.

    Starts that lie far from the sets need larger inputs, and can be given as (N, n) `states`.
    The cut is at the input that crosses the sets `crossings` times in one step.
    """
    lower, upper = input_hull(problem)
    (safe_lower, safe_upper), (goal_lower, goal_upper) = state_hulls(problem)
    mode = problem.modes_at(0)[0]
    noise = 3 * np.sqrt(mode.noise.cov.diagonal())
    # The window of a coordinate: its safe range, unless that dwarfs the goal.
    window = np.minimum(safe_upper - safe_lower, 100 * np.maximum(goal_upper - goal_lower, noise))
    window = np.maximum(window, noise)
    if (np.abs(mode.B) @ (upper - lower) <= crossings * window).all() and (
        np.isfinite(window).all()
    ):
        return lower, upper
    rest = np.clip(0, np.maximum(safe_lower, goal_lower), np.minimum(safe_upper, goal_upper))
    idle = np.clip(0, lower, upper)
    # A side that is much nearer than the other one gives no width: the noise has to.
    sides = np.abs([safe_lower, safe_upper, goal_lower, goal_upper] - rest)
    nearest = np.where(sides > 1e-9 * np.abs(rest) + noise, sides, np.inf).min(axis=0)
    is_limited = np.isfinite(sides).any(axis=0)
    limitless = (window > ASTRONOMICAL * np.minimum(nearest, np.maximum(noise, 1))) & is_limited
    window = np.where(limitless, 100 * np.minimum(nearest, np.maximum(noise, 1)), window)
    if not np.isfinite(window).any():  # only slanted limits
        window = 100 * np.maximum(noise, 1)
    window = window + np.abs(mode.A @ rest + mode.B @ idle + mode.noise.mean - rest)
    if states is not None:
        window = window + np.abs(states - rest).max(axis=0, initial=0)
    crossing = np.where(window[:, None] > 0, window[:, None] / _first_effects(problem), np.inf)
    useful = crossings * crossing.min(axis=0)
    # An input that moves no limited state is as good small as large.
    useful = np.where(
        np.isfinite(useful), useful, np.where(upper - lower > ASTRONOMICAL, 1, np.inf)
    )
    return (
        np.where(idle - lower > _TOLERATED * useful, idle - useful, lower),
        np.where(upper - idle > _TOLERATED * useful, idle + useful, upper),
    )


def _first_effects(problem: ReachAvoid) -> Floats:
    """What a unit of each input does to each state when it first reaches it, shape (n, m).

    Of the systems of all steps, the weakest counts, since it needs the largest input.
    """
    weakest = np.full((problem.n_states, problem.n_inputs), np.inf)
    for modes in {id(m): m for m in map(problem.modes_at, range(problem.horizon))}.values():
        A = sum(mode.weight * np.abs(mode.A) for mode in modes)
        effects = pushed = np.asarray(sum(mode.weight * np.abs(mode.B) for mode in modes))
        for _ in range(min(problem.horizon, problem.n_states) - 1):
            if effects.all():
                break
            pushed = A @ pushed
            effects = np.where(effects > 0, effects, pushed)
        weakest = np.minimum(weakest, np.where(effects > 0, effects, np.inf))
    return np.where(np.isfinite(weakest), weakest, 0)


@np.errstate(all="ignore")
def astronomical_distances(problem: ReachAvoid) -> Floats:
    """Per state, a distance from the origin that no run from near the sets comes close to."""
    inputs, one_step = np.abs(useful_input_box(problem)).max(axis=0), np.ones(problem.n_states)
    spread = np.zeros(problem.n_states)
    for mode in (*problem.modes_at(0), *problem.modes_at(problem.horizon - 1)):
        pushes = np.column_stack([mode.B * inputs, mode.noise.mean, mode.noise.factor])
        power, moments = mode.A, pushes @ pushes.T
        one_step = np.maximum(one_step, np.sqrt(moments.diagonal()))
        # An unstable system can reach a distant limit. Each pass doubles the number of steps.
        moments = moments + np.eye(problem.n_states)
        for _ in range(problem.horizon.bit_length()):
            power, moments = power @ power, moments + power @ moments @ power.T
        spread = np.maximum(spread, np.nan_to_num(np.sqrt(moments.diagonal()), nan=np.inf))
    steps = range(problem.horizon + 1)
    regions = distinct([*map(problem.safe_at, steps), *map(problem.goal_at, steps)])
    offsets = np.max([np.abs(np.clip(0, *region.bounding_box())) for region in regions], axis=0)
    distances = np.maximum(ASTRONOMICAL * one_step, 1e3 * np.maximum(spread, offsets))
    # Just past a power of ten, so that no round limit lies where machines could disagree.
    return np.minimum(1.013 * distances, 10 * MAX_MAGNITUDE)
