"""Minimising many convex quadratics over one bounded set. Each kind of set picks one of these."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from sdpcore.arrays import EPS, Bools, Floats
from sdpcore.model.geometry import batch_qp

Minimiser = Callable[[Floats], Floats]
"""From gradients at the centre, (N, m), to the minimisers, (N, m)."""
Contains = Callable[[Floats, float], Bools]

_NUMBERS_PER_CHUNK = 2**20
_ROWS = 4096
_SPREAD_STARTS = 256
_MOST_AXES_FOR_CORNERS = 10
# A set with no interior is thickened by this much for the barrier method to move in.
_THICKNESS = 1e-4
# A polytope this many times wider than the distances of interest is searched only near them.
_LOCAL_SEARCH_RATIO = 1e4


class Optimiser(ABC):
    """A bounded set, with coordinates ``u = center + axes @ v`` in which it is of order one."""

    def __init__(self, center: Floats, axes: Floats) -> None:
        self.center, self.axes = center, axes

    @abstractmethod
    def minimiser(self, hessian: Floats) -> Minimiser:
        """Prepare to minimise quadratics of this Hessian: (m, m), or one for each gradient."""

    def nearest(self, points: Floats) -> Floats:
        """The points of the set that are nearest to (N, m) points."""
        return self.minimiser(np.eye(len(self.center)))(self.center - points)

    def nearby(self, points: Floats) -> Floats:
        """Points of the set next to (N, m) points that only just miss it."""
        metric = np.diag(np.maximum(np.linalg.norm(self.axes, axis=1), 1e-100) ** -2.0)
        return self.minimiser(metric)((self.center - points) @ metric)


class OnEllipsoid(Optimiser):
    """A ball or an ellipsoid: ‖v‖ ≤ 1."""

    def __init__(self, center: Floats, axes: Floats) -> None:
        inverse = np.linalg.inv(axes)
        # Staying inside by more than rounding can undo spares each call a membership test.
        condition = np.linalg.norm(inverse * np.linalg.norm(axes, axis=1))
        offset = np.linalg.norm(np.abs(inverse) @ np.abs(center))
        margin = min(float(8 * EPS * (len(center) * condition**2 + offset)), 1.0)
        super().__init__(center, axes * (1 - margin))

    def minimiser(self, hessian: Floats) -> Minimiser:
        curvatures, turn = np.linalg.eigh(self.axes.T @ hessian @ self.axes)
        return partial(self._minimise, np.maximum(curvatures, 0), self.axes @ turn)

    def _minimise(self, curvatures: Floats, axes: Floats, gradients: Floats) -> Floats:
        if axes.ndim == 2:
            return self.center + batch_qp.on_ball(curvatures, gradients.dot(axes)).dot(axes.T)
        turned = batch_qp.times(axes.swapaxes(1, 2), gradients)
        return self.center + batch_qp.times(axes, batch_qp.on_ball(curvatures, turned))


class _InBox(Optimiser):
    """A set whose coordinates v map its bounding box to [−1, 1]."""

    _rows = _ROWS

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper, self.half = lower, upper, (upper - lower) / 2
        super().__init__((lower + upper) / 2, np.diag(self.half))

    def minimiser(self, hessian: Floats) -> Minimiser:
        return partial(self._minimise, hessian * np.outer(self.half, self.half))

    def _minimise(self, hessian: Floats, gradients: Floats) -> Floats:
        found = np.empty(gradients.shape)
        for first in range(0, len(gradients) if found.size else 0, self._rows):
            rows = slice(first, first + self._rows)
            own = hessian if hessian.ndim == 2 else hessian[rows]
            found[rows] = self._solve(*batch_qp.conditioned(own, gradients[rows] * self.half))
        return found

    @abstractmethod
    def _solve(self, hessians: Floats, gradients: Floats) -> Floats:
        """The points u that minimise conditioned quadratics in v."""

    def _coordinates(self, points: Floats) -> Floats:
        return (points - self.center) / np.where(self.half > 0, self.half, 1.0)


class OnBox(_InBox):
    """A box."""

    def _solve(self, hessians: Floats, gradients: Floats) -> Floats:
        points = batch_qp.on_cube(hessians, gradients)
        return np.clip(self.center + self.half * points, self.lower, self.upper)


class OnFaces(_InBox):
    """A polytope ``A u ≤ b``, with the point `inner` inside."""

    def __init__(
        self, A: Floats, b: Floats, box: tuple[Floats, Floats], inner: Floats, contains: Contains
    ) -> None:
        super().__init__(*box)
        self._inner, self._contains, self._faces = inner, contains, (A, b)
        lengths = np.linalg.norm(A * self.half, axis=1)
        kept = lengths > 0
        # The box [−2, 2] cuts nothing off, and supplies m faces even if the set is one point.
        walls = np.vstack([np.eye(len(inner)), -np.eye(len(inner))])
        self._A = np.vstack([(A * self.half)[kept] / lengths[kept, None], walls])
        self._b = np.append((b - A @ self.center)[kept] / lengths[kept], np.full(len(walls), 2.0))

    def nearest(self, points: Floats) -> Floats:
        return self._locally(Optimiser.nearest, points)

    def nearby(self, points: Floats) -> Floats:
        return self._locally(Optimiser.nearby, points)

    def _locally(self, search: Callable[[Optimiser, Floats], Floats], points: Floats) -> Floats:
        """Search in a box that holds the nearest points, so that huge limits cost no digits.

        A nearest point is no further from the inner point than the given one is.
        """
        distances = np.linalg.norm(points - self._inner, axis=1).clip(1e-100, 1e150)
        # Rounded up to powers of 16, so that many points share one box.
        radii = 16.0 ** np.ceil(np.log2(distances) / 4)
        radii = np.where(_LOCAL_SEARCH_RATIO * radii < self.half.max(), radii, np.inf)
        found = np.empty(points.shape)
        for radius in np.unique(radii):
            part, rows = self, radii == radius
            if radius < np.inf:
                box = np.clip([self._inner - radius, self._inner + radius], self.lower, self.upper)
                part = OnFaces(*self._faces, (box[0], box[1]), self._inner, self._contains)
            found[rows] = search(part, points[rows])
        return found

    def _solve(self, hessians: Floats, gradients: Floats) -> Floats:
        starts = np.tile(self._coordinates(self._inner), (len(gradients), 1))
        points = batch_qp.on_faces(hessians, gradients, self._A, self._b, starts)
        return _retreat(self.center + self.half * points, self._inner, self._contains)


class OnPoints(_InBox):
    """Finitely many points, (count, m), all of which are tried."""

    def __init__(self, points: Floats, box: tuple[Floats, Floats]) -> None:
        super().__init__(*box)
        self.points = points
        self._rows = max(min(_NUMBERS_PER_CHUNK // len(points), _ROWS), 1)

    def _solve(self, hessians: Floats, gradients: Floats) -> Floats:
        v = self._coordinates(self.points)
        squares = (v[:, :, None] * v[:, None]).reshape(len(v), -1)
        costs = hessians.reshape(len(hessians), -1) @ squares.T / 2 + gradients @ v.T
        return self.points[costs.argmin(axis=1)]


class OnQuadrics(OnPoints):
    """An intersection of quadrics, which need not be convex or even connected.

    The best of many candidates is improved by a local descent. The candidates are the given
    `members`, and points of the box moved onto the set, which find the parts without volume.
    """

    def __init__(
        self, quadrics: Floats, box: tuple[Floats, Floats], members: Floats, contains: Contains
    ) -> None:
        """`quadrics` are forms over ``[v;1]`` of norm one."""
        super().__init__(members, box)
        self._quadrics, self._contains, m = quadrics, contains, members.shape[1]
        starts = np.random.default_rng(0).uniform(-1, 1, (_SPREAD_STARTS, m))
        if m <= _MOST_AXES_FOR_CORNERS:
            starts = np.vstack([starts, list(product((-1.0, 1.0), repeat=m))])
        moved, inside = self._restored(np.vstack([self._coordinates(members[:1]), starts]))
        if contains(members, -1e-13).any():
            # The set has volume, and a descent from inside is the more accurate. So keep only the
            # points of parts that have none.
            inward = batch_qp.onto_quadrics(
                _thickened(quadrics, -_THICKNESS), self._coordinates(moved)
            )
            inside &= contains(moved, 0.0) & ~contains(self.center + self.half * inward, -1e-13)
        # The first member may be a near miss, which its own restored copy then replaces.
        points = np.vstack([moved[inside], members[int(inside[0]) :]])
        distinct = np.unique(self._coordinates(points).round(6), axis=0, return_index=True)[1]
        super().__init__(points[np.sort(distinct)], box)
        margins = batch_qp.quadric_values(quadrics, self._coordinates(self.points))[0]
        self._is_discrete = margins.min(axis=1).max() < 1e-12 and self._are_isolated()

    def nearby(self, points: Floats) -> Floats:
        return self._restored(self._coordinates(points))[0]

    def _are_isolated(self) -> bool:
        """Whether every candidate, if nudged and moved back onto the set, returns to its place."""
        v = self._coordinates(self.points)
        nudged = v + 1e-3 * np.random.default_rng(0).standard_normal(v.shape) * (self.half > 0)
        return bool(np.abs(batch_qp.onto_quadrics(self._quadrics, nudged) - v).max() < 1e-6)

    def _restored(self, starts: Floats) -> tuple[Floats, Bools]:
        """Points u of the set near the `starts` v, and where that succeeded."""
        points = self.center + self.half * batch_qp.onto_quadrics(self._quadrics, starts)
        # Levels such as 0 and 1 should come out as just that.
        unit = 10.0 ** np.clip(11 - np.ceil(np.log10(np.maximum(self.half, 1e-9))), 0, 20)
        tidy = np.round(points * unit) / unit + 0.0
        points = np.where(self._contains(tidy, 0.0)[:, None], tidy, points)
        return points, self._contains(points, 1e-14)

    def _solve(self, hessians: Floats, gradients: Floats) -> Floats:
        best = super()._solve(hessians, gradients)
        if self._is_discrete:
            return best
        starts, ends = self._coordinates(best), best.copy()
        solid = batch_qp.quadric_values(self._quadrics, starts)[0].min(axis=1) > 1e-12
        if (rows := np.flatnonzero(~solid)).size:
            thick = _thickened(self._quadrics, _THICKNESS)
            near = batch_qp.on_quadrics(hessians[rows], gradients[rows], thick, starts[rows])
            moved, inside = self._restored(near)
            ends[rows[inside]] = moved[inside]
        if (rows := np.flatnonzero(solid)).size:
            v = batch_qp.on_quadrics(hessians[rows], gradients[rows], self._quadrics, starts[rows])
            ends[rows] = _retreat(self.center + self.half * v, best[rows], self._contains)

        def cost(v: Floats) -> Floats:
            return ((batch_qp.times(hessians, v) / 2 + gradients) * v).sum(axis=1, keepdims=True)

        return np.where(cost(self._coordinates(ends)) < cost(starts), ends, best)


def _thickened(quadrics: Floats, amount: float) -> Floats:
    thick = quadrics.copy()
    thick[:, -1, -1] += amount
    return thick


def _retreat(points: Floats, anchors: Floats, contains: Contains) -> Floats:
    """Draw the points towards anchors in the set until they are inside."""
    anchors, rows = np.broadcast_to(anchors, points.shape), np.arange(len(points))
    for share in np.logspace(-15, -1, 15):
        # At first ask for room to spare. A flat set may hold hardly any floating-point numbers,
        # so allow it round-off in time.
        tolerance = -EPS if share < 1e-13 else 0.0 if share < 1e-11 else 1e-14
        rows = rows[~contains(points[rows], tolerance)]
        if not len(rows):
            break
        points[rows] += share * (anchors[rows] - points[rows])
    points[rows] = anchors[rows]
    return points
