"""One slab's backward recursion: smooth the next step's payoff, then take the best push."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.certificate.enclosure import BUILDING
from sdpcore.bounds.slabs.certificate.payoff import Payoff
from sdpcore.bounds.slabs.certificate.polyline import Polyline, mix
from sdpcore.bounds.slabs.certificate.projection import Move, View
from sdpcore.bounds.slabs.certificate.smoothing import Smoothed
from sdpcore.bounds.slabs.search.fitting import Accuracy, active_range, fit_table

LATTICE = 2.0**50
"""Nodes and shifts are at most this many units, so that sums of a few are exact."""
LARGEST_EXPONENT = 400
# Not a power of two, so that round data do not sit where the unit changes.
_UNITS_PER_DEVIATION = 2719.0


@dataclass(frozen=True, eq=False)
class Tables:
    """For one slab and step, a table per mode, with nodes on multiples of ``2**exponent``."""

    exponent: int
    lines: tuple[Polyline, ...]

    @property
    def unit(self) -> float:
        return 2.0**self.exponent


def payoff_at(view: View, row: int, running: Polyline | None, last: bool) -> Payoff:
    """A slab's value at a step. Where it ends early, every safe state counts as a success."""
    goal = None if view.goal is None else view.goal.intervals[row]
    if running is None:
        running = Polyline.constant(0.0 if last else 1.0)
    return Payoff(running, view.safe.intervals[row], goal, view.holes[row])


def running_value(move: Move, row: int, tables: Tables) -> Polyline:
    """The bound at safe states short of the goal, even if s is off by one unit."""
    drifts = _outward(move.drift[row], tables.unit)
    parts, weights = [], []
    for group, push in enumerate(move.pushes):
        members = np.flatnonzero(move.groups == group)
        shift = _outward(push.intervals[row], tables.unit)
        if len(members) == 1:
            parts.append(tables.lines[members[0]].slide(*(drifts[members[0]] + shift)))
            weights.append(move.weights[members[0]])
        else:
            lines = [tables.lines[j].slide(*drifts[j]) for j in members]
            parts.append(mix(lines, move.weights[members].tolist()).slide(*shift))
            weights.append(1.0)
    return mix(parts, weights)


def spans(view: View, move: Move, row: int) -> list[tuple[float, float]]:
    """Per mode, where the mean of the next s can be from a safe state."""
    pushes = np.array([push.intervals[row] for push in move.pushes])[move.groups]
    outward = np.array([-np.inf, np.inf])
    shifts = np.nextafter(move.drift[row] + pushes, outward)
    return [(a, b) for a, b in np.nextafter(view.safe.intervals[row] + shifts, outward).tolist()]


def solve_slab(
    views: Sequence[View], moves: Sequence[Move], row: int, horizon: int, accuracy: Accuracy
) -> list[Tables]:
    """The tables of one slab, from step 0 to the step before its end."""
    end = sum(row < len(move.deviation) for move in moves)
    # A noise-free step borrows its resolution from the noise that will smooth it.
    scales = [0.0]
    for move in moves[:end]:
        scales.append(max(move.deviation[row].max(), scales[-1] / 4))
    found, running = [], None
    for step in range(end - 1, -1, -1):
        move = moves[step]
        payoff = payoff_at(views[step + 1], row, running, step + 1 == horizon)
        smoothed = [Smoothed(payoff, sigma, BUILDING) for sigma in move.deviation[row].tolist()]
        jobs = list(zip(smoothed, spans(views[step], move, row), strict=True))
        lengths = [end for context in jobs for end in active_range(*context)]
        lengths += [end for push in move.pushes for end in push.intervals[row]]
        exponent = _exponent(scales[step + 1], np.abs([*lengths, *move.drift[row].ravel()]))
        found.append(
            Tables(exponent, tuple(fit_table(*job, 2.0**exponent, accuracy) for job in jobs))
        )
        running = running_value(move, row, found[-1])
    return found[::-1]


def _exponent(deviation: float, lengths: Floats) -> int:
    extent = lengths[np.isfinite(lengths)].max()
    unit = max(deviation / _UNITS_PER_DEVIATION, extent * 2.0**-44, 2.0**-LARGEST_EXPONENT)
    return int(np.frexp(unit)[1]) - 1


def _outward(intervals: Floats, unit: float) -> Floats:
    """Intervals widened to multiples of the unit, with one unit to spare at each end."""
    ends = np.ceil(intervals * [-1, 1] / unit) + 1
    return np.where(ends <= LATTICE, np.maximum(ends, -LATTICE), np.inf) * [-unit, unit]
