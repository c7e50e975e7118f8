"""The special functions and the discounts, against mpmath and against their definitions."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_ndtr
from scipy.stats import ncx2

from sdpcore.bounds.riccati.certificate.averaging import born_term
from sdpcore.bounds.riccati.certificate.discount import (
    ERROR,
    LONGEST_SERIES,
    MOST_PRECISION,
    ball_discount,
    ball_probability,
    face_discount,
    find_tangent,
    hazard,
    hazard_inverse,
)

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)
TILTS = (1e-6, 0.03, 1.0, 10.0, 100.0)  # τ / √x, over all the range that is used


def exact_slab(x, lam):
    h, m = mp.sqrt(x), mp.sqrt(lam)
    value = mp.ncdf(h - m) - mp.ncdf(-h - m)
    return mp.log(value), (mp.npdf(h - m) - mp.npdf(h + m)) / (m * value)


def exact_ball(rank, x, lam):
    """Σ_i p_i P(Poisson ≤ i): the other order of summation, and much further."""
    y, t, a = mp.mpf(x) / 2, mp.mpf(lam) / 2, mp.mpf(rank) / 2
    p, poisson = y**a * mp.exp(-y) / mp.gamma(a + 1), mp.exp(-t)
    value = density = below = 0
    top = max(x / 2, np.sqrt(x * lam) / 2)
    for i in range(1, int(top + 25 * np.sqrt(top)) + 150):
        below += poisson
        value, density = value + p * below, density + p * poisson
        p, poisson = p * y / (a + i), poisson * t / i
    return mp.log(value), density / value


def assert_accurate(rank, x, tilt):
    tau, xs = np.array([tilt * np.sqrt(x)]), np.array([x])
    lam, found = find_tangent(rank, tau, xs, tau / x, 1e-6)
    with mp.workdps(50):
        value, slope = exact_slab(x, lam[0]) if rank == 1 else exact_ball(rank, x, lam[0])
        assert abs(found.log_value[0] - value) < (1 + tau[0]) * ERROR / 10, (rank, x, tilt)
        assert abs(found.log_slope[0] - mp.log(slope)) < ERROR / 10, (rank, x, tilt)


@pytest.mark.parametrize("x", [0.01, 0.3, 5.0, 200.0, 1e5, 1e9, 0.9 * MOST_PRECISION])
def test_a_slabs_probability_and_slope_match_mpmath(x):
    for tilt in TILTS:
        assert_accurate(1, x, tilt)


@pytest.mark.parametrize("rank", [2, 3, 15, 100, 500])
def test_a_balls_probability_and_slope_match_mpmath(rank):
    for x in (0.01, 2.0, 1.1 * rank):
        for tilt in TILTS:
            assert_accurate(rank, x, tilt)


@pytest.mark.parametrize(("rank", "x", "tilt"), [(2, 0.99, 1e-6), (500, 0.6, 100.0)])
def test_the_longest_series_matches_mpmath(rank, x, tilt):
    assert_accurate(rank, x * LONGEST_SERIES, tilt)


def test_a_series_cut_too_short_gives_no_value():
    found = ball_probability(3, np.array([100.0]), np.array([100.0]))(np.array([1e5]))
    assert np.isnan(found.log_value[0])


def test_the_normal_functions_match_mpmath():
    tilts = np.geomspace(1e-9, 100, 40)
    points = hazard_inverse(tilts)
    assert hazard(points) == pytest.approx(tilts, rel=1e-9)
    with mp.workdps(50):
        for beta in points:
            assert abs(hazard(beta) * mp.ncdf(beta) / mp.npdf(beta) - 1) < ERROR / 10
            assert abs(log_ndtr(beta) - mp.log(mp.ncdf(beta))) < ERROR / 10


@seeded
@given(st.sampled_from([1, 2, 5, 20, 100]), st.floats(-1, 2), st.floats(-2, 0.8))
def test_a_balls_discount_is_the_largest_ratio_over_all_means(rank, size, tilt):
    x = rank * 10**size
    tau = 10**tilt * np.sqrt(x)
    lam = np.linspace(1e-6, np.sqrt(x) + 15, 1500) ** 2
    with np.errstate(divide="ignore"):
        inside = np.log(ncx2.cdf(x, rank, lam))
    ratios = inside - tau / 2 + rank / 2 * np.log1p(tau / x) + lam * tau / (x + tau) / 2
    discount = ball_discount(rank, np.array([tau]), np.array([x]))[0]
    assert ratios.max() - 1e-9 <= discount <= ratios.max() + 1e-3


def test_a_very_wide_ball_has_nearly_the_discount_of_a_face():
    x = np.array([0.9, 1.1, 1e4]) * LONGEST_SERIES
    face = face_discount(np.ones(1), np.ones(1))[0]
    assert ball_discount(3, np.sqrt(x), x) == pytest.approx(face, abs=0.02)


@seeded
@given(st.floats(-6, 1.9), st.floats(-1, 8))
def test_a_faces_discount_is_the_largest_ratio_over_all_means(tilt, size):
    tilt, x = 10**tilt, 10**size
    beta = np.linspace(-100, 8, 20_000)
    best = (log_ndtr(beta) - tilt * beta - tilt**2 / 2).max()
    assert best <= face_discount(np.array([tilt * np.sqrt(x)]), np.array([x]))[0] <= best + 1e-4


@seeded
@given(st.integers(0, 2**32))
def test_a_newborn_term_makes_up_what_the_later_ones_lack(seed):
    rng = np.random.default_rng(seed)
    later = rng.normal(size=(3, 3, 3)) + np.diag([1, 1, 4])
    weights = rng.exponential(size=3) * (rng.random(3) < 0.8)
    points = np.c_[rng.normal(size=(500, 2)), np.ones(500)]

    def values(H):
        return np.exp(-((points @ H) * points).sum(axis=-1) / 2)

    assert (values(born_term(later, weights)) >= 1 - values(later).sum(axis=0)).all()
