"""Finding the best plan from each of many states at one step: good starts, then Newton."""

from collections.abc import Callable
from itertools import product

import numpy as np

from sdpcore.arrays import Bools, Floats
from sdpcore.control.mpc.chance import Chance
from sdpcore.control.mpc.forecast import Check
from sdpcore.control.mpc.newton import HOPELESS, Newton
from sdpcore.control.mpc.shapes import InputShape, StateShape

# Starts keep clear of the input set's boundary, where the barrier method would crawl.
INSIDE = 0.9
# In the least-squares problems that give the starts, the weights of inputs and of the safe set.
_EFFORT, _SAFE_WEIGHT = 0.1, 0.1
# Detours are tried when obstacles add this much to a plan's cost, and so many are improved.
_IN_THE_WAY = 0.02
_DETOURS = 3
# Of an input set with holes, so many points near the planned input are compared.
_NEAREST = 8
_NUMBERS_PER_CHUNK, _LARGEST_CHUNK = 2**17, 2048


class PlanSearch:
    """Plans with the given moves, judged at the given checks.

    Attributes
    ----------
    free : int
        How many numbers the moves of a plan hold.
    cost, improve : callable
        `Chance.cost` and `Newton.improve`.
    laws : list of ndarray, shape (free, free + n + 1)
        Least-squares rules for `complete`. The first aims at all checks.
    """

    def __init__(
        self,
        moves: list[InputShape],
        checks: list[Check],
        obstacles: list[StateShape],
        reserve: float,
    ) -> None:
        self.moves, self._m = moves, len(moves[0].centre)
        self.free = free = self._m * len(moves)
        self._newton = Newton(Chance(checks, obstacles, free), moves, reserve)
        self.cost = self._newton.chance.cost
        self.improve, self.has_obstacles = self._newton.improve, bool(obstacles)
        self._unobstructed = None
        if obstacles and len(moves) > 1:
            self._unobstructed = Newton(Chance(checks, [], free), moves, reserve)
        footprint = self._newton.chance.forms.footprint
        self._chunk = min(max(_NUMBERS_PER_CHUNK // footprint, 16), _LARGEST_CHUNK)
        costs = [each.mean.T @ (each.goal or each.safe).cost @ each.mean for each in checks]
        self.laws = [self._law(np.sum(costs, axis=0))]
        if any(each.goal for each in checks[:-1]):
            safe = sum(each.mean.T @ each.safe.cost @ each.mean for each in checks)
            # Besides aiming at all checks at once, aim at each time at which the goal could be hit.
            hits = [cost for cost, each in zip(costs, checks, strict=True) if each.goal]
            self.laws += [self._law(cost + _SAFE_WEIGHT * safe) for cost in hits]

    def first_moves(self, states: Floats) -> Floats:
        """The first move, (m, N), of the best plan found from each of the states, (n, N)."""
        count = states.shape[1]
        blanks = np.vstack([np.zeros((self.free, count)), states, np.ones(count)])
        plans = _in_chunks(self._straight, blanks, self._chunk)
        if self._unobstructed:
            blocked = np.flatnonzero(_in_chunks(self._is_blocked, plans, self._chunk))
            if len(blocked):
                plans[:, blocked] = _in_chunks(self._detour, plans[:, blocked], self._chunk // 2)
        if self.moves[0].options is not None:
            plans = _in_chunks(self._round, plans, self._chunk)
        return plans[: self._m]

    def _round(self, plans: Floats) -> Floats:
        """Replace first moves by the best of the nearest admissible ones. Later moves adapt."""
        options, m, count = self.moves[0].options, self._m, plans.shape[1]
        assert options is not None
        distances = (options**2).sum(axis=0)[:, None] - 2 * options.T @ plans[:m]
        rivals = []
        for nearest in np.argsort(distances, axis=0, kind="stable")[:_NEAREST]:
            change = np.zeros((len(plans), count))
            change[:m] = options[:, nearest] - plans[:m]
            for i in range(1, len(self.moves)):
                rows = slice(i * m, (i + 1) * m)
                wanted = plans[rows] + self.laws[0][rows] @ change
                change[rows] = self.moves[i].clip(wanted) - plans[rows]
            rivals.append(plans + change)
        return self._best(rivals)

    def _straight(self, blanks: Floats) -> Floats:
        start = self._best([self.complete(blanks, law, 0) for law in self.laws])
        return self.improve(start)

    def _is_blocked(self, plans: Floats) -> Bools:
        """Whether obstacles spoil a plan that would have a chance without them."""
        assert self._unobstructed
        cost = self._unobstructed.chance.cost
        unobstructed = cost(plans)
        blocked = self.cost(plans) - unobstructed > _IN_THE_WAY
        doubtful = blocked & (unobstructed > HOPELESS)
        if doubtful.any():
            start = self.complete(plans[:, doubtful], self.laws[0], 0)
            blocked[doubtful] = cost(self._unobstructed.improve(start)) < HOPELESS
        return blocked

    def _detour(self, plans: Floats) -> Floats:
        """Try setting off in other directions, for more or fewer moves, before turning home."""
        count, directions = plans.shape[1], _directions(self._m)
        setting_off = np.tile(plans, directions.shape[1])
        for i, shape in enumerate(self.moves):
            move = INSIDE * shape.clip(2 * directions)
            setting_off[i * self._m : (i + 1) * self._m] = np.repeat(move, count, axis=1)
        lengths = range(1, len(self.moves))[-3:]
        starts = self._best([self.complete(setting_off, self.laws[0], kept) for kept in lengths])
        ranks = np.argsort(self.cost(starts).reshape(-1, count), axis=0)[:_DETOURS]
        detours = self.improve(starts[:, (ranks * count + np.arange(count)).ravel()])
        return self._best([plans, *np.split(detours, len(ranks), axis=1)])

    def _best(self, rivals: list[Floats]) -> Floats:
        """Column by column, the plan of least cost."""
        if len(rivals) == 1:
            return rivals[0]
        best = np.argmin([self.cost(each) for each in rivals], axis=0)
        return np.take_along_axis(np.array(rivals), best[None, None], axis=0)[0]

    def _law(self, cost: Floats) -> Floats:
        """Each move as a linear function of those before it and the state, to minimise `cost`."""
        free, m = self.free, self._m
        cost = cost[:free] + (_EFFORT + 1e-12 * np.trace(cost[:free])) * np.eye(free, len(cost))
        law = np.zeros_like(cost)
        for first in range(0, free, m):
            law[first : first + m] = -np.linalg.solve(cost[first:, first:free], cost[first:])[:m]
            law[first : first + m, first:free] = 0
        return law

    def complete(self, plans: Floats, law: Floats, kept: int) -> Floats:
        """Keep the first moves of the plans, and let the law choose the others."""
        plans = plans.copy()
        for i in range(kept, len(self.moves)):
            rows = slice(i * self._m, (i + 1) * self._m)
            plans[rows] = INSIDE * self.moves[i].clip(law[rows] @ plans)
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
