"""Turning candidates into estimates, or into certified slabs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.backends import SolverChain
from sdpcore.bounds.slabs.certificate.enclosure import Enclosure
from sdpcore.bounds.slabs.certificate.piece import Slabs
from sdpcore.bounds.slabs.certificate.projection import Move, Shadows, View, project, shadows
from sdpcore.bounds.slabs.certificate.supports import multiplier_count
from sdpcore.bounds.slabs.certificate.tables import Tables, solve_slab
from sdpcore.bounds.slabs.search.directions import Candidates
from sdpcore.bounds.slabs.search.fitting import Accuracy
from sdpcore.bounds.slabs.search.multipliers import MultiplierFinder
from sdpcore.bounds.slabs.search.screening import Probes, margins
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Polytope, QuadraticSet, Set
from sdpcore.parallel.pool import Pool
from sdpcore.scaled.scaling import Scaling

_SECONDS_PER_TABLE = 1.2e-3
_TABLES_PER_TASK = 100
_CLOUD = 500
_MANY_FACES = 40


@dataclass(frozen=True, eq=False)
class _Task:
    views: list[View]
    moves: list[Move]
    horizon: int
    accuracies: Sequence[Accuracy]


class Workshop:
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
        self._find = MultiplierFinder(solver_chain)
        self._clouds: dict[int, Floats] = {}
        self.tables_per_slab = sum(len(problem.modes_at(k)) for k in range(problem.horizon))

    def margins(self, candidates: Candidates, probes: Sequence[Probes]) -> Floats:
        """Estimated deviations to spare, per candidate and probe."""
        order, origin = _by_end(candidates), self.scaling.origin
        ends, directions = candidates.ends[order], candidates.directions[order]
        views, moves = project(
            self.problem, origin, ends, directions, self._estimate, self._find.cage
        )
        horizon = self.problem.horizon
        parts = [margins(views, moves, each.states - origin, each.step, horizon) for each in probes]
        return np.nan_to_num(np.hstack(parts)[order.argsort()], copy=False, nan=np.inf)

    def build(self, candidates: Candidates, accuracies: Sequence[Accuracy]) -> tuple[Slabs, Ints]:
        """Certified slabs, and the candidate that each came from."""
        order, origin, horizon = _by_end(candidates), self.scaling.origin, self.problem.horizon
        if not len(order):
            return Slabs(horizon, origin, [], [], []), order
        ends, directions = candidates.ends[order], candidates.directions[order]
        views, moves = project(self.problem, origin, ends, directions, self._cast, self._find.cage)
        size = _TABLES_PER_TASK // self.tables_per_slab + 1
        tasks = [
            _Task(*_rows(views, moves, rows), horizon, [accuracies[i] for i in order[rows]])
            for rows in np.split(np.arange(len(order)), range(size, len(order), size))
        ]
        seconds = _SECONDS_PER_TABLE * self.tables_per_slab * ends.sum() / horizon
        solved = [slab for part in self._pool.map(_solve, tasks, seconds, "slabs") for slab in part]
        tables = [[slab[k] for slab in solved if k < len(slab)] for k in range(len(moves))]
        return Slabs(horizon, origin, views, moves, tables), order

    def _cast(self, region: Set, directions: Enclosure, origin: Floats) -> Shadows:
        sides = self._find.multipliers(region, np.vstack([-directions.middle, directions.middle]))
        return shadows(
            region,
            self._find.cage(region),
            directions,
            origin,
            np.stack(np.split(sides, 2), axis=1),
        )

    def _estimate(self, region: Set, directions: Enclosure, origin: Floats) -> Shadows:
        """As `_cast`, but with sample points in place of a dear program for each direction."""
        if not _is_dear(region):
            return self._cast(region, directions, origin)
        if id(region) not in self._clouds:
            self._clouds[id(region)] = self._cloud(region)
        cloud, count = self._clouds[id(region)], len(directions.middle)
        if not len(cloud):
            blank = np.zeros((count, 2, multiplier_count(region) or 0))
            return shadows(region, self._find.cage(region), directions, origin, blank)
        s = directions.middle @ (cloud - origin).T
        return Shadows(
            np.column_stack([s.min(axis=1), s.max(axis=1)]), np.zeros((count, 2, 0)), None
        )

    def _cloud(self, region: Set) -> Floats:
        """Points of a bounded set, stretched to fill its box: samples miss the extremes."""
        lower, upper = region.bounding_box()
        if not np.isfinite([lower, upper]).all():
            return np.empty((0, region.dim))
        points = region.sample(_CLOUD, self.rng)
        if len(points):
            points = points - points.min(axis=0)
            points = lower + points / np.maximum(points.max(axis=0), 1e-200) * (upper - lower)
        return points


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
    views, moves = _rows(slabs.views, slabs.moves, rows)
    tables = [[step[i] for i in rows[rows < len(step)]] for step in slabs.tables[: len(moves)]]
    return Slabs(slabs.horizon, slabs.origin, views, moves, tables)


def _is_dear(region: Set) -> bool:
    if isinstance(region, Polytope):
        return len(region.b) > _MANY_FACES and bool(np.isfinite(region.bounding_box()).all())
    return isinstance(region, QuadraticSet)


def _by_end(candidates: Candidates) -> Ints:
    return np.argsort(-candidates.ends, kind="stable")


def _solve(task: _Task) -> list[list[Tables]]:
    with np.errstate(all="ignore"):
        return [
            solve_slab(task.views, task.moves, row, task.horizon, accuracy)
            for row, accuracy in enumerate(task.accuracies)
        ]


def _rows(views: list[View], moves: list[Move], rows: Ints) -> tuple[list[View], list[Move]]:
    """The same for some of the slabs, given in increasing order."""
    present = [rows[rows < len(view.direction)] for view in views]
    kept_views = [view[here] for view, here in zip(views, present, strict=True) if len(here)]
    return kept_views, [m[here] for m, here in zip(moves, present[1:], strict=True) if len(here)]
