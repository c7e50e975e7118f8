"""``simulate``, and what ``bracket`` has gained."""

import pytest

import sdpcore as sc

RELEASED_KEYS = "problem state lower upper method confidence successes runs report output"


def test_a_bracket_saves_all_three_parts_and_simulate_runs_them(run):
    saves = "-o b.json --save-guarantee g.json --save-policy p.json"
    data = run(
        f"bracket ball-1x1 --at 0.55 --runs 500 --method slabs --workers 1 {saves} --json"
    ).data
    assert set(RELEASED_KEYS.split()) < set(data)
    assert 0 < data["guaranteed"] == sc.load_guarantee("g.json")([0.55]) <= data["upper"]
    assert (data["state"], data["conflicts"], data["simulated_upper"]) == ([0.55], [], None)
    for source in ("p.json", "g.json", "ball-1x1 --policy p.json", "ball-1x1 --policy g.json"):
        found = run(f"simulate {source} --at 0.55 --runs 2000 --json").data
        assert found["lower"] < data["upper"] and data["guaranteed"] < found["upper"]


def test_a_bracket_of_many_starts(run):
    line = "bracket ball-1x1 --at 0.55 --at 0.9 --runs 200 --method slabs --workers 1"
    data = run(f"{line} --json").data
    assert data["state"] == [[0.55], [0.9]] and data["upper"][1] < data["guaranteed"][0]
    assert "certified" in run(line).out


def test_ends_that_cross_fail_the_command(run, monkeypatch):
    monkeypatch.setattr(sc.Bound, "__call__", lambda bound, x, step=0: 0.01)
    assert "DO NOT TRUST" in run("bracket ball-1x1 --at 0.2 --runs 200 --method sum", status=1).out


@pytest.mark.parametrize("name", ["synthesize", "guarantee", "lqg", "greedy", "grid"])
def test_our_policies_by_name_are_run_and_saved(run, name):
    data = run(f"simulate ball-1x1 --policy {name} --at 0.3 --runs 200 -o p.json --json").data
    assert data["lower"] < data["probability"] == data["successes"] / 200 <= data["upper"]
    assert data["probability"] > 0.5 and sc.load_policy("p.json")([0.3]) < 0


def test_simulate_agrees_with_the_library(run):
    problem = sc.example("ball-1x1")
    expected = sc.simulate(problem, sc.lqg_policy(problem), [[0.5], [0.6]], 300, 7, 0.9)
    line = "simulate ball-1x1 --policy lqg --at 0.5 --at 0.6 --runs 300 --seed 7 --confidence 0.9"
    assert run(f"{line} --json").data["successes"] == expected.successes.tolist()
    assert "statistical, with 90% confidence" in run(line).out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ball-1x1", "--at: a start state is needed"),
        ("ball-1x1 --at 0 --policy lgq", "did you mean 'lqg'?"),
        ("ball-1x1 --at 0 --runs 0", "runs: must be at least 1"),
        ("ball-2x2 --at 0,0 --policy p.json", "does not fit this problem"),
        ("p.json --at 0 --policy lqg", "give only one"),
        ("ball-1x1 --at 0 --policy p.json -o p.json", "is also an input"),
    ],
)
def test_bad_requests_are_named(run, line, message):
    sc.lqg_policy(sc.example("ball-1x1")).save("p.json")
    assert message in run(f"simulate {line}", status=2).err


def test_greedy_steers_by_the_papers_sum(run):
    line = "simulate building --policy greedy --at 20,20,33,33 --runs 50 --workers 1 --json"
    assert run(line).data["probability"] > 0.9
