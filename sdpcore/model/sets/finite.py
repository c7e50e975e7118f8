"""Finite sets of inputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import EPS, TINY, Bools, Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.selection import chosen_coordinates
from sdpcore.model.checks.set_arguments import as_point_list
from sdpcore.model.checks.validation import as_rng
from sdpcore.model.geometry import forms, hulls
from sdpcore.model.geometry.optimisers import OnPoints, Optimiser
from sdpcore.model.sets.base import Limits, Set
from sdpcore.model.sets.box import box_between
from sdpcore.model.sets.constraints import Constraints, on_all_coordinates
from sdpcore.model.sets.membership import INPUT_ROUNDING
from sdpcore.model.value import plain

# Past these sizes the hull costs the bounds more than it gains over the box.
_MOST_HULL_INPUTS = 6
_MOST_HULL_FACES = 64


@dataclass(frozen=True, eq=False, repr=False, init=False)
class FiniteSet(Set):
    """Finitely many inputs, such as those of on/off actuators. Policies choose among them.

    Parameters
    ----------
    points : array_like, shape (count, m)
        A flat list holds the levels of one input. Repeated points are dropped.

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.FiniteSet([[0, 0], [0, 1], [1, 0]]).project([0.8, 0.6]).tolist()
    [1.0, 0.0]
    """

    file_key = "points"
    points: Floats

    def __init__(self, points: ArrayLike) -> None:
        points = as_point_list(points, "points") + 0.0
        firsts = np.unique(points, axis=0, return_index=True)[1]
        self._store(points=points[np.sort(firsts)], dim=points.shape[1])

    @property
    def finite_points(self) -> Floats:
        return self.points

    def constraints(self) -> Constraints:
        """The faces of a superset: the bounding box, and the convex hull if that is simple."""
        if "_faces" not in self.__dict__:
            A, b = box_between(*self.bounding_box()).faces()
            hull = hulls.faces(self.points) if 1 < self.dim <= _MOST_HULL_INPUTS else None
            if hull is not None and len(hull[1]) <= _MOST_HULL_FACES:
                slanted = np.flatnonzero(np.count_nonzero(hull[0], axis=1) > 1)
                # In an order that does not depend on Qhull's, since saved multipliers follow it.
                slanted = slanted[np.lexsort(hull[0][slanted].round(6).T)]
                A, b = np.vstack([A, hull[0][slanted]]), np.append(b, hull[1][slanted])
            self._store(_faces=(A, b))
        return on_all_coordinates(self.dim, faces=self.__dict__["_faces"])

    def inequalities(self, origin: Floats, scale: Floats, grow: float = 1.0) -> Floats:
        hull = self.constraints()
        return forms.of_faces(hull.normals, hull.offsets, origin, scale)

    @property
    def inequality_count(self) -> int:
        return len(self.constraints().offsets)

    def grown(self, tolerance: float) -> "FiniteSet":
        return self

    def shrunk(self, tolerance: float) -> "FiniteSet":
        return self

    def sample(self, count: int, rng: Any, window: Limits | None = None) -> Floats:
        """`count` of the points, drawn evenly from those in `window`, or else from all."""
        points = self.points
        if window is not None:
            inside = ((window[0] <= points) & (points <= window[1])).all(axis=1)
            points = points[inside] if inside.any() else points
        return points[as_rng(rng).integers(len(points), size=count)]

    def to_dict(self) -> dict[str, Any]:
        return {self.file_key: plain(self.points)}

    @classmethod
    def file_fields(cls, written: Any) -> None:
        return None

    def _contains(self, points: Floats, tolerance: float) -> Bools:
        # Comparisons are exact, so there is no rounding to allow for.
        share = tolerance if tolerance > INPUT_ROUNDING else 0.0
        allowance = share * np.abs(self.points).max(axis=0)
        inside = np.zeros(points.shape[:-1], dtype=bool)
        for point in self.points:
            inside = inside | (np.abs(points - point) <= allowance).all(axis=-1)
        return inside

    def _enclose(self) -> Limits:
        return self.points.min(axis=0), self.points.max(axis=0)

    def _find_inner_point(self) -> Floats:
        widths = np.maximum(np.ptp(self.points, axis=0), TINY)
        offsets = (self.points - self.points.mean(axis=0)) / widths
        return self.points[np.square(offsets).sum(axis=1).argmin()]

    def _on(self, output: Floats) -> Set:
        indices = chosen_coordinates(output)
        if indices is None or len(indices) < output.shape[1]:
            raise ProblemError("on: a finite set must list every input, since inputs are bounded")
        return self.shadow(np.argsort(indices))

    def _shadow(self, indices: Ints) -> "FiniteSet":
        return FiniteSet(self.points[:, indices])

    def _support(self, directions: Floats) -> Floats:
        doubts = (self.dim + 4) * EPS * (np.abs(directions) @ np.abs(self.points.T)) + TINY
        return (directions @ self.points.T + doubts).max(axis=1)

    def _optimiser_in(self, lower: Floats, upper: Floats) -> Optimiser:
        return OnPoints(self.points, (lower, upper))
