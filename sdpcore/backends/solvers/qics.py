"""QICS, called natively. It factorises a row per variable, not per entry, so suits large blocks."""

from collections.abc import Mapping
from contextlib import nullcontext
from functools import cached_property, lru_cache
from time import perf_counter
from typing import Any

import numpy as np
import qics
from scipy.sparse import csr_matrix, issparse

from sdpcore.arrays import Floats, Ints
from sdpcore.backends.base import Solution, Status, claimed, failure
from sdpcore.backends.options import typed
from sdpcore.backends.quiet import muted, one_numba_thread
from sdpcore.backends.sizes import MOST_VARIABLES
from sdpcore.errors import ProblemError
from sdpcore.sdp.packing import cone_rows
from sdpcore.sdp.program import Pattern, Program

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "pinfeas": Status.INFEASIBLE,
    "near_pinfeas": Status.INFEASIBLE,
    "dinfeas": Status.UNBOUNDED,
    "near_dinfeas": Status.UNBOUNDED,
}
_DEFAULTS: dict[str, Any] = {"verbose": 0, "max_time": np.inf}
# The blocks of a bound arrive well scaled, and are repaired after.
_TUNED = {"tol_gap": 1e-6, "tol_feas": 1e-7, "ir": False}
_OPTIONS = {
    bool: "ir toa",
    int: "max_iter verbose",
    float: "max_time tol_gap tol_feas tol_infeas tol_ip tol_near",
}
_KINDS = {name: kind for kind, names in _OPTIONS.items() for name in names.split()}
_LARGEST_NUMBER = 1e100
_SMALL_PRODUCT = 10**7  # Multiplications that take as long as the overhead of a sparse product.
_MOST_SPARSE_ENTRIES = 5000  # The sparse matrices of a block take four arrays of this size squared.


class Qics:
    """The interior-point solver of He, Saunderson and Fawzi. Options are those of its Solver."""

    name = "qics"
    exponential_cones = True

    def __init__(self, options: Mapping[str, Any], tuned: bool = False) -> None:
        self._settings = _DEFAULTS | (_TUNED if tuned else {}) | typed(self.name, options, _KINDS)
        for key, value in self._settings.items():
            if value < 0:
                raise ProblemError(f"solver_options: qics's {key} must not be negative")
        self._layout = lru_cache(maxsize=16)(_QicsLayout)

    @staticmethod
    def tolerance_options(tolerance: float) -> dict[str, Any]:
        return {"tol_gap": tolerance, "tol_feas": tolerance}

    @staticmethod
    def time_limit_options(seconds: float) -> dict[str, Any]:
        return {"max_time": seconds}

    def solve(self, program: Program) -> Solution:
        started, cones = perf_counter(), program.cones
        try:
            if len(program.cost) > MOST_VARIABLES:
                raise MemoryError(f"{len(program.cost):,} variables are too many for qics")
            # QICS would try for ever to factorise a matrix that has overflowed.
            for numbers in (program.cost, program.constant, program.coefficients):
                if not np.abs(numbers).max(initial=0) <= _LARGEST_NUMBER:
                    raise ValueError(f"qics takes no number above {_LARGEST_NUMBER:g}")
            layout = self._layout(program.pattern)
            model = layout.model(program)
            called = perf_counter()
            silence = nullcontext() if self._settings["verbose"] else muted()
            threads = one_numba_thread if cones.second_order or cones.exponential else nullcontext
            with silence, threads(), np.errstate(all="ignore"):
                answer = qics.Solver(model, **self._settings).solve()
                z = layout.multipliers(answer["y_opt"], answer["z_opt"].vec)
            solve_time = perf_counter() - called
        except Exception as error:
            return failure(error, started)
        status = _STATUSES.get(answer["sol_status"], Status.INACCURATE)
        if answer["exit_status"] in ("max_iter", "max_time"):
            status = Status.LIMIT
        word = f"{answer['sol_status']}, {answer['exit_status']}"
        return claimed(status, answer["x_opt"], z, answer["num_iter"], word, started, solve_time)


class _QicsLayout:
    """One pattern in QICS's form: ``b - A x = 0``, and ``h - G x`` in cones of full matrices."""

    def __init__(self, pattern: Pattern) -> None:
        self._equalities = pattern.cones.zero
        self._cones: list[tuple[type, int]] = []
        picked: list[Ints] = [np.zeros(0, np.intp)]
        signs: list[Floats] = [np.zeros(0)]
        for kind, rows in cone_rows(pattern.cones):
            sign = np.ones(rows.size)
            if kind == "zero":
                continue
            if kind == "exponential":  # (x, y, z) is in it if (-x, z, y) is in the entropy cone.
                self._cones.append((qics.cones.ClassEntr, 1))
                rows, sign[0] = rows[[2, 0, 1]], -1
            elif kind == "semidefinite":
                self._cones.append((_Semidefinite, len(rows)))
            elif kind == "second_order" and len(rows) > 1:
                self._cones.append((qics.cones.SecondOrder, len(rows) - 1))
            else:
                self._cones.append((_Orthant, len(rows)))
            picked.append(rows.ravel())
            signs.append(sign)
        # QICS needs a cone, so a program with none gets the row 1 >= 0.
        self._padded = not self._cones
        if self._padded:
            self._cones.append((_Orthant, 1))
        ours = np.concatenate(picked)
        shape = len(ours) + self._padded, pattern.cones.rows
        self._pick = csr_matrix((np.concatenate(signs), (np.arange(len(ours)), ours)), shape)

    def model(self, program: Program) -> Any:
        matrix, count = -csr_matrix(program.matrix), self._equalities
        return qics.Model(
            c=program.cost[:, None],
            A=matrix[:count] if count else None,
            b=program.constant[:count, None] if count else None,
            G=self._pick @ matrix,
            h=(self._pick @ program.constant + self._padded)[:, None],
            cones=[cone(size) for cone, size in self._cones],
        )

    def multipliers(self, y: Floats, z: Floats) -> Floats:
        multipliers = self._pick.T @ z.ravel()
        multipliers[: self._equalities] = y.ravel()
        return multipliers


class _Orthant(qics.cones.NonNegOrthant):
    """QICS's cone, without the sparse products that take a fifth of a small solve."""

    _dense: Floats | None = None

    def base_congr(self, A: Any, x: Floats) -> Floats:
        if issparse(A) and A.shape[0] ** 2 * A.shape[1] <= _SMALL_PRODUCT:
            A = self._dense = A.toarray() if self._dense is None else self._dense
        return super().base_congr(A, x)


class _Semidefinite(qics.cones.PosSemidefinite):
    """QICS's cone, with its part of the Schur complement formed by NumPy.

    QICS forms that in Numba loops, which take a second to load and many to compile at first use.
    """

    _split: "_Split | None" = None

    def base_congr(self, A: Any, X: Floats, X_rt2: Floats) -> Floats:
        """``⟨Aᵢ, X Aⱼ X⟩`` for all i and j, where each row of A is a flattened matrix."""
        if not np.isfinite(X).all():
            raise ArithmeticError("the iterates have overflowed")
        if not issparse(A):
            return super().base_congr(A, X, X_rt2)
        if self._split is None:
            self._split = _Split(csr_matrix(A), len(X))
        if len(self._split.rows) > _MOST_SPARSE_ENTRIES:
            with one_numba_thread():
                return super().base_congr(A, X, X_rt2)
        return self._split.congruence(X)


class _Split:
    """A block's matrices: dense ones, and sparse ones over the entries (`rows`, `columns`)."""

    def __init__(self, A: csr_matrix, order: int) -> None:
        is_dense = np.diff(A.indptr) >= order
        self._all, self._dense = A, np.flatnonzero(is_dense)
        self._matrices = A[self._dense].toarray().reshape(-1, order, order)
        entries = A.tocoo()
        row, column = np.divmod(entries.col, order)
        kept = ~is_dense[entries.row] & (row <= column)
        used, places = np.unique(entries.col[kept], return_inverse=True)
        self.rows, self.columns = np.divmod(used, order)
        values = entries.data[kept] * np.where(row == column, 0.5**0.5, 2**0.5)[kept]
        self._sparse = csr_matrix((values, (entries.row[kept], places)), (A.shape[0], len(used)))

    @cached_property
    def _work(self) -> Floats:
        return np.empty((3, len(self.rows), len(self.rows)))

    def congruence(self, X: Floats) -> Floats:
        i, j, (pairs, crossed, factor) = self.rows, self.columns, self._work
        left, right = X.take(i, axis=1), X.take(j, axis=1)
        # pairs[e, f] = X[i_e, i_f] X[j_e, j_f] + X[i_e, j_f] X[j_e, i_f], with no new arrays.
        left.take(i, 0, pairs, "clip")
        pairs *= right.take(j, 0, factor, "clip")
        right.take(i, 0, crossed, "clip")
        crossed *= left.take(j, 0, factor, "clip")
        pairs += crossed
        result = self._sparse @ (self._sparse @ pairs).T
        if len(self._dense):
            products = self._all @ (X @ self._matrices @ X).reshape(len(self._dense), -1).T
            result[:, self._dense], result[self._dense] = products, products.T
        return result
