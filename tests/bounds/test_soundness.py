"""No method's bound is below the truth: closed forms, the grid, and simulated controllers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import chi2, poisson

import sdpcore as sc
from tests.bounds.cases import random_problem, states_of

METHODS = [("sum", 1), ("sum", 12), ("chains", 6), ("slabs", 8), ("auto", 8)]
each_method = pytest.mark.parametrize(("method", "terms"), METHODS)


def one_step(n):
    return sc.ReachAvoid(
        system=sc.LinearSystem(np.eye(n), np.eye(n), sc.Gaussian(0.05**2 * np.eye(n))),
        inputs=sc.Ball(np.zeros(n), 0.1),
        safe=sc.Ball(np.zeros(n), 5.0),
        target=sc.Ball(np.zeros(n), 0.2),
        horizon=1,
    )


def one_step_optimum(n, distances):
    """The noncentral chi-square probability, as a Poisson series that keeps its tail."""
    counts = np.arange(400)[:, None]
    shifts = (np.maximum(distances - 0.1, 0) / 0.05) ** 2
    return (poisson.pmf(counts, shifts / 2) * chi2.cdf(16.0, n + 2 * counts)).sum(axis=0)


@pytest.mark.parametrize("n", [1, 4, 15])
@pytest.mark.parametrize(("method", "terms"), [("sum", 1), ("chains", 2), ("slabs", 4)])
def test_above_the_closed_form_far_into_the_tail(n, method, terms):
    distances = np.linspace(0.21, 0.95, 40)
    states, optimum = np.outer(distances, np.ones(n) / np.sqrt(n)), one_step_optimum(n, distances)
    assert optimum[-1] < 1e-30
    bound = sc.upper_bound(one_step(n), method=method, terms=terms, at=states[[8, -1]])
    assert (bound(states) >= optimum).all()
    if method == "chains":
        assert bound(states[-1]) < 1e6 * optimum[-1]


@each_method
def test_underflow_leaves_a_positive_bound(method, terms):
    problem = replace(one_step(1), safe=sc.Box([-np.inf], [np.inf]))
    assert 0 < sc.upper_bound(problem, method=method, terms=terms)([400.0]) < 1e-12


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 10**6))
def test_random_problems_stay_above_the_grid(seed):
    check_against_the_grid(seed, [each for each in METHODS if each[0] != "auto"])


@pytest.mark.parametrize(
    "seed", [1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 30))]
)
def test_auto_stays_above_the_grid(seed):
    """Each of its methods also has a property test of its own."""
    check_against_the_grid(seed, [("auto", 8)])


def check_against_the_grid(seed, methods):
    problem = random_problem(seed)
    grid, states = sc.grid_reference(problem), states_of(problem, 150)
    bounds = [sc.upper_bound(problem, method=method, terms=terms) for method, terms in methods]
    for step in {0, problem.horizon - 1}:
        floor = grid(states, step) - grid.error(states, step).max() - 0.005
        for bound in bounds:
            assert (bound(states, step) >= floor).all(), bound
    for bound in bounds:
        bound.verify()


@each_method
def test_an_unbounded_safe_set_keeps_its_value_far_out(method, terms):
    problem = sc.ReachAvoid(
        system=sc.LinearSystem(np.eye(2), [1, 0], sc.Gaussian(0.01 * np.eye(2))),
        inputs=sc.Box([-0.1], [0.1]),
        safe=sc.Box([-np.inf, -np.inf], [1, np.inf]),
        objective="stay",
        horizon=1,
    )
    states = np.array([[-1e9, 0], [-50, 1e12], [1, -1e6], [0.95, 0], [-1e99, 1e99]])
    bound = sc.upper_bound(problem, method=method, terms=terms)
    bound.verify()
    assert (bound(states) >= ndtr((1.1 - states[:, 0]) / 0.1)).all()
    assert bound.report.failed == 0


@each_method
def test_without_noise_reachable_states_get_one(method, terms):
    still = sc.LinearSystem(np.eye(2), np.eye(2), sc.Gaussian(np.zeros((2, 2))))
    bound = sc.upper_bound(
        replace(sc.example("ball-2x2"), system=still), method=method, terms=terms
    )
    bound.verify()
    assert bound([[0.6, 0], [0, -0.6], [0.3, 0.3]]).tolist() == [1, 1, 1]
    assert bound([0.95, 0], step=4) < 0.1


@each_method
def test_a_target_outside_the_safe_set_cannot_be_reached(method, terms):
    problem = replace(sc.example("ball-2x2"), target=sc.Ball([3, 0], 0.1))
    bound = sc.upper_bound(problem, method=method, terms=terms)
    bound.verify()
    assert bound([[3, 0], [0.9, 0], [0, 0]]).max() < 1e-6


@pytest.mark.parametrize(
    "name", ["anaesthesia", "building", "rendezvous", "integrator-chain-10", "random-6x4"]
)
def test_large_problems_stay_above_a_simulated_controller(name):
    problem = sc.example(name)
    bound, policy, pool = sc.upper_bound(problem), sc.synthesize(problem), states_of(problem, 3000)
    bound.verify()
    assert bound.report.failed <= 0.01 * len(bound.report.blocks)
    # A bound near one half is where an error would show.
    for state in pool[np.argsort(np.abs(bound(pool) - 0.5))[:4]]:
        simulation = sc.simulate(problem, policy, state, runs=3000, confidence=0.9999)
        assert bound(state) >= simulation.interval[0]


def line(unit=1.0, **fields):
    """One state, no noise, one step, in the given unit."""
    parts = {
        "system": sc.LinearSystem(1, 1, sc.Gaussian(0)),
        "inputs": sc.Ball([0], 0.1 * unit),
        "safe": sc.Ball([0], 2 * unit),
        "target": sc.Ball([0], 0.1 * unit),
    }
    return sc.ReachAvoid(horizon=1, **(parts | fields))


SMALL = 1.1e-11
FAINT_MODE = [sc.Mode(weight, 1, 1, sc.Gaussian(0)) for weight in (1, 5e-324)]


@each_method
@pytest.mark.parametrize(
    ("problem", "state"),
    [
        (line(1e-161), 0.195e-161),
        (line(1e90), 0.195e90),
        (
            line(SMALL, target=sc.QuadraticSet(1e-300 * np.array([[-2, SMALL], [SMALL, 0]]))),
            1.09 * SMALL,
        ),
        (line(obstacles=[sc.Polytope([[1e-300]], [0])]), 1e-30),
        (line(obstacles=[sc.QuadraticSet([[-1, 0], [0, 0]])]), 1e-170),
        (line(obstacles=[sc.Ellipsoid([0.5], [[1e-310]])]), 0.195),
        (line(system=sc.SwitchedSystem(FAINT_MODE)), 0.195),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::sdpcore.SolverWarning")
def test_certain_success_survives_under_and_overflow(tmp_path, problem, state, method, terms):
    sc.upper_bound(problem, method, terms=terms, at=[state]).save(tmp_path / "bound.json")
    bound = sc.load_bound(tmp_path / "bound.json")
    bound.verify()
    assert bound([state]) == 1


@pytest.mark.parametrize("method", ["chains", "auto"])
@pytest.mark.parametrize(
    "target",
    [
        sc.Polytope([[1, 1], [-1, -1], [1, -1], [-1, 1]], [0, 0, 0, 0]),
        sc.Polytope([[1, 0], [-1, 0], [0, 2], [0, -2]], [0.1, 0.1, 0.2, -0.2]),
        sc.Box([-0.1, 0.1], [0.1, 0.1 + 1e-9]),
        sc.QuadraticSet(-np.eye(3)),
    ],
    ids=["point", "segment", "sliver", "empty"],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_flat_target_does_not_collapse_the_scaling(method, target):
    problem = replace(sc.example("ball-2x2"), target=target, horizon=2)
    bound = sc.upper_bound(problem, method, at=[0.7, 0])
    bound.verify()
    assert bound([0.7, 0]) < 1e-12
