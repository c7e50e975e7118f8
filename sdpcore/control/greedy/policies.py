"""The paper's Algorithm 2: take the input that maximises the bound's expected next value."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.lmi.certificate.terms import Terms
from sdpcore.bounds.upper import upper_bound
from sdpcore.control.admissible import Minimiser
from sdpcore.control.greedy.ascent import ascend
from sdpcore.control.greedy.lookahead import NUMBERS_PER_CHUNK, Lookahead, lookaheads
from sdpcore.control.greedy.step_file import steps_from_list, steps_to_list
from sdpcore.control.input_grid import MAX_GRID_INPUTS, check_input_grid, input_grid
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.planned import planned_problem, planned_to_dict, read_planned
from sdpcore.control.policy import Policy
from sdpcore.control.saving import SavablePolicy
from sdpcore.errors import ProblemError
from sdpcore.io.fields import read_fields
from sdpcore.model.checks.validation import as_count, brief, within
from sdpcore.model.problem import ReachAvoid


@dataclass(frozen=True, eq=False)
class _Exact:
    """One term: its exponent is a concave quadratic whose slope is affine in the state."""

    origin: Floats
    gain: Floats
    offset: Floats
    minimise: Minimiser

    @classmethod
    def of(cls, look: Lookahead) -> "_Exact":
        n = len(look.origin)
        rows = look.forms[0, n:-1] / look.half[:, None]
        bends, axes = np.linalg.eigh(look.curvatures[0])
        axes = axes / look.half[:, None]
        minimise = look.region.minimiser((axes * np.maximum(bends, 0)) @ axes.T)
        return cls(look.origin, rows[:, :n].T.copy(), rows[:, -1], minimise)

    def __call__(self, states: Floats) -> Floats:
        return self.minimise((states - self.origin).dot(self.gain) + self.offset)


@dataclass(frozen=True, eq=False)
class _Newton:
    """Several terms: there may be several peaks, so climb from the best of some spread inputs."""

    look: Lookahead

    def __call__(self, states: Floats) -> Floats:
        look = self.look
        return np.vstack(
            [ascend(look, look.best_of(look.starts, *part), *part) for part in _parts(look, states)]
        )


class GreedyPolicy(SavablePolicy):
    """The greedy policy of a bound, by continuous optimisation over the inputs of `planned`."""

    kind = "greedy"

    def __init__(self, problem: ReachAvoid, planned: ReachAvoid, steps: list[Lookahead]) -> None:
        super().__init__(problem)
        self._planned, self._steps = planned, steps
        self._rules = [_Exact.of(look) if len(look.forms) == 1 else _Newton(look) for look in steps]

    @property
    def seconds_per_input(self) -> float:
        terms = len(self._steps[0].forms)
        return 1e-6 if terms == 1 else 2e-5 + 2e-6 * terms

    def _inputs(self, states: Floats, step: int) -> Floats:
        return self._rules[step](states)

    def to_dict(self) -> dict[str, Any]:
        planned = planned_to_dict(self._planned, self.problem)
        return {"planned": planned, "steps": steps_to_list(self._steps)}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        described, steps = read_fields(data, "greedy", ("planned", "steps"))
        planned = read_planned(described, problem)
        return cls(problem, planned, steps_from_list(steps, planned))


class ControlGridPolicy(SavablePolicy):
    """The greedy policy of a bound, by trying every input of a grid."""

    kind = "control-grid"

    def __init__(
        self, problem: ReachAvoid, planned: ReachAvoid, steps: list[Lookahead], points: int
    ) -> None:
        super().__init__(problem)
        self._planned, self._steps, self._points = planned, steps, points

    @property
    def seconds_per_input(self) -> float:
        inputs = min(self._points**self.problem.n_inputs, MAX_GRID_INPUTS)
        return 5e-9 * len(self._steps[0].forms) * inputs

    def _inputs(self, states: Floats, step: int) -> Floats:
        look = self._steps[step]
        inputs = input_grid(look.region.set, self._points)
        return np.vstack([look.best_of(inputs, *part) for part in _parts(look, states)])

    def to_dict(self) -> dict[str, Any]:
        planned = planned_to_dict(self._planned, self.problem)
        return {"planned": planned, "steps": steps_to_list(self._steps), "points": self._points}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        described, steps, points = read_fields(data, "control-grid", ("planned", "steps", "points"))
        planned = read_planned(described, problem)
        return cls(problem, planned, steps_from_list(steps, planned), _as_points(points, planned))


def greedy_policy(bound: Bound) -> Policy:
    """Return the policy that maximises the expected value of the bound one step ahead.

    With one term and one mode of noise, on a convex input set, the maximiser is exact and quick
    enough for a control loop. Otherwise Newton's method finds a local one. The policy uses
    Gaussian terms alone, not capped at 1 or cut off at the safe set; where all are constant it
    applies a central input. `synthesize` usually does better.

    Parameters
    ----------
    bound : Bound
        One from ``method="sum"`` or ``"chains"`` gives its own terms. For any other, chains are
        built here, which takes about as long as ``upper_bound(problem, "chains")``.

    Returns
    -------
    Policy

    Examples
    --------
    >>> import sdpcore as sc
    >>> policy = sc.greedy_policy(sc.upper_bound(sc.example("ball-1x1"), "sum"))
    >>> policy([0.5], 0).round(3).tolist()
    [-0.1]
    """
    planned = _planned(bound)
    if not planned.n_inputs:
        return lqg_policy(bound.problem)
    return GreedyPolicy(bound.problem, planned, _lookaheads(bound, planned))


def control_grid_policy(bound: Bound, points: int = 20) -> Policy:
    """Return the policy of `greedy_policy`, searching a grid of inputs instead.

    Parameters
    ----------
    bound : Bound
    points : int
        Points on each input axis. A grid of more than about four million inputs is refused.

    Returns
    -------
    Policy

    Examples
    --------
    >>> import sdpcore as sc
    >>> policy = sc.control_grid_policy(sc.upper_bound(sc.example("ball-1x1"), "sum"), 5)
    >>> policy([0.5], 0).round(3).tolist()
    [-0.1]
    """
    planned = _planned(bound)
    points = _as_points(points, planned)
    if not planned.n_inputs:
        return lqg_policy(bound.problem)
    return ControlGridPolicy(bound.problem, planned, _lookaheads(bound, planned), points)


def _planned(bound: Bound) -> ReachAvoid:
    if not isinstance(bound, Bound):
        raise ProblemError(f"bound: expected the result of upper_bound, got {brief(bound)}")
    return planned_problem(bound.problem)


def _as_points(points: Any, problem: ReachAvoid) -> int:
    count = as_count(points, "points", 2, 10**9)
    for k in range(problem.horizon):
        check_input_grid(problem.inputs_at(k), count, "points")
    return count


def _lookaheads(bound: Bound, planned: ReachAvoid) -> list[Lookahead]:
    pieces = [piece for piece in bound.pieces if isinstance(piece, Terms)]
    if not pieces:
        with within("bound: has no Gaussian terms to steer by, and none can be built", ": "):
            built = upper_bound(planned, "chains", at=getattr(bound, "at", None))
        pieces = [piece for piece in built.pieces if isinstance(piece, Terms)]
    return lookaheads(planned, pieces)


def _parts(look: Lookahead, states: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield the exponents of a few states at a time, so that memory stays bounded."""
    size = max(NUMBERS_PER_CHUNK // look.forms[..., 0].size, 1)
    return (look.exponents(states[first : first + size]) for first in range(0, len(states), size))
