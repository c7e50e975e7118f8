"""From a set's constraints to `Limits`. Wherever rounding decides, the set errs larger."""

from fractions import Fraction

import numpy as np

from sdpcore.arrays import EPS, UNDERFLOW, Floats, Ints
from sdpcore.bounds.lmi.certificate.conditions import rounding
from sdpcore.bounds.riccati.certificate.factored import Limits, Rows, make_limits
from sdpcore.model.sets import Set
from sdpcore.model.sets.constraints import RoundLimit
from sdpcore.scaled.inequalities import exact_affine, inside

# Thinner sets are widened to this, in scaled coordinates, or rounding margins would swamp them.
_THINNEST = 3e-5
# The faces of a slab also count alone if one is this many times farther off than the other.
_LOPSIDED = 137.0
# A quadratic inequality of norm 1 is an ellipsoid if it bends this much in all its directions.
_LEAST_BEND = 3e-8


@np.errstate(all="ignore")
def limits_of(region: Set, origin: Floats, scale: Floats) -> Limits:
    """Limits that hold on a set, in the coordinates ``x = origin + scale * ξ``."""
    dim = len(origin)
    if dim == 0:
        return make_limits(0)
    output, normals, offsets, ellipsoid, quadratics = region.constraints()
    if ellipsoid is not None:
        return make_limits(dim, [_ball(output, ellipsoid, origin, scale)])
    if not np.array_equal(output, np.eye(dim)):
        return make_limits(dim, quadratics=inside(region, origin, scale))
    if len(quadratics):
        return _quadratic_limits(inside(region, origin, scale), quadratics)
    return face_limits(normals, offsets, origin, scale)


def face_limits(normals: Floats, offsets: Floats, origin: Floats, scale: Floats) -> Limits:
    """The limits of ``normals @ x ≤ offsets``: slabs where two faces are exactly opposite."""
    slopes, rooms = normals * scale, exact_affine(-normals, origin, offsets)
    lengths, peaks = np.abs(slopes).max(axis=1), np.abs(normals).max(axis=1)
    # Face i is slopes[i]·ξ ≤ rooms[i], now with a largest slope of 1.
    slopes, rooms = slopes / lengths[:, None], rooms / lengths
    lone = {i for i in range(len(normals)) if lengths[i] > UNDERFLOW and np.isfinite(rooms[i])}
    waiting: dict[tuple[tuple[int, Fraction], ...], int] = {}
    slabs = []
    for i in sorted(lone):
        direction = [
            (j, Fraction(normals[i, j]) / Fraction(peaks[i])) for j in _support(normals[i])
        ]
        other = waiting.pop(tuple((j, -entry) for j, entry in direction), None)
        if other is None:
            waiting[tuple(direction)] = i
        else:
            slabs.append(_slab(slopes[i], -rooms[other], rooms[i]))
            if not _is_lopsided(rooms[i], rooms[other]):
                lone -= {i, other}
    faces = [np.append(-slopes[i], rooms[i]) / max(1, abs(rooms[i])) for i in sorted(lone)]
    return make_limits(len(origin), slabs, faces)


def _support(vector: Floats) -> list[int]:
    return np.flatnonzero(vector).tolist()


def _is_lopsided(room: float, opposite: float) -> bool:
    return max(room, opposite) > _LOPSIDED * max(1, abs(min(room, opposite)))


def _slab(slope: Floats, lower: float, upper: float) -> Rows:
    """``lower ≤ slope·ξ ≤ upper``, with room for the rounding of both ends and of the middle."""
    half = max((upper - lower) / 2 + 16 * EPS * max(abs(lower), abs(upper)), _THINNEST)
    row = np.append(slope, -(lower + upper) / 2)[None] / half
    return Rows(row, np.abs(row))


def _ball(output: Floats, ellipsoid: RoundLimit, origin: Floats, scale: Floats) -> Rows:
    center, shape, radius = ellipsoid
    offset = np.column_stack([output * scale, exact_affine(output, origin, -center)])
    if not shape.diagonal().min() > UNDERFLOW:
        return Rows(0 * offset, 0 * offset)
    axes = np.sqrt(shape.diagonal())
    values, vectors = np.linalg.eigh(shape / np.outer(axes, axes))
    # Raising the eigenvalues above their error only enlarges the ellipsoid.
    values = np.maximum(values, 0) + rounding(len(values)) * len(values)
    whitening = (vectors / np.sqrt(values)).T / axes
    rows, sizes = whitening @ offset, np.abs(whitening) @ np.abs(offset)
    radius = max(radius, _THINNEST * np.linalg.norm(rows[:, :-1], axis=0).max())
    return Rows(rows / radius, sizes / radius)


def _quadratic_limits(scaled: Floats, given: Floats) -> Limits:
    """Those that are ellipsoids, on some of the coordinates, become balls."""
    dim, balls, others = scaled.shape[1] - 1, [], []
    for place, matrix in enumerate(scaled):
        # If one was left out in scaling, the user's matrices no longer show which are used.
        used = given[place, :-1].any(axis=1) if len(given) == len(scaled) else np.ones(dim)
        if (ball := _as_ball(matrix, np.flatnonzero(used))) is None:
            others.append(place)
        else:
            balls.append(ball)
    return make_limits(dim, balls, quadratics=scaled[others])


def _as_ball(matrix: Floats, used: Ints) -> Rows | None:
    """Complete the square in ``ŷᵀ (Q + εI) ŷ ≥ 0``, where ε covers Q's error and ours."""
    values, vectors = np.linalg.eigh(-matrix[np.ix_(used, used)])
    if not len(used) or values[0] < _LEAST_BEND:
        return None
    error = rounding(len(matrix)) * np.sqrt(len(matrix))
    roots = np.sqrt(values - error)
    centre = vectors.T @ matrix[used, -1] / roots
    rows = np.zeros((len(used), len(matrix)))
    rows[:, used], rows[:, -1] = (vectors * roots).T, -centre
    level = matrix[-1, -1] + centre @ centre + error * (1 + centre @ centre)
    rows /= np.sqrt(max(level, _THINNEST**2 * values[-1]))
    return Rows(rows, np.abs(rows))
