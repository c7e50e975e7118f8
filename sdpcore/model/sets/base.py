"""What every kind of set offers: membership, a bounding box, and points inside."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Bools, Floats
from sdpcore.errors import ProblemError
from sdpcore.model.geometry.sampling import by_rejection, by_walking
from sdpcore.model.sets.constraints import Constraints
from sdpcore.model.validation import as_rng
from sdpcore.model.value import Value

Limits = tuple[Floats, Floats]

ROUNDING = 1e-13
"""A `tolerance` for `Set.contains` that covers the rounding of the test itself."""


class Set(Value, ABC):
    """A closed set of states or inputs.

    Attributes
    ----------
    dim : int
        The number of coordinates.
    """

    dim: int

    def contains(self, points: ArrayLike, tolerance: float = 0.0) -> Bools:
        """Whether each point lies in the set.

        Parameters
        ----------
        points : array_like, shape (..., dim)
        tolerance : float
            Allowance for rounding, relative to the size of the numbers in the test. With
            1e-13 every point of the set passes; with -1e-13 only points of the set do.
        """
        points = np.atleast_1d(np.asarray(points, dtype=float))
        if points.shape[-1] != self.dim:
            raise ProblemError(f"points: expected shape (..., {self.dim}), got {points.shape}")
        with np.errstate(over="ignore", invalid="ignore"):
            return self._contains(points, tolerance)

    def bounding_box(self) -> Limits:
        """Lower and upper corners of a box that is proved to hold the set, rounding included.

        A side is infinite where the set is unbounded, or where no bound was proved.
        """
        if "_box" not in self.__dict__:
            with np.errstate(all="ignore"):  # an overflow just leaves a side unproved
                lower, upper = self._enclose()
            # Crossed sides prove the set empty, and then any box will do.
            self._store(_box=(lower, np.maximum(lower, upper)))
        return self.__dict__["_box"]

    def inner_point(self) -> Floats:
        """A point well inside the set; if the set seems empty, the nearest miss."""
        if "_inner" not in self.__dict__:
            with np.errstate(all="ignore"):
                self._store(_inner=self._find_inner_point())
        return self.__dict__["_inner"]

    def sample(self, count: int, rng: Any, window: Limits | None = None) -> Floats:
        """`count` roughly uniform points of the set, or none if it seems empty.

        The points lie in `window`, a finite box that an unbounded set needs. A window that
        seems to miss the set is moved or stretched to meet it.
        """
        rng = as_rng(rng)
        lower, upper = self.bounding_box()
        if window is not None:
            lower, upper = np.clip(window[0], lower, upper), np.clip(window[1], lower, upper)
        if not np.isfinite([lower, upper]).all():
            raise ProblemError("window: a finite one is needed to sample an unbounded set")

        def accepts(points: Floats) -> Bools:
            return self.contains(points) & ((lower <= points) & (points <= upper)).all(axis=-1)

        found = by_rejection(lambda size: self._propose(size, rng, lower, upper), accepts, count)
        if len(found) == count:
            return found
        if not len(found):
            starts = np.array([np.clip(self.inner_point(), lower, upper), self.inner_point()])
            found = starts[self.contains(starts, ROUNDING)][:1]
            if not len(found):
                return found
            lower, upper = np.minimum(lower, found[0]), np.maximum(upper, found[0])
        return by_walking(found, accepts, upper - lower, count, rng)

    def _propose(self, size: int, rng: np.random.Generator, lower: Floats, upper: Floats) -> Floats:
        """Uniform points of some region that holds the set's part between the corners."""
        return lower + (upper - lower) * rng.random((size, self.dim))

    @abstractmethod
    def constraints(self) -> Constraints:
        """The set as faces, an ellipsoid and quadratic inequalities, with nothing rounded."""

    @abstractmethod
    def _contains(self, points: Floats, tolerance: float) -> Bools: ...

    @abstractmethod
    def _enclose(self) -> Limits: ...

    @abstractmethod
    def _find_inner_point(self) -> Floats: ...
