"""The bracket encloses the optimum, and says which end is certified."""

import importlib
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sdpcore as sc
from sdpcore.control.runs import Runs
from tests.control.cases import planar

module = importlib.import_module("sdpcore.bracket")
QUICK = {"method": "sum", "runs": 500, "workers": 1}


@pytest.fixture(scope="module")
def result():
    return sc.bracket(sc.example("ball-2x2"), [0.4, 0.4], workers=1)


def test_it_is_narrow_and_encloses_the_grid_value(result):
    value = sc.grid_reference(sc.example("ball-2x2"))([0.4, 0.4])
    assert result.lower < value < result.upper < result.lower + 0.13
    assert 0.55 < result.guaranteed < value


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
    assert result.guaranteed == result.guarantee(result.state)
    assert result.simulated_upper is None and result.conflicts == []
    result.bound.verify()
    policy = pickle.loads(pickle.dumps(result)).policy
    assert sc.simulate(runs.problem, policy, result.state, 3000, rng=5).interval[1] > result.lower


def test_the_text_keeps_the_two_kinds_of_claim_apart_and_rounds_outward(result):
    changed = replace(result, lower=0.123499, upper=0.767801, guaranteed=0.111199)
    certified, statistical = str(changed).split("Statistical")
    assert "[0.1111, 0.7679]" in certified and "confidence" not in certified
    assert "0.1234, with 99% confidence" in statistical and "certified" not in statistical
    assert (
        repr(changed) == "Bracket(guaranteed=0.1111, lower=0.1234, upper=0.7679, confidence=0.99)"
    )


def test_a_tiny_risk_is_printed_as_a_risk():
    easy = planar(objective="stay", target=None)
    found = sc.bracket(easy, [0, 0], **QUICK)
    assert re.search(r"a risk of at most [\d.]+e-\d\d+, certified", str(found))
    assert "1.0000" not in str(found) and "[1, 1]" not in str(found)


def test_many_starts_and_no_input():
    system = sc.LinearSystem([[1.0]], None, sc.Gaussian([[0.01]]))
    problem = sc.ReachAvoid(system=system, safe=sc.Box([-1], [1]), horizon=1, objective="stay")
    found = sc.bracket(problem, [[0.9], [1.0], [2.0]], **QUICK)
    truth = np.array([stats.norm.cdf(1), 0.5, 0])
    assert (found.guaranteed <= truth).all() and (truth <= found.upper).all()
    assert (found.lower <= truth).all() and (truth <= found.simulated_upper).all()
    np.testing.assert_allclose([found.guaranteed, found.simulated_upper], [truth] * 2, atol=0.09)
    assert len(str(found).splitlines()) == 6
    single = str(sc.bracket(problem, [0.9], **QUICK))
    assert re.search(r"at most \S+, with 99% confidence", single.split("Statistical")[1])
    assert "too few for the guarantee" in str(replace(found, guaranteed=np.array([0.99, 0, 0])))


def test_ends_that_cross_by_more_than_chance_are_said_loudly(result, monkeypatch):
    by_chance = replace(result, upper=result.lower - 0.002, guaranteed=0.0)
    assert by_chance.conflicts == []
    assert "too many" in replace(by_chance, upper=result.lower - 0.02).conflicts[0]
    assert "certified ends cross" in replace(result, guaranteed=result.upper + 1e-12).conflicts[0]

    monkeypatch.setattr(module, "upper_bound", lambda *_, **__: lambda x: 0.1)
    with pytest.warns(RuntimeWarning, match="DO NOT TRUST") as caught:
        found = sc.bracket(planar(horizon=1), [0.15, 0], **QUICK)
    assert caught[0].filename == __file__ and "DO NOT TRUST" in str(found)


def test_a_misspelt_keyword_names_the_callers_call_and_line():
    with pytest.raises(TypeError, match=r"^bracket\(\).*'run'") as caught:
        sc.bracket(planar(), [0.3, 0.2], run=5)
    assert str(caught.traceback[-1].path) == __file__


def test_the_runs_behind_the_lower_end_did_not_choose_the_policy(monkeypatch):
    seeds, run = [], Runs.__call__
    monkeypatch.setattr(
        Runs, "__call__", lambda job, part: seeds.append(job.seed) or run(job, part)
    )
    sc.bracket(planar(horizon=1), [0.2, 0], **QUICK)
    *trials, final = seeds
    assert trials and final not in trials


def test_the_seed_decides_the_result_and_keywords_reach_their_place():
    first, again, other = (
        sc.bracket(planar(horizon=1), [0.2, 0], confidence=0.9, rng=rng, **QUICK)
        for rng in (1, np.random.default_rng(1), 3)
    )
    assert first.lower == again.lower != other.lower
    assert [piece.method for piece in first.bound.pieces] == ["sum"]
    assert first.simulation.runs == 500 and "with 90% confidence" in str(first)


def test_states_that_have_already_won_or_lost():
    won, lost = (sc.bracket(planar(), state, **QUICK) for state in ([0, 0], [5, 5]))
    assert (won.lower, won.upper) == (pytest.approx(0.005 ** (1 / 500)), 1)
    assert (lost.lower, lost.upper) == (0, 0)
    assert (won.guaranteed, lost.guaranteed) == (1, 0)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("problem", None),
        ("state", [0.1, 0.2, 0.3]),
        ("state", np.empty((0, 2))),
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
