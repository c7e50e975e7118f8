"""Midpoint-radius arithmetic: arrays of real numbers, each known to lie near a float."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpcore.arrays import EPS, TINY, Bools, Floats

CHECKING = 1.0
"""The `rounding_factor` that a proof needs."""
BUILDING = 4.0
"""A factor whose results contain those of `CHECKING`, however another machine rounds."""


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Real numbers within `radius` of `middle`.

    Every allowance for rounding is multiplied by `rounding_factor`. Results that are exact by
    their structure, zeros above all, keep a radius of zero: an unbounded set has a finite shadow
    only along such directions.
    """

    middle: Floats
    radius: Floats
    rounding_factor: float

    @classmethod
    def exact(cls, values: Floats, rounding_factor: float) -> "Enclosure":
        return cls(values, np.zeros(values.shape), rounding_factor)

    @property
    def size(self) -> Floats:
        """An upper bound on the absolute values."""
        return (np.abs(self.middle) + self.radius) * (1 + 2 * EPS)

    @property
    def upper(self) -> Floats:
        """Upper bounds, infinite wherever something overflowed."""
        ends = self.middle + self.radius
        ends = np.where(self.radius == 0, ends, np.nextafter(ends, np.inf))
        return np.where(np.isfinite(ends), ends, np.inf)

    @property
    def lower(self) -> Floats:
        return -(-self).upper

    def __getitem__(self, index: Any) -> "Enclosure":
        return Enclosure(self.middle[index], self.radius[index], self.rounding_factor)

    def __neg__(self) -> "Enclosure":
        return Enclosure(-self.middle, self.radius, self.rounding_factor)

    def __add__(self, other: "Enclosure | Floats") -> "Enclosure":
        other = self._enclose(other)
        total = self.middle + other.middle
        rounded = (self.middle != 0) & (other.middle != 0)
        return self._result(total, self.radius + other.radius, np.abs(total) * rounded, 1, False)

    def __sub__(self, other: "Enclosure | Floats") -> "Enclosure":
        return self + -other

    def __mul__(self, other: "Enclosure | Floats") -> "Enclosure":
        other = self._enclose(other)
        product = self.middle * other.middle
        spread = self.radius * other.size + np.abs(self.middle) * other.radius
        inexact = (self.size != 0) & (other.size != 0)
        return self._result(product, spread, np.abs(product), 1, inexact)

    def __matmul__(self, matrix: Floats) -> "Enclosure":
        sizes, used = np.abs(matrix), (matrix != 0).astype(float)
        total = np.abs(self.middle) @ sizes
        # A lone product with a power of two is exact, unless it underflows.
        terms = (self.size != 0) @ used
        general = _is_general(self.middle) @ _is_general(matrix).astype(float)
        rounded = (terms > 1) | (general > 0) | (terms == 1) & (total < TINY)
        inexact = rounded | ((self.radius != 0) @ used > 0)
        return self._result(
            self.middle @ matrix, self.radius @ sizes, total * rounded, len(matrix), inexact
        )

    def both_ways(self) -> "Enclosure":
        """The opposites of the rows, then the rows."""
        middle = np.concatenate([-self.middle, self.middle])
        return Enclosure(middle, np.concatenate([self.radius, self.radius]), self.rounding_factor)

    def sum(self) -> "Enclosure":
        """Sums along the last axis."""
        parts = (part.sum(axis=-1) for part in (self.middle, self.radius, np.abs(self.middle)))
        total, spread, rounded = parts
        return self._result(total, spread, rounded, self.middle.shape[-1], False)

    def _enclose(self, other: "Enclosure | Floats") -> "Enclosure":
        return (
            other if isinstance(other, Enclosure) else Enclosure.exact(other, self.rounding_factor)
        )

    def _result(
        self, middle: Floats, spread: Floats, rounded: Floats, terms: int, underflow: Bools | bool
    ) -> "Enclosure":
        """Allow for a sum, in any order, of `terms` products whose sizes add up to `rounded`."""
        allowance = self.rounding_factor * (terms + 4) * EPS
        radius = (
            spread * (1 + allowance) + allowance * rounded + self.rounding_factor * TINY * underflow
        )
        return Enclosure(middle, radius, self.rounding_factor)


def _is_general(values: Floats) -> Bools:
    """Whether each number is neither zero nor a power of two."""
    return np.abs(np.frexp(values)[0]) > 0.5
