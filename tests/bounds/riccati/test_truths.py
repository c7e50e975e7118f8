"""Riccati bounds against closed forms, the grid and simulation: never below, and not far above."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2, multivariate_normal, ncx2, norm

import sdpcore as sc
from sdpcore.bounds.riccati.search import cost
from tests.bounds.cases import GRID_ERROR, moved, random_problem, states_of
from tests.bounds.riccati.plants import cart, random_plant, riccati, success_rate

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=8)
START = [0.35, 0.0]


def everywhere(n):
    return sc.Box(np.full(n, -np.inf), np.full(n, np.inf))


def drift(cov, target, A=None, horizon=1, objective="terminal"):
    """No input, and no safe set."""
    system = sc.LinearSystem(np.eye(len(cov)) if A is None else A, None, sc.Gaussian(cov))
    safe = everywhere(len(cov))
    return sc.ReachAvoid(
        system=system, safe=safe, target=target, horizon=horizon, objective=objective
    )


@seeded
@given(st.integers(1, 20), st.floats(0.5, 3), st.floats(0, 2), st.integers(1, 4))
def test_a_random_walk_into_a_ball_is_exact_at_the_aim(n, radius, distance, horizon):
    radius *= np.sqrt(n)
    problem = drift(np.eye(n) / horizon, sc.Ball(np.zeros(n), radius), horizon=horizon)
    states = np.outer(np.r_[distance, np.linspace(0, 3, 30)] * radius + 1e-3, np.eye(n)[0])
    truth = ncx2.cdf(radius**2, n, states[:, 0] ** 2)
    values = riccati(problem, states[0])(states)
    assert (values >= truth * (1 - 1e-12)).all()
    assert values[0] <= truth[0] * 1.02


@seeded
@given(st.integers(1, 20), st.integers(0, 2**32))
def test_a_box_with_independent_noise_is_exact_at_the_aim(n, seed):
    rng = np.random.default_rng(seed)
    deviations, half = rng.uniform(0.2, 1, n), rng.uniform(0.5, 2, n)
    states = rng.normal(size=(50, n))
    truth = (
        norm.cdf((half - abs(states)) / deviations) - norm.cdf((-half - abs(states)) / deviations)
    ).prod(axis=1)
    values = riccati(drift(np.diag(deviations**2), sc.Box(-half, half)), states[0])(states)
    assert (values >= truth * (1 - 1e-12)).all()
    assert values[0] <= truth[0] * 1.03


@pytest.mark.parametrize("correlation", [-0.9, -0.4, 0.5, 0.95])
@pytest.mark.parametrize("lower", [-np.inf, -1.0])
def test_corners_and_boxes_with_correlated_noise(correlation, lower):
    cov = np.array([[1, correlation], [correlation, 1]])
    states = np.r_[[[1.0, 1.5]], np.random.default_rng(0).normal(size=(20, 2))]
    truth = multivariate_normal(cov=cov).cdf(-states, lower_limit=max(lower, -50) - states)
    values = riccati(drift(cov, sc.Box([lower] * 2, [0, 0])), states[0])(states)
    assert (values >= truth - 1e-9).all()
    assert values[0] <= 1.3 * truth[0] + 1e-9


def test_a_ball_is_averaged_in_the_directions_that_have_noise():
    problem = drift(np.diag([1.0, 1, 1, 0, 0]), sc.Ball(np.zeros(5), 1.5))
    assert riccati(problem, np.zeros(5))(np.zeros(5)) == pytest.approx(chi2.cdf(2.25, 3), rel=0.01)


def test_a_cylinder_counts_its_own_coordinates_only():
    problem, state = drift(np.eye(4), sc.Ball([0, 0], 1.0).on([0, 2])), [1.0, 50, 0, -9]
    assert 1 <= riccati(problem, state)(state) / ncx2.cdf(1, 2, 1) <= 1.01


@pytest.mark.parametrize("horizon", [3, 20])
def test_independent_tries_at_the_target_do_not_just_add_up(horizon, monkeypatch):
    monkeypatch.setattr(cost, "_MOST_TERMS", 5)
    problem = drift(np.eye(3), sc.Ball(np.zeros(3), 0.45), np.zeros((3, 3)), horizon, "first-hit")
    truth = 1 - chi2.sf(0.45**2, 3) ** horizon
    assert truth <= riccati(problem, [2, 0, 0])([2, 0, 0]) <= truth * 1.04


@seeded
@given(st.integers(0, 10**6))
def test_no_value_is_below_the_grid(seed):
    problem = random_problem(seed)
    states, grid = states_of(problem), sc.grid_reference(problem)
    bound = riccati(problem, states[0])
    for step in range(problem.horizon):
        assert (bound(states, step) >= grid(states, step) - GRID_ERROR).all()


@seeded
@given(st.integers(0, 10**6))
def test_no_value_is_below_a_simulation_in_up_to_twenty_states(seed):
    problem, gain = random_plant(seed)
    start = np.full(problem.n_states, 0.05)
    bound = riccati(problem, start)
    for step in (0, problem.horizon - 1):
        if problem.is_safe(start, step) and not problem.in_goal(start, step):
            assert bound(start, step) >= success_rate(problem, gain, start, step) - 0.015


@pytest.mark.parametrize(
    ("name", "start", "attained", "most"),
    [
        ("random-10x4", [0.079] * 10, 0.68, 0.77),
        ("random-15x5", [0.155] * 15, 0.09, 0.115),
        ("docking-12", [0.549] * 12, 0.48, 0.61),
        ("rooms-8", [0.415] * 8, 0.31, 0.395),
        ("safety-14d", [0.0] * 14, 0.001, 0.0022),
        ("cwh-lqr-4d", [0, -1, 0, 0], 0.305, 0.32),
    ],
)
def test_starts_in_doubt_beyond_the_grid(name, start, attained, most):
    assert attained <= riccati(sc.example(name), start)(start) <= most


def test_without_an_aim_all_steps_are_bounded():
    problem = sc.example("random-15x5")
    bound, states = riccati(problem, terms=2), states_of(problem)
    assert [bound(states, step).mean() < 0.1 for step in range(5)] == [True] * 5


def test_more_states_than_sums_are_covered():
    problem = sc.example("integrator-chain-10")
    states = states_of(problem, 100)
    assert riccati(problem, states, terms=9)(states).mean() < 0.3


def test_modes_whose_dynamics_differ_are_sdp_blocks():
    noise, state = sc.Gaussian(1e-3 * np.eye(2)), [0.0, 0.97]
    turns = [np.array([[0.98, -s], [s, 0.98]]) for s in (0.2, -0.1)]
    system = sc.SwitchedSystem([sc.Mode(0.5, A, np.eye(2), noise) for A in turns])
    bound = riccati(replace(sc.example("ball-2x2"), system=system), state, backend="scs")
    assert bound(state) < 1e-5
    assert {(b.method, b.backend, b.outcome) for b in bound.report.blocks} == {
        ("riccati", "scs", "solved")
    }
    assert len(bound.report.blocks) == 15


@pytest.mark.parametrize("far", [1e3, 1e30])
def test_limits_that_never_bind_change_nothing(far):
    def value(**changes):
        return riccati(cart(**changes), START)(START)

    assert value(safe=sc.Box([-1, -far], [1, far])) == pytest.approx(value(), abs=0.01)
    one_sided = [value(safe=sc.Box([-1, -0.4], [1, top])) for top in (far, np.inf)]
    assert one_sided[0] == pytest.approx(one_sided[1], abs=0.01)
    free = [value(inputs=sc.Box([-most], [most])) for most in (far, 30)]
    pushed = [riccati(cart(inputs=sc.Box([-1], [most])), [0.8, 0])([0.8, 0]) for most in (far, 30)]
    assert pushed[0] == pytest.approx(pushed[1], abs=0.01)
    assert free[0] == pytest.approx(free[1], abs=0.01)


def test_the_same_set_in_other_words_gives_the_same_bound():
    problem, state = sc.example("ball-2x2"), np.array([0.4, 0.4])
    usual = riccati(problem, state)(state)
    quadratic = replace(problem, target=sc.QuadraticSet([np.diag([-1, -1, 0.01])]))
    assert riccati(quadratic, state)(state) == pytest.approx(usual, abs=2e-3)
    far = riccati(moved(problem, 1e-3, 1e4), 1e-3 * state + 1e4)
    assert far(1e-3 * state + 1e4) == pytest.approx(usual, abs=2e-3)


def test_finite_inputs_are_bounded_by_their_hull():
    finite = riccati(cart(inputs=sc.FiniteSet([[-1], [0], [1]])), START)
    assert finite(START) == pytest.approx(riccati(cart(), START)(START), abs=1e-3)


def test_what_cannot_happen_gets_next_to_nothing():
    assert 0 < riccati(cart(target=sc.Box([3, 3], [4, 4])), START)(START) < 1e-100
    still = sc.LinearSystem([[1, 0.25], [0, 1]], [[0.03125], [0.25]], sc.Gaussian(np.zeros((2, 2))))
    bound = riccati(cart(system=still), [0.9, 0])
    assert bound([0.9, 0]) < 1e-100 and bound([0.1, 0]) == 1
