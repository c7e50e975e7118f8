"""Polytopes, from faces, from vertices or from other packages."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import UNDERFLOW, Bools, Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_FACES
from sdpcore.model.checks.matrices import check_dimension
from sdpcore.model.checks.set_arguments import as_point_list, fill_none
from sdpcore.model.checks.validation import as_array, brief, check_size
from sdpcore.model.geometry import forms, hulls, polyhedra, rational, supports
from sdpcore.model.geometry.optimisers import OnFaces, Optimiser
from sdpcore.model.sets.base import Limits, Set
from sdpcore.model.sets.constraints import Constraints, on_all_coordinates
from sdpcore.model.sets.membership import settled, slack_factor


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Polytope(Set):
    """The points with ``A x ≤ b``, which may be unbounded.

    Parameters
    ----------
    A : array_like, shape (faces, n)
        A flat list is one face if `b` is one number, and otherwise a column.
    b : array_like, shape (faces,)
        An infinite entry, or None, switches its face off.

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.Polytope([[1, 1]], [1]).contains([[0, 0], [1, 1]]).tolist()
    [True, False]
    """

    file_key = "polytope"
    A: Floats
    b: Floats

    def __init__(self, A: ArrayLike, b: Any) -> None:
        b = as_array(fill_none(b, np.inf), "b", 1, infinite=True)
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
    def from_vertices(cls, points: ArrayLike) -> "Polytope":
        """The convex hull of some points. It may be flat, and points inside it do no harm.

        Parameters
        ----------
        points : array_like, shape (count, n)
            A flat list holds points with one coordinate.

        Returns
        -------
        Polytope
            Its faces are rounded outward, so that it holds every one of the points.

        Examples
        --------
        >>> import sdpcore as sc
        >>> triangle = sc.Polytope.from_vertices([[0, 0], [2, 0], [0, 2]])
        >>> triangle.contains([[1, 1], [1.1, 1]]).tolist()
        [True, False]
        """
        points = as_point_list(points, "vertices")
        found = hulls.faces(points)
        if found is None:
            raise ProblemError(
                f"vertices: the hull of {len(points)} points in {points.shape[1]} dimensions "
                "may have too many faces to find; give the faces as A and b"
            )
        check_size(len(found[1]), MAX_FACES, "vertices", "faces of the hull")
        return cls(*found)

    @classmethod
    def from_polytope(cls, polytope: Any) -> "Polytope":
        """Convert the polytope of another package.

        Parameters
        ----------
        polytope : object
            Anything with `A` and `b`, and perhaps equalities `Ae` and `be`; or a ``Region`` of
            one polytope from the `polytope` package.

        Returns
        -------
        Polytope
            Each equality has become two opposite faces.

        Examples
        --------
        >>> import sdpcore as sc, types
        >>> theirs = types.SimpleNamespace(A=[[1, 0]], b=[1], Ae=[[0, 1]], be=[2])
        >>> sc.Polytope.from_polytope(theirs).contains([[0, 2], [0, 0]]).tolist()
        [True, False]
        """
        parts = getattr(polytope, "list_poly", [polytope])
        if len(parts) != 1:
            raise ProblemError(f"polytope: a union of {len(parts)} polytopes is not one convex set")
        if not (hasattr(parts[0], "A") and hasattr(parts[0], "b")):
            raise ProblemError(f"polytope: expected a polytope.Polytope, got {brief(polytope)}")
        A, b, Ae, be = (getattr(parts[0], name, None) for name in ("A", "b", "Ae", "be"))
        if all(part is None or not np.size(part) for part in (Ae, be)):
            return cls(parts[0].A, parts[0].b)
        Ae, be = as_array(Ae, "Ae", 2), as_array(be, "be", 1)
        if len(Ae) != len(be):
            raise ProblemError(f"be: has length {len(be)}, but Ae has {len(Ae)} rows")
        faces = cls(A, b) if A is not None and np.size(A) else cls(Ae, be + np.inf)
        if faces.dim != Ae.shape[1]:
            raise ProblemError(f"Ae: has {Ae.shape[1]} columns, but A has {faces.dim}")
        A, b = faces.faces()
        return cls(np.vstack([A, Ae, -Ae]), np.concatenate([b, be, -be]))

    @classmethod
    def file_fields(cls, written: Any) -> tuple[str, ...]:
        keys = written if isinstance(written, dict) else ()
        by_vertices = any(str(key).strip().lower().startswith("v") for key in keys)
        return ("vertices",) if by_vertices else ("A", "b")

    @classmethod
    def from_fields(cls, **arrays: Any) -> "Polytope":
        return cls.from_vertices(arrays["vertices"]) if "vertices" in arrays else cls(**arrays)

    def faces(self) -> tuple[Floats, Floats]:
        """``(A, b)`` without the rows that every point satisfies."""
        binding = np.isfinite(self.b) & self.A.any(axis=1)
        return self.A[binding], self.b[binding]

    def constraints(self) -> Constraints:
        return on_all_coordinates(self.dim, faces=self.faces())

    def inequalities(self, origin: Floats, scale: Floats, grow: float = 1.0) -> Floats:
        return forms.of_faces(*self.faces(), origin, scale)

    @property
    def inequality_count(self) -> int:
        return len(self.b)

    def grown(self, tolerance: float) -> "Polytope":
        A, b = self.faces()
        return _of_faces(A, b + 1.01 * self._slacks(tolerance))

    def shrunk(self, tolerance: float) -> "Polytope":
        A, b = self.faces()
        return _of_faces(A, b - 1.01 * self._slacks(tolerance))

    def without_limits_beyond(self, lower: Floats, upper: Floats) -> "Polytope":
        A, b = self.faces()
        near = supports.of_box(lower, upper, A) >= b
        return self if near.all() else _of_faces(A[near], b[near])

    def _slacks(self, tolerance: float) -> Floats:
        """How far past each face `contains` may err."""
        if "_sizes" not in self.__dict__:
            A, b = self.faces()
            with np.errstate(all="ignore"):
                sizes = np.abs(A) @ polyhedra.typical_sizes(A, b) + np.abs(b)
            lengths, is_slanted = np.abs(A).sum(axis=1), np.count_nonzero(A, axis=1) > 1
            # A slanted face of a cone has no size of its own.
            slanted = np.where(sizes > 0, sizes, lengths)
            # In an axis-aligned face nothing cancels. As in a box, the others count for at most 1.
            straight = np.minimum(sizes, np.abs(b) + np.maximum(np.abs(b), lengths))
            self._store(_sizes=np.where(is_slanted, slanted, straight))
        return slack_factor(tolerance) * self.__dict__["_sizes"]

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        (A, b), rows = self.faces(), points.reshape(-1, self.dim)

        def exact_value(point: Floats, face: int) -> Fraction:
            return rational.rational_affine(-A[[face]], point, b[[face]])[0]

        sizes = np.abs(rows) @ np.abs(A.T) + (np.abs(b) + UNDERFLOW)
        inside = settled(rows, b - rows @ A.T, sizes, tolerance, self._slacks, exact_value)
        return inside.reshape(points.shape[:-1])[()]

    def _enclose(self) -> Limits:
        return polyhedra.enclose(*self.faces())

    def _find_inner_point(self) -> Floats:
        lower, upper = self.bounding_box()
        widths = upper - lower
        solid = np.isfinite(widths).all() and widths.min() > 1e-12 * widths.max()
        return polyhedra.deepest_point(*self.faces(), widths if solid else None)

    def _on(self, output: Floats) -> "Polytope":
        return Polytope(self.A @ output, self.b)

    def _shadow(self, indices: Ints) -> "Polytope":
        """The faces on these coordinates alone, and what the bounding box makes of the others."""
        (A, b), (lower, upper) = self.faces(), self.bounding_box()
        rest = A.copy()
        rest[:, indices] = 0
        own = ~rest.any(axis=1)
        joining = ~own & A[:, indices].any(axis=1)
        if not joining.any():
            return _of_faces(A[own][:, indices], b[own])
        with np.errstate(all="ignore"):
            relaxed = np.nextafter(b + supports.of_box(lower, upper, -rest), np.inf)
            joining &= relaxed < supports.of_box(lower, upper, A - rest)
        identity = np.eye(len(indices))
        normals = np.vstack([A[own][:, indices], A[joining][:, indices], identity, -identity])
        offsets = np.concatenate([b[own], relaxed[joining], upper[indices], -lower[indices]])
        return _of_faces(normals, offsets)

    def _support(self, directions: Floats) -> Floats:
        return supports.of_faces(*self.faces(), *self.bounding_box(), directions)

    def _optimiser_in(self, lower: Floats, upper: Floats) -> Optimiser:
        return OnFaces(*self.faces(), (lower, upper), self.inner_point(), self.contains)


def _of_faces(A: Floats, b: Floats) -> Polytope:
    """The polytope with faces that need no check. With none, it is the whole space."""
    if not len(b):
        A, b = np.zeros((1, A.shape[1])), np.array([np.inf])
    return Polytope._of(A=A, b=b, dim=A.shape[1])
