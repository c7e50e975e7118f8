"""A user's class, wherever a name works."""

import subprocess
import sys
from dataclasses import replace

import pytest

import sdpcore as sc
from tests.sdp.programs import CASES

BALL = sc.example("ball-1x1")


class Borrowed(sc.Backend):
    name = "borrowed"

    def solve(self, program):
        return sc.solve(program, "clarabel")


def test_it_solves_bounds_and_compares():
    assert sc.solve(CASES["ball"].program, Borrowed).backend == "borrowed"
    bound = sc.upper_bound(BALL, "sum", backend=Borrowed, fallback=False)
    assert (bound.report.backend, bound.report.failed) == ("borrowed", 0)
    assert bound([0.9]) == pytest.approx(sc.upper_bound(BALL, "sum")([0.9]), abs=1e-3)
    assert sc.check_backend(Borrowed).passed


def test_a_class_in_main_reaches_the_workers(tmp_path):
    script = (
        "import os, sdpcore as sc\n"
        "caller = os.getpid()\n"
        "class Mine:\n"
        "    def solve(self, program):\n"
        "        assert os.getpid() != caller\n"
        "        return sc.solve(program, 'clarabel')\n"
        "bound = sc.upper_bound(sc.example('ball-1x1'), 'sum', backend=Mine, workers=2)\n"
        "print({block.backend for block in bound.report.blocks})"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=99
    )
    assert (done.stdout, done.stderr) == ("{'Mine'}\n", "")


def overwrite(program):
    program.constant[:] = 0


@pytest.mark.parametrize(
    ("solve", "message"),
    [
        (lambda program: 1 / 0, "ZeroDivisionError"),
        (lambda program: [1.0], "must return a Solution"),
        (lambda program: sc.Solution("solved"), "not a valid Status"),
        (lambda program: sc.Solution("optimal", [0] * 99), "x must have"),
        (overwrite, "read-only"),
    ],
)
def test_a_faulty_class_is_a_failed_solve(solve, message):
    faulty = type("Faulty", (), {"solve": staticmethod(solve)})
    solution = sc.solve(sc.lmi([1], [[-1, 1]]), faulty)
    assert solution.status == "error" and message in solution.message
    with pytest.warns(sc.SolverWarning, match="6 of 6 blocks fell back from Faulty"):
        sc.upper_bound(BALL, "sum", backend=faulty).verify()


def test_the_suite_names_what_is_wrong():
    class Sloppy(sc.Backend):
        def __init__(self, options):
            self.first = None

        def solve(self, program):
            print("solving")
            self.first = self.first or sc.solve(program, "clarabel")
            return replace(self.first, ray=None)

    report = sc.check_backend(Sloppy)
    assert not report and "silence: it printed" in repr(report)
    assert {"programs that share arrays", "ray of an unbounded program"} < set(report.failures)
    assert "refusal of an unknown option" in report.failures
    assert not any(name.startswith("optimum") for name in report.failures)


def test_options_reach_a_class_that_takes_keywords():
    class Keywords(sc.Backend):
        def __init__(self, steps=50, **others):
            self.steps = steps

        def solve(self, program):
            return sc.solve(program, "clarabel", {"max_iter": self.steps})

    program = CASES["ball"].program
    assert sc.solve(program, Keywords).status == "optimal"
    assert sc.solve(program, Keywords, {"steps": 1}).status == "limit"
