"""The bracket encloses the optimum, and says which end is certified."""

import copy
import importlib
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sdpcore as sc
from tests.control.cases import planar

module = importlib.import_module("sdpcore.control.bracket")
QUICK = {"method": "sum", "runs": 500}


@pytest.fixture(scope="module")
def result():
    return sc.bracket(sc.example("ball-2x2"), [0.4, 0.4])


def test_it_is_narrow_and_encloses_the_grid_value(result):
    value = sc.grid_reference(sc.example("ball-2x2"))([0.4, 0.4])
    assert result.lower < value < result.upper < result.lower + 0.13


def test_it_encloses_the_closed_form_of_one_step():
    found = sc.bracket(planar(horizon=1), [0.2, 0], method="slabs")
    optimum = stats.ncx2.cdf(10, 2, 10)
    assert optimum - 0.03 < found.lower < optimum < found.upper


def test_each_end_comes_from_what_is_handed_back(result):
    runs = result.simulation
    exact = stats.binomtest(runs.successes, 10_000).proportion_ci(0.99, "exact")
    assert result.lower == pytest.approx(exact.low)
    assert result.upper == result.bound(result.state)
    assert (result.confidence, result.state.tolist()) == (0.99, [0.4, 0.4])
    result.bound.verify()
    policy = pickle.loads(pickle.dumps(result)).policy
    assert sc.simulate(runs.problem, policy, result.state, 3000, rng=5).interval[1] > result.lower


def test_the_text_keeps_the_two_kinds_of_claim_apart_and_rounds_outward(result):
    changed = replace(result, lower=0.123499, upper=0.567801)
    _, upper, lower = str(changed).splitlines()
    assert "0.5679" in upper and "certified" in upper and "confidence" not in upper
    assert "0.1234" in lower and "with 99% confidence" in lower and "certified" not in lower
    assert repr(changed) == "Bracket(lower=0.1234, upper=0.5679, confidence=0.99)"


def test_the_runs_behind_the_lower_end_did_not_choose_the_policy(monkeypatch):
    first_draws = []

    def spy(problem, policy, start, runs, rng=0, confidence=0.99):
        if len(start):
            first_draws.append(copy.deepcopy(np.random.default_rng(rng)).random())
        return sc.simulate(problem, policy, start, runs, rng, confidence)

    monkeypatch.setattr(module, "simulate", spy)
    monkeypatch.setattr("sdpcore.control.mpc.trials.simulate", spy)
    sc.bracket(planar(), [0.3, 0.2], **QUICK)
    *trials, final = first_draws
    assert trials and final not in trials


def test_the_seed_decides_the_result_and_keywords_reach_their_place():
    first, again, other = (
        sc.bracket(planar(), [0.3, 0.2], confidence=0.9, rng=rng, **QUICK)
        for rng in (1, np.random.default_rng(1), 2)
    )
    assert first.lower == again.lower != other.lower
    assert [piece.method for piece in first.bound.pieces] == ["sum"]
    assert first.simulation.runs == 500 and "with 90% confidence" in str(first)


def test_states_that_have_already_won_or_lost():
    won, lost = (sc.bracket(planar(), state, **QUICK) for state in ([0, 0], [5, 5]))
    assert (won.lower, won.upper) == (pytest.approx(0.005 ** (1 / 500)), 1)
    assert (lost.lower, lost.upper) == (0, 0)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("problem", None),
        ("state", [0.1, 0.2, 0.3]),
        ("state", [[0.1, 0.2], [0.3, 0.4]]),
        ("state", [np.nan, 0]),
        ("runs", 0),
        ("confidence", 99),
        ("rng", "seed"),
        ("at", [0, 0]),
    ],
)
def test_bad_arguments_are_refused_before_any_work(field, value, monkeypatch):
    monkeypatch.setattr(module, "upper_bound", pytest.fail)
    with pytest.raises(sc.ProblemError, match=f"^{field}"):
        sc.bracket(**{"problem": planar(), "state": [0.3, 0.2], field: value})
