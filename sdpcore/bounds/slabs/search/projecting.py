"""From directions at their end steps to the scalar problems that the certificate stores."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sdpcore.arrays import EPS, Bools, Floats, Ints
from sdpcore.bounds.slabs.certificate.boxes import Corners, corners
from sdpcore.bounds.slabs.certificate.enclosure import BUILDING, Enclosure
from sdpcore.bounds.slabs.certificate.shadows import (
    LARGEST_END,
    Shadows,
    SlabMove,
    SlabSets,
    drifts,
    inside_obstacles,
    shadows,
    variances,
)
from sdpcore.bounds.slabs.search.multipliers import MultiplierFinder
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.model.system import Mode
from sdpcore.scaled.scaling import Scaling

SMALLEST, LARGEST = 1e-60, 1e60
"""Beyond these a direction is replaced by zero, and what that leaves out joins the drift."""
# A limit this many deviations away would make a table's lattice coarser than the noise...
_FAR_DEVIATIONS = 1e11
# ... so it counts as no limit, unless it is within this many times the states' scale.
_FAR_SCALES = 1e4


class Projector:
    """Makes the certified intervals of one problem.

    Attributes
    ----------
    far : ndarray, shape (n,)
        Per coordinate, the distance from the origin beyond which a limit counts as none.
    """

    def __init__(self, problem: ReachAvoid, scaling: Scaling, finder: MultiplierFinder) -> None:
        self.problem, self.origin, self.finder = problem, scaling.origin, finder
        variance = np.max([mode.noise.cov.diagonal() for mode in problem.modes_at(0)], axis=0)
        deviation = np.maximum(np.sqrt(np.abs(variance)), 1e-3 * scaling.scale * (variance == 0))
        self.far = np.maximum(_FAR_DEVIATIONS * deviation, _FAR_SCALES * scaling.scale)
        self._safe_boxes: dict[int, Corners] = {}

    def project(
        self, ends: Ints, directions: Floats, bends: Mapping[int, Floats]
    ) -> tuple[list[SlabSets], list[SlabMove]]:
        """The slabs that have these directions at these end steps, which must not increase.

        ``bends[row][k]`` is added to ``Aᵀ later`` at step k, in the coordinates where the safe
        set's box can pay for it.
        """
        sets: list[SlabSets] = []
        moves = []
        later = Enclosure.exact(directions[:0], BUILDING)
        for step in range(ends[0], -1, -1):
            current = later
            if sets:
                current = self.step_back(step, later)
                for row, bend in bends.items():
                    if step < ends[row]:
                        current.middle[row] += bend[step] * self._bounded(step)
                moves.append(self._move(step, current, later))
            fresh = directions[ends == step]
            later = Enclosure(
                np.vstack([current.middle, fresh]),
                np.vstack([current.radius, np.zeros(fresh.shape)]),
                BUILDING,
            )
            sets.append(self._sets(step, later))
        return sets[::-1], moves[::-1]

    def safe_box(self, step: int) -> Corners:
        """A proved box around the safe set, as seen from the origin."""
        region = self.problem.safe_at(step)
        if id(region) not in self._safe_boxes:
            box = corners(region, self.finder.box(region), self.origin, BUILDING)
            self._safe_boxes[id(region)] = box
        return self._safe_boxes[id(region)]

    def shadows(
        self, region: Set, directions: Enclosure, origin: Floats, within: Corners | None = None
    ) -> Shadows:
        sides = self.finder.multipliers(region, directions.both_ways().middle)
        multipliers = np.stack(np.split(sides, 2), axis=1)
        return shadows(region, self.finder.box(region), directions, origin, multipliers, within)

    def step_back(self, step: int, later: Enclosure) -> Enclosure:
        """``Aᵀ later``, as plain floats wherever the safe set bounds the cost of rounding it."""
        modes = self.problem.modes_at(step)
        image = later @ modes[0].A
        bounded = self._bounded(step)
        middle = image.middle
        if len(modes) > 1:
            offset = sum(mode.weight * (mode.A - modes[0].A) for mode in modes)
            middle = middle + np.where(bounded, later.middle @ offset, 0)
        size = image.size.max(axis=1, keepdims=True)
        usable = (size > SMALLEST) & (size < LARGEST) & (np.abs(middle) < LARGEST)
        radius = np.where(usable & ~bounded, image.radius, 0)
        return Enclosure(np.where(usable, middle, 0), radius, BUILDING)

    def _bounded(self, step: int) -> Bools:
        return (np.abs(self.safe_box(step)) < self.far).all(axis=0)

    def _sets(self, step: int, directions: Enclosure) -> SlabSets:
        problem, goal, reached = self.problem, self.problem.goal_at(step), None
        safe = self.shadows(problem.safe_at(step), directions, self.origin)
        safe = replace(safe, intervals=self._opened(safe.intervals, directions))
        if goal is problem.safe_at(step):
            reached = safe
        elif goal is not None:
            reached = self.shadows(goal, directions, self.origin, self.safe_box(step))
            reached = replace(reached, intervals=self._opened(reached.intervals, directions))
        no_holes = np.zeros((len(safe.intervals), 0, 2))
        found = SlabSets(directions.middle, directions.radius, safe, reached, no_holes)
        return _with_holes(problem, step, found, self.origin)

    def _move(self, step: int, current: Enclosure, later: Enclosure) -> SlabMove:
        modes, inputs = self.problem.modes_at(step), self.problem.inputs_at(step)
        places: dict[bytes, int] = {}
        groups = [places.setdefault(mode.B.tobytes(), len(places)) for mode in modes]
        pushes = []
        for group in range(len(places)):
            push = self.shadows(inputs, later @ modes[groups.index(group)].B, np.zeros(inputs.dim))
            pushes.append(replace(push, intervals=self._opened(push.intervals, later)))
        deviation, drift, box = [], [], self.safe_box(step)
        for mode in modes:
            (least, most), room = variances(mode, later), variance_room(mode, later)
            least, most = np.maximum(least - room, 0), most + room
            sigma = np.minimum(np.sqrt(least), LARGEST_END)
            deviation.append(np.where(sigma > 1 / LARGEST_END, sigma * (1 - 8 * EPS), 0))
            excess = (most - deviation[-1] ** 2) + 8 * EPS * most
            needed = drifts(modes[0], mode, self.origin, box, (current, later), excess)
            drift.append(self._opened(needed, later))
        weights = np.array([mode.weight for mode in modes])
        return SlabMove(
            weights, np.array(groups), tuple(pushes), np.stack(deviation, 1), np.stack(drift, 1)
        )

    def _opened(self, intervals: Floats, directions: Enclosure) -> Floats:
        """The intervals, with infinity in place of each end that is too far out to matter."""
        far = (np.abs(directions.middle) @ self.far)[:, None]
        return np.where((intervals * [-1, 1] > far) & (far > 0), [-np.inf, np.inf], intervals)


def variance_room(mode: Mode, directions: Enclosure) -> Floats:
    """How much `variances` may differ on a machine that factors the covariance differently."""
    spread = directions.size @ np.sqrt(np.abs(mode.noise.cov.diagonal()))
    return 256 * len(mode.A) * EPS * spread**2


def _with_holes(problem: ReachAvoid, step: int, step_sets: SlabSets, origin: Floats) -> SlabSets:
    """With one state, an obstacle's shadow is the obstacle, and can be taken out."""
    if problem.n_states > 1 or not problem.obstacles:
        return step_sets
    (first,), (last,) = problem.safe_at(step).bounding_box()
    boxes = np.array([obstacle.bounding_box() for obstacle in problem.obstacles])[:, :, 0]
    boxes = np.clip(boxes, 2 * first - last, 2 * last - first)
    room = 1e-7 * np.diff(boxes) + 1e-11 * np.abs(boxes).max(axis=1, keepdims=True)
    holes = np.sort(step_sets.direction[:, :, None] * (boxes + room * [1, -1] - origin))
    kept = inside_obstacles(problem, replace(step_sets, holes=holes), origin, BUILDING)
    kept &= np.abs(holes).max(axis=-1) < LARGEST_END
    return replace(step_sets, holes=np.where(kept[..., None], holes, 0))
