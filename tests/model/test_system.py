import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from sdpcore.model import Gaussian, GaussianMixture, LinearSystem, Mode, SwitchedSystem
from tests.model.cases import refusal, seeded

EYE, NOISE = np.eye(2), Gaussian(np.eye(2))


@seeded(60)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(0, 8))
def test_the_factor_is_accurate_in_every_coordinate(seed, n, rank):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, rank)) * 10.0 ** rng.integers(-8, 8, (n, 1))
    cov = root @ root.T
    factor, deviations = Gaussian(cov).factor, np.sqrt(cov.diagonal())
    assert factor.shape == (n, min(n, rank))
    assert (np.abs(factor @ factor.T - cov) <= 1e-14 * np.outer(deviations, deviations)).all()


@seeded(40)
@given(st.integers(0, 10**6), st.integers(2, 30), st.integers(1, 4))
def test_a_singular_covariance_in_single_precision_is_accepted(seed, n, rank):
    root = np.random.default_rng(seed).normal(size=(n, rank)).astype("f4")
    noise, deviations = Gaussian(root @ root.T), np.linalg.norm(root.astype(float), axis=1)
    assert (np.abs(noise.cov - root @ root.T) <= 1e-5 * np.outer(deviations, deviations)).all()
    assert np.linalg.eigvalsh(noise.cov / np.outer(deviations, deviations))[0] > -1e-9 * n
    assert Gaussian(noise.cov) == noise


@pytest.mark.parametrize("variances", [[1, 4], [[1, 4]], [[1], [4]]])
def test_a_vector_holds_variances(variances):
    assert Gaussian(variances) == Gaussian(np.diag([1, 4]))


def test_round_off_asymmetry_is_removed():
    cov = Gaussian([[1e6, 1e-3], [1e-3 + 1e-13, 1e-10]]).cov
    assert cov[0, 1] == cov[1, 0]


@pytest.mark.parametrize(
    ("cov", "cause"),
    [
        (np.diag([1e6, -1e-12]), "semidefinite"),
        ([[1e6, 0, 0], [0, 1e-12, 2e-12], [0, 2e-12, 1e-12]], "indefinite"),
        ([[1e6, 0, 0], [0, 1e-12, 5e-13], [0, 0, 1e-12]], "symmetric"),
        (1.6 * np.eye(3) - 0.6, "indefinite"),
        ([[1, 1e-9], [1e-9, 0]], "indefinite"),
    ],
)
def test_a_large_coordinate_hides_no_fault_in_a_small_one(cov, cause):
    message = refusal(Gaussian, cov)
    assert message.startswith("cov: ") and cause in message


def test_forms_that_simply_work():
    system = LinearSystem(np.array([[1, 1], [0, 0]]), [0, 1], NOISE)
    assert system.A.dtype == float and system.B.shape == (2, 1)
    assert LinearSystem(0.5, [1, 2], Gaussian(1)).B.shape == (1, 2)
    assert LinearSystem(scipy.sparse.eye(2), EYE, NOISE) == LinearSystem(EYE, EYE, NOISE)


def test_mixture_noise_is_a_switched_system_with_shared_dynamics():
    gust = Gaussian(EYE, [1, 0])
    system = LinearSystem(EYE, EYE, GaussianMixture([0.7, 0.3], [NOISE, gust]))
    assert system == SwitchedSystem([Mode(0.7, EYE, EYE, NOISE), Mode(0.3, EYE, EYE, gust)])
    assert system != LinearSystem(EYE, EYE, NOISE)


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (Gaussian, (EYE, [0]), "mean: has length 1"),
        (Gaussian, (np.ones((2, 3)),), "cov: must be a square matrix, got shape (2, 3)"),
        (LinearSystem, (np.ones((2, 3)), EYE, NOISE), "A: must be a square matrix"),
        (LinearSystem, (EYE, [[1, 2]], NOISE), "B: needs one row per state"),
        (LinearSystem, (EYE, np.zeros((3, 0)), NOISE), "B: needs one row per state"),
        (LinearSystem, (EYE, EYE, Gaussian(1)), "noise.cov: has shape (1, 1)"),
        (LinearSystem, (EYE, EYE, EYE), "noise: expected a Gaussian"),
        (LinearSystem, (scipy.sparse.eye(10**5), EYE, NOISE), "A: 10,000,000,000 entries"),
        (GaussianMixture, ([0.5, 0.4], [NOISE] * 2), "weights: the weights must sum to 1"),
        (GaussianMixture, ([1.5, -0.5], [NOISE] * 2), "weights: must not be negative"),
        (GaussianMixture, ([1], [NOISE] * 2), "weights: there are 1 for 2"),
        (GaussianMixture, ([0.5, 0.5], [NOISE, Gaussian(1)]), "components[1].cov"),
        (SwitchedSystem, ([],), "modes: expected a list"),
        (
            SwitchedSystem,
            ([Mode(0.5, EYE, EYE, NOISE), Mode(0.5, EYE, [1, 1], NOISE)],),
            "modes[1].B: has shape (2, 1)",
        ),
    ],
)
def test_bad_systems_are_refused(kind, arguments, message):
    assert refusal(kind, *arguments).startswith(message)
