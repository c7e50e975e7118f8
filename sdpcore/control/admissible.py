"""Choosing inputs inside an input set, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from sdpcore.arrays import EPS, Bools, Floats
from sdpcore.control import batch_qp
from sdpcore.model.sets import Ball, Box, Ellipsoid, Polytope, QuadraticSet, Set

# An input may miss its set by this share of the set's size, as one in single precision does.
_ROUND_OFF = 1e-7
_CANDIDATES = 256
_ROWS = 4096

Minimiser = Callable[[Floats], Floats]


def project(input_set: Set, points: Floats) -> Floats:
    """Return the point of the set that is nearest to each of `points`, (N, m)."""
    if isinstance(input_set, Box):
        return np.clip(points, input_set.lower, input_set.upper)
    region = region_of(input_set)
    nearest = np.array(points, dtype=float)
    outside = ~input_set.contains(nearest)
    if outside.any():
        nearest[outside] = region.minimiser(np.eye(input_set.dim))(region.center - points[outside])
    return nearest


def minimise_quadratic(input_set: Set, hessian: Floats, gradients: Floats) -> Floats:
    """Minimise `½ uᵀ hessian u + gᵀu` over the set, for each row g of `gradients`.

    The Hessian, (m, m) or one for each row, is positive semidefinite. On a `QuadraticSet` that is
    not convex the result is a local minimiser near the best of many candidates, and on one
    without an interior it is merely the best candidate.
    """
    region = region_of(input_set)
    return region.minimiser(hessian)(gradients + hessian @ region.center)


@lru_cache(maxsize=64)
def region_of(input_set: Set) -> "Region":
    """Prepare a bounded set for optimisation."""
    if isinstance(input_set, Ball):
        return _Round(input_set, input_set.center, input_set.radius * np.eye(input_set.dim))
    if isinstance(input_set, Ellipsoid):
        return _Round(
            input_set, input_set.center, np.linalg.cholesky(input_set.shape).astype(float)
        )
    if isinstance(input_set, Box | Polytope):
        return _Faceted(input_set)
    assert isinstance(input_set, QuadraticSet)
    return _Curved(input_set)


class Region(ABC):
    """A bounded set, with coordinates `u = center + axes @ v` in which it is of order one."""

    def __init__(self, input_set: Set, center: Floats, axes: Floats) -> None:
        self.set, self.center, self.axes = input_set, center, axes

    @abstractmethod
    def minimiser(self, hessian: Floats) -> Minimiser:
        """Prepare to minimise quadratics of this Hessian, given their gradients at `center`."""

    @abstractmethod
    def admits(self, inputs: Floats) -> Bools:
        """Tell which inputs are in the set, or miss it by round-off alone."""


class _Round(Region):
    """A ball or an ellipsoid: ‖v‖ ≤ 1."""

    def __init__(self, input_set: Set, center: Floats, axes: Floats) -> None:
        inverse = np.linalg.inv(axes)
        # Staying inside by more than rounding can undo spares each call a membership test.
        condition = np.linalg.norm(inverse * np.linalg.norm(axes, axis=1))
        offset = np.linalg.norm(np.abs(inverse) @ np.abs(center))
        self._margin = min(float(8 * EPS * (len(center) * condition**2 + offset)), 1.0)
        super().__init__(input_set, center, axes * (1 - self._margin))

    def minimiser(self, hessian: Floats) -> Minimiser:
        curvatures, turn = np.linalg.eigh(self.axes.T @ hessian @ self.axes)
        return partial(self._minimise, np.maximum(curvatures, 0), self.axes @ turn)

    def _minimise(self, curvatures: Floats, axes: Floats, gradients: Floats) -> Floats:
        if axes.ndim == 2:
            return self.center + batch_qp.on_ball(curvatures, gradients.dot(axes)).dot(axes.T)
        turned = batch_qp.times(axes.swapaxes(1, 2), gradients)
        return self.center + batch_qp.times(axes, batch_qp.on_ball(curvatures, turned))

    def admits(self, inputs: Floats) -> Bools:
        shrunk = self.center + (inputs - self.center) / (1 + _ROUND_OFF + self._margin)
        return self.set.contains(shrunk, 4 * EPS)


class _Boxed(Region):
    """A set whose coordinates map its bounding box to [−1, 1]."""

    def __init__(self, input_set: Set) -> None:
        lower, upper = input_set.bounding_box()
        self.half = (upper - lower) / 2
        super().__init__(input_set, (lower + upper) / 2, np.diag(self.half))
        self.inner = input_set.inner_point()
        self.slack = _ROUND_OFF * (self.half + _ROUND_OFF * np.abs([lower, upper]).max())

    def minimiser(self, hessian: Floats) -> Minimiser:
        return partial(self._minimise, hessian * np.outer(self.half, self.half))

    def _minimise(self, hessian: Floats, gradients: Floats) -> Floats:
        inputs = np.empty(gradients.shape)
        for first in range(0, len(gradients), _ROWS):
            rows = slice(first, first + _ROWS)
            own = hessian if hessian.ndim == 2 else hessian[rows]
            inputs[rows] = self._solve(*batch_qp.conditioned(own, gradients[rows] * self.half))
        return inputs

    @abstractmethod
    def _solve(self, hessians: Floats, gradients: Floats) -> Floats:
        """Return the inputs that minimise conditioned quadratics in v."""

    def _coordinates(self, inputs: Floats) -> Floats:
        return (inputs - self.center) / np.where(self.half > 0, self.half, 1.0)

    def _retreat(self, points: Floats, anchors: Floats) -> Floats:
        """Return the inputs at `points`, drawn towards admissible anchors until they are inside."""
        inputs = self.center + self.half * points
        anchors = np.broadcast_to(anchors, inputs.shape)
        rows = np.arange(len(inputs))
        for share in np.logspace(-15, -1, 15):
            # A flat set may hold hardly any floating-point numbers, so allow it round-off in time.
            rows = rows[~self.set.contains(inputs[rows], 0.0 if share < 1e-11 else 1e-14)]
            if not len(rows):
                break
            inputs[rows] += share * (anchors[rows] - inputs[rows])
        inputs[rows] = anchors[rows]
        return inputs


class _Faceted(_Boxed):
    """A box or a polytope: A v ≤ b."""

    def __init__(self, input_set: Box | Polytope) -> None:
        super().__init__(input_set)
        self._faces = A, b = input_set.faces()
        lengths = np.linalg.norm(A * self.half, axis=1)
        kept = lengths > 0
        # The box [−2, 2] cuts nothing off, and supplies m faces even if the set is one point.
        walls = np.vstack([np.eye(input_set.dim), -np.eye(input_set.dim)])
        self._A = np.vstack([(A * self.half)[kept] / lengths[kept, None], walls])
        self._b = np.append((b - A @ self.center)[kept] / lengths[kept], np.full(len(walls), 2.0))

    def _solve(self, hessians: Floats, gradients: Floats) -> Floats:
        if isinstance(self.set, Box):
            points = batch_qp.on_cube(hessians, gradients)
            return np.clip(self.center + self.half * points, self.set.lower, self.set.upper)
        starts = np.tile(self._coordinates(self.inner), (len(gradients), 1))
        points = batch_qp.on_faces(hessians, gradients, self._A, self._b, starts)
        return self._retreat(points, self.inner)

    def admits(self, inputs: Floats) -> Bools:
        A, b = self._faces
        return np.asarray((inputs @ A.T - b <= np.abs(A) @ self.slack).all(axis=1))


class _Curved(_Boxed):
    """An intersection of quadrics, which need not be convex or even connected."""

    def __init__(self, input_set: QuadraticSet) -> None:
        super().__init__(input_set)
        lift = np.eye(input_set.dim + 1)
        lift[:-1] = np.column_stack([self.axes, self.center])
        quadrics = lift.T @ np.asarray(input_set.matrices) @ lift
        sizes = np.abs(quadrics).max(axis=(1, 2))
        self._quadrics = quadrics[sizes > 0] / sizes[sizes > 0, None, None]
        samples = input_set.sample(_CANDIDATES, np.random.default_rng(0))
        self._candidates = np.vstack([self.inner, samples[input_set.contains(samples, 1e-14)]])

    def _solve(self, hessians: Floats, gradients: Floats) -> Floats:
        points = self._coordinates(self._candidates)
        squares = (points[:, :, None] * points[:, None]).reshape(len(points), -1)
        costs = hessians.reshape(len(hessians), -1) @ squares.T / 2 + gradients @ points.T
        best = costs.argmin(axis=1)
        inputs = self._candidates[best]
        interior = batch_qp.quadric_values(self._quadrics, points)[0].min(axis=1) > 1e-12
        rows = np.flatnonzero(interior[best])
        if len(rows):
            H, g = hessians[rows], gradients[rows]
            ends = batch_qp.on_quadrics(H, g, self._quadrics, points[best[rows]])
            better = ((batch_qp.times(H, ends) / 2 + g) * ends).sum(axis=1) < costs[
                rows, best[rows]
            ]
            rows = rows[better]
            inputs[rows] = self._retreat(ends[better], inputs[rows])
        return inputs

    def admits(self, inputs: Floats) -> Bools:
        values, _ = batch_qp.quadric_values(self._quadrics, self._coordinates(inputs))
        boxed = (np.abs(inputs - self.center) <= self.half + self.slack).all(axis=1)
        return self.set.contains(inputs, 4 * EPS) | boxed & (values >= -_ROUND_OFF).all(axis=1)
