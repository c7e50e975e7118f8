"""Choose each step's lattice: its directions, its window and its spacing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.planes.certificate.hope import Extent
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.operations.averaging import MAX_REACH
from sdpcore.bounds.planes.certificate.outlook import MAX_POOLING
from sdpcore.bounds.planes.certificate.recursion import StepLayout
from sdpcore.bounds.planes.step_cost import MARGIN, StepCost
from sdpcore.bounds.planes.windows import Windows, box_image
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets.base import Limits
from sdpcore.model.system import Mode

_POOLED_BELOW = 2.0  # nodes per deviation
_SNAP = 1.15  # cells are shrunk by up to this factor, to map into one cell
_FEWEST_SCALES = 4  # across a window, however wide the noise
_MOST_SCALES = 2500  # across a window; finer noise is not resolved
_ROUGH_SCALES = 150  # across a window, where no noise arrives
_ROUGH_BELOW = 0.1  # an axis counts as noise-free if its deviation is under this share of its scale


class Grain(NamedTuple):
    """How fine to be: nodes per deviation of the noise, but within limits for each step."""

    fineness: float
    seconds: float
    nodes: float


@dataclass(eq=False)
class LayoutChooser:
    """A `Chooser` for one pass of the recursion, which keeps count of what it has spent.

    Attributes
    ----------
    seconds, nodes : list of float
        For each step so far: the modelled time, and the nodes of its largest array.
    finenesses : list of float
        For each step so far, the fineness that the limits allowed.
    is_rough : bool
        Whether some lattice has an axis with no noise to speak of. Errors are then of first order.
    """

    problem: ReachAvoid
    windows: Windows
    grain: Grain
    seconds: list[float] = field(default_factory=list)
    nodes: list[float] = field(default_factory=list)
    finenesses: list[float] = field(default_factory=list)
    is_rough: bool = False
    _later: NodeLattice | None = None
    _pooling: int = 0  # what the later lattice needs

    def __call__(self, step: int, hope: Callable[[NodeLattice], Extent]) -> StepLayout:
        problem, n = self.problem, self.problem.n_states
        arriving = problem.modes_at(max(step - 1, 0))
        lower, upper = np.clip(self.windows.useful[step], *problem.safe_at(step).bounding_box())
        frame = _frame(arriving, upper - lower)
        extent = hope(NodeLattice(np.zeros(n), frame, (2,) * n))
        lower, upper = self._window(step, frame, extent)
        scales = self._scales(step, frame, upper - lower)
        # Cells must stay far wider than the rounding of their own coordinates.
        scales = np.maximum(scales, 1e-11 * np.maximum(-lower, upper) + 1e-30)
        cost = StepCost(problem, step, frame, upper - lower, self.windows, self._later)

        # A step may also use part of what the later ones have left.
        spare = self.grain.seconds * len(self.seconds) - sum(self.seconds)
        allowed = self.grain.seconds + max(spare, 0) / (step + 1)
        fineness = self.grain.fineness if not extent.is_empty else min(self.grain.fineness, 1)
        wanted, pooling = fineness, self._pooling
        fineness, spacing = self._affordable(cost, scales, wanted, allowed)
        self._pooling = 0
        if fineness < _POOLED_BELOW and cost.is_mostly_pushes:
            # The inputs reach so far that the noise would be lost. Average finely, then pool.
            coarse, cost.pushes = spacing, 0 * cost.pushes
            fineness, spacing = self._affordable(cost, scales, wanted, allowed / 2)
            self._pooling = int(np.clip(np.ceil(np.log2((coarse / spacing).max())), 0, MAX_POOLING))
        seconds, nodes, divisions = cost(spacing)
        if (snapped := self._snapped(step, frame, spacing)) is not spacing:
            spacing, (seconds, nodes, divisions) = snapped, cost(snapped)
        self.seconds.append(seconds)
        self.nodes.append(nodes)
        self.finenesses.append(fineness if not extent.is_empty else self.grain.fineness)

        counts = np.ceil((upper - lower) / spacing).astype(int) + 2 * MARGIN + 1
        first = (lower + upper) / 2 - spacing * (counts - 1) / 2
        self._later = NodeLattice(frame @ first, frame * spacing, tuple(counts.tolist()))
        return StepLayout(self._later, divisions, pooling)

    def _affordable(
        self, cost: StepCost, scales: Floats, fineness: float, allowed: float
    ) -> tuple[float, Floats]:
        """The greatest fineness up to this one that fits the limits, and its spacing."""
        for _ in range(400):
            spacing = np.maximum(scales / fineness, 2 * cost.noise_reach / MAX_REACH)
            seconds, nodes = cost(spacing)[:2]
            excess = max(seconds / allowed, nodes / self.grain.nodes)
            if excess <= 1 or (spacing >= cost.extent).all():
                break
            fineness /= max(min(excess, 1e100) ** (1 / (len(scales) + 1)), 1.03)
        return fineness, spacing

    def _snapped(self, step: int, frame: Floats, spacing: Floats) -> Floats:
        """Shrink cells whose image is just over one cell wide: its bulge is then far smaller."""
        if self._later is None:
            return spacing
        maps = [mode.A @ frame for mode in self.problem.modes_at(step)]
        stretch = np.abs(np.linalg.solve(self._later.axes, np.array(maps))) @ spacing
        over = stretch[(stretch > 0.9999) & (stretch < _SNAP)]
        return spacing * 0.9999 / over.max() if len(over) else spacing

    def _window(self, step: int, frame: Floats, hope: Extent) -> Limits:
        """In the frame's coordinates, the states that can be reached and may succeed."""
        boxes = [box_image(_inverse(frame), boxes[step]) for boxes in self.windows]
        if hope.is_empty:
            return boxes[1][0], boxes[1][0]
        (lower, upper), (low, high) = (np.clip(hope, *box) for box in boxes)
        # Limits that stand for "no limit" must not thin the lattice out.
        wide = upper - lower > 4 * (boxes[1][1] - boxes[1][0])
        return np.where(wide, low, lower), np.where(wide, high, upper)

    def _scales(self, step: int, frame: Floats, widths: Floats) -> Floats:
        """The lengths along the frame's axes over which the tables change."""
        problem, rows = self.problem, _inverse(frame)
        modes = problem.modes_at(max(step - 1, 0))
        own = np.min([_deviations(rows, mode.noise.cov) for mode in modes], axis=0)
        # The value follows A's shear, so cells that are short across the shear are wasted.
        scales = own
        for mode in problem.modes_at(min(step, problem.horizon - 1)):
            shear = np.abs(rows @ mode.A @ frame) * (1 - np.eye(len(own)))
            scales = np.maximum(scales, 2 * shear @ own)
        if (own > 0).all():
            scales = scales / (scales / own).min()
        scales = np.where(scales > widths / (10 * _MOST_SCALES), scales, widths / _ROUGH_SCALES)
        # A narrow window is cheap to make finer, above all at step 0, where nothing is averaged.
        scales = np.clip(widths / _FEWEST_SCALES, scales / (4 if step else 50), scales)
        self.is_rough |= bool(step and (own < _ROUGH_BELOW * scales).any())
        return np.asarray(np.maximum(scales, widths / _MOST_SCALES))


def _frame(modes: tuple[Mode, ...], widths: Floats) -> Floats:
    """Axes along which the mean noise is independent. One of them is an axis of the states."""
    cov = sum(mode.weight * mode.noise.cov for mode in modes) + np.zeros(1)
    if len(cov) == 1 or not (cov[0, 1] and cov[0, 0] and cov[1, 1]):
        return np.eye(len(cov))
    # Of the two shears, take the one that wastes less area on the window's corners.
    if widths[0] ** 2 * cov[1, 1] <= widths[1] ** 2 * cov[0, 0]:
        return np.array([[1, 0], [cov[0, 1] / cov[0, 0], 1]])
    return np.array([[1, cov[0, 1] / cov[1, 1]], [0, 1]])


def _inverse(frame: Floats) -> Floats:
    """A shear is undone by the opposite shear."""
    return 2 * np.eye(len(frame)) - frame


def _deviations(rows: Floats, cov: Floats) -> Floats:
    return np.sqrt(np.abs(np.diagonal(rows @ cov @ rows.T)))
