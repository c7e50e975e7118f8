"""Proved upper bounds on ``max d·(x − origin)`` over a set, for many directions d at once."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import EPS, TINY, Bools, Floats
from sdpcore.bounds.slabs.certificate.enclosure import Enclosure
from sdpcore.model.sets import Ball, Ellipsoid, Polytope, QuadraticSet, Set

Corners = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Cage:
    """A box around a polytope or quadratic set, with a proof that needs no solver.

    The box is `centre` plus one interval per coordinate. Each side has its own multipliers.
    """

    centre: Floats
    intervals: Floats
    multipliers: Floats


def multiplier_count(region: Set) -> int | None:
    """How many numbers certify one support value; None if it has a closed form."""
    if isinstance(region, Polytope):
        return len(region.faces()[1])
    if isinstance(region, QuadraticSet):
        return len(region.matrices) + region.dim
    return None


def corners(region: Set, cage: Cage | None, origin: Floats, caution: float) -> Corners:
    """A box around the set as seen from `origin`, rounded outward."""
    start = -Enclosure.exact(origin, caution)
    if cage is None:
        lower, upper = region.bounding_box()
    else:
        start, (lower, upper) = start + cage.centre, cage.intervals.T
    return (start + lower).lower, (start + upper).upper


def box_support(box: Corners, directions: Enclosure) -> Floats:
    (lower, upper), least, most = box, directions.lower, directions.upper
    products = np.array([least * lower, least * upper, most * lower, most * upper])
    # NaN is zero times infinity: a direction that ignores an unbounded coordinate.
    terms = np.where(np.isnan(products), 0, products).max(axis=0)
    # The allowance of a sum covers the rounding of its terms, and TINY their underflow.
    return (Enclosure.exact(terms, directions.caution).sum() + np.array(TINY)).upper


def support(
    region: Set, cage: Cage | None, directions: Enclosure, origin: Floats, multipliers: Floats
) -> Floats:
    """Upper bounds that hold whatever the multipliers are. Good ones make them tight."""
    caution = directions.caution
    if isinstance(region, Ball | Ellipsoid):
        if isinstance(region, Ball):
            scaled = directions * np.array(region.radius)
            squares = (scaled * scaled).sum()
        else:
            squares = (directions @ region.shape * directions).sum()
        reach = np.sqrt(np.maximum(squares.upper, 0)) * (1 + 2 * EPS)
        centre = Enclosure.exact(region.center, caution) - origin
        return ((directions * centre).sum() + reach).upper
    box = corners(region, cage, origin, caution)
    boxed = box_support(box, directions)
    if cage is None:
        return boxed
    level, slope, curvature = _relax(region, directions, origin, multipliers)
    total = level + box_support(box, slope)
    if curvature is not None:
        contact = multipliers[:, -region.dim :]
        widths = np.abs(corners(region, cage, contact, caution)).max(axis=0)
        total += region.dim * np.maximum(_largest_eigenvalue(curvature, widths), 0)
    return np.minimum(boxed, total.upper)


def proved_sides(region: Set, cage: Cage, caution: float) -> Bools:
    """Per coordinate and side, whether the proof goes through. The cage holds if all do.

    A point outside lies on a side of the cage stretched by some t > 1. That side's multipliers
    put it at most ``level + t·leak`` from the centre, which is less than t times the reach.
    """
    n, reach = region.dim, (cage.intervals * [-1, 1]).ravel()
    axes = Enclosure.exact(axis_directions(n), caution)
    level, slope, curvature = _relax(region, axes, cage.centre, cage.multipliers.reshape(2 * n, -1))
    leak = box_support((cage.intervals[:, 0], cage.intervals[:, 1]), slope)
    proved = (Enclosure.exact(leak, caution) + np.maximum(level.upper, 0)).upper < reach
    if curvature is not None:
        diagonal = np.abs(np.diagonal(curvature.middle, axis1=1, axis2=2))
        proved &= _largest_eigenvalue(curvature, 1 / np.sqrt(diagonal)) <= 0
    return ((proved & (reach > 0)) | (reach == np.inf)).reshape(n, 2)


def axis_directions(n: int) -> Floats:
    """The outward normals of a box: the lower, then the upper side of each coordinate."""
    return np.stack([-np.eye(n), np.eye(n)], axis=1).reshape(2 * n, n)


def _relax(
    region: Set, directions: Enclosure, origin: Floats, multipliers: Floats
) -> tuple[Enclosure, Enclosure, Enclosure | None]:
    """Add the set's inequalities, weighted by the multipliers, to ``d·(x − origin)``.

    The sum is ``level + slope·(x − origin) + (x − p)ᵀ curvature (x − p)``. For a quadratic set
    the point p follows the weights among the multipliers.
    """
    caution, n = directions.caution, region.dim
    start = Enclosure.exact(origin, caution)
    if isinstance(region, Polytope):
        normals, offsets = region.faces()
        weights = Enclosure.exact(np.maximum(multipliers, 0), caution)
        return (
            (weights * -(start @ normals.T - offsets)).sum(),
            directions - weights @ normals,
            None,
        )
    assert isinstance(region, QuadraticSet)
    weights, points = (
        Enclosure.exact(np.maximum(multipliers[:, :-n], 0), caution),
        multipliers[:, -n:],
    )
    flat = weights @ region.matrices.reshape(len(region.matrices), -1)
    form = flat[:, np.arange((n + 1) ** 2).reshape(n + 1, n + 1)]
    lifted = np.column_stack([points, np.ones(len(points))])
    image = (form * lifted[:, None, :]).sum()
    gradient = image[:, :n] + image[:, :n]
    level = (image * lifted).sum() + (gradient * (start - points)).sum()
    return level, directions + gradient, form[:, :n, :n]


def _largest_eigenvalue(matrices: Enclosure, scales: Floats) -> Floats:
    """Upper bounds for ``diag(scales) M diag(scales)``, leaving out rows that are exactly zero."""
    used, n = np.any(matrices.size, axis=1), scales.shape[1]
    scales = np.where(used, scales, 0)
    scaled = matrices * scales[:, :, None] * scales[:, None, :]
    size = scaled.size.sum(axis=(1, 2))
    filled = scaled.middle - (size[:, None] * ~used)[:, :, None] * np.eye(n)
    finite = np.isfinite(size) & ((scales > 0) == used).all(axis=1)
    largest = np.linalg.eigvalsh(np.where(finite[:, None, None], filled, 0))[:, -1]
    doubt = 2 * scaled.radius.sum(axis=(1, 2)) + 16 * matrices.caution * n * EPS * size
    return np.where(finite, largest + doubt, np.inf)
