"""How well an answer or a certificate holds, from the program's own numbers.

Each row and each variable is judged by its own scale, so a large number in one constraint cannot
hide an error in another.
"""

from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.sdp.cones import geometry
from sdpcore.sdp.program import Program

# This share of the terms that a residual sums counts towards its scale, to allow for rounding.
_CANCELLATION = 1e-3


class Residuals(NamedTuple):
    """Relative errors, each infinite where there was nothing to judge.

    Attributes
    ----------
    primal : float
        How far the worst constraint is from holding at x.
    dual : float
        The worst error in ``matrix.T @ z == cost``, after z is moved into the dual cones.
    gap : float
        The duality gap, or what the other two errors can do to the objective if that is more.
    certificate : float
        The error in a proof that the program is infeasible or unbounded.
    """

    primal: float = inf
    dual: float = inf
    gap: float = inf
    certificate: float = inf


class Judge:
    """Recomputes residuals for one program. Callers silence NumPy's overflow warnings."""

    def __init__(self, program: Program) -> None:
        self._program, self._geometry = program, geometry(program.cones)
        self._rows, self._columns = program.pattern.indices, program.pattern.columns
        self._sizes = np.abs(program.coefficients)
        self._row_sizes = np.zeros(len(program.constant))
        np.maximum.at(self._row_sizes, self._rows, self._sizes)

    def optimum(self, x: Floats, z: Floats | None) -> tuple[Residuals, Floats | None]:
        """The residuals of a claimed optimum, and its multipliers moved into the dual cones."""
        cost, constant = self._program.cost, self._program.constant
        rows = constant + self._times(self._program.coefficients, x)
        terms = self._times(self._sizes, np.abs(x))
        units = self._geometry.units(np.abs(constant) + _scale(self._row_sizes, terms))
        scaled = rows / units
        if not np.isfinite(scaled).all():
            return Residuals(), None
        breach = self._geometry.into_cone(scaled) - scaled
        primal = float(np.abs(breach).max())
        largest_cost = float(np.abs(cost).max())
        if not largest_cost:  # Every feasible point is optimal.
            return Residuals(primal, 0.0, 0.0), np.zeros(len(constant))
        if (z := self._into_dual(z, units)) is None:
            return Residuals(primal), None

        error = self._transposed(self._program.coefficients, z) - cost
        terms = self._transposed(self._sizes, np.abs(z))
        dual = float((np.abs(error) / (np.abs(cost) + _scale(largest_cost, terms))).max())
        upper, lower = float(cost @ x), -float(constant @ z)
        # Errors of opposite sign can cancel in upper - lower, and so each is also taken alone.
        gap = max(abs(upper - lower), abs(float(error @ x)), abs(float(z @ (breach * units))))
        gap /= min(largest_cost, 1.0) + min(abs(upper), abs(lower))
        return Residuals(primal, _or_inf(dual), _or_inf(gap)), z

    def infeasibility(self, z: Floats | None) -> tuple[float, Floats | None]:
        """The error of a Farkas certificate, and that certificate with ``constant @ z == -1``.

        An error of ε proves that no x within 1/ε times the data's own scale is feasible.
        """
        constant, units = self._program.constant, self._units
        z = self._into_dual(z, units)
        if z is None or not (margin := -float(constant @ z)) > 0:
            return inf, None
        z = z / margin
        scale = (np.abs(constant) @ np.abs(z)) / (units @ np.abs(z))
        error = np.abs(self._transposed(self._program.coefficients, z)) / self._column_units
        return _or_inf(error.max() * scale + _rounding(constant, z)), z

    def unboundedness(self, ray: Floats | None) -> tuple[float, Floats | None]:
        """The error of an improving ray, and that ray with ``cost @ ray == -1``."""
        cost = self._program.cost
        if ray is None or not (margin := -float(cost @ ray)) > 0:
            return inf, None
        ray = ray / margin
        scaled = self._times(self._program.coefficients, ray) / self._units
        if not np.isfinite(scaled).all():
            return inf, None
        scale = (np.abs(cost) @ np.abs(ray)) / (self._column_units @ np.abs(ray))
        breach = np.abs(self._geometry.into_cone(scaled) - scaled).max()
        return _or_inf(breach * scale + _rounding(cost, ray)), ray

    @cached_property
    def _units(self) -> Floats:
        """Divisors that bring the rows' coefficients to size 1; of a constant row, its value."""
        units = self._geometry.units(self._row_sizes)
        constant, linear = np.abs(self._program.constant), self._program.cones
        is_constant = (self._row_sizes == 0) & (constant > 0)
        is_constant[linear.zero + linear.nonnegative :] = False
        return np.where(is_constant, constant, units)

    @cached_property
    def _column_units(self) -> Floats:
        units = np.zeros(len(self._program.cost))
        np.maximum.at(units, self._columns, self._sizes / self._units[self._rows])
        return np.where(units, units, 1.0)

    def _into_dual(self, z: Floats | None, units: Floats) -> Floats | None:
        if z is None or not np.isfinite(scaled := z * units).all():
            return None
        return self._geometry.into_dual(scaled) / units

    def _times(self, values: Floats, x: Floats) -> Floats:
        sums = np.bincount(self._rows, values * x[self._columns], len(self._row_sizes))
        return np.asarray(sums, float)

    def _transposed(self, values: Floats, z: Floats) -> Floats:
        sums = np.bincount(self._columns, values * z[self._rows], len(self._program.cost))
        return np.asarray(sums, float)


def _scale(data: Floats | float, terms: Floats) -> Floats:
    """The size of the data, unless that is above both 1 and the terms that are really summed."""
    return np.minimum(data, np.maximum(terms, 1)) + _CANCELLATION * terms


def _rounding(data: Floats, vector: Floats) -> float:
    """How much of ``data @ vector``, which is -1, may be rounding error."""
    return float(np.abs(data) @ np.abs(vector)) * 1e-16


def _or_inf(error: float) -> float:
    return float(error) if error < inf else inf
