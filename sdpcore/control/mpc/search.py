"""Finding the best plan from each of many states at one step: good starts, then Newton."""

from collections.abc import Callable
from itertools import product

import numpy as np

from sdpcore.arrays import Bools, Floats
from sdpcore.control.mpc.chance import Chance
from sdpcore.control.mpc.forecast import Check
from sdpcore.control.mpc.newton import HOPELESS, Newton
from sdpcore.control.mpc.shapes import Choices, Shape

# Starts keep clear of the input set's boundary, where the barrier method would crawl.
_INSIDE = 0.9
# In the least-squares problems that give the starts, the weights of inputs and of the safe set.
_EFFORT, _CAUTION = 0.1, 0.1
# Detours are tried when obstacles add this much to a plan's cost, and so many are improved.
_IN_THE_WAY = 0.02
_DETOURS = 3
_NUMBERS_PER_CHUNK, _LARGEST_CHUNK = 2**17, 2048


class Search:
    """Plans with the given moves, judged at the given checks."""

    def __init__(
        self, moves: list[Choices], checks: list[Check], obstacles: list[Shape], reserve: float
    ) -> None:
        self._moves, self._m = moves, len(moves[0].centre)
        self._free = free = self._m * len(moves)
        self._newton = Newton(Chance(checks, obstacles, free), moves, reserve)
        self._cost = self._newton.chance.cost
        self._unobstructed = None
        if obstacles and len(moves) > 1:
            self._unobstructed = Newton(Chance(checks, [], free), moves, reserve)
        footprint = self._newton.chance.forms.footprint
        self._chunk = min(max(_NUMBERS_PER_CHUNK // footprint, 16), _LARGEST_CHUNK)
        costs = [each.mean.T @ (each.goal or each.safe).cost @ each.mean for each in checks]
        self._laws = [self._law(np.sum(costs, axis=0))]
        if any(each.goal for each in checks[:-1]):
            safe = sum(each.mean.T @ each.safe.cost @ each.mean for each in checks)
            # Besides aiming at all checks at once, aim at each time at which the goal could be hit.
            hits = [cost for cost, each in zip(costs, checks, strict=True) if each.goal]
            self._laws += [self._law(cost + _CAUTION * safe) for cost in hits]

    def first_moves(self, states: Floats) -> Floats:
        """The first move, (m, N), of the best plan found from each of the states, (n, N)."""
        count = states.shape[1]
        blanks = np.vstack([np.zeros((self._free, count)), states, np.ones(count)])
        plans = _in_chunks(self._straight, blanks, self._chunk)
        if self._unobstructed:
            blocked = np.flatnonzero(_in_chunks(self._is_blocked, plans, self._chunk))
            if len(blocked):
                plans[:, blocked] = _in_chunks(self._detour, plans[:, blocked], self._chunk // 2)
        return plans[: self._m]

    def _straight(self, blanks: Floats) -> Floats:
        start = self._best([self._complete(blanks, law, 0) for law in self._laws])
        return self._newton.improve(start)

    def _is_blocked(self, plans: Floats) -> Bools:
        """Whether obstacles spoil a plan that would have a chance without them."""
        assert self._unobstructed
        cost = self._unobstructed.chance.cost
        unobstructed = cost(plans)
        blocked = self._cost(plans) - unobstructed > _IN_THE_WAY
        doubtful = blocked & (unobstructed > HOPELESS)
        if doubtful.any():
            start = self._complete(plans[:, doubtful], self._laws[0], 0)
            blocked[doubtful] = cost(self._unobstructed.improve(start)) < HOPELESS
        return blocked

    def _detour(self, plans: Floats) -> Floats:
        """Try setting off in other directions, for more or fewer moves, before turning home."""
        count, directions = plans.shape[1], _directions(self._m)
        setting_off = np.tile(plans, directions.shape[1])
        for i, choices in enumerate(self._moves):
            move = _INSIDE * choices.clip(2 * directions)
            setting_off[i * self._m : (i + 1) * self._m] = np.repeat(move, count, axis=1)
        lengths = range(1, len(self._moves))[-3:]
        starts = self._best([self._complete(setting_off, self._laws[0], kept) for kept in lengths])
        ranks = np.argsort(self._cost(starts).reshape(-1, count), axis=0)[:_DETOURS]
        detours = self._newton.improve(starts[:, (ranks * count + np.arange(count)).ravel()])
        return self._best([plans, *np.split(detours, len(ranks), axis=1)])

    def _best(self, rivals: list[Floats]) -> Floats:
        """Column by column, the plan of least cost."""
        if len(rivals) == 1:
            return rivals[0]
        best = np.argmin([self._cost(each) for each in rivals], axis=0)
        return np.take_along_axis(np.array(rivals), best[None, None], axis=0)[0]

    def _law(self, cost: Floats) -> Floats:
        """Each move as a linear function of those before it and the state, to minimise `cost`."""
        free, m = self._free, self._m
        cost = cost[:free] + (_EFFORT + 1e-12 * np.trace(cost[:free])) * np.eye(free, len(cost))
        law = np.zeros_like(cost)
        for first in range(0, free, m):
            law[first : first + m] = -np.linalg.solve(cost[first:, first:free], cost[first:])[:m]
            law[first : first + m, first:free] = 0
        return law

    def _complete(self, plans: Floats, law: Floats, kept: int) -> Floats:
        """Keep the first moves of the plans, and let the law choose the others."""
        plans = plans.copy()
        for i in range(kept, len(self._moves)):
            rows = slice(i * self._m, (i + 1) * self._m)
            plans[rows] = _INSIDE * self._moves[i].clip(law[rows] @ plans)
        return plans


def _in_chunks(function: Callable[[Floats], np.ndarray], plans: Floats, size: int) -> np.ndarray:
    """Apply a function to so many columns at a time that its arrays stay in the cache."""
    chunks = np.split(plans, range(size, plans.shape[1], size), axis=1)
    return np.hstack([function(chunk) for chunk in chunks])


def _directions(m: int) -> Floats:
    """Both ways along each input, and the diagonals too where those are few."""
    if m > 2:
        return np.hstack([np.eye(m), -np.eye(m)])
    return np.array([each for each in product((-1.0, 0.0, 1.0), repeat=m) if any(each)]).T
