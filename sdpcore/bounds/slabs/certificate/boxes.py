"""Boxes that are proved to hold a set, by weighted sums of its inequalities."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import EPS, TINY, Bools, Floats
from sdpcore.bounds.slabs.certificate.enclosure import Enclosure
from sdpcore.model.sets import Set

Corners = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class CertifiedBox:
    """A box around a polytope or quadratic set, with a proof that needs no solver.

    Attributes
    ----------
    centre : ndarray, shape (dim,)
    intervals : ndarray, shape (dim, 2)
        The box, less its centre.
    multipliers : ndarray, shape (dim, 2, count)
        For the lower and the upper side of each coordinate.
    """

    centre: Floats
    intervals: Floats
    multipliers: Floats


def corners(
    region: Set, certified: CertifiedBox | None, origin: Floats, rounding_factor: float
) -> Corners:
    """A box around the set as seen from `origin`, rounded outward."""
    start = -Enclosure.exact(origin, rounding_factor)
    if certified is None:
        lower, upper = region.bounding_box()
    else:
        start, (lower, upper) = start + certified.centre, certified.intervals.T
    return (start + lower).lower, (start + upper).upper


def box_support(box: Corners, directions: Enclosure) -> Floats:
    """Upper bounds on ``max d·x`` over the box, for each row d."""
    (lower, upper), least, most = box, directions.lower, directions.upper
    products = np.array([least * lower, least * upper, most * lower, most * upper])
    # NaN is zero times infinity: a direction that ignores an unbounded coordinate.
    terms = np.where(np.isnan(products), 0, products).max(axis=0)
    # The allowance of a sum covers the rounding of its terms, and TINY their underflow.
    return (Enclosure.exact(terms, directions.rounding_factor).sum() + np.array(TINY)).upper


def proved_sides(region: Set, certified: CertifiedBox, rounding_factor: float) -> Bools:
    """Per coordinate and side, whether the proof goes through. The box holds if all do.

    A point outside lies on a side of the box stretched by some t > 1. That side's multipliers
    put it at most ``level + t·leak`` from the centre, which is less than t times the reach.
    """
    n, reach = region.dim, (certified.intervals * [-1, 1]).ravel()
    axes = Enclosure.exact(axis_directions(n), rounding_factor)
    level, slope, curvature = relax(
        region, axes, certified.centre, certified.multipliers.reshape(2 * n, -1)
    )
    leak = box_support((certified.intervals[:, 0], certified.intervals[:, 1]), slope)
    proved = (Enclosure.exact(leak, rounding_factor) + np.maximum(level.upper, 0)).upper < reach
    if curvature is not None:
        diagonal = np.abs(np.diagonal(curvature.middle, axis1=1, axis2=2))
        proved &= largest_eigenvalue(curvature, 1 / np.sqrt(diagonal)) <= 0
    return ((proved & (reach > 0)) | (reach == np.inf)).reshape(n, 2)


def axis_directions(n: int) -> Floats:
    """The outward normals of a box: the lower, then the upper side of each coordinate."""
    return np.stack([-np.eye(n), np.eye(n)], axis=1).reshape(2 * n, n)


def relax(
    region: Set, directions: Enclosure, origin: Floats, multipliers: Floats
) -> tuple[Enclosure, Enclosure, Enclosure | None]:
    """Add the set's inequalities, weighted by the multipliers, to ``d·(x − origin)``.

    The sum is ``level + slope·(x − origin) + (x − p)ᵀ curvature (x − p)``. For a quadratic set
    the point p follows the weights among the multipliers.
    """
    rounding_factor, n = directions.rounding_factor, region.dim
    start = Enclosure.exact(origin, rounding_factor)
    limits = region.constraints()
    if not len(limits.quadratics):
        normals, offsets = limits.normals, limits.offsets
        weights = Enclosure.exact(np.maximum(multipliers, 0), rounding_factor)
        return (
            (weights * -(start @ normals.T - offsets)).sum(),
            directions - weights @ normals,
            None,
        )
    weights, points = (
        Enclosure.exact(np.maximum(multipliers[:, :-n], 0), rounding_factor),
        multipliers[:, -n:],
    )
    flat = weights @ limits.quadratics.reshape(len(limits.quadratics), -1)
    form = flat[:, np.arange((n + 1) ** 2).reshape(n + 1, n + 1)]
    lifted = np.column_stack([points, np.ones(len(points))])
    image = (form * lifted[:, None, :]).sum()
    gradient = image[:, :n] + image[:, :n]
    level = (image * lifted).sum() + (gradient * (start - points)).sum()
    return level, directions + gradient, form[:, :n, :n]


def largest_eigenvalue(matrices: Enclosure, scales: Floats) -> Floats:
    """Upper bounds for ``diag(scales) M diag(scales)``, leaving out rows that are exactly zero."""
    used, n = np.any(matrices.size, axis=1), scales.shape[1]
    scales = np.where(used, scales, 0)
    scaled = matrices * scales[:, :, None] * scales[:, None, :]
    size = scaled.size.sum(axis=(1, 2))
    filled = scaled.middle - (size[:, None] * ~used)[:, :, None] * np.eye(n)
    finite = np.isfinite(size) & ((scales > 0) == used).all(axis=1)
    largest = np.linalg.eigvalsh(np.where(finite[:, None, None], filled, 0))[:, -1]
    doubt = 2 * scaled.radius.sum(axis=(1, 2)) + 16 * matrices.rounding_factor * n * EPS * size
    return np.where(finite, largest + doubt, np.inf)
