"""Sets as limits ``ŷᵀ Q ŷ ≥ 0`` on ``ŷ = [ξ;1]``, kept in the factored form that averaging needs.

Each stored row is within a few rounding errors of its `size`, entry by entry, of a row for which
the limit holds exactly on the whole set. Saved multipliers refer to limits by position, so their
order and scaling belong to the file format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import UNDERFLOW, Floats, Ints
from sdpcore.bounds.lmi.certificate.conditions import rounding

_MOST_DENSE_ENTRIES = 20_000


class Rows(NamedTuple):
    """A matrix E over ŷ, shape (rows, dim + 1), and the size of what was added up to form it."""

    values: Floats
    sizes: Floats


@dataclass(frozen=True, eq=False)
class Limits:
    """Balls, then faces, then other quadratic inequalities.

    Attributes
    ----------
    balls : tuple of Rows
        ``|E ŷ| ≤ 1``. An ellipsoid has several rows, and two opposite faces have one.
    faces : ndarray, shape (faces, dim + 1)
        ``2 f·ŷ ≥ 0``.
    quadratics : ndarray, shape (count, dim + 1, dim + 1)
        Each has norm at most 1.
    """

    balls: tuple[Rows, ...]
    faces: Floats
    quadratics: Floats

    def __len__(self) -> int:
        return len(self.balls) + len(self.faces) + len(self.quadratics)

    def __add__(self, other: "Limits") -> "Limits":
        return Limits(
            self.balls + other.balls,
            np.concatenate([self.faces, other.faces]),
            np.concatenate([self.quadratics, other.quadratics]),
        )

    @property
    def order(self) -> int:
        return self.faces.shape[1]

    def rows_of(self, index: int) -> Rows:
        """The rows of a ball or a face."""
        if index < len(self.balls):
            return self.balls[index]
        face = self.faces[index - len(self.balls)][None]
        return Rows(face, np.abs(face))

    def combine(self, multipliers: Floats) -> Floats:
        """``Σ τ Q`` for each row τ of the (terms, limits) multipliers."""
        if self._dense is None:
            return self._combine_factored(multipliers)
        return (multipliers @ self._dense).reshape(-1, self.order, self.order)

    def traces(self, moments: Floats) -> Floats:
        """``tr(M Q)``, shape (terms, limits), for symmetric M: the adjoint of `combine`."""
        flat = moments.reshape(len(moments), -1)
        if self._dense is not None:
            return flat @ self._dense.T
        rows, owners = self._stacked
        squares = ((rows @ moments) * rows).sum(axis=2)
        balls = np.repeat(flat[:, -1:], len(self.balls), axis=1)
        np.subtract.at(balls.T, owners, squares.T)
        others = flat @ self.quadratics.reshape(-1, self.order**2).T
        return np.hstack([balls, 2 * moments[:, -1] @ self.faces.T, others])

    def magnitudes(self, multipliers: Floats) -> Floats:
        """Per term, a bound in norm on all that `combine` adds up."""
        balls = [1 + np.square(ball.sizes).sum() for ball in self.balls]
        faces = 2 * np.linalg.norm(self.faces, axis=1)
        return multipliers @ np.concatenate([balls, faces, np.ones(len(self.quadratics))])

    @property
    def rounding(self) -> float:
        """The error of `combine`, relative to `magnitudes`."""
        return rounding(self.order + len(self) + len(self._stacked[0]))

    @cached_property
    def _stacked(self) -> tuple[Floats, Ints]:
        rows = np.concatenate([self.faces[:0], *(ball.values for ball in self.balls)])
        counts = np.array([len(ball.values) for ball in self.balls], int)
        return rows, np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def _dense(self) -> Floats | None:
        if len(self) * self.order**2 > _MOST_DENSE_ENTRIES:
            return None
        return self._combine_factored(np.eye(len(self))).reshape(len(self), self.order**2)

    def _combine_factored(self, multipliers: Floats) -> Floats:
        rows, owners = self._stacked
        ends = np.cumsum([len(self.balls), len(self.faces)])
        on_balls, on_faces, on_others = np.split(multipliers, ends, axis=1)
        total = np.tensordot(on_others, self.quadratics, 1)
        total -= (rows.T * on_balls[:, None, owners]) @ rows
        total[:, -1, -1] += on_balls.sum(axis=1)
        total[:, -1] += on_faces @ self.faces
        total[:, :, -1] += on_faces @ self.faces
        return total


def make_limits(
    dim: int,
    balls: Sequence[Rows] = (),
    faces: Sequence[Floats] = (),
    quadratics: Floats | None = None,
) -> Limits:
    """Leaves out, as is always sound, any ball or face that overflowed or says nothing."""
    if quadratics is None:
        quadratics = np.empty((0, dim + 1, dim + 1))
    kept = tuple(ball for ball in balls if UNDERFLOW < np.square(ball.sizes).sum() < 1 / UNDERFLOW)
    usable = [face for face in faces if np.isfinite(face).all()]
    return Limits(kept, np.array(usable).reshape(-1, dim + 1), quadratics)


def shadow(ball: Rows, spread: Floats, rank: int) -> Rows:
    """A ball's shadow on the `rank` directions in which the noise ``spread @ w`` moves it most."""
    moved = ball.values @ spread
    directions = np.linalg.eigh(moved @ moved.T)[1][:, -rank:].T * (1 - rounding(len(moved) ** 2))
    return Rows(directions @ ball.values, np.abs(directions) @ ball.sizes)
