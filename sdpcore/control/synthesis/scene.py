"""A problem in its frame, and the simple models of it that a planner can believe."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.frame import Frame
from sdpcore.bounds.quadratics import inside
from sdpcore.bounds.stages import Dynamics, build_stages
from sdpcore.control.synthesis.forms import overshoot, positive_part, quadratic_values
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set

# Margins count as uncertain by this share of a set's width even where there is no noise.
_BLUR = 2e-3
_CENTRING_STEPS = 60


@dataclass(frozen=True, eq=False)
class Shape:
    """A set of states, as inequalities ``[ξ;1]ᵀ Q [ξ;1] >= 0``.

    Attributes
    ----------
    matrices : ndarray
        The matrices Q.
    peaks : ndarray
        For each Q that is an ellipsoid's, the inverse of its value at the centre; else 0.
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
class Choices:
    """An input set, as inequalities over ``[z;1]`` for inputs ``u = centre + half * z``.

    The point z = 0 is well inside, and the set lies between `lower` and `upper`.
    """

    matrices: Floats
    centre: Floats
    half: Floats
    lower: Floats
    upper: Floats

    def clip(self, points: Floats) -> Floats:
        """Bring columns z into the bounding box, and then along their rays into the set."""
        points = np.clip(points, self.lower[:, None], self.upper[:, None])
        Q = self.matrices
        bends = quadratic_values(Q[:, :-1, :-1], points)[0]
        excess = overshoot(Q[:, -1, -1:], 2 * Q[:, -1, :-1] @ points, bends)
        return points / excess.max(axis=0, initial=1)


@dataclass(frozen=True, eq=False)
class Motion:
    """``[ξ⁺;1] = A [ξ;1] + B z + w``, where w has mean zero and covariance W."""

    A: Floats
    B: Floats
    W: Floats


class Scene:
    """The sets and dynamics of every step, in a frame."""

    def __init__(self, problem: ReachAvoid, frame: Frame) -> None:
        self.problem, self.frame = problem, frame
        shape, choices = cache(self._shape), cache(_choices)
        steps = range(problem.horizon + 1)
        self.safe = [shape(problem.safe_at(k)) for k in steps]
        self.goal = [None if (goal := problem.goal_at(k)) is None else shape(goal) for k in steps]
        self.obstacles = [shape(each) for each in problem.obstacles]
        self.inputs = [choices(problem.inputs_at(k)) for k in steps[:-1]]
        self.dynamics = [each.dynamics for each in build_stages(problem, frame) if each.dynamics]

    def motions(self, mode: int | None) -> list[Motion]:
        """The dynamics with the mixture's mean and covariance, or in its likeliest modes.

        Mode 0 is the likeliest at each step, 1 the next, and so on.
        """
        motion = cache(self._motion)
        return [motion(*each, mode) for each in zip(self.dynamics, self.inputs, strict=True)]

    def _motion(self, dynamics: Dynamics, choices: Choices, mode: int | None) -> Motion:
        n, frame, weights = self.problem.n_states, self.frame, dynamics.weights
        if mode is not None:
            ranked = np.argsort(-weights, kind="stable")
            weights = np.eye(len(weights))[ranked[min(mode, len(weights) - 1)]]
        # From [ξ;1;z] to the frame's [ξ;v;1].
        scale = np.where(frame.input_scale > 0, frame.input_scale, 1)
        change = np.zeros((dynamics.F.shape[2],) * 2)
        change[:n, :n], change[-1, n] = np.eye(n), 1
        change[n:-1, n] = (choices.centre - frame.input_origin) / scale
        change[n:-1, n + 1 :] = np.diag(choices.half / scale)
        maps = dynamics.F @ change
        mean = np.tensordot(weights, maps, 1)
        # Modes differ more where states and inputs are large: take typical sizes for both.
        typical = np.concatenate([np.full(n, 0.2), [1], np.full(len(scale), 0.5)])
        spread = np.concatenate([dynamics.L, (maps - mean) * typical], axis=2)
        covariance = np.tensordot(weights, spread @ spread.swapaxes(1, 2), 1)
        return Motion(mean[:, : n + 1], mean[:, n + 1 :], covariance)

    def _shape(self, region: Set) -> Shape:
        n, frame = region.dim, self.frame
        matrices = inside(region, frame.origin, frame.scale)
        centre, metric = _middle(matrices, frame.normalise(region.inner_point()))
        offset = np.column_stack([np.eye(n), -centre])
        blur = np.zeros((n + 1, n + 1))
        blur[:n, :n] = _BLUR**2 * np.linalg.inv(metric + np.eye(n))
        peaks = np.array([_peak(Q) for Q in matrices])
        return Shape(matrices, peaks, offset.T @ metric @ offset, blur)


def _middle(matrices: Floats, start: Floats) -> tuple[Floats, Floats]:
    """A set's analytic centre, and the metric in which the set is about a unit ball around it.

    A slight pull towards the frame's origin gives unbounded sets a centre too.
    """
    point, pull = np.append(start, 1), 1e-1 * np.eye(len(start))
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
    if not Q[:-1, :-1].any():
        return 0.0
    values = np.linalg.eigvalsh(Q[:-1, :-1])
    top = Q[-1, -1] - Q[-1, :-1] @ np.linalg.pinv(Q[:-1, :-1], 1e-9, True) @ Q[-1, :-1]
    return float(1 / top) if (top * values).max() < 1e-9 * -(top * values).min() else 0.0


def _choices(region: Set) -> Choices:
    lower, upper = region.bounding_box()
    centre, half = region.inner_point(), (upper - lower) / 2
    matrices = inside(region, centre, half)
    # A flat set has no interior for Newton's method to move in, so give it a thin one.
    matrices[:, -1, -1] = np.maximum(matrices[:, -1, -1], 1e-5)
    divisor = np.where(half > 0, half, 1)
    return Choices(matrices, centre, half, (lower - centre) / divisor, (upper - centre) / divisor)
