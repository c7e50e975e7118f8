"""Objects of other packages, tested with the packages themselves."""

import control
import numpy as np
import polytope
import pytest
import scipy.signal
import scipy.stats
import sklearn.mixture

from sdpcore.model import Gaussian, GaussianMixture, LinearSystem, Polytope
from tests.model.cases import DIAMOND, planar, refusal

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.0], [0.1]])
MATRICES = (A, B, np.eye(2), np.zeros((2, 1)))
NOISE = Gaussian(np.eye(2))


@pytest.mark.parametrize(
    "model",
    [
        control.ss(*MATRICES, 0.1),
        control.ss(*MATRICES, True),
        scipy.signal.StateSpace(*MATRICES, dt=0.1),
        scipy.signal.dlti(*MATRICES),
    ],
)
def test_discrete_models_convert(model):
    assert LinearSystem.from_state_space(model, NOISE) == LinearSystem(A, B, NOISE)


@pytest.mark.parametrize(
    ("model", "call"),
    [
        (control.ss(*MATRICES), "control.c2d(system, dt)"),
        (control.ss(*MATRICES, None), "control.c2d(system, dt)"),
        (scipy.signal.StateSpace(*MATRICES), "system.to_discrete(dt)"),
        (control.tf([1], [1, 0.5], 0.1), "control.ss(system)"),
        (scipy.signal.dlti([1], [1, 0.5]), "system.to_ss()"),
    ],
)
def test_other_models_are_refused_with_a_call_that_works(model, call):
    assert call in refusal(LinearSystem.from_state_space, model, NOISE)
    if model.dt is not None or "control" not in call:
        fixed = eval(call, {"system": model, "dt": 0.1, "control": control})
        LinearSystem.from_state_space(fixed, Gaussian(np.eye(len(fixed.A))))


def test_a_bare_model_is_pointed_to_the_conversion():
    assert "from_state_space" in refusal(planar, system=control.ss(*MATRICES, 0.1))


def test_polytopes_convert_and_are_accepted_directly():
    theirs = polytope.Polytope(DIAMOND, np.array([1.0, 2, 3, 4]))
    ours = Polytope.from_polytope(theirs)
    points = np.random.default_rng(0).normal(0, 2, (200, 2))
    assert ours.contains(points).tolist() == [point in theirs for point in points]
    assert planar(safe=theirs, inputs=polytope.Region([theirs])) == planar(safe=ours, inputs=ours)


def test_a_union_can_be_obstacles_but_not_a_set():
    union = polytope.Region([polytope.box2poly([[x, x + 0.1], [0, 1]]) for x in (0.2, 0.6)])
    safe = planar(obstacles=union).is_safe([[0.25, 0.1], [0.45, 0.1], [0.65, 0.1]], 0)
    assert safe.tolist() == [False, True, False]
    assert refusal(planar, safe=union).startswith("safe.polytope: a union of 2")


@pytest.mark.parametrize("cov", [[[2, 1], [1, 2]], [[1, 1], [1, 1]]])
def test_scipy_normals_convert(cov):
    theirs = scipy.stats.multivariate_normal([1, 2], cov, allow_singular=True)
    assert LinearSystem(A, B, theirs).noise == Gaussian.from_scipy(theirs) == Gaussian(cov, [1, 2])


def test_other_distributions_are_refused():
    assert refusal(LinearSystem, A, B, scipy.stats.multivariate_t([0, 0])).startswith("noise: ")
    assert "fit()" in refusal(LinearSystem, A, B, sklearn.mixture.GaussianMixture(2))


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("covariance_type", ["full", "tied", "diag", "spherical"])
def test_fitted_mixtures_keep_their_density(covariance_type, precision):
    data = (np.random.default_rng(0).exponential(size=(200, 2)) @ A).astype(precision)
    theirs = sklearn.mixture.GaussianMixture(2, covariance_type=covariance_type, random_state=0)
    ours = GaussianMixture.from_sklearn(theirs.fit(data))
    densities = [scipy.stats.multivariate_normal(g.mean, g.cov).pdf(data) for g in ours.components]
    np.testing.assert_allclose(
        np.log(ours.weights @ densities), theirs.score_samples(data), atol=1e-4
    )
    assert LinearSystem(A, B, theirs).noise == ours
