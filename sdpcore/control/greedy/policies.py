"""The paper's Algorithm 2: take the input that maximises the bound's expected next value."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.lmi.certificate.terms import Terms
from sdpcore.control.admissible import Minimiser, project
from sdpcore.control.greedy.ascent import ascend
from sdpcore.control.greedy.lookahead import NUMBERS_PER_CHUNK, Lookahead, lookaheads
from sdpcore.control.input_grid import check_input_grid, input_grid
from sdpcore.control.policy import Policy
from sdpcore.errors import ProblemError
from sdpcore.model.validation import as_count, brief

_STARTS = 32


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
    starts: Floats

    @classmethod
    def of(cls, look: Lookahead) -> "_Newton":
        region = look.region
        spread = np.random.default_rng(0).uniform(-1, 1, (_STARTS, len(look.half)))
        spread[0] = 0
        return cls(look, project(region.set, region.center + 1.2 * look.half * spread))

    def __call__(self, states: Floats) -> Floats:
        look = self.look
        return np.vstack(
            [ascend(look, look.best_of(self.starts, *part), *part) for part in _parts(look, states)]
        )


class GreedyPolicy(Policy):
    """The greedy policy of a bound, by continuous optimisation."""

    def __init__(self, bound: Bound) -> None:
        steps = _lookaheads(bound)
        super().__init__(bound.problem)
        self._rules = [(_Exact if len(look.forms) == 1 else _Newton).of(look) for look in steps]

    def _inputs(self, states: Floats, step: int) -> Floats:
        return self._rules[step](states)


class ControlGridPolicy(Policy):
    """The greedy policy of a bound, by trying every input of a grid."""

    def __init__(self, bound: Bound, points: int) -> None:
        self._steps = _lookaheads(bound)
        super().__init__(bound.problem)
        self._points = as_count(points, "points", 2, 10**9)
        for look in self._steps:
            check_input_grid(look.region.set, self._points, "points")

    def _inputs(self, states: Floats, step: int) -> Floats:
        look = self._steps[step]
        inputs = input_grid(look.region.set, self._points)
        return np.vstack([look.best_of(inputs, *part) for part in _parts(look, states)])


def greedy_policy(bound: Bound) -> Policy:
    """Return the policy that maximises the expected value of the bound one step ahead.

    With one term and one mode of noise, on a convex input set, the maximiser is exact and quick
    enough for a control loop. Otherwise Newton's method finds a local one. The policy uses the
    bound's Gaussian terms alone, not capped at 1 or cut off at the safe set; where all are
    constant it applies a central input. `synthesize` usually does better.

    Parameters
    ----------
    bound : Bound
        From ``method="sum"`` or ``"chains"``; slabs are ignored.
    """
    return GreedyPolicy(bound)


def control_grid_policy(bound: Bound, points: int = 20) -> Policy:
    """Return the policy of `greedy_policy`, searching a grid of inputs instead.

    Parameters
    ----------
    bound : Bound
    points : int
        Points on each input axis. A grid of more than about four million inputs is refused.
    """
    return ControlGridPolicy(bound, points)


def _lookaheads(bound: Bound) -> list[Lookahead]:
    if not isinstance(bound, Bound):
        raise ProblemError(f"bound: expected the result of upper_bound, got {brief(bound)}")
    pieces = [piece for piece in bound.pieces if isinstance(piece, Terms)]
    if not pieces:
        raise ProblemError(
            'bound: has no Gaussian terms to steer by; make it with method="sum" or "chains"'
        )
    return lookaheads(bound.problem, pieces)


def _parts(look: Lookahead, states: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield the exponents of a few states at a time, so that memory stays bounded."""
    size = max(NUMBERS_PER_CHUNK // look.forms[..., 0].size, 1)
    return (look.exponents(states[first : first + size]) for first in range(0, len(states), size))
