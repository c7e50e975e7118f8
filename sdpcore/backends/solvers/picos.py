"""A PICOS problem made from our sparse matrices, solved by CVXOPT or QICS."""

import threading
from collections.abc import Mapping
from contextlib import nullcontext
from importlib import import_module
from importlib.util import find_spec
from math import ceil
from time import perf_counter
from typing import Any

import cvxopt
import numpy as np
import picos
from picos.modeling.options import OPTION_OBJS

from sdpcore.arrays import Floats
from sdpcore.backends.base import Solution, Status, claimed, failure
from sdpcore.backends.options import TRIAL, check_names, refusal, typed
from sdpcore.backends.quiet import muted, one_numba_thread
from sdpcore.errors import ProblemError
from sdpcore.sdp.packing import coefficient_rows, cone_rows, gather_duals
from sdpcore.sdp.program import Program

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "near_optimal": Status.INACCURATE,
    "unknown": Status.INACCURATE,
    "primal infeasible": Status.INFEASIBLE,
    "infeasible": Status.INFEASIBLE,
    "pinfeas": Status.INFEASIBLE,
    "near_pinfeas": Status.INFEASIBLE,
    "dual infeasible": Status.UNBOUNDED,
    "dinfeas": Status.UNBOUNDED,
    "near_dinfeas": Status.UNBOUNDED,
}
_DEFAULTS: dict[str, Any] = {
    "max_iterations": 100,
    "abs_ipm_opt_tol": 1e-7,
    "rel_ipm_opt_tol": 1e-7,
    "rel_prim_fsb_tol": 1e-7,
    "rel_dual_fsb_tol": 1e-7,
}
_TUNED = {"rel_ipm_opt_tol": 1e-6, "duals": False}
# Reading the answer back depends on these.
_FIXED = {
    "primals": None,
    "duals": None,
    "apply_solution": False,
    "dualize": False,
    "ad_hoc_solver": None,
}
_KINDS = {option.name: option.argType for option in OPTION_OBJS if option.name not in _FIXED}

# PICOS hands CVXOPT its settings through one global dictionary.
_one_at_a_time = threading.Lock()


class Picos:
    """Unless `solver` names one of them: QICS for exponential cones, and otherwise CVXOPT."""

    name = "picos"

    def __init__(self, options: Mapping[str, Any], tuned: bool = False) -> None:
        check_names(self.name, options, _KINDS)
        # PICOS would turn any value into the type that it wants, so that "no" became True.
        plain = {key: options[key] for key in options if _KINDS[key] in (bool, int, float, str)}
        self._options = _DEFAULTS | _FIXED | (_TUNED if tuned else {})
        self._options |= {**options, **typed(self.name, plain, _KINDS)}
        solver = self._options.get("solver")
        if solver not in (None, "cvxopt", "qics"):
            raise ProblemError(f"solver_options: picos's solver is cvxopt or qics, got {solver!r}")
        if solver:
            import_module(solver)
        self.exponential_cones = solver != "cvxopt" and find_spec("qics") is not None
        if options:
            try:
                self._solve(TRIAL, perf_counter(), verbosity=-1)
            except Exception as error:
                raise refusal(self.name, error) from None

    @staticmethod
    def tolerance_options(tolerance: float) -> dict[str, Any]:
        return {key: tolerance for key in _DEFAULTS if key.endswith("_tol")}

    @staticmethod
    def time_limit_options(seconds: float) -> dict[str, Any]:
        return {"timelimit": ceil(seconds)}

    def solve(self, program: Program) -> Solution:
        started = perf_counter()
        try:
            return self._solve(program, started)
        except Exception as error:
            return failure(error, started)

    def _solve(self, program: Program, started: float, **overrides: Any) -> Solution:
        exponential = program.pattern.cones.exponential
        if exponential and not self.exponential_cones:
            raise ValueError("CVXOPT has no exponential cone")
        solver = self._options.get("solver", "qics" if exponential else "cvxopt")
        options: dict[str, Any] = self._options | overrides | {"solver": solver}
        # PICOS prints a line for each option that its solver ignores.
        silence = nullcontext() if options.get("verbosity", 0) > 0 else muted()
        threads = one_numba_thread() if solver == "qics" else nullcontext()
        with _one_at_a_time, silence, threads, np.errstate(all="ignore"):
            problem, variable = _problem(program)
            answer = _solved(problem, options)
        status, iterations, word = self._outcome(answer)
        x, z = answer.primals.get(variable), _multipliers(program, problem, answer)
        return claimed(status, x, z, iterations, word, started, answer.searchTime)

    def _outcome(self, answer: Any) -> tuple[Status, int, str]:
        """The solver's own status, which tells more than PICOS's summary of it."""
        if result := answer.info.get("cvxopt_sol"):
            word, iterations = result["status"], result["iterations"]
            cut_off = word == "unknown" and iterations >= self._options["max_iterations"]
        elif result := answer.info.get("qics_info"):
            word, iterations = result["sol_status"], result["num_iter"]
            cut_off = result["exit_status"] in ("max_iter", "max_time")
        else:
            word, iterations, cut_off = answer.problemStatus, 0, False
        return Status.LIMIT if cut_off else _STATUSES.get(word, Status.ERROR), iterations, word


def _solved(problem: Any, options: dict[str, Any]) -> Any:
    """PICOS has CVXOPT factorise by Cholesky, which breaks down sooner than CVXOPT's own QR."""
    try:
        return problem.solve(**options)
    except KeyError:  # PICOS 2.6 cannot find QICS's duals if the only constraint is x >= 0.
        if options["duals"] is False:
            raise
        return _solved(problem, options | {"duals": False})
    except ArithmeticError as error:
        if options["solver"] == "cvxopt" and "cvxopt_kktsolver" not in options:
            return _solved(problem, options | {"cvxopt_kktsolver": "qr", "cvxopt_kktreg": None})
        raise ArithmeticError(
            f"{options['solver']}'s iterates lost all accuracy ({error}); the program is too "
            "badly conditioned for it at these tolerances"
        ) from None


def _multipliers(program: Program, problem: Any, answer: Any) -> Floats | None:
    duals = [answer.duals.get(constraint) for constraint in problem.constraints.values()]
    if any(dual is None for dual in duals):
        return None
    return gather_duals(program.cones, (np.array(cvxopt.matrix(dual)) for dual in duals))


def _problem(program: Program) -> tuple[Any, Any]:
    """The program as a PICOS problem, and its one vector variable."""
    n = program.pattern.variables
    x = picos.RealVariable("x", n)
    problem = picos.Problem()
    problem.set_objective("min", picos.Constant("c", program.cost, (n, 1)).T * x)
    matrix = coefficient_rows(program)
    for kind, rows in cone_rows(program.pattern.cones):
        part = matrix[rows.ravel()].tocoo()
        linear = cvxopt.spmatrix(
            part.data.tolist(), part.row.tolist(), part.col.tolist(), (rows.size, n)
        )
        constant = cvxopt.matrix(program.constant[rows.ravel()])
        shape = len(rows), rows.size // len(rows)
        value = picos.expressions.AffineExpression(kind, shape, {x: linear, (): constant})
        if kind == "zero":
            problem.add_constraint(value == 0)
        elif kind == "nonnegative" or rows.size == 1:
            problem.add_constraint(value >= 0)
        elif kind == "second_order":
            problem.add_constraint(value << picos.soc())
        elif kind == "semidefinite":
            problem.add_constraint(value >> 0)
        else:
            problem.add_constraint(value << picos.expcone())
    return problem, x
