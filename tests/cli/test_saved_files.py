"""``verify`` and ``plot`` on saved bounds, guarantees and policies, with the new model forms."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import sdpcore as sc
from sdpcore.cli import bounds

matplotlib = pytest.importorskip("matplotlib")

START = [0.3, 0.0]
DRIFT = sc.ReachAvoid(
    system=sc.LinearSystem(
        [[0.8, 0.1], [0, 0.5]], None, sc.Gaussian([0.01, 0.02]), states=["level $", "flow$"]
    ),
    safe=sc.Box(-0.5, 0.5).on("level $"),
    objective="stay",
    horizon=3,
)


@pytest.fixture(scope="module")
def results():
    return {
        "bound": sc.upper_bound(DRIFT, method="slabs"),
        "guarantee": sc.guarantee(DRIFT, at=START, method="affine"),
        "policy": sc.lqg_policy(DRIFT),
    }


@pytest.fixture
def saved(results, run):
    for name, result in results.items():
        result.save(f"{name}.json")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        yield results


def test_verify_takes_a_guarantee_and_shows_its_own_start(run, saved):
    data = run("verify guarantee.json --json").data
    assert (data["verified"], data["kind"], data["states"]) == (True, "guarantee", [START])
    assert data["guaranteed"] == [saved["guarantee"](START)]
    assert 0.5 < data["guaranteed"][0] < 1
    assert "step 0" in run("verify guarantee.json --step 1", status=2).err
    assert "no certificate" in run("verify policy.json", status=2).err


def test_names_head_the_table_and_pick_the_columns(run, saved):
    Path("s.csv").write_text("flow$,level $\n0,0.3\n")
    assert "state (level $, flow$) at step 0" in run("verify bound.json --states s.csv").out
    assert run("verify bound.json --states s.csv --json").data["states"] == [START]


@pytest.mark.parametrize(
    ("line", "kind", "words"),
    [
        ("bound.json", "bound", "upper bound at step 0"),
        ("guarantee.json --level 0.8 --method slabs", "starts", ">guaranteed<"),
        ("bound.json --kind starts", "starts", ">guaranteed<"),
        ("guarantee.json --kind trajectories --runs 20", "trajectories", "20 of 20 runs"),
        ("policy.json --at 0.3,0 --runs 20", "trajectories", "20 of 20 runs"),
    ],
)
def test_plot_draws_what_a_file_holds(run, saved, monkeypatch, line, kind, words):
    if line.startswith("bound"):
        monkeypatch.setattr(bounds, "upper_bound", lambda *_, **__: pytest.fail("computed again"))
    assert run(f"plot {line} -o a.svg --json --axes", "flow$,level $").data["kind"] == kind
    drawn = Path("a.svg").read_text("utf-8")
    assert [text for text in (words, ">level $<", ">flow$<") if text not in drawn] == []


def test_a_false_certificate_is_neither_verified_nor_drawn(run, saved):
    data = json.loads(Path("bound.json").read_text())
    data["problem"]["safe"]["box"]["upper"][0] = 5
    Path("bound.json").write_text(json.dumps(data))
    assert "FAILED" in run("verify bound.json", status=1).out
    run("plot bound.json -o a.svg", status=1)
    assert not Path("a.svg").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("plot bound.json -o a.svg --terms 3", "--terms: has no meaning with a saved bound"),
        ("plot bound.json -o a.svg --axes flow", "did you mean 'flow$'?"),
        ("plot guarantee.json -o a.svg --level 1", "--level: must lie strictly"),
        ("plot policy.json -o a.svg", "need a start state"),
        ("bound bound.json", "looks like a saved result"),
    ],
)
def test_misuse_gets_one_line(run, saved, line, cause):
    assert cause in run(line, status=2).err


def test_a_bound_with_no_pieces_says_only_that_nothing_was_proved(run, results, monkeypatch):
    empty = replace(results["bound"], pieces=())
    monkeypatch.setattr(bounds, "upper_bound", lambda *_, **__: empty)
    DRIFT.save("p.json")
    out = run("bound p.json --at 0.3,0 -o empty.json").out
    assert "no method proved less than 1" in out and "optimum" not in out
    assert run("verify empty.json --at 0.3,0 --json").data["methods"] == ["trivial"]
    run("plot empty.json -o a.svg")


def test_an_sdp_is_sent_to_its_own_commands(run):
    Path("a.dat-s").write_text("1\n1\n1\n1\n1 1 1 1 1\n")
    assert "use 'sdpcore solve'" in run("bound a.dat-s", status=2).err
