"""Clarabel, called natively, with its set-up kept between programs that share a pattern."""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from time import perf_counter
from typing import Any

import clarabel
import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends.base import Solution, Status, claimed, failure
from sdpcore.backends.options import refusal, typed
from sdpcore.backends.sizes import MOST_ENTRY_PAIRS, entry_pairs, largest_cliques
from sdpcore.sdp.program import Cones, Pattern, Program

# Load SciPy's BLAS now and not at the first solve, so that the pool sees it and limits its threads.
clarabel.force_load_blas_lapack()

_STATUSES = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.INACCURATE,
    "InsufficientProgress": Status.INACCURATE,
    "MaxIterations": Status.LIMIT,
    "MaxTime": Status.LIMIT,
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
    "AlmostDualInfeasible": Status.UNBOUNDED,
}
_STALLED = (Status.INACCURATE, Status.ERROR)
_CAREFUL = {
    "equilibrate_enable": True,
    "iterative_refinement_enable": True,
    "static_regularization_constant": 1e-7,
}
_KEPT_PATTERNS = 16
_INTERRUPTIBLE_ROWS = 300
# Beyond this a factorisation is large to keep, and quick to set up beside its solve.
_KEPT_ROWS = 2000
# Below this order a block is quick to solve whole, which is the more accurate way.
_DECOMPOSED_ORDER = 30
_INFINITE = 1e20  # Clarabel's presolve drops bounds from this size on.


class Clarabel:
    """The embedded interior-point solver."""

    name = "clarabel"
    exponential_cones = True

    def __init__(self, options: Mapping[str, Any], tuned: bool = False) -> None:
        self._tuned = tuned
        self._options = typed(self.name, options, _option_kinds())
        self._setups: dict[Pattern, _Setup] = {}
        if options:
            # Clarabel looks at the values of its settings only when it is given a problem.
            try:
                zero = _Matrix((1, 1), [0, 0], [], [])
                cones = [clarabel.ZeroConeT(1)]
                clarabel.DefaultSolver(zero, [0.0], zero, [0.0], cones, _settings(self._options))
            except Exception as error:
                raise refusal(self.name, error) from None

    @staticmethod
    def tolerance_options(tolerance: float) -> dict[str, Any]:
        return dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)

    @staticmethod
    def time_limit_options(seconds: float) -> dict[str, Any]:
        return {"time_limit": seconds}

    def solve(self, program: Program) -> Solution:
        started = perf_counter()
        try:
            setup = self._setup(program.pattern)
            setup.check_size(program)
            first = setup.solve(program, started)
            if first.status not in _STALLED or setup.reached_limit(first):
                return first
            return self._solve_carefully(program, first)
        except BaseException as error:
            self._setups.pop(program.pattern, None)
            return failure(error, started)

    def _solve_carefully(self, program: Program, first: Solution) -> Solution:
        """Try once more where the quick settings stalled, and keep the better answer."""
        started = perf_counter()
        settings = _settings(self._defaults(program.cones) | _CAREFUL | self._options)
        second = _Setup(program.pattern, settings, self._tuned).solve(program, started)
        is_better = second.status is Status.OPTIMAL or first.status is Status.ERROR
        return replace(
            second if is_better else first,
            iterations=first.iterations + second.iterations,
            build_time=first.build_time + second.build_time,
            solve_time=first.solve_time + second.solve_time,
        )

    def _setup(self, pattern: Pattern) -> "_Setup":
        if pattern not in self._setups:
            if len(self._setups) == _KEPT_PATTERNS:
                del self._setups[next(iter(self._setups))]
            settings = _settings(self._defaults(pattern.cones) | self._options)
            self._setups[pattern] = _Setup(pattern, settings, self._tuned)
        return self._setups[pattern]

    def _defaults(self, cones: Cones) -> dict[str, Any]:
        if self._tuned:
            return _tuned_defaults(cones)
        return {"chordal_decomposition_enable": cones.largest_order >= _DECOMPOSED_ORDER}


def _tuned_defaults(cones: Cones) -> dict[str, Any]:
    """Our settings for the programs of a bound, which arrive scaled and are repaired after."""
    # Blocks are repaired, so 1e-6 is enough. The rest aim chains, where errors reorder the aims.
    gap = 1e-6 if cones.semidefinite else 1e-8
    return {
        "tol_gap_abs": gap,
        "tol_gap_rel": gap,
        # Infeasibility is what repair pays for.
        "tol_feas": 1e-7,
        # It only drops infinite bounds, and we have none.
        "presolve_enable": False,
        # Blocks arrive well scaled, and rescaling them costs iterations and accuracy.
        "equilibrate_enable": not cones.semidefinite,
        "iterative_refinement_enable": False,
        # From order 5 on it saves more than the new set-up that it forces on every program.
        "chordal_decomposition_enable": cones.largest_order >= 5,
        "chordal_decomposition_complete_dual": False,
    }


def _settings(values: Mapping[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    for key, value in values.items():
        setattr(settings, key, value)
    return settings


@cache
def _option_kinds() -> dict[str, type]:
    settings = clarabel.DefaultSettings()
    kinds = {key: type(getattr(settings, key)) for key in dir(settings) if key[0] != "_"}
    return {key: kind for key, kind in kinds.items() if kind in (bool, int, float, str)}


@dataclass(slots=True)
class _Matrix:
    """All that Clarabel reads of a SciPy CSC matrix. It copies lists faster than arrays."""

    shape: tuple[int, int]
    indptr: list[int]
    indices: list[int]
    data: list[float]
    has_canonical_format: bool = True


class _Setup:
    """One pattern in Clarabel's form ``A x + s = b``, and the solver that last worked on it."""

    def __init__(self, pattern: Pattern, settings: Any, tuned: bool) -> None:
        cones, n = pattern.cones, pattern.variables
        self._settings, self._tuned = settings, tuned
        self._cones = _native_cones(cones)
        self._row_factors = cones.row_factors
        self._entry_factors = -self._row_factors[pattern.indices]
        self._P = _Matrix((n, n), [0] * (n + 1), [], [])
        self._A = _Matrix((cones.rows, n), pattern.indptr.tolist(), pattern.indices.tolist(), [])
        self._interruptible = cones.rows >= _INTERRUPTIBLE_ROWS
        self._solver: Any = None
        self._loaded: Program | None = None
        self._may_be_too_large = (
            self._interruptible and entry_pairs(cones.semidefinite) > MOST_ENTRY_PAIRS
        )

    def check_size(self, program: Program) -> None:
        """Raise MemoryError here, since an allocation that fails in Rust ends the process."""
        if self._may_be_too_large and (
            not self._settings.chordal_decomposition_enable
            or entry_pairs(largest_cliques(program)) > MOST_ENTRY_PAIRS
        ):
            order = program.cones.largest_order
            raise MemoryError(f"blocks of order {order} are too large for clarabel; use qics")

    def solve(self, program: Program, started: float) -> Solution:
        b = (program.constant * self._row_factors).tolist()
        loaded = self._loaded
        reusable = self._is_reusable(program)
        if (
            reusable
            and loaded is not None
            and _same(loaded.coefficients, program.coefficients)
            and _same(loaded.cost, program.cost)
        ):
            called = perf_counter()
            self._solver.update(b=b)
        else:
            q = program.cost.tolist()
            self._A.data = (program.coefficients * self._entry_factors).tolist()
            called = perf_counter()
            self._solver = clarabel.DefaultSolver(
                self._P, q, self._A, b, self._cones, self._settings
            )
            self._loaded = program if reusable and self._solver.is_data_update_allowed() else None
        answer = _solve_interruptibly(self._solver) if self._interruptible else self._solver.solve()
        solve_time = perf_counter() - called

        word = str(answer.status)
        status = _STATUSES.get(word, Status.ERROR)
        if self._loaded is None:
            self._solver = None
        z = None if self._tuned else self._row_factors * answer.z
        return claimed(status, answer.x, z, answer.iterations, word, started, solve_time)

    def _is_reusable(self, program: Program) -> bool:
        """Whether a kept solver would answer as a new one, whose set-up looks at the constant."""
        return self._tuned or (
            not self._settings.chordal_decomposition_enable
            and len(program.constant) <= _KEPT_ROWS
            and program.constant.max(initial=0) < _INFINITE
        )

    def reached_limit(self, solution: Solution) -> bool:
        """Clarabel says AlmostSolved at a limit too, if the point is good enough."""
        limits = self._settings
        return solution.iterations >= limits.max_iter or solution.solve_time >= limits.time_limit


def _same(old: Floats, new: Floats) -> bool:
    return old is new or np.array_equal(old, new)


def _native_cones(cones: Cones) -> list[Any]:
    return [
        *([clarabel.ZeroConeT(cones.zero)] if cones.zero else []),
        *([clarabel.NonnegativeConeT(cones.nonnegative)] if cones.nonnegative else []),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        *map(clarabel.PSDTriangleConeT, cones.semidefinite),
        *[clarabel.ExponentialConeT()] * cones.exponential,
    ]


def _solve_interruptibly(solver: Any) -> Any:
    """Return to Python after each iteration, so that Ctrl-C and other signals take effect."""
    raised: list[BaseException] = []

    # Clarabel prints and ignores what a callback raises, and a function would meet the signal on
    # entry, before any `try`. A generator resumes inside its `try`.
    def should_stop() -> Generator[bool, Any, None]:
        try:
            while True:
                yield False
        except GeneratorExit:
            return
        except BaseException as error:
            raised.append(error)
        while True:
            yield True

    callback = should_stop()
    next(callback)
    if not raised:
        solver.set_termination_callback(callback.send)
        answer = solver.solve()
    if raised:
        raise raised[0]
    return answer
