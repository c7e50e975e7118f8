"""The planner's estimate of success, against closed forms and finite differences."""

import numpy as np
import pytest
from scipy import stats

import sdpcore as sc
from sdpcore.control.mpc import forms
from sdpcore.control.mpc.chance import Chance
from sdpcore.control.mpc.forecast import forecast, window
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from tests.control.cases import planar

EYE, SIGMA = np.eye(2), 1e-3**0.5
STATES = np.column_stack([np.linspace(0, 0.25, 26), np.zeros(26)])
MIXTURE = sc.GaussianMixture([0.7, 0.3], [sc.Gaussian(1e-3 * EYE, [x, 0]) for x in (0, -0.2)])


def chance_of(problem):
    scaled = ScaledProblem.of(problem)
    moves, checks = forecast(window(scaled, 0, problem.horizon), 1.0, 5, 16)
    return Chance(checks, scaled.obstacles, 2 * len(moves))


def in_disc(x):
    return stats.ncx2.cdf((0.1 / SIGMA) ** 2, 2, (x / SIGMA) ** 2 + 1e-12)


def in_strip(x):
    return stats.norm.cdf(0.1, x, SIGMA) - stats.norm.cdf(-0.1, x, SIGMA)


@pytest.mark.parametrize(
    ("changes", "truth"),
    [
        ({}, in_disc),
        ({"target": sc.Box([-0.1, -0.5], [0.1, 0.5])}, in_strip),
        (
            {"system": sc.LinearSystem(EYE, EYE, MIXTURE)},
            lambda x: 0.7 * in_disc(x) + 0.3 * in_disc(x - 0.2),
        ),
        (
            {"target": sc.Ball([0, 0], 0.9), "obstacles": [sc.Ball([0, 0], 0.1)]},
            lambda x: 1 - in_disc(x),
        ),
        (
            {"target": sc.Ball([0, 0], 0.9), "obstacles": [sc.Box([-0.1, -0.5], [0.1, 0.5])]},
            lambda x: 1 - in_strip(x),
        ),
    ],
)
def test_one_step_matches_the_closed_form(changes, truth):
    # The scaled coordinates here are the user's own, and the move 0 is the input 0.
    plans = np.vstack([np.zeros((2, len(STATES))), STATES.T, np.ones(len(STATES))])
    estimate = np.exp(-chance_of(planar(horizon=1, **changes)).cost(plans))
    np.testing.assert_allclose(estimate, truth(STATES[:, 0]), atol=0.04)


@pytest.mark.parametrize("objective", ["first-hit", "terminal"])
def test_the_gradient_is_exact_for_flat_faces(objective, monkeypatch):
    problem = planar(
        system=sc.LinearSystem(EYE, EYE, MIXTURE),
        safe=sc.Box([-0.4, -0.4], [0.4, 0.4]),
        target=sc.Box([-0.1, -0.1], [0.1, 0.1]),
        obstacles=[sc.Box([0.15, 0.15], [0.3, 0.3])],
        objective=objective,
    )
    chance = chance_of(problem)
    plans = np.vstack([np.random.default_rng(0).uniform(-0.4, 0.4, (8, 30)), np.ones(30)])
    _, gradient, hessian = chance.derivatives(plans)
    nudges = 1e-6 * np.eye(9)[:6, :, None]
    slopes = np.array([chance.cost(plans + h) - chance.cost(plans - h) for h in nudges]) / 2e-6
    if objective == "terminal":
        np.testing.assert_allclose(gradient, slopes, atol=1e-5)
    else:
        # Where an early hit would spoil a later one, the gradient does not shun it.
        assert np.median(np.abs(gradient - slopes)) < 1e-5
        assert ((gradient * slopes).sum(axis=0) > 0).all()

    monkeypatch.setattr(forms, "_LARGEST_TABLE", 0)
    np.testing.assert_allclose(chance_of(problem).derivatives(plans)[2], hessian, atol=1e-9)
