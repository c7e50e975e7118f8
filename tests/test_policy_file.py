"""Saved policies give the inputs that they gave, and damaged files get one clear line."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.control.lqg import LqgPolicy
from tests.control.cases import INPUTS, planar

FIXTURES = Path(__file__).parent / "fixtures"
EXPECTED = json.loads((FIXTURES / "policy-v1-inputs.json").read_text("utf-8"))
STATES = np.array(EXPECTED["states"])
KINDS = list(EXPECTED["inputs"])


def fixture(kind):
    return FIXTURES / f"policy-v1-{kind}.json"


@pytest.mark.parametrize("kind", KINDS)
def test_files_of_version_1_give_their_inputs_and_save_again(kind, tmp_path):
    policy = sc.load_policy(fixture(kind))
    policy.save(tmp_path / "again.json")
    again = sc.load_policy(tmp_path / "again.json")
    assert policy.kind == kind and again.problem == policy.problem
    for step, inputs in enumerate(EXPECTED["inputs"][kind]):
        np.testing.assert_allclose(policy(STATES, step), inputs, atol=1e-6)
        np.testing.assert_array_equal(again(STATES, step), policy(STATES, step))


NO_INPUT = sc.LinearSystem(np.eye(2), None, sc.Gaussian(1e-3 * np.eye(2)))
FORMS = {
    "polytope": {"inputs": INPUTS["triangle"]},
    "ring": {"inputs": INPUTS["ring"]},
    "finite": {"inputs": sc.FiniteSet([[0, 0], [-0.1, 0], [0, -0.1]])},
    "huge limits": {"inputs": sc.Ball([0, 0], 1e30), "safe": sc.Box([-1, -1e30], [1, 1e30])},
    "on": {"target": sc.Ball([0], 0.1).on([1])},
    "no input": {"system": NO_INPUT, "inputs": None},
}


@pytest.mark.filterwarnings("ignore::sdpcore.SolverWarning")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_model_survives(form, tmp_path, monkeypatch):
    monkeypatch.setattr("sdpcore.synthesis.candidates._TRIAL_SECONDS", 0.02)
    problem = planar(horizon=2, **FORMS[form])
    bound = sc.upper_bound(problem, "chains", terms=2, workers=1)
    policies = [sc.lqg_policy(problem), sc.greedy_policy(bound), sc.control_grid_policy(bound, 4)]
    for policy in [*policies, sc.synthesize(problem, at=[0.2, 0.15], workers=1)]:
        policy.save(tmp_path / "policy.json")
        loaded = sc.load_policy(tmp_path / "policy.json")
        np.testing.assert_array_equal(loaded(STATES, 1), policy(STATES, 1))
        sc.simulate(problem, loaded, [0.2, 0.15], 20)  # refuses an input that is not admissible


def test_lqgs_gains_give_its_inputs():
    policy = sc.lqg_policy(
        planar(inputs=sc.Box([-0.1, 0], [0.3, 0.2]), target=sc.Ball([0.2, 0], 1))
    )
    for step in range(3):
        wanted = STATES @ policy.gains[step].T + policy.offsets[step]
        np.testing.assert_allclose(policy(STATES, step), np.clip(wanted, [-0.1, 0], [0.3, 0.2]))


def test_a_users_subclass_works_but_is_not_saved(tmp_path):
    class Idle(sc.Policy):
        def _inputs(self, states, step):
            return np.zeros_like(states)

    class Timid(LqgPolicy):
        def _inputs(self, states, step):
            return super()._inputs(states, step) / 2

    problem = planar()
    for policy in (Idle(problem), Timid.from_dict(sc.lqg_policy(problem).to_dict(), problem)):
        assert sc.simulate(problem, policy, [0.15, 0], 100).successes > 0
        with pytest.raises(sc.OutputError, match="holds no code"):
            policy.save(tmp_path / "policy.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 99}, "newer than this sdpcore"),
        ({"format": "sdpcore-bound"}, "not a saved policy"),
        ({"kind": "pickle"}, "kind: expected one of"),
        ({"kind": "mpc"}, "policy: mpc: expected an object"),
    ],
)
def test_other_files_are_refused(change, message, tmp_path):
    (tmp_path / "p.json").write_text(json.dumps(json.loads(fixture("lqg").read_text()) | change))
    with pytest.raises(sc.ProblemError, match=rf"p\.json: .*{message}"):
        sc.load_policy(tmp_path / "p.json")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", KINDS)
@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    path=st.lists(st.integers(0, 99), min_size=1, max_size=7),
    value=st.sampled_from([None, [], {}, "x", True, -1, 0, 0.5, 1e99, -1e99, 10**400, [[1]]]),
)
def test_a_damaged_file_is_refused_or_still_gives_admissible_inputs(
    kind, path, value, tmp_path_factory
):
    data = json.loads(fixture(kind).read_text())
    holder, key = data, "policy"
    for choice in path:
        if isinstance(holder[key], list | dict) and holder[key]:
            holder = holder[key]
            key = list(holder)[choice % len(holder)] if isinstance(holder, dict) else 0
    holder[key] = copy.deepcopy(value)
    file = tmp_path_factory.getbasetemp() / "damaged.json"
    file.write_text(json.dumps(data))
    try:
        policy = sc.load_policy(file)
    except sc.ProblemError:
        return
    assert policy.problem.inputs.contains(policy(STATES, 0), 1e-12).all()
