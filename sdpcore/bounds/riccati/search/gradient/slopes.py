"""Discounts with their derivatives, for all steps at once. Quick, and not certified."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.riccati.certificate.discount import (
    can_gain,
    find_tangent,
    hazard_inverse,
    usable_precision,
)

_TOLERANCE = 1e-4


class Discounts(NamedTuple):
    """Each averaged limit's discount, and its derivatives in τ and in the tilted variance."""

    values: Floats
    by_tau: Floats
    by_variance: Floats


def estimate_discounts(ranks: Ints, tau: Floats, variances: Floats) -> Discounts:
    """`ranks` is each limit's number of rows, or 0 for a face."""
    is_ball = ranks > 0
    precision = 1 / variances - tau * is_ball
    x = usable_precision(tau, precision)
    # Where the noise is small, a ball has very nearly the discount of a slab.
    ranks = np.where(x + tau > 300 + 12 * ranks, is_ball, ranks)
    useful = can_gain(ranks, tau, x)
    values, by_tau, by_x = found = np.zeros((3, len(tau)))
    for rank in np.unique(ranks[useful]).tolist():
        part = useful & (ranks == rank)
        found[:, part] = _ball(rank, tau[part], x[part]) if rank else _face(tau[part], x[part])
    found[:, ~np.isfinite(found).all(axis=0)] = 0
    free = x == precision
    # Otherwise x is a constant, or a multiple of τ².
    x_by_tau = np.where(free, -1.0 * is_ball, 2 * x / tau * (x > usable_precision(0 * x, 0 * x)))
    return Discounts(values, by_tau + by_x * x_by_tau, -by_x * free / variances**2)


def _ball(rank: int, tau: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    """The discount is a maximum over λ, so its derivatives are those at the best λ."""
    odds = tau / x
    lam, found = find_tangent(rank, tau, x, odds, _TOLERANCE)
    wanted = odds / (1 + odds)
    value = found.log_value + wanted * lam / 2 - tau / 2 + rank / 2 * np.log1p(odds)
    by_odds = (lam / (1 + odds) + rank) / (1 + odds) / 2
    # At an inner maximum the slope is the wanted one. Using that avoids a cancellation.
    slope = np.where(lam > 1e-5, wanted, np.exp(found.log_slope))
    density = slope * (rank / 2 + lam * found.bend) / x
    return value, by_odds / x - 0.5, density - by_odds * odds / x


def _face(tau: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
    tilt = tau / np.sqrt(x)
    beta = hazard_inverse(tilt)
    by_log_tilt = -(beta + tilt) * tilt
    return log_ndtr(beta) - tilt * beta - tilt**2 / 2, by_log_tilt / tau, -by_log_tilt / (2 * x)
