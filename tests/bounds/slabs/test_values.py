"""The values of slabs against closed forms, other recursions and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ncx2, norm

import sdpcore as sc
from tests.bounds.cases import moved, random_problem, states_of
from tests.bounds.slabs.truths import checked, saved, scalar_optimum, walk

SIGMA = 1e-3**0.5
NO_INPUT = sc.Box([0, 0], [0, 0])


def gust(weight, B, variance, mean, A=1.0):
    return sc.Mode(weight, [[A]], [[B]], sc.Gaussian([[variance]], [mean]))


SCALAR = {
    "first hit": walk(),
    "terminal": walk(objective="terminal"),
    "long stay": walk(objective="stay", variance=0.01, inputs=sc.Ball([0], 0.01), horizon=40),
    "obstacles": walk(variance=4e-3, obstacles=[sc.Ball([0.4], 0.03), sc.Box([-9], [-0.7])]),
    "moving target": walk(target=[sc.Ball([c], 0.05) for c in (0, -0.6, 0.6, -0.2, 0.8, 0)]),
    "shared input": walk(
        system=sc.SwitchedSystem([gust(0.5, 1, 1e-3, 0.15), gust(0.5, 1, 4e-4, -0.15)])
    ),
    "many modes": walk(
        system=sc.SwitchedSystem([gust(0.1, 1, 1e-3, c / 40) for c in range(-4, 6)])
    ),
    "dropout": walk(system=sc.SwitchedSystem([gust(0.7, 1, 1e-3, 0), gust(0.3, 0, 4e-3, 0.05)])),
}


@pytest.mark.parametrize("name", SCALAR)
def test_one_state_is_solved_at_every_step(name):
    problem = SCALAR[name]
    bound, (x, values) = checked(problem), scalar_optimum(problem)
    for step in range(0, problem.horizon, problem.horizon // 5):
        excess = bound(x[:, None], step) - values[step]
        assert excess.min() > -2e-5
        assert excess.max() < 0.008


@pytest.mark.parametrize("n", [1, 4, 15])
def test_one_step_tails_are_above_the_closed_form_and_near_that_of_a_slab(n):
    radii = np.linspace(0.11, 0.565, 8)
    states = radii[:, None] * np.full(n, n**-0.5)
    values = checked(walk(n, horizon=1), at=states)(states)
    slab = norm.cdf((0.2 - radii) / SIGMA) - norm.cdf(-radii / SIGMA)
    assert slab[-1] < 1e-30
    assert (values >= ncx2.cdf(10, n, ((radii - 0.1) / SIGMA) ** 2)).all()
    assert (values >= slab).all() and (values <= 1.5 * slab).all()


def test_tails_stay_tight_over_several_steps():
    bound = checked(
        walk(objective="terminal", safe=sc.Box([None], [None]), inputs=sc.Box([0], [0]))
    )
    x, spread = np.linspace(0, 0.9, 2000), SIGMA * 5**0.5
    ratios = bound(x) / (norm.cdf((0.1 - x) / spread) - norm.cdf((-0.1 - x) / spread))
    assert ratios.min() >= 1 and ratios.max() < 3


def test_a_bound_never_underflows():
    assert 0 < checked(walk(variance=1e-8))(0.99) < 1e-29


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_random_problems_are_not_below_the_grid(seed):
    problem = random_problem(seed)
    bound, grid = checked(problem, terms=6), sc.grid_reference(problem)
    states = states_of(problem)
    for step in {0, problem.horizon - 1}:
        shortfall = (grid(states, step) - bound(states, step)).max()
        assert shortfall <= 2e-3 or shortfall <= 2 * grid.error(states, step).max()


@pytest.mark.parametrize(
    "name", ["anaesthesia", "building", "rendezvous", "integrator-chain-10", "random-6x4"]
)
def test_large_problems_are_not_below_a_simulated_controller(name):
    problem = sc.example(name)
    bound, policy = checked(problem, terms=12), sc.lqg_policy(problem)
    states = states_of(problem, 3000)
    values = bound(states)
    for state in states[[np.abs(values - level).argmin() for level in (0.02, 0.3, 0.7, 1)]]:
        assert bound(state) >= sc.simulate(problem, policy, state, runs=2000).interval[0]
    assert name != "integrator-chain-10" or values.mean() < 0.15


def test_aiming_finds_the_best_slab():
    along_the_diagonal = checked(walk())(0.4 * 2**0.5)
    aimed = checked(walk(2), at=[0.4, 0.4])
    assert aimed([0.4, 0.4]) == pytest.approx(along_the_diagonal, abs=5e-4)
    assert aimed([-0.7, 0.4]) < 0.05
    assert len(checked(walk(2), at=[0.4, 0.4], terms=1).pieces[0]) == 1


def test_without_noise_the_edge_is_sharp():
    bound = checked(walk(variance=0.0))
    assert bound([0.6, -0.6]).tolist() == [1, 1]
    assert bound([0.600001, -0.600001]).max() < 1e-29


def test_a_noise_free_step_after_a_noisy_one():
    system = sc.LinearSystem([[1, 1], [0, 1]], [0, 1], sc.Gaussian(np.diag([0, 0.01])))
    safe = sc.Box([-1, None], [1, None])
    problem = walk(
        2, system=system, inputs=sc.Box([0], [0]), safe=safe, objective="stay", horizon=2
    )
    assert 0 <= checked(problem)([0.5, 0.2]) - norm.cdf(1) < 2e-3


def test_a_direction_that_vanishes():
    problem = walk(
        2, 0.01, A=0.0, inputs=NO_INPUT, target=sc.Box([-0.1, -9], [0.1, 9]), objective="terminal"
    )
    assert 0 <= checked(problem)([0.5, 0.2]) - (2 * norm.cdf(1) - 1) < 2e-3


@pytest.mark.parametrize("width", [1e3, 1e9])
def test_both_edges_of_a_very_wide_set_are_resolved(width):
    bound = checked(
        walk(safe=sc.Ball([0], width), objective="stay", horizon=1, inputs=sc.Box([0], [0]))
    )
    inside = np.array([0.001, SIGMA, 2 * SIGMA, 1.0])
    for side in (1, -1):
        excess = bound(side * (width - inside)) - norm.cdf(inside / SIGMA)
        assert excess.min() >= -1e-5 and excess.max() < 0.01


def test_a_slanted_half_plane_keeps_its_value_far_along_and_far_inside():
    problem = walk(
        2, safe=sc.Polytope([[0.6, 0.8]], [1]), inputs=NO_INPUT, objective="stay", horizon=1
    )
    edge = np.array([0.6, 0.8]) * (1 - SIGMA)
    values = checked(problem)([edge, edge + 1e6 * np.array([0.8, -0.6]), [-1e30, 0]])
    assert values == pytest.approx([norm.cdf(1), norm.cdf(1), 1], abs=2e-3)


def test_rounding_of_a_far_state_cannot_lower_its_value():
    problem = walk(2, safe=sc.Polytope([[1, 1]], [1]), inputs=NO_INPUT, objective="stay", horizon=1)
    assert checked(problem)([2.0**60, -(2.0**60)]) == 1


@pytest.mark.parametrize(
    "target",
    [
        sc.Ball([5, 0], 0.1),
        sc.Polytope([[1, 1], [-1, 1], [0, -1]], [-0.1, -0.1, 0]),
        sc.QuadraticSet([[[-1, 0, c], [0, -1, 0], [c, 0, -0.2]] for c in (0.5, -0.5)]),
    ],
)
def test_an_empty_goal_is_hopeless(target):
    assert checked(walk(2, target=target), terms=3)([0.2, 0.2]) < 1e-29


def test_modes_with_different_dynamics_are_covered_where_they_agree():
    noise = sc.Gaussian(1e-3 * np.eye(2))
    modes = [sc.Mode(0.5, [[1, 0], [a, a]], np.eye(2), noise) for a in (1, -1)]
    sets = {"safe": sc.Box([-1, None], [1, None]), "target": sc.Box([-0.1, None], [0.1, None])}
    bound = checked(walk(2, system=sc.SwitchedSystem(modes), **sets))
    assert bound([0.6, 40]) == pytest.approx(checked(walk())(0.6), abs=2e-3)


@pytest.mark.parametrize("A", [1e-3, 1e3])
def test_directions_that_leave_the_range_of_floats(A):
    problem = walk(variance=0.25, A=A, objective="stay", horizon=110, inputs=sc.Box([0], [0]))
    staying = (2 * norm.cdf(2) - 1) ** 110 if A < 1 else 0
    assert 0.99 * staying <= checked(problem)(0.0) < 0.5


def test_quadratic_sets_match_the_balls_that_they_describe():
    small, large = (sc.QuadraticSet(np.diag([-1, -1, r * r])) for r in (0.1, 1))
    found = checked(walk(2, safe=large, target=small, inputs=small), at=[0.4, 0.4], terms=1)
    assert found([0.4, 0.4]) == pytest.approx(checked(walk())(0.4 * 2**0.5), abs=3e-3)


@pytest.mark.parametrize(("unit", "shift"), [(1e3, 0), (1, 1e6)])
def test_units_and_origin_do_not_matter(unit, shift):
    problem = replace(sc.example("gusts"), horizon=3)
    states = states_of(problem)
    here, there = checked(problem, terms=8), checked(moved(problem, unit, shift), terms=8)
    assert there(unit * states + shift) == pytest.approx(here(states), abs=1e-3)


def test_workers_do_not_matter():
    one, two = (
        sc.upper_bound(walk(2, horizon=20), "slabs", terms=7, workers=w).pieces[0] for w in (1, 2)
    )
    assert saved(one) == saved(two)
