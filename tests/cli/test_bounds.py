import json
import re
from pathlib import Path

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.cli import bounds
from sdpcore.examples import example_text

SUM = "bound ball-2x2 --method sum"


@pytest.fixture
def calls(monkeypatch):
    """The keywords that the command gives to the library."""
    seen = []

    def upper_bound(problem, **keywords):
        seen.append(keywords)
        return sc.upper_bound(problem, **keywords)

    monkeypatch.setattr(bounds, "upper_bound", upper_bound)
    return seen


def test_json_has_the_librarys_value_for_each_state(run):
    states = [[-0.5, 0.6], [0, 0], [3, -3]]
    result = run("bound ball-2x2 --at -0.5,0.6 --at 0,0 --at=3,-3 --terms 4 --seed 5 --json")
    bound = sc.upper_bound(sc.example("ball-2x2"), at=states, terms=4, rng=5)
    assert result.data["upper"] == bound(states).tolist()
    assert result.data["upper"][1:] == [1, 0]
    assert result.data["methods"] == bound.method_at(states)
    assert result.data["states"] == states
    assert result.err == ""


def test_the_table_rounds_up_names_the_method_and_explains(run):
    [exact] = run(f"{SUM} --at -.7,.6 --json").data["upper"]
    text = run(f"{SUM} --at -.7,.6").out
    printed = float(re.search(r"-0\.7, 0\.6 +(\S+) +sum\n", text)[1])
    assert exact < printed < exact * 1.001
    assert "no controller succeeds with a higher probability" in text
    assert "confidence" not in text and "failed" not in text


def test_without_states_some_are_drawn(run):
    rows = re.findall(r"^  (\S+), (\S+) +(\S+) +(?:sum|trivial)$", run(SUM).out, re.MULTILINE)
    numbers = np.array(rows, dtype=float)
    exact = sc.upper_bound(sc.example("ball-2x2"), method="sum")(numbers[:, :2])
    assert len(rows) == 5
    assert np.all((exact <= numbers[:, 2]) & (numbers[:, 2] <= 1.001 * exact))
    assert run(f"{SUM} --json").data["upper"] == []


def test_flags_become_keywords(run, calls):
    run(
        f"{SUM} --terms 2 --backend SCS --no-fallback --workers 1 --rng 3 --solver-option "
        "max_iters=5000 --solver-option eps_abs=1e-7 --solver-option normalize=True"
    )
    assert calls == [
        {
            "method": "sum",
            "terms": 2,
            "backend": "scs",
            "fallback": False,
            "workers": 1,
            "rng": 3,
            "solver_options": {"max_iters": 5000, "eps_abs": 1e-7, "normalize": True},
            "progress": False,
        }
    ]


def test_progress_is_asked_for_in_a_terminal(run, calls, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    run(SUM)
    assert calls[0]["progress"]


def test_a_file_of_states_is_evaluated_at_a_step_but_not_aimed_at(run, calls):
    states = np.random.default_rng(0).uniform(-1, 1, (1000, 2))
    np.savetxt("states.csv", states, delimiter=",", header="x1,x2", comments="")
    data = run(f"{SUM} --states states.csv --at 0.3,0 --step 3 --json").data
    bound = sc.upper_bound(sc.example("ball-2x2"), method="sum", at=[0.3, 0])
    assert data["upper"] == bound([[0.3, 0], *states], 3).tolist()
    assert calls[0]["at"].tolist() == [[0.3, 0]]


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("flag", "count", "words"),
    [("--no-fallback", "failed", "failed. The bound still holds"), ("", "fallbacks", "fell back")],
)
def test_trouble_with_blocks_is_told(run, flag, count, words):
    line = f"{SUM} --backend scs --solver-option max_iters=2 {flag}"
    blocks = run(f"{line} --json").data["report"][count]
    result = run(line)
    assert blocks > 0
    assert re.search(rf"{blocks} of \d+ blocks {words}", result.out)
    assert re.fullmatch(r"sdpcore: warning: .*\n", result.err)


@pytest.mark.parametrize("flags", ["--backend scs", "--backend clarabel"])
def test_a_talkative_solver_stays_out_of_the_json(run, flags):
    result = run(f"{SUM} --at 0.7,0.6 {flags} --solver-option verbose=true --json")
    assert len(result.data["upper"]) == 1
    assert "iter" in result.err


def test_a_saved_bound_verifies_and_gives_the_same_values(run):
    made = run(f"{SUM} --at 0.7,0.6 -o bound.json --json").data
    checked = run("verify bound.json --at 0.7,0.6 --json").data
    assert checked["verified"] is True
    assert checked["upper"] == made["upper"]
    assert run("verify bound.json").out.startswith("Verified")


def test_an_edited_bound_fails_and_shows_no_value(run):
    run(f"{SUM} -o bound.json")
    saved = json.loads(Path("bound.json").read_text())
    saved["problem"]["target"]["ball"]["radius"] *= 5
    Path("bound.json").write_text(json.dumps(saved))
    assert run("verify bound.json", status=1).out.startswith("FAILED")
    data = run("verify bound.json --at 0.7,0.6 --json", status=1).data
    assert data.keys() == {"verified", "reason"}
    assert data["verified"] is False


def test_a_cut_or_foreign_bound_file_is_bad_input(run):
    run(f"{SUM} -o bound.json")
    Path("cut.json").write_bytes(Path("bound.json").read_bytes()[:500])
    Path("problem.json").write_text(example_text("ball-2x2"))
    assert "cut.json" in run("verify cut.json", status=2).err
    assert "not a saved bound" in run("verify problem.json", status=2).err


def test_a_bracket_keeps_its_two_ends_apart(run):
    line = "bracket ball-1x1 --at -0.6 --runs 500 --confidence 0.95 --method sum -o bound.json"
    data, text = run(f"{line} --json").data, run(line).out
    assert 0 < data["lower"] < data["successes"] / 500 < data["upper"]
    assert sc.load_bound("bound.json")([-0.6]) == data["upper"]
    upper = re.search(r"at most (\S+), certified(?!.*confidence)", text)[1]
    lower = re.search(r"at least (\S+), with 95% confidence(?!.*certified)", text)[1]
    assert data["upper"] <= float(upper) < data["upper"] + 1e-4
    assert data["lower"] >= float(lower) > data["lower"] - 1e-4
    guaranteed = re.search(r"at least (\S+), certified(?!.*confidence)", text)[1]
    assert data["guaranteed"] >= float(guaranteed) > data["guaranteed"] - 1e-4
    assert f"[{guaranteed}, {upper}]" in text
