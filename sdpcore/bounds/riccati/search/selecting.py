"""Which limits to average exactly, and in what order: the first count the most noise."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.riccati.certificate.averaging import Averaging, Selection
from sdpcore.bounds.riccati.certificate.factored import Limits

# A limit is averaged only if this part of its noise is not shared with those before it.
_OWN_NOISE = 0.15
_LEAST_NOISE = 1e-7


def select(limits: Limits, spread: Floats, activity: Floats | None = None) -> Selection:
    """Take the limits that feel the noise most, or that were most active, while noise is left."""
    moved = noise_across(limits, spread)
    noise = [_noisy_directions(rows) for rows in moved]
    scores = np.array([np.linalg.norm(each[-1]) * np.sqrt(len(each)) for each in noise])
    order = np.argsort(-(scores if activity is None else activity), kind="stable")
    ball = rank = 0
    lines, taken = [], np.empty((0, spread.shape[1]))
    for i in order.tolist():
        is_round = len(moved[i]) > 1
        if not scores[i] > _LEAST_NOISE or (is_round and rank) or len(taken) == spread.shape[1]:
            continue
        own = noise[i] / np.linalg.norm(noise[i], axis=1, keepdims=True)
        _, sizes, directions = np.linalg.svd(own - own @ taken.T @ taken, full_matrices=False)
        if sizes[-1] > _OWN_NOISE:
            taken = np.vstack([taken, directions])
            if is_round:
                ball, rank = i, len(own)
            else:
                lines.append(i)
    return Selection(ball, rank, tuple(lines))


def noise_across(limits: Limits, spread: Floats) -> list[Floats]:
    """Per ball and face, how the standard noise moves its rows."""
    count = len(limits.balls) + len(limits.faces)
    return [limits.rows_of(i).values @ spread for i in range(count)]


def missed_activity(selection: Selection, averaging: Averaging, activity: Floats) -> float:
    """The limits' activity, each times the part of its noise that the selection does not count."""
    counted = np.zeros(len(activity))
    if selection.rank:
        counted[selection.ball] = 1
    if selection.lines:
        moved = averaging.rows.values @ averaging.dynamics.L[0]
        own = np.abs(np.linalg.qr(moved.T)[1].diagonal()) / np.linalg.norm(moved, axis=1)
        counted[list(selection.lines)] = own[selection.rank :]
    return float(np.minimum(activity, 1) @ (1 - counted))


def _noisy_directions(moved: Floats) -> Floats:
    """The noise along the principal axes that are worth averaging, largest first.

    Only the least variance of the chosen axes counts, so a quiet axis is better left out.
    """
    if len(moved) == 1:
        return moved
    _, sizes, directions = np.linalg.svd(moved, full_matrices=False)
    counts = np.arange(1, len(sizes) + 1)
    rank = int(np.argmax(counts * sizes)) + 1
    return sizes[:rank, None] * directions[:rank]
