"""How far the floating-point test of a face or a quadratic inequality may stray from the truth.

The rounding of such a test grows with the point, so on an unbounded set no fixed allowance covers
it. Each inequality therefore has a *slack* that depends on the set alone, and where rounding could
carry the test further than that, exact arithmetic decides.
"""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from sdpcore.arrays import Bools, Floats

ROUNDING = 1e-13
"""A `tolerance` for `Set.contains` that covers the rounding of the test itself."""
INPUT_ROUNDING = 10 * ROUNDING
"""The `tolerance` for inputs, which a policy computes and a flat set hardly ever holds exactly."""


def slack_factor(tolerance: float) -> float:
    """The slack of an inequality, relative to the size of its terms."""
    return 2 * max(abs(tolerance), ROUNDING)


def settled(
    points: Floats,
    values: Floats,
    sizes: Floats,
    tolerance: float,
    slacks: Callable[[float], Floats],
    exact_value: Callable[[Floats, int], Fraction],
) -> Bools:
    """Whether each of (N, n) points meets all inequalities ``value ≥ 0``.

    `values`, (N, count), were summed from terms whose absolute values add up to `sizes`. For the
    tolerances of rounding, an inequality fails if its exact value is below minus its slack, and
    holds if that is at least its slack.
    """
    holds = values >= (-tolerance * sizes if tolerance else 0)
    errors = (2 * points.shape[1] + 4) * np.finfo(float).eps * sizes
    if (
        abs(tolerance) <= INPUT_ROUNDING
        and (np.abs(values) <= errors + abs(tolerance) * sizes).any()
    ):
        slack = slacks(tolerance)
        doubtful = np.where(holds, values - errors < -slack, values + errors >= slack)
        for row, column in np.argwhere(doubtful & np.isfinite(errors)):
            value = exact_value(points[row], column)
            if not -float(slack[column]) <= value < float(slack[column]):
                holds[row, column] = value >= 0
    return np.asarray(holds.all(axis=1))
