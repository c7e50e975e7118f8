"""Proved upper bounds on ``max d·(x − origin)`` over a set, for many directions d at once."""

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.bounds.slabs.enclosure import Enclosure
from sdpcore.model.sets import Ball, Ellipsoid, Polytope, QuadraticSet, Set

# Room for a set's bounding box to come out slightly larger on another machine.
_BOX_ROOM = 2.0**-20


def multiplier_count(region: Set | None) -> int:
    """How many numbers certify one support value."""
    if isinstance(region, Polytope):
        return len(region.faces()[1])
    if isinstance(region, QuadraticSet):
        return len(region.matrices) + region.dim
    return 0


def support(region: Set, directions: Enclosure, origin: Floats, multipliers: Floats) -> Floats:
    """Upper bounds that hold whatever the multipliers are. Good ones make them tight."""
    start = Enclosure.exact(origin, directions.caution)
    if isinstance(region, Ball | Ellipsoid):
        if isinstance(region, Ball):
            scaled = directions * np.array(region.radius)
            squares = (scaled * scaled).sum()
        else:
            squares = (directions @ region.shape * directions).sum()
        reach = np.sqrt(np.maximum(squares.upper, 0)) * (1 + 2 * EPS)
        return ((directions * -(start - region.center)).sum() + reach).upper
    boxed = box_support(region, directions, origin)
    if isinstance(region, Polytope):
        normals, offsets = region.faces()
        weights = Enclosure.exact(np.maximum(multipliers, 0), directions.caution)
        rest = box_support(region, directions - weights @ normals, origin)
        return np.minimum(boxed, ((weights * -(start @ normals.T - offsets)).sum() + rest).upper)
    if isinstance(region, QuadraticSet):
        return np.minimum(boxed, _quadratic_support(region, directions, origin, multipliers))
    return boxed


def box_support(region: Set, directions: Enclosure, origin: Floats) -> Floats:
    """Upper bounds over the set's bounding box."""
    lower, upper = _corners(region, origin, directions.caution)
    least, most = directions.lower, directions.upper
    products = np.array([least * lower, least * upper, most * lower, most * upper])
    # NaN is zero times infinity: a direction that ignores an unbounded coordinate.
    terms = np.where(np.isnan(products), 0, products).max(axis=0)
    # Multiplying by one adds the allowance for the products above.
    return (Enclosure.exact(terms, directions.caution) * np.array(1.0)).sum().upper


def _corners(region: Set, origin: Floats, caution: float) -> tuple[Floats, Floats]:
    """The bounding box as seen from `origin`, rounded outward."""
    lower, upper = region.bounding_box()
    start = Enclosure.exact(origin, caution)
    lower, upper = -(start - lower).upper, (-start + upper).upper
    if isinstance(region, Polytope | QuadraticSet) and caution > 1:
        sizes = np.abs([lower, upper])
        room = _BOX_ROOM * np.where(np.isfinite(sizes), sizes, 0).max(axis=0)
        return lower - room, upper + room
    return lower, upper


def _quadratic_support(
    region: QuadraticSet, directions: Enclosure, origin: Floats, multipliers: Floats
) -> Floats:
    """On the set, ``d·(x − origin) ≤ d·(x − origin) + Σ τ [x; 1]ᵀ Q [x; 1]``.

    The right side is expanded about a point, and its slope and curvature bounded over the box.
    """
    n, count, caution = region.dim, len(region.matrices), directions.caution
    weights, points = np.maximum(multipliers[:, :count], 0), multipliers[:, count:]
    flat = Enclosure.exact(weights, caution) @ region.matrices.reshape(count, -1)
    form = flat[:, np.arange((n + 1) ** 2).reshape(n + 1, n + 1)]
    lifted = np.column_stack([points, np.ones(len(points))])
    image = (form * lifted[:, None, :]).sum()
    value = (directions * (Enclosure.exact(points, caution) - origin)).sum()
    value += (image * lifted).sum()
    value += box_support(region, directions + image[:, :n] + image[:, :n], points)

    curvature = form[:, :n, :n]
    widths = np.abs(_corners(region, points, caution)).max(axis=0)
    widths = np.where(curvature.size.any(axis=1), widths, 0)
    scaled = curvature * widths[:, :, None] * widths[:, None, :]
    finite = np.isfinite(scaled.size).all(axis=(1, 2))
    largest = np.linalg.eigvalsh(np.where(finite[:, None, None], scaled.middle, 0))[:, -1]
    doubt = (2 * scaled.radius + 16 * caution * n * EPS * scaled.size).sum(axis=(1, 2))
    return (value + np.where(finite, n * np.maximum(largest + doubt, 0), np.inf)).upper
