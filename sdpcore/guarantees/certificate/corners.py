"""Points whose convex hull holds a bounded set, and whether all of a set is safe."""

import itertools
from fractions import Fraction
from functools import lru_cache

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import ROUNDING, Set

MOST_CORNERS = 4096
# Cutting in exact arithmetic is slow, so it stops at this many corners or after this many cuts.
_MOST_CUT_CORNERS = 300
_MOST_CUTS = 100
_POLYGON_SIDES = 32

# A corner, with the indices of the planes that it lies on.
_Corner = tuple[tuple[Fraction, ...], frozenset[int]]


@lru_cache(maxsize=8)
def corners(region: Set) -> Floats:
    """(V, n) points, rounded to nearest from points whose hull holds the set exactly.

    They are the vertices of a box or polytope if it has few, and else of a polytope around it.
    """
    lower, upper = region.bounding_box()
    free = np.flatnonzero(upper > lower)
    constraints = region.constraints()
    if 2 ** len(free) > MOST_CORNERS or (constraints.round is not None and len(free) > 4):
        return _cross_polytope(region, free)
    box = np.array(list(itertools.product(*map(np.unique, zip(lower, upper, strict=True)))))
    if region.is_box or len(box) > _MOST_CUT_CORNERS:
        return box
    if len(constraints.offsets) and np.array_equal(constraints.output, np.eye(region.dim)):
        normals, offsets = constraints.normals, constraints.offsets
    else:
        normals = _directions(len(free)) / (upper - lower)[free] @ np.eye(region.dim)[free]
        offsets = region.support(normals)
    return _cut(box, lower, upper, normals[:_MOST_CUTS], offsets[:_MOST_CUTS])


def _cross_polytope(region: Set, free: np.ndarray) -> Floats:
    """Two points on each axis: with the box scaled to ±1, the set has ``Σ |xᵢ| ≤ reach``."""
    lower, upper = region.bounding_box()
    centre, reach = (lower + upper) / 2, float(len(free))
    half = np.maximum(upper - centre, centre - lower)
    constraints = region.constraints()
    if constraints.round is not None and np.array_equal(constraints.output, np.eye(region.dim)):
        centre, shape, radius = constraints.round
        half = radius * np.sqrt(shape.diagonal())
        reach = np.sqrt(np.abs(shape / np.outer(half, half)).sum()) * radius
    arms = np.diag(half * reach * (1 + 2.0**-30))[free]
    return np.vstack([centre + arms, centre - arms])


def _directions(dim: int) -> Floats:
    if dim == 2:
        angles = np.linspace(0, 2 * np.pi, _POLYGON_SIDES, endpoint=False)
        return np.round(np.column_stack([np.cos(angles), np.sin(angles)]) * 1024) / 1024
    signs = np.array(list(itertools.product([-1.0, 0.0, 1.0], repeat=min(dim, 4))))
    signs = signs[np.count_nonzero(signs, axis=1) >= (2 if dim < 4 else 4)]
    return np.pad(signs, ((0, 0), (0, dim - signs.shape[1])))


def _cut(box: Floats, lower: Floats, upper: Floats, normals: Floats, offsets: Floats) -> Floats:
    """The corners of the box after cutting by each plane (the double description method)."""
    dim, edge_planes = box.shape[1], int((upper > lower).sum()) - 1
    current: list[_Corner] = []
    for point in box:
        sides = np.concatenate([point == lower, point == upper]) & np.tile(upper > lower, 2)
        current.append((tuple(map(Fraction, point)), frozenset(np.flatnonzero(sides).tolist())))
    for plane, (normal, offset) in enumerate(zip(normals, offsets, strict=True), start=2 * dim):
        if not np.isfinite(offset):
            continue
        exact = list(map(Fraction, normal))
        heights = [
            sum((a * x for a, x in zip(exact, point, strict=True)), -Fraction(offset))
            for point, _ in current
        ]
        if max(heights) <= 0:
            continue
        kept = {
            point: planes | {plane} if height == 0 else planes
            for (point, planes), height in zip(current, heights, strict=True)
            if height <= 0
        }
        outside = [(corner, h) for corner, h in zip(current, heights, strict=True) if h > 0]
        for (inner, inner_planes), depth in zip(current, heights, strict=True):
            for (outer, outer_planes), height in outside if depth < 0 else ():
                # The ends of an edge share this many planes. Other pairs only add inner points.
                if len(shared := inner_planes & outer_planes) >= edge_planes:
                    share = depth / (depth - height)
                    point = tuple(x + share * (y - x) for x, y in zip(inner, outer, strict=True))
                    kept[point] = kept.get(point, frozenset()) | shared | {plane}
        if not 0 < len(kept) <= _MOST_CUT_CORNERS:
            break
        current = list(kept.items())
    return np.unique(np.array([point for point, _ in current], dtype=float), axis=0)


def holds(outer: Set, region: Set) -> bool:
    """Whether a bounded set is proved to lie in another."""
    if outer == region:
        return True
    if outer.is_box:
        (lower, upper), (least, most) = region.bounding_box(), outer.bounding_box()
        if ((least <= lower) & (upper <= most)).all():
            return True
    # A set given by quadratic inequalities need not be convex.
    convex = not len(outer.constraints().quadratics)
    return convex and bool(outer.contains(corners(region), -ROUNDING).all())


def misses(obstacle: Set, region: Set) -> bool:
    """Whether a plane is found that keeps a bounded set clear of an obstacle."""
    points, constraints = corners(region), obstacle.constraints()
    away = region.inner_point()
    for _ in range(20):  # alternating projections approach the nearest pair
        near = obstacle.project(away)
        away = region.project(near)
    axes = np.vstack([np.eye(region.dim), -np.eye(region.dim)])
    directions = np.vstack([constraints.normals @ constraints.output, axes, away - near])
    rounding = 8 * (region.dim + 2) * EPS * (np.abs(directions) @ np.abs(points).max(axis=0))
    nearest = (directions @ points.T).min(axis=1) - rounding
    return bool((nearest > obstacle.support(directions)).any())


def starts_safe(problem: ReachAvoid, grown_obstacles: tuple[Set, ...], region: Set) -> bool:
    """Whether every state of a bounded set is proved safe at step 0."""
    clear = all(misses(obstacle, region) for obstacle in grown_obstacles)
    return clear and holds(problem.safe_at(0), region)
