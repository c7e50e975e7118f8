"""Ellipsoids."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import EPS, UNDERFLOW, Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.matrices import as_square, correlation_spectrum, symmetrised
from sdpcore.model.checks.set_arguments import as_point
from sdpcore.model.geometry import forms
from sdpcore.model.sets.constraints import RoundLimit
from sdpcore.model.sets.membership import ROUNDING
from sdpcore.model.sets.round import RoundSet


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Ellipsoid(RoundSet):
    """The points with ``(x − center)ᵀ shape⁻¹ (x − center) ≤ 1``.

    Parameters
    ----------
    center : array_like, shape (n,)
    shape : array_like, shape (n, n)
        Symmetric positive definite; its eigenvalues are the squared semi-axes.

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.Ellipsoid([0, 0], [[4, 0], [0, 1]]).contains([[2, 0], [0, 2]]).tolist()
    [True, False]
    """

    file_key = "ellipsoid"
    center: Floats
    shape: Floats
    if TYPE_CHECKING:
        _axes: Floats
        _whitening: Floats
        _sensitivity: float

    def __init__(self, center: ArrayLike, shape: ArrayLike) -> None:
        center, shape = as_point(center, "center"), symmetrised(as_square(shape, "shape"), "shape")
        if len(shape) != len(center):
            raise ProblemError(f"shape: is {shape.shape}, but center has length {len(center)}")
        scale, values, vectors = correlation_spectrum(shape, "shape", "positive definite")
        if values[0] <= 10 * ROUNDING * values[-1]:
            raise ProblemError("shape: must be positive definite, but it is singular, or nearly so")
        whitening = vectors / np.sqrt(values) / scale[:, None]
        self._store(
            center=center,
            shape=shape,
            dim=len(center),
            _axes=scale[:, None] * vectors * np.sqrt(values),
            _whitening=whitening,
            # Errors in the factorisation grow with the condition number.
            _sensitivity=values[-1] / values[0] + (np.abs(center) @ np.abs(whitening)).max(),
        )

    def limit(self) -> RoundLimit:
        return RoundLimit(self.center, self.shape, 1.0)

    def radii(self, points: Floats) -> Floats:
        offsets = (points - self.center) @ self._whitening
        return np.sqrt(np.einsum("...i,...i", offsets, offsets))

    @property
    def sensitivity(self) -> float:
        return self._sensitivity

    def form(self, offset: Floats, grow: float) -> Floats:
        if self.shape.diagonal().min() < UNDERFLOW:
            return np.zeros((1, offset.shape[1], offset.shape[1]))
        axes = np.sqrt(np.diag(self.shape))
        correlation = self.shape / np.outer(axes, axes)
        return forms.of_ellipsoid(offset / axes[:, None], 1.0, correlation, grow)

    def _stretch(self, points: Floats) -> Floats:
        return points @ self._axes.T

    def _half_widths(self) -> Floats:
        return np.sqrt(self.shape.diagonal()) * (1 + 2 * EPS)

    def _scaled(self, factor: float) -> "Ellipsoid":
        return self._of(
            center=self.center,
            shape=self.shape * factor**2,
            dim=self.dim,
            _axes=self._axes * factor,
            _whitening=self._whitening / factor,
            _sensitivity=self._sensitivity / min(factor, 1),
        )

    def _shadow(self, indices: Ints) -> "Ellipsoid":
        return Ellipsoid(self.center[indices], self.shape[np.ix_(indices, indices)])
