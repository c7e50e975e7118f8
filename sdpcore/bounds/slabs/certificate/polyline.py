"""Non-negative piecewise linear functions, and upper bounds on their sums and sliding maxima."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import EPS, Floats

_MOST_MIXED_NODES = 1200
# Times the least table value and the finest unit, this is still far from underflow.
_LEAST_WEIGHT = 1e-100


@dataclass(frozen=True, eq=False)
class Polyline:
    """Linear between increasing `nodes`, and constant beyond the first and the last."""

    nodes: Floats
    values: Floats

    @classmethod
    def constant(cls, value: float) -> "Polyline":
        return cls(np.zeros(1), np.array([value]))

    def at(self, points: Floats) -> Floats:
        """Values, rounded upward. No term is negative, so the error is relative even in tails."""
        nodes, values = self.nodes, self.values
        if len(nodes) == 1:
            return np.full(len(points), values[0])
        points = np.minimum(np.maximum(points, nodes[0]), nodes[-1])
        cells = nodes[1:-1].searchsorted(points)
        behind, ahead = points - nodes[cells], nodes[1:][cells] - points
        mixed = values[cells] * ahead + values[1:][cells] * behind
        return mixed / (behind + ahead) * (1 + 8 * EPS)

    def highest(self, lower: Floats, upper: Floats) -> Floats:
        """The maximum over each interval, rounded upward."""
        ends = np.maximum(self.at(lower), self.at(upper))
        return np.maximum(ends, highest_node(self.nodes, self.values, lower, upper))

    def slide(self, lower: float, upper: float) -> "Polyline":
        """``s -> max`` over ``[s + lower, s + upper]``. The ends must differ and shift exactly."""
        peak, steps = self.values.argmax(), self.values[1:] - self.values[:-1]
        if (steps[:peak] >= 0).all() and (steps[peak:] <= 0).all():
            nodes = np.concatenate([self.nodes[: peak + 1] - upper, self.nodes[peak:] - lower])
            values = np.concatenate([self.values[: peak + 1], self.values[peak:]])
        else:
            # Between these points the maximum is convex, so its chords lie above it.
            nodes = np.union1d(self.nodes - upper, self.nodes - lower)
            nodes = nodes[np.isfinite(nodes)]
            values = self.highest(nodes + lower, nodes + upper)
        finite = np.isfinite(nodes)
        if not finite.any():
            return Polyline.constant(self.values[peak])
        return Polyline(nodes[finite], values[finite])


def mix(lines: Sequence[Polyline], weights: Sequence[float]) -> Polyline:
    """The weighted sum, rounded upward by enough to cover rounding in the weights too."""
    if len(lines) == 1 and weights[0] == 1:
        return lines[0]
    nodes = np.unique(np.concatenate([line.nodes for line in lines]))
    total = np.zeros(len(nodes))
    for line, weight in zip(lines, weights, strict=True):
        total += max(weight, _LEAST_WEIGHT) * line.at(nodes)
    return _thinned(Polyline(nodes, total * (1 + (len(lines) + 4) * EPS)))


def _thinned(line: Polyline) -> Polyline:
    """A line above this one on fewer of its nodes, so that many modes cost no more each."""
    count = len(line.nodes)
    if count <= _MOST_MIXED_NODES:
        return line
    kept = np.append(np.arange(0, count - 1, count // _MOST_MIXED_NODES + 1), count - 1)
    chords = Polyline(line.nodes[kept], line.values[kept])
    lifts = np.maximum.reduceat(line.values / chords.at(line.nodes), kept[:-1])
    lifts = np.maximum(np.append(lifts, 1), np.append(1, lifts))
    return Polyline(chords.nodes, chords.values * np.maximum(lifts, 1) * (1 + 16 * EPS))


def highest_node(nodes: Floats, values: Floats, lower: Floats, upper: Floats) -> Floats:
    """The largest value at a node within each closed interval, or 0."""
    bounds = np.empty(2 * len(lower), dtype=np.intp)
    bounds[::2], bounds[1::2] = nodes.searchsorted(lower), nodes.searchsorted(upper, "right")
    largest = np.maximum.reduceat(np.concatenate([values, [0.0]]), bounds)[::2]
    return np.where(bounds[::2] < bounds[1::2], largest, 0)
