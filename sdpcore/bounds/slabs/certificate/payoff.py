"""A slab's value at one step, as a function with jumps and kinks."""

import numpy as np

from sdpcore.arrays import Bools, Floats
from sdpcore.bounds.slabs.certificate.polyline import Polyline, highest_node

# A flat end this low is left uncut, so that a distant edge does not stretch the tables.
_NEGLIGIBLE = 1e-30


class Payoff:
    """0 where unsafe, 1 in the goal, and `running` elsewhere; continuous from the right.

    Attributes
    ----------
    nodes, jumps, kinks : ndarray
        Where the value or the slope changes, and by how much.
    jump_sizes, kink_sizes : ndarray
        Sums of the magnitudes that went into each change, which scale its rounding error.
    """

    def __init__(self, running: Polyline, safe: Floats, goal: Floats | None, holes: Floats) -> None:
        first, last = safe[0], np.nextafter(safe[1], np.inf)
        if first < running.nodes[0] and running.values[0] < _NEGLIGIBLE:
            first = -np.inf if goal is None or first < goal[0] else first
        if last > running.nodes[-1] and running.values[-1] < _NEGLIGIBLE:
            last = np.inf if goal is None or last > goal[1] else last
        hit = (0.0, 0.0) if goal is None else (goal[0], np.nextafter(goal[1], np.inf))
        cuts = np.concatenate([[first, last], hit, holes.ravel(), running.nodes])
        nodes = np.unique(cuts[np.isfinite(cuts)])

        # Piece i ends at node i, and is of the kind of its left end.
        starts = np.concatenate([[-np.inf], nodes])
        alive = (first <= starts) & (starts < last)
        for lower, upper in holes:
            alive &= (starts < lower) | (upper <= starts)
        won = alive & (hit[0] <= starts) & (starts < hit[1])
        going: Bools = alive & ~won
        slopes = np.zeros(len(running.nodes) + 1)
        slopes[1:-1] = np.diff(running.values) / np.diff(running.nodes)
        slopes = slopes[running.nodes.searchsorted(starts, "right")] * going
        values = running.at(nodes)
        left, right = np.where(going[:-1], values, won[:-1]), np.where(going[1:], values, won[1:])
        changes = (going[:-1] != going[1:]) | (won[:-1] != won[1:])
        kink_sizes = np.abs(slopes[:-1]) + np.abs(slopes[1:])

        kept = changes | (kink_sizes != 0)  # a NaN stays, and fails every check
        self.nodes, self.kink_sizes = nodes[kept], kink_sizes[kept]
        self.jumps, self.kinks = (right - left)[kept], (slopes[1:] - slopes[:-1])[kept]
        self.jump_sizes = ((left + right) * changes)[kept]
        self._peaks = np.maximum(left, right)[kept]
        self._running, self._cuts, self._going, self._won = running, nodes, going, won

    def at(self, points: Floats) -> Floats:
        """Values, rounded upward."""
        pieces = self._cuts.searchsorted(points, "right")
        return np.where(self._going[pieces], self._running.at(points), self._won[pieces])

    def highest(self, lower: Floats, upper: Floats) -> Floats:
        """The supremum over each interval, rounded upward."""
        ends = self.at(np.concatenate([lower, upper])).reshape(2, -1).max(axis=0)
        return np.maximum(ends, highest_node(self.nodes, self._peaks, lower, upper))
