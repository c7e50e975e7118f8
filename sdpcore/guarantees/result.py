"""A certified lower bound: the greatest of its pieces."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Bools, Floats
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.policy import Policy
from sdpcore.errors import OutputError, ProblemError
from sdpcore.guarantees.certificate.corners import holds, starts_safe
from sdpcore.guarantees.protocol import GuaranteePiece
from sdpcore.guarantees.registry import kind_named, read_piece
from sdpcore.io.documents import DocumentFormat
from sdpcore.io.schema import problem_to_dict
from sdpcore.model.allowance import narrowed
from sdpcore.model.checks.validation import as_states
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.output import FilePath, rounded_down, rounded_up

FORMAT = DocumentFormat("guarantee", 1, "sdpcore guarantee PROBLEM -o FILE")
# Below this, a risk says more than four digits of a probability do.
_SMALL_RISK = 1e-3


def success_of(risks: Any) -> Any:
    """``1 − risk``, rounded downward."""
    values = 1 - np.asarray(risks, dtype=float)
    return np.where(1 - values < risks, np.nextafter(values, 0), values)


def describe(risk: float) -> str:
    """A guarantee in words, as a risk where a probability would read 1.000."""
    if risk in (0, 1):
        return f"{1 - risk:g}"
    if risk < _SMALL_RISK:
        return f"a risk of at most {rounded_up(risk)}"
    return f"at least {rounded_down(float(success_of(risk)))}"


@dataclass(frozen=True, eq=False, repr=False)
class Guarantee:
    """A probability of success that a known policy is proved to reach, from any start.

    Made by `guarantee`, `start_set` or `load_guarantee`.

    Attributes
    ----------
    problem : ReachAvoid
    at : ndarray, shape (N, n), or None
    over : Set or None
        The starts that it was made for.
    notes : tuple of str
        Why a method proved nothing.

    Examples
    --------
    >>> import sdpcore as sc
    >>> proof = sc.guarantee(sc.example("building"), at=[20, 20, 33, 33])
    >>> proof([20, 20, 33, 33]) > 0.995, proof([25, 20, 33, 33])
    (True, 0.0)
    >>> proof.reason([25, 20, 33, 33])
    'the start is not safe'
    """

    problem: ReachAvoid
    pieces: tuple[GuaranteePiece, ...]
    at: Floats | None = None
    over: Set | None = None
    notes: tuple[str, ...] = ()

    def __call__(self, x: ArrayLike) -> Any:
        """The guarantee from one start as a float, or from an (N, n) array as N values."""
        states, single = as_states(x, self.problem.state_names, "x")
        values = success_of(self._table(states).min(axis=0))
        return float(values[0]) if single else values

    def risk(self, x: ArrayLike) -> Any:
        """Like a call, but an upper bound on failure. It keeps its digits far below 1e-16."""
        states, single = as_states(x, self.problem.state_names, "x")
        risks = self._table(states).min(axis=0)
        return float(risks[0]) if single else risks

    def _reaches(self, states: Floats, level: float) -> Bools:
        """Whether the guarantee is at least `level`, from (N, n) starts. Quicker than a call."""
        reached = self.problem.in_goal(states, 0)
        pending = np.flatnonzero(self.problem.is_safe(states, 0) & ~reached)
        for piece in reversed(self.pieces):
            if len(pending):
                reached[pending] = success_of(np.fmin(piece.risks(states[pending]), 1)) >= level
                pending = pending[~reached[pending]]
        return reached

    def method_at(self, x: ArrayLike) -> Any:
        """What gave the value at one start, or a list for an (N, n) array of starts.

        A method's name; ``"exact"`` where the run has already succeeded or failed; or
        ``"none"`` where nothing is proved.
        """
        states, single = as_states(x, self.problem.state_names, "x")
        names = ["exact", "none", *(piece.kind for piece in self.pieces)]
        found = [names[row] for row in self._table(states).argmin(axis=0)]
        return found[0] if single else found

    def reason(self, x: ArrayLike | None = None) -> Any:
        """Why the guarantee is 0 from a start, or ``""`` if it is not; a list for many starts.

        With no start, it speaks of `worst` if there is one, and else of the starts `at`.
        """
        if x is None:
            if self.over is not None:
                return self._reason_for_worst()
            if self.at is not None:
                return next(filter(None, self.reason(self.at)), "")
            return "" if self.pieces else self._nothing_proved()
        states, single = as_states(x, self.problem.state_names, "x")
        risks, safe = self._table(states).min(axis=0), self.problem.is_safe(states, 0)
        found = [
            "" if risk < 1 else self._nothing_proved() if is_safe else "the start is not safe"
            for risk, is_safe in zip(risks, safe, strict=True)
        ]
        return found[0] if single else found

    @property
    def worst(self) -> float | None:
        """The guarantee that holds from every start in `over`; None without that set."""
        return None if self.worst_risk is None else float(success_of(self.worst_risk))

    @cached_property
    def worst_risk(self) -> float | None:
        """The risk that holds from every start in `over`; None without that set."""
        if self.over is None:
            return None
        if not self._over_is_safe:
            return 1.0
        goal = self.problem.goal_at(0)
        if goal is not None and holds(goal, self.over):
            return 0.0
        return min([1.0, *(piece.worst_risk(self.over) for piece in self.pieces)])

    def policy_from(self, x: ArrayLike) -> Policy:
        """A policy that succeeds at least as often as the guarantee says, when it starts at `x`.

        Where the guarantee is exact or 0, any policy attains it, and this is `lqg_policy`.
        """
        states, _ = as_states(x, self.problem.state_names, "x")
        if len(states) != 1:
            raise ProblemError(f"x: expected one start, got {len(states)}")
        best = int(self._table(states).argmin()) - 2
        if best < 0:
            return lqg_policy(self.problem)
        piece = self.pieces[best]
        return kind_named(piece.kind).policy(piece, self.problem, states[0])

    def verify(self) -> None:
        """Check the certificate again, with no solver.

        Raises
        ------
        CertificateError
            If it does not hold.
        """
        for piece in self.pieces:
            piece.verify(narrowed(self.problem))

    def save(self, path: FilePath) -> None:
        """Write the guarantee, with its problem and certificate, as JSON; all or nothing."""
        pieces = [piece.to_dict() for piece in self.pieces]
        try:
            for data in pieces:
                read_piece(data, narrowed(self.problem))
        except ProblemError as error:
            raise OutputError(f"this guarantee could not be read back: {error}") from None
        content = {
            "problem": problem_to_dict(self.problem),
            "at": None if self.at is None else self.at.tolist(),
            "over": None if self.over is None else self.over.to_dict(),
            "pieces": pieces,
            "notes": list(self.notes),
        }
        FORMAT.write(path, content)

    def __str__(self) -> str:
        if self.worst_risk is not None:
            where, risk = "every start in the set", self.worst_risk
        elif self.at is not None:
            where = "the start" if len(self.at) == 1 else f"each of the {len(self.at):,} starts"
            risk = float(self.risk(self.at).max())
        else:
            return repr(self)
        if risk < 1:
            return f"Guaranteed from {where}: {describe(risk)}."
        return f"Nothing is guaranteed from {where}: {self.reason()}."

    def __repr__(self) -> str:
        kinds = ", ".join(dict.fromkeys(piece.kind for piece in self.pieces)) or "no pieces"
        if self.worst_risk is not None:
            kinds += f"; worst: {describe(self.worst_risk)}"
        elif self.at is not None and len(self.at) == 1:
            kinds += f"; {describe(self.risk(self.at[0]))}"
        return f"Guarantee({self.problem!r}, {kinds})"

    def _table(self, states: Floats) -> Floats:
        """For each start: the exact risk, the trivial 1, and each piece's; inf if unknown."""
        won = self.problem.in_goal(states, 0)
        undecided = self.problem.is_safe(states, 0) & ~won
        table = np.full((2 + len(self.pieces), len(states)), np.inf)
        table[0, ~undecided], table[1] = ~won[~undecided], 1
        if undecided.any():
            for row, piece in zip(table[2:], self.pieces, strict=True):
                row[undecided] = np.fmin(piece.risks(states[undecided]), 1)
        return table

    @cached_property
    def _over_is_safe(self) -> bool:
        assert self.over is not None
        return starts_safe(self.problem, narrowed(self.problem).obstacles, self.over)

    def _reason_for_worst(self) -> str:
        if not self._over_is_safe:
            return "the set is not proved to be safe at step 0"
        return "" if self.worst else self._nothing_proved()

    def _nothing_proved(self) -> str:
        causes = "; ".join(self.notes)
        return "no policy is proved to succeed" + (f" ({causes})" if causes else "")
