"""The scalar problems in ``s = d·(x − origin)``, for many slabs at once, rounded outward."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import EPS, TINY, Bools, Floats, Ints
from sdpcore.bounds.slabs.certificate.boxes import CertifiedBox, Corners, box_support
from sdpcore.bounds.slabs.certificate.enclosure import Enclosure
from sdpcore.bounds.slabs.certificate.supports import support
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import ROUNDING, Set
from sdpcore.model.system import Mode

DEVIATIONS = 14.0
"""Gaussian noise goes further than this with probability below 2e-44."""
LARGEST_END = 1e90


@dataclass(frozen=True, eq=False)
class Shadows:
    """Intervals that hold a set's shadow on each of K directions.

    Attributes
    ----------
    intervals : ndarray, shape (K, 2)
    multipliers : ndarray, shape (K, 2, count)
        They prove the lower and the upper end.
    box : CertifiedBox or None
    """

    intervals: Floats
    multipliers: Floats
    box: CertifiedBox | None

    def __getitem__(self, rows: Ints) -> "Shadows":
        return Shadows(self.intervals[rows], self.multipliers[rows], self.box)


@dataclass(frozen=True, eq=False)
class SlabSets:
    """The sets of one step, as seen by the K slabs that have not ended before it.

    Attributes
    ----------
    direction, radius : ndarray, shape (K, n)
        The exact direction lies within `radius` of `direction`.
    safe, goal : Shadows
        `goal` is None at a step that has none.
    holes : ndarray, shape (K, obstacles, 2)
        Intervals inside the obstacles. There are none with two states or more.
    """

    direction: Floats
    radius: Floats
    safe: Shadows
    goal: Shadows | None
    holes: Floats

    def __getitem__(self, rows: Ints) -> "SlabSets":
        safe, goal = self.safe[rows], self.goal and self.goal[rows]
        return SlabSets(self.direction[rows], self.radius[rows], safe, goal, self.holes[rows])


@dataclass(frozen=True, eq=False)
class SlabMove:
    """``s⁺ = s + push + drift + deviation · N(0, 1)``. For K slabs and J modes.

    Attributes
    ----------
    weights : ndarray, shape (J,)
    groups : ndarray, shape (J,)
        Indices into `pushes`. The modes of a group have one B, and so one push.
    pushes : tuple of Shadows
        What the input can add to s.
    deviation : ndarray, shape (K, J)
    drift : ndarray, shape (K, J, 2)
    """

    weights: Floats
    groups: Ints
    pushes: tuple[Shadows, ...]
    deviation: Floats
    drift: Floats

    def __getitem__(self, rows: Ints) -> "SlabMove":
        pushes = tuple(push[rows] for push in self.pushes)
        return SlabMove(self.weights, self.groups, pushes, self.deviation[rows], self.drift[rows])


def shadows(
    region: Set,
    box: CertifiedBox | None,
    directions: Enclosure,
    origin: Floats,
    multipliers: Floats,
    within: Corners | None = None,
) -> Shadows:
    """The set's shadows on K directions, from multipliers of shape (K, 2, count)."""
    sides = np.vstack([multipliers[:, 0], multipliers[:, 1]])
    ends = support(region, box, directions.both_ways(), origin, sides, within)
    return Shadows(_intervals(ends), multipliers, box)


def variances(mode: Mode, directions: Enclosure) -> tuple[Floats, Floats]:
    """Bounds on the variance of d·w, for the covariance both as given and as factored."""
    image = directions @ mode.noise.factor
    given, factored = (directions @ mode.noise.cov * directions).sum(), (image * image).sum()
    least = np.maximum(np.minimum(given.lower, factored.lower), 0)
    return least, np.maximum(given.upper, factored.upper)


def drifts(
    first: Mode,
    mode: Mode,
    origin: Floats,
    box: Corners,
    directions: tuple[Enclosure, Enclosure],
    excess: Floats,
) -> Floats:
    """Intervals for what s gains besides the push and the table's own noise.

    That is the noise's mean, the origin's motion, the defect ``Aᵀ later − current`` anywhere in
    the safe set's `box`, and noise of a variance up to `excess`.
    """
    current, later = directions
    # An entry with a radius is by definition that of the first mode's exact product.
    differs = (later.size != 0) @ (mode.A != first.A).astype(float) > 0
    counted = differs | (current.radius == 0)
    gap = later @ mode.A - current
    defect = Enclosure(
        np.where(counted, gap.middle, 0), np.where(counted, gap.radius, 0), gap.rounding_factor
    )
    start = Enclosure.exact(origin, later.rounding_factor)
    mean = (later * (start @ mode.A.T - origin + mode.noise.mean)).sum()
    noise = DEVIATIONS * np.sqrt(np.maximum(excess, 0)) * (1 + 4 * EPS)
    ends = mean.both_ways() + box_support(box, defect.both_ways()) + np.tile(noise, 2)
    return _intervals(ends.upper)


def inside_obstacles(
    problem: ReachAvoid, step_sets: SlabSets, origin: Floats, rounding_factor: float
) -> Bools:
    """Whether each hole is empty, or proved to lie in its obstacle, which must be convex."""
    proved = step_sets.holes[..., 0] >= step_sets.holes[..., 1]
    if problem.n_states == 1 and proved.shape[1] == len(problem.obstacles):
        offsets = step_sets.holes / step_sets.direction[:, :, None]
        error = 2 * rounding_factor * EPS * (np.abs(offsets) + np.abs(origin)) + TINY
        points = np.concatenate([origin + offsets - error, origin + offsets + error], axis=-1)
        for i, obstacle in enumerate(problem.obstacles):
            if not len(obstacle.constraints().quadratics):
                inside = obstacle.contains(points[:, i, :, None], -rounding_factor * ROUNDING)
                proved[:, i] |= inside.all(axis=-1) & (step_sets.radius[:, 0] == 0)
    return proved


def _intervals(supports: Floats) -> Floats:
    """Intervals from the supports along `both_ways`, each end infinite or of a moderate size."""
    ends = supports.reshape(2, -1).T
    return np.where(ends < LARGEST_END, np.maximum(ends, -LARGEST_END), np.inf) * [-1, 1]
