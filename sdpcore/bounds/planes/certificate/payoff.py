"""The value at one step, with its jumps at the sets' edges: a table above it, less an excess."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Bools, Floats, Ints
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.regions import (
    Cuts,
    cell_corners,
    check_edges,
    corner_masses,
    locate,
)
from sdpcore.bounds.planes.certificate.tables import NodeTable, Values, cells_to_nodes, running_max
from sdpcore.model.problem import ReachAvoid

_MASS_ERROR = 1e-12
# The integrals over a cell of the products of two corners' weights, along one axis.
_OVERLAP = np.array([[2, 1], [1, 2]]) / 6


class EdgedTable(NamedTuple):
    """A continuous table above the value V, and how much it is known to overshoot.

    Attributes
    ----------
    table : NodeTable
    excess : ndarray, shaped like the table
        At most the integral of ``table − V`` against each node's interpolation weight.
    """

    table: NodeTable
    excess: Values


class _Removed(NamedTuple):
    """Whole cells, and parts ``level + slope·s > 0`` of others, that a region leaves out."""

    whole: Bools
    cells: Ints
    slopes: Floats
    levels: Floats

    def also(self, whole: Bools, cuts: Cuts, side: int) -> "_Removed":
        """Add what lies on the outer side (1) or the inner side (−1) of the cuts."""
        check_edges(len(self.cells) + len(cuts.cells))
        return _Removed(
            self.whole | whole,
            np.concatenate([self.cells, cuts.cells]),
            np.concatenate([self.slopes, side * cuts.slopes]),
            np.concatenate([self.levels, side * cuts.levels - cuts.doubts]),
        )


def apply_sets(
    problem: ReachAvoid, step: int, lattice: NodeLattice, onward: Floats
) -> tuple[Floats, Values]:
    """Node values above V within the lattice, and their excess.

    `onward`, from 0 to 1 at the nodes, lies above V at safe states that are short of the goal.
    """
    n = len(lattice.shape)
    safe = locate(problem.safe_at(step), lattice)
    nothing = _Removed(safe.outside, np.empty(0, np.intp), np.empty((0, n)), np.empty(0))
    unsafe = nothing.also(safe.outside, safe.cuts, 1)
    for obstacle in problem.obstacles:
        inside, _, cuts = locate(obstacle, lattice)
        # The inner side of one cut is in the obstacle only if no other limit crosses the cell.
        _, place, counts = np.unique(cuts.cells, return_inverse=True, return_counts=True)
        unsafe = unsafe.also(inside, cuts.only(counts[place] == 1), -1)

    values = np.where(cells_to_nodes(~unsafe.whole), onward, 0.0)
    excess, flat = np.zeros(values.size), onward.reshape(-1)
    corners, masses = _partial_masses(unsafe, lattice)
    np.add.at(excess, corners, masses * flat[corners].min(axis=1, keepdims=True))
    if (goal := problem.goal_at(step)) is not None:
        _, outside, cuts = locate(goal, lattice)
        short = unsafe.also(outside, cuts, 1)
        won = cells_to_nodes(~short.whole)
        values[won] = 1
        corners, masses = _partial_masses(short, lattice)
        np.add.at(excess, corners, masses * (1 - flat[corners].max(axis=1, keepdims=True)))
        ramps = short.whole & ~unsafe.whole & running_max(won, [2] * n)
        corners = cell_corners(np.flatnonzero(ramps), lattice)
        np.add.at(excess, corners, _integrals(values.reshape(-1)[corners] - flat[corners], n))
    ramps = unsafe.whole & running_max(values > 0, [2] * n)
    corners = cell_corners(np.flatnonzero(ramps), lattice)
    np.add.at(excess, corners, _integrals(values.reshape(-1)[corners], n))
    return values, np.maximum(excess - _MASS_ERROR, 0).reshape(values.shape)


def _integrals(heights: Floats, n: int) -> Floats:
    """Of functions given at the corners of cells, (count, 2ⁿ), against each corner's weight."""
    return heights @ reduce(np.kron, [_OVERLAP] * n)


def _partial_masses(removed: _Removed, lattice: NodeLattice) -> tuple[Ints, Floats]:
    """Corners and corner masses, both (count, 2ⁿ), of disjoint removed parts of the other cells.

    A cell gives its largest part, and what a second part adds for certain. That covers a thin
    set, and the seam between two sets that touch.
    """
    useful = ~removed.whole.reshape(-1)[removed.cells] & (removed.levels > -0.5)
    cells, slopes, levels = removed.cells[useful], removed.slopes[useful], removed.levels[useful]
    largest = _best_of_each_cell(cells, levels)
    rival = largest[np.searchsorted(cells[largest], cells)]
    # Where the sum of two parts' functions is not positive, at most one of them is.
    overlap = levels + levels[rival] + np.abs(slopes + slopes[rival]).sum(axis=1) / 2
    shrunk = levels - np.maximum(overlap + _MASS_ERROR, 0)
    second = _best_of_each_cell(cells, shrunk)
    second = second[shrunk[second] > -0.5]
    both = np.concatenate([largest, second])
    masses = corner_masses(slopes[both], np.concatenate([levels[largest], shrunk[second]]))
    return cell_corners(cells[both], lattice), masses


def _best_of_each_cell(cells: Ints, levels: Floats) -> Ints:
    """Indices of the entries with the highest level in their cell, in the order of the cells."""
    order = np.lexsort((-levels, cells))
    return order[np.diff(cells[order], prepend=-1) > 0]
