"""Sets as inequalities ``[ξ;1]ᵀ Q [ξ;1] >= 0`` in scaled coordinates, each Q of norm at most 1.

Every Q is within a few rounding errors, in norm, of one that holds on the whole set; the check's
margin covers that. Saved multipliers refer to these inequalities by position, so their order and
scaling belong to the bound file format.
"""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.model.geometry.forms import normalised, products
from sdpcore.model.geometry.rational import exact_affine
from sdpcore.model.sets import Set

__all__ = ["exact_affine", "inside", "most_inequalities", "outside", "with_face_products"]

_MOST_FACES_FOR_ALL_PAIRS = 12


def inside(region: Set, origin: Floats, scale: Floats) -> Floats:
    """The inequalities that define a set."""
    return normalised(region.inequalities(origin, scale))


def outside(region: Set, origin: Floats, scale: Floats) -> Floats:
    """The inequality that holds outside a set, or none if it takes more than one to say so."""
    matrices = region.inequalities(origin, scale, grow=-1.0)
    return normalised(-matrices if len(matrices) == 1 else matrices[:0])


def with_face_products(matrices: Floats) -> Floats:
    """Append products of pairs of faces: the S-procedure gets no curvature from faces alone."""
    flat = ~matrices[:, :-1, :-1].any(axis=(1, 2))
    if np.count_nonzero(flat) < 2:
        return matrices
    faces = 2 * matrices[flat, -1]
    faces[:, -1] /= 2
    if len(faces) <= _MOST_FACES_FOR_ALL_PAIRS:
        first, second = np.triu_indices(len(faces), 1)
        return np.concatenate([matrices, normalised(products(faces[first], faces[second]))])
    lengths = np.linalg.norm(faces[:, :-1], axis=1, keepdims=True)
    normals = faces[:, :-1] / np.where(lengths > 0, lengths, 1)
    # Rounded, so that every machine breaks ties in the same way.
    opposite = np.argmin(np.round(normals @ normals.T, 6), axis=1)
    pairs = np.sort(np.column_stack([np.arange(len(faces)), opposite]), axis=1)
    first, second = np.unique(pairs, axis=0).T
    pairwise = normalised(products(faces[first], faces[second]))
    # For a box their mean is an ellipsoid around it, which has a shadow in every direction.
    return np.concatenate([matrices, pairwise, pairwise.mean(axis=0, keepdims=True)])


def most_inequalities(region: Set) -> int:
    """At most how many inequalities a set gets, without forming them."""
    own = region.inequality_count
    return own * (own + 1) // 2 if own <= _MOST_FACES_FOR_ALL_PAIRS else 2 * own + 1
