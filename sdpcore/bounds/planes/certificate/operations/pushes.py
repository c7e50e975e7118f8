"""The pushes B u that the inputs can give: a polygon around them, and the points to try in it."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import EPS, UNDERFLOW, Floats, Ints
from sdpcore.bounds.planes.certificate.lattice import Fractions, NodeLattice
from sdpcore.model.geometry.rational import exact, rounded
from sdpcore.model.sets import Set

PUSH_ERROR = 1e-7
"""Every push is within this many cells of the polygon, in limits of up to a million cells."""
_EXACT_SIDES = 24  # inputs whose own sides of the polygon are found exactly
_FEW_SIDES = 48  # for sets whose support function takes a solver
_MOST_SIDES = 256


class Samples(NamedTuple):
    """Where a table can be highest in a polygon, but for its twist along the slanted sides.

    Attributes
    ----------
    points : ndarray, shape (count, n)
        The corners, and the points where the sides cross the lattice's lines.
    runs : ndarray, shape (rows, 3)
        The nodes inside: the first coordinate (0 in one state), and the range of the last.
    twist : float
        The most that a side rises above its chord within a cell, per unit of mixed difference.
    """

    points: Floats
    runs: Ints
    twist: float


def push_range(inputs: Set, gains: Fractions) -> tuple[Floats, Floats]:
    """The box, to the nearest float, around ``gains @ u`` for u in the inputs' bounding box."""
    ends = np.array([gains * exact(corner) for corner in inputs.bounding_box()])
    return rounded(ends.min(axis=0).sum(axis=1)), rounded(ends.max(axis=0).sum(axis=1))


def push_polygon(
    inputs: Set, B: Floats, lattice: NodeLattice, lower: Floats, upper: Floats
) -> Floats:
    """Corners, (count, n), around the pushes that lie in a box, all in lattice coordinates.

    Inputs that are not convex are replaced by their hull.
    """
    n = len(lower)
    if n == 1:
        corners = np.array([lower, upper])
    else:
        corners = np.array([lower, [upper[0], lower[1]], upper, [lower[0], upper[1]]])
    size = np.abs(corners).max() + 1
    normals, offsets = _zonotope_sides(inputs, lattice.inverse_axes @ exact(B))
    if not inputs.is_box:
        # With sides in proportion to the radius, the corners stick out by the square of a cell.
        sides = 8 * math.ceil(min(0.4 * (upper - lower).max() + 2, _MOST_SIDES / 8))
        sides = sides if inputs.constraints().round is not None else _FEW_SIDES
        directions, supports = _supporting_lines(inputs, B.tobytes(), n, sides)
        slip = 4 * EPS * size * (np.abs(directions) @ np.abs(lattice.axes)).sum(axis=1)
        normals = np.vstack([normals, directions @ lattice.axes])
        offsets = np.concatenate([offsets, supports + slip])
    for normal, offset in zip(normals, offsets, strict=True):
        if offset < np.inf:
            room = 16 * EPS * (size * np.abs(normal).sum() + abs(offset)) + UNDERFLOW
            corners = _clipped(corners, corners @ normal - (offset + room))
    return corners


def polygon_samples(corners: Floats) -> Samples:
    """The `Samples` of a convex polygon, or an interval, that is not empty."""
    n = corners.shape[1]
    if n == 1:
        low, high = corners.min(), corners.max()
        runs = np.array([[0, math.ceil(low), math.floor(high)]])
        return Samples(np.array([[low], [high]]), runs[runs[:, 1] <= runs[:, 2]], 0.0)
    sides = np.roll(corners, -1, axis=0) - corners
    crossings = [_crossings(corners, sides, axis) for axis in range(2)]
    rows, place = np.unique(crossings[0][:, 0], return_inverse=True)
    low, high = np.full(len(rows), np.inf), np.full(len(rows), -np.inf)
    np.minimum.at(low, place, crossings[0][:, 1])
    np.maximum.at(high, place, crossings[0][:, 1])
    runs = np.column_stack([rows, np.ceil(low), np.floor(high)]).astype(np.intp)
    # The two sides of a segment give the same points, but for rounding.
    points = np.unique(np.round(np.vstack([corners, *crossings]) * 2.0**30), axis=0) / 2.0**30
    within_cell = np.abs(sides) / np.maximum(np.abs(sides).max(axis=1, keepdims=True), 1)
    return Samples(points, runs[runs[:, 1] <= runs[:, 2]], within_cell.prod(axis=1).max() / 4)


def _crossings(corners: Floats, sides: Floats, axis: int) -> Floats:
    """The points of the sides at which one coordinate is a whole number."""
    ends = np.array([corners[:, axis], np.roll(corners[:, axis], -1)])
    first = np.ceil(ends.min(axis=0))
    counts = np.where(sides[:, axis] != 0, np.floor(ends.max(axis=0)) - first + 1, 0).astype(int)
    side = np.repeat(np.arange(len(corners)), counts)
    lines = first[side] + np.arange(len(side)) - (np.cumsum(counts) - counts)[side]
    share = np.clip((lines - corners[side, axis]) / sides[side, axis], 0, 1)
    points = corners[side] + share[:, None] * sides[side]
    points[:, axis] = lines
    return points


def _clipped(corners: Floats, heights: Floats) -> Floats:
    """The part of a convex polygon where an affine function, given at its corners, is ≤ 0."""
    over = heights > 0
    if not over.any():
        return corners
    kept, crossed = [], np.flatnonzero(over != np.roll(over, -1))
    start = 0
    for i in crossed.tolist():
        j = (i + 1) % len(corners)
        if not over[i]:
            kept.append(corners[start : i + 1])
        share = heights[i] / (heights[i] - heights[j])
        kept.append(corners[i : i + 1] + share * (corners[j] - corners[i]))
        start = i + 1
    kept.append(corners[start:][~over[start:]])
    return np.concatenate(kept)


def _zonotope_sides(inputs: Set, gains: Fractions) -> tuple[Floats, Floats]:
    """The sides that the inputs' bounding box gives. Exact, so that limits of 1e30 do no harm."""
    lower, upper = map(exact, inputs.bounding_box())
    normals = []
    if len(gains) == 2:
        widest = np.argsort(-np.abs(gains * (upper - lower)).max(axis=0), kind="stable")
        for a, b in gains.T[widest[:_EXACT_SIDES]]:
            if a and b:
                size = Fraction(abs(a) + abs(b))
                normals += [[-b / size, a / size], [b / size, -a / size]]
    if not normals:
        return np.empty((0, len(gains))), np.empty(0)
    slopes = np.array(normals, dtype=object) @ gains
    offsets = np.maximum(slopes * lower, slopes * upper).sum(axis=1)
    return rounded(np.array(normals, dtype=object)), np.maximum(rounded(offsets), -1e300)


@lru_cache(maxsize=64)
def _supporting_lines(inputs: Set, gains: bytes, n: int, sides: int) -> tuple[Floats, Floats]:
    """Directions d in the state space, (count, n), and upper bounds on ``d·B u``."""
    B = np.frombuffer(gains).reshape(n, -1)
    lower, upper = inputs.bounding_box()
    directions = np.array([[1.0], [-1.0]])
    if n == 2:
        # Evenly spread, in coordinates in which the pushes are about round.
        spread = B * (upper - lower)
        scale = np.abs(spread).max(axis=1, keepdims=True)
        scale[scale < 1e-150] = 1
        axes, lengths, _ = np.linalg.svd(np.hstack([spread / scale, 1e-6 * np.eye(2)]), False)
        whitening = axes / lengths @ axes.T  # the same whichever axes a library picks for a circle
        angles = 2 * np.pi * np.arange(sides) / sides
        directions = np.column_stack([np.cos(angles), np.sin(angles)]) @ whitening / scale.T
        faces = inputs.constraints().normals[:_MOST_SIDES]
        if faces.shape[1] == B.shape[1] == 2:  # then the faces are sides of the polygon
            adjugate = np.array([[B[1, 1], -B[0, 1]], [-B[1, 0], B[0, 0]]])
            directions = np.vstack([faces @ adjugate * np.sign(np.linalg.det(B)), directions])
        directions = directions / (np.abs(directions * scale.T).sum(axis=1, keepdims=True) + 1e-300)
    slip = np.abs(directions) @ np.abs(B) @ np.maximum(-lower, upper)
    return directions, inputs.support(directions @ B) + 8 * EPS * slip + UNDERFLOW
