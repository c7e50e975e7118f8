"""The small protocol that every back end follows."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar, Protocol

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
