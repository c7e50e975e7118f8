"""The small protocol that every back end follows."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum
from time import perf_counter
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.sdp.program import Program


class Status(StrEnum):
    """How a solve ended. Each member equals its own string, such as ``"optimal"``."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    LIMIT = "limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ERROR = "error"


_RAYS = (Status.INFEASIBLE, Status.UNBOUNDED)


@dataclass(frozen=True, eq=False)
class Solution:
    """What a back end claims. It is no proof: `solve` and the bounds check it themselves.

    Parameters
    ----------
    status : {"optimal", "inaccurate", "limit", "infeasible", "unbounded", "error"}
    x : ndarray, shape (variables,), optional
        The last iterate, if the solver has a point to offer.
    iterations : int
    build_time, solve_time : float
        Seconds spent converting the program and the answer, and inside the solver's own calls.
    message : str
        The solver's own word for the status, or the error.
    z : ndarray, shape (rows,), optional
        The rows' multipliers, with ``matrix.T @ z == cost``; so an entry off the diagonal of a
        dual matrix stands here doubled. If infeasible: multipliers with ``matrix.T @ z == 0``
        and ``constant @ z < 0``.
    ray : ndarray, shape (variables,), optional
        If unbounded: a direction that stays feasible and lowers the cost.

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.Solution("optimal", [2.0], z=[0.5, -1.0, 0.5]).x
    [2.0]
    """

    status: Status
    x: Floats | None = None
    iterations: int = 0
    build_time: float = 0.0
    solve_time: float = 0.0
    message: str = ""
    _: KW_ONLY
    z: Floats | None = None
    ray: Floats | None = None


class Backend(Protocol):
    """A solver with its settings. Subclass this, or write any class with a `solve` like it.

    An instance may keep state between programs; each task and thread makes its own.

    Parameters
    ----------
    options : mapping
        The user's `solver_options`. Raise `ProblemError` on one that the solver does not have.

    Attributes
    ----------
    name : str
        For reports. By default the name of the class.
    exponential_cones : bool
        Whether it solves those. If not, it is never given one.

    Examples
    --------
    >>> import sdpcore as sc
    >>> class Boastful(sc.Backend):
    ...     def solve(self, program):
    ...         return sc.Solution("optimal", 0 * program.cost, z=0 * program.constant)
    >>> solution = sc.solve(sc.lmi([1], [[[[-1]], [[1]]]]), Boastful)
    >>> print(solution.claim, solution.status)
    optimal inaccurate
    """

    name: str
    exponential_cones: bool = False

    def __init__(self, options: Mapping[str, Any]) -> None:
        if options:
            raise ProblemError(
                f"solver_options: {type(self).__name__} has no option {next(iter(options))!r}"
            )

    def solve(self, program: Program) -> Solution:
        """Solve on one thread, silently, and leave the program's arrays unchanged."""
        raise NotImplementedError("a back end needs its own solve method")

    @staticmethod
    def tolerance_options(tolerance: float) -> dict[str, Any]:
        """The options that set the gap and feasibility tolerances, for `compare`."""
        return {}

    @staticmethod
    def time_limit_options(seconds: float) -> dict[str, Any]:
        """The options that limit the time of one solve, for `compare`."""
        return {}


BackendChoice = str | type
"""A back end's name, or a class that follows `Backend`."""


def finite(values: ArrayLike | None) -> Floats | None:
    """A solver's vector as an array of our own, or None if it is not finite."""
    if values is None:
        return None
    vector = np.array(values, float).ravel()
    return vector if np.isfinite(vector).all() else None


def claimed(
    status: Status,
    primal: ArrayLike | None,
    dual: ArrayLike | None,
    iterations: int,
    message: str,
    started: float,
    solve_time: float,
) -> Solution:
    """The solution from a solver's last vectors, which are certificates if there is no optimum."""
    x = None if status in _RAYS else finite(primal)
    z = None if status is Status.UNBOUNDED else finite(dual)
    ray = finite(primal) if status is Status.UNBOUNDED else None
    build_time = max(perf_counter() - started - solve_time, 0.0)
    return Solution(status, x, iterations, build_time, solve_time, message, z=z, ray=ray)


def failure(error: BaseException, started: float) -> Solution:
    """The answer of a solver that raised. An interrupt or an exit is raised again instead."""
    # A Rust panic is no Exception, and its class cannot be imported.
    if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
        raise error
    message = " ".join(f"{type(error).__name__}: {error}".split())
    return Solution(Status.ERROR, None, 0, 0.0, perf_counter() - started, message)
