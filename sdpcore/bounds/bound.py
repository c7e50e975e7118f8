"""A certified upper bound: the least of its pieces."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.bounds.piece import Piece, chunks
from sdpcore.bounds.report import Report
from sdpcore.bounds.saving import save_bound
from sdpcore.errors import CertificateError
from sdpcore.model.allowance import widened
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.validation import as_states, as_step
from sdpcore.output import FilePath

# A state within rounding of a set's boundary gets the larger of the two values.
_BOUNDARY = 1e-13


@dataclass(frozen=True, eq=False, repr=False)
class Bound:
    """A probability of success that no controller exceeds, at any state and step.

    Made by `upper_bound` or `load_bound`.

    Attributes
    ----------
    problem : ReachAvoid
    report : Report
        How each block was solved.
    """

    problem: ReachAvoid
    pieces: tuple[Piece, ...]
    report: Report

    def __call__(self, x: ArrayLike, step: int = 0) -> Any:
        """The bound at one state as a float, or at an (N, n) array of states as N values."""
        states, single = as_states(x, self.problem.n_states, "x")
        values = np.empty(len(states))
        for part, table in self._tables(states, step):
            values[part] = table.min(axis=0)
        return float(values[0]) if single else values

    def method_at(self, x: ArrayLike, step: int = 0) -> Any:
        """What gave the value at one state, or a list for an (N, n) array of states.

        A method's name; ``"exact"`` where the run has already succeeded or failed; or
        ``"trivial"`` where no method proves less than 1.
        """
        states, single = as_states(x, self.problem.n_states, "x")
        names = ["exact", "trivial", *(piece.method for piece in self.pieces)]
        found = [names[i] for _, table in self._tables(states, step) for i in table.argmin(axis=0)]
        return found[0] if single else found

    def verify(self) -> None:
        """Check the certificate again, with no solver.

        Raises
        ------
        CertificateError
            If it does not hold.
        """
        for piece in self.pieces:
            try:
                piece.verify(widened(self.problem))
            except CertificateError as failure:
                self._verify_for_exact_sets(piece, failure)

    def save(self, path: FilePath) -> None:
        """Write the bound, with its problem and certificate, as JSON. All or nothing is written."""
        save_bound(self.problem, self.pieces, self.report, path)

    def __repr__(self) -> str:
        pieces = ", ".join(f"{piece.method}={len(piece)}" for piece in self.pieces)
        return f"Bound({self.problem!r}, {pieces})"

    def _verify_for_exact_sets(self, piece: Piece, failure: CertificateError) -> None:
        """Release 0.1.0 took the sets as exact, which is harmless unless one is thin."""
        if piece.format_version > 1:
            raise failure
        try:
            piece.verify(self.problem)
        except CertificateError:
            raise failure from None

    def _tables(self, states: Floats, step: int) -> Iterator[tuple[slice, Floats]]:
        """Per chunk of states: the exact value, the trivial 1 and each piece; inf if unknown."""
        problem, step = self.problem, as_step(step, self.problem.horizon)
        for part in chunks(self.pieces, states):
            chunk = states[part]
            won = problem.in_goal(chunk, step, _BOUNDARY)
            undecided = problem.is_safe(chunk, step, _BOUNDARY) & ~won & (step < problem.horizon)
            table = np.full((2 + len(self.pieces), len(chunk)), np.inf)
            table[0, ~undecided] = won[~undecided]
            table[1] = 1
            if undecided.any():
                for row, piece in zip(table[2:], self.pieces, strict=True):
                    row[undecided] = np.fmin(piece.evaluate(chunk[undecided], step), 1)
            yield part, table
