"""Roughly uniform points of a region that is known only by a membership test."""

from collections.abc import Callable

import numpy as np

from sdpcore.arrays import Bools, Floats

_ROUNDS = 20
_SMALLEST_BATCH = 256


def by_rejection(
    propose: Callable[[int], Floats], accepts: Callable[[Floats], Bools], count: int
) -> Floats:
    """Up to `count` accepted proposals: fewer if the region takes up little of their range."""
    batches: list[Floats] = []
    for _ in range(_ROUNDS):
        proposals = propose(max(count, _SMALLEST_BATCH))
        batches.append(proposals[accepts(proposals)])
        if sum(map(len, batches)) >= count:
            break
    return np.concatenate(batches)[:count]


def by_walking(
    starts: Floats,
    accepts: Callable[[Floats], Bools],
    widths: Floats,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """The ends of `count` Metropolis walks from points of the region.

    Moves alternate between noise in proportion to `widths` and the difference of two walkers,
    which learns the shape of a thin, slanted region. Each kind tunes its own stride.
    """
    size, dim = max(count, 4 * len(widths), 32), len(widths)
    points = starts[np.arange(size) % len(starts)]
    strides = [0.1 / dim, 1 / dim]
    for step in range(120 + 10 * min(dim, 50)):
        kind = step % 2
        if kind:
            moves = points[rng.permutation(size)] - points[rng.permutation(size)]
        else:
            moves = rng.uniform(-1, 1, points.shape) * widths
        proposals = points + strides[kind] * moves
        accepted = accepts(proposals)
        points[accepted] = proposals[accepted]
        strides[kind] = min(1.0, strides[kind] * float(np.exp(3 * (accepted.mean() - 0.25))))
    return points[:count]
