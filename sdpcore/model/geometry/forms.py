"""Limits as forms ``[ξ;1]ᵀ Q [ξ;1] ≥ 0`` in scaled coordinates, ``x = origin + scale * ξ``.

Each Q is within a few rounding errors, in norm, of one that holds on the whole set. Saved
multipliers refer to these matrices, so their order and scaling belong to the bound file format.
"""

from fractions import Fraction

import numpy as np

from sdpcore.arrays import EPS, UNDERFLOW, Floats
from sdpcore.model.geometry.rational import exact_affine, rational_affine


def of_faces(normals: Floats, offsets: Floats, origin: Floats, scale: Floats) -> Floats:
    """One form for each face of ``normals @ x ≤ offsets``."""
    faces = np.column_stack([-normals * scale, exact_affine(-normals, origin, offsets)])
    one = np.zeros_like(faces)
    one[:, -1] = 1
    return products(faces, one)


def of_ellipsoid(offset: Floats, level: float, correlation: Floats | None, grow: float) -> Floats:
    """``level − yᵀ correlation⁻¹ y`` for ``y = offset @ [ξ;1]``, as a stack of one form.

    Where rounding can cancel, the set errs larger if `grow` is 1, and smaller if it is −1.
    """
    n, condition = offset.shape[1] - 1, 1.0
    mixes = (np.count_nonzero(offset[:, :n], axis=0) > 1).any()
    if correlation is not None:
        values, vectors = np.linalg.eigh(correlation)
        condition = values[-1] / values[0]
        if not 0 < condition < 1e12 / n:
            # Too thin to invert reliably. Saying nothing about a set is always sound.
            return np.zeros((1, n + 1, n + 1))
        offset = (vectors / np.sqrt(values)).T @ offset
    matrix = -offset.T @ offset
    doubt = grow * 16 * max(n, len(offset)) * EPS
    if mixes and correlation is not None:
        # Outputs that share a coordinate can cancel in it, anywhere along a cylinder.
        used = np.flatnonzero(offset.any(axis=0))
        matrix[used, used] += doubt * np.sqrt(condition) * (offset * offset).sum()
    matrix[n, n] += level + doubt * condition * (level - matrix[n, n])
    return matrix[None]


def of_quadratic(matrix: Floats, origin: Floats, scale: Floats) -> Floats:
    """The form ``[x;1]ᵀ matrix [x;1]``, with the change of origin made exactly."""
    point, stretch = np.append(origin, 1.0), np.append(scale, 1.0)
    column = rational_affine(matrix, point, np.zeros(len(point)))
    shifted = matrix.copy()
    shifted[-1] = shifted[:, -1] = [float(value) for value in column]
    shifted[-1, -1] = sum(value * Fraction(x) for value, x in zip(column, point, strict=True))
    return shifted * np.outer(stretch, stretch)


def products(first: Floats, second: Floats) -> Floats:
    """The forms of the products of two lists of affine functions, each (count, n + 1)."""
    outer = first[:, :, None] * second[:, None, :]
    return (outer + outer.swapaxes(1, 2)) / 2


def normalised(matrices: Floats) -> Floats:
    """Scale to unit norm. Drop, as is always sound, 0 ≥ 0 and what under- or overflowed."""
    largest = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    usable = [UNDERFLOW < size < np.inf for size in largest.ravel().tolist()]
    if not all(usable):
        return normalised(matrices[usable])
    matrices = matrices / largest
    return matrices / np.sqrt((matrices * matrices).sum(axis=(1, 2), keepdims=True))
