"""Exported blocks, read by CSDP and by MOSEK."""

import json
import re
import shutil
import subprocess
from dataclasses import replace

import pytest

import sdpcore as sc
from tests.sdp.mosek_tasks import solve_file

PROBLEM = replace(sc.example("gusts"), horizon=2)
each_method = pytest.mark.parametrize(("method", "terms"), [("sum", 1), ("chains", 2)])


@each_method
@pytest.mark.skipif(not shutil.which("csdp"), reason="CSDP is not installed (Debian: coinor-csdp)")
def test_csdp_finds_the_indexed_objective(tmp_path, method, terms):
    index = sc.export(PROBLEM, tmp_path / "new", format="sdpa", method=method, terms=terms)
    assert len(index) == 3 * terms
    assert {entry["form"] for entry in index} <= {"published", "plain"}
    for entry in index:
        command = ["csdp", tmp_path / "new" / entry["file"]]
        output = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout
        values = [float(value) for value in re.findall(r"objective value: (\S+)", output)]
        assert values == pytest.approx([entry["objective"]] * 2, abs=1e-5, rel=1e-5)


@each_method
def test_mosek_reads_files_with_the_indexed_objective(tmp_path, method, terms):
    index = sc.export(PROBLEM, tmp_path, format="cbf", method=method, terms=terms)
    assert json.loads((tmp_path / "index.json").read_text()) == index
    assert {path.name for path in tmp_path.iterdir()} == {"index.json", *(e["file"] for e in index)}
    assert {entry["form"] for entry in index} <= {"published", "aimed"}
    for entry in index:
        found = solve_file(tmp_path / entry["file"])["info"]["pobj"]
        assert found == pytest.approx(entry["objective"], abs=1e-4)


def test_a_name_cannot_steer_the_files(tmp_path):
    index = sc.export(replace(PROBLEM, name="../a b\x1b"), tmp_path)
    assert index[0]["file"] == "a-b-sum-0-step-2.dat-s"


def test_an_interrupted_export_leaves_nothing(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("sdpcore.bounds.lmi.recursion.solve_step", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sc.export(PROBLEM, tmp_path)
    assert not list(tmp_path.iterdir())


def test_bad_arguments_are_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(sc.OutputError, match="cannot write to"):
        sc.export(PROBLEM, tmp_path / "file")
    with pytest.raises(sc.ProblemError, match="format: 'mps' is not one of sdpa, cbf"):
        sc.export(PROBLEM, tmp_path, format="mps")
