"""How symmetric matrices become rows: our own order, and each solver's."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats, Ints
from sdpcore.sdp.program import Cones


def position(row: ArrayLike, column: ArrayLike) -> Ints:
    """Place of a symmetric matrix's entry in its upper triangle by columns."""
    low, high = np.minimum(row, column), np.maximum(row, column)
    return high * (high + 1) // 2 + low


@cache
def triangle(order: int) -> tuple[Ints, Ints]:
    """Rows and columns of the upper triangle by columns."""
    columns, rows = np.tril_indices(order)
    return rows, columns


@cache
def positions(order: int) -> Ints:
    """The place of every entry of a symmetric matrix, as a matrix."""
    return position(*np.indices((order, order)))


def pack(matrices: Floats) -> Floats:
    """Upper triangles of symmetric matrices, along the last axis."""
    rows, columns = triangle(matrices.shape[-1])
    return matrices[..., rows, columns]


def unpack(packed: Floats, order: int) -> Floats:
    """The symmetric matrices whose upper triangles lie along the last axis."""
    return packed[..., positions(order)]


def upper_scaled(cones: Cones) -> Floats:
    """Each row's factor in Clarabel's packing: our order, with off-diagonal entries times √2."""
    factors = np.ones(cones.rows)
    for start, order in zip(cones.block_starts, cones.semidefinite, strict=False):
        rows, columns = triangle(order)
        factors[start + np.flatnonzero(rows != columns)] = np.sqrt(2)
    return factors
