"""Choose the steps to stop at in a system with no input; the others are leapt over."""

from collections.abc import Callable
from functools import cache

import numpy as np

_FIRST_TRIES = 10
_MOST_ADDED = 5
_GAIN = 1e-3  # in the loss, for a stop to be added

Stops = tuple[int, ...]


def best_stops(horizon: int, loss_of: Callable[[Stops], float]) -> Stops:
    """Try even strides, and a few stops where the safe set costs most."""
    loss = cache(loss_of)

    def alone(step: int) -> float:
        return loss((0, step))

    count = min(_FIRST_TRIES, horizon - 1)
    steps = set(np.linspace(1, horizon - 1, count).round().astype(int).tolist())
    reach = horizon // count // 2
    while reach:
        best = min(sorted(steps), key=alone)
        steps |= {step for step in (best - reach, best + reach) if 0 < step < horizon}
        reach //= 2
    stops: Stops = (0,)
    for step in sorted(sorted(steps), key=alone)[:_MOST_ADDED]:
        more = tuple(sorted((*stops, step)))
        if loss(more) < loss(stops) - _GAIN:
            stops = more
    strides = [2**power for power in range((horizon - 1).bit_length())]
    even = [(0, *range(horizon % stride or stride, horizon, stride)) for stride in strides]
    return min([stops, *even], key=loss)
