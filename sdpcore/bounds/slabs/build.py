"""Where the effort on slabs goes: screen many directions, refine the best, certify a few."""

from dataclasses import replace

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends import SolverChain
from sdpcore.bounds.slabs.certificate.piece import Slabs
from sdpcore.bounds.slabs.search import selection
from sdpcore.bounds.slabs.search.directions import face_normals, join
from sdpcore.bounds.slabs.search.fitting import FINE, USUAL
from sdpcore.bounds.slabs.search.screening import Probes, choose, costs
from sdpcore.bounds.slabs.search.slab_builder import SlabBuilder, log_values, subset
from sdpcore.model.problem import ReachAvoid
from sdpcore.parallel.pool import Pool
from sdpcore.scaled.scaling import Scaling

# The default effort, in tables: a slab has one for each step and mode.
_TABLES, _MOST_TABLES, _FEWEST_SLABS = 500, 8000, 8
_FINE_TABLES = 60
_MOST_TARGETS, _MOST_SEARCHES = 1000, 100
# A slab is kept if it lowers the mean bound by this, shared among all that were asked for.
_LEAST_TOTAL_GAIN = 2e-3


def build_slabs(
    problem: ReachAvoid,
    scaling: Scaling,
    *,
    count: int | None,
    at: Floats | None,
    rng: np.random.Generator,
    pool: Pool,
    solver_chain: SolverChain,
) -> Slabs:
    """At most `count` slabs, tightest at the states `at`, or else on average over the safe set."""
    scaling = replace(scaling, scale=np.clip(scaling.scale, 1e-50, 1e50))
    builder = SlabBuilder(problem, scaling, rng, pool, solver_chain)
    budget = count or _default_count(builder.tables_per_slab)
    least_gain = _LEAST_TOTAL_GAIN / max(budget, 100)
    with np.errstate(all="ignore"):
        candidates = selection.first_candidates(builder, budget)
        special, targets = candidates[:0], []
        if at is not None:
            targets = [Probes(0, selection.thinned(at, _MOST_TARGETS), weight=100.0)]
            special = selection.best_at(
                builder, candidates, selection.thinned(at, min(budget, _MOST_SEARCHES))
            )
            budget = count or int(np.clip(len(at), budget // 3 + 1, budget))
        general, probes = selection.best_overall(
            builder, join([special, candidates]), targets, budget, least_gain
        )
        # A face's own slab matters near that face, even where no probe happens to lie.
        faces = face_normals(problem, scaling, problem.horizon)[: 0 if count else budget]
        wanted = join([special, faces]).distinct()
        shortlist = join([wanted, general]).distinct()

        affordable = round(_FINE_TABLES / builder.tables_per_slab + 0.3)
        fine = affordable if len(shortlist) <= affordable else min(len(special), affordable)
        accuracies = [FINE if i < fine else USUAL for i in range(len(shortlist))]
        slabs, sources = builder.build(shortlist, accuracies)
        kept = choose(costs(log_values(slabs, probes)), probes, count or len(slabs), least_gain / 4)
        if count is None:
            kept = np.union1d(kept, np.flatnonzero(sources < len(wanted)))
        return subset(slabs, kept)


def _default_count(tables_per_slab: int) -> int:
    fewest = min(_FEWEST_SLABS, _MOST_TABLES // tables_per_slab + 1)
    return max(_TABLES // tables_per_slab, fewest)
