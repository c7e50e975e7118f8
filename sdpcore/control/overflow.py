"""States that grow past the limit on sizes: which of them matter, and how their runs end."""

import numpy as np

from sdpcore.arrays import Bools, Floats
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_MAGNITUDE
from sdpcore.model.problem import ReachAvoid


class StateOverflowError(ProblemError):
    """A run that might still succeed cannot be followed any further."""


def relevant_states(problem: ReachAvoid) -> Bools:
    """The coordinates, (n,), that some set limits, or that move one which a set limits."""
    steps = range(problem.horizon + 1)
    sets = [*map(problem.safe_at, steps), *map(problem.goal_at, steps), *problem.obstacles]
    relevant: Bools = np.zeros(problem.n_states, dtype=bool)
    for region in {id(each): each for each in sets if each is not None}.values():
        limits = region.constraints()
        used = limits.normals.any(axis=0) | limits.quadratics[:, :-1].any(axis=(0, 2))
        relevant |= limits.output[used | (limits.round is not None)].any(axis=0)
    moves = np.eye(problem.n_states, dtype=bool)
    for mode in {id(each): each for k in steps[:-1] for each in problem.modes_at(k)}.values():
        moves |= mode.A != 0
    while not np.array_equal(grown := np.asarray(moves[relevant].any(axis=0)), relevant):
        relevant = grown
    return relevant


def settle_overflow(problem: ReachAvoid, states: Floats, step: int) -> Bools:
    """Deal with undecided runs, (N, n), that have outgrown the limit. Mark those that are lost.

    A coordinate with no bearing on success is held at the limit, in place. A run is lost if fixed
    dynamics have carried it that far from a target that is bounded in that coordinate.
    """
    huge = np.abs(states) > MAX_MAGNITUDE
    if not huge.any():
        return np.zeros(len(states), dtype=bool)
    np.clip(states, -MAX_MAGNITUDE, MAX_MAGNITUDE, out=states)
    huge &= relevant_states(problem)
    fixed = not isinstance(problem.system, tuple) and len(problem.modes_at(0)) == 1
    beyond = huge & fixed
    for goal in map(problem.goal_at, range(step, problem.horizon + 1)):
        if goal is not None and beyond.any():
            lower, upper = goal.bounding_box()
            beyond &= (states < lower) | (states > upper)
    lost = np.asarray(beyond.any(axis=1))
    if huge[~lost].any():
        name = problem.state_names[huge[~lost].any(axis=0).argmax()]
        raise StateOverflowError(
            f"problem: the state {name} overflows: it passes {MAX_MAGNITUDE:g} at step {step}, in "
            "a run that is still safe; limit it in the safe set, or shorten the horizon"
        )
    return lost
