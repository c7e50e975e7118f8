"""Sets of states and of inputs, in the coordinates in which plans are made."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.input_grid import input_grid
from sdpcore.control.mpc.forms import overshoot, positive_part, quadratic_values
from sdpcore.model.sets import Box, Set
from sdpcore.scaled.inequalities import inside
from sdpcore.scaled.scaling import Scaling

# Margins count as uncertain by this share of a set's width even where there is no noise.
_BLUR = 1e-2
# A flat input set has no interior for Newton's method to move in, so it gets a thin one.
_THICKNESS = 1e-6
_CENTRING_STEPS = 60
# An input set with holes is stood for by a grid of about so many points.
_MOST_OPTIONS = 1024


@dataclass(frozen=True, eq=False)
class StateShape:
    """A set of states, as inequalities ``[ξ;1]ᵀ Q [ξ;1] >= 0``.

    Attributes
    ----------
    matrices : ndarray
        The matrices Q.
    peaks : ndarray
        For each Q of an ellipsoid or a cylinder, the inverse of its central value; else 0.
    cost : ndarray
        A form over ``[ξ;1]`` that is 0 well inside the set and about 1 on its boundary.
    blur : ndarray
        A small covariance, added to the predicted one.
    """

    matrices: Floats
    peaks: Floats
    cost: Floats
    blur: Floats


@dataclass(frozen=True, eq=False)
class InputShape:
    """An input set, made convex, as inequalities over ``[z;1]`` for ``u = centre + half * z``.

    Attributes
    ----------
    matrices : ndarray, shape (count, m + 1, m + 1)
        The point z = 0 meets them with room.
    centre, half : ndarray, shape (m,)
    lower, upper : ndarray, shape (m,)
        The corners of a box in z that holds the set.
    is_box : bool
        Whether that box is all there is to the matrices.
    options : ndarray, shape (m, count), or None
        Admissible points z to choose from, if the real set is not convex.
    """

    matrices: Floats
    centre: Floats
    half: Floats
    lower: Floats
    upper: Floats
    is_box: bool
    options: Floats | None

    def clip(self, points: Floats) -> Floats:
        """Bring columns z into the bounding box, and then into the set."""
        points = np.minimum(np.maximum(points, self.lower[:, None]), self.upper[:, None])
        return points if self.is_box else self.saturate(points)

    def saturate(self, points: Floats) -> Floats:
        """Bring columns z into the set: entry by entry for a box, and else along their rays."""
        if self.is_box:
            return self.clip(points)
        return points / self.gauges(points).max(axis=0, initial=1)

    def gauges(self, points: Floats) -> Floats:
        """By how much each column z must be divided to meet each inequality: (count, N)."""
        Q = self.matrices
        bends = quadratic_values(Q[:, :-1, :-1], points)[0]
        return overshoot(Q[:, -1, -1:], 2 * Q[:, -1, :-1] @ points, bends)


def state_shape(region: Set, scaling: Scaling) -> StateShape:
    """Describe a set of states in scaled coordinates."""
    n = region.dim
    matrices = inside(region, scaling.origin, scaling.scale)
    centre, metric = _middle(matrices, scaling.normalise(region.inner_point()))
    offset = np.column_stack([np.eye(n), -centre])
    blur = np.zeros((n + 1, n + 1))
    blur[:n, :n] = _BLUR**2 * np.linalg.inv(metric + np.eye(n))
    peaks = np.array([_peak(Q) for Q in matrices])
    return StateShape(matrices, peaks, offset.T @ metric @ offset, blur)


def input_shape(region: Set) -> InputShape:
    """Describe an input set around its own centre, in its own widths."""
    lower, upper = region.bounding_box()
    middle, half = (lower + upper) / 2, (upper - lower) / 2
    m, divisor = region.dim, np.where(half > 0, half, 1)
    matrices = inside(region, middle, half)
    concave = np.linalg.eigvalsh(matrices[:, :-1, :-1]).max(axis=1, initial=0) < 1e-9
    options = region.finite_points
    if options is None and not concave.all():
        options = input_grid(region, max(int(_MOST_OPTIONS ** (1 / m)), 2))
    is_box = region.is_box or not concave.any()
    if not concave.all():
        # Newton's method cannot cross a hole in the set, so plan as if there were none.
        box = inside(Box(lower, upper), middle, half)
        matrices = np.concatenate([matrices[concave], box])
    matrices[:, -1, -1] += _THICKNESS
    inner = region.inner_point() if options is None else options.mean(axis=0)
    centre, _ = _middle(matrices, (inner - middle) / divisor)
    shift = np.eye(m + 1)
    shift[:-1, -1] = centre
    reach = half / divisor
    if options is not None:
        options = ((options - middle) / divisor - centre).T
    corners = -reach - centre, reach - centre
    matrices = shift.T @ matrices @ shift
    return InputShape(matrices, middle + half * centre, half, *corners, is_box, options)


def _middle(matrices: Floats, start: Floats) -> tuple[Floats, Floats]:
    """A set's analytic centre, and the metric in which the set is about a unit ball around it.

    A slight pull towards the scaled origin gives unbounded sets a centre too.
    """
    point, pull = np.append(start, 1), 0.1 * np.eye(len(start))
    for _ in range(_CENTRING_STEPS):
        levels = matrices @ point @ point
        divisors = np.maximum(levels, 1e-9)
        slopes = 2 * matrices[:, :-1] @ point / divisors[:, None]
        bend = positive_part(-2 * np.tensordot(1 / divisors, matrices[:, :-1, :-1], 1))
        curvature = slopes.T @ slopes + bend
        ascent = slopes.sum(axis=0) - pull @ point[:-1]
        step = np.linalg.lstsq(curvature + pull, ascent, rcond=None)[0]
        if ascent @ step < 1e-14 or levels.min(initial=1) <= 0:
            break
        point[:-1] += step / (1 + np.sqrt(abs(step @ curvature @ step)))
    return point[:-1], curvature / 2


def _peak(Q: Floats) -> float:
    square, linear = Q[:-1, :-1], Q[-1, :-1]
    if not square.any():
        return 0.0
    centre = -np.linalg.pinv(square, 1e-9, hermitian=True) @ linear
    top = Q[-1, -1] + linear @ centre
    values = top * np.linalg.eigvalsh(square)
    centred = np.allclose(square @ centre, -linear, atol=1e-9)
    return float(1 / top) if centred and values.max() < -1e-9 * values.min() else 0.0
