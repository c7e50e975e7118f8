"""A MOSEK Fusion model made from our sparse matrices."""

import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import mosek
import numpy as np
from mosek import fusion

from sdpcore.arrays import Floats
from sdpcore.backends.base import Solution, Status, claimed, failure
from sdpcore.errors import BackendError, ProblemError
from sdpcore.sdp.packing import coefficient_rows, cone_rows, gather_duals
from sdpcore.sdp.program import Cones, Program, assemble

_DOMAINS = {
    "zero": lambda: fusion.Domain.equalsTo(0.0),
    "nonnegative": lambda: fusion.Domain.greaterThan(0.0),
    "second_order": fusion.Domain.inQCone,
    "semidefinite": fusion.Domain.inPSDCone,
    "exponential": fusion.Domain.inPExpCone,
}
_LIMITS = (int(mosek.rescode.trm_max_iterations), int(mosek.rescode.trm_max_time))
_TOLERANCES = ("intpntCoTolRelGap", "intpntCoTolPfeas", "intpntCoTolDfeas")
# Minimise x with [[x, 1], [1, x]] ⪰ 0. A licence for linear programs alone must fail on it.
_PROBE = assemble(
    Cones(semidefinite=(2,)),
    np.ones(1),
    np.array([0.0, 1.0, 0.0]),
    np.array([0, 2]),
    np.array([0, 0]),
    np.ones(2),
)
# Set once the probe has passed in this process. A refusal may be brief, and is not remembered.
_licensed = threading.Event()


class Mosek:
    """The commercial interior-point solver. Options are Fusion's solver parameters."""

    name = "mosek"
    exponential_cones = True

    def __init__(self, options: Mapping[str, Any], tuned: bool = False) -> None:
        with fusion.Model() as model:
            for key, value in options.items():
                try:
                    model.setSolverParam(key, value)
                except Exception as error:
                    cause = str(error).splitlines()[0]
                    raise ProblemError(
                        f"solver_options: mosek refuses {key}={value!r}: {cause}"
                    ) from None
        self._options = {"numThreads": 1, **options}
        self._tuned = tuned
        if refused := licence_error(self._options):
            raise BackendError(f"mosek cannot solve: {refused}")

    @staticmethod
    def tolerance_options(tolerance: float) -> dict[str, Any]:
        return dict.fromkeys(_TOLERANCES, tolerance)

    @staticmethod
    def time_limit_options(seconds: float) -> dict[str, Any]:
        return {"optimizerMaxTime": seconds}

    def solve(self, program: Program) -> Solution:
        started = perf_counter()
        try:
            with fusion.Model() as model:
                variable, constraints = fill(model, program)
                called = perf_counter()
                _optimise(model, self._options)
                solve_time = perf_counter() - called
                status, word = _outcome(model)
                model.acceptedSolutionStatus(fusion.AccSolutionStatus.Anything)
                x = None if status in (Status.INFEASIBLE, Status.ERROR) else variable.level()
                wanted = not self._tuned and status not in (Status.UNBOUNDED, Status.ERROR)
                z = _multipliers(program, constraints) if wanted else None
                iterations = model.getSolverIntInfo("intpntIter")
        except Exception as error:
            return failure(error, started)
        return claimed(status, x, z, iterations, word, started, solve_time)


def licence_error(options: Mapping[str, Any]) -> str | None:
    """What MOSEK says when it will not solve a tiny SDP with these options, or None."""
    if _licensed.is_set():
        return None
    with fusion.Model() as model:
        fill(model, _PROBE)
        try:
            # The token goes back at once: this process may only hand out work.
            _optimise(model, {**options, "cacheLicense": "off"})
        except fusion.OptimizeError as error:
            return " ".join(str(error).split())
    _licensed.set()
    return None


def _optimise(model: Any, options: Mapping[str, Any]) -> None:
    for key, value in options.items():
        model.setSolverParam(key, value)
    with _interruptible(model):
        model.solve()


@contextmanager
def _interruptible(model: Any) -> Iterator[None]:
    """Fusion's callbacks swallow what Ctrl-C raises. Stop the solver, and raise it afterwards."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    raised: list[BaseException] = []

    def hold(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            model.breakSolver()

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


def _multipliers(program: Program, constraints: list[Any]) -> Floats | None:
    try:
        return gather_duals(program.cones, (constraint.dual() for constraint in constraints))
    except fusion.SolutionError:
        return None


def fill(model: Any, program: Program) -> tuple[Any, list[Any]]:
    """Write a program into an empty Fusion model. Return its variable and its constraints."""
    n = program.pattern.variables
    x = model.variable("x", n, fusion.Domain.unbounded())
    # Fusion takes only arrays that it may write to, hence the copy.
    model.objective(fusion.ObjectiveSense.Minimize, fusion.Expr.dot(program.cost.copy(), x))
    matrix, constraints = coefficient_rows(program), []
    for kind, rows in cone_rows(program.pattern.cones):
        part = matrix[rows.ravel()].tocoo()
        linear = fusion.Matrix.sparse(
            rows.size, n, part.row.astype(np.int32), part.col.astype(np.int32), part.data
        )
        value = fusion.Expr.add(fusion.Expr.mul(linear, x), program.constant[rows.ravel()])
        shaped = fusion.Expr.reshape(value, list(rows.shape))
        constraints.append(model.constraint(shaped, _DOMAINS[kind]()))
    return x, constraints


def _outcome(model: Any) -> tuple[Status, str]:
    """Our status and MOSEK's words, from the solution's status, the problem's, and the end code."""
    solution, problem = model.getPrimalSolutionStatus(), model.getProblemStatus()
    code = model.getSolverIntInfo("optimizeResponse")
    word = f"{solution}, {problem}, code {code}"
    if solution == fusion.SolutionStatus.Optimal:
        return Status.OPTIMAL, word
    if problem in (
        fusion.ProblemStatus.PrimalInfeasible,
        fusion.ProblemStatus.PrimalAndDualInfeasible,
    ):
        return Status.INFEASIBLE, word
    if problem == fusion.ProblemStatus.DualInfeasible:
        return Status.UNBOUNDED, word
    if solution in (fusion.SolutionStatus.Feasible, fusion.SolutionStatus.Unknown):
        return Status.LIMIT if code in _LIMITS else Status.INACCURATE, word
    return Status.ERROR, word
