"""No table is below the truth, on our lattices or on any others."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sdpcore as sc
from tests.bounds.planes.truths import (
    gridded_optimum,
    half_space_optimum,
    on_random_lattices,
    random_inputs,
    random_noise,
    random_problem,
)

rngs = st.integers(0, 2**32).map(np.random.default_rng)
dims = st.sampled_from([2, 2, 2, 1])


def everywhere(n):
    return sc.Box(np.full(n, -np.inf), np.full(n, np.inf))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(rngs, dims)
def test_a_half_space_is_reached_no_more_often_than_any_lattice_says(rng, n):
    m, horizon = int(rng.integers(1, 4)), int(rng.integers(1, 4))
    (inputs, points), normal = random_inputs(rng, m), rng.normal(size=n)
    systems = [
        sc.LinearSystem(
            np.eye(n) + 0.2 * rng.normal(size=(n, n)),
            rng.normal(size=(n, m)) / 3,
            random_noise(rng, n),
        )
        for _ in range(horizon)
    ]
    problem = sc.ReachAvoid(
        system=systems,
        inputs=inputs,
        safe=everywhere(n),
        target=sc.Polytope(normal[None], [0.1]),
        objective="terminal",
        horizon=horizon,
    )
    states = rng.normal(size=(2000, n))
    truth = half_space_optimum(problem, normal, 0.1, points, states)
    assert (on_random_lattices(problem, rng, half=3, most=120).evaluate(states, 0) >= truth).all()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(rngs, dims, st.booleans())
def test_one_step_into_a_box_or_a_ball_has_a_closed_form(rng, n, round_sets):
    sigma, size, push = rng.uniform(0.02, 0.4), rng.uniform(0.02, 0.8), rng.uniform(0.01, 0.5)
    A, states = np.eye(n) + 0.3 * rng.normal(size=(n, n)), rng.normal(size=(2000, n))
    if round_sets:
        inputs, target = sc.Ball(np.zeros(n), push), sc.Ball(np.zeros(n), size)
        miss = np.maximum(np.linalg.norm(states @ A.T, axis=1) - push, 1e-9)
        truth = stats.ncx2.cdf((size / sigma) ** 2, n, (miss / sigma) ** 2)
    else:
        inputs, target = (sc.Box(np.full(n, -half), np.full(n, half)) for half in (push, size))
        miss = np.maximum(np.abs(states @ A.T) - push, 0)
        truth = (stats.norm.cdf(size, miss, sigma) - stats.norm.cdf(-size, miss, sigma)).prod(
            axis=1
        )
    problem = sc.ReachAvoid(
        system=sc.LinearSystem(A, np.eye(n), sc.Gaussian(sigma**2 * np.eye(n))),
        inputs=inputs,
        safe=everywhere(n),
        target=target,
        objective="terminal",
        horizon=1,
    )
    assert (on_random_lattices(problem, rng, most=150).evaluate(states, 0) >= truth).all()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(rngs, dims)
def test_each_table_is_above_the_mean_of_the_next_for_every_input(rng, n):
    problem, inputs = random_problem(rng, n, 2)
    piece = on_random_lattices(problem, rng, most=90)
    draws = stats.norm.ppf(stats.qmc.Sobol(2, seed=0).random(2048))
    for step in range(2):
        states = 0.7 * rng.normal(size=(40, n))
        states = states[problem.is_safe(states, step) & ~problem.in_goal(states, step)]
        tried, means = rng.choice(inputs, len(states)), np.zeros(len(states))
        for mode in problem.modes_at(step):
            factor = mode.noise.factor
            noise = mode.noise.mean + draws[:, : factor.shape[1]] @ factor.T
            ends = ((states @ mode.A.T + tried @ mode.B.T)[:, None] + noise).reshape(-1, n)
            values = problem.is_safe(ends, 1) * piece.evaluate(ends, 1) if step == 0 else 0
            values = np.maximum(values, problem.in_goal(ends, step + 1))
            means += mode.weight * values.reshape(-1, len(draws)).mean(axis=1)
        assert (piece.evaluate(states, step) >= means - 0.006).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_just_above_a_finer_grid(seed):
    rng, n = np.random.default_rng(seed), 2 - (seed == 0)
    problem, inputs = random_problem(rng, n, 2, ranks=[6], safe=sc.Ball(np.zeros(n), 1.2))
    if problem.n_inputs:  # the grid can then try every input
        problem = sc.ReachAvoid(
            **{key: getattr(problem, key) for key in _KEPT}, inputs=sc.FiniteSet(inputs[:4])
        )
    states = rng.uniform(-1, 1, (300, n))
    states = states[problem.is_safe(states, 0) & ~problem.in_goal(states, 0)]
    bound = sc.upper_bound(problem, "planes", tolerance=0.01, workers=1)
    gaps = bound(states) - gridded_optimum(problem, inputs[:4], states, 1.25, cells=150)
    assert gaps.min(initial=0) > -0.002 and gaps.max(initial=0) < 0.05


_KEPT = ("system", "safe", "target", "obstacles", "objective", "horizon")
