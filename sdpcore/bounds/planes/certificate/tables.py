"""Tables: functions that are linear along each axis between nodes, and constant beyond the ends."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdpcore.arrays import Floats, Ints
from sdpcore.errors import CertificateError

Values = NDArray[Any]
"""Numbers at the nodes, in single or double precision."""

MAX_NODES = 8_000_000
"""No array is larger. Some ten arrays of this size are alive at once."""
SINGLE_EPS = 2.0**-23
CHUNK = 2**15  # numbers that a pass works on at once, so that they stay in the cache


class NodeTable(NamedTuple):
    """`values[0, 0]` belongs to the node with the lattice coordinates `first`, of shape (n,)."""

    values: Values
    first: Ints

    @property
    def last(self) -> Ints:
        return self.first + self.values.shape - 1

    def between(self, first: Ints, last: Ints) -> Values:
        """A copy of the values at these nodes, which may lie beyond the ends."""
        check_nodes(last - first + 1)
        values = self.values
        for axis, (low, high) in enumerate(zip(first - self.first, last - self.first, strict=True)):
            values = values.take(np.arange(low, high + 1), axis, mode="clip")
        return values

    def grown(self, by: Ints) -> "NodeTable":
        """The same function, with more nodes at both ends of each axis."""
        return NodeTable(self.between(self.first - by, self.last + by), self.first - by)

    def pooled(self, factor: int) -> "NodeTable":
        """A table above this one, on the lattice whose cells are `factor` times as wide."""
        values = self.values
        for axis, (first, last) in enumerate(zip(self.first, self.last, strict=True)):
            # One more wide cell at each end holds only the values that continue beyond.
            edges = factor * np.arange(first // factor - 1, -(-last // factor) + 2)
            edges = np.clip(edges - first, 0, last - first)
            inner = np.maximum.reduceat(values, edges[:-1], axis)
            values = np.maximum(inner, values.take(edges[1:], axis))
        return NodeTable(cells_to_nodes(values), self.first // factor - 1)

    def at(self, coordinates: Sequence[Floats]) -> Floats:
        """Interpolate at finite lattice coordinates, given as one array for each axis."""
        index, weights = 0, []
        for z, first, size in zip(coordinates, self.first, self.values.shape, strict=True):
            z = np.clip(z - first, 0, size - 1)
            cell = np.minimum(z.astype(np.intp), size - 2)
            index = index * size + cell
            weights.append(z - cell)
        flat = self.values.reshape(-1)

        def along_last(start: int) -> Floats:
            low = flat[start:].take(index).astype(float, copy=False)
            return low + weights[-1] * (flat[start + 1 :].take(index) - low)

        low = along_last(0)
        if len(weights) == 1:
            return low
        return low + weights[0] * (along_last(self.values.shape[1]) - low)

    def on_lattice(self, shape: tuple[int, ...], M: Floats, c: Floats) -> Floats:
        """Interpolate at ``M z + c``, for every node z of a lattice of this shape."""
        found = np.empty(shape)
        step = max(CHUNK // 4 // math.prod(shape[1:]), 1)
        for start in range(0, shape[0], step):
            z = np.ix_(np.arange(start, min(start + step, shape[0])), *map(np.arange, shape[1:]))
            points = [
                sum((gain * index for gain, index in zip(row, z, strict=True)), shift)
                for row, shift in zip(M, c, strict=True)
            ]
            found[start : start + step] = self.at(points)
        return found


def check_nodes(shape: Any) -> None:
    """Refuse an array before it is allocated."""
    if not math.prod(map(float, shape)) <= MAX_NODES:
        raise CertificateError(f"lattices: they need a table of over {MAX_NODES:,} nodes")


def along(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    """An index that slices one axis."""
    return (slice(None),) * axis + (slice(start, stop),)


def running_max(values: Values, widths: Sequence[int]) -> Values:
    """The largest of each block of these widths. Each axis gets shorter by its width less one."""
    for axis, width in enumerate(widths):
        done = 1
        while done < width:
            step = min(done, width - done)
            values = np.maximum(values[along(axis, None, -step)], values[along(axis, step, None)])
            done += step
    return values


def nearby_max(values: Values, radii: Sequence[int]) -> Values:
    """The largest within these distances of each entry, for values that are not negative."""
    padded = np.zeros(np.add(values.shape, np.multiply(2, radii)), values.dtype)
    padded[tuple(slice(r, r + size) for r, size in zip(radii, values.shape, strict=True))] = values
    return running_max(padded, [2 * r + 1 for r in radii])


def cells_to_nodes(values: Values) -> Values:
    """At each node, the largest among the cells that touch it, for values that are not negative."""
    padded = np.zeros(np.add(values.shape, 2), values.dtype)
    padded[(slice(1, -1),) * values.ndim] = values
    return running_max(padded, [2] * values.ndim)


def kinks(values: Values, axis: int) -> Values:
    """The change of slope at each node along an axis. It is negative where the table is concave."""
    slopes, found = np.diff(values, axis=axis), np.zeros_like(values)
    found[along(axis, None, -1)] = slopes
    found[along(axis, 1, None)] -= slopes
    return found


def single_above(values: Floats) -> Values:
    """Values that are not negative in single precision, rounded upward."""
    return (values * (1 + SINGLE_EPS) + 1e-30).astype(np.float32)
