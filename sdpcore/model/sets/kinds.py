"""The five kinds of set. All are closed."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import EPS, UNDERFLOW, Bools, Floats
from sdpcore.errors import ProblemError
from sdpcore.model.geometry import polyhedra, quadrics
from sdpcore.model.limits import MAX_FACES
from sdpcore.model.matrices import as_square, check_dimension, correlation_spectrum, symmetrised
from sdpcore.model.sets.base import ROUNDING, Limits, Set
from sdpcore.model.sets.constraints import Constraints, RoundLimit, on_all_coordinates
from sdpcore.model.validation import as_array, brief, check_size, within


class _RoundSet(Set):
    """The image of the unit ball under ``y -> center + axes y``."""

    center: Floats

    @abstractmethod
    def _stretch(self, points: Floats) -> Floats:
        """Apply the axes to each row."""

    @abstractmethod
    def _half_widths(self) -> Floats | float:
        """The extent from the centre along each coordinate, rounded upward."""

    def _enclose(self) -> Limits:
        half = self._half_widths()
        return np.nextafter(self.center - half, -np.inf), np.nextafter(self.center + half, np.inf)

    def _find_inner_point(self) -> Floats:
        return self.center

    def _propose(self, size: int, rng: np.random.Generator, lower: Floats, upper: Floats) -> Floats:
        if np.prod((upper - lower) / (2 * self._half_widths())) < 0.5**self.dim:
            return super()._propose(size, rng, lower, upper)
        # Dropping two coordinates of a uniform point on a sphere gives one in a ball.
        normal = rng.standard_normal((size, self.dim + 2))
        unit = normal[:, 2:] / np.linalg.norm(normal, axis=1, keepdims=True)
        return self.center + self._stretch(unit)


def _as_point(value: Any, field: str, *, infinite: bool = False) -> Floats:
    point = as_array(value, field, 1, infinite=infinite)
    check_dimension(len(point), field)
    return point


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Ball(_RoundSet):
    """The points within `radius` of `center`.

    Parameters
    ----------
    center : array_like, shape (n,)
    radius : float
        Positive.
    """

    center: Floats
    radius: float

    def __init__(self, center: ArrayLike, radius: float) -> None:
        center, radius = _as_point(center, "center"), float(as_array(radius, "radius", 0))
        if radius <= 0:
            hint = "; a single point is a box with lower equal to upper" if radius == 0 else ""
            raise ProblemError(f"radius: must be positive, got {radius:g}{hint}")
        self._store(center=center, radius=radius, dim=len(center))

    def constraints(self) -> Constraints:
        return on_all_coordinates(
            self.dim, round=RoundLimit(self.center, np.eye(self.dim), self.radius)
        )

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        offsets = (points - self.center) / self.radius
        allowance = tolerance * (1 + np.abs(self.center).max() / self.radius) if tolerance else 0
        return np.sqrt(np.einsum("...i,...i", offsets, offsets)) <= 1 + allowance

    def _stretch(self, points: Floats) -> Floats:
        return self.radius * points

    def _half_widths(self) -> float:
        return self.radius


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Ellipsoid(_RoundSet):
    """The points with ``(x − center)ᵀ shape⁻¹ (x − center) ≤ 1``.

    Parameters
    ----------
    center : array_like, shape (n,)
    shape : array_like, shape (n, n)
        Symmetric positive definite; its eigenvalues are the squared semi-axes.
    """

    center: Floats
    shape: Floats
    if TYPE_CHECKING:
        _axes: Floats
        _whitening: Floats
        _sensitivity: float

    def __init__(self, center: ArrayLike, shape: ArrayLike) -> None:
        center, shape = _as_point(center, "center"), symmetrised(as_square(shape, "shape"), "shape")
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

    def constraints(self) -> Constraints:
        return on_all_coordinates(self.dim, round=RoundLimit(self.center, self.shape, 1.0))

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        offsets = (points - self.center) @ self._whitening
        radii = np.sqrt(np.einsum("...i,...i", offsets, offsets))
        return radii <= 1 + tolerance * self._sensitivity

    def _stretch(self, points: Floats) -> Floats:
        return points @ self._axes.T

    def _half_widths(self) -> Floats:
        return np.sqrt(self.shape.diagonal()) * (1 + 2 * EPS)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Box(Set):
    """The points with ``lower ≤ x ≤ upper``.

    Parameters
    ----------
    lower, upper : array_like, shape (n,)
        An infinite entry, or None, leaves that side open. Equal entries fix a coordinate.
    """

    lower: Floats
    upper: Floats

    def __init__(self, lower: Any, upper: Any) -> None:
        lower = _as_point(_fill_none(lower, -np.inf), "lower", infinite=True)
        upper = _as_point(_fill_none(upper, np.inf), "upper", infinite=True)
        if len(lower) != len(upper):
            raise ProblemError(f"upper: has length {len(upper)}, but lower has length {len(lower)}")
        empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        if empty.any():
            i = empty.argmax()
            raise ProblemError(
                f"lower[{i}]: the box is empty, with lower {lower[i]} and upper {upper[i]}"
            )
        self._store(lower=lower, upper=upper, dim=len(lower))

    def faces(self) -> tuple[Floats, Floats]:
        """``(A, b)`` such that the box is ``A x ≤ b``: its finite upper, then lower, sides."""
        identity, b = np.eye(self.dim), np.concatenate([self.upper, -self.lower])
        return np.vstack([identity, -identity])[np.isfinite(b)], b[np.isfinite(b)]

    def constraints(self) -> Constraints:
        return on_all_coordinates(self.dim, faces=self.faces())

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        lower, upper = self.lower, self.upper
        if tolerance > 0:  # comparisons are exact, so a negative tolerance has nothing to do
            sizes = np.abs([lower, upper])
            allowance = tolerance * np.where(np.isfinite(sizes), sizes, 0).max(axis=0)
            lower, upper = lower - allowance, upper + allowance
        return np.all((lower <= points) & (points <= upper), axis=-1)

    def _enclose(self) -> Limits:
        return self.lower, self.upper

    def _find_inner_point(self) -> Floats:
        lower = np.where(np.isfinite(self.lower), self.lower, np.minimum(self.upper - 2, -1))
        upper = np.where(np.isfinite(self.upper), self.upper, np.maximum(self.lower + 2, 1))
        return (lower + upper) / 2


def _fill_none(side: Any, infinity: float) -> Any:
    if isinstance(side, list | tuple):
        return [_fill_none(entry, infinity) for entry in side]
    return infinity if side is None else side


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Polytope(Set):
    """The points with ``A x ≤ b``, which may be unbounded.

    Parameters
    ----------
    A : array_like, shape (faces, n)
        A flat list is one face if `b` is one number, and otherwise a column.
    b : array_like, shape (faces,)
        An infinite entry, or None, switches its face off.
    """

    A: Floats
    b: Floats

    def __init__(self, A: ArrayLike, b: Any) -> None:
        b = as_array(_fill_none(b, np.inf), "b", 1, infinite=True)
        normals = as_array(A, "A", 2)
        A = normals.T if np.ndim(A) == 1 and len(b) > 1 else normals
        check_size(len(b), MAX_FACES, "b", "faces")
        check_dimension(min(A.shape[1], A.size), "A")
        if len(A) != len(b):
            raise ProblemError(f"b: has length {len(b)}, but A has {len(A)} rows")
        impossible = (b == -np.inf) | ((b < 0) & ~A.any(axis=1))
        if impossible.any():
            raise ProblemError(
                f"b[{impossible.argmax()}]: the set is empty; no point meets this face"
            )
        self._store(A=A, b=b, dim=A.shape[1])

    @classmethod
    def from_polytope(cls, polytope: Any) -> "Polytope":
        """Convert a ``Polytope``, or a ``Region`` of one, from the `polytope` package."""
        parts = getattr(polytope, "list_poly", [polytope])
        if len(parts) != 1:
            raise ProblemError(f"polytope: a union of {len(parts)} polytopes is not one convex set")
        if not (hasattr(parts[0], "A") and hasattr(parts[0], "b")):
            raise ProblemError(f"polytope: expected a polytope.Polytope, got {brief(polytope)}")
        return cls(parts[0].A, parts[0].b)

    def faces(self) -> tuple[Floats, Floats]:
        """``(A, b)`` without the rows that every point satisfies."""
        binding = np.isfinite(self.b) & self.A.any(axis=1)
        return self.A[binding], self.b[binding]

    def constraints(self) -> Constraints:
        return on_all_coordinates(self.dim, faces=self.faces())

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        A, b = self.faces()
        allowance = 0.0
        if tolerance:
            allowance = tolerance * (np.abs(points) @ np.abs(A.T) + np.abs(b) + UNDERFLOW)
        return np.all(points @ A.T - b <= allowance, axis=-1)

    def _enclose(self) -> Limits:
        return polyhedra.enclose(*self.faces())

    def _find_inner_point(self) -> Floats:
        lower, upper = self.bounding_box()
        widths = upper - lower
        solid = np.isfinite(widths).all() and widths.min() > 1e-12 * widths.max()
        return polyhedra.deepest_point(*self.faces(), widths if solid else None)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class QuadraticSet(Set):
    """The points with ``[x; 1]ᵀ Q [x; 1] ≥ 0`` for each Q, which need not be convex.

    Parameters
    ----------
    matrices : array_like, shape (count, n + 1, n + 1)
        Symmetric matrices; a single one may be given alone.
    """

    matrices: Floats

    def __init__(self, matrices: ArrayLike) -> None:
        stack = as_array(matrices, "matrices", 3)
        count, rows, columns = stack.shape
        if rows != columns or rows < 2 or count == 0:
            raise ProblemError(
                "matrices: expected square matrices of size n + 1 for n coordinates, "
                f"got shape {np.shape(matrices)}"
            )
        check_dimension(rows - 1, "matrices")
        check_size(count, MAX_FACES, "matrices", "matrices")
        stack = np.array([symmetrised(Q, f"matrices[{i}]") for i, Q in enumerate(stack)])
        self._store(matrices=stack, dim=rows - 1)

    def constraints(self) -> Constraints:
        return on_all_coordinates(self.dim, quadratics=self.matrices)

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        lifted = np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)
        sizes = np.abs(lifted)
        inside = np.ones(points.shape[:-1], dtype=bool)
        for Q in self.matrices:
            allowance = 0.0
            if tolerance:
                allowance = tolerance * ((sizes @ np.abs(Q) * sizes).sum(axis=-1) + UNDERFLOW)
            inside = inside & ((lifted @ Q * lifted).sum(axis=-1) >= -allowance)
        return inside

    def _enclose(self) -> Limits:
        return quadrics.enclose(self.matrices)

    def _find_inner_point(self) -> Floats:
        return quadrics.deepest_point(self.matrices, *self.bounding_box())


def as_set(value: Any, field: str) -> Set:
    """One of our sets, converted if it comes from the `polytope` package."""
    if isinstance(value, Set):
        return value
    if hasattr(value, "list_poly") or (hasattr(value, "A") and hasattr(value, "b")):
        with within(field):
            return Polytope.from_polytope(value)
    raise ProblemError(
        f"{field}: expected a Ball, Ellipsoid, Box, Polytope or QuadraticSet, got {brief(value)}"
    )
