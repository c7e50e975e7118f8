"""Balls."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.set_arguments import as_point
from sdpcore.model.checks.validation import as_array
from sdpcore.model.geometry import forms
from sdpcore.model.sets.constraints import RoundLimit
from sdpcore.model.sets.round import RoundSet


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Ball(RoundSet):
    """The points within `radius` of `center`.

    Parameters
    ----------
    center : array_like, shape (n,)
    radius : float
        Positive.

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.Ball([0, 0], 5).project([6, 8]).round(6).tolist()
    [3.0, 4.0]
    """

    file_key = "ball"
    center: Floats
    radius: float

    def __init__(self, center: ArrayLike, radius: float) -> None:
        center, radius = as_point(center, "center"), float(as_array(radius, "radius", 0))
        if radius <= 0:
            hint = "; a single point is a box with lower equal to upper" if radius == 0 else ""
            raise ProblemError(f"radius: must be positive, got {radius:g}{hint}")
        self._store(center=center, radius=radius, dim=len(center))

    def limit(self) -> RoundLimit:
        return RoundLimit(self.center, np.eye(self.dim), self.radius)

    def radii(self, points: Floats) -> Floats:
        offsets = (points - self.center) / self.radius
        return np.sqrt(np.einsum("...i,...i", offsets, offsets))

    @property
    def sensitivity(self) -> float:
        return float(1 + np.abs(self.center).max() / self.radius)

    def form(self, offset: Floats, grow: float) -> Floats:
        return forms.of_ellipsoid(offset, self.radius**2, None, grow)

    def _stretch(self, points: Floats) -> Floats:
        return self.radius * points

    def _half_widths(self) -> float:
        return self.radius

    def _scaled(self, factor: float) -> "Ball":
        return self._of(center=self.center, radius=self.radius * factor, dim=self.dim)

    def _shadow(self, indices: Ints) -> "Ball":
        return self._of(center=self.center[indices], radius=self.radius, dim=len(indices))
