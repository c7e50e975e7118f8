"""What a kind of guarantee is given, and what it and its pieces must offer.

Pieces speak of risks, upper bounds on the probability of failure, because ``1 − risk`` cannot
hold a risk below 1e-16. A `Guarantee` takes the least risk of its pieces.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.policy import Policy
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.parallel.pool import Pool


class GuaranteePiece(Protocol):
    """One lower bound that holds by itself, with its certificate.

    It speaks only of starts that are safe and short of the goal at step 0. The `Guarantee`
    settles all others.
    """

    @property
    def kind(self) -> str:
        """The name of the kind that made the piece, and that reads it back."""

    def risks(self, states: Floats) -> Floats:
        """N risks, rounded upward, from (N, n) starts; 1 where nothing is proved.

        A start's risk does not depend on the other starts, beyond rounding.
        """

    def worst_risk(self, region: Set) -> float:
        """A risk that holds for every start in a bounded set; 1 if none is proved."""

    def verify(self, problem: ReachAvoid) -> None:
        """Raise `CertificateError` unless the risks hold for this problem."""

    def to_dict(self) -> dict[str, Any]:
        """The certificate as JSON data, with the key ``"kind"``."""


@dataclass(eq=False)
class GuaranteeContext:
    """One call of `guarantee` or `start_set`.

    Attributes
    ----------
    problem : ReachAvoid
        Already narrowed by the rounding allowance, so its sets are taken as exact.
    at : ndarray, shape (N, n), or None
        The starts to be best at. Each is safe and short of the goal.
    over : Set or None
        A bounded set whose worst start matters. With neither, the whole safe set matters.
    level : float or None
        For a start set: what matters is how many starts reach this probability.
    axes, through : tuple of int and ndarray of shape (n,), or None
        For a start set on a slice: the states that vary, and a point of the slice.
    pieces : list of GuaranteePiece
        What earlier kinds of this call have found.
    notes : list of str
        Why a kind proved nothing, as ``"kind: cause"``. They make up `Guarantee.reason`.
    vertices : ndarray, shape (V, n), or None
        For a start set: a kind may leave here the vertices of a solid polytope in the slice, all
        of whose points are safe and are proved by its pieces to reach the level.
    """

    problem: ReachAvoid
    pool: Pool
    seed: int = 0
    at: Floats | None = None
    over: Set | None = None
    level: float | None = None
    axes: tuple[int, ...] | None = None
    through: Floats | None = None
    pieces: list[GuaranteePiece] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    vertices: Floats | None = None

    @cached_property
    def rng(self) -> np.random.Generator:
        # Its own stream: a user's simulation with the same seed must not share our draws.
        return np.random.default_rng([self.seed, 2])

    def known(self, states: Floats) -> Floats:
        """The least risks so far, from (N, n) starts that are safe and short of the goal."""
        return least_risks(self.pieces, states)


class GuaranteeKind(Protocol):
    """A way to prove a lower bound."""

    @property
    def name(self) -> str:
        """The name that its pieces carry, and that `method=` accepts."""

    def build(self, context: GuaranteeContext) -> list[GuaranteePiece]:
        """Pieces that pass `verify`; or none, and a note that says why."""

    def load(self, data: Any, problem: ReachAvoid) -> GuaranteePiece:
        """Read what `to_dict` wrote, for the narrowed problem. Raises `ProblemError`."""

    def policy(self, piece: Any, problem: ReachAvoid, start: Floats) -> Policy:
        """A policy for the user's own problem that keeps the piece's risk from one (n,) start."""


def least_risks(pieces: Sequence[GuaranteePiece], states: Floats) -> Floats:
    """The least of 1 and the pieces' risks, from (N, n) safe starts short of the goal."""
    risks = np.ones(len(states))
    for piece in pieces:
        risks = np.fmin(risks, piece.risks(states))
    return risks
