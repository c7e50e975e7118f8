"""Proved upper bounds on ``P(X ≥ 0)`` for ``X = Σ (λⱼ ξⱼ² + 2 bⱼ ξⱼ) − t``, with ξ standard normal.

The λ may have any signs and be zero. M(s) = E exp(sX) is known in closed form. Chernoff's bound
is M(c). A far closer one is the mean of a ramp that rises from 0 at −δ to 1 at 0. That mean is an
integral of M along Re s = c. By Poisson's formula, the trapezoidal rule gives it plus further
positive terms, so any spacing is sound; and |M| falls along the line, which bounds the rest.
"""

import numpy as np
from numpy.typing import NDArray

from sdpcore.arrays import TINY, UNDERFLOW, Floats, Ints

# Numbers of nodes, each with the relative excess above which the next is tried.
_NODES = ((48, 0.005), (256, 0.02), (1024, np.inf))
_BISECTIONS = 16
# The line keeps this share away from M's pole, so that 1 − 2sλ keeps all but three digits.
_POLE_GAP = 1e-3
# The error allowed in log M, relative to the sum of the sizes of its terms.
_EXPONENT_ERROR = 2.0**-36
_NUMBERS_PER_CHUNK = 2**16


class QuadraticTail:
    """N such variables with the same λ.

    Parameters
    ----------
    curvatures : ndarray, shape (r,)
    slopes : ndarray, shape (N, r)
    thresholds : ndarray, shape (N,)
    """

    def __init__(self, curvatures: Floats, slopes: Floats, thresholds: Floats) -> None:
        sizes = np.abs(slopes).max(axis=1) + np.abs(thresholds) + np.abs(curvatures).max()
        # Scaling by a power of two rounds nothing.
        unit = np.ldexp(1.0, -np.frexp(sizes)[1])[:, None]
        self._curvatures, self._squares = curvatures * unit, (slopes * unit) ** 2
        self._thresholds = thresholds[:, None] * unit
        self._poles = 0.5 / np.maximum(self._curvatures.max(axis=1, keepdims=True), 1e-9)
        self._tilts = self._saddle_points()

    def chernoff(self) -> Floats:
        """Quick bounds, some three to fifty times too large."""
        exponents, errors = self._log_mgf(slice(None), self._tilts)
        return np.fmin(np.exp(exponents.real + errors)[:, 0] + TINY, 1)

    def inverted(self, rows: Ints) -> Floats:
        """Close bounds for some of the variables."""
        bounds, pending = np.ones(len(rows)), np.arange(len(rows))
        for nodes, close_enough in _NODES:
            size = max(_NUMBERS_PER_CHUNK // (nodes * self._squares.shape[1]), 1)
            excess = np.zeros(len(rows))
            for first in range(0, len(pending), size):
                part = pending[first : first + size]
                bounds[part], excess[part] = self._invert(rows[part], nodes)
            pending = np.flatnonzero(excess > close_enough)
        return bounds

    def _invert(self, rows: Ints, nodes: int) -> tuple[Floats, Floats]:
        """The bounds, and estimates of their relative excess."""
        c = self._tilts[rows]
        # This period keeps the further terms of Poisson's formula, on either side, near 0.1%.
        beyond = np.minimum(2.5 * c, c + 0.8 * (self._poles[rows] - c))
        here, there = (self._log_mgf(rows, point)[0].real for point in (c, beyond))
        period = np.maximum((9 - np.minimum(here, 0)) / c, (5 + there - here) / (beyond - c))
        spacing = 2 * np.pi / period
        # Few digits in the spacing make the nodes exact.
        mantissa, exponent = np.frexp(spacing)
        spacing = np.ldexp(np.round(mantissa * 256) / 256, exponent)
        s = c + 1j * spacing * np.arange(nodes)
        exponents, errors = self._log_mgf(rows, s)
        terms = np.exp(exponents) / s * (spacing / np.pi)
        terms[:, 0] /= 2

        # The width δ balances the ramp's excess against the bound on the terms left out.
        last = s.imag[:, -1:]
        last_size = np.exp(exponents.real + errors)[:, -1:] + TINY
        rough = np.abs(terms.real.sum(axis=1, keepdims=True)) + TINY
        width = np.clip(np.sqrt(4 * last_size / (np.pi * last * c * rough)), 1e-4 / c, 1 / c)
        left_out = last_size * (1 + np.exp(c * width)) / (np.pi * width * last)
        terms *= (np.exp(s * width) - 1) / (s * width)
        # The ramp's factor is at most e in size, and good to 1e-10 with |sδ| ≥ 1e-4.
        sizes = 3 * np.exp(exponents.real) / np.abs(s) * spacing
        rounding = sizes * np.expm1(2 * errors + 1e-9)
        total = (terms.real + rounding).sum(axis=1) + 1.001 * left_out[:, 0]
        return np.fmin(total + UNDERFLOW, 1), (c * width)[:, 0]

    def _log_mgf(self, rows: slice | Ints, s: NDArray) -> tuple[NDArray, Floats]:
        """log M at (N, nodes) real or complex points, and bounds on its errors."""
        # 1 − 2sλ by its real and imaginary parts, since complex logarithms are slow.
        twice = 2 * self._curvatures[rows, :, None]
        real, imaginary = 1 - twice * s.real[:, None], -twice * s.imag[:, None]
        norms = real * real + imaginary * imaginary
        logarithms, weights = np.log(norms), self._squares[rows, :, None] / norms
        angles = np.arctan2(imaginary, real).sum(axis=1)
        shifts = (weights * real).sum(axis=1) - 1j * (weights * imaginary).sum(axis=1)
        linear = s * self._thresholds[rows]
        exponents = 2 * s * s * shifts - linear - 0.25 * logarithms.sum(axis=1) - 0.5j * angles
        sizes = 2 * np.abs(s) ** 2 * (weights * np.sqrt(norms)).sum(axis=1) + np.abs(linear)
        return exponents, _EXPONENT_ERROR * (sizes + (2 + np.abs(logarithms)).sum(axis=1))

    def _saddle_points(self) -> Floats:
        """Roughly the c, (N, 1), that minimise M(c) / c."""
        high = (1 - _POLE_GAP) * self._poles
        low = np.full_like(high, 1e-3)
        for _ in range(_BISECTIONS):
            c = np.sqrt(low * high)
            inverse = 1 / (1 - 2 * c * self._curvatures)
            parts = inverse * (self._curvatures + 2 * c * self._squares * (1 + inverse))
            rising = parts.sum(axis=1, keepdims=True) - self._thresholds > 1 / c
            low, high = np.where(rising, low, c), np.where(rising, c, high)
        return low
