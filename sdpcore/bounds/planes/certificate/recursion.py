"""The backward recursion on given lattices. Building, loading and verifying all run this."""

import math
from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.planes.certificate.hope import Extent, box_strips, enclose, hull, no_extent
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.outlook import Outlook
from sdpcore.bounds.planes.certificate.payoff import EdgedTable, apply_sets
from sdpcore.bounds.planes.certificate.tables import (
    NodeTable,
    nearby_max,
    single_above,
)
from sdpcore.model.problem import ReachAvoid


class StepLayout(NamedTuple):
    """What is chosen for one step: its lattice, and the arguments of `Outlook.best`."""

    lattice: NodeLattice
    divisions: int = 0
    pooling: int = 0


Chooser = Callable[[int, Callable[[NodeLattice], Extent]], StepLayout]
"""Lays out a step. It may ask where, in any lattice's coordinates, the value is not negligible."""


@np.errstate(over="ignore", invalid="ignore")  # every test is written to fail on a NaN
def tabulate(problem: ReachAvoid, choose: Chooser) -> tuple[list[StepLayout], list[NodeTable]]:
    """The layouts of steps 0 to T, and for steps 0 to T − 1 a table above the optimum.

    A table holds at every safe state short of the goal, also beyond its lattice.
    """
    layouts, tables = [], []
    outlook: Outlook | None = None
    for step in range(problem.horizon, -1, -1):
        layouts.append(choose(step, partial(_hope, problem, step, outlook)))
        lattice, divisions, pooling = layouts[-1]
        floor, onward, beyond = 0.0, np.zeros(lattice.shape), []
        if outlook is not None:
            floor, onward = outlook.floor, _capped(outlook.best(lattice, divisions, pooling))
            beyond = [(_onward_extent(problem, step, outlook, lattice), outlook.ceiling)]
            table = _bordered(onward, floor, beyond)
            tables.append(NodeTable(single_above(table.values), table.first))
        if step:
            values, excess = apply_sets(problem, step, lattice, onward)
            table = _bordered(values, floor, [*beyond, (_goal_extent(problem, step, lattice), 1.0)])
            value = EdgedTable(table, np.pad(excess.astype(np.float32), 1))
            modes, inputs = problem.modes_at(step - 1), problem.inputs_at(step - 1)
            outlook = Outlook.of(value, floor, lattice, modes, inputs)
    return layouts[::-1], tables[::-1]


def _hope(problem: ReachAvoid, step: int, outlook: Outlook | None, lattice: NodeLattice) -> Extent:
    extents = [_goal_extent(problem, step, lattice)]
    if outlook is not None:
        extents.append(_onward_extent(problem, step, outlook, lattice))
    return hull(extents, len(lattice.shape))


def _goal_extent(problem: ReachAvoid, step: int, lattice: NodeLattice) -> Extent:
    """A box around the safe part of the goal."""
    if (goal := problem.goal_at(step)) is None:
        return no_extent(len(lattice.shape))
    return enclose([box_strips(region, lattice) for region in (goal, problem.safe_at(step))])


def _onward_extent(
    problem: ReachAvoid, step: int, outlook: Outlook, lattice: NodeLattice
) -> Extent:
    """A box around the safe states from which going on is worth more than the outlook's floor."""
    safe = box_strips(problem.safe_at(step), lattice)
    return hull((enclose([way, safe]) for way in outlook.hopeful(lattice)), len(lattice.shape))


def _capped(values: Floats) -> Floats:
    """Set a whole cell to 1 if a corner is over 1. Cutting that corner alone is not sound."""
    over = ~(values <= 1)
    if over.any():
        values[nearby_max(over, [1] * values.ndim)] = 1
    return values


def _bordered(values: Floats, floor: float, boxes: list[tuple[Extent, float]]) -> NodeTable:
    """Add a ring of nodes, so that beyond them the table is at least `floor`, or a box's height."""
    n, shape = values.ndim, values.shape
    table = np.zeros(np.add(shape, 2))
    table[(slice(1, -1),) * n] = values
    everywhere = Extent(np.full(n, -np.inf), np.full(n, np.inf))
    for box, height in [(everywhere, floor), *boxes]:
        if box.is_empty:
            continue
        lower, upper = (np.clip(corner, -1, shape) for corner in box)
        near = [
            slice(math.floor(low) + 1, math.ceil(high) + 2)
            for low, high in zip(lower, upper, strict=True)
        ]
        for axis in range(n):
            passed = box.lower[axis] < 0, box.upper[axis] > shape[axis] - 1
            for side in compress((slice(None, 2), slice(-2, None)), passed):
                ring = table[(*near[:axis], side, *near[axis + 1 :])]
                np.maximum(ring, height, out=ring)
    return NodeTable(table, np.full(n, -1))
