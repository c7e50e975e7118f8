"""Judging many candidates quickly, and choosing those that lower the bound most."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.slabs.search.directions import end_steps
from sdpcore.bounds.slabs.search.outlines import RoughStep

_CHECKPOINTS = 12
# Tails count a little, so that of two slabs that both give about 0 the lower one is kept.
_TAIL_WEIGHT = 1e-4
_DEEPEST_LOG = -75.0


@dataclass(frozen=True, eq=False)
class Probes:
    """States at one step at which slabs are compared, and how much they count in all."""

    step: int
    states: Floats
    weight: float


def costs(log_values: Floats) -> Floats:
    """What is minimised at each probe: 0 for a bound of 1, and negative below."""
    return np.exp(log_values) - 1 + _TAIL_WEIGHT * np.maximum(log_values, _DEEPEST_LOG)


def estimated_costs(margins: Floats) -> Floats:
    """`costs` of about ``Φ(margins)``, by the cubic logistic fit of Page (1977)."""
    z = np.clip(margins, -12, 6)
    return _TAIL_WEIGHT * -0.5 * np.minimum(z, 0) ** 2 - 1 / (1 + np.exp(z * (1.6 + 0.07 * z * z)))


def margins(steps: Sequence[RoughStep], offsets: Floats, start: int, horizon: int) -> Floats:
    """Margins in standard deviations, shape (slabs, states), minimised over the steps.

    `offsets` are states at step `start`, less the origin.
    """
    found = np.full((len(steps[0].direction), len(offsets)), np.inf)
    if start + 1 >= len(steps):
        return found
    count = len(steps[start + 1].direction)
    s = steps[start].direction[:count] @ offsets.T
    safe, won = found[:count], np.full(s.shape, -np.inf)
    reach, variance = np.zeros((count, 2)), np.zeros(count)
    checkpoints = {*(start + end_steps(horizon - start, _CHECKPOINTS)), *end_steps(horizon)}
    for step in range(start + 1, len(steps)):
        before, here = steps[step - 1], steps[step]
        count, latest = len(here.direction), before.variance + 1e-200
        reach = reach[:count] + before.shift
        variance = variance[:count] + latest + before.scatter
        if step in checkpoints:
            spare = _spare(here.safe, s[:count], reach, variance, latest)
            np.minimum(safe[:count], spare, out=safe[:count])
            if here.goal is not None:
                spare = _spare(here.goal, s[:count], reach, variance, latest)
                np.maximum(won[:count], np.minimum(safe[:count], spare), out=won[:count])
            if step == horizon:
                safe[:count] = -np.inf
    np.maximum(safe, won, out=safe)
    return found


def _spare(intervals: Floats, s: Floats, reach: Floats, variance: Floats, latest: Floats) -> Floats:
    """The margin by which the inputs can bring s into each interval, or its last noise fits in."""
    lower, upper = intervals.T
    spare = np.minimum((upper - reach[:, 0])[:, None] - s, s + (reach[:, 1] - lower)[:, None])
    spare /= np.sqrt(variance)[:, None]
    return np.minimum(spare, ((upper - lower) / (2 * np.sqrt(latest)))[:, None], out=spare)


def choose(table: Floats, probes: Sequence[Probes], count: int, least_gain: float) -> Ints:
    """Rows of costs, picked one by one to lower the weighted mean of their minimum most."""
    weights = np.concatenate([np.full(len(p.states), p.weight / len(p.states)) for p in probes])
    best = np.zeros(len(weights))
    # Gains only shrink, so a stale one is an upper bound. Rounding them makes ties stable.
    queue = [(loss, row) for row, loss in enumerate(np.round(table @ weights, 8).tolist())]
    heapq.heapify(queue)
    chosen: list[int] = []
    while queue and len(chosen) < count and queue[0][0] < -least_gain:
        row = heapq.heappop(queue)[1]
        entry = (round(float(np.minimum(table[row] - best, 0) @ weights), 8), row)
        if queue and entry > queue[0]:
            heapq.heappush(queue, entry)
        elif entry[0] < -least_gain:
            chosen.append(row)
            best = np.minimum(best, table[row])
    return np.array(chosen, dtype=np.intp)
