"""The scalar problems in plain floating point, for ranking many directions. Nothing is proved."""

from collections.abc import Callable
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.slabs.certificate.boxes import Corners
from sdpcore.bounds.slabs.certificate.enclosure import BUILDING, Enclosure
from sdpcore.bounds.slabs.certificate.shadows import shadows
from sdpcore.bounds.slabs.certificate.supports import is_cylinder, multiplier_count, needs_box
from sdpcore.bounds.slabs.search.multipliers import along_outputs
from sdpcore.bounds.slabs.search.projecting import LARGEST, SMALLEST, Projector
from sdpcore.model.sets import Set

_CLOUD = 500
_MANY_FACES = 40
_MOST_BASES = 5000
_HUGE = 1e100

Outline = Callable[[Floats], Floats]
"""From (K, dim) directions to the (K, 2) intervals of a set's shadows."""


class RoughStep(NamedTuple):
    """One step of K slabs, of which the first G go on to the next.

    Attributes
    ----------
    direction : ndarray, shape (K, n)
    safe, goal : ndarray, shape (K, 2)
    shift : ndarray, shape (G, 2)
        The least and the most that push and drift add to s, averaged over the modes.
    variance, scatter : ndarray, shape (G,)
        The mean variance within the modes, and the variance between them.
    """

    direction: Floats
    safe: Floats
    goal: Floats | None
    shift: Floats
    variance: Floats
    scatter: Floats


class Outlines:
    """Cheap shadows of one problem's sets."""

    def __init__(self, projector: Projector, rng: np.random.Generator) -> None:
        self._projector, self._rng = projector, rng
        self._known: dict[tuple[int, int], Outline] = {}
        self._program_sizes: dict[int, int] = {}

    def program_entries(self) -> int:
        """The entries of all the linear programs that one side of one slab takes.

        It makes every set's outline, since only that shows which sets need a program.
        """
        problem, regions = self._projector.problem, []
        for step in range(problem.horizon):
            regions.append(problem.inputs_at(step))
            self.of_inputs(step)
            for region in (problem.safe_at(step + 1), problem.goal_at(step + 1)):
                if region is not None and region is not regions[-1]:
                    regions.append(region)
                    self.of_states(region, step + 1)
        return sum(self._program_sizes.get(id(region), 0) for region in regions)

    def project(self, ends: Ints, directions: Floats) -> list[RoughStep]:
        """As `Projector.project`: steps 0 to the latest end."""
        problem, steps, later = self._projector.problem, [], directions[:0]
        for step in range(ends[0], -1, -1):
            move = np.empty((0, 2)), np.empty(0), np.empty(0)
            if len(later):
                later, move = self._step_back(step, later)
            later, goal = np.vstack([later, directions[ends == step]]), problem.goal_at(step)
            safe = self.of_states(problem.safe_at(step), step)(later)
            reached = None if goal is None else self.of_states(goal, step)(later)
            steps.append(RoughStep(later, safe, reached, *move))
        return steps[::-1]

    def of_states(self, region: Set, step: int) -> Outline:
        """The outline of a step's safe set or goal, as seen from the origin."""
        key = (id(region), id(self._projector.problem.safe_at(step)))
        if key not in self._known:
            within = self._projector.safe_box(step)
            self._known[key] = self._outline(region, self._projector.origin, within)
        return self._known[key]

    def of_inputs(self, step: int) -> Outline:
        region = self._projector.problem.inputs_at(step)
        if (id(region), 0) not in self._known:
            rest = np.zeros(region.dim)
            self._known[id(region), 0] = self._outline(region, rest, (rest - np.inf, rest + np.inf))
        return self._known[id(region), 0]

    def _step_back(self, step: int, later: Floats) -> tuple[Floats, tuple[Floats, Floats, Floats]]:
        modes, origin = self._projector.problem.modes_at(step), self._projector.origin
        box, images = self._projector.safe_box(step), [later @ mode.A for mode in modes]
        weights, current = np.array([mode.weight for mode in modes]), images[0]
        if len(modes) > 1:
            bounded = (np.abs(box) < self._projector.far).all(axis=0)
            current = current + bounded * np.tensordot(weights, np.array(images) - current, 1)
        size = np.abs(current).max(axis=1, keepdims=True)
        current = np.where((size > SMALLEST) & (size < LARGEST), current, 0)
        shifts, variance = np.empty((len(modes), len(later), 2)), np.zeros(len(later))
        for shift, mode, image in zip(shifts, modes, images, strict=True):
            shift[:] = self.of_inputs(step)(later @ mode.B) + _of_box(box, image - current)
            shift += (later @ (mode.A @ origin - origin + mode.noise.mean))[:, None]
            variance += mode.weight * np.abs((later @ mode.noise.cov * later).sum(axis=1))
        shifts = np.clip(shifts, -_HUGE, _HUGE)
        mean = np.tensordot(weights, shifts, 1)
        return current, (mean, variance, weights @ ((shifts - mean) ** 2).mean(axis=2))

    def _outline(self, region: Set, origin: Floats, within: Corners) -> Outline:
        limits, (lower, upper) = region.constraints(), region.bounding_box()
        box = (lower - origin, upper - origin)
        if region.is_box:
            return lambda directions: _of_box(box, directions)
        if limits.round is not None:
            box = np.maximum(box[0], within[0]), np.minimum(box[1], within[1])
            return _of_round(region, origin, box)
        if (slanted := _of_slanted_box(region, origin)) is not None:
            return slanted
        points = self._points(region)
        if len(points):
            offsets = (points - origin).T
            return lambda directions: _ends(directions @ offsets)
        if not len(limits.quadratics):
            self._program_sizes[id(region)] = limits.normals.size

        def certified(directions: Floats) -> Floats:
            exact = Enclosure.exact(directions, BUILDING)
            if not len(limits.quadratics):
                return self._projector.shadows(region, exact, origin).intervals
            blank = np.zeros((len(directions), 2, multiplier_count(region, needs_box(region))))
            return shadows(
                region, self._projector.finder.box(region), exact, origin, blank
            ).intervals

        return certified

    def _points(self, region: Set) -> Floats:
        """Points whose hull is about the set; none where linear programs serve better."""
        limits, (lower, upper) = region.constraints(), region.bounding_box()
        faces, points = len(limits.offsets), np.empty((0, region.dim))
        if region.finite_points is not None:
            return region.finite_points
        if not np.isfinite([lower, upper]).all():
            return points
        if faces and comb(faces, region.dim) <= _MOST_BASES:
            return _vertices(limits.normals, limits.offsets, lower, upper)
        if faces > _MANY_FACES or len(limits.quadratics):
            points = region.sample(_CLOUD, self._rng)
        if len(points):
            # Samples miss the extremes, so they are stretched to fill the box.
            points = points - points.min(axis=0)
            points = lower + points / np.maximum(points.max(axis=0), 1e-200) * (upper - lower)
        return points


def _of_box(box: Corners, directions: Floats) -> Floats:
    lower, upper = np.clip(box, -_HUGE, _HUGE)
    ends = np.array([lower, upper]).T
    return np.maximum(directions, 0) @ ends + np.minimum(directions, 0) @ ends[:, ::-1]


def _of_round(region: Set, origin: Floats, box: Corners) -> Outline:
    limits = region.constraints()
    assert limits.round is not None
    (center, shape, radius), output, cylinder = limits.round, limits.output, is_cylinder(limits)

    def outline(directions: Floats) -> Floats:
        along = along_outputs(output, directions) if cylinder else directions
        reach = radius * np.sqrt(np.abs((along @ shape * along).sum(axis=1)))
        ends = (along @ (center - output @ origin))[:, None] + reach[:, None] * [-1, 1]
        return ends + _of_box(box, directions - along @ output) if cylinder else ends

    return outline


def _of_slanted_box(region: Set, origin: Floats) -> Outline | None:
    """The outline of a bounded polytope whose faces form one opposite pair for each dimension."""
    limits, (lower, upper), n = region.constraints(), region.bounding_box(), region.dim
    if (
        len(limits.quadratics)
        or len(limits.offsets) != 2 * n
        or not np.isfinite(upper - lower).all()
    ):
        return None
    scale = np.maximum(upper - lower, 1e-100)
    lengths = np.linalg.norm(limits.normals * scale, axis=1)
    normals = limits.normals * scale / lengths[:, None]
    offsets = (limits.offsets - limits.normals @ origin) / lengths
    first, second = np.nonzero(np.triu(normals @ normals.T < -1 + 1e-12))
    if len(first) != n or np.linalg.matrix_rank(normals[first]) < n:
        return None
    edges, box = scale[:, None] * np.linalg.inv(normals[first]), (-offsets[second], offsets[first])
    return lambda directions: _of_box(box, directions @ edges)


def _vertices(normals: Floats, offsets: Floats, lower: Floats, upper: Floats) -> Floats:
    """The vertices of a polytope within this box, by trying every choice of faces."""
    centre, scale = (lower + upper) / 2, np.maximum((upper - lower) / 2, 1e-100)
    lengths = np.linalg.norm(normals * scale, axis=1)
    normals, offsets = normals * scale / lengths[:, None], (offsets - normals @ centre) / lengths
    bases = np.array([*combinations(range(len(offsets)), len(centre))], dtype=np.intp)
    bases = bases.reshape(-1, len(centre))
    bases = bases[np.abs(np.linalg.det(normals[bases])) > 1e-10]
    points = np.linalg.solve(normals[bases], offsets[bases][..., None])[..., 0]
    return centre + scale * points[(points @ normals.T <= offsets + 1e-8).all(axis=1)]


def _ends(values: Floats) -> Floats:
    return np.column_stack([values.min(axis=1), values.max(axis=1)])
