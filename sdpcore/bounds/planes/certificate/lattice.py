"""Lattices in one or two states, and affine maps between them, rounded only once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdpcore.arrays import EPS, TINY, Floats, Ints
from sdpcore.model.geometry.rational import exact, rounded

Fractions = Any
"""An array of `fractions.Fraction`."""


def determinant(matrix: Fractions) -> Any:
    """Of an exact matrix of order one or two."""
    if len(matrix) == 1:
        return matrix[0, 0]
    return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]


def inverse(matrix: Fractions) -> Fractions | None:
    """Of an exact matrix of order one or two; None if it is singular."""
    if not (scale := determinant(matrix)):
        return None
    if len(matrix) == 1:
        return 1 / matrix
    (a, b), (c, d) = matrix
    return np.array([[d, -b], [-c, a]], dtype=object) / scale


@dataclass(frozen=True, eq=False)
class NodeLattice:
    """The nodes ``origin + axes @ z``, for whole numbers ``0 ≤ z < shape``.

    z are the lattice coordinates. Cell z is the unit box whose lowest corner is node z.

    Attributes
    ----------
    origin : ndarray, shape (n,)
    axes : ndarray, shape (n, n)
        Invertible. Column a is one cell's edge along axis a.
    shape : tuple of n int
        Nodes along each axis, at least two.
    """

    origin: Floats
    axes: Floats
    shape: tuple[int, ...]

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(size - 1 for size in self.shape)

    @cached_property
    def inverse_axes(self) -> Fractions:
        return inverse(exact(self.axes))

    def coordinates(self, states: Floats) -> tuple[Floats, Floats]:
        """The (N, n) lattice coordinates of (N, n) states, and bounds on their errors."""
        offsets, rows = states - self.origin, rounded(self.inverse_axes).T
        return offsets @ rows, 8 * EPS * (np.abs(offsets) @ (np.abs(rows) + TINY)) + TINY

    def map_from(self, source: "NodeLattice", A: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """(M, c) such that ``x ↦ A x + shift`` takes the source's z to our ``M z + c``.

        Each entry is rounded once. No entry of M is zero unless it is so exactly.
        """
        moved = exact(A) @ exact(np.column_stack([source.axes, source.origin]))
        moved[:, -1] += exact(shift) - exact(self.origin)
        moved = self.inverse_axes @ moved
        near = rounded(moved)
        near[(near == 0) & moved.astype(bool)] = TINY
        return near[:, :-1], near[:, -1]


def corner_offsets(dim: int) -> Ints:
    """The (2ⁿ, n) corners of a cell, in the order of every array that is indexed by corner."""
    return np.array(list(np.ndindex((2,) * dim)), dtype=np.intp)
