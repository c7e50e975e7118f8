"""The values of half-spaces against closed forms, the grid and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import sdpcore as sc
from tests.bounds.cases import moved, random_problem, random_set, states_of
from tests.bounds.slabs.truths import cart, checked, half_spaces, value_at

ANY_SPEED = sc.Box([-0.1, None], [0.1, None])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("margin", [-9.0, -1.0, 1.5])
def test_with_no_input_a_half_space_is_exact_at_every_step(seed, margin):
    rng, n, horizon = np.random.default_rng(seed), 3 + 4 * seed, 4
    A, root = rng.normal(size=(2, n, n)) / n**0.5
    normal, start, offset = rng.normal(size=(3, n))
    means, covariances = [start], [np.zeros((n, n))]
    for _ in range(horizon):
        means.append(A @ means[-1] + offset)
        covariances.append(A @ covariances[-1] @ A.T + root @ root.T)
    deviations = [np.sqrt(normal @ each @ normal) for each in covariances]
    problem = sc.ReachAvoid(
        system=sc.LinearSystem(A, None, sc.Gaussian(root @ root.T), offset=offset),
        safe=sc.Box([None] * n, [None] * n),
        target=sc.Polytope([normal], [normal @ means[-1] + margin * deviations[-1]]),
        objective="terminal",
        horizon=horizon,
    )
    piece = half_spaces(problem, start)
    for step in range(horizon):
        truth = norm.cdf(margin * deviations[-1] / deviations[horizon - step])
        assert truth <= piece.evaluate(means[step][None], step) <= truth * 1.0001 + 2e-40


def test_first_hits_add_up_over_the_arrival_steps():
    problem = cart(horizon=2, target=ANY_SPEED)
    first = norm.cdf((0.1 + 0.03125 - 0.3) / 1e-3**0.5)
    second = norm.cdf((0.1 + 0.125 - 0.3) / (1e-3 * (2 + 0.25**2)) ** 0.5)
    assert first + second <= value_at(problem, [0.3, 0]) <= first + second + 1e-6


def test_a_crash_bounds_all_later_arrivals_at_once():
    # Under full thrust the craft is 5.4 mm underground after two steps, give or take 6.7 mm.
    crash = norm.cdf(-0.0054 / 4.5e-5**0.5)
    early = norm.cdf((0.4 - 0.519) / 0.05)
    found = value_at(sc.example("descent-2"), [0.0984, -0.819])
    assert found == pytest.approx(crash + early, abs=2e-3)


@pytest.mark.parametrize(
    ("name", "start", "attained", "most"),
    [
        ("descent-2", [5.2, 0], 0, 0.008),
        ("dubins-tube", [-2.6, 2.6], 0.0005, 0.011),
        ("rendezvous", [-1.221, -1.221, 0, 0], 0.57, 0.88),
        ("cwh-lqr-4d", [0, -1, 0, 0], 0.31, 0.51),
    ],
)
def test_limits_that_bind_along_the_way(name, start, attained, most):
    assert attained <= value_at(sc.example(name), start) <= most


def test_with_no_aim_the_hopeless_starts_of_a_descent_are_found():
    bound = checked(sc.example("descent-2"))
    assert bound([[5.5, 0], [4.2, 1.8], [5.9, -1.5], [0.2, -1.9]]).max() < 0.02
    assert bound([3, 0]) > 0.999


def test_data_that_vary_get_a_row_for_each_arrival():
    steady = cart(horizon=6, target=ANY_SPEED)
    varying = replace(steady, safe=[sc.Box([-1 - k, None], [2, None]) for k in range(7)])
    steady = replace(steady, safe=varying.safe[0])
    assert (len(half_spaces(steady, [1.4, 0])), len(half_spaces(varying, [1.4, 0]))) == (1, 6)
    assert value_at(varying, [1.4, 0]) == pytest.approx(value_at(steady, [1.4, 0]), rel=1e-4)


def test_a_target_that_is_at_times_unsafe_adds_nothing_then():
    away = sc.Box([3, None], [4, None])
    problem = cart(horizon=3, target=[away, away, ANY_SPEED, away])
    expected = value_at(cart(horizon=2, target=ANY_SPEED, objective="terminal"), [0.3, 0])
    assert value_at(problem, [0.3, 0]) == pytest.approx(expected, rel=1e-4)


def test_without_noise_the_edge_is_sharp():
    still = sc.LinearSystem([[1, 0.25], [0, 1]], [0.03125, 0.25], sc.Gaussian(np.zeros((2, 2))))
    piece = half_spaces(cart(system=still, horizon=2, target=ANY_SPEED), [0.3, 0])
    assert piece.evaluate(np.array([[0.225, 0], [0.2251, 0]]), 0) == pytest.approx(
        [1, 0], abs=1e-39
    )


def test_tables_bend_too_and_weigh_the_modes_of_a_mixture():
    calm = sc.example("descent-2").modes_at(0)[0]
    gust = sc.Gaussian(calm.noise.cov, [-0.02, 0])
    modes = [sc.Mode(0.95, calm.A, calm.B, calm.noise), sc.Mode(0.05, calm.A, calm.B, gust)]
    problem = replace(sc.example("descent-2"), system=sc.SwitchedSystem(modes), horizon=12)
    problem = replace(problem, safe=sc.Box([0, -1], [6, 1]), objective="terminal")
    assert checked(problem, at=[1.25, 0], terms=2)([1.25, 0]) < 0.1 < value_at(problem, [1.25, 0])


def test_units_and_origin_do_not_matter():
    problem = replace(sc.example("descent-2"), horizon=20)
    there = value_at(moved(problem, 1e3, 1e6), 1e3 * np.array([3.15, 0]) + 1e6)
    assert 0.01 < there == pytest.approx(value_at(problem, [3.15, 0]), abs=1e-4)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10**6).map(random_problem).filter(lambda problem: problem.n_states == 2))
def test_random_problems_are_not_below_the_grid(problem):
    states, grid = states_of(problem, 200), sc.grid_reference(problem)
    piece = half_spaces(problem, states[:4])
    for step in range(problem.horizon if piece else 0):
        some = states[problem.is_safe(states, step) & ~problem.in_goal(states, step)]
        if len(some):
            shortfall = (grid(some, step) - piece.evaluate(some, step)).max()
            assert shortfall <= 5e-3 or shortfall <= 2 * grid.error(some, step).max()


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(3, 20), st.sampled_from(["first-hit", "terminal"]))
def test_random_systems_are_not_below_a_simulation_of_the_best_plan(seed, n, objective):
    """Only the first state counts, and the best input against it is known."""
    rng, horizon = np.random.default_rng(seed), 4
    A = np.abs(np.eye(n) + 0.1 * rng.normal(size=(n, n)) / n)
    B, root = np.abs(rng.normal(size=(n, 1))), 0.1 * rng.normal(size=(n, n // 2)) / n**0.5
    start, runs = np.eye(n)[0], 4000
    paths = [np.tile(start, (runs, 1))]
    for _ in range(horizon):
        paths.append(paths[-1] @ A.T - 0.1 * B[:, 0] + rng.normal(size=(runs, n // 2)) @ root.T)
    mark = np.quantile(paths[-1][:, 0], rng.uniform(0.05, 0.8))
    problem = sc.ReachAvoid(
        system=sc.LinearSystem(A, B, sc.Gaussian(root @ root.T)),
        inputs=sc.Box([-0.1], [0.1]),
        safe=random_set(rng, n, np.zeros(n), 12.0),
        target=sc.Box([None], [min(mark, 0.99)]).on([0]),
        objective=objective,
        horizon=horizon,
    )
    won = np.any([problem.in_goal(path, k) for k, path in enumerate(paths)], axis=0).mean()
    found = value_at(problem, start)
    assert won - 0.03 <= found
    assert objective == "first-hit" or found <= won + 0.03


def test_with_no_aim_the_lowest_bounds_are_followed_up():
    """Aiming only at far-flung states gives 0.938."""
    problem = sc.example("random-6x4")
    assert sc.upper_bound(problem, "slabs", workers=1)(states_of(problem, 2000)).mean() < 0.933
