"""The SDPA and CBF writers, against readers that we did not write."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from sdpcore.backends.conformance.programs import infeasible, unbounded
from sdpcore.errors import ProblemError
from sdpcore.sdp.formats.cbf_writer import format_cbf
from sdpcore.sdp.formats.sdpa_writer import format_sdpa
from tests.sdp.mosek_tasks import solve_file
from tests.sdp.programs import CASES, SYMMETRIC_CASES, violation

needs_csdp = pytest.mark.skipif(
    shutil.which("csdp") is None, reason="CSDP is not installed (Debian: coinor-csdp)"
)


def run_csdp(program, folder):
    (folder / "block.dat-s").write_text(format_sdpa(program))
    command = ["csdp", "block.dat-s", "answer.txt"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60).stdout


@needs_csdp
@pytest.mark.parametrize("name", SYMMETRIC_CASES)
def test_csdp_finds_the_optimum_of_an_sdpa_file(name, tmp_path):
    case = CASES[name]
    output = run_csdp(case.program, tmp_path)
    values = [float(value) for value in re.findall(r"objective value: (\S+)", output)]
    assert values == pytest.approx([case.optimum] * 2, abs=1e-4)
    # CSDP calls the file's problem the dual, and writes its variables first.
    x = np.array((tmp_path / "answer.txt").read_text().splitlines()[0].split(), float)
    assert case.program.cost @ x == pytest.approx(case.optimum, abs=1e-5)
    assert violation(case.program, x) < 1e-5


@needs_csdp
def test_csdp_sees_infeasible_and_unbounded_files(tmp_path):
    assert "SDP is dual infeasible" in run_csdp(infeasible(), tmp_path)
    assert "SDP is primal infeasible" in run_csdp(unbounded(), tmp_path)


def test_sdpa_refuses_exponential_cones():
    with pytest.raises(ProblemError, match="exponential"):
        format_sdpa(CASES["every-cone"].program)


@pytest.mark.parametrize("name", CASES)
def test_a_cbf_file_as_mosek_reads_it_has_the_optimum(name, tmp_path):
    case = CASES[name]
    (tmp_path / "block.cbf").write_text(format_cbf(case.program))
    answer = solve_file(tmp_path / "block.cbf")
    assert answer["info"]["pobj"] == pytest.approx(case.optimum, abs=1e-5)
    assert violation(case.program, answer["x"]) < 1e-5


@pytest.mark.parametrize("write", [format_sdpa, format_cbf])
def test_numbers_are_written_exactly(write):
    program = CASES["pencil-3"].program
    written = set(map(float, re.findall(r"-?\d+\.\d+\S*", write(program))))
    assert written >= set(program.coefficients)
