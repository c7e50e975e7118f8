"""The scalar problems in ``s = d·(x − origin)``, for many slabs at once, rounded outward."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdpcore.arrays import EPS, TINY, Bools, Floats, Ints
from sdpcore.bounds.slabs.certificate.enclosure import BUILDING, Enclosure
from sdpcore.bounds.slabs.certificate.supports import Cage, Corners, box_support, corners, support
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import ROUNDING, QuadraticSet, Set
from sdpcore.model.system import Mode

DEVIATIONS = 14.0
"""Gaussian noise goes further than this with probability below 2e-44."""
_LARGEST_END = 1e90
# Beyond these a direction is replaced by zero, and what that leaves out joins the drift.
_SMALLEST, _LARGEST = 1e-60, 1e60


@dataclass(frozen=True, eq=False)
class Shadows:
    """Per slab, an interval that holds a set's shadow, and the multipliers of its two ends."""

    intervals: Floats
    multipliers: Floats
    cage: Cage | None

    def __getitem__(self, rows: Ints) -> "Shadows":
        return Shadows(self.intervals[rows], self.multipliers[rows], self.cage)


@dataclass(frozen=True, eq=False)
class View:
    """The sets of one step. A row is a slab that has not ended before that step.

    The exact direction lies within `radius` of `direction`. `holes` lie inside the obstacles.
    """

    direction: Floats
    radius: Floats
    safe: Shadows
    goal: Shadows | None
    holes: Floats

    def __getitem__(self, rows: Ints) -> "View":
        safe, goal = self.safe[rows], self.goal and self.goal[rows]
        return View(self.direction[rows], self.radius[rows], safe, goal, self.holes[rows])


@dataclass(frozen=True, eq=False)
class Move:
    """``s⁺ = s + push + drift + deviation · N(0, 1)``. A row is a slab that goes on.

    `weights`, `groups`, and the columns of `deviation` and `drift` go by mode. The modes of a
    group have one B, and so one push.
    """

    weights: Floats
    groups: Ints
    pushes: tuple[Shadows, ...]
    deviation: Floats
    drift: Floats

    def __getitem__(self, rows: Ints) -> "Move":
        pushes = tuple(push[rows] for push in self.pushes)
        return Move(self.weights, self.groups, pushes, self.deviation[rows], self.drift[rows])


Caster = Callable[[Set, Enclosure, Floats], Shadows]


def project(
    problem: ReachAvoid,
    origin: Floats,
    ends: Ints,
    directions: Floats,
    cast: Caster,
    cage_of: Callable[[Set], Cage | None],
) -> tuple[list[View], list[Move]]:
    """The slabs that have these directions at these end steps, which must not increase."""
    views: list[View] = []
    moves = []
    later = Enclosure.exact(directions[:0], BUILDING)
    for step in range(ends[0], -1, -1):
        current = later
        if views:
            region = problem.safe_at(step)
            box = corners(region, cage_of(region), origin, BUILDING)
            current = _step_back(problem.modes_at(step), box, later)
            moves.append(_move(problem, step, origin, box, (current, later), cast))
        fresh = directions[ends == step]
        current = Enclosure(
            np.vstack([current.middle, fresh]),
            np.vstack([current.radius, np.zeros(fresh.shape)]),
            BUILDING,
        )
        safe, goal = cast(problem.safe_at(step), current, origin), problem.goal_at(step)
        reached = None if goal is None else cast(goal, current, origin)
        view = View(
            current.middle, current.radius, safe, reached, np.zeros((len(safe.intervals), 0, 2))
        )
        views.append(_with_holes(problem, step, view, origin))
        later = current
    return views[::-1], moves[::-1]


def shadows(
    region: Set, cage: Cage | None, directions: Enclosure, origin: Floats, multipliers: Floats
) -> Shadows:
    below = support(region, cage, -directions, origin, multipliers[:, 0])
    above = support(region, cage, directions, origin, multipliers[:, 1])
    return Shadows(_intervals(below, above), multipliers, cage)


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
        np.where(counted, gap.middle, 0), np.where(counted, gap.radius, 0), gap.caution
    )
    start = Enclosure.exact(origin, later.caution)
    mean = (later * (start @ mode.A.T - origin + mode.noise.mean)).sum()
    noise = DEVIATIONS * np.sqrt(np.maximum(excess, 0)) * (1 + 4 * EPS)
    below = -mean + box_support(box, -defect) + noise
    above = mean + box_support(box, defect) + noise
    return _intervals(below.upper, above.upper)


def inside_obstacles(problem: ReachAvoid, view: View, origin: Floats, caution: float) -> Bools:
    """Whether each hole is empty, or proved to lie in its obstacle, which must be convex."""
    proved = view.holes[..., 0] >= view.holes[..., 1]
    if problem.n_states == 1 and proved.shape[1] == len(problem.obstacles):
        offsets = view.holes / view.direction[:, :, None]
        error = 2 * caution * EPS * (np.abs(offsets) + np.abs(origin)) + TINY
        points = np.concatenate([origin + offsets - error, origin + offsets + error], axis=-1)
        for i, obstacle in enumerate(problem.obstacles):
            if not isinstance(obstacle, QuadraticSet):
                inside = obstacle.contains(points[:, i, :, None], -caution * ROUNDING)
                proved[:, i] |= inside.all(axis=-1) & (view.radius[:, 0] == 0)
    return proved


def _step_back(modes: Sequence[Mode], box: Corners, later: Enclosure) -> Enclosure:
    """``Aᵀ later``, as plain floats wherever the safe set bounds the cost of rounding it."""
    image = later @ modes[0].A
    bounded = np.isfinite(box).all(axis=0)
    offset = sum(mode.weight * (mode.A - modes[0].A) for mode in modes)
    middle = image.middle + np.where(bounded, later.middle @ offset, 0)
    size = image.size.max(axis=1, keepdims=True)
    usable = (size > _SMALLEST) & (size < _LARGEST) & (np.abs(middle) < _LARGEST)
    radius = np.where(usable & ~bounded, image.radius, 0)
    return Enclosure(np.where(usable, middle, 0), radius, BUILDING)


def _move(
    problem: ReachAvoid,
    step: int,
    origin: Floats,
    box: Corners,
    directions: tuple[Enclosure, Enclosure],
    cast: Caster,
) -> Move:
    modes, later = problem.modes_at(step), directions[1]
    places: dict[bytes, int] = {}
    groups = [places.setdefault(mode.B.tobytes(), len(places)) for mode in modes]
    pushes = tuple(
        cast(problem.inputs_at(step), later @ mode.B, np.zeros(problem.n_inputs))
        for mode in (modes[groups.index(group)] for group in range(len(places)))
    )
    deviation, drift = [], []
    for mode in modes:
        least, most = variances(mode, later)
        # The covariance's factor comes out a little different on another machine.
        spread = later.size @ np.sqrt(np.abs(mode.noise.cov.diagonal()))
        room = 256 * problem.n_states * EPS * spread**2
        least, most = np.maximum(least - room, 0), most + room
        sigma = np.minimum(np.sqrt(least), _LARGEST_END)
        deviation.append(np.where(sigma > 1 / _LARGEST_END, sigma * (1 - 8 * EPS), 0))
        excess = (most - deviation[-1] ** 2) + 8 * EPS * most
        drift.append(drifts(modes[0], mode, origin, box, directions, excess))
    weights = np.array([mode.weight for mode in modes])
    return Move(weights, np.array(groups), pushes, np.stack(deviation, 1), np.stack(drift, 1))


def _with_holes(problem: ReachAvoid, step: int, view: View, origin: Floats) -> View:
    """With one state, an obstacle's shadow is the obstacle, and can be taken out."""
    if problem.n_states > 1 or not problem.obstacles:
        return view
    (first,), (last,) = problem.safe_at(step).bounding_box()
    boxes = np.array([obstacle.bounding_box() for obstacle in problem.obstacles])[:, :, 0]
    boxes = np.clip(boxes, 2 * first - last, 2 * last - first)
    room = 1e-7 * np.diff(boxes) + 1e-11 * np.abs(boxes).max(axis=1, keepdims=True)
    holes = np.sort(view.direction[:, :, None] * (boxes + room * [1, -1] - origin))
    kept = inside_obstacles(problem, replace(view, holes=holes), origin, BUILDING)
    kept &= np.abs(holes).max(axis=-1) < _LARGEST_END
    return replace(view, holes=np.where(kept[..., None], holes, 0))


def _intervals(below: Floats, above: Floats) -> Floats:
    """``[−below, above]``, widened so that each end is infinite or of a moderate size."""
    ends = np.column_stack([below, above])
    return np.where(ends < _LARGEST_END, np.maximum(ends, -_LARGEST_END), np.inf) * [-1, 1]
