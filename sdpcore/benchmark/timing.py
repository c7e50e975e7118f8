"""A back end under the rules of a comparison: one core, repeats, and a time limit."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Any

from sdpcore.backends import Backend, Solution, Status
from sdpcore.parallel.blas import on_one_blas_thread
from sdpcore.sdp.program import Program

# A solver that was told the limit gets this many seconds more to stop by itself.
_GRACE = 0.25


class _OutOfTime(BaseException):
    """Not an Exception, so that no back end takes it for a failure of its solver."""


class TimedBackend(Backend):
    """Gives the answer of the run with the median time. `fresh` supplies each run's instance."""

    def __init__(self, fresh: Callable[[], Backend], repeats: int, limit: float | None) -> None:
        self._fresh, self._repeats, self._limit = fresh, repeats, limit
        first = fresh()
        self.name, self.exponential_cones = first.name, first.exponential_cones

    def solve(self, program: Program) -> Solution:
        runs = []
        for _ in range(self._repeats):
            runs.append(run := on_one_blas_thread(self._once, self._fresh(), program))
            if self._limit is not None and _seconds(run) > self._limit:
                message = f"stopped at the time limit of {self._limit:g} s"
                return replace(run, status=Status.LIMIT, x=None, z=None, ray=None, message=message)
        return sorted(runs, key=_seconds)[(len(runs) - 1) // 2]

    def _once(self, backend: Backend, program: Program) -> Solution:
        started = perf_counter()
        try:
            with _alarm(self._limit):
                return backend.solve(program)
        except _OutOfTime:
            return Solution(Status.LIMIT, solve_time=perf_counter() - started)


def _seconds(solution: Solution) -> float:
    return solution.build_time + solution.solve_time


@contextmanager
def _alarm(limit: float | None) -> Iterator[None]:
    """Stop a solver that has no limit of its own, where a timer signal is free for us to use."""
    if (
        limit is None
        or not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGALRM) is not signal.SIG_DFL
    ):
        yield
        return

    def ring(*_: Any) -> None:
        raise _OutOfTime

    signal.signal(signal.SIGALRM, ring)
    try:
        try:
            signal.setitimer(signal.ITIMER_REAL, limit + _GRACE)
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    finally:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
