"""From points to the faces of their convex hull, which may be flat."""

from math import comb

import numpy as np

from sdpcore.arrays import EPS, Floats

# Qhull's time grows with the simplices on the hull. It takes seconds for the 256 corners of a cube
# in eight dimensions, for which the upper bound theorem gives 1.7e8.
MOST_SIMPLICES = 2e8
_FLAT = 1e-11


def faces(points: Floats) -> tuple[Floats, Floats] | None:
    """``(A, b)`` such that ``A x ≤ b`` is the hull, rounded outward; None if that is too costly.

    Across a flat hull there are pairs of opposite faces.
    """
    lower, upper = points.min(axis=0), points.max(axis=0)
    moving = upper > lower
    half = (upper - lower)[moving] / 2
    unit = (points - points.mean(axis=0))[:, moving] / half
    normals = np.empty((0, 0))
    if moving.any():
        _, sizes, axes = np.linalg.svd(unit, full_matrices=len(unit) < len(half))
        rounding = 4 * EPS * (np.abs(points[:, moving]) / half).max()
        rank = max(np.count_nonzero(sizes > max(_FLAT, rounding) * sizes[0]), 1)
        axes = np.eye(rank) if rank == len(half) else axes
        whitening = axes[:rank] / np.ptp(unit @ axes[:rank].T, axis=0)[:, None]
        inside = _solid_normals(unit @ whitening.T)
        if inside is None:
            return None
        normals = np.vstack([inside @ whitening, axes[rank:], -axes[rank:]])
        normals = normals / np.abs(normals).max(axis=1, keepdims=True)
        normals = np.where(np.abs(normals) > 1e-14, normals, 0) / half
    slanted = np.zeros((len(normals), points.shape[1]))
    slanted[:, moving] = normals
    fixed = np.eye(points.shape[1])[~moving]
    A = np.vstack([slanted, fixed, -fixed])
    A = A / np.abs(A).max(axis=1, keepdims=True) + 0.0
    # A face across an axis is exact. The others clear every point however products round.
    doubt = (np.count_nonzero(A, axis=1) > 1) * (points.shape[1] + 2) * EPS
    return A, np.array(
        [
            (points @ a + d * (np.abs(points) @ np.abs(a))).max()
            for a, d in zip(A, doubt, strict=True)
        ]
    )


def _solid_normals(points: Floats) -> Floats | None:
    """The outward normals of a hull that has volume."""
    count, dim = points.shape
    if dim == 1:
        return np.array([[1.0], [-1.0]])
    if comb(count - (dim + 1) // 2, dim // 2) > MOST_SIMPLICES:
        return None
    from scipy.spatial import ConvexHull, QhullError

    try:
        normals = ConvexHull(points).equations[:, :-1]
    except QhullError:  # nearly degenerate facets; joggling always succeeds
        normals = ConvexHull(points, qhull_options="QJ").equations[:, :-1]
    # Qhull splits a face into simplices.
    return normals[np.unique(normals.round(10) + 0.0, axis=0, return_index=True)[1]]
