"""Exact arithmetic on small matrices, for the questions that rounding cannot settle.

Every float is a fraction, so these answers hold for the numbers exactly as they were given.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdpcore.arrays import Floats

Fractions = NDArray[Any]

MAX_SIZE = 16
"""Elimination slows quickly as the fractions grow, so larger questions are left unproved."""


def exact(array: Floats) -> Fractions:
    """The same numbers as fractions."""
    return np.asarray(np.frompyfunc(Fraction, 1, 1)(array))


def rounded(array: Any) -> Floats:
    """The nearest floats; infinite where there is none."""
    return np.asarray(np.frompyfunc(_nearest, 1, 1)(array), dtype=float)


def _nearest(number: Fraction) -> float:
    try:
        return float(number)
    except OverflowError:
        return np.inf if number > 0 else -np.inf


def solve(matrix: Floats, right: Floats) -> Fractions | None:
    """The only y with ``matrix y = right``, if one is found."""
    columns = matrix.shape[1]
    if columns > MAX_SIZE:
        return None
    rows = exact(np.column_stack([matrix, right]))
    for k in range(columns):
        pivots = k + np.flatnonzero(rows[k:, k])
        if not len(pivots):
            return None
        rows[[k, pivots[0]]] = rows[[pivots[0], k]]
        pivot_row = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], pivot_row)
        rows[k] = pivot_row
    return None if any(rows[columns:, -1]) else rows[:columns, -1]


def is_semidefinite(matrix: Floats) -> bool:
    """Whether a symmetric matrix is proved positive semidefinite."""
    used = matrix.any(axis=0)
    if used.sum() > MAX_SIZE:
        return False
    rest = exact(matrix[np.ix_(used, used)])
    while len(rest):
        pivot, column, rest = rest[0, 0], rest[1:, 0], rest[1:, 1:]
        if pivot < 0 or (pivot == 0 and any(column)):
            return False
        if pivot > 0:
            rest = rest - np.outer(column, column / pivot)
    return True


def exact_affine(matrix: Floats, vector: Floats, offset: Floats) -> Floats:
    """``matrix @ vector + offset``, rounded once: far from the origin the terms nearly cancel."""
    if not vector.any():
        return offset
    return np.array([_nearest(value) for value in rational_affine(matrix, vector, offset)])


def rational_affine(matrix: Floats, vector: Floats, offset: Floats) -> list[Fraction]:
    """``matrix @ vector + offset``, exactly."""
    factors = [Fraction(value) for value in vector.tolist()]
    return [
        sum((Fraction(a) * x for a, x in zip(row, factors, strict=True) if a and x), Fraction(b))
        for row, b in zip(matrix.tolist(), offset.tolist(), strict=True)
    ]
