"""Checks of square matrices. Each is relative to the coordinates' own scales, so units drop out."""

from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_STATES
from sdpcore.model.checks.validation import as_array, check_size

# What is put down to rounding: enough for a matrix that was computed in single precision.
_ASYMMETRY = 1e-6
_INDEFINITENESS = 1e-6


def check_dimension(size: int, field: str) -> None:
    """Refuse a space with no coordinate, or with too many."""
    if size == 0:
        raise ProblemError(f"{field}: must not be empty")
    check_size(size, MAX_STATES, field, "coordinates")


def as_square(value: Any, field: str) -> Floats:
    """A finite square matrix; a number counts as 1×1."""
    matrix = as_array(value, field, 2)
    check_dimension(matrix.shape[1], field)
    if matrix.shape[0] != matrix.shape[1]:
        raise ProblemError(f"{field}: must be a square matrix, got shape {np.shape(value)}")
    return matrix


def symmetrised(matrix: Floats, field: str) -> Floats:
    """The symmetric part of a matrix that is symmetric up to rounding."""
    if (matrix == matrix.T).all():
        return matrix
    scale = np.sqrt(np.abs(matrix.diagonal()))
    allowed = _ASYMMETRY * np.maximum(np.outer(scale, scale), np.abs(matrix))
    uneven = np.argwhere(np.abs(matrix - matrix.T) > allowed)
    if len(uneven):
        i, j = uneven[0]
        raise ProblemError(
            f"{field}: must be symmetric, but entry [{i}][{j}] is {matrix[i, j]:.12g} "
            f"and entry [{j}][{i}] is {matrix[j, i]:.12g}"
        )
    return (matrix + matrix.T) / 2


def correlation_spectrum(matrix: Floats, field: str, wanted: str) -> tuple[Floats, Floats, Floats]:
    """Write a semidefinite matrix as ``D V diag(values) Vᵀ D``, with D the root of its diagonal.

    Returns the diagonal of D, the values (ascending) and V. `wanted` words the error.
    """
    diagonal = matrix.diagonal()
    if diagonal.min() < 0:
        i = diagonal.argmin()
        raise ProblemError(f"{field}: must be {wanted}, but entry [{i}][{i}] is {diagonal[i]:g}")
    scale = np.sqrt(diagonal)
    too_large = np.abs(matrix) > (1 + _INDEFINITENESS) * np.outer(scale, scale)
    if too_large.any():
        i, j = np.argwhere(too_large)[0]
        raise ProblemError(
            f"{field}: must be {wanted}, but it is indefinite: entry [{i}][{j}] is too large "
            f"for the diagonal entries [{i}][{i}] and [{j}][{j}]"
        )
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / divisor / divisor[:, None])
    if values[0] < -_INDEFINITENESS * values[-1]:
        raise ProblemError(
            f"{field}: must be {wanted}, but it is indefinite: scaled to a unit diagonal, "
            f"it has the eigenvalue {values[0]:.3g}"
        )
    return scale, values, vectors
