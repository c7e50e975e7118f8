"""One step of the recursion: from the value after a step, to a table above the best before it."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.bounds.planes.certificate.hope import Extent, Strips, extent_above
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.operations.averaging import averaged, split_noise
from sdpcore.bounds.planes.certificate.operations.bulge import with_bulge
from sdpcore.bounds.planes.certificate.operations.dilation import dilated
from sdpcore.bounds.planes.certificate.operations.pushes import (
    PUSH_ERROR,
    polygon_samples,
    push_polygon,
    push_range,
)
from sdpcore.bounds.planes.certificate.payoff import EdgedTable
from sdpcore.bounds.planes.certificate.tables import NodeTable, check_nodes
from sdpcore.errors import CertificateError
from sdpcore.model.geometry.rational import exact, rounded
from sdpcore.model.sets import Set
from sdpcore.model.system import Mode

NEGLIGIBLE = 4e-6
"""What each step may add to the value of a state, to count it as hopeless."""
MAX_LOOKUPS = 2e9
"""The most interpolations in one step, when inputs are tried one by one: about a minute's work."""
MAX_TRIED = 100_000
MAX_POOLING = 40


def group_modes(modes: tuple[Mode, ...]) -> list[list[Mode]]:
    """The modes, gathered by their A and B."""
    groups: dict[bytes, list[Mode]] = {}
    for mode in modes:
        groups.setdefault(mode.A.tobytes() + mode.B.tobytes(), []).append(mode)
    return list(groups.values())


class _Branch(NamedTuple):
    """Modes with one A and B. At ``A x + B u + centre`` the table is above their weighted means.

    Unless ``A x + centre`` is in `hope`, that is at most `level` for every input.
    """

    A: Floats
    B: Floats
    centre: Floats
    table: NodeTable
    level: float
    hope: Extent
    rough: bool


@dataclass(frozen=True, eq=False)
class Outlook:
    """The next step's value, averaged over the noise, on the next step's lattice."""

    lattice: NodeLattice
    inputs: Set
    branches: list[_Branch]

    @classmethod
    def of(
        cls,
        value: EdgedTable,
        floor: float,
        lattice: NodeLattice,
        modes: tuple[Mode, ...],
        inputs: Set,
    ) -> "Outlook":
        """`floor` is what the value's table holds for hopeless states."""
        branches: list[_Branch] = []
        for group in group_modes(modes):
            centre, total, level, rough = group[0].noise.mean, None, 0.0, False
            for mode in group:
                noise = split_noise(mode.noise, centre, lattice)
                values, first = averaged(value, noise)
                rough |= noise.is_rough
                weight = mode.weight * (1 + 4 * len(modes) * EPS)
                total = _added(total, NodeTable(weight * values, first))
                level += weight * (floor + noise.error + NEGLIGIBLE)
            assert total is not None
            check_nodes([total.values.size + sum(branch.table.values.size for branch in branches)])
            A, B, hope = group[0].A, group[0].B, extent_above(total, level)
            if B.any() and not hope.is_empty:
                least, most = push_range(inputs, lattice.inverse_axes @ exact(B))
                room = 4 * EPS * np.maximum(-least, most) + 1e-6
                hope = Extent(hope.lower - most - room, hope.upper - least + room)
            branches.append(_Branch(A, B, centre, total, level, hope, rough))
        return cls(lattice, inputs, branches)

    @property
    def floor(self) -> float:
        """The most that a state outside all the `hopeful` strips can be worth."""
        return min(1.0, math.fsum(branch.level for branch in self.branches) * (1 + EPS))

    @property
    def ceiling(self) -> float:
        """The most that any state can be worth."""
        heights = [float(branch.table.values.max()) for branch in self.branches]
        return min(1.0, math.fsum(heights) * (1 + EPS))

    def hopeful(self, source: NodeLattice) -> list[Strips]:
        """For each branch, the states from which some input may lead into its hope."""
        return [
            Strips(*self.lattice.map_from(source, branch.A, branch.centre), branch.hope)
            for branch in self.branches
        ]

    def best(self, source: NodeLattice, divisions: int, pooling: int) -> Floats:
        """Node values whose table is above the best expected value, in every cell of `source`.

        With no `divisions`, each branch gets its own best input from the inputs' hull, on cells
        doubled in width `pooling` times. Otherwise the branches share one, from a finite set's
        points or a grid with that many intervals.
        """
        total, shared = np.zeros(source.shape), []
        for branch in self.branches:
            M, c = self.lattice.map_from(source, branch.A, branch.centre)
            if not np.abs([*M.ravel(), *c]).max() < 1e100:
                total += branch.table.values.max()
            elif not branch.B.any():
                total += _resampled(with_bulge(branch.table, M.T, branch.rough), source, M, c)
            elif divisions:
                shared.append((branch, M, c))
            else:
                total += self._best_alone(branch, source, M, c, 2**pooling)
        if shared:
            total += self._best_shared(shared, source, divisions)
        return total

    def _best_alone(
        self, branch: _Branch, source: NodeLattice, M: Floats, c: Floats, factor: int
    ) -> Floats:
        table, lattice, rough = branch.table, self.lattice, branch.rough or factor > 1
        if factor > 1:  # a power of two, so nothing here is rounded
            table, lattice = table.pooled(factor), replace(lattice, axes=lattice.axes * factor)
            M, c = M / factor, c / factor
        # The pushes are tried from nodes, so a state is rounded twice.
        table = with_bulge(table, np.vstack([M.T, np.eye(len(M))]), rough)
        spans = M * source.cells
        slip = 8 * EPS * (np.abs(spans).sum(axis=1) + np.abs(c))
        lower = c + np.minimum(spans, 0).sum(axis=1) - slip
        upper = c + np.maximum(spans, 0).sum(axis=1) + slip
        table = dilated(table, self.inputs, branch.B, lattice, lower, upper, rough)
        return _resampled(table, source, M, c)

    def _best_shared(
        self, shared: list[tuple[_Branch, Floats, Floats]], source: NodeLattice, divisions: int
    ) -> Floats:
        tried, widths, slip = _inputs_to_try(self.inputs, divisions)
        if len(tried) * len(shared) * math.prod(source.shape) > MAX_LOOKUPS:
            raise CertificateError("lattices: they are too fine for this many inputs")
        terms, error = [], 0.0
        for branch, M, c in shared:
            gains = rounded(self.lattice.inverse_axes @ exact(branch.B))
            if not np.abs(gains).max() < 1e100:
                error += branch.table.values.max()
                continue
            table = with_bulge(
                branch.table, np.vstack([M.T, widths @ np.abs(gains).T]), branch.rough
            )
            missed = np.abs(gains) @ (slip + (len(slip) + 4) * EPS * np.abs(tried).max(axis=0))
            error += table.values.max() * (missed.sum() + _slip(table, source, M, c))
            terms.append((table, M, c + tried @ gains.T))
            check_nodes([sum(table.values.size + shifts.size for table, _, shifts in terms) // 2])
        best = np.zeros(source.shape)
        for i in range(len(tried)):
            total = sum(table.on_lattice(source.shape, M, c[i]) for table, M, c in terms)
            np.maximum(best, total, out=best)
        return best + error


def _inputs_to_try(inputs: Set, divisions: int) -> tuple[Floats, Floats, Floats]:
    """Inputs, (count, m), to which any other is rounded at random by moves of these widths.

    The last array, (m,), bounds the error of that.
    """
    m, (lower, upper) = inputs.dim, inputs.bounding_box()
    if inputs.finite_points is not None:
        return inputs.finite_points, np.empty((0, m)), np.zeros(m)
    if m * math.log(divisions + 1) > math.log(MAX_TRIED):
        raise CertificateError(f"divisions: they give over {MAX_TRIED:,} inputs")
    spacing = np.maximum((upper - lower) / divisions * (1 + 4 * EPS), 1e-150)
    slip = 4 * PUSH_ERROR * spacing + 4 * EPS * np.maximum(-lower, upper)
    grid = NodeLattice(np.zeros(m), np.diag(spacing), (2,) * m)
    if m != 2 or inputs.is_box or not np.abs([lower, upper] / spacing).max() < 1e6:
        nodes = np.array(list(product(range(divisions + 1), repeat=m)))
        return lower + nodes * spacing, np.diag(spacing), slip
    corners = push_polygon(inputs, np.eye(2), grid, lower / spacing, upper / spacing)
    points, runs, _ = polygon_samples(corners)
    inner = [(row, column) for row, low, high in runs for column in range(low, high + 1)]
    return np.vstack([points, *inner]) * spacing, spacing[None], slip


def _added(total: NodeTable | None, table: NodeTable) -> NodeTable:
    if total is None:
        return table
    first, last = np.minimum(total.first, table.first), np.maximum(total.last, table.last)
    return NodeTable(total.between(first, last) + table.between(first, last), first)


def _slip(table: NodeTable, source: NodeLattice, M: Floats, c: Floats) -> float:
    """Bounds the error of a look-up, per unit of height: no slope is steeper than the height."""
    size = np.abs(M) @ source.shape + np.abs(c) + np.abs(table.first)
    return float(8 * EPS * size.sum() + 1e-12)


def _resampled(table: NodeTable, source: NodeLattice, M: Floats, c: Floats) -> Floats:
    values = table.on_lattice(source.shape, M, c)
    values += table.values.max() * _slip(table, source, M, c)
    return values
