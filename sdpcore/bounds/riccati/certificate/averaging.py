"""The expectation of a term times the indicator of a set, bounded by a term again."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.lmi.certificate.conditions import Expectation, expect, rounding
from sdpcore.bounds.riccati.certificate.discount import ball_discount, face_discount
from sdpcore.bounds.riccati.certificate.factored import Limits, Rows, shadow
from sdpcore.scaled.steps import Dynamics


class Selection(NamedTuple):
    """The limits that are averaged exactly; the S-procedure serves the rest.

    Attributes
    ----------
    ball, rank : int
        A ball of several rows, and in how many directions it is averaged; rank 0 for none.
    lines : tuple of int
        Slabs and faces. Each counts the noise that is left given the ball and those before it.
    """

    ball: int = 0
    rank: int = 0
    lines: tuple[int, ...] = ()

    def fits(self, limits: Limits) -> bool:
        rows = [len(ball.values) for ball in limits.balls] + [1] * len(limits.faces)
        if self.rank and not (self.ball < len(limits.balls) and rows[self.ball] > 1):
            return False
        return (
            (not self.rank or self.rank <= rows[self.ball])
            and len(set(self.lines)) == len(self.lines) <= limits.order
            and all(line < len(rows) and rows[line] == 1 for line in self.lines)
        )


@dataclass(frozen=True, eq=False)
class Averaging:
    """One set, under the noise of one mode.

    Attributes
    ----------
    dynamics : Dynamics
        Of that mode alone.
    limits : Limits
        The set's own. If only a ball's shadow is averaged, that shadow comes before them.
    rank : int
        The rows of the averaged ball, or 0.
    averaged : ndarray of int
        Places in `limits`: that ball, if any, then the lines.
    """

    dynamics: Dynamics
    limits: Limits
    rank: int
    averaged: Ints

    @classmethod
    def select(cls, dynamics: Dynamics, limits: Limits, selection: Selection) -> "Averaging":
        ball, rank, lines = selection
        places = np.array([ball, *lines] if rank else lines, int)
        if rank and rank < len(limits.balls[ball].values):
            cast = shadow(limits.balls[ball], dynamics.L[0], rank)
            limits = Limits((cast,), limits.faces[:0], limits.quadratics[:0]) + limits
            places = np.array([0, *(places[1:] + 1)], int)
        return cls(dynamics, limits, rank, places)

    @cached_property
    def rows(self) -> Rows:
        """The averaged limits' rows, stacked."""
        parts = [self.limits.rows_of(place) for place in self.averaged]
        return Rows(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    @cached_property
    def ranks(self) -> Ints:
        """Per averaged limit, its number of rows; 0 marks a face."""
        ranks = (self.averaged < len(self.limits.balls)).astype(int)
        ranks[: bool(self.rank)] = self.rank
        return ranks

    def expectation(self, terms: Floats, tau: Floats) -> Expectation:
        """Forms G with ``E[1_set term] ≤ exp(−½ zᵀ G z)``, for (terms, limits) multipliers τ."""
        tilted = terms - self.limits.combine(tau)
        tilted = (tilted + tilted.swapaxes(1, 2)) / 2
        magnitudes = np.abs(terms).sum(axis=(1, 2)) + self.limits.magnitudes(tau)
        # Now `tilted` is exactly −Σ τ Q plus the matrix of a term that is no less than ours.
        tilted -= self.limits.rounding * magnitudes[:, None, None] * np.eye(self.limits.order)
        G, sizes = expect(self.dynamics, tilted)
        reliable = np.isfinite(sizes[:, 0])
        if len(self.averaged) and reliable.all():
            discount = self._discount(self._variances(tilted), tau[:, self.averaged])
            G[:, 0, -1, -1] -= 2 * discount
            sizes[:, 0] -= 2 * discount
        return Expectation(G, sizes)

    def _variances(self, tilted: Floats) -> Floats:
        """Lower bounds on each averaged limit's least variance, given the limits before it."""
        L, spread = self.dynamics.L[0], self.dynamics.sizes[0, :, 0]
        rows, sizes = self.rows
        moved = rows @ L
        solved = np.linalg.solve(np.eye(L.shape[1]) + L.T @ tilted @ L, moved.T[None])
        covariance = moved @ solved
        # Entry (i, j) is off by at most `rounding` times errors[i] errors[j].
        size_of_solve = 1 + spread @ np.abs(tilted) @ spread
        passed = np.abs(rows - (L @ solved).swapaxes(1, 2) @ tilted) @ spread
        errors = sizes @ spread + passed
        errors += np.sqrt(size_of_solve[:, None] * np.square(solved).sum(axis=1))
        margins = 2 * rounding(len(L) + len(rows)) * len(rows) * errors**2
        covariance -= margins[:, :, None] * np.eye(len(rows))

        variances = np.zeros((len(tilted), len(self.averaged)))
        for found, matrix in zip(variances, covariance, strict=True):
            try:
                pivots = np.linalg.cholesky(matrix).diagonal() ** 2
            except np.linalg.LinAlgError:
                continue  # With no variance there is no discount.
            found[bool(self.rank) :] = pivots[self.rank :]
            if self.rank:
                values = np.linalg.eigvalsh(matrix[: self.rank, : self.rank])
                found[0] = values[0] - rounding(self.rank) * values[-1]
        return variances

    def _discount(self, variances: Floats, tau: Floats) -> Floats:
        """Per term, the sum of its averaged limits' discounts."""
        # A ball's own multiplier is part of the tilted precision; a face's adds none.
        precision = (1 + rounding(1)) / variances - tau * (self.ranks > 0)
        discounts = np.zeros(tau.shape)
        for rank in set(self.ranks.tolist()):
            part = (self.ranks == rank) & (variances > 0) & np.isfinite(precision)
            if rank:
                discounts[part] = ball_discount(rank, tau[part], precision[part])
            else:
                discounts[part] = face_discount(tau[part], precision[part])
        return discounts.sum(axis=1)


def born_term(later: Floats, weights: Floats) -> Floats:
    """A term above 1 less the sum of the `later` terms, for any weights ρ ≥ 0 with sum R.

    By the inequality of the means, ``1 − Σ t_i ≤ (1 + R)^−(1 + R) Π (ρ_i / t_i)^ρ_i``.
    """
    total = weights.sum()
    logs = weights * np.log(np.where(weights > 0, weights, 1))
    level = (1 + total) * np.log1p(total)
    term = -np.tensordot(weights, later, 1)
    term[-1, -1] += 2 * (level - logs.sum())
    magnitude = weights @ np.abs(later).sum(axis=(1, 2)) + 2 * (level + np.abs(logs).sum() + total)
    return term - rounding(len(weights) + 1) * magnitude * np.eye(len(term))
