"""A conic program whose semidefinite blocks are sparse symmetric coefficient matrices."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from sdpcore.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# Limits on a user's program, checked before allocating. One block of order 3,161 fills the rows.
MAX_ROWS = 5_000_000
MAX_VARIABLES = 1_000_000
MAX_CONES = 100_000


@dataclass(frozen=True)
class Cones:
    """The cones that a program's rows lie in, in the order of these fields.

    Attributes
    ----------
    zero, nonnegative : int
        Rows that are 0, and rows that are at least 0.
    second_order : tuple of int
        Sizes of cones ``t >= |v|`` on rows ``(t, v)``.
    semidefinite : tuple of int
        Orders of symmetric blocks. A block's rows are its upper triangle by columns, unscaled.
    exponential : int
        Cones ``y exp(x / y) <= z`` on rows ``(x, y, z)``.
    """

    zero: int = 0
    nonnegative: int = 0
    second_order: tuple[int, ...] = ()
    semidefinite: tuple[int, ...] = ()
    exponential: int = 0

    @cached_property
    def block_starts(self) -> tuple[int, ...]:
        """First row of each semidefinite block, then the first row after them."""
        starts = [self.zero + self.nonnegative + sum(self.second_order)]
        for order in self.semidefinite:
            starts.append(starts[-1] + order * (order + 1) // 2)
        return tuple(starts)

    @property
    def rows(self) -> int:
        return self.block_starts[-1] + 3 * self.exponential

    @property
    def largest_order(self) -> int:
        """The order of the largest semidefinite block, or 0."""
        return max(self.semidefinite, default=0)

    @property
    def row_factors(self) -> Floats:
        """√2 for each row off a block's diagonal and 1 for the rest: most solvers' packing."""
        return _row_factors(self)


@lru_cache(maxsize=16)
def _row_factors(cones: Cones) -> Floats:
    factors = np.ones(cones.rows)
    for start, order in zip(cones.block_starts, cones.semidefinite, strict=False):
        columns, rows = np.tril_indices(order)
        factors[start + np.flatnonzero(rows != columns)] = np.sqrt(2)
    factors.flags.writeable = False
    return factors


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where a program's coefficients stand, in compressed columns, one column a variable.

    Programs that share a pattern object let a back end keep its set-up between them.
    """

    cones: Cones
    indices: Ints
    indptr: Ints

    @property
    def variables(self) -> int:
        return len(self.indptr) - 1

    @cached_property
    def columns(self) -> Ints:
        """The variable of each coefficient; `indices` holds its row."""
        return np.arange(self.variables).repeat(self.indptr[1:] - self.indptr[:-1])


@dataclass(frozen=True, eq=False, repr=False)
class Program:
    """Minimise ``cost @ x`` over free x, with ``constant + matrix @ x`` in the `cones`.

    Make one with `lmi`, `read_program` or `blocks`. The arrays are never changed in place, so a
    back end may skip any that it has already seen.

    Attributes
    ----------
    pattern : Pattern
    cost : ndarray, shape (variables,)
    coefficients : ndarray
        The entries of `matrix`, in the pattern's order.
    constant : ndarray, shape (rows,)
    name : str
    variables : mapping
        Named groups of variables, each as an array of indices into x, in the group's own shape.
    offset : float
    maximise : bool
        The objective is reported as ``cost @ x + offset``, negated if `maximise`: a file that
        maximises is held with its cost negated. Back ends ignore both.

    Examples
    --------
    >>> import sdpcore as sc
    >>> program = sc.lmi([1], [[[[0, 2], [2, 0]], [[1, 0], [0, 1]]]])
    >>> program.cones.semidefinite, program.constant, program.matrix.shape
    ((2,), array([0., 2., 0.]), (3, 1))
    """

    pattern: Pattern
    cost: Floats
    coefficients: Floats
    constant: Floats
    _: KW_ONLY
    name: str = ""
    variables: Mapping[str, Ints] = field(default_factory=dict)
    offset: float = 0.0
    maximise: bool = False

    @property
    def cones(self) -> Cones:
        return self.pattern.cones

    @property
    def matrix(self) -> "csc_array":
        """The coefficients as a new SciPy sparse array of shape (rows, variables)."""
        from scipy.sparse import csc_array

        pattern = self.pattern
        shape = pattern.cones.rows, pattern.variables
        return csc_array((self.coefficients, pattern.indices, pattern.indptr), shape, copy=True)

    @property
    def names(self) -> list[str]:
        """A name for each variable, such as ``"Sigma[0,1]"``; ``"x[i]"`` if it has no other."""
        names = [f"x[{i}]" for i in range(len(self.cost))]
        for name, indices in self.variables.items():
            for place, index in reversed(list(np.ndenumerate(indices))):
                names[index] = f"{name}[{','.join(map(str, place))}]" if place else name
        return names

    def block(self, index: int) -> Floats:
        """A semidefinite block as `lmi` takes it: F₀ to Fₙ, shape (1 + variables, order, order)."""
        index = range(len(self.cones.semidefinite))[index]
        order, rows = self.cones.semidefinite[index], slice(*self.cones.block_starts[index:][:2])
        packed = np.vstack([self.constant[rows], self.matrix[rows].toarray().T])
        matrices = np.empty((len(packed), order, order))
        i, j = np.tril_indices(order)
        matrices[:, i, j] = matrices[:, j, i] = packed
        return matrices

    def objective(self, x: Floats) -> float:
        """The objective at x, as the program's author wrote it."""
        value = float(self.cost @ x) + self.offset
        return -value if self.maximise else value

    def __repr__(self) -> str:
        cones = self.cones
        counts = {
            "variables": len(self.cost),
            "equalities": cones.zero,
            "inequalities": cones.nonnegative,
            "second-order cones": len(cones.second_order),
            "exponential cones": cones.exponential,
            "blocks": len(cones.semidefinite),
            "largest order": cones.largest_order,
        }
        parts = [repr(self.name)] if self.name else []
        parts += [f"{what}: {count}" for what, count in counts.items() if count]
        return f"{type(self).__name__}({', '.join(parts)})"


def compress(cones: Cones, variables: int, rows: Ints, columns: Ints) -> tuple[Pattern, Ints]:
    """The pattern of entries given in any order, and each entry's place among its coefficients."""
    keys, places = np.unique(columns * cones.rows + rows, return_inverse=True)
    indptr = np.searchsorted(keys, np.arange(variables + 1) * cones.rows)
    return Pattern(cones, keys % cones.rows, indptr), places


def assemble(
    cones: Cones, cost: Floats, constant: Floats, rows: Ints, columns: Ints, values: Floats
) -> Program:
    """A program from coefficient entries in any order. Repeated entries are summed."""
    pattern, places = compress(cones, len(cost), rows, columns)
    coefficients = np.bincount(places, values, len(pattern.indices)).astype(float, copy=False)
    return Program(pattern, np.array(cost, float), coefficients, np.array(constant, float))
