"""Clarabel's fast path, and its second try."""

from dataclasses import replace

import clarabel
import pytest

from sdpcore.backends import Status, open_backend
from tests.sdp.programs import CASES


def watch(monkeypatch, spoil_first=False):
    """Collects the settings of each solver that is set up."""
    seen, make = [], clarabel.DefaultSolver

    def spy(*arguments):
        settings = arguments[-1]
        if spoil_first and not seen:
            settings.max_step_fraction = 1e-9
        seen.append(settings)
        return make(*arguments)

    monkeypatch.setattr(clarabel, "DefaultSolver", spy)
    return seen


def test_a_new_constant_needs_no_new_set_up(monkeypatch):
    seen, backend = watch(monkeypatch), open_backend("clarabel")
    for scale in (1, 2, 3):
        for case in (CASES["pencil-3"], CASES["ball"]):
            program = replace(case.program, constant=scale * case.program.constant)
            assert program.cost @ backend.solve(program).x == pytest.approx(scale * case.optimum)
    assert [(each.max_threads, each.verbose) for each in seen] == [(1, False)] * 2


def test_a_stall_is_tried_again_with_careful_settings_and_the_users_options(monkeypatch):
    backend, case = open_backend("clarabel", {"equilibrate_enable": False}, True), CASES["pencil-7"]
    seen = watch(monkeypatch, spoil_first=True)
    solution = backend.solve(case.program)
    assert solution.status is Status.OPTIMAL and solution.x[0] == pytest.approx(case.optimum)
    assert [each.iterative_refinement_enable for each in seen] == [False, True]
    assert not any(each.equilibrate_enable for each in seen)


def test_a_limit_is_not_tried_again():
    program = CASES["pencil-7"].program
    needed = open_backend("clarabel").solve(program).iterations
    solutions = [open_backend("clarabel", {"max_iter": k}).solve(program) for k in range(needed)]
    assert [each.iterations for each in solutions] == list(range(needed))
    assert solutions[-1].status is Status.INACCURATE
