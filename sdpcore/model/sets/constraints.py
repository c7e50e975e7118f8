"""One exact description for every kind of set, so that methods need not know the kinds."""

from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats


class RoundLimit(NamedTuple):
    """``(y − center)ᵀ shape⁻¹ (y − center) ≤ radius²``, with center (r,) and shape (r, r)."""

    center: Floats
    shape: Floats
    radius: float


class Constraints(NamedTuple):
    """The points x whose outputs ``y = output @ x`` meet all of these limits.

    The numbers are the user's own: none has been rounded.

    Attributes
    ----------
    output : ndarray, shape (r, dim)
    normals, offsets : ndarray, shapes (faces, r) and (faces,)
        ``normals @ y ≤ offsets``. The offsets are finite, and no normal is zero.
    round : RoundLimit or None
    quadratics : ndarray, shape (count, r + 1, r + 1)
        ``[y; 1]ᵀ Q [y; 1] ≥ 0`` for each Q. They need not be convex.
    """

    output: Floats
    normals: Floats
    offsets: Floats
    round: RoundLimit | None
    quadratics: Floats


def on_all_coordinates(
    dim: int,
    faces: tuple[Floats, Floats] | None = None,
    round: RoundLimit | None = None,
    quadratics: Floats | None = None,
) -> Constraints:
    """Constraints whose outputs are the coordinates themselves."""
    normals, offsets = faces or (np.empty((0, dim)), np.empty(0))
    if quadratics is None:
        quadratics = np.empty((0, dim + 1, dim + 1))
    return Constraints(np.eye(dim), normals, offsets, round, quadratics)
