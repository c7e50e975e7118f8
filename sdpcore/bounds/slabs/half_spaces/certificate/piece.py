"""Half-spaces as a piece of a bound: normal tails, added up over the arrival steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from sdpcore.arrays import EPS, TINY, Bools, Floats, Ints
from sdpcore.bounds.slabs.half_spaces.certificate.check import (
    check_half_spaces,
    first_arrival,
    is_stationary,
)
from sdpcore.bounds.slabs.half_spaces.certificate.steps import Claims, HalfSpaceStep
from sdpcore.bounds.slabs.half_spaces.certificate.storage import read_steps, write_steps
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.io.fields import read_fields, read_numbers
from sdpcore.model.checks.validation import as_count
from sdpcore.model.problem import ReachAvoid

DEEPEST_MARGIN = -13.3
"""Lower margins count as this one, whose tail is just over 1e-40."""
# Relative error allowed in a tail: more than its argument and ndtr can cause together.
_TAIL_ERROR = 2.0**-34
_NUMBERS_PER_CHUNK = 2**19
_KEYS = ("method", "kind", "origin", "first_arrival", "stationary", "steps")


class _Entries(NamedTuple):
    """The claims of all steps in one list. Each array has one item per claim."""

    claims: Claims
    rows: Ints
    steps: Ints
    lags: Ints
    arrives: Bools


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """Rows that each bound the chance of one event, by the tail of a normal distribution.

    The event is to be safe up to an end step, and for a row that arrives, in the goal there too.
    Rows are in order of falling end step; among those of one end, the ones that arrive are last.

    Attributes
    ----------
    origin : ndarray, shape (n,)
    first_arrival : int
        No run succeeds between step 0 and this step.
    stationary : bool
        Whether all steps have the same data, so that a claim holds at any step.
    steps : list of HalfSpaceStep
        From step 0 to the one before the latest end.
    """

    method: ClassVar[str] = "slabs"
    kind: ClassVar[str] = "half-spaces"
    format_version: ClassVar[int] = 2
    horizon: int
    origin: Floats
    first_arrival: int
    stationary: bool
    steps: list[HalfSpaceStep]

    def __len__(self) -> int:
        return len(self.steps[0].claims.level)

    def __repr__(self) -> str:
        return f"<HalfSpaces: {len(self)}>"

    def evaluate(self, states: Floats, step: int) -> Floats:
        """The bound at (N, n) safe states short of the goal."""
        values = np.ones(len(states))
        size = _NUMBERS_PER_CHUNK // (len(self._entries.rows) + 2 * len(self.steps)) + 1
        for first in range(0, len(states), size):
            part = slice(first, first + size)
            _, events, margins = self.margins(states[part], step)
            table = np.full(
                (2 * min(len(self.steps), self.horizon - step), margins.shape[1]), np.inf
            )
            if len(events):
                starts = np.flatnonzero(np.diff(events, prepend=-1))
                table[events[starts]] = np.minimum.reduceat(margins, starts)
            values[part] = add_up(table, self.first_arrival - step, self.horizon - step)
        return values

    @np.errstate(all="ignore")
    def margins(self, states: Floats, step: int) -> tuple[Ints, Ints, Floats]:
        """For the C claims that hold at a step: rows, events, and z of shape (C, N).

        The chance of event ``2 (lag − 1) + arrives``, `lag` steps ahead, is at most Φ(z).
        """
        claims, rows, steps, lags, arrives = self._entries
        used = (step + lags <= self.horizon) if self.stationary else (steps == step)
        used &= (claims.level < np.inf) & ~(arrives & (step + lags < self.first_arrival))
        direction, level, offsets = (
            claims.direction[used],
            claims.level[used, None],
            states - self.origin,
        )
        rounding = (len(self.origin) + 6) * EPS
        uncertainty = (claims.radius[used] + rounding * np.abs(direction)) * (1 + rounding)
        error = uncertainty @ np.abs(offsets).T + (rounding * np.abs(level) + TINY)
        slack = level - direction @ offsets.T + error
        least, most = np.sqrt(claims.variance[used]).T[:, :, None]
        margins = slack / np.where(slack < 0, most, least)
        margins[np.isnan(margins) | ~np.isfinite(slack)] = np.inf
        return rows[used], 2 * (lags[used] - 1) + arrives[used], margins

    @cached_property
    def _entries(self) -> _Entries:
        counts = [len(step.claims.level) for step in self.steps]
        ends, arrives = np.zeros(len(self), dtype=np.intp), np.zeros(len(self), dtype=bool)
        for count, step in zip(counts, self.steps, strict=True):
            ends[:count] += 1
            if step.goal is not None:
                arrives[count - len(step.goal.values) : count] = True
        rows = np.concatenate([np.arange(count) for count in counts])
        steps = np.repeat(np.arange(len(counts)), counts)
        order = np.lexsort((arrives[rows], ends[rows] - steps))
        parts = zip(*(vars(step.claims).values() for step in self.steps), strict=True)
        claims = Claims(*(np.concatenate(part)[order] for part in parts))
        rows, steps = rows[order], steps[order]
        return _Entries(claims, rows, steps, ends[rows] - steps, arrives[rows])

    def verify(self, problem: ReachAvoid) -> None:
        """Raise CertificateError unless every claim is proved for the problem."""
        if self.origin.shape != (problem.n_states,) or self.horizon != problem.horizon:
            raise CertificateError("half-spaces: made for another number of states or horizon")
        if self.first_arrival > first_arrival(problem):
            raise CertificateError("half-spaces: a run can succeed before the first arrival step")
        if self.stationary and not is_stationary(problem):
            raise CertificateError("half-spaces: made for data that are the same at every step")
        with np.errstate(all="ignore"):
            check_half_spaces(problem, self.origin, self.steps)

    def to_dict(self) -> dict[str, Any]:
        values = (self.method, self.kind, self.origin.tolist(), self.first_arrival, self.stationary)
        return dict(zip(_KEYS, (*values, write_steps(self.steps)), strict=True))

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> "HalfSpaces":
        """Read what `to_dict` wrote. Only its form is checked: `verify` gives the proof."""
        _, kind, origin, first, stationary, steps = read_fields(data, "slabs", _KEYS)
        if kind != cls.kind:
            raise ProblemError(f'kind: expected "{cls.kind}"')
        if not isinstance(stationary, bool):
            raise ProblemError("stationary: expected true or false")
        return cls(
            problem.horizon,
            read_numbers(origin, "origin", (problem.n_states,)),
            as_count(first, "first_arrival", 1, problem.horizon),
            stationary,
            read_steps(steps, problem),
        )


def add_up(margins: Floats, first: int, last: int) -> Floats:
    """Bounds on success at any lag from `first` to `last`, from margins of shape (events, N).

    A run that succeeds arrives at some lag before E, or is still safe at E. The least of these
    sums over E counts, and so does the sum over all arrivals if the events reach `last`.
    """
    from scipy.special import ndtr

    tails = ndtr(np.maximum(margins, DEEPEST_MARGIN))
    survival, arrival = tails[::2], tails[1::2]
    arrival[: max(first - 1, 0)] = 0
    arrived = arrival.cumsum(axis=0)
    survival[1:] += arrived[:-1]
    values = np.minimum(survival.min(axis=0), arrived[-1] if len(arrival) == last else 1)
    return np.minimum(values * (1 + _TAIL_ERROR + len(margins) * EPS), 1)
