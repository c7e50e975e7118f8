"""The problem as the search sees it: one Gaussian mode, typical scales, and stacked limits."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.guarantees.affine.certificate.law import Sides
from sdpcore.guarantees.affine.certificate.limits import Faces, Limits, limits_of_run
from sdpcore.guarantees.affine.certificate.risk import limits_per_step, numbers_per_step
from sdpcore.model.problem import ReachAvoid

# The search stays within this many numbers, and this many operations for a step of Newton's method.
_MOST_NUMBERS = 4e7
_MOST_OPERATIONS = 5e9


def latest_arrival(problem: ReachAvoid) -> int:
    """The horizon, or an earlier step if laws that long are too large to handle; 0 if all are."""
    (faces, quadrics), width = limits_per_step(problem), problem.n_states + problem.n_inputs
    steps = np.arange(1.0, problem.horizon + 1)
    offsets = steps * problem.n_inputs
    maps = (offsets + problem.n_states) * (width * (1 + quadrics) + faces) + quadrics * offsets**2
    fits = steps * (numbers_per_step(problem) + maps) <= _MOST_NUMBERS
    fits &= (steps * (faces + quadrics) + offsets) * offsets**2 <= _MOST_OPERATIONS
    return int(fits.sum())


class NominalSystem:
    """The mean dynamics, with noise of the modes' total covariance, near one start.

    Here T is the `latest_arrival`.

    Attributes
    ----------
    dynamics : ndarray, shape (T, n, n + m)
        ``[A B]``.
    drifts, noises : ndarray, shapes (T, n) and (T, n, n)
    rest : ndarray, shape (T, m)
        Admissible inputs near zero.
    aim : ndarray, shape (n,)
        The point of the last goal's box that is nearest to the start.
    scale : ndarray, shape (n + m,)
        Distances that matter, in each state and input. A limit that never binds has no part in it.
    movable, steerable : ndarray of bool, shape (T, m)
        The inputs that have a choice, and those that may also have feedback.
    """

    def __init__(self, problem: ReachAvoid, start: Floats) -> None:
        self.problem, steps = problem, range(latest_arrival(problem))
        moments = [_moments(problem, k) for k in steps]
        self.dynamics, self.drifts, self.noises = map(np.array, zip(*moments, strict=True))
        boxes = np.array([problem.inputs_at(k).bounding_box() for k in steps])
        self.lower, self.upper = boxes[:, 0], boxes[:, 1]
        self.rest = np.clip(0.0, self.lower, self.upper)
        self.movable = self.upper > self.lower
        finite = np.array([problem.inputs_at(k).finite_points is not None for k in steps])
        self.steerable = self.movable & ~finite[:, None]
        self.steerable[0] = False  # the start is known, so the offset does it all
        goal = problem.goal_at(problem.horizon)
        assert goal is not None
        self.aim = np.clip(start, *goal.bounding_box())
        widths = np.minimum(
            _widths(goal.bounding_box()), _widths(problem.safe_at(1).bounding_box())
        )
        states = self._state_scale(start, widths)
        self.scale = np.append(states, self._input_scale(states, start))

    def _state_scale(self, start: Floats, widths: Floats) -> Floats:
        n = len(start)
        A = np.abs(self.dynamics[0][:, :n])
        drift = self.dynamics[0] @ np.append(start, self.rest[0]) + self.drifts[0] - start
        noise = 10 * np.sqrt(self.noises.diagonal(axis1=1, axis2=2).max(axis=0))
        scale = np.minimum(noise + np.abs(drift) + np.abs(self.aim - start), widths)
        for _ in range(min(n, 8)):
            scale = np.where(scale > 0, scale, np.minimum(A @ scale, widths))
        return np.where(scale > 0, scale, np.minimum(widths, 1))

    def _input_scale(self, states: Floats, start: Floats) -> Floats:
        """The width of the input set, or ten times what any move could need.

        It is just what a move could need if one limit is near and the other far.
        """
        effects = np.abs(self.dynamics[:, :, len(states) :]).max(axis=0)
        moves = states + np.abs(self.aim - start)
        needed = 10 / np.maximum((effects / moves[:, None]).max(axis=0), 1e-50)
        widths = (self.upper - self.lower).max(axis=0)
        # Limits are blurred by a share of the scale, which must not swamp one that is near.
        near = np.minimum(self.upper - self.rest, self.rest - self.lower).max(axis=0)
        is_lopsided = widths > np.maximum(20 * near, needed / 2)
        needed = np.where(is_lopsided, needed / 10, needed)
        return np.where(widths > 0, np.minimum(widths, needed), 1.0)


def _widths(box: tuple[Floats, Floats]) -> Floats:
    widths = box[1] - box[0]
    return np.where(widths > 0, widths, np.inf)


def _moments(problem: ReachAvoid, step: int) -> tuple[Floats, Floats, Floats]:
    modes = problem.modes_at(step)
    weights = np.array([mode.weight for mode in modes])
    dynamics = np.tensordot(weights, [np.hstack([mode.A, mode.B]) for mode in modes], 1)
    means = np.array([mode.noise.mean for mode in modes])
    spread = means - weights @ means
    noise = np.tensordot(weights, [mode.noise.cov for mode in modes], 1)
    return dynamics, weights @ means, noise + spread.T * weights @ spread


class Course:
    """The limits of a run that passes the obstacles on given sides and arrives at step H.

    Attributes
    ----------
    rows : ndarray, shape (H + 1, most faces, d)
        Each step's faces, padded with zeros. `real` marks the E faces that are no padding.
    bounds : ndarray, shape (E,)
    quadric_steps, squares, linears, constants, round : ndarray, with Q rows
        ``yᵀ square y + 2 linear·y + constant ≤ 0`` at those steps.
    """

    def __init__(self, system: NominalSystem, arrival: int, sides: Sides) -> None:
        self.system, self.arrival, self.sides = system, arrival, sides
        self.n, self.m = system.problem.n_states, system.problem.n_inputs
        limits, width = limits_of_run(system.problem, arrival, sides), self.n + self.m
        faces = [self._faces(step, k) for k, step in enumerate(limits)]
        counts = np.array([len(bounds) for _, bounds in faces])
        self.real = np.arange(counts.max()) < counts[:, None]
        self.rows = np.zeros((*self.real.shape, width))
        self.rows[self.real] = np.concatenate([rows for rows, _ in faces])
        self.bounds = np.concatenate([bounds for _, bounds in faces])

        quadrics = [(k, each) for k, step in enumerate(limits) for each in step.quadrics]
        forms = np.empty((len(quadrics), width + 1, width + 1))
        for form, (_, quadric) in zip(forms, quadrics, strict=True):
            lift = np.vstack([quadric.rows, np.eye(width + 1)[-1]])
            form[:] = lift.T @ quadric.form @ lift
        self.quadric_steps = np.array([k for k, _ in quadrics], dtype=np.intp)
        self.round = np.array([each.round for _, each in quadrics], dtype=bool)
        self.squares = np.ascontiguousarray(forms[:, :-1, :-1])
        self.linears, self.constants = forms[:, :-1, -1], forms[:, -1, -1]

    def _faces(self, limits: Limits, step: int) -> tuple[Floats, Floats]:
        """Without the faces of inputs that have no choice; with the box of a finite input set."""
        system, faces = self.system, limits.faces
        if step == self.arrival:
            return faces.rows, faces.bounds
        if system.problem.inputs_at(step).finite_points is not None:
            inputs = np.eye(self.n + self.m)[self.n :]
            rows = np.vstack([faces.rows, inputs, -inputs])
            bounds = np.concatenate([faces.bounds, system.upper[step], -system.lower[step]])
            faces = Faces(rows, bounds, rows)
        kept = faces.rows[:, np.append(np.ones(self.n, bool), system.movable[step])].any(axis=1)
        return faces.rows[kept], faces.bounds[kept]

    def feedback(self, gains: Floats) -> Floats:
        """The maps ``[I; K]`` from x to y, (H + 1, d, n)."""
        maps = np.zeros((self.arrival + 1, self.n + self.m, self.n))
        maps[:, : self.n], maps[:-1, self.n :] = np.eye(self.n), gains
        return maps

    def covariances(self, feedback: Floats) -> tuple[Floats, Floats]:
        """The covariances of x, (H + 1, n, n), and the closed loop's matrices, (H, n, n)."""
        closed = self.system.dynamics[: self.arrival] @ feedback[:-1]
        covariances = np.zeros((self.arrival + 1, self.n, self.n))
        for k, F in enumerate(closed):
            covariances[k + 1] = F @ covariances[k] @ F.T + self.system.noises[k]
        return covariances, closed
