"""A slab's stored tables, and its value as a function of s that follows from them."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.certificate.payoff import Payoff
from sdpcore.bounds.slabs.certificate.polyline import Polyline, mix
from sdpcore.bounds.slabs.certificate.shadows import SlabMove, SlabSets

LATTICE = 2.0**50
"""Nodes and shifts are at most this many units, so that sums of a few are exact."""
LARGEST_EXPONENT = 400
MOST_NODES = 2000


@dataclass(frozen=True, eq=False)
class Tables:
    """For one slab and step, a table per mode, with nodes on multiples of ``2**exponent``."""

    exponent: int
    lines: tuple[Polyline, ...]

    @property
    def unit(self) -> float:
        return 2.0**self.exponent


def payoff_at(step_sets: SlabSets, row: int, running: Polyline | None, last: bool) -> Payoff:
    """A slab's value at a step. Where it ends early, every safe state counts as a success."""
    goal = None if step_sets.goal is None else step_sets.goal.intervals[row]
    if running is None:
        running = Polyline.constant(0.0 if last else 1.0)
    return Payoff(running, step_sets.safe.intervals[row], goal, step_sets.holes[row])


def running_value(move: SlabMove, row: int, tables: Tables) -> Polyline:
    """The bound at safe states short of the goal, even if s is off by one unit."""
    drifts = to_lattice(move.drift[row], tables.unit)
    parts, weights = [], []
    for group, push in enumerate(move.pushes):
        members = np.flatnonzero(move.groups == group)
        shift = to_lattice(push.intervals[row], tables.unit)
        if len(members) == 1:
            parts.append(tables.lines[members[0]].slide(*(drifts[members[0]] + shift)))
            weights.append(move.weights[members[0]])
        else:
            lines = [tables.lines[j].slide(*drifts[j]) for j in members]
            parts.append(mix(lines, move.weights[members].tolist()).slide(*shift))
            weights.append(1.0)
    return mix(parts, weights)


def spans(step_sets: SlabSets, move: SlabMove, row: int) -> list[tuple[float, float]]:
    """Per mode, where the mean of the next s can be from a safe state."""
    pushes = np.array([push.intervals[row] for push in move.pushes])[move.groups]
    outward = np.array([-np.inf, np.inf])
    shifts = np.nextafter(move.drift[row] + pushes, outward)
    return [
        (a, b) for a, b in np.nextafter(step_sets.safe.intervals[row] + shifts, outward).tolist()
    ]


def to_lattice(intervals: Floats, unit: float | Floats) -> Floats:
    """Intervals widened to multiples of the unit, with one unit to spare at each end."""
    ends = np.ceil(intervals * [-1, 1] / unit) + 1
    return np.where(ends <= LATTICE, np.maximum(ends, -LATTICE), np.inf) * [-1, 1] * unit
