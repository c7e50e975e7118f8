import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from sdpcore.control.lqg import lqg_policy
from sdpcore.control.simulation import simulate
from sdpcore.examples import example
from sdpcore.model.sets import Ball, Box, Ellipsoid, Polytope, QuadraticSet
from sdpcore.model.system import Gaussian, LinearSystem, Mode, SwitchedSystem
from tests.control.cases import disc, planar

A, B = np.array([[1.1, 0.3], [0, 0.9]]), np.array([[0.2, 0], [1, 0.5]])
NOISE = Gaussian(1e-3 * np.eye(2))
SHAPE = np.array([[0.02, 0.005], [0.005, 0.01]])


@pytest.mark.parametrize(
    ("target", "Q"),
    [
        (Ball([0, 0], 0.2), 25 * np.eye(2)),
        (QuadraticSet(disc([0, 0], 0.2)), 25 * np.eye(2)),
        (Ellipsoid([0, 0], SHAPE), np.linalg.inv(SHAPE)),
        (Box([-0.1, -0.5], [0.1, 0.5]), np.diag([100, 4])),
        (Polytope([[1, 1], [-1, -1]], [0.2, 0.2]), 25 * np.ones((2, 2))),
    ],
)
def test_a_long_horizon_gives_the_stationary_gain(target, Q):
    policy = lqg_policy(planar(system=LinearSystem(A, B, NOISE), target=target, horizon=150))
    R = 100 * np.eye(2)
    P = solve_discrete_are(A, B, Q, R)
    gain = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    np.testing.assert_allclose(policy(0.01 * np.eye(2), 0), 0.01 * gain.T, atol=1e-5)


def test_far_away_the_input_is_projected():
    np.testing.assert_allclose(lqg_policy(planar())([0.6, 0.8], 0), [-0.06, -0.08])


def test_moving_the_sets_moves_the_policy():
    shift, push = np.array([1e3, -40]), np.array([3, 5])
    noise = Gaussian(NOISE.cov, shift - A @ shift - B @ push)
    moved = planar(
        system=LinearSystem(A, B, noise),
        inputs=Ball(push, 0.1),
        safe=Ball(shift, 1),
        target=Ball(shift, 0.1),
    )
    states = Ball([0, 0], 0.3).sample(20, 0)
    expected = lqg_policy(planar(system=LinearSystem(A, B, NOISE)))(states, 1) + push
    np.testing.assert_allclose(lqg_policy(moved)(states + shift, 1), expected, atol=1e-9)


def test_a_mixture_minimises_the_expected_cost():
    modes = [
        Mode(0.7, [[1]], [[1]], Gaussian([[1]])),
        Mode(0.3, [[2]], [[0.5]], Gaussian([[1]], [1])),
    ]
    problem = planar(
        system=SwitchedSystem(modes),
        inputs=Box([-2], [2]),
        safe=Box([-9], [9]),
        target=Box([-1], [1]),
        horizon=1,
    )
    u = np.linspace(-2, 2, 40_001)
    cost = u**2 / 4 + 0.7 * (0.5 + u) ** 2 + 0.3 * (1 + 0.5 * u + 1) ** 2
    assert lqg_policy(problem)(0.5, 0) == pytest.approx(u[cost.argmin()], abs=1e-4)


def test_it_stays_in_an_unbounded_set_far_from_the_origin():
    problem = example("building")
    assert simulate(problem, lqg_policy(problem), [20, 20, 33, 33], runs=500).probability > 0.9


def test_an_unstable_mode_out_of_reach_does_not_overflow():
    system = LinearSystem(np.diag([10.0, 1]), np.diag([0.0, 1]), NOISE)
    assert np.isfinite(lqg_policy(planar(system=system, horizon=400))([0.1, 0.1], 0)).all()
