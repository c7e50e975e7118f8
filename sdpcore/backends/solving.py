"""Solve one program, and check the answer."""

import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from sdpcore.backends.base import Backend, BackendChoice, Status
from sdpcore.backends.checking import TOLERANCE, CheckedSolution, best_of, check
from sdpcore.backends.choice import large_block_solvers, split_options, suits
from sdpcore.backends.registry import name_of, open_backend, why_absent
from sdpcore.backends.sizes import LARGE_ORDER
from sdpcore.errors import BackendError, ProblemError
from sdpcore.model.checks.validation import as_array, brief
from sdpcore.parallel.blas import on_one_blas_thread
from sdpcore.sdp.program import Program

# Clarabel again, if its first answer fails our check. Short steps and little regularisation
# gained a digit on badly conditioned control problems (the hinf family of SDPLIB).
_THOROUGH = {
    "tol_gap_abs": 1e-10,
    "tol_gap_rel": 1e-10,
    "tol_feas": 1e-10,
    "max_step_fraction": 0.8,
    "static_regularization_constant": 1e-11,
}
# That try also solves a block whole, which is more accurate, up to the order where it takes 10 s.
_WHOLE_ORDER = 70
_THREADED_ROWS = 200  # Below this BLAS starts no threads, and limiting them only costs time.
_KEPT_BACKENDS = 8
_local = threading.local()


def solve(
    program: Program,
    backend: BackendChoice = "auto",
    solver_options: Mapping[str, Any] | None = None,
    *,
    tolerance: float = TOLERANCE,
) -> CheckedSolution:
    """Solve a program, and recompute the residuals of the answer.

    Parameters
    ----------
    program : Program
    backend : str or class
        ``"auto"`` chooses by the size of the blocks, and tries other solvers until an answer
        passes our check. A named back end, or a class that follows `Backend`, runs alone.
    solver_options : mapping, optional
        The back end's own settings, or such mappings by the name of the back end.
    tolerance : float
        The largest relative residual that our check accepts; the gap may be ten times this.
        It does not change the solver's own tolerances.

    Returns
    -------
    CheckedSolution
        With `status`, `x`, `objective`, `duals` and `residuals`.

    Examples
    --------
    >>> import numpy as np, sdpcore as sc
    >>> solution = sc.solve(sc.lmi([1], [[[[0, 2], [2, 0]], np.eye(2)]]))
    >>> print(solution.status, solution.x.round(4), solution.duals[0].round(4).tolist())
    optimal [2.] [[0.5, -0.5], [-0.5, 0.5]]
    """
    if not isinstance(program, Program):
        raise ProblemError(
            f"program: expected a Program, got {brief(program)}; see lmi and read_program"
        )
    tolerance = as_tolerance(tolerance)
    backend, options = split_options(backend, solver_options)
    return best_of(answers(program, backend, options, tolerance, _kept))


def as_tolerance(value: Any) -> float:
    tolerance = value if type(value) is float else float(as_array(value, "tolerance", 0))
    if not 0 < tolerance < 1:
        raise ProblemError(f"tolerance: must lie strictly between 0 and 1, got {tolerance:g}")
    return tolerance


def answers(
    program: Program,
    backend: BackendChoice,
    options: Mapping[str, Mapping[str, Any]],
    tolerance: float,
    opened: Callable[[BackendChoice, dict[str, Any]], Backend],
) -> Iterator[CheckedSolution]:
    """The checked answer of each solver that `backend` stands for, computed when asked for."""
    errors, answered = [], False
    for choice, defaults in _plan(program) if backend == "auto" else [(backend, {})]:
        own = options.get(name_of(choice), {})
        try:
            solver = opened(choice, {**defaults, **own})
        except BackendError as error:
            errors.append(error)
            continue
        if len(program.constant) < _THREADED_ROWS:
            claim = solver.solve(program)
        else:
            claim = on_one_blas_thread(solver.solve, program)
        answered = True
        yield check(program, claim, solver, tolerance)
        if own and claim.status is Status.LIMIT:  # The user's own limit holds for the whole call.
            break
    if not answered:
        raise errors[0]


def _plan(program: Program) -> Iterator[tuple[str, dict[str, Any]]]:
    """What `auto` tries, in order. It depends on sizes and on what is installed, nothing else."""
    is_large = program.cones.largest_order >= LARGE_ORDER
    if is_large:
        yield from ((name, {}) for name in large_block_solvers() if suits(name, program))
    yield "clarabel", {}
    decompose = program.cones.largest_order > _WHOLE_ORDER
    yield "clarabel", _THOROUGH | {"chordal_decomposition_enable": decompose}
    if not is_large:
        yield from ((name, {}) for name in large_block_solvers())
    yield "scs", {"max_iters": 20_000}


def _kept(backend: BackendChoice, options: dict[str, Any]) -> Backend:
    """This thread's instance of a back end, which holds the set-up of recent programs."""
    if not isinstance(backend, str):  # A user's class may let one answer affect the next.
        return open_backend(backend, options)
    if reason := why_absent(backend):
        raise BackendError(reason)
    kept: dict[str, Backend] = vars(_local).setdefault("backends", {})
    key = repr((backend, options))
    if key not in kept:
        if len(kept) == _KEPT_BACKENDS:
            del kept[next(iter(kept))]
        kept[key] = open_backend(backend, options)
    return kept[key]
