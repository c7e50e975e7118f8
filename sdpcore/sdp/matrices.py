"""A user's dense and sparse matrices, checked and turned into the entries of a program."""

from typing import Any, NamedTuple

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_MAGNITUDE
from sdpcore.model.checks.validation import as_array, as_floats, check_size
from sdpcore.sdp.packing import position, triangle
from sdpcore.sdp.program import MAX_ROWS

# Mirrored entries may differ by this share of a matrix's largest entry, and are then averaged.
_ASYMMETRY = 1e-9
_SINGLE_ASYMMETRY = 1e-5  # The same, for a matrix of single precision.


class Entries(NamedTuple):
    """Some rows of a program: their constant, and their coefficients other than zero."""

    constant: Floats
    rows: Ints
    columns: Ints
    values: Floats


_NO_ENTRIES = Entries(np.zeros(0), np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))


def linear_entries(pair: Any, n: int, field: str) -> Entries:
    """The rows ``b - A x`` of a pair ``(A, b)``."""
    if pair is None:
        return _NO_ENTRIES
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise ProblemError(f"{field}: expected a pair, the matrix and the right-hand side")
    constant = as_array(pair[1], f"{field}[1]", 1)
    shape, rows, columns, values = _nonzeros(pair[0], f"{field}[0]")
    if shape != (len(constant), n):
        raise ProblemError(
            f"{field}[0]: expected shape {(len(constant), n)}, a row per right-hand side and a "
            f"column per variable, got {shape}"
        )
    return Entries(constant, rows, columns, -values)


def block_entries(matrices: Any, field: str) -> tuple[int, Entries]:
    """The order and the packed rows of the block ``F₀ + Σ xᵢ Fᵢ``."""
    if (stack := _exactly_symmetric_stack(matrices)) is not None:
        order = stack.shape[1]
        packed = stack[(slice(None), *triangle(order))]
        columns, rows = packed[1:].nonzero()
        return order, Entries(packed[0], rows, columns, packed[1:][columns, rows])

    order, parts = 0, []
    for k, matrix in enumerate(matrices):
        if matrix is not None:
            order, places, values = _upper_triangle(matrix, order, f"{field}[{k}]")
            parts.append((places, np.full(len(places), k - 1), values))
    if not order:
        raise ProblemError(f"{field}: needs a matrix that is not None")
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    constant, varies = np.zeros(order * (order + 1) // 2), columns >= 0
    constant[rows[~varies]] = values[~varies]
    return order, Entries(constant, rows[varies], columns[varies], values[varies])


def packed_constant(matrix: Any, order: int, field: str) -> Floats:
    """The upper triangle of one symmetric matrix of a known order."""
    stack = _exactly_symmetric_stack([matrix])
    if stack is not None and stack.shape[1] == order:
        return stack[0][triangle(order)]
    _, places, values = _upper_triangle(matrix, order, field)
    packed = np.zeros(order * (order + 1) // 2)
    packed[places] = values
    return packed


def _exactly_symmetric_stack(matrices: Any) -> Floats | None:
    """The quick way, for dense matrices with nothing to mend or to refuse."""
    if not all(isinstance(matrix, np.ndarray | list) for matrix in matrices):
        return None
    try:
        stack = np.asarray(matrices)
    except ValueError:
        return None
    if stack.dtype.kind not in "fiu" or stack.ndim != 3 or not 0 < stack.shape[1] == stack.shape[2]:
        return None
    stack = stack.astype(float, copy=False)
    if not (stack == stack.swapaxes(1, 2)).all() or np.abs(stack).max() > MAX_MAGNITUDE:
        return None
    return stack


def _upper_triangle(matrix: Any, order: int, field: str) -> tuple[int, Ints, Floats]:
    """Order, places and values of a symmetric matrix. An `order` of 0 takes any."""
    shape, rows, columns, values = _nonzeros(matrix, field)
    if not 0 < shape[0] == shape[1]:
        raise ProblemError(f"{field}: expected a square matrix, got shape {shape}")
    if order not in (0, shape[0]):
        raise ProblemError(f"{field}: expected the block's shape {(order, order)}, got {shape}")
    check_size(shape[0] * (shape[0] + 1) // 2, MAX_ROWS, field, "entries")
    places, first, inverse = np.unique(position(rows, columns), True, True)
    skew = np.abs(np.bincount(inverse, values * np.sign(rows - columns), len(places)))
    is_single = getattr(matrix, "dtype", None) == np.float32
    allowed = (_SINGLE_ASYMMETRY if is_single else _ASYMMETRY) * np.abs(values).max(initial=0)
    if skew.max(initial=0) > allowed:
        i, j = sorted([rows[first[skew.argmax()]], columns[first[skew.argmax()]]])
        raise ProblemError(
            f"{field}: must be symmetric, but entries [{i}, {j}] and [{j}, {i}] differ by "
            f"{skew.max():g}"
        )
    halves = np.where(rows == columns, values, values / 2)
    return shape[0], places, np.bincount(inverse, halves, len(places)).astype(float)


def _nonzeros(matrix: Any, field: str) -> tuple[tuple[int, ...], Ints, Ints, Floats]:
    if hasattr(matrix, "tocoo") and len(matrix.shape) == 2:
        entries = matrix.tocoo(copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        rows, columns = entries.row.astype(np.intp), entries.col.astype(np.intp)
        return (
            tuple(map(int, matrix.shape)),
            rows,
            columns,
            as_floats(entries.data, f"{field}.data"),
        )
    dense = as_array(matrix, field, 2)
    rows, columns = dense.nonzero()
    return dense.shape, rows, columns, dense[rows, columns]
