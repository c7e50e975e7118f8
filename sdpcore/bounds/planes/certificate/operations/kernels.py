"""Weights for Gaussian noise along one axis, and banded products. Lengths are in cells."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.planes.certificate.tables import SINGLE_EPS, Values, along, check_nodes

DEVIATIONS = 5.5
KERNEL_ERROR = 2.0**-22
"""Per unit of a table's height: covers noise beyond `DEVIATIONS` (4e-8), and rounding."""
RESOLVED = 0.45
"""Below this deviation the density varies too much over a cell to be worth bounding there."""
_PEAK = 0.3989422804014327
_BAND = 48  # rows of one banded product; fastest among 16 to 128 for kernels of 20 to 200 weights


class AxisKernels(NamedTuple):
    """Weights on the nodes −reach to reach from node 0, for noise w along one axis.

    Attributes
    ----------
    average : ndarray, shape (2 reach + 1,)
        The mean of each node's interpolation weight at w.
    most, least : ndarray, shape (2 reach + 1,)
        At t in cell 0, a unit concave kink at each node lifts the average above its chord by at
        most ``4 t (1 − t) most`` and at least ``4 t (1 − t) least``. If the noise is not
        `RESOLVED`, the limits are `most` and 0.
    under : ndarray, shape (2 reach + 1,)
        Interpolated in both the start and the end, these lie below the density of the move.
    """

    average: Floats
    most: Floats
    least: Floats
    under: Floats


def kernel_reach(mean: float, deviation: float) -> int:
    return math.ceil(abs(mean) + DEVIATIONS * deviation) + 1


@lru_cache(maxsize=16)
def axis_kernels(mean: float, deviation: float) -> AxisKernels:
    from scipy.special import ndtr

    reach = kernel_reach(mean, deviation)
    x: Floats = np.arange(-reach - 1, reach + 2, dtype=np.float64) - mean
    sigma = max(deviation, 1e-12)
    z = np.minimum(np.abs(x) / sigma, 38)
    density = _PEAK * np.exp(-0.5 * z * z)
    # E (w − x)⁺ is a ramp plus this bump, so the weights are their second differences.
    bump = sigma * (density - z * ndtr(-z))
    average = np.maximum(1 - np.abs(x[1:-1]), 0) + np.diff(bump, 2)
    x, zero = x[1:-1], np.zeros(2 * reach + 1)
    # A kink at a node is reached from cell 0 by noise between x − 1 and x.
    nearest, farthest = np.maximum(np.maximum(x - 1, -x), 0), np.maximum(x, 1 - x)
    if deviation < RESOLVED:
        chance = ndtr(-nearest / sigma + np.where(nearest > 0, 0, np.inf))
        most = np.minimum(chance / 4, _PEAK * sigma + abs(mean - round(mean))) + 1e-15
        return AxisKernels(np.maximum(average, 0), most, zero, zero)
    most, least = (_density(ends, sigma) / 8 for ends in (nearest, farthest))
    return AxisKernels(np.maximum(average, 0), most, least, _under(x, sigma))


def _density(x: Floats, sigma: float) -> Floats:
    """Zero where single precision would underflow."""
    z = np.abs(x) / sigma
    return np.where(z < 8, _PEAK / sigma * np.exp(-0.5 * np.minimum(z, 8) ** 2), 0)


def _under(x: Floats, sigma: float) -> Floats:
    """Divide the density at each node by the most that its interpolant exceeds the density by."""
    nodes = np.concatenate([x[:1] - 1, x, x[-1:] + 1])
    heights = np.pad(_density(x, sigma) * (np.abs(x) <= DEVIATIONS * sigma), 2)
    before, here, after = heights[:-2, None], heights[1:-1, None], heights[2:, None]
    t = np.linspace(-1, 1, 17)
    # The most that start and end, t apart from a node's distance, can interpolate to.
    highest = here + np.abs(t) * (np.where(t < 0, before, after) - here)
    highest += ((1 - np.abs(t)) / 2) ** 2 * np.maximum(before - 2 * here + after, 0)
    z = np.minimum(np.abs(nodes[:, None] + t) / sigma, 30)
    ratios = (highest * (sigma / _PEAK) * np.exp(0.5 * z * z)).max(axis=1)
    # Between two values of t, `highest` is convex and the density's logarithm is concave.
    ratios *= np.exp((z.max(axis=1) / (8 * sigma)) ** 2 / 8)
    worst = np.maximum(np.maximum(ratios[:-2], ratios[2:]), np.maximum(ratios[1:-1], 0.5))
    return heights[2:-2] / worst * (1 - 1e-9)


def single_error(weights: Floats) -> float:
    """The relative error of `weighted_sums` in single precision, when nothing is negative."""
    return (len(weights) + 4) * SINGLE_EPS


def weighted_sums(values: Values, weights: Floats, axis: int, continued: bool) -> Values:
    """Sum along an axis with weights centred on each node, in the precision of the values.

    The result has `reach` more nodes at each end. Beyond their ends the values are `continued`
    as constants, or else zero.
    """
    width, size = len(weights), values.shape[axis]
    shape = list(values.shape)
    shape[axis] += width - 1
    check_nodes(shape)
    band = np.zeros((_BAND, _BAND + width), values.dtype)
    band[:, :width] = weights
    band = band.reshape(-1)[:-_BAND].reshape(_BAND, -1)  # row i now starts i places later
    sums = np.empty(shape, values.dtype)
    for start in range(0, shape[axis], _BAND):
        count, first = min(_BAND, shape[axis] - start), start - width + 1
        low, high = max(first, 0), min(start + count, size)
        rows = band[:count, low - first : high - first]
        if continued and (low > first or high < start + count):
            rows = rows.copy()
            rows[:, 0] += band[:count, : low - first].sum(axis=1)
            rows[:, -1] += band[:count, high - first :].sum(axis=1)
        part, out = values[along(axis, low, high)], sums[along(axis, start, start + count)]
        if axis == 0:
            np.matmul(rows, part, out=out)
        else:
            np.matmul(part, rows.T, out=out)
    return sums
