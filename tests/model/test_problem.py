import pickle
from dataclasses import replace

import numpy as np
import pytest

from sdpcore.examples import example, example_names
from sdpcore.model import Ball, Box, Gaussian, GaussianMixture, LinearSystem, Polytope, QuadraticSet
from sdpcore.model.checks.validation import as_count, as_rng, as_states
from tests.model.cases import DIAMOND, ellipse, face, planar, refusal

DISC = ellipse(np.eye(2), [0, 0])


def test_the_goal_follows_the_objective():
    hit, end = planar(), planar(objective="Terminal")
    stay = planar(objective="stay", target=None)
    assert [hit.goal_at(k) for k in range(3)] == [hit.target] * 3
    assert [end.goal_at(k) for k in range(3)] == [None, None, end.target]
    assert [stay.goal_at(k) for k in range(3)] == [None, None, stay.safe]
    assert [end.in_goal([[0, 0]], k).tolist() for k in range(3)] == [[False], [False], [True]]


def test_only_the_safe_part_of_the_target_counts():
    problem = planar(target=Box([0, -1], [2, 1]), obstacles=[Ball([0.5, 0], 0.25)])
    states = [[0.1, 0], [0.5, 0], [0.75, 0], [1.5, 0], [-0.5, 0]]
    assert problem.is_safe(states, 0).tolist() == [True, False, False, False, True]
    assert problem.in_goal(states, 0).tolist() == [True, False, False, False, False]
    assert problem.is_safe([0.75, 0], 0, tolerance=1e-13)


def test_equal_parts_are_one_object_also_after_pickling():
    problem = planar(safe=[Ball([0, 0], 1), Ball([0, 0], 2), Ball([0, 0], 1)])
    for each in (problem, pickle.loads(pickle.dumps(problem))):
        assert each == problem
        assert each.safe_at(0) is each.safe_at(2) != each.safe_at(1)
        assert each.modes_at(0) is each.modes_at(1)


def test_modes_have_positive_weights_that_sum_to_one():
    noise = GaussianMixture([0.3333333, 0, 0.6666666], [Gaussian(np.eye(2))] * 3)
    modes = planar(system=LinearSystem(np.eye(2), np.eye(2), noise)).modes_at(0)
    assert [mode.weight for mode in modes] == pytest.approx([1 / 3, 2 / 3], abs=1e-15)


def test_replace_gives_a_validated_copy():
    assert replace(planar(), horizon=7.0) == planar(horizon=7)
    assert refusal(replace, planar(), horizon=0).startswith("horizon")


@pytest.mark.parametrize(
    "inputs",
    [
        Box([0.1, -1], [0.1, 1]),
        Polytope(DIAMOND, [0, 1, 1, 0]),
        Polytope([[0.3, 0.7], [-0.3, -0.7], [1, 0], [-1, 0]], [0.1, -0.1, 1, 1]),
        Polytope([[3, 0], [-3, 0], [1, 1], [1, -1]], [0, 0, 1, 2]),
        Polytope(DIAMOND, 1e-4 + DIAMOND @ [1e6, 2e6]),
        QuadraticSet(ellipse(np.eye(2), [0, 0], 0)),
        QuadraticSet([DISC, face([1, 1], 0.3), face([-1, -1], -0.3)]),
        QuadraticSet([DISC, -ellipse(np.eye(2), [0, 0], 0.99)]),
    ],
)
def test_flat_distant_and_hollow_input_sets_are_accepted(inputs):
    assert planar(inputs=inputs).inputs_at(1) is inputs


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": Box([0, 0], [1, None])}, "inputs: the input set is unbounded in coordinate 1"),
        ({"inputs": Box([0, 0], [1, 1e100])}, "inputs: the input set is unbounded in coordinate 1"),
        ({"inputs": Polytope(DIAMOND[:3], [1] * 3)}, "inputs: the input set is unbounded"),
        ({"inputs": QuadraticSet(-DISC)}, "inputs: the input set is unbounded"),
        ({"inputs": Polytope(DIAMOND, [1, 1, 1, -1.000001])}, "inputs: the input set is empty"),
        ({"inputs": QuadraticSet([DISC, face([1, 1], -1.5)])}, "inputs: the input set is empty"),
        ({"inputs": QuadraticSet(-np.eye(3))}, "inputs: the input set is empty"),
        ({"inputs": [Ball([0, 0], 1), Ball([0], 1)]}, "inputs[1]: has dimension 1"),
        ({"safe": [Ball([0, 0], 1)] * 2}, "safe: a list needs horizon + 1 = 3 entries, got 2"),
        ({"safe": None}, "safe: expected a Ball"),
        ({"obstacles": [Ball([0], 1)]}, "obstacles[0]: has dimension 1"),
        ({"system": [planar().system, LinearSystem(1, 1, Gaussian(1))]}, "system[1]: its B"),
        ({"target": None}, "target: is missing"),
        ({"objective": "stay"}, "target: the objective 'stay' takes none"),
        ({"objective": "termnal"}, "objective: 'termnal' is unknown; did you mean 'terminal'?"),
        ({"horizon": 2.5}, "horizon: must be a whole number"),
        ({"horizon": True}, "horizon: must be a whole number"),
        ({"horizon": 10**9}, "horizon: must be at most 10000"),
        ({"name": 3}, "name: must be text"),
    ],
)
def test_bad_problems_are_refused(changes, message):
    assert refusal(planar, **changes).startswith(message)


def test_the_repr_summarises_and_keeps_the_name_plain():
    text = repr(planar(name="a\x1b[2Jb"))
    assert text.isprintable() and "horizon=2, n_states=2, n_inputs=2" in text
    assert len(repr(example("integrator-chain-40").system)) < 300


def test_every_example_loads_under_its_own_name():
    assert len(example_names()) == 31
    assert [example(name).name for name in example_names()] == example_names()
    assert "did you mean 'rendezvous'?" in refusal(example, "rendevous")


@pytest.mark.parametrize(
    ("value", "n", "shape", "single"),
    [
        (0.5, 1, (1, 1), True),
        ([0.5], 1, (1, 1), True),
        ([1, 2], 1, (2, 1), False),
        ([1, 2], 2, (1, 2), True),
        ([[1, 2]], 2, (1, 2), False),
        ([], 2, (0, 2), False),
    ],
)
def test_states_are_one_or_many(value, n, shape, single):
    states, is_single = as_states(value, n, "x")
    assert (states.shape, is_single) == (shape, single)


def test_bad_arguments_are_refused():
    assert refusal(as_states, [1, 2, 3], 2, "x").startswith("x: expected a state of length 2")
    assert refusal(as_states, [1, np.inf], 2, "x").startswith("x[1]: must be a finite number")
    assert refusal(as_count, 10**5000, "terms", 1, 9).startswith("terms: must be at most 9")
    assert refusal(as_rng, -1).startswith("rng: ")
