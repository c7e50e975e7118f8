"""The one meaning of "in the set". docs/sets.md explains it.

`contains`, policies and `simulate` test membership in floating point, while proofs take sets as
exact. So an upper bound is proved for `widened(problem)`, in which every run that those tests let
succeed does succeed; and a guarantee for `narrowed(problem)`, in which no other run does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sdpcore.arrays import Bools, Floats
from sdpcore.model.input_range import as_box_if_huge, part_in_box, survivable_inputs
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.reach import ASTRONOMICAL, astronomical_distances, distinct
from sdpcore.model.sets import INPUT_ROUNDING, ROUNDING, Polytope, Set

Change = Callable[[Set], Set]


def is_admissible(input_set: Set, inputs: Floats) -> Bools:
    """Whether each of (N, m) inputs is one that every upper bound covers."""
    return input_set.contains(inputs, INPUT_ROUNDING) & np.isfinite(inputs).all(axis=-1)


def widened(problem: ReachAvoid) -> ReachAvoid:
    """The problem with safe sets, targets and inputs grown by rounding, and obstacles shrunk.

    It also lacks the state limits that stand for "no limit", which can only raise the optimum,
    and the huge inputs that are proved to lead to failure.
    """
    if "_widened" not in problem.__dict__:
        shrunk = (obstacle.shrunk(ROUNDING) for obstacle in problem.obstacles)
        wider = with_sets(
            problem,
            states=lambda region: region.grown(ROUNDING),
            inputs=lambda region: as_box_if_huge(region.grown(INPUT_ROUNDING)),
            obstacles=tuple(obstacle for obstacle in shrunk if obstacle is not None),
        )
        # Only after growing, since a far limit counts in the allowance of the near ones.
        wider = without_far_limits(wider)
        if (sizes := survivable_inputs(wider)) is not None:
            wider = with_sets(wider, inputs=lambda part: part_in_box(part, -sizes, sizes) or part)
        problem._store(_widened=wider)
    found: ReachAvoid = problem.__dict__["_widened"]
    return found


def narrowed(problem: ReachAvoid) -> ReachAvoid:
    """The problem with safe sets and targets shrunk by rounding, and obstacles grown."""
    if "_narrowed" not in problem.__dict__:
        problem._store(
            _narrowed=with_sets(
                problem,
                states=lambda region: region.shrunk(ROUNDING) or _empty(region),
                obstacles=tuple(obstacle.grown(ROUNDING) for obstacle in problem.obstacles),
            )
        )
    found: ReachAvoid = problem.__dict__["_narrowed"]
    return found


def without_far_limits(problem: ReachAvoid) -> ReachAvoid:
    """The problem less the limits of its safe sets and targets that are astronomically far."""
    least, steps = np.full(problem.n_states, ASTRONOMICAL), range(problem.horizon + 1)
    regions = distinct([*map(problem.safe_at, steps), *map(problem.goal_at, steps)])
    if all(region.without_limits_beyond(-least, least) is region for region in regions):
        return problem
    far = astronomical_distances(problem)
    return with_sets(problem, states=lambda region: region.without_limits_beyond(-far, far))


def with_sets(
    problem: ReachAvoid,
    *,
    states: Change | None = None,
    inputs: Change | None = None,
    obstacles: tuple[Set, ...] | None = None,
) -> ReachAvoid:
    """A copy with changed sets, which are not checked. Steps that shared a set still do."""
    parts = {k: v for k, v in problem.__dict__.items() if k not in ("_widened", "_narrowed")}
    if states is not None:
        parts["safe"], parts["target"] = _changed((problem.safe, problem.target), states, {})
    if inputs is not None:
        parts["inputs"] = _changed(problem.inputs, inputs, {})
    if obstacles is not None:
        parts["obstacles"] = obstacles
    copy = ReachAvoid.__new__(ReachAvoid)
    copy.__dict__.update(parts)
    return copy


def _changed(schedule: Any, change: Change, done: dict[int, Set]) -> Any:
    if isinstance(schedule, tuple):
        return tuple(_changed(part, change, done) for part in schedule)
    if schedule is not None and id(schedule) not in done:
        done[id(schedule)] = change(schedule)
    return done.get(id(schedule))


def _empty(region: Set) -> Set:
    """An empty set in the place of this one: a box whose sides have crossed."""
    identity, middle = np.eye(region.dim), region.inner_point()
    gap = 1e-6 * np.where(middle == 0, 1, np.abs(middle))
    return Polytope(np.vstack([identity, -identity]), np.append(middle - gap, -middle - gap))
