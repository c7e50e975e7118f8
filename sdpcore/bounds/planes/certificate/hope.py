"""Boxes outside which the value is negligible, so that a table need not reach there."""

import math
from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import EPS, UNDERFLOW, Floats
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.tables import NodeTable
from sdpcore.model.sets import Set


class Extent(NamedTuple):
    """A box in lattice coordinates. Its sides may be infinite; if they cross, it is empty."""

    lower: Floats
    upper: Floats

    @property
    def is_empty(self) -> bool:
        return bool((self.lower > self.upper).any())


class Strips(NamedTuple):
    """The lattice coordinates z with ``rows @ z + shifts`` in `extent`.

    `rows`, (n, n), and `shifts`, (n,), may each be off by one rounding. A zero in `rows` is exact.
    """

    rows: Floats
    shifts: Floats
    extent: Extent


def no_extent(n: int) -> Extent:
    return Extent(np.full(n, np.inf), np.full(n, -np.inf))


def hull(extents: Iterable[Extent], n: int) -> Extent:
    lowers, uppers = zip(no_extent(n), *(box for box in extents if not box.is_empty), strict=True)
    return Extent(np.min(lowers, axis=0), np.max(uppers, axis=0))


def extent_above(table: NodeTable, level: float) -> Extent:
    """A box outside which the table is at most `level`."""
    above, n = table.values > level, table.values.ndim
    lower, upper = no_extent(n)
    for axis in range(n):
        marked = np.asarray(above.any(axis=1 - axis)) if n == 2 else above
        if len(found := np.flatnonzero(marked)):
            lower[axis] = -np.inf if marked[0] else table.first[axis] + found[0] - 1
            upper[axis] = np.inf if marked[-1] else table.first[axis] + found[-1] + 1
    return Extent(lower, upper)


def box_strips(region: Set, lattice: NodeLattice) -> Strips:
    """A set's bounding box."""
    return Strips(lattice.axes, lattice.origin, Extent(*region.bounding_box()))


def enclose(parts: list[Strips]) -> Extent:
    """A box around the points in all the strips, rounded outward.

    Each side of the least box touches a corner where n strips meet, so it is enough to try those.
    """
    n = len(parts[0].shifts)
    if any(part.extent.is_empty for part in parts):
        return no_extent(n)
    strips = []
    for rows, shifts, (lows, highs) in parts:
        for row, shift, low, high in zip(
            *(a.tolist() for a in (rows, shifts, lows, highs)), strict=True
        ):
            in_range = all(1e-100 < abs(gain) < 1e100 for gain in row if gain)
            if in_range and abs(shift) < 1e200 and low <= high:
                room = 2 * EPS * abs(shift) + UNDERFLOW
                strips.append((row, low - shift - room, high - shift + room))
    lower, upper = [-math.inf] * n, [math.inf] * n
    for chosen in combinations(strips, n):
        if n == 1:
            adjugate, products = [[1.0]], (chosen[0][0][0], 0.0)
        else:
            (a, b), (c, d) = chosen[0][0], chosen[1][0]
            adjugate, products = [[d, -b], [-c, a]], (a * d, b * c)
        scale, size = products[0] - products[1], abs(products[0]) + abs(products[1])
        if not abs(scale) > 1e-8 * size:
            continue
        slip = 16 * EPS * size / abs(scale)
        for axis, weights in enumerate(adjugate):
            ends = [
                sorted((weight / scale * low, weight / scale * high))
                for weight, (_, low, high) in zip(weights, chosen, strict=True)
                if weight
            ]
            # After an overflow a side is NaN, and loses each of these comparisons.
            lower[axis] = max(lower[axis], sum(e - slip * abs(e) - UNDERFLOW for e, _ in ends))
            upper[axis] = min(upper[axis], sum(e + slip * abs(e) + UNDERFLOW for _, e in ends))
    return Extent(np.array(lower), np.array(upper))
