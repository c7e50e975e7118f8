"""A conic program whose semidefinite blocks are sparse symmetric coefficient matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdpcore.arrays import Floats, Ints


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


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``cost @ x`` over free x, with ``constant + coefficients @ x`` in the cones.

    The arrays are never changed in place, so a back end may skip any that it has already seen.
    """

    pattern: Pattern
    cost: Floats
    coefficients: Floats
    constant: Floats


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
