"""Sets as cone constraints in scaled coordinates, with the way back to their multipliers."""

from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.min_noise import convex_limits
from sdpcore.model.sets import Set

# A limit further away than this, in scaled coordinates, is left out of the programs.
_FAR = 1e5


class ConeSet(NamedTuple):
    """The points ξ whose ``matrix @ [ξ; 1]`` lies in the cones. They hold the set.

    Attributes
    ----------
    matrix : ndarray, shape (rows, dim + 1)
    faces : int
        So many rows are at least 0. The rest lie in second-order cones.
    balls : tuple of int
        The sizes of those cones.
    to_multipliers : ndarray, shape (rows, count)
        Takes dual variables to the multipliers of a cut. For a quadratic set that is its normal.
    """

    matrix: Floats
    faces: int
    balls: tuple[int, ...]
    to_multipliers: Floats

    @property
    def heads(self) -> Ints:
        """The faces, and the first row of each cone. Their duals measure a cut's size."""
        starts = self.faces + np.cumsum([0, *self.balls])[:-1]
        return np.concatenate([np.arange(self.faces), starts]).astype(np.intp)

    def lone_faces(self, lower: Floats, upper: Floats) -> Ints:
        """The faces across from a limit that was left out, given the set's scaled box."""
        inward = self.matrix[: self.faces, :-1]
        return np.flatnonzero(np.maximum(inward * lower, inward * upper).sum(axis=1) >= _FAR)


def cone_set(region: Set, origin: Floats, scale: Floats) -> ConeSet:
    """The set over ``x = origin + scale * ξ``, with rows of about unit length."""
    limits, n = region.constraints(), region.dim
    change = np.block([[np.diag(scale), origin[:, None]], [np.zeros(n), np.ones(1)]])
    if limits.round is not None:
        center, shape, radius = limits.round
        whitening = np.linalg.inv(np.linalg.cholesky(shape))
        rows = whitening @ np.c_[limits.output, -center] @ change
        ball = np.vstack([radius * np.eye(1, n + 1, n), rows])
        size = np.linalg.norm(rows[:, :n], axis=1).max()
        if not radius - np.linalg.norm(rows[:, n]) < _FAR * size:
            return ConeSet(np.empty((0, n + 1)), 0, (), np.empty((0, len(center))))
        back = np.vstack([np.zeros(len(center)), -whitening])
        return ConeSet(ball / size, 0, (len(ball),), back / size)
    if not len(limits.quadratics):
        faces, sizes, kept = _unit_faces(np.c_[-limits.normals, limits.offsets] @ change)
        back = np.zeros((len(kept), len(limits.offsets)))
        back[np.arange(len(kept)), kept] = 1 / sizes
        return ConeSet(faces, len(kept), (), back)

    lower, upper = region.bounding_box()
    sides = np.r_[
        np.c_[np.eye(n), (origin - lower) / scale], np.c_[-np.eye(n), (upper - origin) / scale]
    ]
    convex = convex_limits(change.T @ limits.quadratics @ change)
    faces = _unit_faces(np.vstack([sides, *(rows for rows in convex if len(rows) == 1)]))[0]
    balls = [rows / np.linalg.norm(rows[:, :n], axis=1).max() for rows in convex if len(rows) > 1]
    balls = [rows for rows in balls if rows[0, n] < _FAR]
    matrix = np.vstack([faces, *balls])
    return ConeSet(matrix, len(faces), tuple(map(len, balls)), -matrix[:, :n] / scale)


def _unit_faces(faces: Floats) -> tuple[Floats, Floats, Ints]:
    """The faces that are near, at unit length; their lengths before; and which they are."""
    sizes = np.linalg.norm(faces[:, :-1], axis=1)
    kept = np.flatnonzero(np.abs(faces[:, -1]) < _FAR * sizes)
    return faces[kept] / sizes[kept, None], sizes[kept], kept
