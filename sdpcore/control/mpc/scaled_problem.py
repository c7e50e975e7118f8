"""A whole problem in scaled coordinates, as the planners see it."""

from functools import cache, partial
from typing import Any, Self

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.admissible import minimise_quadratic
from sdpcore.control.mpc.shapes import input_shape, state_shape
from sdpcore.control.mpc.step_model import step_model
from sdpcore.control.overflow import relevant_states
from sdpcore.control.planned import planned_problem, planned_to_dict, read_planned
from sdpcore.errors import ProblemError
from sdpcore.io.fields import read_fields, read_numbers
from sdpcore.model.allowance import is_admissible
from sdpcore.model.checks.validation import within
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import LEAST_SCALE, Scaling, fit_scaling
from sdpcore.scaled.steps import scaled_dynamics

# A state farther out than this is drawn in along its ray, so that nothing overflows.
_FARTHEST = 1e6
_KEYS = ("origin", "scale", "input_origin", "input_scale", "planned")


class ScaledProblem:
    """The sets and dynamics of every step. Steps with the same data share one object.

    Parameters
    ----------
    problem : ReachAvoid
    planned : ReachAvoid
        See `planned_problem`.
    scaling : Scaling
    """

    def __init__(self, problem: ReachAvoid, planned: ReachAvoid, scaling: Scaling) -> None:
        self.problem, self.planned, self.scaling = problem, planned, scaling
        shape_of, inputs_of = cache(partial(state_shape, scaling=scaling)), cache(input_shape)

        @cache
        def model_of(modes: Any, inputs: Any) -> Any:
            return step_model(scaled_dynamics(modes, scaling), inputs, scaling)

        steps = range(planned.horizon + 1)
        self.safe = [shape_of(planned.safe_at(k)) for k in steps]
        goals = map(planned.goal_at, steps)
        self.goal = [None if goal is None else shape_of(goal) for goal in goals]
        self.obstacles = [shape_of(each) for each in planned.obstacles]
        self.inputs = [inputs_of(planned.inputs_at(k)) for k in steps[:-1]]
        self.models = [model_of(planned.modes_at(k), self.inputs[k]) for k in steps[:-1]]
        self.relevant = relevant_states(planned)

    @classmethod
    def of(cls, problem: ReachAvoid, at: Floats | None = None) -> Self:
        """Scale a problem that has inputs, for runs from the states `at`, (N, n)."""
        planned = planned_problem(problem, at)
        return cls(problem, planned, fit_scaling(planned, at))

    @property
    def has_convex_inputs(self) -> bool:
        return all(each.options is None for each in self.inputs)

    def normalise(self, states: Floats) -> Floats:
        """Columns ξ, (n, N), for states, (N, n). Coordinates that nothing depends on become 0."""
        points = (self.scaling.normalise(states) * self.relevant).T
        return points / np.maximum(np.abs(points).max(axis=0) / _FARTHEST, 1)

    def admissible(self, moves: Floats, step: int) -> Floats:
        """The admissible inputs, (N, m), that are nearest to columns z, (m, N)."""
        shape, region = self.inputs[step], self.problem.inputs_at(step)
        inputs = shape.centre + shape.half * moves.T
        if region.is_box:
            return np.clip(inputs, *region.bounding_box())
        outside = ~region.contains(inputs)
        if outside.any():
            # Nearest in the set's own widths, so that units do not matter.
            metric = np.diag(np.where(shape.half > 0, shape.half, 1) ** -2.0)
            # The planned part goes first, since a search of a huge set is lost in rounding.
            if (part := self.planned.inputs_at(step)) is not region:
                inputs[outside] = minimise_quadratic(part, metric, -inputs[outside] @ metric)
                outside &= ~is_admissible(region, inputs)
            if outside.any():
                inputs[outside] = minimise_quadratic(region, metric, -inputs[outside] @ metric)
        return inputs

    def to_dict(self) -> dict[str, Any]:
        """The choices that were made here, as JSON data."""
        scaling = {key: getattr(self.scaling, key).tolist() for key in _KEYS[:-1]}
        return scaling | {"planned": planned_to_dict(self.planned, self.problem)}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        """Read what `to_dict` wrote."""
        origin, scale, input_origin, input_scale, described = read_fields(data, "model", _KEYS)
        n, m = problem.n_states, problem.n_inputs
        with within("model"):
            planned = read_planned(described, problem)
            scaling = Scaling(
                read_numbers(origin, "origin", (n,)),
                read_numbers(scale, "scale", (n,), least=LEAST_SCALE),
                read_numbers(input_origin, "input_origin", (m,)),
                read_numbers(input_scale, "input_scale", (m,), least=0),
            )
        try:
            with np.errstate(all="ignore"):
                return cls(problem, planned, scaling)
        except np.linalg.LinAlgError:
            raise ProblemError("model: its scales do not suit the problem") from None
