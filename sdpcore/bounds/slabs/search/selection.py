"""Searching for good directions: over the whole safe set, and at chosen states."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.search.aiming import aimed
from sdpcore.bounds.slabs.search.directions import (
    Candidates,
    end_steps,
    face_normals,
    from_scaled,
    join,
    neighbours,
    spread,
)
from sdpcore.bounds.slabs.search.fitting import USUAL
from sdpcore.bounds.slabs.search.screening import Probes, choose, estimated_costs
from sdpcore.bounds.slabs.search.slab_builder import SlabBuilder, log_values
from sdpcore.scaled.scaling import sample_states

_SAMPLES, _PROBES, _SIDE_PROBES = 6000, 800, 120
_SIDE_WEIGHT = 0.05
# Below this margin, in deviations, a state is settled, and needs few probes.
_HOPELESS = -3.0
# Candidates beyond those asked for, so that the exact values have the last word.
_SPARES = 3
# A search that scores candidates by their exact values is for small jobs.
_MOST_POLISHED_STATES, _MOST_POLISHED_TABLES, _MOST_POLISHED_DIMENSION = 4, 20, 4
# Linear programs with this many entries in all, in each round, take about a second of a search.
_PROGRAM_ENTRIES, _FEWEST_CANDIDATES = 150_000, 40

Rows = TypeVar("Rows", Floats, Candidates)


def thinned(rows: Rows, most: int) -> Rows:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(np.intp)]


def first_candidates(builder: SlabBuilder, budget: int) -> Candidates:
    """Face normals, directions aimed at sampled states, and random ones."""
    problem, scaling, count = (
        builder.problem,
        builder.scaling,
        _candidates_per_round(builder, budget),
    )
    ends = end_steps(problem.horizon)[::-1]
    if problem.n_states == 1:
        # One slab is the problem itself, unless A switches or takes its direction out of range.
        gains = [{mode.A.item() for mode in problem.modes_at(k)} for k in range(problem.horizon)]
        growth = sum(abs(np.log10(abs(min(each)))) for each in gains)
        ends = ends[:1] if max(map(len, gains)) == 1 and growth < 50 else ends
        return from_scaled(ends, np.ones((len(ends), 1)), scaling)
    parts = [thinned(face_normals(problem, scaling, end), count) for end in ends]
    states = sample_states(problem, scaling, count // 2, builder.rng)
    parts.append(aimed(problem, scaling, problem.horizon, states))
    if problem.objective != "first-hit":
        parts += [aimed(problem, scaling, end, states[: count // 20]) for end in ends[1:]]
    return join([*parts, spread(problem, scaling, count // 2, builder.rng)])


def best_overall(
    builder: SlabBuilder,
    candidates: Candidates,
    targets: list[Probes],
    budget: int,
    least_gain: float,
) -> tuple[Candidates, list[Probes]]:
    """A greedy choice, made again among its neighbours on the states that it leaves open.

    Also returns the probes of that second choice.
    """

    def pick(among: Candidates, probes: list[Probes]) -> Candidates:
        table = estimated_costs(builder.margins(among, probes))
        return among[choose(table, probes, budget + _SPARES, least_gain)]

    problem, scaling = builder.problem, builder.scaling
    states = sample_states(problem, scaling, _SAMPLES, builder.rng)
    fixed = [*targets, *_side_probes(builder, states)]
    probes = [*fixed, Probes(0, states[: _PROBES // 2], 1.0)]
    if problem.n_states == 1:
        return candidates, probes
    chosen = pick(candidates, probes)
    if not len(chosen):
        return chosen, probes

    leaders = thinned(chosen, 100)
    is_open = builder.margins(leaders, [Probes(0, states, 1.0)]).min(axis=0) > _HOPELESS
    strata = ((states[is_open], _PROBES), (states[~is_open], _SIDE_PROBES))
    probes = fixed + [Probes(0, s[-most:], len(s) / len(states)) for s, most in strata if len(s)]
    count = _candidates_per_round(builder, budget)
    nearby = neighbours(chosen, scaling, count * 3 // 4, 0.2, builder.rng)
    fresh = aimed(problem, scaling, problem.horizon, states[is_open][: count // 4])
    return pick(join([chosen, nearby, fresh]), probes), probes


def best_at(builder: SlabBuilder, candidates: Candidates, states: Floats) -> Candidates:
    """For each state, the best slab that a local search finds."""
    problem, probes = builder.problem, [Probes(0, states, 1.0)]
    if problem.n_states == 1:
        return candidates[:1]

    def estimate(some: Candidates) -> Floats:
        return builder.margins(some, probes)

    def solve(some: Candidates) -> Floats:
        slabs, sources = builder.build(some, [USUAL] * len(some))
        return log_values(slabs, probes)[sources.argsort()]

    ends = end_steps(problem.horizon)
    candidates = join([candidates, *(aimed(problem, builder.scaling, end, states) for end in ends)])
    ranks = np.round(estimate(candidates), 6).argsort(axis=0, kind="stable")
    rivals = candidates[ranks[:3].ravel()].distinct()
    best = _descend(
        builder,
        rivals,
        estimate,
        np.geomspace(0.5, 0.005, 5),
        _candidates_per_round(builder, 1) // 5,
    )
    if len(states) <= _MOST_POLISHED_STATES and builder.tables_per_slab <= _MOST_POLISHED_TABLES:
        # A few random turns seldom find a better direction among many.
        turns = np.geomspace(0.3, 0.03, 3 if problem.n_states <= _MOST_POLISHED_DIMENSION else 0)
        best = _descend(builder, join([best, rivals]).distinct(), solve, turns, 6, np.log(0.99))
    return best


def _descend(
    builder: SlabBuilder,
    candidates: Candidates,
    score: Callable[[Candidates], Floats],
    turns: Floats,
    count: int,
    hopeless: float = np.inf,
) -> Candidates:
    """The lowest candidate in each column of `score`, improved by ever smaller random turns.

    No turns are tried unless some score is below `hopeless`.
    """

    def winners(candidates: Candidates, table: Floats) -> tuple[Candidates, Floats]:
        rows = np.unique(np.round(table, 6).argmin(axis=0))
        return candidates[rows], table[rows]

    best, table = winners(candidates, score(candidates))
    for turn in turns if table.min() < hopeless else ():
        nearby = neighbours(best, builder.scaling, count, turn, builder.rng)
        if len(nearby):
            best, table = winners(join([best, nearby]), np.vstack([table, score(nearby)]))
    return best


def _side_probes(builder: SlabBuilder, states: Floats) -> list[Probes]:
    """States that uniform ones miss: at later steps, near the centre, and on the very edge."""
    problem, origin = builder.problem, builder.scaling.origin
    inside = states[: _SIDE_PROBES // 2]
    outside = origin + 100 * (inside - origin)
    for _ in range(50):
        middle = (inside + outside) / 2
        safe = problem.safe_at(0).contains(middle)[:, None]
        inside, outside = np.where(safe, middle, inside), np.where(safe, outside, middle)
    probes = [Probes(0, inside, _SIDE_WEIGHT / 10)]
    for step in sorted({0, problem.horizon // 2, problem.horizon - 1}):
        some = states[builder.rng.choice(len(states), _SIDE_PROBES)]
        some = origin + (some - origin) * np.sqrt(builder.rng.random((_SIDE_PROBES, 1)))
        some = some[problem.is_safe(some, step) & ~problem.in_goal(some, step)]
        if len(some):
            probes.append(Probes(step, some, _SIDE_WEIGHT))
    return probes


def _candidates_per_round(builder: SlabBuilder, budget: int) -> int:
    """Candidates to screen in one round: fewer where each is dear, more for many slabs."""
    affordable = 5e6 / (builder.tables_per_slab * builder.problem.n_states**2)
    count = max(np.clip(affordable, 100, 500), min(4 * budget, 4000))
    by_programs = _PROGRAM_ENTRIES // max(builder.outlines.program_entries(), 1)
    return int(min(count, max(by_programs, _FEWEST_CANDIDATES, budget)))
