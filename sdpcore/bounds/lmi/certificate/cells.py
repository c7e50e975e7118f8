"""The check of a cover: on each cell of a grid that may meet the goal, the terms add up to 1."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.bounds.lmi.certificate.conditions import rounding
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import Scaling

_TERMS_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class Cells:
    """A box in scaled coordinates, cut into `counts` equal parts along each axis."""

    lower: Floats
    upper: Floats
    counts: tuple[int, ...]

    @property
    def half_widths(self) -> Floats:
        """Slightly more than half a cell, so that rounded centres leave no gap."""
        largest = np.maximum(np.abs(self.lower), np.abs(self.upper))
        return (self.upper - self.lower) / self.counts / 2 + 16 * EPS * largest

    def enclose(self, lower: Floats, upper: Floats) -> bool:
        """Whether the box holds one whose corners were rounded when they were scaled."""
        room = 4 * EPS * np.maximum(np.abs(self.lower), np.abs(self.upper))
        return bool(np.all((self.lower <= lower - room) & (upper + room <= self.upper)))

    def centres_meeting(self, inequalities: Floats) -> Floats:
        """Centres of all cells but those on which an inequality provably fails."""
        index, places = np.arange(np.prod(self.counts)), []
        for count in self.counts:
            index, place = np.divmod(index, count)
            places.append((place + 0.5) / count)
        centres = self.lower + np.column_stack(places) * (self.upper - self.lower)
        return centres[~(self._maxima(inequalities, centres) < 0).any(axis=0)]

    def minima(self, terms: Floats, centres: Floats) -> Floats:
        """Per term and cell, a value that the term never falls below on that cell."""
        minima = np.empty((len(terms), len(centres)))
        for first in range(0, len(terms), _TERMS_AT_ONCE):
            part = slice(first, first + _TERMS_AT_ONCE)
            minima[part] = np.exp(-self._maxima(terms[part], centres) / 2)
        return minima

    def _maxima(self, forms: Floats, centres: Floats) -> Floats:
        """Per quadratic form and cell, at least the form's largest value on the cell."""
        n, half = centres.shape[1], self.half_widths
        points = np.column_stack([centres, np.ones(len(centres))])
        slopes = points @ forms
        bends = np.abs(forms[:, :n, :n])
        bends[:, range(n), range(n)] = np.maximum(forms[:, range(n), range(n)], 0)
        reach = np.square(np.abs(centres) + half).sum(axis=1) + 1
        margins = rounding(n + 1) * np.abs(forms).sum(axis=(1, 2))[:, None] * reach
        values = (slopes * points).sum(axis=2)
        return (
            values + 2 * np.abs(slopes[..., :n]) @ half + (bends @ half @ half)[:, None] + margins
        )


def goal_box(problem: ReachAvoid, scaling: Scaling) -> tuple[Floats, Floats]:
    """A box, in scaled coordinates, around the safe part of the last goal."""
    goal, safe = problem.goal_at(problem.horizon), problem.safe_at(problem.horizon)
    assert goal is not None
    (goal_lower, goal_upper), (safe_lower, safe_upper) = goal.bounding_box(), safe.bounding_box()
    lower, upper = np.maximum(goal_lower, safe_lower), np.minimum(goal_upper, safe_upper)
    return scaling.normalise(lower), scaling.normalise(upper)


def least_cover(cells: Cells, terms: Floats, inequalities: Floats) -> float:
    """A value that the sum of the terms never falls below where the inequalities hold."""
    centres = cells.centres_meeting(inequalities)
    totals = np.zeros(len(centres))
    for first in range(0, len(terms), _TERMS_AT_ONCE):
        totals += cells.minima(terms[first : first + _TERMS_AT_ONCE], centres).sum(axis=0)
    return float(totals.min(initial=np.inf)) * (1 - rounding(len(terms)))
