"""Feedback gains: a first guess by LQR, then L-BFGS on gains and offsets together."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.guarantees.affine.search.nominal import Course
from sdpcore.guarantees.affine.search.offsets import ENOUGH, OffsetSolver
from sdpcore.guarantees.affine.search.scores import Spread, hazards, losses


def first_guess(course: Course, starts: Floats) -> tuple[Floats, Floats]:
    """LQR gains that weigh each limit by its distance, and offsets that steer towards the goal."""
    system, n, m, arrival = course.system, course.n, course.m, course.arrival
    steps = np.nonzero(course.real)[0]
    centres = np.column_stack(
        [np.tile(system.aim, (arrival + 1, 1)), system.rest[[*range(arrival), 0]]]
    )
    rows = course.rows[course.real]
    distances = np.abs(course.bounds - (rows * centres[steps]).sum(axis=1))
    scaled = np.zeros(course.rows.shape)
    scaled[course.real] = rows / np.maximum(distances, np.abs(rows) @ system.scale / 2)[:, None]
    weights = scaled.swapaxes(1, 2) @ scaled
    np.add.at(weights, course.quadric_steps[course.round], course.squares[course.round])
    weights += np.diag(np.append(np.full(n, 1e-3), np.ones(m)) / system.scale**2)

    gains, cost = np.zeros((arrival, m, n)), weights[-1, :n, :n]
    for k in reversed(range(arrival)):
        total = weights[k] + system.dynamics[k].T @ cost @ system.dynamics[k]
        free = n + np.flatnonzero(system.steerable[k])
        sizes = np.sqrt(total[free, free])[:, None]
        square = total[free][:, free] / sizes / sizes.T + 1e-12 * np.eye(len(free))
        gains[k, free - n] = -np.linalg.solve(square, total[free, :n] / sizes) / sizes
        feedback = np.vstack([np.eye(n), gains[k]])
        cost = feedback.T @ total @ feedback
        # An unstable mode that no input reaches would overflow over a long horizon.
        cost /= max(np.abs(cost * np.outer(system.scale[:n], system.scale[:n])).max() / 1e30, 1)
    offsets = system.rest[:arrival] - gains @ system.aim
    return gains, np.tile(offsets, (len(starts), 1, 1))


def tune(
    solver: OffsetSolver, starts: Floats, offsets: Floats, blur: float, evaluations: int
) -> tuple[Floats, Floats]:
    """Gains, (H, m, n), and offsets, (N, H, m), that lower the sum of the starts' losses."""
    from scipy.optimize import minimize

    if not solver.course.system.steerable[: solver.course.arrival].any():
        return solver.gains, offsets
    objective = GainObjective(solver, starts, offsets, blur)
    options = {"maxfun": evaluations, "maxiter": evaluations, "maxcor": 20, "ftol": 1e-6}
    found = minimize(objective, objective.origin, jac=True, method="L-BFGS-B", options=options)
    gains, plans = objective.unpack(found.x)
    means = solver.means(starts, solver.offsets(plans))[:, :-1, : solver.course.n, None]
    return gains, solver.offsets(plans) + ((solver.gains - gains) @ means)[..., 0]


class GainObjective:
    """The logarithm of the loss, and its gradient, in variables of curvature near 1.

    The plans fix the means through the solver's gains, and the new gains act on the deviations
    from them. A gain acts like a random offset, so the offsets' Hessian scales the gains too.
    """

    def __init__(self, solver: OffsetSolver, starts: Floats, offsets: Floats, blur: float) -> None:
        self._solver, self._blur = solver, blur
        self._base, self._plans = solver.base(starts), solver.plans(offsets)
        course, system = solver.course, solver.course.system
        n, m, arrival = course.n, course.m, course.arrival
        values, _, hessians = solver.expand(self._base, self._plans, solver.spread(blur))
        hessians /= values.sum() + ENOUGH
        self._plan_scales = _inverse_root(hessians + np.eye(arrival * m))

        steps, free = np.arange(arrival), system.steerable[:arrival]
        blocks = hessians.sum(axis=0).reshape(arrival, m, arrival, m)[steps, :, steps]
        roots = _inverse_root(blocks * free[:, None] * free[..., None] + 10 * np.eye(m))
        self._input_scales = (system.scale[n:] * free)[..., None] * roots
        covariances = solver.covariances[:-1, :n, :n]
        variances = covariances.diagonal(axis1=1, axis2=2)
        inverse = np.where(variances > 0, variances, np.inf) ** -0.5
        correlations = covariances * inverse[:, None] * inverse[..., None]
        self._whitening = _inverse_root(correlations + 1e-3 * np.eye(n)) * inverse[:, None]
        self.origin = np.zeros(solver.gains.size + self._plans.size)

    def unpack(self, point: Floats) -> tuple[Floats, Floats]:
        gains = self._solver.gains
        change = self._input_scales @ point[: gains.size].reshape(gains.shape) @ self._whitening
        moves = self._plan_scales @ point[gains.size :].reshape(len(self._plans), -1, 1)
        return gains + change, self._plans + moves[..., 0]

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        solver, course = self._solver, self._solver.course
        gains, plans = self.unpack(point)
        feedback = course.feedback(gains)
        covariances, closed = course.covariances(feedback)
        crossed = feedback @ covariances
        spread = Spread(course, crossed @ feedback.swapaxes(1, 2), self._blur)
        total, by_plans, by_covariances = self._loss(*solver.margins(self._base, plans), spread)

        # The adjoint of the covariances' recursion.
        pulled = by_covariances @ feedback
        adjoints = feedback.swapaxes(1, 2) @ pulled
        for k in reversed(range(course.arrival)):
            adjoints[k] += closed[k].T @ adjoints[k + 1] @ closed[k]
        B = course.system.dynamics[: course.arrival, :, course.n :]
        onward = B.swapaxes(1, 2) @ adjoints[1:] @ closed
        by_gains = 2 * (pulled[:-1, course.n :] + onward) @ covariances[:-1]

        by_gains = self._input_scales.swapaxes(1, 2) @ by_gains @ self._whitening.swapaxes(1, 2)
        gradient = np.append(by_gains, by_plans[:, None] @ self._plan_scales) / (total + ENOUGH)
        if not np.isfinite(total + gradient.sum()):
            return 1e3, self.origin
        return float(np.log(total + ENOUGH)), gradient

    def _loss(self, margins: Floats, means: Floats, spread: Spread) -> tuple[float, Floats, Floats]:
        """The loss, and its gradients in the plans and in the covariances of y."""
        solver, course = self._solver, self._solver.course
        scores = margins / spread.deviations
        values = losses(scores)
        pulls = hazards(scores, values)[0] / spread.deviations
        total, by_plans = values.sum(), pulls @ solver.face_map.T
        weights = np.zeros(course.real.shape)
        weights[course.real] = (pulls * scores).sum(axis=0) / (2 * spread.deviations)
        by_covariances = (course.rows * weights[..., None]).swapaxes(1, 2) @ course.rows
        if means.size:
            quadrics = spread.quadric_scores(means)
            values = losses(quadrics.scores)
            slopes = -hazards(quadrics.scores, values)[0]
            total += values.sum()
            by_means = (slopes[..., None] * quadrics.gradients).reshape(len(means), -1)
            by_plans += by_means @ solver.quadric_map.T
            first, second = slopes * quadrics.by_mean, 4 * slopes * quadrics.by_variance
            halves = quadrics.halves.swapaxes(0, 1)
            parts = first.sum(axis=0)[:, None, None] * course.squares
            parts += second.sum(axis=0)[:, None, None] * (spread.products @ course.squares)
            parts += (halves * second.T[..., None]).swapaxes(1, 2) @ halves
            for step, part in zip(course.quadric_steps, parts, strict=True):
                by_covariances[step] += part
        return total, by_plans, by_covariances


def _inverse_root(matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    floors = 1e-14 * values[..., -1:]
    return vectors / np.sqrt(np.maximum(values, floors))[..., None, :] @ vectors.swapaxes(-1, -2)
