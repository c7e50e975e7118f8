"""One slab's backward recursion: smooth the next step's payoff, then take the best push."""

from collections.abc import Sequence

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.certificate.enclosure import BUILDING
from sdpcore.bounds.slabs.certificate.shadows import SlabMove, SlabSets
from sdpcore.bounds.slabs.certificate.smoothing import Smoothed
from sdpcore.bounds.slabs.certificate.tables import (
    LARGEST_EXPONENT,
    Tables,
    payoff_at,
    running_value,
    spans,
)
from sdpcore.bounds.slabs.search.fitting import Accuracy, active_range, fit_table

# Not a power of two, so that round data do not sit where the unit changes.
_UNITS_PER_DEVIATION = 2719.0


def solve_slab(
    sets: Sequence[SlabSets], moves: Sequence[SlabMove], row: int, horizon: int, accuracy: Accuracy
) -> list[Tables]:
    """The tables of one slab, from step 0 to the step before its end."""
    end = sum(row < len(move.deviation) for move in moves)
    # A noise-free step borrows its resolution from the noise that will smooth it.
    scales = [0.0]
    for move in moves[:end]:
        scales.append(max(move.deviation[row].max(), scales[-1] / 4))
    found, running = [], None
    for step in range(end - 1, -1, -1):
        move = moves[step]
        payoff = payoff_at(sets[step + 1], row, running, step + 1 == horizon)
        smoothed = [Smoothed(payoff, sigma, BUILDING) for sigma in move.deviation[row].tolist()]
        jobs = list(zip(smoothed, spans(sets[step], move, row), strict=True))
        lengths = [end for job in jobs for end in active_range(*job)]
        lengths += [end for push in move.pushes for end in push.intervals[row]]
        exponent = _exponent(scales[step + 1], np.abs([*lengths, *move.drift[row].ravel()]))
        found.append(
            Tables(exponent, tuple(fit_table(*job, 2.0**exponent, accuracy) for job in jobs))
        )
        running = running_value(move, row, found[-1])
    return found[::-1]


def _exponent(deviation: float, lengths: Floats) -> int:
    extent = lengths[np.isfinite(lengths)].max()
    unit = max(deviation / _UNITS_PER_DEVIATION, extent * 2.0**-44, 2.0**-LARGEST_EXPONENT)
    return int(np.frexp(unit)[1]) - 1
