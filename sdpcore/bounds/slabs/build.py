"""Where the effort on slabs goes: screen many directions, refine the best, certify a few."""

from collections.abc import Sequence

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.context import Options
from sdpcore.bounds.slabs.certificate.piece import Slabs
from sdpcore.bounds.slabs.search import selection
from sdpcore.bounds.slabs.search.directions import bent_like, face_normals, join
from sdpcore.bounds.slabs.search.fitting import FINE, USUAL
from sdpcore.bounds.slabs.search.screening import Probes, choose, costs
from sdpcore.bounds.slabs.search.slab_builder import (
    SECONDS_PER_TABLE,
    SlabBuilder,
    log_values,
    subset,
    tables_per_slab,
)
from sdpcore.model.problem import ReachAvoid

# The default effort, in tables: a slab has one for each step and mode.
_TABLES, _MOST_TABLES, _FEWEST_SLABS = 500, 8000, 8
_FINE_TABLES = 60
_MOST_TARGETS, _MOST_SEARCHES = 1000, 100
# A slab is kept if it lowers the mean bound by this, shared among all that were asked for.
_LEAST_TOTAL_GAIN = 2e-3


def build_slabs(builder: SlabBuilder, options: Options, costates: Sequence[Floats]) -> Slabs:
    """At most `terms` slabs, tightest at the states `at`, or else on average over the safe set.

    Each of `costates`, shape (end, n), holds scaled directions for steps 1 to an end step.
    A few slabs bend to follow them.
    """
    problem, scaling, count, at = builder.problem, builder.scaling, options.terms, options.at
    budget = count or _default_count(builder.tables_per_slab)
    least_gain = _LEAST_TOTAL_GAIN / max(budget, 100)
    candidates = selection.first_candidates(builder, budget)
    special, targets = candidates[:0], []
    if at is not None:
        targets = [Probes(0, selection.thinned(at, _MOST_TARGETS), weight=100.0)]
        aims = selection.thinned(at, min(budget, _MOST_SEARCHES))
        special = selection.best_at(builder, candidates, aims)
        budget = _aimed_count(options, builder.tables_per_slab, len(at))
    general, probes = selection.best_overall(
        builder, join([special, candidates]), targets, budget, least_gain
    )
    # A face's own slab matters near that face, even where no probe happens to lie.
    faces = face_normals(problem, scaling, problem.horizon)
    faces = faces[: 0 if count else budget if at is None else budget // 2 + 1]
    wanted = join([special, faces]).distinct()
    straight = join([wanted, general]).distinct()
    bent, bends = bent_like(problem, scaling, costates[: min(len(special), budget)])

    affordable = round(_FINE_TABLES / builder.tables_per_slab + 0.3)
    fine = affordable if len(straight) <= affordable else min(len(special), affordable)
    accuracies = [FINE if i < fine else USUAL for i in range(len(straight))]
    accuracies += [FINE if i < fine else USUAL for i in range(len(bent))]
    slabs, sources = builder.build(join([straight, bent]), accuracies, bends)
    kept = choose(costs(log_values(slabs, probes)), probes, count or len(slabs), least_gain / 4)
    if count is None:
        kept = np.union1d(kept, np.flatnonzero(sources < len(wanted)))
    return subset(slabs, kept)


def table_seconds(problem: ReachAvoid, options: Options) -> float:
    """About how long `build_slabs` takes on one core. Fitted from 1 to 100 states."""
    per_slab, n, at = tables_per_slab(problem), problem.n_states, options.at
    slabs = options.terms or _default_count(per_slab)
    if n == 1:
        return 0.01 + SECONDS_PER_TABLE * per_slab
    screening = 0.1 + per_slab * (2e-3 + 3e-6 * n**2) + 1e-5 * n**2
    if at is not None:
        slabs, screening = _aimed_count(options, per_slab, len(at)) + 2, 2 * screening
    return screening + SECONDS_PER_TABLE * per_slab * slabs


def _default_count(per_slab: int) -> int:
    fewest = min(_FEWEST_SLABS, _MOST_TABLES // per_slab + 1)
    return max(_TABLES // per_slab, fewest)


def _aimed_count(options: Options, per_slab: int, aims: int) -> int:
    """Fewer slabs serve the rest of the safe set when there are states to aim at."""
    usual = _default_count(per_slab)
    return options.terms or int(np.clip(aims, usual // (8 if options.automatic else 4) + 1, usual))
