"""Where the effort on slabs goes: screen many directions, refine the best, certify a few."""

from collections.abc import Callable, Sequence

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends import Choice
from sdpcore.bounds.frame import Frame, sample_states
from sdpcore.bounds.slabs import directions
from sdpcore.bounds.slabs.directions import Candidates, join
from sdpcore.bounds.slabs.fitting import Accuracy
from sdpcore.bounds.slabs.piece import Slabs
from sdpcore.bounds.slabs.screening import Probes, choose, costs, estimated_costs
from sdpcore.bounds.slabs.workshop import Workshop, log_values, subset
from sdpcore.model.problem import ReachAvoid
from sdpcore.pool import Pool

_USUAL, _FINE = Accuracy(error=2e-3, fall=4.0), Accuracy(error=1e-4, fall=1.0)
_DEFAULT_TABLES = 600
_FEWEST_SLABS = 12
_PROBES = 1000
_CANDIDATES = 600
_LEAST_GAIN = 1e-5
# States of `at` that get a search of their own, and those few that can afford exact scores.
_MOST_TARGETS, _MOST_POLISHED = 100, 4


def build_slabs(
    problem: ReachAvoid,
    frame: Frame,
    *,
    count: int | None,
    at: Floats | None,
    hints: Sequence[tuple[int, Floats]],
    rng: np.random.Generator,
    pool: Pool,
    choice: Choice,
) -> Slabs:
    """At most `count` slabs, tightest at the states `at`, or else on average over the safe set.

    `hints` are end steps with directions at those steps, and join the other candidates.
    """
    with np.errstate(all="ignore"):
        shop = Workshop(problem, frame, rng, pool, choice)
        probes = _probes(shop)
        budget = count or max(_DEFAULT_TABLES // shop.tables_per_slab, _FEWEST_SLABS)
        candidates = _candidates(shop, hints)
        special = candidates[:0]
        if at is not None:
            probes.insert(0, Probes(0, _thinned(at, _PROBES), weight=100.0))
            special = _best_at(shop, candidates, _thinned(at, min(budget, _MOST_TARGETS)))
            budget = count or budget // 2
        general = _best_overall(shop, join([special, candidates]), probes, budget)
        # A face's own slab matters near that face, even where no probe happens to lie.
        faces = directions.face_normals(problem, frame, problem.horizon)[: 0 if count else budget]
        shortlist = _distinct(join([special, faces, general]))

        fine = len(special) * (len(special) <= _MOST_POLISHED)
        if len(shortlist) * shop.tables_per_slab <= _DEFAULT_TABLES / 6:
            fine = len(shortlist)
        accuracies = [_FINE if i < fine else _USUAL for i in range(len(shortlist))]
        slabs, origins = shop.build(shortlist, accuracies)
        kept = choose(costs(log_values(slabs, probes)), probes, count or len(slabs), _LEAST_GAIN)
        if count is None:
            kept = np.union1d(
                kept, np.flatnonzero(origins < len(_distinct(join([special, faces]))))
            )
        return subset(slabs, kept)


def _probes(shop: Workshop) -> list[Probes]:
    """Mostly states at step 0; also some nearer the centre, and some at later steps."""
    problem, origin = shop.problem, shop.frame.origin
    states = sample_states(problem, shop.frame, _PROBES, shop.rng)
    probes = [Probes(0, states, 1.0)]
    for step in sorted({0, problem.horizon // 2, problem.horizon - 1}):
        some = states[shop.rng.permutation(_PROBES)[: _PROBES // 6]]
        some = origin + (some - origin) * shop.rng.random((len(some), 1)) ** 0.5
        some = some[problem.is_safe(some, step) & ~problem.in_goal(some, step)]
        if len(some):
            probes.append(Probes(step, some, 0.05))
    return probes


def _effort(shop: Workshop) -> int:
    """Candidates to screen in one round."""
    return int(np.clip(5e6 / (shop.tables_per_slab * shop.problem.n_states**2), 100, _CANDIDATES))


def _candidates(shop: Workshop, hints: Sequence[tuple[int, Floats]]) -> Candidates:
    problem, frame, count = shop.problem, shop.frame, _effort(shop)
    ends = directions.end_steps(problem.horizon)[::-1]
    parts = [_thinned(directions.face_normals(problem, frame, end), count) for end in ends]
    if problem.n_states == 1:
        return _distinct(
            join(
                [
                    *parts,
                    directions.from_frame(problem.horizon, np.ones((1, 1)), frame),
                    directions.from_frame(ends, np.ones((len(ends), 1)), frame),
                ]
            )
        )
    for end, direction in hints:
        if 1 <= end <= problem.horizon:
            parts.append(directions.from_frame(end, (direction * frame.scale)[None], frame))
    states = sample_states(problem, frame, count // 2, shop.rng)
    parts.append(directions.aimed(problem, frame, problem.horizon, states))
    if problem.objective != "first-hit":
        parts += [directions.aimed(problem, frame, end, states[: count // 20]) for end in ends[1:]]
    return join([*parts, directions.spread(problem, frame, count // 2, shop.rng)])


def _best_overall(
    shop: Workshop, candidates: Candidates, probes: Sequence[Probes], count: int
) -> Candidates:
    """A greedy choice, made again among the chosen and their neighbours."""
    table = estimated_costs(shop.margins(candidates, probes))
    # A few spares let the exact values have the last word.
    chosen = choose(table, probes, count + 4, _LEAST_GAIN)
    for size in (0.2,) if len(chosen) else ():
        children = directions.mutants(candidates[chosen], shop.frame, _effort(shop), size, shop.rng)
        if len(children):
            candidates = join([candidates[chosen], children])
            table = np.vstack([table[chosen], estimated_costs(shop.margins(children, probes))])
            chosen = choose(table, probes, count + 4, _LEAST_GAIN)
    return candidates[chosen]


def _best_at(shop: Workshop, candidates: Candidates, states: Floats) -> Candidates:
    """For each state, the best slab that a local search finds."""
    problem, probes = shop.problem, [Probes(0, states, 1.0)]
    aimed = (
        directions.aimed(problem, shop.frame, end, states)
        for end in directions.end_steps(problem.horizon)
    )
    candidates = join([candidates, *aimed])

    def estimate(some: Candidates) -> Floats:
        return shop.margins(some, probes)

    def solve(some: Candidates) -> Floats:
        slabs, origins = shop.build(some, [_USUAL] * len(some))
        return log_values(slabs, probes)[origins.argsort()]

    sizes = np.geomspace(0.5, 0.005, 6)
    best = _descend(shop, candidates, estimate, sizes, _effort(shop) // 3)
    if len(states) <= _MOST_POLISHED and shop.tables_per_slab <= _DEFAULT_TABLES / 10:
        rivals = candidates[
            np.round(estimate(candidates), 6).argsort(axis=0, kind="stable")[:3].ravel()
        ]
        best = _descend(shop, _distinct(join([best, rivals])), solve, np.geomspace(0.3, 0.03, 4), 6)
    return best


def _descend(
    shop: Workshop,
    candidates: Candidates,
    score: Callable[[Candidates], Floats],
    sizes: Floats,
    brood: int,
) -> Candidates:
    """The lowest candidate in each column of `score`, improved by ever smaller random turns."""
    table = score(candidates)
    for size in (*sizes, None):
        best = np.unique(np.round(table, 6).argmin(axis=0))
        candidates, table = candidates[best], table[best]
        if size is not None and len(
            children := directions.mutants(candidates, shop.frame, brood, size, shop.rng)
        ):
            candidates, table = join([candidates, children]), np.vstack([table, score(children)])
    return candidates


def _distinct(candidates: Candidates) -> Candidates:
    rows = np.column_stack([candidates.ends, candidates.directions])
    return candidates[np.sort(np.unique(rows, axis=0, return_index=True)[1])]


def _thinned(items, most):
    return items[:: -(-max(len(items), 1) // most)]
