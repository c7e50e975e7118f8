"""The backward recursion on given lattices. Building, loading and verifying all run this."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.planes.certificate.hope import Extent, box_strips, enclose, hull
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.outlook import Outlook
from sdpcore.bounds.planes.certificate.payoff import EdgedTable, apply_sets
from sdpcore.bounds.planes.certificate.tables import (
    NodeTable,
    Values,
    nearby_max,
    single_above,
)
from sdpcore.model.problem import ReachAvoid


class StepLayout(NamedTuple):
    """What is chosen for one step: its lattice, and the `divisions` of `Outlook.best`."""

    lattice: NodeLattice
    divisions: int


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

        def hope(lattice: NodeLattice, step: int = step, ahead: Outlook | None = outlook) -> Extent:
            return _hope(problem, step, ahead, lattice)

        layouts.append(choose(step, hope))
        lattice, divisions = layouts[-1]
        extent, floor, onward = hope(lattice), 0.0, np.zeros(lattice.shape)
        if outlook is not None:
            floor, onward = outlook.floor, _capped(outlook.best(lattice, divisions))
            tables.append(_bordered(single_above(onward), extent, floor * (1 + 1e-6)))
        if step:
            values, excess = apply_sets(problem, step, lattice, onward)
            table = _bordered(values, extent, floor)
            value = EdgedTable(table, np.pad(excess.astype(np.float32), 1))
            modes, inputs = problem.modes_at(step - 1), problem.inputs_at(step - 1)
            outlook = Outlook.of(value, floor, lattice, modes, inputs)
    return layouts[::-1], tables[::-1]


def _hope(problem: ReachAvoid, step: int, outlook: Outlook | None, lattice: NodeLattice) -> Extent:
    """A box outside which no state is in the goal, or worth more than the outlook's floor."""
    ways = outlook.hopeful(lattice) if outlook else []
    if (goal := problem.goal_at(step)) is not None:
        ways.append(box_strips(goal, lattice))
    safe = box_strips(problem.safe_at(step), lattice)
    return hull((enclose([way, safe]) for way in ways), len(lattice.shape))


def _capped(values: Floats) -> Floats:
    """Set a whole cell to 1 if a corner is over 1. Cutting that corner alone is not sound."""
    over = ~(values <= 1)
    if over.any():
        values[nearby_max(over, [1] * values.ndim)] = 1
    return values


def _bordered(values: Values, hope: Extent, floor: float) -> NodeTable:
    """Add a ring of nodes, so that beyond the lattice the table is 1 in the hope, else `floor`."""
    n, shape = values.ndim, values.shape
    table = np.zeros(np.add(shape, 2), values.dtype)
    table[(slice(1, -1),) * n] = values
    for axis in range(n):
        for side in (slice(None, 2), slice(-2, None)):
            ring = table[(slice(None),) * axis + (side,)]
            np.maximum(ring, floor, out=ring)
    if not hope.is_empty:
        lower, upper = (np.clip(corner, -1, shape) for corner in hope)
        near = [
            slice(math.floor(low) + 1, math.ceil(high) + 2)
            for low, high in zip(lower, upper, strict=True)
        ]
        for axis in range(n):
            if hope.lower[axis] < 0:
                table[(*near[:axis], slice(None, 2), *near[axis + 1 :])] = 1
            if hope.upper[axis] > shape[axis] - 1:
                table[(*near[:axis], slice(-2, None), *near[axis + 1 :])] = 1
    return NodeTable(table, np.full(n, -1))
