"""The one suite that every back end runs, ours and a user's."""

import io
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sdpcore.backends.base import Backend, BackendChoice, Status
from sdpcore.backends.checking import check
from sdpcore.backends.choice import split_options
from sdpcore.backends.conformance import programs
from sdpcore.backends.registry import name_of, open_backend, why_unusable
from sdpcore.errors import BackendError, ProblemError
from sdpcore.sdp.program import Program

_TOLERANCE = 1e-5
_Open = Callable[..., Backend]


@dataclass(frozen=True, repr=False)
class Conformance:
    """The result of `check_backend`. It is true if all checks passed, and prints each of them.

    Attributes
    ----------
    backend : str
    checks : tuple of str
    failures : dict
        What went wrong, by the name of the check.
    """

    backend: str
    checks: tuple[str, ...]
    failures: dict[str, str]

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        good = len(self.checks) - len(self.failures)
        lines = [f"{self.backend} passed {good} of {len(self.checks)} checks"]
        return "\n".join(lines + [f"  {name}: {why}" for name, why in self.failures.items()])


def check_backend(
    backend: BackendChoice, solver_options: Mapping[str, Any] | None = None
) -> Conformance:
    """Run the conformance suite on a back end.

    It asks for known optima with their duals in each cone, certificates where there is no
    optimum, answers that do not depend on earlier programs, safety in threads, and silence.

    Parameters
    ----------
    backend : str or class
    solver_options : mapping, optional
        The solver should then reach an accuracy of about 1e-6.

    Returns
    -------
    Conformance
        With `passed` and `failures`. In a test, write ``assert sc.check_backend(MySolver)``.

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.check_backend("clarabel")
    clarabel passed 20 of 20 checks
    """
    if isinstance(backend, str) and backend == "auto":
        raise ProblemError("backend: auto stands for several; name one")
    backend, by_name = split_options(backend, solver_options)
    options = by_name.get(name_of(backend), {})
    if reason := why_unusable(backend, options):
        raise BackendError(reason)

    def opened(**more: Any) -> Backend:
        return open_backend(backend, options | more)

    checks: dict[str, Callable[[_Open], None]] = {
        f"optimum of {name}": partial(_known_optimum, case)
        for name, case in programs.known_optima().items()
        if opened().exponential_cones or not case.program.cones.exponential
    }
    checks |= _CHECKS
    failures, printed = {}, io.StringIO()
    with redirect_stdout(printed), redirect_stderr(printed):
        for name, run in checks.items():
            try:
                run(opened)
            except AssertionError as error:
                failures[name] = str(error)
    if printed.getvalue():
        failures["silence"] = f"it printed {printed.getvalue()!r:.80}"
    return Conformance(name_of(backend), (*checks, "silence"), failures)


def _require(holds: object, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def _solves(backend: Backend, program: Program, optimum: float) -> Status:
    solution = check(program, backend.solve(program), backend, _TOLERANCE)
    _require(solution.status is Status.OPTIMAL, f"{solution.status}: {solution.message}")
    _require(abs(solution.objective - optimum) < 1e-4, f"{solution.objective:g} is not {optimum:g}")
    return solution.claim


def _known_optimum(case: programs.Case, opened: _Open) -> None:
    claim = _solves(opened(), *case)
    _require(claim is Status.OPTIMAL, f"it said {claim} of an optimum")


def _no_optimum(make: Callable[[], Program], status: Status, opened: _Open) -> None:
    program, backend = make(), opened()
    solution = check(program, backend.solve(program), backend, _TOLERANCE)
    _require(solution.status is status, f"{solution.status}: {solution.message}")


def _shared_arrays(opened: _Open) -> None:
    """Whatever a back end keeps between programs, each answer is that program's own."""
    backend = opened()
    for first, optimum in (programs.pencil(3), programs.banded(32)):
        doubled = replace(first, constant=2 * first.constant)
        _solves(backend, first, optimum)
        _solves(backend, doubled, 2 * optimum)
        _solves(backend, *programs.pencil(2))
        _solves(backend, replace(doubled, coefficients=4 * first.coefficients), optimum / 2)
        _solves(backend, replace(first, cost=3 * first.cost), 3 * optimum)


def _filled_constant(opened: _Open) -> None:
    backend, sparse = opened(), programs.banded(32)
    full = programs.largest_eigenvalue(programs.symmetric(32, 0))
    _solves(backend, *sparse)
    _solves(backend, replace(sparse.program, constant=full.program.constant), full.optimum)


def _repeatable(opened: _Open) -> None:
    first = programs.positive_part(3).program
    second, used = replace(first, constant=first.constant / 3), opened()
    used.solve(first)
    again, fresh = used.solve(second).x, opened().solve(second).x
    _require(again is not None and fresh is not None, "it gave no point")
    _require(np.all(again == fresh), "its answer depends on chance, or on the program before")


def _wild_numbers(opened: _Open) -> None:
    backend, case = opened(), programs.pencil(3)
    for field in ("constant", "coefficients"):
        for bad in (np.nan, np.inf):
            values = getattr(case.program, field).copy()
            values[1] = bad
            changes: dict[str, Any] = {field: values}
            with np.errstate(all="ignore"):
                backend.solve(replace(case.program, **changes))
            _solves(backend, *case)


def _threads(opened: _Open) -> None:
    case, backends = programs.pencil(7), [opened() for _ in range(4)]
    with ThreadPoolExecutor(len(backends)) as threads:
        list(threads.map(lambda backend: _solves(backend, *case), backends))


def _unknown_option(opened: _Open) -> None:
    try:
        opened(no_such_option=1)
    except ProblemError:
        return
    raise AssertionError("it took the option no_such_option")


_CHECKS: dict[str, Callable[[_Open], None]] = {
    "certificate of infeasibility": partial(_no_optimum, programs.infeasible, Status.INFEASIBLE),
    "ray of an unbounded program": partial(_no_optimum, programs.unbounded, Status.UNBOUNDED),
    "programs that share arrays": _shared_arrays,
    "a constant that fills what was zero": _filled_constant,
    "the same answer each time": _repeatable,
    "recovery from NaN and infinity": _wild_numbers,
    "instances in several threads": _threads,
    "refusal of an unknown option": _unknown_option,
}
