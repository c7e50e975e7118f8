"""What each method spends its effort on."""

from collections.abc import Callable, Sequence

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.bound import Piece, least_value
from sdpcore.bounds.chains import Chains, probe_states
from sdpcore.bounds.job import Job
from sdpcore.bounds.runs import NO_NOISE, Run
from sdpcore.bounds.slabs import build_slabs
from sdpcore.bounds.sums import build_sum

_DEFAULT_CHAINS = 50
# Estimated seconds of chains that a call may spend when the user gave no count.
_BUDGET = 15.0
_FIRST_ROUND = 8
# Another round of chains follows one that lowered the mean bound by this much.
_WORTHWHILE_GAIN = 1e-3
# Chains aimed at one state differ in the width of ν.
_WIDTHS = np.array([1.0, 0.6, 1.6])


def _sum(job: Job, terms: int | None) -> list[Piece]:
    return [build_sum(job, terms or 1)]


def _slabs(job: Job, terms: int | None, hints: Sequence[tuple[int, Floats]] = ()) -> list[Piece]:
    slabs = build_slabs(
        job.problem,
        job.frame,
        count=terms,
        at=job.at,
        hints=hints,
        rng=job.rng,
        pool=job.pool,
        choice=job.choice,
    )
    return [slabs]


def _chains(job: Job, terms: int | None) -> list[Piece]:
    chains, count = Chains(job), terms or max(_default_chains(job), 1)
    if job.at is None:
        probes = probe_states(job)
        chains.add(chains.spread(count, probes, np.ones(len(probes))))
    else:
        _chains_at(job, chains, job.at, count)
    return [job.piece("chains", chains.descents)]


def _auto(job: Job, terms: int | None) -> list[Piece]:
    """Slabs, which are cheap in any dimension, and chains for as long as they pay."""
    most = min(terms or _default_chains(job), job.effort.most_terms)
    if most == 0 or job.effort.obstacle:
        job.notes.append("auto: chains were left out, because they are slow at this size")
        return _slabs(job, terms)
    chains = Chains(job)
    if job.at is not None:
        runs = _chains_at(job, chains, job.at, most)
        hints = [chains.hint(run) for run in runs if run.cost > NO_NOISE]
        return [*_slabs(job, terms, hints), job.piece("chains", chains.descents)]

    slabs, probes = _slabs(job, terms), probe_states(job)
    known, made, gain = least_value(slabs, probes, 0), 0, np.inf
    while made < most and gain > _WORTHWHILE_GAIN:
        count = min(max(made, _FIRST_ROUND), most - made)
        chains.add(chains.spread(count, probes, known))
        piece = job.piece("chains", chains.descents)
        lowered = np.minimum(known, least_value([piece], probes, 0))
        known, made, gain = lowered, made + count, (known - lowered).mean()
    return [*slabs, piece]


def _default_chains(job: Job) -> int:
    wanted = _DEFAULT_CHAINS
    if job.at is not None:
        wanted = max(len(job.at), min(len(_WIDTHS) * len(job.at), wanted))
    return min(wanted, int(_BUDGET / job.effort.term_seconds), job.effort.most_terms)


def _chains_at(job: Job, chains: Chains, at: Floats, count: int) -> list[Run]:
    """Aim at each state in turn, then again with other widths. Returns one run per state."""
    runs = chains.aimed_at(at[np.linspace(0, len(at) - 1, min(count, len(at))).astype(int)])
    rounds = np.arange(count) // len(runs)
    widths = np.exp(job.rng.uniform(-1, 1, count))
    widths[rounds < len(_WIDTHS)] = _WIDTHS[rounds[rounds < len(_WIDTHS)]]
    chains.add([runs[i % len(runs)] for i in range(count)], widths)
    return runs


METHODS: dict[str, Callable[[Job, int | None], list[Piece]]] = {
    "auto": _auto,
    "sum": _sum,
    "chains": _chains,
    "slabs": _slabs,
}
