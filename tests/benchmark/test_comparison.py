"""Every back end on the same blocks."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.backends import Solution, Status
from sdpcore.backends.scs import Scs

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
    [({"backends": "scs"}, "backends: expected a list"), ({"method": "slabs"}, "no semidefinite")],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(sc.ProblemError, match=message):
        sc.compare(BALL, **keywords)
