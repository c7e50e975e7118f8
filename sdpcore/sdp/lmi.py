"""Programs from linear matrix inequalities (LMIs), given as dense or sparse matrices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.validation import as_array, brief, check_size
from sdpcore.sdp.matrices import Entries, block_entries, linear_entries, packed_constant
from sdpcore.sdp.program import MAX_ROWS, Cones, Pattern, Program

# Programs with the same sparsity get the same pattern object, so back ends reuse their set-up.
_patterns: WeakValueDictionary[tuple[Cones, bytes, bytes], Pattern] = WeakValueDictionary()


class LmiProgram(Program):
    """A program made by `lmi`, whose numbers can be changed in the terms that it was given in."""

    def with_numbers(
        self,
        *,
        cost: ArrayLike | None = None,
        constants: Sequence[Any] | None = None,
        b: ArrayLike | None = None,
        h: ArrayLike | None = None,
    ) -> "LmiProgram":
        """A new program with other numbers. Solving it reuses this one's set-up.

        Parameters
        ----------
        cost : array_like, shape (n,), optional
        constants : list of matrices, optional
            Each block's F₀, or None to keep it.
        b, h : array_like, optional
            The right-hand sides of the equalities and of the inequalities.

        Returns
        -------
        LmiProgram

        Examples
        --------
        >>> import sdpcore as sc
        >>> program = sc.lmi([1], [[[[0, 2], [2, 0]], [[1, 0], [0, 1]]]])
        >>> round(sc.solve(program.with_numbers(constants=[[[0, 5], [5, 0]]])).objective, 4)
        5.0
        """
        cones, constant = self.cones, self.constant.copy()
        if b is not None:
            constant[: cones.zero] = _vector(b, "b", cones.zero)
        if h is not None:
            constant[cones.zero : cones.block_starts[0]] = _vector(h, "h", cones.nonnegative)
        if constants is not None:
            orders, starts = cones.semidefinite, cones.block_starts
            if len(_listed(constants, "constants")) != len(orders):
                raise ProblemError(
                    f"constants: expected one matrix per block, {len(orders)}, got {len(constants)}"
                )
            for k, matrix in enumerate(constants):
                if matrix is not None:
                    packed = packed_constant(matrix, orders[k], f"constants[{k}]")
                    constant[starts[k] : starts[k + 1]] = packed
        cost = self.cost if cost is None else _vector(cost, "cost", len(self.cost))
        return replace(self, cost=cost, constant=constant)


def lmi(
    cost: ArrayLike,
    blocks: Sequence[Any] = (),
    *,
    equalities: tuple[Any, ArrayLike] | None = None,
    inequalities: tuple[Any, ArrayLike] | None = None,
    names: Sequence[str] | None = None,
    name: str = "",
) -> LmiProgram:
    """Minimise ``cost @ x`` with ``F₀ + x₁ F₁ + … + xₙ Fₙ ⪰ 0`` for each block.

    Parameters
    ----------
    cost : array_like, shape (n,)
    blocks : list
        Each is a list of n + 1 symmetric matrices of one order: arrays, SciPy sparse matrices,
        or None for zero.
    equalities, inequalities : pair, optional
        ``(A, b)`` for ``A x = b``, and ``(G, h)`` for ``G x <= h``. A and G may be sparse.
    names : list of str, optional
        One for each variable; ``solution[name]`` is then its value.
    name : str
        For tables.

    Returns
    -------
    LmiProgram
        A `Program` for `solve`, `write_program` or `compare`.

    Examples
    --------
    The largest eigenvalue of M is the least t with ``t I - M ⪰ 0``:

    >>> import numpy as np, sdpcore as sc
    >>> M = np.array([[2, 1], [1, 2]])
    >>> round(sc.solve(sc.lmi([1], [[-M, np.eye(2)]])).objective, 4)
    3.0
    """
    cost = as_array(cost, "cost", 1)
    n = len(cost)
    if not n:
        raise ProblemError("cost: needs at least one variable")
    if not isinstance(name, str):
        raise ProblemError(f"name: expected a string, got {brief(name)}")
    parts = [
        linear_entries(equalities, n, "equalities"),
        linear_entries(inequalities, n, "inequalities"),
    ]
    orders = []
    for k, block in enumerate(_listed(blocks, "blocks")):
        field = f"blocks[{k}]"
        if getattr(block, "ndim", None) == 2 and block.shape[1] > 1:
            raise ProblemError(
                f"{field}: expected a list of matrices, got one; a block is [F0, F1, ...]"
            )
        if len(_listed(block, field)) != n + 1:
            raise ProblemError(
                f"{field}: expected {n + 1} matrices, F0 and one per entry of cost, "
                f"got {len(block)}"
            )
        order, entries = block_entries(block, field)
        orders.append(order)
        parts.append(entries)
    cones = Cones(len(parts[0].constant), len(parts[1].constant), semidefinite=tuple(orders))
    if not cones.rows:
        raise ProblemError("blocks: needs at least one block, equality or inequality")
    check_size(cones.rows, MAX_ROWS, "blocks", "entries")
    pattern, coefficients = _stacked(cones, n, parts)
    constant = np.concatenate([part.constant for part in parts])
    return LmiProgram(pattern, cost, coefficients, constant, name=name, variables=_named(names, n))


def _stacked(cones: Cones, n: int, parts: list[Entries]) -> tuple[Pattern, Floats]:
    starts = (0, cones.zero, *cones.block_starts)
    rows = np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)])
    columns = np.concatenate([part.columns for part in parts])
    order = (columns * cones.rows + rows).argsort()
    indices, indptr = rows[order], columns[order].searchsorted(np.arange(n + 1))
    key = cones, indices.tobytes(), indptr.tobytes()
    pattern = _patterns.setdefault(key, Pattern(cones, indices, indptr))
    return pattern, np.concatenate([part.values for part in parts])[order]


def _listed(value: Any, field: str) -> Any:
    if not (isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)):
        raise ProblemError(f"{field}: expected a list, got {brief(value)}")
    return value


def _vector(value: ArrayLike, field: str, length: int) -> Floats:
    vector = as_array(value, field, 1)
    if len(vector) != length:
        raise ProblemError(f"{field}: expected {length} numbers, got {len(vector)}")
    return vector


def _named(names: Sequence[str] | None, n: int) -> dict[str, Ints]:
    if names is None:
        return {}
    if len(_listed(names, "names")) != n or not all(isinstance(name, str) for name in names):
        raise ProblemError(f"names: expected {n} strings, one per entry of cost")
    if len(set(names)) != n:
        raise ProblemError("names: must all differ")
    return {name: np.array(index) for index, name in enumerate(names)}
