"""Proved upper bounds on ``max d·(x − origin)`` over a set, for many directions d at once."""

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.bounds.slabs.certificate.boxes import (
    CertifiedBox,
    Corners,
    box_support,
    corners,
    largest_eigenvalue,
    relax,
)
from sdpcore.bounds.slabs.certificate.enclosure import Enclosure
from sdpcore.model.sets import Set
from sdpcore.model.sets.constraints import Constraints, RoundLimit


def needs_box(region: Set) -> bool:
    """Whether the set's support function has no closed form, and rests on a `CertifiedBox`."""
    return not region.is_box and region.finite_points is None and region.constraints().round is None


def is_cylinder(limits: Constraints) -> bool:
    """Whether the limits are on outputs other than the coordinates themselves."""
    return not np.array_equal(limits.output, np.eye(limits.output.shape[1]))


def multiplier_count(region: Set, boxed: bool) -> int:
    """How many numbers certify one support value, with or without a `CertifiedBox`.

    A polytope has a weight for each face; a quadratic set a weight for each matrix, then a point;
    a round cylinder a direction among its outputs.
    """
    if region.is_box and not boxed:
        return 0
    limits = region.constraints()
    if is_cylinder(limits):
        return len(limits.output)
    if not boxed:
        return 0
    return len(limits.quadratics) + region.dim if len(limits.quadratics) else len(limits.offsets)


def support(
    region: Set,
    certified: CertifiedBox | None,
    directions: Enclosure,
    origin: Floats,
    multipliers: Floats,
    within: Corners | None = None,
) -> Floats:
    """Upper bounds that hold whatever the multipliers are. Good ones make them tight.

    `within` is a box, seen from the origin, outside which a cylinder's points do not count.
    """
    factor = directions.rounding_factor
    if region.finite_points is not None:
        reached = directions @ region.finite_points.T - (directions * origin).sum()[:, None]
        return reached.upper.max(axis=1)
    limits = None if region.is_box else region.constraints()
    if limits and limits.round and not is_cylinder(limits):
        return round_support(limits.round, directions, Enclosure.exact(origin, factor)).upper
    box = corners(region, certified, origin, factor)
    if limits and limits.round:
        if within is not None:
            box = np.maximum(box[0], within[0]), np.minimum(box[1], within[1])
        along = Enclosure.exact(multipliers, factor)
        level = round_support(
            limits.round, along, Enclosure.exact(origin, factor) @ limits.output.T
        )
        total = level + box_support(box, directions - along @ limits.output)
    elif certified is None:
        return box_support(box, directions)
    else:
        level, slope, curvature = relax(region, directions, origin, multipliers)
        total = level + box_support(box, slope)
        if curvature is not None:
            contact = multipliers[:, -region.dim :]
            widths = np.abs(corners(region, certified, contact, factor)).max(axis=0)
            total += region.dim * np.maximum(largest_eigenvalue(curvature, widths), 0)
    return np.minimum(box_support(box, directions), total.upper)


def round_support(limit: RoundLimit, directions: Enclosure, origin: Enclosure) -> Enclosure:
    """Numbers no less than ``max g·(y − origin)`` over an ellipsoid, for each row g."""
    scaled = directions * np.array(limit.radius)
    squares = (scaled @ limit.shape * scaled).sum()
    reach = np.sqrt(np.maximum(squares.upper, 0)) * (1 + 2 * EPS)
    return (directions * (-origin + limit.center)).sum() + reach
