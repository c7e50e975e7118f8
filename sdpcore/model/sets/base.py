"""What every kind of set offers. docs/sets.md says how to add a kind."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Bools, Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.selection import Selection, as_outputs
from sdpcore.model.checks.validation import as_rng
from sdpcore.model.geometry import forms, supports
from sdpcore.model.geometry.optimisers import OnBox, Optimiser
from sdpcore.model.geometry.sampling import by_rejection, by_walking
from sdpcore.model.sets.constraints import Constraints, on_all_coordinates
from sdpcore.model.sets.membership import ROUNDING
from sdpcore.model.value import Value, plain

__all__ = ["NO_INPUTS", "ROUNDING", "Limits", "Set"]

Limits = tuple[Floats, Floats]


class Set(Value, ABC):
    """A closed set of states or inputs.

    Attributes
    ----------
    dim : int
        The number of coordinates.
    is_box : bool
        Whether it is a `Box`, and so equal to its bounding box.
    finite_points : ndarray, shape (count, dim), or None
        The points of a `FiniteSet`.
    """

    dim: int
    is_box: ClassVar[bool] = False
    file_key: ClassVar[str]

    @property
    def finite_points(self) -> Floats | None:
        return None

    def contains(self, points: ArrayLike, tolerance: float = 0.0) -> Bools:
        """Whether each point lies in the set.

        Parameters
        ----------
        points : array_like, shape (..., dim)
        tolerance : float
            Allowance for rounding, relative to the size of the numbers in the test. With
            1e-13 every point of the set passes; with -1e-13 only points of the set do.

        Returns
        -------
        ndarray of bool, shape (...)

        Examples
        --------
        >>> import sdpcore as sc
        >>> sc.Ball([0, 0], 1).contains([[1, 0], [1, 1]]).tolist()
        [True, False]
        """
        points = self._as_points(points, "points")
        with np.errstate(over="ignore", invalid="ignore"):
            return self._contains(points, tolerance)

    def on(self, states: Any) -> Any:
        """The states x for which some of x, or the outputs ``C x``, lie in this set.

        Parameters
        ----------
        states : sequence of int or str, or array_like of shape (dim, n)
            One index or state name for each coordinate of this set; or the matrix C.

        Returns
        -------
        Set
            For `ReachAvoid`, which looks up the names and supplies the number of states.

        Examples
        --------
        >>> import sdpcore as sc
        >>> pad = sc.Ball([0, 0], 0.5).on([0, 2])
        >>> pad.contains([[0.3, 99, 0.3, 99], [0.4, 0, 0.4, 0]]).tolist()
        [True, False]
        """
        outputs = as_outputs(states, self.dim)
        if isinstance(outputs, tuple):
            return Selection(self, outputs)
        return self if np.array_equal(outputs, np.eye(self.dim)) else self._on(outputs)

    def shadow(self, indices: Sequence[int] | Ints) -> "Set":
        """A set on these coordinates that is proved to hold the projection of this one.

        Parameters
        ----------
        indices : sequence of int

        Returns
        -------
        Set
            The projection itself for boxes, balls, ellipsoids and finite sets, and whenever no
            limit of the set joins these coordinates to the others.

        Examples
        --------
        >>> import sdpcore as sc
        >>> sc.Ball([1, 2, 3], 1).shadow([0, 2])
        Ball(center=[1.0, 3.0], radius=1.0)
        """
        chosen = np.asarray(indices, dtype=np.intp)
        if np.array_equal(chosen, np.arange(self.dim)):
            return self
        return self._shadow(chosen) if len(chosen) else NO_INPUTS

    def support(self, directions: ArrayLike) -> Floats:
        """Proved upper bounds on ``max d·x`` over the set.

        Parameters
        ----------
        directions : array_like, shape (..., dim)

        Returns
        -------
        ndarray, shape (...)
            Infinite where no bound is proved. Tight to rounding, except on a `QuadraticSet`.

        Examples
        --------
        >>> import sdpcore as sc
        >>> sc.Ball([0, 0], 2).support([[3, 4]]).round(9).tolist()
        [10.0]
        """
        directions = self._as_points(directions, "directions")
        with np.errstate(all="ignore"):
            return self._support(_rows(directions)).reshape(directions.shape[:-1])

    def project(self, points: ArrayLike) -> Floats:
        """The nearest point of the set to each of `points`.

        Parameters
        ----------
        points : array_like, shape (..., dim)

        Returns
        -------
        ndarray, shape (..., dim)
            On a `QuadraticSet` that is not convex, the nearest that a search finds.

        Examples
        --------
        >>> import sdpcore as sc
        >>> sc.Box([0, 0], [1, 1]).project([2, 0.5]).tolist()
        [1.0, 0.5]
        """
        points = self._as_points(points, "points")
        nearest = _rows(points).copy()
        outside = ~self.contains(nearest)
        if outside.any():
            nearest[outside] = self._project(nearest[outside])
        return nearest.reshape(points.shape)

    def optimiser(self) -> Optimiser:
        """What minimises quadratics over the set, which must be bounded."""
        if "_optimiser" not in self.__dict__:
            self._store(_optimiser=self._optimiser_in(*self.bounding_box()))
        optimiser: Optimiser = self.__dict__["_optimiser"]
        return optimiser

    def depth(self, points: Floats, origin: Floats, scale: Floats) -> Floats:
        """A continuous function of (N, dim) points whose zero level is the set's outline.

        It is positive inside, and of order one within `scale` of `origin`.
        """
        lifted = np.column_stack([(points - origin) / scale, np.ones(len(points))])
        depths = np.ones(len(points))
        for matrix in forms.normalised(self.inequalities(origin, scale)):
            depths = np.minimum(depths, np.einsum("ij,ij->i", lifted @ matrix, lifted))
        return depths

    def bounding_box(self) -> Limits:
        """Lower and upper corners of a box that is proved to hold the set, rounding included.

        Returns
        -------
        lower, upper : ndarray, shape (dim,)
            A side is infinite where the set is unbounded, or where no bound was proved.

        Examples
        --------
        >>> import sdpcore as sc
        >>> sc.Ball([0, 1], 2).bounding_box()[1].round(9).tolist()
        [2.0, 3.0]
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

    def to_dict(self) -> dict[str, Any]:
        """The set as it stands in a problem file."""
        return {
            self.file_key: {f.name: plain(np.asarray(getattr(self, f.name))) for f in fields(self)}
        }

    @classmethod
    def file_fields(cls, written: Any) -> tuple[str, ...] | None:
        """The keys of the table that stands under `file_key`; None if an array stands there."""
        return tuple(field.name for field in fields(cls))

    @classmethod
    def from_fields(cls, **arrays: Any) -> "Set":
        """The set that a file's table describes."""
        return cls(**arrays)

    @abstractmethod
    def constraints(self) -> Constraints:
        """The set as faces, an ellipsoid or quadratic inequalities, with nothing rounded."""

    @abstractmethod
    def inequalities(self, origin: Floats, scale: Floats, grow: float = 1.0) -> Floats:
        """Forms Q with ``[ξ;1]ᵀ Q [ξ;1] ≥ 0`` on the set, for ``x = origin + scale * ξ``.

        Where rounding can cancel, the set errs larger if `grow` is 1, and smaller if it is −1.
        """

    @property
    @abstractmethod
    def inequality_count(self) -> int:
        """At most how many forms `inequalities` gives."""

    @abstractmethod
    def grown(self, tolerance: float) -> "Set":
        """A set that holds, exactly, each point that `contains` admits at up to this tolerance."""

    @abstractmethod
    def shrunk(self, tolerance: float) -> "Set | None":
        """A set whose points `contains` admits at minus this tolerance; None if none is left."""

    def without_limits_beyond(self, lower: Floats, upper: Floats) -> "Set":
        """A superset that lacks the limits which no point of this finite box comes near."""
        return self

    @abstractmethod
    def _contains(self, points: Floats, tolerance: float) -> Bools: ...

    @abstractmethod
    def _enclose(self) -> Limits: ...

    @abstractmethod
    def _find_inner_point(self) -> Floats: ...

    @abstractmethod
    def _on(self, output: Floats) -> "Set": ...

    @abstractmethod
    def _shadow(self, indices: Ints) -> "Set": ...

    @abstractmethod
    def _optimiser_in(self, lower: Floats, upper: Floats) -> Optimiser:
        """An optimiser over the set, which may leave out what lies beyond this finite box."""

    def _support(self, directions: Floats) -> Floats:
        return supports.of_box(*self.bounding_box(), directions)

    def _project(self, points: Floats) -> Floats:
        lower, upper = self.bounding_box()
        if np.isfinite([lower, upper]).all():
            optimiser = self.optimiser()
        else:
            # No nearest point is further from a point than the inner point is.
            inner = self.inner_point()
            reach = 2 * np.linalg.norm(points - inner, axis=1).max()
            optimiser = self._optimiser_in(
                np.maximum(lower, inner - reach), np.minimum(upper, inner + reach)
            )
        return optimiser.nearest(points)

    def _propose(self, size: int, rng: np.random.Generator, lower: Floats, upper: Floats) -> Floats:
        """Uniform points of some region that holds the set's part between the corners."""
        return lower + (upper - lower) * rng.random((size, self.dim))

    def _as_points(self, points: ArrayLike, field: str) -> Floats:
        points = np.atleast_1d(np.asarray(points, dtype=float))
        if self.dim > 1 and points.shape == (self.dim, 1):
            points = points[:, 0]
        if points.shape[-1] != self.dim:
            raise ProblemError(f"{field}: expected shape (..., {self.dim}), got {points.shape}")
        return points

    @classmethod
    def _of(cls, **attributes: Any) -> Self:
        """A set made of parts that need no check."""
        made = cls.__new__(cls)
        made._store(**attributes)
        return made


def _rows(points: Floats) -> Floats:
    return points.reshape(int(np.prod(points.shape[:-1])), points.shape[-1])


@dataclass(frozen=True, eq=False, repr=False, init=False)
class _NoInputs(Set):
    """The one point of a space without coordinates."""

    is_box = True
    inequality_count = 0

    def constraints(self) -> Constraints:
        return on_all_coordinates(0)

    def inequalities(self, origin: Floats, scale: Floats, grow: float = 1.0) -> Floats:
        return np.empty((0, 1, 1))

    def _itself(self, *arguments: Any, **keywords: Any) -> Set:
        return self

    grown = shrunk = _on = _shadow = _itself

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        return np.all(points == 0, axis=-1)

    def _enclose(self) -> Limits:
        return np.empty(0), np.empty(0)

    def _find_inner_point(self) -> Floats:
        return np.empty(0)

    def _optimiser_in(self, lower: Floats, upper: Floats) -> Optimiser:
        return OnBox(lower, upper)

    def __repr__(self) -> str:
        return "NO_INPUTS"


NO_INPUTS: Set = _NoInputs._of(dim=0)
"""The input set of a system with no input."""
