"""No input, G, offset and names: each equals its long-hand form, and survives saving."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.io.schema import problem_from_dict, problem_to_dict
from sdpcore.model import FiniteSet
from tests.model.cases import FIXTURES, planar, refusal, seeded

EYE, ONE, TWO = np.eye(2), sc.Gaussian(1e-3, 0.01), sc.Gaussian([1e-3, 2e-3])
NAMED = sc.LinearSystem(EYE, EYE, TWO, states=["p", "null"])
MIXED = sc.GaussianMixture([0.25, 0.75], [ONE, sc.Gaussian(2e-3)])
FORMS = {
    "no input": {"system": sc.LinearSystem(EYE, None, TWO), "inputs": None},
    "G": {"system": sc.LinearSystem(EYE, EYE, ONE, G=[1, 2])},
    "offset": {"system": sc.LinearSystem(EYE, EYE, TWO, offset=[0, -0.1])},
    "names": {"system": NAMED, "target": sc.Ball(0, 0.1).on("null")},
    "names at one step": {"system": [sc.LinearSystem(EYE, EYE, TWO), NAMED]},
    "mixture": {
        "system": sc.LinearSystem(EYE, None, MIXED, G=[1, 2], offset=[1, 0], states=["p", "v"]),
        "inputs": None,
    },
    "modes": {
        "system": sc.SwitchedSystem(
            [sc.Mode(0.5, EYE, EYE, ONE, G=[0, 1]), sc.Mode(0.5, EYE, EYE, TWO, offset=[1, 0])],
            states=["p", "v"],
        )
    },
    "outputs": {"obstacles": [sc.Ball(0.5, 0.1).on([[1, 1]])]},
    "points": {"inputs": FiniteSet([[0, 0], [0, 0.1]])},
}


@pytest.mark.parametrize("suffix", ["json", "toml"])
@pytest.mark.parametrize("form", FORMS)
def test_new_forms_survive_saving_and_copying(tmp_path, form, suffix):
    problem = planar(**FORMS[form])
    problem.save(tmp_path / f"p.{suffix}")
    copies = sc.load_problem(tmp_path / f"p.{suffix}"), pickle.loads(pickle.dumps(problem))
    for copy in (*copies, replace(problem)):
        assert copy == problem != planar()
        assert (copy.state_names, copy.modes_at(1)) == (problem.state_names, problem.modes_at(1))
    assert problem_to_dict(problem)["version"] == 2


def test_a_problem_that_needs_nothing_new_is_written_as_version_1():
    data = problem_to_dict(planar(system=sc.LinearSystem(EYE, EYE, TWO)))
    assert (data["version"], list(data["system"])) == (1, ["A", "B", "noise"])


def test_the_fixture_of_version_2():
    problem = sc.load_problem(FIXTURES / "problem-v2.toml")
    (mode,) = problem.modes_at(0)
    assert problem.state_names == ("x", "y", "z")
    assert mode.noise.mean.tolist() == [0.5, 1, -1]
    assert mode.noise.cov.tolist() == [[0.25, 0.5, 0], [0.5, 1, 0], [0, 0, 0]]
    assert problem.inputs.finite_points.tolist() == [[0], [1]]
    states = [[0.5, 9, 1], [0, 0, 1.6], [3, 0, 3], [1, -1, 0.5]]
    assert problem.is_safe(states, 0).tolist() == [True, True, False, False]
    assert problem.in_goal(states, 0).tolist() == [True, False, False, False]


@seeded(30)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4))
def test_g_and_offset_fold_into_the_noise(seed, p, rank):
    rng = np.random.default_rng(seed)
    root, mean, G, offset = (rng.normal(size=shape) for shape in [(p, rank), p, (2, p), 2])
    system = sc.LinearSystem(EYE, EYE, sc.Gaussian(root @ root.T, mean), G=G, offset=offset)
    (mode,) = planar(system=system).modes_at(0)
    assert mode.G is mode.offset is None
    np.testing.assert_allclose(mode.noise.cov, (G @ root) @ (G @ root).T, atol=1e-12)
    np.testing.assert_allclose(mode.noise.mean, offset + G @ mean, atol=1e-12)


def test_noise_that_cancels_in_one_state_is_still_semidefinite():
    for a, b in np.random.default_rng(0).normal(size=(30, 2)):
        noise = sc.Gaussian(np.outer([a, b], [a, b]))
        system = sc.LinearSystem(EYE, EYE, noise, G=[[b, -a], [1, 0]])
        cov = planar(system=system).modes_at(0)[0].noise.cov
        np.testing.assert_allclose(cov, np.diag([0, a * a]), atol=1e-13)


def test_bounds_and_runs_are_those_of_the_long_hand_form():
    short = sc.LinearSystem(EYE, EYE, ONE, G=[1, 2], offset=[0, -0.1])
    long = sc.LinearSystem(EYE, EYE, sc.Gaussian([[1e-3, 2e-3], [2e-3, 4e-3]], [0.01, -0.08]))
    results = []
    for problem in (
        planar(system=short, objective="terminal"),
        planar(system=long, objective="terminal"),
    ):
        runs = sc.simulate(problem, sc.lqg_policy(problem), [0.2, 0.1], 500)
        results.append([sc.upper_bound(problem, method="slabs")([0.2, 0.1]), runs.probability])
    np.testing.assert_allclose(*results, atol=1e-4)
    assert all(0.01 < value < 0.99 for value in results[0])


@pytest.mark.parametrize("B", [None, [], [[], []], np.zeros((2, 0)), np.zeros((0, 0))])
def test_ways_to_say_no_input(B):
    problem = planar(system=sc.LinearSystem(EYE, B, TWO), inputs=None)
    assert (problem.n_inputs, problem.inputs_at(0).dim, problem.system.B.shape) == (0, 0, (2, 0))


def test_names_come_from_python_control_only_if_the_user_gave_them():
    control = pytest.importorskip("control")
    for names in (("p", "v"), None):
        model = control.c2d(control.ss(EYE, EYE, [[1, 1]], 0, states=names or 2), 0.1)
        assert sc.LinearSystem.from_state_space(model, TWO).states == names
    assert sc.LinearSystem.from_state_space(model, TWO, states=["a", "b"]).states == ("a", "b")


def test_a_column_is_one_state():
    problem = planar()
    bound, policy = sc.upper_bound(problem, method="sum", at=[[0.3], [0]]), sc.lqg_policy(problem)
    assert bound([[0.3], [0]]) == bound([0.3, 0])
    assert policy([[0.3], [0]]).tolist() == policy([0.3, 0]).tolist()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"G": [1, 2, 3]}, "G: needs one row per state (2)"),
        ({"G": [1, 2]}, "G: needs one column per noise variable"),
        ({"G": []}, "G: must not be empty"),
        ({"G": 1e90 * EYE}, "G: the noise on the states is too large"),
        ({"offset": [1]}, "offset: needs one entry per state (2), got 1"),
        ({"offset": [0, np.nan]}, "offset[1]: must be a finite number"),
        ({"states": ["p"]}, "states: needs one name per state (2), got 1"),
        ({"states": []}, "states: must not be empty"),
        ({"states": "pv"}, "states: needs one name per state (2), got 1"),
        ({"states": {"p", "v"}}, "states: expected a list of names"),
        ({"states": ["p", " p"]}, "states: the name 'p' is repeated"),
        ({"states": ["p", ""]}, "states[1]: expected a name"),
        ({"states": ["p", 2]}, "states[1]: expected a name"),
        ({"states": ["p", "\x1b[2J"]}, "states[1]: a name has at most"),
    ],
)
def test_bad_forms_are_refused_in_python_and_in_files(keywords, message):
    assert refusal(sc.LinearSystem, EYE, EYE, TWO, **keywords).startswith(message)
    ((key, value),) = keywords.items()
    if isinstance(value, list):
        data = problem_to_dict(planar())
        data["system"][key] = value
        assert refusal(problem_from_dict, data).startswith(f"system.{message}")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": None}, "inputs: is missing; the system has 2 inputs"),
        ({"system": sc.LinearSystem(EYE, None, TWO)}, "inputs: the system has no input"),
        ({"system": [NAMED, replace(NAMED, states=["a", "b"])]}, "system[1].states: differ"),
        ({"system": NAMED, "safe": sc.Ball(0, 1).on("nul")}, "safe.on: 'nul' is unknown; did you"),
        ({"safe": sc.Ball(0, 1).on("p")}, "safe.on: 'p' is unknown; the system's states are not"),
    ],
)
def test_parts_that_do_not_fit_together(changes, message):
    assert refusal(planar, **changes).startswith(message)


def test_a_small_covariance_points_to_g():
    assert "G of shape (2, 1)" in refusal(sc.LinearSystem, EYE, EYE, ONE)
