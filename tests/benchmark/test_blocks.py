"""The programs of a run, with their variables named."""

from dataclasses import replace

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.backends import resolve
from sdpcore.benchmark.blocks import block_request
from tests.sdp.programs import assert_same

BALL = replace(sc.example("ball-2x1"), horizon=2)


def test_the_named_variables_are_the_bounds_rbf():
    programs, bound = sc.blocks(BALL), sc.upper_bound(BALL, "sum")
    assert [program.step for program in programs] == [2, 1, 0]
    for program in programs:
        solution, (_, means, covariances) = sc.solve(program), bound.rbf(program.step)
        assert program.origin + program.scale * solution["mu"] == pytest.approx(means[0], abs=1e-3)
        covariance = np.outer(program.scale, program.scale) * solution["Sigma"]
        assert covariance == pytest.approx(covariances[0], abs=1e-3)
        assert solution.objective == pytest.approx(solution["y"] + solution["Sigma"].trace() / 2)


@pytest.mark.parametrize("method", ["sum", "chains"])
def test_every_variable_has_its_own_name(method):
    for program in sc.blocks(BALL, method, terms=1):
        assert len({name for name in program.names if name[:2] != "x["}) == len(program.cost)


@pytest.mark.parametrize(("method", "format"), [("sum", "sdpa"), ("sum", "cbf"), ("auto", "cbf")])
def test_what_we_export_reads_back_as_the_same_program(method, format, tmp_path):
    index = sc.export(BALL, tmp_path, format=format, method=method, terms=1)
    programs = sc.blocks(BALL, method, terms=1)
    assert len(programs) == 3
    for entry, program in zip(index, programs, strict=True):
        assert_same(sc.read_program(tmp_path / entry["file"]), program)


def test_a_system_with_no_input():
    noise = sc.Gaussian(cov=[[0.01]])
    system, safe = sc.LinearSystem([[0.5]], None, noise), sc.Box([-1], [1])
    problem = sc.ReachAvoid(
        system=system, safe=safe, target=sc.Box([-0.1], [0.1]), horizon=1, objective="terminal"
    )
    assert all(sc.solve(program).status == "optimal" for program in sc.blocks(problem))
    # From 0.8 the next state is N(0.4, 0.1²), in the target with probability 0.00135.
    assert 0.00135 < sc.upper_bound(problem, "sum")([0.8]) < 1


def ball_problem(n):
    system = sc.LinearSystem(0.8 * np.eye(n), np.ones((n, 1)), sc.Gaussian(cov=0.01 * np.eye(n)))
    safe, target = sc.Ball(np.zeros(n), 1), sc.Ball(np.zeros(n), 0.1)
    return replace(BALL, system=system, safe=safe, target=target, horizon=1)


def test_large_blocks_go_to_qics_and_that_is_no_fallback(monkeypatch):
    pytest.importorskip("qics")
    monkeypatch.setattr("sdpcore.backends.registry._mosek_licence_configured", lambda: False)
    problem, state = ball_problem(16), np.r_[0.95, np.zeros(15)]
    bound, other = (sc.upper_bound(problem, "sum", backend=name) for name in ("auto", "clarabel"))
    assert (bound.report.backend, bound.report.fallbacks, bound.report.failed) == ("qics", 0, 0)
    assert bound.pieces[0].evaluate(state[None], 0) == pytest.approx(
        other.pieces[0].evaluate(state[None], 0), rel=0.01
    )


def test_sixty_states_are_refused_only_to_clarabel():
    pytest.importorskip("qics")
    assert block_request(ball_problem(60), "sum", None, None, resolve(), 0).estimate().seconds
    with pytest.raises(sc.ProblemError, match=r"too large to solve with clarabel; .* qics"):
        sc.upper_bound(ball_problem(60), "sum", backend="clarabel")
