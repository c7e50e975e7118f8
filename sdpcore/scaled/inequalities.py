"""Sets as inequalities ``[ξ;1]ᵀ Q [ξ;1] >= 0`` in a frame, each Q of norm at most 1.

Every Q is within a few rounding errors, in norm, of one that holds on the whole set; the check's
margin covers that. Saved multipliers refer to these inequalities by position, so their order and
scaling belong to the bound file format.
"""

from fractions import Fraction

import numpy as np

from sdpcore.arrays import EPS, UNDERFLOW, Floats
from sdpcore.model.sets import Ball, Box, Ellipsoid, Polytope, QuadraticSet, Set

_MOST_FACES_FOR_ALL_PAIRS = 12


def inside(region: Set, origin: Floats, scale: Floats) -> Floats:
    """The inequalities that define a set."""
    return _unit(_inequalities(region, origin, scale, 1.0))


def outside(region: Set, origin: Floats, scale: Floats) -> Floats:
    """The inequality that holds outside a set, or none if it takes more than one to say so."""
    matrices = _inequalities(region, origin, scale, -1.0)
    return _unit(-matrices if len(matrices) == 1 else matrices[:0])


def with_face_products(matrices: Floats) -> Floats:
    """Append products of pairs of faces: the S-procedure gets no curvature from faces alone."""
    flat = ~matrices[:, :-1, :-1].any(axis=(1, 2))
    if np.count_nonzero(flat) < 2:
        return matrices
    faces = 2 * matrices[flat, -1]
    faces[:, -1] /= 2
    if len(faces) <= _MOST_FACES_FOR_ALL_PAIRS:
        first, second = np.triu_indices(len(faces), 1)
        return np.concatenate([matrices, _unit(_products(faces[first], faces[second]))])
    lengths = np.linalg.norm(faces[:, :-1], axis=1, keepdims=True)
    normals = faces[:, :-1] / np.where(lengths > 0, lengths, 1)
    # Rounded, so that every machine breaks ties in the same way.
    opposite = np.argmin(np.round(normals @ normals.T, 6), axis=1)
    pairs = np.sort(np.column_stack([np.arange(len(faces)), opposite]), axis=1)
    first, second = np.unique(pairs, axis=0).T
    products = _unit(_products(faces[first], faces[second]))
    # For a box their mean is an ellipsoid around it, which has a shadow in every direction.
    return np.concatenate([matrices, products, products.mean(axis=0, keepdims=True)])


def most_inequalities(region: Set) -> int:
    """At most how many inequalities a set gets, without forming them."""
    if isinstance(region, Ball | Ellipsoid):
        return 1
    if isinstance(region, QuadraticSet):
        own = len(region.matrices)
    else:
        own = len(region.b) if isinstance(region, Polytope) else 2 * region.dim
    return own * (own + 1) // 2 if own <= _MOST_FACES_FOR_ALL_PAIRS else 2 * own + 1


def exact_affine(matrix: Floats, vector: Floats, offset: Floats) -> Floats:
    """``matrix @ vector + offset``, rounded once: far from the origin the terms nearly cancel."""
    if not vector.any():
        return offset
    return np.array([float(value) for value in _rational_affine(matrix, vector, offset)])


def _rational_affine(matrix: Floats, vector: Floats, offset: Floats) -> list[Fraction]:
    factors = [Fraction(value) for value in vector.tolist()]
    return [
        sum((Fraction(a) * x for a, x in zip(row, factors, strict=True) if a and x), Fraction(b))
        for row, b in zip(matrix.tolist(), offset.tolist(), strict=True)
    ]


def _inequalities(region: Set, origin: Floats, scale: Floats, grow: float) -> Floats:
    """Where rounding can cancel, the set errs larger if `grow` is 1, and smaller if it is -1."""
    if isinstance(region, Ball):
        return _ellipsoid(region.center - origin, scale, region.radius**2, None, grow)
    if isinstance(region, Ellipsoid):
        if region.shape.diagonal().min() < UNDERFLOW:
            return np.zeros((1, region.dim + 1, region.dim + 1))
        axes = np.sqrt(np.diag(region.shape))
        correlation = region.shape / np.outer(axes, axes)
        return _ellipsoid((region.center - origin) / axes, scale / axes, 1.0, correlation, grow)
    if isinstance(region, Box | Polytope):
        normals, offsets = region.faces()
        faces = np.column_stack([-normals * scale, exact_affine(-normals, origin, offsets)])
        one = np.zeros_like(faces)
        one[:, -1] = 1
        return _products(faces, one)
    assert isinstance(region, QuadraticSet)
    return np.array([_shifted(matrix, origin, scale) for matrix in region.matrices])


def _ellipsoid(
    center: Floats, stretch: Floats, level: float, shape: Floats | None, grow: float
) -> Floats:
    """``level - yᵀ shape⁻¹ y`` for ``y = stretch * ξ - center``."""
    n = len(center)
    offset = np.zeros((n, n + 1))
    offset.flat[:: n + 2] = stretch
    offset[:, n] = -center
    condition = 1.0
    if shape is not None:
        values, vectors = np.linalg.eigh(shape)
        condition = values[-1] / values[0]
        if not 0 < condition < 1e12 / n:
            # Too thin to invert reliably. Saying nothing about a set is always sound.
            return np.zeros((1, n + 1, n + 1))
        offset = (vectors / np.sqrt(values)).T @ offset
    matrix = -offset.T @ offset
    matrix[n, n] += level + grow * 16 * n * EPS * condition * (level - matrix[n, n])
    return matrix[None]


def _shifted(matrix: Floats, origin: Floats, scale: Floats) -> Floats:
    point, stretch = np.append(origin, 1.0), np.append(scale, 1.0)
    column = _rational_affine(matrix, point, np.zeros(len(point)))
    shifted = matrix.copy()
    shifted[-1] = shifted[:, -1] = [float(value) for value in column]
    shifted[-1, -1] = sum(value * Fraction(x) for value, x in zip(column, point, strict=True))
    return shifted * np.outer(stretch, stretch)


def _products(first: Floats, second: Floats) -> Floats:
    outer = first[:, :, None] * second[:, None, :]
    return (outer + outer.swapaxes(1, 2)) / 2


def _unit(matrices: Floats) -> Floats:
    """Scale to unit norm. Drop, as is always sound, 0 >= 0 and what under- or overflowed."""
    largest = np.abs(matrices).max(axis=(1, 2), keepdims=True)
    usable = [UNDERFLOW < size < np.inf for size in largest.ravel().tolist()]
    if not all(usable):
        return _unit(matrices[usable])
    matrices = matrices / largest
    return matrices / np.sqrt((matrices * matrices).sum(axis=(1, 2), keepdims=True))
