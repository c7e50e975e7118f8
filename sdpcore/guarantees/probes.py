"""Starts that stand for the whole safe set, or for a slice of it."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.guarantees.protocol import GuaranteeContext
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import fit_scaling

_ROUNDS = 20


def middle_of_goal(problem: ReachAvoid) -> Floats:
    """Where a slice passes by default, as in the plots."""
    goal = problem.goal_at(problem.horizon)
    assert goal is not None
    bounded = np.isfinite(goal.bounding_box()).all(axis=0)
    return np.where(bounded, goal.inner_point(), fit_scaling(problem).origin)


def window_of(context: GuaranteeContext) -> tuple[Floats, Floats]:
    """The corners of the safe set's box, cut to the slice, and to a useful size if it is open."""
    scaling = fit_scaling(context.problem)
    lower, upper = context.problem.safe_at(0).bounding_box()
    reach = 1e3 * scaling.scale
    lower = np.where(lower > scaling.origin - reach, lower, scaling.origin - 3 * scaling.scale)
    upper = np.where(upper < scaling.origin + reach, upper, scaling.origin + 3 * scaling.scale)
    lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
    if context.axes is None or context.through is None:
        return lower, upper
    varied = np.isin(np.arange(len(lower)), context.axes)
    return np.where(varied, lower, context.through), np.where(varied, upper, context.through)


def spread_starts(
    context: GuaranteeContext, count: int, *, inward: bool = False, short_of_goal: bool = True
) -> Floats:
    """Up to `count` random starts of the window that are safe.

    In many states nearly all of a set is near its edge. So with `inward`, half of the starts
    are drawn towards the goal, or towards the middle of the window.
    """
    problem, rng, (lower, upper) = context.problem, context.rng, window_of(context)
    centres = np.array([np.clip(middle_of_goal(problem), lower, upper), (lower + upper) / 2])
    kept = np.empty((0, problem.n_states))
    for attempt in range(_ROUNDS):
        drawn = rng.uniform(lower, upper, (count, len(lower)))
        if context.axes is None and attempt == _ROUNDS // 2:  # the set fills little of its box
            drawn = problem.safe_at(0).sample(count, rng, (lower, upper))
        if inward:
            pulls = rng.random((len(drawn), 1)) ** 0.5 * (rng.random((len(drawn), 1)) < 0.5)
            drawn += pulls * (centres[rng.integers(2, size=len(drawn))] - drawn)
        wanted = problem.is_safe(drawn, 0) & ~(problem.in_goal(drawn, 0) & short_of_goal)
        kept = np.vstack([kept, drawn[wanted]])
        if len(kept) >= count:
            break
    return kept[:count]
