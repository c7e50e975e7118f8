"""Every back end on the same blocks."""

import csv
import io
import json
import signal
import time
from dataclasses import replace

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.backends import Solution, Status
from sdpcore.backends.conformance.programs import infeasible, pencil
from sdpcore.backends.solvers.scs import Scs

BALL = sc.example("ball-2x1")


@pytest.mark.parametrize(("method", "terms", "blocks"), [("sum", 1, 6), ("chains", 2, 12)])
def test_back_ends_get_the_same_blocks_and_agree(method, terms, blocks):
    comparison = sc.compare(BALL, ["clarabel", "scs"], method=method, terms=terms, at=[0.7, 0.2])
    own = sc.upper_bound(BALL, method, terms=terms, at=[0.7, 0.2], backend="clarabel")
    first, second = comparison.rows
    assert (first.backend, second.backend) == ("clarabel", "scs")
    assert first.blocks == second.blocks == blocks == len(comparison.block_times["scs"])
    assert first.iterations == sum(block.iterations for block in own.report.blocks)
    assert first.bound == own([0.7, 0.2]) == pytest.approx(second.bound, abs=0.02)
    assert first.failures == 0 and first.solve_time > 0 and first.build_time > 0


def test_a_failing_back_end_gets_no_help(monkeypatch):
    monkeypatch.setattr(Scs, "solve", lambda *_: Solution(Status.ERROR, None, 0, 0.0, 0.0))
    comparison = sc.compare(BALL, ["clarabel", "scs"])
    assert [(row.failures, row.bound == 1) for row in comparison.rows] == [(0, False), (6, True)]
    assert np.isinf(comparison.block_times["scs"]).all()
    json.dumps(comparison.to_dict(), allow_nan=False)


def test_csv_names_the_machine_and_keeps_the_name_plain():
    comparison = sc.compare(replace(BALL, name="=1+1"), ["clarabel"])
    (row,) = csv.DictReader(io.StringIO(comparison.to_csv()))
    assert (row["problem"], row["backend"], row["blocks"]) == ("'=1+1", "clarabel", "6")
    assert row["cpu"] and row["numpy_version"] == np.__version__


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"backends": "scs"}, "backends: expected a list"),
        ({"method": "slabs"}, "no semidefinite"),
        ({"solver_options": {"max_iters": 5}}, "options for each of"),
        ({"repeats": 0}, "repeats"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(sc.ProblemError, match=message):
        sc.compare(BALL, **keywords)


def test_auto_still_means_blocks_and_a_back_end_by_name():
    comparison = sc.compare(BALL, ["auto"], method="auto")
    assert (comparison.method, *[(r.backend, r.blocks) for r in comparison.rows]) == (
        "auto",
        ("clarabel", 48),
    )


class Boastful(sc.Backend):
    def solve(self, program):
        return sc.Solution("optimal", 0 * program.cost, z=0 * program.constant)


def test_programs_files_and_folders(tmp_path):
    sc.export(replace(BALL, horizon=1), tmp_path)
    sc.write_program(infeasible(), tmp_path / "none.cbf.gz")
    (tmp_path / "notes.txt").write_text("not a program")
    program, optimum = pencil(3)
    comparison = sc.compare([program, tmp_path, str(tmp_path / "none.cbf.gz")], ["auto", Boastful])
    good, bad = comparison.rows
    assert (good.backend, good.blocks, good.failures, good.confirmed) == ("auto", 5, 0, 5)
    assert (bad.failures, bad.claims, bad.confirmed, bad.bound) == (5, 5, 0, None)
    assert comparison.trials[0].objective == pytest.approx(optimum)
    times = comparison.block_times["auto"]
    assert good.geometric_mean == pytest.approx(np.prod(times + 0.01) ** 0.2 - 0.01)
    assert bad.geometric_mean > good.geometric_mean
    assert str(comparison).splitlines()[2].split()[-2] == "0/5"
    json.dumps(comparison.to_dict(), allow_nan=False)


def test_each_back_end_gets_its_own_options_and_the_common_tolerance():
    def iterations(**keywords):
        return [
            r.iterations
            for r in sc.compare(pencil(7).program, ["clarabel", "scs"], **keywords).rows
        ]

    rough, fine = iterations(tolerance=1e-2), iterations(tolerance=1e-9)
    assert rough[0] < fine[0] and rough[1] < fine[1]
    assert iterations(tolerance=1e-9, solver_options={"scs": {"max_iters": 3}}) == [fine[0], 3]


def test_repeats_and_a_solver_that_ignores_the_time_limit():
    calls = []
    interruptible = hasattr(signal, "setitimer") and not signal.getsignal(signal.SIGALRM)

    class Stuck(sc.Backend):
        def solve(self, program):
            calls.append(program.name)
            if program.name == "hard":
                time.sleep(60 if interruptible else 0.3)
                calls.append("finished")
            return sc.Solution("error")

    programs = [replace(pencil(2).program, name=name) for name in ("easy", "hard")]
    comparison = sc.compare(programs, [Stuck], time_limit=0.2, repeats=3)
    assert (calls.count("easy"), calls.count("hard")) == (3, 1)
    assert ("finished" in calls) != interruptible
    assert [trial.status for trial in comparison.trials] == ["error", "limit"]
    assert comparison.rows[0].geometric_mean == pytest.approx(0.2)
