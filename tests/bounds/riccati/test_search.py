"""The gradient, the blocks, and what the search does in `auto` and on the pool."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.backends import resolve
from sdpcore.bounds.riccati.certificate import factored
from sdpcore.bounds.riccati.certificate.stages import build_stages
from sdpcore.bounds.riccati.search.blocks import solve_block
from sdpcore.bounds.riccati.search.fitting import SumFitter
from sdpcore.bounds.riccati.search.gradient.merging import make_metric, merge
from sdpcore.bounds.riccati.search.gradient.objective import Aim, Objective
from sdpcore.bounds.riccati.search.layout import Layout
from sdpcore.scaled.scaling import fit_scaling
from tests.bounds.cases import random_problem, states_of
from tests.bounds.riccati.plants import cart, riccati


def aim_of(problem, scaling, steps, cap):
    points = np.c_[scaling.normalise(states_of(problem, 3)), np.ones(3)]
    return Aim(dict.fromkeys(steps, points), dict.fromkeys(steps, np.full(3, cap)))


@pytest.mark.parametrize("dense_entries", [0, 10**6])
@pytest.mark.parametrize("name", ["gusts", "rendezvous", "obstacle", "random-6x4", 9, 25, 43])
def test_the_gradient_matches_differences(name, dense_entries, monkeypatch):
    monkeypatch.setattr(factored, "_MOST_DENSE_ENTRIES", dense_entries)
    problem = sc.example(name) if isinstance(name, str) else random_problem(name)
    scaling, rng = fit_scaling(problem), np.random.default_rng(0)
    layout = Layout(build_stages(problem, scaling), most_terms=2)
    objective = Objective(layout, aim_of(problem, scaling, [0, 1], 5.0))
    objective.capped, objective.barrier = True, 0.1 * bool(dense_entries)
    theta = layout.start * rng.uniform(1, 1.5, len(layout.start))
    move = 1e-6 * rng.normal(size=len(theta))
    difference = (objective(theta + move)[0] - objective(theta - move)[0]) / 2
    assert objective(theta)[1] @ move == pytest.approx(difference, rel=2e-3)


def test_a_block_of_two_modes_agrees_with_the_closed_form():
    rng = np.random.default_rng(0)
    forms, root = rng.normal(size=(2, 4, 4)), rng.normal(size=(1, 4, 4))
    forms += forms.swapaxes(1, 2)
    metric = make_metric(root @ root.swapaxes(1, 2))
    found, _ = solve_block(forms, factored.make_limits(0), metric.root[0], resolve().open(), 0, 0)
    assert found[0] == pytest.approx(merge(forms[:, None], metric, 0)[0][0], abs=2e-3)


def test_a_mixture_is_bounded_closely_where_the_inputs_have_room_to_spare():
    rng, origin = np.random.default_rng(3), np.zeros(8)
    A, B = rng.normal(size=(8, 8)), rng.normal(size=(8, 3))
    calm, gust = sc.Gaussian(7e-4 * np.eye(8)), sc.Gaussian(3e-3 * np.eye(8), origin + 0.01)
    noise = sc.GaussianMixture([0.8, 0.2], [calm, gust])
    problem = sc.ReachAvoid(
        system=sc.LinearSystem(0.9 * A / np.linalg.norm(A, 2), B, noise),
        inputs=sc.Ball(np.zeros(3), 0.1),
        safe=sc.Ball(origin, 2),
        target=sc.Ball(origin, 0.09),
        objective="terminal",
        horizon=4,
    )
    attained = sc.simulate(problem, sc.lqg_policy(problem), origin, 2000).probability
    assert attained - 0.02 < riccati(problem, origin)(origin) < attained + 0.1 < 0.7


def test_the_search_soon_gives_up_where_more_is_known(monkeypatch):
    problem, calls, evaluate = sc.example("ball-2x2"), [], Objective.__call__
    monkeypatch.setattr(Objective, "__call__", lambda *both: calls.append(1) or evaluate(*both))
    scaling = fit_scaling(problem)
    aim = Aim({0: np.r_[scaling.normalise([0.4, 0.4]), 1][None]}, {0: np.array([0.65])})
    assert SumFitter(build_stages(problem, scaling), 9, 150, None, True).fit(aim).terms is None
    assert len(calls) < 35


def test_sums_fan_out_and_do_not_depend_on_the_workers():
    problem, states = cart(), np.array([[0.35, 0], [0.5, -0.2], [-0.2, 0]])
    with ThreadPoolExecutor(2) as executor:
        spread = riccati(problem, states, executor=executor, workers=2)
    assert len(spread.pieces[0].sums) == 3
    assert spread(states).tolist() == riccati(problem, states)(states).tolist()


def test_a_size_that_cannot_fit_in_memory_is_refused():
    problem = replace(sc.example("integrator-chain-40"), horizon=10_000, objective="first-hit")
    with pytest.raises(sc.ProblemError, match="horizon: riccati would need"):
        sc.upper_bound(problem, "riccati")
