"""A certified upper bound: the least of its pieces."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import TINY, Floats
from sdpcore.bounds.lmi.certificate.rbf_parameters import RbfSum
from sdpcore.bounds.lmi.certificate.terms import Terms
from sdpcore.bounds.piece import Piece, chunks
from sdpcore.bounds.report import Report
from sdpcore.bounds.saving import save_bound
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.model.allowance import widened
from sdpcore.model.checks.validation import as_states, as_step
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import ROUNDING
from sdpcore.output import FilePath
from sdpcore.scaled.thinness import thin_set


@dataclass(frozen=True, eq=False, repr=False)
class Bound:
    """A probability of success that no controller exceeds, at any state and step.

    Made by `upper_bound` or `load_bound`.

    Attributes
    ----------
    problem : ReachAvoid
    report : Report
        How each block was solved.

    Examples
    --------
    >>> import sdpcore as sc
    >>> bound = sc.upper_bound(sc.example("ball-1x1"), "sum")
    >>> bound.verify()
    >>> 0 < bound([0.9]) < 1
    True
    """

    problem: ReachAvoid
    pieces: tuple[Piece, ...]
    report: Report

    def __call__(self, x: ArrayLike, step: int = 0) -> Any:
        """The bound at one state, or at many.

        Parameters
        ----------
        x : array_like, shape (n,) or (N, n)
        step : int

        Returns
        -------
        float, or ndarray of shape (N,)

        Examples
        --------
        >>> import sdpcore as sc
        >>> sc.upper_bound(sc.example("ball-1x1"), "sum")([[0.0], [9.0]]).tolist()
        [1.0, 0.0]
        """
        states, single = as_states(x, self.problem.state_names, "x")
        values = np.empty(len(states))
        for part, table in self._tables(states, step):
            values[part] = table.min(axis=0)
        return float(values[0]) if single else values

    def method_at(self, x: ArrayLike, step: int = 0) -> Any:
        """What gave the value at one state, or a list for an (N, n) array of states.

        Parameters
        ----------
        x : array_like, shape (n,) or (N, n)
        step : int

        Returns
        -------
        str, or list of str
            A method's name; ``"exact"`` where the run has already succeeded or failed; or
            ``"trivial"`` where no method proves less than 1.

        Examples
        --------
        >>> import sdpcore as sc
        >>> sc.upper_bound(sc.example("ball-1x1"), "sum").method_at([[0.0], [0.9]])
        ['exact', 'sum']
        """
        states, single = as_states(x, self.problem.state_names, "x")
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
        for_exact_sets = [piece for piece in self.pieces if self._needs_exact_sets(piece)]
        if for_exact_sets and (name := thin_set(self.problem)):
            raise CertificateError(
                f"{for_exact_sets[0].method}: the proof takes the sets as exact, but {name} is "
                "so thin that rounding decides what is in it; compute the bound again"
            )

    def rbf(self, step: int = 0) -> RbfSum:
        """The paper's radial basis functions, in the user's coordinates.

        Parameters
        ----------
        step : int

        Returns
        -------
        weights, means, covariances : ndarray, shapes (M,), (M, n) and (M, n, n)
            Before it is capped at 1, the bound is ``Σ w φ(x; μ, Σ)``, with φ the normal density.

        Examples
        --------
        >>> import sdpcore as sc
        >>> sc.upper_bound(sc.example("ball-2x1"), "sum").rbf(0).means.shape
        (1, 2)
        """
        for piece in self.pieces:
            if isinstance(piece, Terms):
                return piece.rbf(as_step(step, self.problem.horizon))
        raise ProblemError("bound: has no RBFs; make it with method='sum'")

    def save(self, path: FilePath) -> None:
        """Write the bound, with its problem and certificate, as JSON. All or nothing is written."""
        save_bound(self.problem, self.pieces, self.report, path)

    def __repr__(self) -> str:
        pieces = ", ".join(f"{piece.method}={len(piece)}" for piece in self.pieces)
        return f"Bound({self.problem!r}, {pieces})"

    def _needs_exact_sets(self, piece: Piece) -> bool:
        """Verify a piece. One of format 1 may be from release 0.1.0, which took sets as exact."""
        try:
            piece.verify(widened(self.problem))
        except CertificateError as failure:
            if piece.format_version > 1:
                raise
            try:
                piece.verify(self.problem)
            except CertificateError:
                raise failure from None
            return True
        return False

    def _tables(self, states: Floats, step: int) -> Iterator[tuple[slice, Floats]]:
        """Per chunk of states: the exact value, the trivial 1 and each piece; inf if unknown."""
        problem, step = self.problem, as_step(step, self.problem.horizon)
        for part in chunks(self.pieces, states):
            chunk = states[part]
            # A state within rounding of a boundary gets the larger of the two values.
            won = problem.in_goal(chunk, step, ROUNDING)
            undecided = problem.is_safe(chunk, step, ROUNDING) & ~won & (step < problem.horizon)
            table = np.full((2 + len(self.pieces), len(chunk)), np.inf)
            table[0, ~undecided] = won[~undecided]
            table[1] = 1
            if undecided.any():
                for row, piece in zip(table[2:], self.pieces, strict=True):
                    row[undecided] = np.fmin(piece.evaluate(chunk[undecided], step), 1).clip(TINY)
            yield part, table
