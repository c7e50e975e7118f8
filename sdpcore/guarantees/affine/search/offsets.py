"""The best offsets from each start, for fixed gains, by Newton's method.

Every product is taken start by start, so a start gets the same offsets alone as among others.
"""

import numpy as np

from sdpcore.arrays import Bools, Floats, Ints
from sdpcore.guarantees.affine.search.nominal import Course
from sdpcore.guarantees.affine.search.scores import Spread, hazards, losses

BLURS = (0.03, 0.004, 0.0005)
"""Limits without noise are first blurred and then sharpened, so that Newton's steps stay long."""

ENOUGH = 1e-16
"""A loss that is not worth lowering."""

_ITERATIONS = 25
_NUMBERS_PER_CHUNK = 2**21
# A finite input set offers this many of its points, nearest first, in each sweep over the steps.
_NEAREST_POINTS = 8


def _times(vectors: Floats, matrix: Floats) -> Floats:
    return (vectors[:, None] @ matrix)[:, 0]


class OffsetSolver:
    """The means are linear in the start and in the *plan*: p = H·m offsets in typical scales.

    Attributes
    ----------
    covariances : ndarray, shape (H + 1, d, d)
    face_map, quadric_map : ndarray, shapes (p, E) and (p, Q·d)
        From a plan to the faces' left sides, and to the means at the quadrics' steps.
    """

    def __init__(self, course: Course, gains: Floats) -> None:
        self.course, self.gains = course, gains
        system, n, m, arrival = course.system, course.n, course.m, course.arrival
        feedback = course.feedback(gains)
        self.covariances = feedback @ course.covariances(feedback)[0] @ feedback.swapaxes(1, 2)
        self._units = system.scale[n:] * system.movable[:arrival]

        # The means of y as a map of [plan; start; 1].
        self._size = size = arrival * m
        self._maps = np.empty((arrival + 1, n + m, size + n + 1))
        state = np.eye(n, size + n + 1, size)
        for k in range(arrival):
            self._maps[k] = feedback[k] @ state
            self._maps[k, n:, k * m : (k + 1) * m] += np.diag(self._units[k])
            self._maps[k, n:, -1] += system.rest[k]
            state = system.dynamics[k] @ self._maps[k]
            state[:, -1] += system.drifts[k]
        self._maps[-1] = feedback[-1] @ state
        faces = (course.rows @ self._maps)[course.real].T
        quadrics = self._maps[course.quadric_steps].reshape(-1, size + n + 1).T
        self.face_map, self._face_base = faces[:size].copy(), faces[size:].copy()
        self.quadric_map, self._quadric_base = quadrics[:size].copy(), quadrics[size:].copy()

        values, vectors = np.linalg.eigh(course.squares * np.outer(system.scale, system.scale))
        moves = self._maps[course.quadric_steps, :, :size] / system.scale[:, None]
        roots = np.sqrt(2 * np.maximum(values, 0))[..., None] * (vectors.swapaxes(1, 2) @ moves)
        self._curvatures = (roots.swapaxes(1, 2) @ roots).reshape(len(roots), size * size)
        self._spreads: dict[float, Spread] = {}

    def spread(self, blur: float) -> Spread:
        if blur not in self._spreads:
            self._spreads[blur] = Spread(self.course, self.covariances, blur)
        return self._spreads[blur]

    def offsets(self, plans: Floats) -> Floats:
        rest = self.course.system.rest[: self.course.arrival]
        return rest + self._units * plans.reshape(len(plans), *rest.shape)

    def plans(self, offsets: Floats) -> Floats:
        moves = offsets - self.course.system.rest[: self.course.arrival]
        plans = moves / np.where(self._units > 0, self._units, np.inf)
        return plans.reshape(len(offsets), self._size)

    def means(self, starts: Floats, offsets: Floats) -> Floats:
        """The means of y, (N, H + 1, d)."""
        points = np.column_stack([self.plans(offsets), starts, np.ones(len(starts))])
        return np.tensordot(points, self._maps, (1, 2))

    def base(self, starts: Floats) -> Floats:
        """The faces' margins, then the quadrics' means, for the plan 0: (N, E + Q·d)."""
        lifted = np.column_stack([starts, np.ones(len(starts))])
        margins = self.course.bounds - _times(lifted, self._face_base)
        return np.hstack([margins, _times(lifted, self._quadric_base)])

    def margins(self, base: Floats, plans: Floats) -> tuple[Floats, Floats]:
        """The faces' margins, (N, E), and the means at the quadrics' steps, (N, Q, d)."""
        count = len(self.course.bounds)
        means = base[:, count:] + _times(plans, self.quadric_map)
        margins = base[:, :count] - _times(plans, self.face_map)
        return margins, means.reshape(len(base), *self.course.linears.shape)

    def loss(self, base: Floats, plans: Floats, spread: Spread) -> Floats:
        margins, means = self.margins(base, plans)
        total = losses(margins / spread.deviations).sum(axis=1)
        if means.size:
            total += losses(spread.quadric_scores(means).scores).sum(axis=1)
        return total

    def expand(self, base: Floats, plans: Floats, spread: Spread) -> tuple[Floats, Floats, Floats]:
        """The losses, (N,), their gradients, (N, p), and Gauss–Newton Hessians, (N, p, p)."""
        margins, means = self.margins(base, plans)
        scores = margins / spread.deviations
        values = losses(scores)
        slopes, curvatures = hazards(scores, values)
        total, gradients = values.sum(axis=1), _times(slopes / spread.deviations, self.face_map.T)
        hessians = self.face_map * (curvatures / spread.deviations**2)[:, None] @ self.face_map.T
        if means.size:
            quadrics = spread.quadric_scores(means)
            values = losses(quadrics.scores)
            slopes, curvatures = hazards(quadrics.scores, values)
            moves = self._maps[self.course.quadric_steps, :, : self._size]
            normals = (quadrics.gradients[:, :, None] @ moves)[:, :, 0]
            total += values.sum(axis=1)
            gradients -= (slopes[:, None] @ normals)[:, 0]
            hessians += normals.swapaxes(1, 2) * curvatures[:, None] @ normals
            bends = _times(slopes * np.abs(quadrics.by_mean), self._curvatures)
            hessians += bends.reshape(hessians.shape)
        return total, gradients, hessians

    def solve(
        self, starts: Floats, guesses: Floats, blurs: tuple[float, ...] = BLURS
    ) -> tuple[Floats, Floats]:
        """The offsets, (N, H, m), from guesses of that shape; and their N losses."""
        plans, values = self.plans(guesses), np.empty(len(starts))
        numbers = (self._size + 1) * (self._size + len(self.course.bounds) + len(self.course.round))
        chunk = max(_NUMBERS_PER_CHUNK // max(numbers, 1), 1)
        for first in range(0, len(starts), chunk):
            part = slice(first, first + chunk)
            values[part] = self._solve(self.base(starts[part]), plans[part], blurs)
        return self._made_admissible(starts, self.offsets(plans), values)

    def _solve(self, base: Floats, plans: Floats, blurs: tuple[float, ...]) -> Floats:
        """Improve the plans in place."""
        values, hopeful = np.zeros(len(base)), np.arange(len(base))
        for blur in blurs:
            spread, rows = self.spread(blur), hopeful
            tolerance = 2e-4 if blur == blurs[-1] else 2e-2
            for _ in range(_ITERATIONS):
                values[rows], gradients, hessians = self.expand(base[rows], plans[rows], spread)
                sound = np.isfinite(hessians).all(axis=(1, 2)) & (values[rows] > ENOUGH)
                rows, gradients, hessians = rows[sound], gradients[sound], hessians[sound]
                ridges = 1e-3 * np.minimum(values[rows], 1)[:, None, None]
                hessians += np.eye(self._size) * (ridges + 1e-11 * hessians)
                steps = -np.linalg.solve(hessians, gradients[..., None])[..., 0]
                going = -(gradients * steps).sum(axis=1) > tolerance * values[rows]
                rows = self._search_line(base, plans, values, rows[going], steps[going], spread)
                if not len(rows):
                    break
            # Each input on its limit adds to the loss while that limit is blurred.
            hopeful = hopeful[values[hopeful] < 20 + 30 * blur * self._size]
        return values

    def _search_line(
        self,
        base: Floats,
        plans: Floats,
        values: Floats,
        rows: Ints,
        steps: Floats,
        spread: Spread,
    ) -> Ints:
        """Move the plans of `rows` along their steps, and return the rows that improved."""
        origins, before = plans[rows], values[rows]

        def attempt(which: Ints, length: float) -> Bools:
            trials = origins[which] + length * steps[which]
            found = self.loss(base[rows[which]], trials, spread)
            better = found < values[rows[which]]
            plans[rows[which[better]]], values[rows[which[better]]] = trials[better], found[better]
            return better

        everyone = np.arange(len(rows))
        better = attempt(everyone, 1.0)
        # In a Gaussian tail, a full step gains only a factor e.
        longer, shorter = everyone[better & (values[rows] < 0.5 * before)], everyone[~better]
        for length in (2.5, 6.0):
            longer = longer[attempt(longer, length)] if len(longer) else longer
        for length in 0.3 ** np.arange(1, 9):
            shorter = shorter[~attempt(shorter, length)] if len(shorter) else shorter
        return rows[values[rows] < before]

    def _made_admissible(
        self, starts: Floats, offsets: Floats, values: Floats
    ) -> tuple[Floats, Floats]:
        """Keep inputs with no feedback within their box, and on the points of a finite set."""
        system, arrival = self.course.system, self.course.arrival
        clipped = np.clip(offsets, system.lower[:arrival], system.upper[:arrival])
        offsets = np.where(self.gains.any(axis=2), offsets, clipped)
        choices = [system.problem.inputs_at(k).finite_points for k in range(arrival)]
        if not self._size or all(points is None for points in choices):
            return offsets, values
        # The input limits are met exactly, so their blurred losses must not count.
        base, spread = self.base(starts), self.spread(BLURS[-1])
        on_inputs = np.count_nonzero(self.course.rows[..., self.course.n :], axis=2) > 0
        on_inputs[:-1] &= np.array([points is not None for points in choices])[:, None]
        base[:, np.flatnonzero(on_inputs[self.course.real])] = np.inf
        for _ in range(3):
            for k, points in enumerate(choices):
                if points is not None:
                    values = self._choose_points(base, offsets, k, points, spread)
        return offsets, values

    def _choose_points(
        self, base: Floats, offsets: Floats, step: int, points: Floats, spread: Spread
    ) -> Floats:
        """Set each start's offset at `step` to the best nearby point, in place."""
        scale = self.course.system.scale[self.course.n :]
        distances = (((offsets[:, step, None] - points) / scale) ** 2).sum(axis=2)
        nearest = np.argsort(distances, axis=1, kind="stable")[:, :_NEAREST_POINTS]
        table = np.empty(nearest.shape)
        for column, indices in enumerate(nearest.T):
            offsets[:, step] = points[indices]
            table[:, column] = self.loss(base, self.plans(offsets), spread)
        offsets[:, step] = points[nearest[np.arange(len(nearest)), table.argmin(axis=1)]]
        return table.min(axis=1)
