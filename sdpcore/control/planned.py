"""The problem that a policy plans on: the user's, less the limits that stand for "no limit"."""

from typing import Any

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.io.schema import problem_from_dict, problem_to_dict
from sdpcore.model.allowance import without_far_limits
from sdpcore.model.checks.validation import within
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.useful import with_useful_inputs


def planned_problem(problem: ReachAvoid, at: Floats | None = None) -> ReachAvoid:
    """Drop far state limits, and cut huge input sets to what runs from `at` can use."""
    return with_useful_inputs(without_far_limits(problem), at)


def planned_to_dict(planned: ReachAvoid, problem: ReachAvoid) -> dict[str, Any] | None:
    """The problem that a policy plans on, as JSON data; None if it is `problem` itself."""
    return None if planned is problem else problem_to_dict(planned)


def read_planned(data: Any, problem: ReachAvoid) -> ReachAvoid:
    """Read what `planned_to_dict` wrote."""
    with within("planned", ": "):
        planned = problem if data is None else problem_from_dict(data)
    sizes = [(each.horizon, each.n_states, each.n_inputs) for each in (planned, problem)]
    if sizes[0] != sizes[1] or not problem.n_inputs:
        raise ProblemError("planned: does not fit the problem's horizon, states and inputs")
    return planned
