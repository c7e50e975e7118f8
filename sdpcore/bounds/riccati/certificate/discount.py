"""How much less a Gaussian weighs on a ball or beyond a face than its S-procedure bound says.

Let z have r entries, and be Gaussian with any mean and the precision x I. The *discount* is

    the largest over all means of   log P(|z| ≤ 1) − log E exp(τ (1 − |z|²) / 2)   ≤ 0.

With ``λ = x |mean|²``, the probability is the non-central chi-square function F(λ) at x. Its
logarithm is concave in λ (see docs/methods/riccati.md), so one tangent bounds it everywhere.
"""

from collections.abc import Callable
from functools import partial
from math import log, pi
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, gammaln, log_ndtr

from sdpcore.arrays import Bools, Floats, Ints

# Allowed for the slope's relative error and, times 1 + τ, for the error of log F. Against mpmath,
# the tests find under a tenth.
ERROR = 2e-9
# The series is summed up to this x + τ. Beyond it, the ball is bounded by a slab.
LONGEST_SERIES = 4e4
MOST_PRECISION = 1e10
_LEAST_PRECISION = 0.01
_MOST_TILT = 100.0  # τ / √x: about the deviations from the set to the worst mean
_LEAST_TILT = 1e-9
_LEAST_NONCENTRALITY = 1e-6
_MOST_NEWTON_STEPS = 40
_SERIES_AT_ONCE = 32
_LOG_ROOT_TWO_PI = log(2 * pi) / 2


class BallProbability(NamedTuple):
    """log F, the logarithm of the slope ``s = −2 (log F)′``, and ``(log s)′ + (1 − s) / 2``."""

    log_value: Floats
    log_slope: Floats
    bend: Floats


def usable_precision(tau: Floats, precision: Floats) -> Floats:
    """Raise a precision into the tested range. A discount also holds for all lower precisions."""
    return np.maximum(np.maximum(precision, _LEAST_PRECISION), np.square(tau / _MOST_TILT))


def ball_discount(rows: int, tau: Floats, precision: Floats) -> Floats:
    """An upper bound on the discount of a ball of `rows` rows, for each τ and precision."""
    x = usable_precision(tau, precision)
    discounts = np.zeros(len(x))
    useful = can_gain(rows, tau, x)
    summed = (x + tau <= LONGEST_SERIES) & (rows > 1)
    for part, rank in ((useful & summed, rows), (useful & ~summed, 1)):
        places, size = np.flatnonzero(part), _SERIES_AT_ONCE if rank > 1 else len(x) + 1
        for first in range(0, len(places), size):
            some = places[first : first + size]
            discounts[some] = _certified(rows, rank, tau[some], x[some])
    return np.fmin(discounts, 0)


def face_discount(tau: Floats, precision: Floats) -> Floats:
    """The same for a face: the largest ``log P(z ≥ 0) − log E exp(τ z)``, from above."""
    tilt = np.maximum(tau / np.sqrt(usable_precision(tau, precision)), _LEAST_TILT)
    # log Φ(β) − tilt β is concave, and peaks where the hazard passes the tilt.
    peak = hazard_inverse(tilt)
    left, right = peak - 1e-4, peak + 1e-4
    rising, falling = hazard(left), hazard(right)
    encloses = (rising * (1 - ERROR) > tilt) & (tilt > falling * (1 + ERROR))
    value = log_ndtr(right) - tilt * right - tilt**2 / 2
    value += (tilt - falling) * (right - left) + ERROR * (1 + tilt)
    return np.where(encloses & (tilt > _LEAST_TILT), np.fmin(value, 0), 0)


def can_gain(rows: int | Ints, tau: Floats, x: Floats) -> Bools:
    """False where the discount is too near 0 to be worth finding, or is out of range."""
    roomy = np.sqrt(x) > np.sqrt(rows) + 6
    return (tau > 0) & (x < MOST_PRECISION) & ~(roomy & (tau < 1e-6 * np.sqrt(x)))


def find_tangent(
    rank: int, tau: Floats, x: Floats, odds: Floats, tolerance: Floats | float
) -> tuple[Floats, BallProbability]:
    """The λ at which ``s / (1 − s)`` equals `odds`, or is already above, by Newton's method."""
    probability = ball_probability(rank, x, x + tau)
    distance = np.maximum(np.sqrt(x) - _rough_hazard_inverse(tau / np.sqrt(x)), 0)
    lam = np.maximum(distance**2 - (rank - 1) * (1 + odds), _LEAST_NONCENTRALITY)
    wanted = np.log(odds)
    for _ in range(_MOST_NEWTON_STEPS):
        found = probability(lam)
        rest = -np.expm1(found.log_slope)
        excess = found.log_slope - np.log(rest) - wanted
        moving = (np.abs(excess) > tolerance) & ((excess < 0) | (lam > _LEAST_NONCENTRALITY))
        if not moving.any():
            return lam, found
        step = excess / np.maximum(found.bend / rest - 0.5, 1e-300)
        lam = np.where(moving, np.maximum(lam - step, _LEAST_NONCENTRALITY), lam)
    return lam, probability(lam)


def ball_probability(rank: int, x: Floats, reach: Floats) -> Callable[[Floats], BallProbability]:
    """F as a function of λ, for ``√(λ x)`` up to about `reach`. It is NaN where it is in doubt."""
    if rank == 1:
        return partial(_slab_probability, np.sqrt(x))
    # F = Σ_j Poisson(j; λ/2) c_j, where c_j = Σ_{i ≥ j} p_i is the central function at r + 2j.
    top = reach.max() / 2
    j = np.arange(int(top + 14 * np.sqrt(top)) + 50.0)
    half, powers = x[:, None] / 2, j + rank / 2
    log_p = powers * np.log(half) - half - gammaln(powers + 1)
    log_c = np.logaddexp.accumulate(log_p[:, ::-1], axis=1)[:, ::-1]
    return partial(_series_probability, j, gammaln(j + 1), log_p, log_c)


def hazard(beta: Floats) -> Floats:
    """φ(β) / Φ(β), the slope of log Φ."""
    return np.sqrt(2 / pi) / erfcx(-beta / np.sqrt(2))


def hazard_inverse(tilt: Floats) -> Floats:
    beta = _rough_hazard_inverse(tilt)
    for _ in range(4):
        slope = hazard(beta)
        beta = beta + np.log(slope / tilt) / (beta + slope)
    return beta


def _rough_hazard_inverse(tilt: Floats) -> Floats:
    """Right for very small and very large tilts, and within 0.2 in between."""
    return np.sqrt(np.log1p(1 / (2 * pi * tilt**2))) * (1 + tilt / (0.8 + tilt)) - tilt


def _certified(rows: int, rank: int, tau: Floats, x: Floats) -> Floats:
    """The discount by a tangent of F for `rank` rows, which is no less than F for more rows."""
    odds = tau / x
    # Aim a little beyond the peak, so that the function is sure to fall from there on.
    error = ERROR * (1 + odds)
    lam, found = find_tangent(rank, tau, x, odds * (1 + 4 * error), error)
    slope = np.exp(found.log_slope)
    peak = found.log_value + slope * (1 + ERROR) * lam / 2
    value = peak - tau / 2 + rows / 2 * np.log1p(odds) + ERROR * (1 + tau + rows)
    return np.where(slope * (1 - ERROR) >= odds / (1 + odds), value, 0)


def _slab_probability(half_width: Floats, lam: Floats) -> BallProbability:
    """``F = Φ(h − m) − Φ(−h − m)`` with ``m = √λ``."""
    mean = np.sqrt(lam)
    room, product = half_width - mean, half_width * mean
    near = log_ndtr(room)
    log_value = near + np.log(-np.expm1(log_ndtr(-half_width - mean) - near))
    gap = -np.expm1(-2 * product)
    log_slope = np.log(gap / mean) - room**2 / 2 - _LOG_ROOT_TWO_PI - log_value
    bend = np.where(product < 1e-3, half_width**2 / 6, (product * (2 / gap - 1) - 1) / (2 * lam))
    return BallProbability(log_value, log_slope, bend)


def _series_probability(
    j: Floats, log_factorials: Floats, log_p: Floats, log_c: Floats, lam: Floats
) -> BallProbability:
    half = lam[:, None] / 2
    log_poisson = j * np.log(half) - half - log_factorials
    log_value, _ = _log_sum(log_poisson + log_c)
    log_density, shares = _log_sum(log_poisson + log_p)
    # What is cut off is the tail of a log-concave sequence; this bounds its last kept entry.
    last = log_p[:, -1] + np.minimum(log_poisson.max(axis=1) + log(len(j)), 0)
    log_value = np.where(last < log_density - 40, log_value, np.nan)
    return BallProbability(log_value, log_density - log_value, shares @ j / lam)


def _log_sum(logs: Floats) -> tuple[Floats, Floats]:
    """Per row, the logarithm of the sum, and each entry's share of it."""
    largest = logs.max(axis=1, keepdims=True)
    terms = np.exp(np.maximum(logs - largest, -100))
    total = terms.sum(axis=1, keepdims=True)
    return (largest + np.log(total))[:, 0], terms / total
