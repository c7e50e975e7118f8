"""Turning candidates into estimates, or into certified slabs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.backends import SolverChain
from sdpcore.bounds.slabs.certificate.piece import Slabs
from sdpcore.bounds.slabs.certificate.shadows import SlabMove, SlabSets
from sdpcore.bounds.slabs.certificate.tables import Tables
from sdpcore.bounds.slabs.search.directions import Candidates
from sdpcore.bounds.slabs.search.fitting import Accuracy
from sdpcore.bounds.slabs.search.multipliers import MultiplierFinder
from sdpcore.bounds.slabs.search.outlines import Outlines
from sdpcore.bounds.slabs.search.projecting import Projector
from sdpcore.bounds.slabs.search.scalar_recursion import solve_slab
from sdpcore.bounds.slabs.search.screening import Probes, margins
from sdpcore.model.problem import ReachAvoid
from sdpcore.parallel.pool import Pool
from sdpcore.scaled.scaling import Scaling

SECONDS_PER_TABLE = 1.2e-3
"""Measured on one core, over the bundled problems."""
_TABLES_PER_TASK = 100


@dataclass(frozen=True, eq=False)
class _Task:
    sets: list[SlabSets]
    moves: list[SlabMove]
    horizon: int
    accuracies: Sequence[Accuracy]


class SlabBuilder:
    """One problem, with the multipliers found for it so far."""

    def __init__(
        self,
        problem: ReachAvoid,
        scaling: Scaling,
        rng: np.random.Generator,
        pool: Pool,
        solver_chain: SolverChain,
    ) -> None:
        self.problem, self.scaling, self.rng, self._pool = problem, scaling, rng, pool
        self.projector = Projector(problem, scaling, MultiplierFinder(solver_chain))
        self.outlines = Outlines(self.projector, rng)
        self.tables_per_slab = tables_per_slab(problem)

    def margins(self, candidates: Candidates, probes: Sequence[Probes]) -> Floats:
        """Estimated margins in standard deviations, shape (candidates, probe states)."""
        order, origin = _by_end(candidates), self.scaling.origin
        ends, directions = candidates.ends[order], candidates.directions[order]
        steps, horizon = self.outlines.project(ends, directions), self.problem.horizon
        parts = [margins(steps, each.states - origin, each.step, horizon) for each in probes]
        return np.nan_to_num(np.hstack(parts)[order.argsort()], copy=False, nan=np.inf)

    def build(
        self, candidates: Candidates, accuracies: Sequence[Accuracy], bends: Sequence[Floats] = ()
    ) -> tuple[Slabs, Ints]:
        """Certified slabs, and the candidate that each came from.

        `bends` belong to the last candidates, and are as in `Projector.project`.
        """
        order, origin, horizon = _by_end(candidates), self.scaling.origin, self.problem.horizon
        if not len(order):
            return Slabs(horizon, origin, [], [], []), order
        ends, directions = candidates.ends[order], candidates.directions[order]
        rows = order.argsort()[len(order) - len(bends) :].tolist()
        sets, moves = self.projector.project(ends, directions, dict(zip(rows, bends, strict=True)))
        size = _TABLES_PER_TASK // self.tables_per_slab + 1
        tasks = [
            _Task(*_rows(sets, moves, part), horizon, [accuracies[i] for i in order[part]])
            for part in np.split(np.arange(len(order)), range(size, len(order), size))
        ]
        seconds = SECONDS_PER_TABLE * self.tables_per_slab * ends.sum() / horizon
        solved = [slab for part in self._pool.map(_solve, tasks, seconds, "slabs") for slab in part]
        tables = [[slab[k] for slab in solved if k < len(slab)] for k in range(len(moves))]
        return Slabs(horizon, origin, sets, moves, tables), order


def tables_per_slab(problem: ReachAvoid) -> int:
    return sum(len(problem.modes_at(k)) for k in range(problem.horizon))


def log_values(slabs: Slabs, probes: Sequence[Probes]) -> Floats:
    """The log of each slab at each probe; 0 where the slab has ended."""
    parts = []
    for each in probes:
        parts.append(np.ones((len(slabs), len(each.states))))
        values = slabs.evaluate_each(each.states, each.step)
        parts[-1][: len(values)] = np.minimum(values, 1)
    return np.log(np.hstack(parts))


def subset(slabs: Slabs, rows: Ints) -> Slabs:
    rows = np.sort(rows)
    sets, moves = _rows(slabs.sets, slabs.moves, rows)
    tables = [[step[i] for i in rows[rows < len(step)]] for step in slabs.tables[: len(moves)]]
    return Slabs(slabs.horizon, slabs.origin, sets, moves, tables)


def _by_end(candidates: Candidates) -> Ints:
    return np.argsort(-candidates.ends, kind="stable")


def _solve(task: _Task) -> list[list[Tables]]:
    with np.errstate(all="ignore"):
        return [
            solve_slab(task.sets, task.moves, row, task.horizon, accuracy)
            for row, accuracy in enumerate(task.accuracies)
        ]


def _rows(
    sets: list[SlabSets], moves: list[SlabMove], rows: Ints
) -> tuple[list[SlabSets], list[SlabMove]]:
    """The same for some of the slabs, given in increasing order."""
    present = [rows[rows < len(step_sets.direction)] for step_sets in sets]
    kept_sets = [
        step_sets[here] for step_sets, here in zip(sets, present, strict=True) if len(here)
    ]
    return kept_sets, [m[here] for m, here in zip(moves, present[1:], strict=True) if len(here)]
