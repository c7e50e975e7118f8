"""A wide search for the best plan from one state. It finds ways round several obstacles."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.mpc.plan_search import INSIDE, PlanSearch

# So many plans are kept through so many rounds. Each round improves `_NEW` more, each the best of
# `_VARIANTS`. Fitted on uav-6d, wall-4 and car-park.
_KEPT, _ROUNDS, _NEW, _VARIANTS = 6, 5, 16, 32


def best_route(search: PlanSearch, state: Floats, rng: np.random.Generator) -> Floats:
    """The moves, (moves, m), of the best plan found from a scaled state.

    Among obstacles, each round pushes some moves of the best plans aside at random, steers for the
    goal from there, and improves the most promising results.
    """
    blank = np.concatenate([np.zeros(search.free), state, [1]])[:, None]
    plans = np.hstack([search.complete(blank, law, 0) for law in search.laws])
    plans = _best(search, search.improve(_best(search, plans, _KEPT)), _KEPT)
    for _ in range(_ROUNDS if search.has_obstacles else 0):
        starts = np.hstack([_variant(search, plans, rng) for _ in range(_NEW)])
        plans = _best(search, np.hstack([plans, search.improve(starts)]), _KEPT)
    return plans[: search.free, 0].reshape(len(search.moves), -1)


def _variant(search: PlanSearch, plans: Floats, rng: np.random.Generator) -> Floats:
    """The best of many plans that differ from one of `plans` from the same move on."""
    count, m = len(search.moves), search.free // len(search.moves)
    # Early and short changes are the likeliest.
    first = int(count * rng.random() ** 2)
    last = first + 1 + int((count - first) * rng.random() ** 2 / 2)
    plans = plans[:, rng.integers(plans.shape[1], size=_VARIANTS)]
    pushes = rng.standard_normal((m, _VARIANTS)) * rng.uniform(0, 1.5, _VARIANTS)
    for i in range(first, last):
        rows = slice(i * m, (i + 1) * m)
        plans[rows] = INSIDE * search.moves[i].clip(plans[rows] + pushes)
    law = search.laws[rng.integers(len(search.laws))]
    return _best(search, search.complete(plans, law, last), 1)


def _best(search: PlanSearch, plans: Floats, count: int) -> Floats:
    return plans[:, np.argsort(search.cost(plans), kind="stable")[:count]]
