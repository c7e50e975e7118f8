"""The small protocol that every back end follows."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from time import perf_counter
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.sdp.program import Program


class Status(StrEnum):
    """What a solver claims. No status is proof: callers check the point themselves."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    LIMIT = "limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ERROR = "error"


_RAYS = (Status.INFEASIBLE, Status.UNBOUNDED)


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer.

    Attributes
    ----------
    x : ndarray or None
        The last iterate, finite. None if the solver has no point to offer.
    build_time, solve_time : float
        Seconds spent converting the program and the answer, and inside the solver's own calls.
    message : str
        The solver's own word for the status, or the error.
    """

    status: Status
    x: Floats | None
    iterations: int
    build_time: float
    solve_time: float
    message: str = ""


class Backend(Protocol):
    """One solver with its settings. An instance keeps state, so each task makes its own."""

    name: ClassVar[str]
    exponential_cones: bool

    def __init__(self, options: Mapping[str, Any]) -> None:
        """Take the solver's own settings, and raise ProblemError on one that it does not have."""

    def solve(self, program: Program) -> Solution:
        """Solve on one thread, silently. A failure of any kind is a status, not an exception."""


def usable_point(values: ArrayLike | None, status: Status) -> Floats | None:
    """A solver's point as an array of our own, or None if it is a ray or is not finite."""
    if values is None or status in _RAYS:
        return None
    x = np.array(values, float)
    return x if np.isfinite(x).all() else None


def failure(error: BaseException, started: float) -> Solution:
    """The answer of a solver that raised. An interrupt or an exit is raised again instead."""
    # A Rust panic is no Exception, and its class cannot be imported.
    if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
        raise error
    message = " ".join(f"{type(error).__name__}: {error}".split())
    return Solution(Status.ERROR, None, 0, 0.0, perf_counter() - started, message)
