"""`synthesize` on mazes, saturating inputs, on/off inputs and limits that never bind."""

from dataclasses import replace

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.control.mpc.planner import MpcPolicy, MpcTuning
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from sdpcore.control.mpc.shapes import input_shape
from sdpcore.parallel.pool import Pool
from sdpcore.synthesis.tube.rollout import saturation_slopes
from sdpcore.synthesis.tube.tracking import tube_policy
from tests.control.cases import CONVEX_INPUTS, INPUTS, inside, planar


def planner(problem):
    return MpcPolicy(ScaledProblem.of(problem), MpcTuning())


def tube(problem, starts):
    return tube_policy(planner(problem), np.atleast_2d(starts), Pool(1), np.random.default_rng(0))


def rate(policy, start, runs=2000):
    return sc.simulate(policy.problem, policy, start, runs, workers=1).probability


def cart(limit=1.0, speed=None, low=None):
    return sc.ReachAvoid(
        system=sc.LinearSystem([[1, 0.25], [0, 1]], [0.03125, 0.25], sc.Gaussian(1e-3 * np.eye(2))),
        inputs=sc.Box([-limit], [limit]),
        safe=sc.Box([-1, low], [1, speed]),
        target=sc.Box([-0.1, -0.1], [0.1, 0.1]),
        horizon=4,
    )


@pytest.mark.parametrize(
    ("name", "start", "least"),
    [
        ("uav-6d", [-14, 0, 6, 0, -2, 0], 0.8),
        ("landing-6", [1.691, 0.282, -1.691, -0.282, 1.127, 0], 0.55),
    ],
)
def test_a_tube_finds_the_way_and_uses_saturated_inputs_well(name, start, least):
    assert rate(tube(sc.example(name), start), start, 20_000) > least


def test_each_start_gets_a_tube_and_other_states_a_planner():
    problem, starts = planar(objective="terminal"), [[0.3, 0.1], [-0.3, 0.1]]
    policy, elsewhere = tube(problem, starts), [0, -0.3]
    np.testing.assert_allclose(policy(elsewhere), planner(problem)(elsewhere), atol=1e-12)
    optimum = sc.grid_reference(problem)(starts)
    np.testing.assert_allclose(rate(policy, starts), optimum, atol=0.035)


@pytest.mark.parametrize("name", ["box", "ellipsoid", "triangle", "lens"])
def test_the_saturations_slopes_are_its_derivatives(name):
    shape = input_shape(CONVEX_INPUTS[name])
    wanted = np.random.default_rng(0).normal(size=(2, 40))
    nudges = 1e-7 * np.eye(2)[:, :, None]
    changes = [shape.saturate(wanted + h) - shape.saturate(wanted - h) for h in nudges]
    slopes = saturation_slopes(shape, wanted, 1e-9)
    slopes = np.eye(2)[..., None] * slopes if slopes.ndim == 2 else slopes
    np.testing.assert_allclose(slopes, np.stack(changes, axis=1) / 2e-7, atol=1e-5)


@pytest.mark.parametrize("name", ["distant ball", "fixed entry", "point", "segment", "triangle"])
def test_a_tubes_inputs_are_admissible(name):
    policy = tube(planar(inputs=INPUTS[name], horizon=2), [0.2, 0.1])
    states = [0.2, 0.1] + np.geomspace(1e-3, 1e50, 60)[:, None] * [1, -0.5]
    assert all(inside(INPUTS[name], policy(states, step)) for step in range(2))


def on_or_off(i):
    """The two quadrics that say u_i (u_i − 1) = 0."""
    matrix = np.zeros((3, 3))
    matrix[i, i], matrix[i, 2], matrix[2, i] = 1, -0.5, -0.5
    return [matrix, -matrix]


@pytest.mark.parametrize("quadrics", [False, True])
def test_on_off_inputs(quadrics):
    problem = sc.example("traffic-5d")
    if quadrics:
        problem = replace(problem, inputs=sc.QuadraticSet(on_or_off(0) + on_or_off(1)))
    assert rate(planner(problem), np.full(5, 5.0), 1000) > 0.85


@pytest.mark.parametrize("limit", [1e3, 1e5, 1e30])
def test_an_input_limit_that_never_binds(limit):
    assert rate(planner(cart(limit)), [0.35, 0]) > 0.995


@pytest.mark.parametrize("limits", [(1e3, -1e3), (1e30, -1e30), (1e30, -10)])
@pytest.mark.parametrize("make", [planner, sc.lqg_policy])
def test_a_state_limit_that_never_binds(make, limits):
    free, limited = (rate(make(cart(1.3, *each)), [0.35, 0], 1000) for each in [(), limits])
    assert limited == pytest.approx(free, abs=0.01)


def test_sets_on_some_states_and_no_input():
    system = sc.LinearSystem(np.eye(3), np.eye(3)[:, :2], sc.Gaussian(1e-3 * np.eye(3)))
    rounds = {"safe": sc.Ball([0, 0], 1).on([0, 1]), "target": sc.Ball([0, 0], 0.1).on([0, 1])}
    for make in (planner, sc.lqg_policy):
        cylinders = rate(make(planar(system=system, **rounds)), [0.3, 0.1, 7])
        assert cylinders == pytest.approx(rate(make(planar()), [0.3, 0.1]), abs=0.04)
    closed = planar(system=sc.LinearSystem(np.eye(2), None, sc.Gaussian(np.eye(2))), inputs=None)
    assert sc.synthesize(closed)([0, 0]).shape == (0,)
