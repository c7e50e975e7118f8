import csv
import json
from pathlib import Path

import pytest

import sdpcore as sc


def test_backends(run):
    usable = {entry["name"]: entry["usable"] for entry in run("backends --json").data}
    assert usable.keys() == {"clarabel", "scs", "picos", "mosek", "qics"}
    assert usable["clarabel"] and usable["scs"]
    rows = [line.split() for line in run("backends").out.splitlines()[1:6]]
    assert {row[0]: row[2] == "yes" for row in rows} == usable


def test_compare_agrees_in_table_json_and_csv(run):
    line = "compare ball-2x2 --backends clarabel,scs --at 0.7,0.6"
    data = run(f"{line} --json --csv table.csv").data
    text = run(line).out
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert [row["backend"] for row in data["rows"]] == ["clarabel", "scs"]
    for row, cells in zip(data["rows"], rows, strict=True):
        assert float(cells["bound"]) == row["bound"]
        [shown] = [s.split() for s in text.splitlines() if s.startswith(f"  {row['backend']}")]
        assert row["bound"] <= float(shown[-1]) < 1.001 * row["bound"]
    assert data["environment"]["cpu"] in text


@pytest.mark.parametrize(("name", "suffix"), [("sdpa", ".dat-s"), ("cbf", ".cbf")])
def test_export_writes_what_its_index_lists(run, name, suffix):
    index = run(f"export ball-2x2 --format {name} -o new/blocks --json").data
    assert index == json.loads(Path("new/blocks/index.json").read_text())
    files = {path.name for path in Path("new/blocks").glob(f"*{suffix}")}
    assert files == {entry["file"] for entry in index} != set()
    assert f"Wrote {len(files)} " in run(f"export ball-2x2 --format {name} -o again").out


def test_solve_converts_checks_and_fails_loudly(run):
    sc.write_program(sc.lmi([1], [[[[0, 2], [2, 0]], [[1, 0], [0, 1]]]]), "a.dat-s")
    data = run("solve a.dat-s --write b.cbf --json").data
    assert (data["status"], data["x"]) == ("optimal", pytest.approx([2]))
    assert data["duals"]["blocks"][0][0] == pytest.approx([0.5, -0.5])
    assert "Status: optimal\nObjective: 2" in run("solve b.cbf --backend scs").out
    assert "Status: limit" in run("solve b.cbf --solver-option max_iter=1", status=1).out
    assert "also an input" in run("solve b.cbf --write b.cbf", status=2).err
    Path("c.dat-s").write_text("1\n1\n2\n1\n1 1 3 3 1\n")
    assert "c.dat-s: line 5: row" in run("solve c.dat-s", status=2).err


def test_compare_takes_folders_options_and_a_users_class(run):
    run("export ball-1x1 -o blocks")
    own = "sdpcore.backends.solvers.clarabel:Clarabel"
    line = f"compare blocks ball-1x1 --backends {own},scs --repeats 2"
    rows = run(f"{line} --solver-option scs.max_iters=1 --time-limit 60 --json").data["rows"]
    assert [(row["blocks"], row["failures"]) for row in rows] == [(12, 0), (12, 12)]
    assert "ball-1x1-sum-0-step-0  scs" in run("compare blocks --backends scs").out
    assert "name the back end" in run(f"{line} --solver-option max_iters=1", status=2).err
    assert "also an input" in run(f"{line} --csv blocks/ball-1x1-sum-0-step-0.dat-s", status=2).err


def test_backends_runs_the_conformance_suite(run):
    assert run("backends --check clarabel --json").data["passed"]
    assert "limit" in run("backends --check scs --solver-option max_iters=1", status=1).out
    assert "needs --check" in run("backends --solver-option max_iters=1", status=2).err


def test_compare_passes_over_saved_results_and_tells_namesakes_apart(run):
    for name in ("a.cbf", "a.dat-s"):
        sc.write_program(sc.lmi([1], [[[[0, 2], [2, 0]], [[1, 0], [0, 1]]]]), name)
    sc.lqg_policy(sc.example("ball-1x1")).save("policy.json")
    own = "sdpcore.backends.solvers.clarabel:Clarabel"
    line = f"compare . --backends {own} --solver-option"
    trials = run(f"{line} {own}.max_iter=1 --json").data["trials"]
    assert [(t["program"], t["status"]) for t in trials] == [("a", "limit"), ("a (2)", "limit")]
    assert "'scs' is not among" in run(f"{line} scs.max_iters=1", status=2).err
