"""Each of our back ends under the packaged suite, and what only ours promise."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.backends import Status, open_backend
from sdpcore.backends.conformance import programs
from sdpcore.backends.registry import why_unusable
from sdpcore.errors import ProblemError
from tests.backends.stand_in import replace_optimiser
from tests.sdp.programs import CASES, violation

pytestmark = pytest.mark.filterwarnings("error")

# Each configuration's back end, its options, and its name for the iteration limit.
CONFIGURATIONS = {
    "clarabel": ("clarabel", {}, "max_iter"),
    "scs": ("scs", {}, "max_iters"),
    "qics": ("qics", {}, "max_iter"),
    "picos": ("picos", {}, "max_iterations"),
    "picos-cvxopt": ("picos", {"solver": "cvxopt"}, "max_iterations"),
    "picos-qics": ("picos", {"solver": "qics"}, "max_iterations"),
    "mosek": ("mosek", {}, "intpntMaxIterations"),
    "mosek-stand-in": ("mosek", {}, "intpntMaxIterations"),
}


@pytest.fixture(params=CONFIGURATIONS)
def make(request, monkeypatch, capfd):
    """Opens the back end, as for a bound. Afterwards, checks that nothing was printed."""
    name, options, limit = CONFIGURATIONS[request.param]
    if request.param == "mosek-stand-in":
        replace_optimiser(monkeypatch)
    elif reason := why_unusable(name):
        pytest.skip(reason)
    if request.param == "picos-qics":
        pytest.importorskip("qics")

    def opened(iterations=None, **more):
        limits = {} if iterations is None else {limit: iterations}
        return open_backend(name, options | limits | more, tuned=True)

    opened.name, opened.options = name, options

    yield opened
    assert capfd.readouterr() == ("", "")


def assert_solves(backend, program, optimum):
    solution = backend.solve(program)
    assert solution.status is Status.OPTIMAL, solution.message
    assert program.cost @ solution.x == pytest.approx(optimum, abs=1e-4)
    assert violation(program, solution.x) < 1e-4
    return solution


def test_the_packaged_suite(make):
    report = sc.check_backend(make.name, make.options)
    assert report.failures == {} and len(report.checks) >= 18


@pytest.mark.parametrize("name", ["symmetric-cones", "every-cone"])
def test_known_optimum(make, name):
    backend, case = make(), CASES[name]
    if case.program.pattern.cones.exponential and not backend.exponential_cones:
        solution = backend.solve(case.program)
        assert solution.status is Status.ERROR and "exponential" in solution.message
    else:
        solution = assert_solves(backend, case.program, case.optimum)
        assert solution.build_time >= 0 and solution.solve_time > 0


@settings(
    derandomize=True,
    deadline=None,
    max_examples=4,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.differing_executors],
)
@given(order=st.integers(3, 6), seed=st.integers(0, 999))
def test_random_dense_blocks(make, order, seed):
    case = programs.positive_part(order, seed)
    assert_solves(make(), case.program, case.optimum)


@pytest.mark.parametrize(
    ("program", "status"),
    [(programs.infeasible(), Status.INFEASIBLE), (programs.unbounded(), Status.UNBOUNDED)],
)
def test_no_optimum_gives_no_point(make, program, status):
    solution = make().solve(program)
    assert solution.status is status and solution.x is None


def test_iteration_limit_gives_the_last_iterate(make):
    program = CASES["positive-part-4"].program
    early, later = make(iterations=2).solve(program), make(iterations=3).solve(program)
    assert (early.status, early.iterations) == (Status.LIMIT, 2)
    assert early.x.shape == program.cost.shape and np.isfinite(early.x).all()
    assert not np.array_equal(early.x, later.x)


def test_a_sequence_repeats_exactly_and_leaves_the_arrays_alone(make):
    first = programs.positive_part(3).program
    sequence = [first, replace(first, constant=first.constant / 3), first]
    for array in (first.cost, first.constant, first.coefficients, first.pattern.indices):
        array.flags.writeable = False
    one, two = ([backend.solve(p).x.tolist() for p in sequence] for backend in (make(), make()))
    assert one == two


@pytest.mark.parametrize("field", ["constant", "coefficients"])
def test_huge_numbers_raise_nothing_and_leave_no_trace(make, field):
    backend, case = make(iterations=500), CASES["pencil-3"]
    assert_solves(backend, case.program, case.optimum)
    values = getattr(case.program, field).copy()
    values[1] = 1e300
    solution = backend.solve(replace(case.program, **{field: values}))
    assert solution.x is None or np.isfinite(solution.x).all()
    assert_solves(backend, case.program, case.optimum)


def test_bad_options_are_refused(make):
    with pytest.raises(ProblemError, match="no_such_option"):
        make(no_such_option=1)
    for iterations in ("many", 2.5):
        with pytest.raises(ProblemError, match="solver_options"):
            make(iterations=iterations)
