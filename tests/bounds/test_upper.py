"""The call and the bound object: invariance, failures, reports and arguments."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.backends import Solution, Status
from sdpcore.backends.solvers.clarabel import Clarabel
from tests.bounds.cases import GRID_ERROR, excess, moved, states_of

BALL = sc.example("ball-2x1")
METHODS = [("sum", 1), ("sum", 40), ("chains", 40), ("auto", 8)]


@pytest.mark.parametrize(("method", "terms"), METHODS)
@pytest.mark.parametrize(
    "name", ["ball-2x1", "funnel", pytest.param("gusts", marks=pytest.mark.slow)]
)
def test_units_and_origin_do_not_matter(name, method, terms):
    problem = sc.example(name)
    states = states_of(problem)
    expected = sc.upper_bound(problem, method, terms=terms)(states)
    for unit, shift in [(1e3, 0.0), (1e-3, 0.0), (1.0, 1e6)]:
        bound = sc.upper_bound(moved(problem, unit, shift), method, terms=terms)
        bound.verify()
        assert bound(unit * states + shift) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("method", "terms"), METHODS)
def test_workers_and_executors_do_not_matter(method, terms):
    states = states_of(BALL)
    with ThreadPoolExecutor(2) as threads:
        ways = [{"workers": 1}, {"workers": 2}, {"executor": threads}]
        values = [sc.upper_bound(BALL, method, terms=terms, **way)(states) for way in ways]
    assert values[0].min() < 0.1
    assert np.array_equal(values[0], values[1]) and np.array_equal(values[0], values[2])


def test_sweep_gives_each_problem_its_own_bound():
    problems = [replace(BALL, horizon=horizon) for horizon in (2, 5, 3)]
    bounds = sc.sweep(problems, "chains", terms=4, workers=2)
    alone = [sc.upper_bound(problem, "chains", terms=4) for problem in problems]
    assert [bound.problem for bound in bounds] == problems
    assert [bound([0.5, 0.5]) for bound in bounds] == [bound([0.5, 0.5]) for bound in alone]


@pytest.mark.parametrize(
    ("backend", "method", "terms"), [("scs", "sum", 1), ("picos", "sum", 1), ("scs", "chains", 3)]
)
def test_back_ends_agree(backend, method, terms):
    pytest.importorskip(backend)
    states = states_of(BALL)
    bound = sc.upper_bound(BALL, method, terms=terms, backend=backend, fallback=False)
    bound.verify()
    assert {block.backend for block in bound.report.blocks} == {backend}
    expected = sc.upper_bound(BALL, method, terms=terms, backend="clarabel")(states)
    assert bound(states) == pytest.approx(expected, abs=0.02)


def test_when_no_form_converges_the_tightest_is_salvaged(monkeypatch):
    solve = Clarabel.solve
    monkeypatch.setattr(Clarabel, "solve", lambda *a: replace(solve(*a), status=Status.LIMIT))
    with pytest.warns(sc.SolverWarning, match="18 of 18 blocks failed"):
        bound = sc.upper_bound(BALL, "chains", terms=3, backend="clarabel", fallback=False)
    assert {(block.outcome, block.form) for block in bound.report.blocks} == {("salvaged", "aimed")}


def test_without_exponential_cones_chains_use_the_plain_form(monkeypatch):
    monkeypatch.setattr(Clarabel, "exponential_cones", False)
    bound = sc.upper_bound(BALL, "chains", terms=20, backend="clarabel")
    bound.verify()
    assert {block.form for block in bound.report.blocks} == {"plain"}
    assert excess(bound).min() >= -GRID_ERROR and excess(bound).mean() < 0.2


@pytest.mark.parametrize(("method", "terms"), [("sum", 1), ("sum", 10), ("chains", 5)])
def test_scs_cut_short_is_still_sound(method, terms):
    options = {"backend": "scs", "solver_options": {"max_iters": 20}, "fallback": False}
    with pytest.warns(sc.SolverWarning, match="blocks failed"):
        bound = sc.upper_bound(BALL, method, terms=terms, **options)
    bound.verify()
    assert excess(bound).min() >= -GRID_ERROR
    assert bound.report.failed > 0 and bound.report.fallbacks == 0


def test_a_failed_block_falls_back_with_one_warning():
    with pytest.warns(sc.SolverWarning, match="6 of 6 blocks fell back from scs") as caught:
        bound = sc.upper_bound(BALL, "sum", backend="scs", solver_options={"max_iters": 2})
    assert len(caught) == 1 and caught[0].filename == __file__
    assert {(b.backend, b.retries) for b in bound.report.blocks} == {
        ("clarabel", ("scs/published: limit",))
    }
    assert bound([0.6, 0.6]) == pytest.approx(sc.upper_bound(BALL, "sum")([0.6, 0.6]))


@pytest.mark.parametrize(("method", "terms"), [("sum", 1), ("sum", 10), ("chains", 4)])
@pytest.mark.parametrize(
    "spoil",
    [lambda x: None, lambda x: x * 0.9, lambda x: -x, lambda x: x * 1e25, lambda x: x * 1e300],
    ids=["nothing", "near", "negated", "large", "overflowing"],
)
@pytest.mark.filterwarnings("ignore::sdpcore.SolverWarning")
def test_a_solver_that_lies_costs_only_tightness(monkeypatch, method, terms, spoil):
    honest, calls = Clarabel.solve, iter(range(10**6))

    def lying(self, program):
        x = honest(self, program).x
        return Solution(Status.OPTIMAL, spoil(x) if next(calls) % 4 == 2 else x, 1, 0.0, 0.0)

    monkeypatch.setattr(Clarabel, "solve", lying)
    bound = sc.upper_bound(BALL, method, terms=terms, backend="clarabel", fallback=False)
    bound.verify()
    assert excess(bound).min() >= -GRID_ERROR
    assert any(block.outcome != "solved" or block.retries for block in bound.report.blocks)


def test_mixtures_do_not_multiply_the_terms():
    bound = sc.upper_bound(sc.example("gusts"), "sum")
    assert [(block.term, block.step) for block in bound.report.blocks] == [
        (0, step) for step in range(6, -1, -1)
    ]


def test_values_are_exact_where_the_run_is_over():
    bound = sc.upper_bound(sc.example("obstacle"), "sum")
    states = [[0.6, 0], [0, 0], [1.5, 0], [0.9, 0.3], [-1, 1]]
    assert bound(states, step=8).tolist() == [1, 0, 0, 0, 0]
    assert bound(states)[:4].tolist() == [1, 0, 0, 1]
    assert bound.method_at(states) == ["exact", "exact", "exact", "trivial", "sum"]
    assert isinstance(bound(states[-1]), float) and bound(np.empty((0, 2))).shape == (0,)
    assert pickle.loads(pickle.dumps(bound))(states[-1]) == bound(states[-1])


def test_many_states_take_memory_for_a_chunk():
    bound = sc.upper_bound(BALL, "chains", terms=100)
    states = np.random.default_rng(0).uniform(-0.7, 0.7, (300_000, 2))
    tracemalloc.start()
    values = bound(states)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(states) * 100 * 8 / 10
    assert values[-5:] == pytest.approx(bound(states[-5:]))


def ball(n):
    system = sc.LinearSystem(np.eye(n), np.eye(n), sc.Gaussian(1e-3 * np.eye(n)))
    small, large = sc.Ball(np.zeros(n), 0.1), sc.Ball(np.zeros(n), 1.0)
    return replace(BALL, system=system, inputs=small, safe=large, target=small)


def test_auto_solves_no_block_in_two_hundred_states():
    bound = sc.upper_bound(ball(200), at=0.9 * np.eye(200)[0])
    assert bound(0.9 * np.eye(200)[0]) < 1e-4 and not bound.report.blocks


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "chain"}, "method: 'chain' is not one of"),
        ({"terms": 0}, "terms: must be at least 1"),
        ({"terms": 10**9}, "terms: must be at most"),
        ({"terms": 2.5}, "terms: must be a whole number"),
        ({"at": [1, 2, 3]}, "at: expected a state of length 2"),
        ({"at": [np.nan, 0]}, r"at\[0\]: must be a finite number"),
        ({"rng": "seed"}, "rng: expected"),
        ({"problem": "ball-2x2"}, "problem: expected a ReachAvoid"),
        (
            {"problem": replace(BALL, horizon=5000), "terms": 5000, "method": "sum"},
            "terms: 5,000 are above the limit",
        ),
        ({"problem": ball(200), "method": "sum"}, "method: sum would need 1 block"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(sc.ProblemError, match=message):
        sc.upper_bound(**({"problem": BALL} | keywords))
