"""The piece of a bound that `planes` makes. Only its lattices are saved."""

import math
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.outlook import MAX_POOLING, MAX_TRIED
from sdpcore.bounds.planes.certificate.recursion import StepLayout, tabulate
from sdpcore.bounds.planes.certificate.tables import MAX_NODES, NodeTable
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.io.fields import read_fields, read_items, read_numbers
from sdpcore.model.checks.validation import as_count
from sdpcore.model.problem import ReachAvoid

MAX_STORED = 120_000_000
"""The most nodes of all steps together. Each takes four bytes."""
# How far a mean may be from the saved one. No proof rests on it. On another machine, rounding can
# tip a comparison, and so move a jump of the table by a cell: some rows of nodes may differ too.
_AGREEMENT, _ROWS = 0.005, 2


class Planes:
    """A table for each step, above the optimum of a problem with one or two states.

    Attributes
    ----------
    layouts : list of StepLayout
        For steps 0 to T. The tables follow from them and the problem.
    means : ndarray, shape (T,)
        The mean of each table when it was made. It shows gross damage to a file.
    """

    method = "planes"
    format_version = 2

    def __init__(
        self,
        problem: ReachAvoid,
        layouts: list[StepLayout],
        means: Floats,
        tables: list[NodeTable] | None = None,
    ) -> None:
        self.problem, self.layouts, self.means, self._tables = problem, layouts, means, tables

    @classmethod
    def of(
        cls, problem: ReachAvoid, layouts: list[StepLayout], tables: list[NodeTable]
    ) -> "Planes":
        """From what `tabulate` returned."""
        return cls(problem, layouts, _means(tables), tables)

    @property
    def tables(self) -> list[NodeTable]:
        """For steps 0 to T − 1. After loading, the first use computes them."""
        if self._tables is None:
            self._tables = self._computed(self.problem)
        return self._tables

    def __len__(self) -> int:
        return len(self.means)

    def evaluate(self, states: Floats, step: int) -> Floats:
        table = self.tables[step]
        with np.errstate(all="ignore"):
            z, errors = self.layouts[step].lattice.coordinates(states)
            known = np.isfinite(z + errors).all(axis=1)
            z[~known] = 0
            # No slope is steeper than 2 a cell, and far beyond the lattice there is none.
            errors[np.abs(z - np.clip(z, table.first, table.last)) > errors] = 0
            values = table.at(list(z.T)) + 2 * errors.sum(axis=1) + 1e-9
        return np.where(known, np.minimum(values, 1), 1.0)

    def verify(self, problem: ReachAvoid) -> None:
        if (problem.n_states, problem.horizon) != (self.problem.n_states, self.problem.horizon):
            raise CertificateError("planes: the tables were made for a problem of another shape")
        tables = self._computed(problem)
        row_shares = np.array([sum(1 / size for size in table.values.shape) for table in tables])
        if not (np.abs(_means(tables) - self.means) <= _AGREEMENT + _ROWS * row_shares).all():
            raise CertificateError("planes: the lattices do not give the tables that were saved")
        if problem == self.problem:
            self._tables = tables  # from now on, the values are those that were just proved
            return
        for step, (held, proved) in enumerate(zip(self.tables, tables, strict=True)):
            if not (held.values >= proved.values).all():
                raise CertificateError(
                    f"planes: step {step}: the table is too low for this problem"
                )

    def to_dict(self) -> dict[str, Any]:
        steps = [
            {
                "origin": lattice.origin.tolist(),
                "axes": lattice.axes.tolist(),
                "nodes": list(lattice.shape),
                "divisions": divisions,
                "pooling": pooling,
            }
            for lattice, divisions, pooling in self.layouts
        ]
        return {"method": self.method, "steps": steps, "means": self.means.tolist()}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> "Planes":
        _, steps, means = read_fields(data, "planes", ("method", "steps", "means"))
        if problem.n_states > 2:
            raise ProblemError(f"planes: need at most 2 states, but there are {problem.n_states}")
        entries = read_items(steps, "steps", problem.horizon + 1, problem.horizon + 1)
        layouts = [
            _layout(entry, f"steps[{k}]", problem.n_states) for k, entry in enumerate(entries)
        ]
        if sum(math.prod(layout.lattice.shape) for layout in layouts) > MAX_STORED:
            raise ProblemError(f"steps: have over {MAX_STORED:,} nodes in all")
        return cls(problem, layouts, read_numbers(means, "means", (problem.horizon,), 0, 2))

    def _computed(self, problem: ReachAvoid) -> list[NodeTable]:
        try:
            return tabulate(problem, lambda step, _: self.layouts[step])[1]
        except CertificateError as error:
            raise CertificateError(f"planes: {error}") from None


def _means(tables: list[NodeTable]) -> Floats:
    return np.array([table.values.mean(dtype=float) for table in tables])


def _layout(data: Any, field: str, n: int) -> StepLayout:
    keys = ("origin", "axes", "nodes", "divisions", "pooling")
    origin, axes, nodes, divisions, pooling = read_fields(data, field, keys)
    sizes = read_items(nodes, f"{field}.nodes", n, n)
    lattice = NodeLattice(
        read_numbers(origin, f"{field}.origin", (n,)),
        read_numbers(axes, f"{field}.axes", (n, n)),
        tuple(as_count(size, f"{field}.nodes", 2, MAX_NODES) for size in sizes),
    )
    if math.prod(lattice.shape) > MAX_NODES:
        raise ProblemError(f"{field}.nodes: are over {MAX_NODES:,} in all")
    if lattice.inverse_axes is None:
        raise ProblemError(f"{field}.axes: must be invertible")
    return StepLayout(
        lattice,
        as_count(divisions, f"{field}.divisions", 0, MAX_TRIED),
        as_count(pooling, f"{field}.pooling", 0, MAX_POOLING),
    )
