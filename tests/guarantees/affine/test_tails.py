"""The proved probabilities, against mpmath."""

import mpmath as mp
import numpy as np
import pytest

from sdpcore.guarantees.affine.certificate.normal_tails import joint_tail, tail
from sdpcore.guarantees.affine.certificate.quadratic_tails import QuadraticTail


def test_one_tail_is_rounded_upward():
    thresholds = np.linspace(-9, 20, 400)
    for threshold, bound in zip(thresholds, tail(thresholds), strict=True):
        with mp.workdps(40):
            assert 1 + 1e-10 < mp.mpf(bound) / mp.ncdf(-mp.mpf(threshold)) < 1 + 1e-9
    assert tail(np.array([1e300]))[0] > 0


@pytest.mark.parametrize("rho", [0, 0.3, 0.9, 0.9999])
@pytest.mark.parametrize(("a", "b"), [(-1, 0.5), (0, 0), (2, 2), (3, 1), (6, 6.5), (12, 11)])
def test_joint_tail_is_a_close_lower_bound(a, b, rho):
    high, low = max(a, b), min(a, b)
    places = [high + step for step in (0, 0.01, 0.1, 0.5, 2, 10)]
    given = lambda z: mp.ncdf((rho * z - low) / mp.sqrt(1 - rho**2))  # noqa: E731
    scale = mp.npdf(high) * given(high)
    exact = scale * mp.quad(lambda z: mp.npdf(z) * given(z) / scale, places)
    assert 0.97 * exact < joint_tail(np.array([a]), np.array([b]), np.array([rho]))[0] <= exact


def test_joint_tail_at_the_ends_of_the_correlations():
    two = np.full(3, 2.0)
    same, opposed, unknown = joint_tail(two, two, np.array([1, -0.5, np.nan]))
    assert 0.99 * mp.ncdf(-2) < same < mp.ncdf(-2)
    assert opposed == unknown == 0


def bounds(curvatures, slopes, threshold):
    with np.errstate(all="ignore"):
        event = QuadraticTail(*map(np.array, (curvatures, [slopes], [threshold])))
        return event.inverted(np.arange(1))[0], event.chernoff()[0]


@pytest.mark.parametrize("rank", [1, 2, 3, 12, 100])
@pytest.mark.parametrize("shift", [0.0, 3.0])
@pytest.mark.parametrize("deviations", [-0.5, 1, 4, 20])
def test_noncentral_chi_square(rank, shift, deviations):
    square = rank + shift**2 + deviations * (2 * rank + 4 * shift**2) ** 0.5
    half = mp.mpf(shift) ** 2 / 2
    exact = sum(
        mp.exp(-half) * half**j / mp.factorial(j)
        * mp.gammainc(rank / 2 + j, square / 2, regularized=True)
        for j in range(120 if shift else 1)
    )  # fmt: skip
    close, quick = bounds(np.ones(rank), shift * np.eye(rank)[0], square - shift**2)
    assert exact <= quick
    assert exact <= close < exact * (1.03 if rank > 1 and deviations < 5 else 1.6)


@pytest.mark.parametrize("unit", [1e-60, 1.0, 1e60])
@pytest.mark.parametrize("first", [-2.0, -1e-9, 0.0, 1e-6, 0.5])
def test_indefinite_and_singular_forms(first, unit):
    def given(z):
        """P(ξ² + 0.6 ξ > 5 − first z² − 2 z)."""
        root = mp.sqrt(max(5.09 - first * z * z - 2 * z, 0))
        return mp.ncdf(0.3 - root) + mp.ncdf(-0.3 - root)

    exact = mp.quad(lambda z: mp.npdf(z) * given(z), np.linspace(-8, 8, 17).tolist(), maxdegree=4)
    close, _ = bounds([first * unit, unit], [unit, 0.3 * unit], 5 * unit)
    assert exact <= close < 1.03 * exact


def test_forms_without_noise():
    assert bounds([0.0], [0.0], 1e-9)[1] < 1e-100
    assert bounds([0.0], [0.0], 0.0) == bounds([0.0], [0.0], -1.0) == (1, 1)
    assert bounds([1.0], [np.nan], 1.0) == bounds([1.0], [0.0], np.nan) == (1, 1)
