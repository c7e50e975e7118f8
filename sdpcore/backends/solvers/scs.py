"""SCS, called natively: a first-order solver, and the last resort of the fallback."""

import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from enum import Enum
from functools import lru_cache
from time import perf_counter
from typing import Any

import numpy as np
import scs
from scipy.sparse import csc_matrix

from sdpcore.arrays import Floats
from sdpcore.backends.base import Solution, Status, claimed, failure
from sdpcore.backends.options import TRIAL, refusal, typed
from sdpcore.backends.quiet import muted
from sdpcore.sdp.packing import lower_order
from sdpcore.sdp.program import Pattern, Program

_STATUSES = {
    scs.SOLVED: Status.OPTIMAL,
    scs.INFEASIBLE: Status.INFEASIBLE,
    scs.UNBOUNDED: Status.UNBOUNDED,
    # SCS guesses at a status only when it has run out of iterations or time.
    scs.SOLVED_INACCURATE: Status.LIMIT,
    scs.INFEASIBLE_INACCURATE: Status.LIMIT,
    scs.UNBOUNDED_INACCURATE: Status.LIMIT,
}
_DEFAULTS: dict[str, Any] = {
    "verbose": False,
    "eps_abs": 1e-7,
    "eps_rel": 1e-7,
    "max_iters": 100_000,
    "linear_solver": "qdldl",  # SCS's own default would load MKL.
}
# The blocks of a bound are many, and are repaired after.
_TUNED = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 10000}
_FILES = ("write_data_filename", "log_csv_filename")
_OPTIONS = {
    bool: "verbose normalize adaptive_scale acceleration_type_1",
    int: "max_iters acceleration_lookback acceleration_interval adaptive_diag_scale",
    float: "eps_abs eps_rel eps_infeas alpha scale rho_x time_limit_secs "
    "acceleration_regularization acceleration_relaxation",
    str: " ".join(["linear_solver", *_FILES]),
}
_KINDS = {name: kind for kind, names in _OPTIONS.items() for name in names.split()}


class Scs:
    """Every program starts cold, so that its answer does not depend on those before it."""

    name = "scs"
    exponential_cones = True

    def __init__(self, options: Mapping[str, Any], tuned: bool = False) -> None:
        if isinstance(choice := options.get("linear_solver"), Enum):
            options = {**options, "linear_solver": choice.value}
        self._settings = _DEFAULTS | (_TUNED if tuned else {}) | typed(self.name, options, _KINDS)
        self._layout = lru_cache(maxsize=16)(_Layout)
        if options:
            layout = _Layout(TRIAL.pattern)
            settings = {key: value for key, value in self._settings.items() if key not in _FILES}
            try:
                with muted():
                    scs.SCS(layout.data(TRIAL), layout.cone, **settings)
            except Exception as error:
                raise refusal(self.name, error) from None

    @staticmethod
    def tolerance_options(tolerance: float) -> dict[str, Any]:
        return {"eps_abs": tolerance, "eps_rel": tolerance}

    @staticmethod
    def time_limit_options(seconds: float) -> dict[str, Any]:
        return {"time_limit_secs": seconds}

    def solve(self, program: Program) -> Solution:
        started = perf_counter()
        try:
            layout = self._layout(program.pattern)
            data = layout.data(program)
            called = perf_counter()
            # SCS reports its failures on stdout even when it is told to be quiet.
            with nullcontext() if self._settings["verbose"] else muted():
                answer = self._run(data, layout.cone)
            solve_time = perf_counter() - called
        except Exception as error:
            return failure(error, started)
        info = answer["info"]
        status = _STATUSES.get(info["status_val"], Status.ERROR)
        z, iterations = layout.multipliers(answer["y"]), max(info["iter"], 0)
        return claimed(status, answer["x"], z, iterations, info["status"], started, solve_time)

    def _run(self, data: dict[str, Any], cone: dict[str, Any]) -> dict[str, Any]:
        """Solve. SCS takes SIGINT for itself, so hand it on, and start again if it is ignored."""
        while True:
            with _sigint_deferred():
                solver = scs.SCS(data, cone, **self._settings)
            answer = solver.solve(warm_start=False)
            if answer["info"]["status_val"] != scs.SIGINT:
                return answer
            signal.raise_signal(signal.SIGINT)


@contextmanager
def _sigint_deferred() -> Iterator[None]:
    """During its set-up SCS would catch SIGINT and forget it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


class _Layout:
    """One pattern in SCS's form ``A x + s = b``, with the rows in its order."""

    def __init__(self, pattern: Pattern) -> None:
        cones = pattern.cones
        self.cone = {
            "z": cones.zero,
            "l": cones.nonnegative,
            "q": list(cones.second_order),
            "s": list(cones.semidefinite),
            "ep": cones.exponential,
        }
        factors = cones.row_factors
        self._rows = lower_order(cones)
        self._row_factors = factors[self._rows]
        moved = np.argsort(self._rows)[pattern.indices]
        shape = cones.rows, pattern.variables
        self._A = csc_matrix((np.arange(len(moved)), moved, pattern.indptr), shape, copy=True)
        self._A.sort_indices()
        self._entries = self._A.data
        self._entry_factors = -factors[pattern.indices[self._entries]]

    def data(self, program: Program) -> dict[str, Any]:
        self._A.data = program.coefficients[self._entries] * self._entry_factors
        b = program.constant[self._rows] * self._row_factors
        return {"A": self._A, "b": b, "c": program.cost}

    def multipliers(self, y: Floats) -> Floats:
        z = np.empty(len(y))
        z[self._rows] = y * self._row_factors
        return z
