"""Choose each tile's input: the one with the least risk from the tile's centre."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.control.admissible import project
from sdpcore.guarantees.tables.certificate.law import CELLS_PER_TILE, StepLaw, TableLaw, index_grid
from sdpcore.guarantees.tables.certificate.risks import Transition
from sdpcore.model.sets import Set

_MOST_CANDIDATES = 17_000
MOST_SEARCHED_INPUTS = 8  # Three values on each of this many axes are within that budget.
_RESOLUTION = 0.2  # between neighbouring candidates, in standard deviations of the noise
_TILES_AT_ONCE = 2**14


def choose_inputs(
    windows: TableLaw, regions: Sequence[Set], step: int, moves: Sequence[Transition]
) -> StepLaw:
    """A coarse grid of inputs first, then ever finer steps along each axis."""
    (first, shape), region = windows.window(step), regions[step]
    centres = CELLS_PER_TILE * (index_grid(shape) + first + 0.5)
    starts = [move.A @ centres.T + move.offset[:, None] for move in moves]
    axes: list[Floats] = []
    counts: tuple[int, ...] = ()
    if region.dim == 0 or region.finite_points is not None:
        points = np.empty((1, 0)) if region.dim == 0 else region.finite_points
        assert points is not None
        aimed = np.zeros(len(centres), dtype=np.intp)
    else:
        axes, aimed = _candidate_axes(region, moves, starts)
        counts = tuple(map(len, axes))
        points = project(region, np.array(list(product(*axes))))
    pushes = [move.B @ points.T for move in moves]
    choices = np.empty(len(centres), dtype=np.intp)
    for begin in range(0, len(centres), _TILES_AT_ONCE):
        some = slice(begin, begin + _TILES_AT_ONCE)
        search = _Search(moves, [each[:, some] for each in starts], pushes, aimed[some])
        if axes:
            search.refine(counts)
        else:
            for candidate in range(1, len(points)):
                search.offer(np.full(len(search.best), candidate))
        choices[some] = search.best
    used, choices = np.unique(choices, return_inverse=True)
    return StepLaw(first, choices.reshape(shape), points[used])


class _Search:
    """The best candidate so far for each of some tiles."""

    def __init__(
        self, moves: Sequence[Transition], starts: list[Floats], pushes: list[Floats], first: Ints
    ) -> None:
        self._parts = list(zip(moves, starts, pushes, strict=True))
        self.best, self._least = first.copy(), self._risks(first)

    def _risks(self, candidates: Ints) -> Floats:
        logs = [m.risk.log_at(x + u.take(candidates, axis=1)) for m, x, u in self._parts]
        weights = [move.weight for move, _, _ in self._parts]
        return logs[0] if len(logs) == 1 else weights @ np.exp(logs)

    def offer(self, candidates: Ints) -> None:
        risks = self._risks(candidates)
        better = risks < self._least
        self.best[better], self._least[better] = candidates[better], risks[better]

    def refine(self, counts: tuple[int, ...]) -> None:
        intervals = {1: 8, 2: 4, 3: 2}.get(sum(count > 1 for count in counts), 1)
        strides = [max((count - 1) // intervals, 1) for count in counts]
        if np.prod([len(range(0, c, s)) for c, s in zip(counts, strides, strict=True)]) <= 32:
            for index in product(*map(range, [0] * len(counts), counts, strides)):
                self.offer(np.full(len(self.best), np.ravel_multi_index(index, counts)))
            strides = [stride // 2 for stride in strides]
        while any(strides):
            for axis, sign in product(np.flatnonzero(strides), (-1, 1)):
                moved = np.array(np.unravel_index(self.best, counts))
                moved[axis] += sign * strides[axis]
                self.offer(np.asarray(np.ravel_multi_index(tuple(moved), counts, mode="clip")))
            strides = [stride // 2 for stride in strides]


def _candidate_axes(
    region: Set, moves: Sequence[Transition], starts: list[Floats]
) -> tuple[list[Floats], Ints]:
    """Values for each input, and each tile's candidate that heads for the least risk.

    The values span only what can move a state across the window, however wide the set is.
    """
    main = int(np.argmax([move.weight for move in moves]))
    risk, B = moves[main].risk, moves[main].B / moves[main].risk.deviations[:, None]
    safest = np.argwhere(risk.logs <= risk.logs.min() * 0.999).mean(axis=0)
    wanted = np.linalg.pinv(B) @ ((safest[:, None] - starts[main]) / risk.deviations[:, None])
    effects = np.max([np.linalg.norm(m.B / m.risk.deviations[:, None], axis=0) for m in moves], 0)
    across = np.linalg.norm(risk.logs.shape / risk.deviations) / 2
    room = np.divide(across, effects, out=np.zeros_like(effects), where=effects > 0)
    limits = region.bounding_box()
    lower = np.clip(wanted.min(axis=1) - room, *limits)
    upper = np.clip(wanted.max(axis=1) + room, *limits)

    needed = (upper - lower) * effects / _RESOLUTION
    levels = np.ceil(np.log2(np.maximum(needed, 2))).clip(max=14)
    while (2**levels + 1)[upper > lower].prod() > _MOST_CANDIDATES:
        levels[levels.argmax()] -= 1
    counts = np.where(upper > lower, 2**levels + 1, 1).astype(int)
    places = (wanted.T - lower) / np.where(upper > lower, upper - lower, 1) * (counts - 1)
    nearest = np.rint(places.clip(0, counts - 1)).astype(np.intp)
    axes = list(map(np.linspace, lower, upper, counts))
    return axes, np.asarray(np.ravel_multi_index(tuple(nearest.T), tuple(counts)))
