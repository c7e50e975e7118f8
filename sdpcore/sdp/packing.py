"""How symmetric matrices become rows: our own order, and each solver's."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdpcore.arrays import Floats, Ints
from sdpcore.sdp.program import Cones, Program

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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


def pack(matrices: NDArray[Any]) -> NDArray[Any]:
    """Upper triangles of symmetric matrices, along the last axis."""
    rows, columns = triangle(matrices.shape[-1])
    return matrices[..., rows, columns]


def unpack(packed: NDArray[Any], order: int) -> NDArray[Any]:
    """The symmetric matrices whose upper triangles lie along the last axis."""
    return packed[..., positions(order)]


def lower_order(cones: Cones) -> Ints:
    """Our row at each place of SCS's packing: lower triangles by columns, scaled as Clarabel's."""
    rows = np.arange(cones.rows)
    for start, order in zip(cones.block_starts, cones.semidefinite, strict=False):
        places = position(*np.triu_indices(order))
        rows[start : start + len(places)] = start + places
    return rows


def cone_rows(cones: Cones) -> Iterator[tuple[str, Ints]]:
    """Each cone's field name in `Cones` and its rows, as PICOS, MOSEK and the files take them.

    A semidefinite block's rows come as a full symmetric matrix. An exponential cone's are
    reversed, to ``(z, y, x)``.
    """
    sizes = [("zero", cones.zero), ("nonnegative", cones.nonnegative)]
    start = 0
    for kind, size in sizes + [("second_order", size) for size in cones.second_order]:
        if size:
            yield kind, np.arange(start, start + size)
        start += size
    for start, order in zip(cones.block_starts, cones.semidefinite, strict=False):
        if order == 1:  # MOSEK's CBF reader fails on a block of order one beside another.
            yield "nonnegative", np.array([start])
        else:
            yield "semidefinite", start + positions(order)
    for start in range(cones.block_starts[-1], cones.rows, 3):
        yield "exponential", start + np.array([2, 1, 0])


def gather_duals(cones: Cones, duals: Iterable[ArrayLike]) -> Floats:
    """One multiplier per row, from each cone's dual in the layout of `cone_rows`."""
    z = np.zeros(cones.rows)
    for (_, rows), dual in zip(cone_rows(cones), duals, strict=True):
        np.add.at(z, rows.ravel(), np.ravel(dual))
    return z


def coefficient_rows(program: Program) -> "csr_array":
    """A program's coefficients without explicit zeros, in a form whose rows are cheap to pick."""
    matrix = program.matrix.tocsr()
    matrix.eliminate_zeros()
    return matrix
