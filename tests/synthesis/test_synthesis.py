"""The synthesized policy against the grid's optimum and LQG, and what it promises everywhere."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.control.mpc.planner import MpcPolicy, MpcTuning
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from sdpcore.parallel.pool import Pool
from sdpcore.scaled.scaling import fit_scaling, sample_states
from sdpcore.synthesis.trials import winner
from tests.control.cases import INPUTS, disc, inside, planar

EYE = np.eye(2)
CART = sc.LinearSystem([[1, 0.25], [0, 1]], [[0.03125], [0.25]], sc.Gaussian(1e-3 * EYE))
SQUARE = sc.Box([-1, -1], [1, 1])


def planner(problem):
    return MpcPolicy(ScaledProblem.of(problem), MpcTuning())


def states_of(problem, count):
    return sample_states(problem, fit_scaling(problem), count, np.random.default_rng(1))


def loss(problem, policy, runs=1000):
    """What a policy loses to the grid's, under the same noise, where success is in doubt."""
    reference = sc.grid_reference(problem)
    states = states_of(problem, 2000)
    values = reference(states)
    states = np.resize(states[(values > 0.05) & (values < 0.995)], (runs, problem.n_states))
    best, ours = (
        sc.simulate(problem, p, states, 1).probability for p in (reference.policy, policy)
    )
    assert best.mean() > 0.3
    return best.mean() - ours.mean()


@pytest.mark.parametrize("name", ["ball-2x1", "double-integrator", "funnel", "gusts", "obstacle"])
def test_nearly_optimal_on_the_examples(name):
    problem = sc.example(name)
    assert loss(problem, sc.synthesize(problem, workers=1)) < 0.02


def offset_noise(mean):
    return sc.Gaussian(1e-3 * EYE, mean)


HARD = {
    "wall": planar(
        inputs=sc.Box([-0.15, -0.15], [0.15, 0.15]),
        target=sc.Ball([0.5, 0], 0.15),
        obstacles=[sc.Box([-0.15, -0.4], [0.15, 0.4])],
        horizon=8,
    ),
    "two obstacles": planar(
        inputs=sc.Ball([0, 0], 0.18),
        target=sc.Ball([0.6, 0], 0.15),
        obstacles=[sc.Ball([0, 0.3], 0.25), sc.Ellipsoid([0, -0.3], np.diag([0.02, 0.06]))],
        horizon=7,
    ),
    # Aiming the mixture's mean at the target would miss it in both modes.
    "two distant modes": planar(
        system=sc.LinearSystem(
            EYE,
            EYE,
            sc.GaussianMixture([0.6, 0.4], [offset_noise([0, 0.2]), offset_noise([0, -0.3])]),
        ),
        inputs=sc.Ball([0, 0], 0.3),
        target=sc.Ball([0, 0], 0.15),
    ),
    "cart that must stop": planar(
        system=CART,
        inputs=sc.Box([-1], [1]),
        safe=SQUARE,
        target=sc.Box([0.3, -0.1], [0.5, 0.1]),
        objective="terminal",
        horizon=6,
    ),
    "triangles": planar(
        inputs=INPUTS["triangle"], target=sc.Polytope([[-1, 0], [1, 1], [1, -1]], [0, 0.3, 0.3])
    ),
    "inputs with a hole": planar(inputs=INPUTS["ring"]),
    "parabola": planar(
        safe=sc.QuadraticSet([[[-1, 0, 0], [0, 0, 0.5], [0, 0.5, 0.3]], disc([0, 0], 1)]), horizon=5
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_the_planner_alone_is_nearly_optimal_on_harder_problems(name):
    assert loss(HARD[name], planner(HARD[name]), runs=600) < 0.04


@pytest.mark.parametrize(("n", "m"), [(3, 3), (6, 3), (8, 5)])
def test_the_planner_beats_lqg_on_random_stable_systems(n, m):
    rng = np.random.default_rng([n, m])
    A = rng.standard_normal((n, n))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    problem = planar(
        system=sc.LinearSystem(A, rng.standard_normal((n, m)), sc.Gaussian(1e-3 * np.eye(n))),
        inputs=sc.Ball(np.zeros(m), 0.1),
        safe=sc.Ball(np.zeros(n), 1),
        target=sc.Ball(np.zeros(n), 0.1),
        horizon=5,
    )
    states = states_of(problem, 600)
    ours, lqg = (
        sc.simulate(problem, policy, states, 1).probability.mean()
        for policy in (planner(problem), sc.lqg_policy(problem))
    )
    assert ours > lqg + 0.02


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("rendezvous", [-0.75, -0.75, 0, 0]),
        ("anaesthesia", [1.3, 3, 3]),
        ("building", [20, 20, 33, 33]),
        ("integrator-chain-40", np.zeros(40)),
    ],
)
def test_succeeds_on_the_larger_examples(name, start):
    problem = sc.example(name)
    policy = sc.synthesize(problem, at=start, workers=1)
    assert sc.simulate(problem, policy, start, 1000).interval[0] > 0.95


def test_without_noise_it_arrives_from_every_state_within_reach():
    problem = planar(system=sc.LinearSystem(EYE, EYE, sc.Gaussian(0 * EYE)))
    states = sc.Ball([0, 0], 0.385).sample(300, 0)
    assert sc.simulate(problem, planner(problem), states, 1).successes.all()


def test_it_holds_an_unstable_system_for_longer_than_it_looks_ahead():
    problem = planar(
        system=sc.LinearSystem([[1.05, 0.1], [0.9, 1.05]], [0, 0.1], sc.Gaussian(1e-4 * EYE)),
        inputs=sc.Box([-3], [3]),
        target=sc.Ball([0, 0], 0.2),
        objective="terminal",
        horizon=80,
    )
    assert sc.simulate(problem, planner(problem), [0.1, 0], 40).probability > 0.9


def test_it_follows_dynamics_inputs_and_targets_that_change():
    problem = planar(
        system=[sc.LinearSystem(EYE, sign * EYE, sc.Gaussian(1e-4 * EYE)) for sign in (1, -1, 1)],
        inputs=[sc.Box([0, 0], [0.3, 0]), sc.Ball([0, 0], 0.3), sc.Box([0, 0], [0, 0])],
        target=[sc.Ball([x, -0.2], 0.08) for x in (-0.9, -0.9, -0.9, 0.45)],
    )
    assert sc.simulate(problem, planner(problem), [0, 0], 200).probability > 0.98


@pytest.mark.parametrize("name", INPUTS)
@settings(derandomize=True, deadline=None, max_examples=3)
@given(seed=st.integers(0, 2**32), step=st.integers(0, 2))
def test_inputs_are_admissible_however_far_the_state(name, seed, step):
    problem = planar(inputs=INPUTS[name], obstacles=[sc.Box([0.2, -0.1], [0.3, 0.1])])
    rng = np.random.default_rng(seed)
    states = rng.standard_normal((24, 2)) * np.geomspace(1e-3, 1e90, 24)[:, None]
    states = np.vstack([states, rng.uniform(-0.5, 0.5, (24, 2))])
    assert inside(INPUTS[name], planner(problem)(states, step))


def test_far_outside_the_safe_set_it_heads_home():
    states = np.array([[3.0, 0], [0, -1e4], [-1e30, 0]])
    inputs = planner(planar())(states)
    np.testing.assert_allclose(inputs, -0.1 * np.sign(states), atol=0.01)


def moved(stretch, origin, input_stretch, input_origin):
    """One problem, with states ``origin + stretch * x`` and inputs changed likewise."""
    A, B = np.array([[1, 0.1], [-0.1, 0.9]]), np.array([[1, 0.2], [0, 1]])
    A, B = (stretch[:, None] * M / s for M, s in [(A, stretch), (B, input_stretch)])
    noise = sc.Gaussian(np.diag(1e-3 * stretch**2), origin - A @ origin - B @ input_origin)
    faces = np.array([[-1, 0], [0, -1], [1, 1]]) / input_stretch
    return planar(
        system=sc.LinearSystem(A, B, noise),
        inputs=sc.Polytope(faces, 0.12 + faces @ input_origin),
        safe=sc.Box(origin - stretch, origin + stretch),
        target=sc.Ellipsoid(origin + 0.3 * stretch, np.diag(0.02 * stretch**2)),
        obstacles=[sc.Box(origin - 0.1 * stretch, origin + 0.1 * stretch)],
        horizon=4,
    )


def test_units_and_origin_do_not_matter():
    stretch, origin = np.array([1e3, 1e-2]), np.array([1e6, -50])
    input_stretch, input_origin = np.array([1e-3, 10]), np.array([2, -1e3])
    plain = moved(np.ones(2), np.zeros(2), np.ones(2), np.zeros(2))
    other = moved(stretch, origin, input_stretch, input_origin)
    states = states_of(plain, 100)
    inputs = (planner(other)(origin + stretch * states) - input_origin) / input_stretch
    np.testing.assert_allclose(inputs, planner(plain)(states), atol=1e-3)


def test_same_inputs_alone_in_a_batch_after_pickling_and_on_an_executor():
    problem = planar(obstacles=[sc.Ball([0.25, 0], 0.08)])
    states = states_of(problem, 12) / 2
    policy = sc.synthesize(problem, at=states[0], rng=3, workers=1)
    inputs = policy(states, 1)
    np.testing.assert_allclose([policy(state, 1) for state in states], inputs, atol=1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(policy))(states, 1), inputs)
    with ThreadPoolExecutor(2) as executor:
        again = sc.synthesize(problem, at=states[0], rng=3, executor=executor)
    np.testing.assert_array_equal(again(states, 1), inputs)


def test_trials_pick_a_clearly_better_rival_and_otherwise_the_first():
    problem = planar(obstacles=[sc.Ball([0.22, 0], 0.1)], horizon=6)
    starts, rng = np.tile([0.4, 0.0], (100, 1)), np.random.default_rng(0)
    blind, sighted = sc.lqg_policy(problem), planner(problem)
    twin, rest = planner(problem), (starts, 0.3, Pool(1), rng)
    assert winner([], [blind, sighted], *rest) is sighted
    assert winner([], [sighted, blind, twin], *rest) is sighted
    # A quick policy wins a tie, but not when it is worse.
    assert winner([twin], [sighted], *rest) is twin
    assert winner([blind], [sighted], *rest) is sighted


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"problem": "ball-2x2"}, "problem"), ({"at": [1, 2, 3]}, "at"), ({"rng": -1}, "rng")],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(sc.ProblemError, match=f"^{message}:"):
        sc.synthesize(**{"problem": planar()} | keywords)
