"""A MOSEK Fusion model made from our sparse matrices."""

from collections.abc import Mapping
from functools import cache
from time import perf_counter
from typing import Any, ClassVar

import mosek
import numpy as np
from mosek import fusion

from sdpcore.backends.base import Solution, Status, failure, usable_point
from sdpcore.backends.options import TRIAL
from sdpcore.errors import BackendError, ProblemError
from sdpcore.sdp.packing import coefficient_rows, cone_rows
from sdpcore.sdp.program import Program

_DOMAINS = {
    "zero": lambda: fusion.Domain.equalsTo(0.0),
    "nonnegative": lambda: fusion.Domain.greaterThan(0.0),
    "second_order": fusion.Domain.inQCone,
    "semidefinite": fusion.Domain.inPSDCone,
    "exponential": fusion.Domain.inPExpCone,
}
_LIMITS = (int(mosek.rescode.trm_max_iterations), int(mosek.rescode.trm_max_time))


class Mosek:
    """The commercial interior-point solver. Options are Fusion's solver parameters."""

    name: ClassVar[str] = "mosek"
    exponential_cones = True

    def __init__(self, options: Mapping[str, Any]) -> None:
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
        if refused := licence_error():
            raise BackendError(f"mosek cannot solve: {refused}")

    def solve(self, program: Program) -> Solution:
        started = perf_counter()
        try:
            with fusion.Model() as model:
                variable = fill(model, program)
                for key, value in self._options.items():
                    model.setSolverParam(key, value)
                called = perf_counter()
                model.solve()
                solve_time = perf_counter() - called
                status, word = _outcome(model)
                model.acceptedSolutionStatus(fusion.AccSolutionStatus.Anything)
                has_point = status in (Status.OPTIMAL, Status.INACCURATE, Status.LIMIT)
                x = usable_point(variable.level() if has_point else None, status)
                iterations = model.getSolverIntInfo("intpntIter")
        except Exception as error:
            return failure(error, started)
        build_time = perf_counter() - started - solve_time
        return Solution(status, x, iterations, build_time, solve_time, word)


@cache
def licence_error() -> str | None:
    """What MOSEK says when it will not solve a one-variable program. Asked once in a process."""
    with fusion.Model() as model:
        fill(model, TRIAL)
        model.setSolverParam("numThreads", 1)
        try:
            model.solve()
        except fusion.OptimizeError as error:
            return " ".join(str(error).split())
    return None


def fill(model: Any, program: Program) -> Any:
    """Write a program into an empty Fusion model, and return its one vector variable."""
    n = program.pattern.variables
    x = model.variable("x", n, fusion.Domain.unbounded())
    # Fusion takes only arrays that it may write to, hence the copy.
    model.objective(fusion.ObjectiveSense.Minimize, fusion.Expr.dot(program.cost.copy(), x))
    matrix = coefficient_rows(program)
    for kind, rows in cone_rows(program.pattern.cones):
        part = matrix[rows.ravel()].tocoo()
        linear = fusion.Matrix.sparse(
            rows.size, n, part.row.astype(np.int32), part.col.astype(np.int32), part.data
        )
        value = fusion.Expr.add(fusion.Expr.mul(linear, x), program.constant[rows.ravel()])
        model.constraint(fusion.Expr.reshape(value, list(rows.shape)), _DOMAINS[kind]())
    return x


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
