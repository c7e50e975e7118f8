"""Choose each step's lattice: its directions, its window and its spacing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.planes.certificate.averaging import MAX_REACH
from sdpcore.bounds.planes.certificate.hope import Extent
from sdpcore.bounds.planes.certificate.kernels import DEVIATIONS
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.outlook import group_modes
from sdpcore.bounds.planes.certificate.recursion import StepLayout
from sdpcore.bounds.planes.windows import Windows, box_image
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets.base import Limits
from sdpcore.model.system import Mode

# Seconds on one core of the benchmark machine, from profiles of bench/planes.py's problems.
_PER_NODE = 7e-8  # the sets, and one look-up
_PER_AVERAGE = 7e-8  # per node and mode
_PER_WEIGHT = 2e-10  # per node, and weight of a kernel
_PER_SLANT = 5e-9  # per node, and point of noise that the axes do not suit
_PER_PUSH = 5e-10  # per node, and push tried in a dilation
_PER_LOOKUP = 2.5e-8

_SNAP = 1.15  # cells are shrunk by up to this factor, to map into one cell
_MARGIN = 2  # cells around the window, in which the table falls to zero at a set's edge
_FEWEST_SCALES = 4  # across a window, however wide the noise
_MOST_SCALES = 2500  # across a window; finer noise is not resolved
_ROUGH_SCALES = 150  # across a window, where no noise arrives
_MOST_POINTS = 64  # of a finite input set that are tried one by one; else its hull serves
# By number of states, the most inputs on a grid that modes share. Else each gets its own best.
_MOST_SHARED = {1: 1000, 2: 400}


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
    """

    problem: ReachAvoid
    windows: Windows
    grain: Grain
    seconds: list[float] = field(default_factory=list)
    nodes: list[float] = field(default_factory=list)
    finenesses: list[float] = field(default_factory=list)
    _later: NodeLattice | None = None

    def __call__(self, step: int, hope: Callable[[NodeLattice], Extent]) -> StepLayout:
        problem, n = self.problem, self.problem.n_states
        arriving = problem.modes_at(max(step - 1, 0))
        lower, upper = np.clip(self.windows.useful[step], *problem.safe_at(step).bounding_box())
        frame = _frame(arriving, upper - lower)
        extent = hope(NodeLattice(np.zeros(n), frame, (2,) * n))
        lower, upper = self._window(step, frame, extent)
        scales = self._scales(step, frame, upper - lower)
        # Cells must stay far wider than the rounding of their own coordinates.
        scales = np.maximum(scales, 1e-7 * np.maximum(-lower, upper) + 1e-30)
        cost = _CostModel(problem, step, frame, upper - lower, self.windows.reached, self._later)

        # A step may also use part of what the later ones have left.
        spare = self.grain.seconds * len(self.seconds) - sum(self.seconds)
        allowed = self.grain.seconds + max(spare, 0) / (step + 1)
        fineness = self.grain.fineness if not extent.is_empty else min(self.grain.fineness, 1)
        for _ in range(400):
            spacing = np.maximum(scales / fineness, 2 * cost.noise_reach / MAX_REACH)
            seconds, nodes, divisions = cost(spacing)
            excess = max(seconds / allowed, nodes / self.grain.nodes)
            if excess <= 1 or (spacing >= cost.extent).all():
                break
            fineness /= max(excess ** (1 / (n + 1)), 1.03)
        if (snapped := self._snapped(step, frame, spacing)) is not spacing:
            spacing, (seconds, nodes, divisions) = snapped, cost(snapped)
        self.seconds.append(seconds)
        self.nodes.append(nodes)
        self.finenesses.append(fineness if not extent.is_empty else self.grain.fineness)

        counts = np.ceil((upper - lower) / spacing).astype(int) + 2 * _MARGIN + 1
        first = (lower + upper) / 2 - spacing * (counts - 1) / 2
        self._later = NodeLattice(frame @ first, frame * spacing, tuple(counts.tolist()))
        return StepLayout(self._later, divisions)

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
        return np.asarray(np.maximum(scales, widths / _MOST_SCALES))


class _CostModel:
    """The time and memory of one step, as a function of its lattice's spacing."""

    def __init__(
        self,
        problem: ReachAvoid,
        step: int,
        frame: Floats,
        widths: Floats,
        reached: list[Limits],
        later: NodeLattice | None,
    ) -> None:
        n, rows = problem.n_states, _inverse(frame)
        self.widths, self.noise_reach, self.pushes = widths, np.zeros(n), np.zeros(n)
        self.groups = self.modes = self.dilations = self.slanted = 0
        self.roundness = 1.0
        if step:
            inputs = problem.inputs_at(step - 1)
            least, most = inputs.bounding_box()
            low, high = np.clip(reached[step - 1], *problem.safe_at(step - 1).bounding_box())
            sources = low, high
            for group in group_modes(problem.modes_at(step - 1)):
                self.groups += 1
                for mode in group:
                    cov = rows @ mode.noise.cov @ rows.T
                    reach = DEVIATIONS * np.sqrt(np.abs(cov.diagonal()))
                    reach += np.abs(rows @ (mode.noise.mean - group[0].noise.mean))
                    self.noise_reach = np.maximum(self.noise_reach, reach)
                    self.modes += 1
                    self.slanted += n == 2 and cov[0, 1] ** 2 > 1e-24 * cov[0, 0] * cov[1, 1]
                if group[0].B.any():
                    low, high = box_image(rows @ group[0].A, sources)
                    pushes = np.abs(rows @ group[0].B) @ (most - least)
                    span = widths + 2 * self.noise_reach + high - low
                    self.pushes = np.maximum(self.pushes, np.minimum(pushes, span))
                    self.dilations += 1
            self.roundness = 1.0 if problem.n_inputs == 1 else 2.0 if inputs.is_box else 5.0
        self.extent = widths + 2 * self.noise_reach + self.pushes
        self.divisions, self.lookups = 0, 0.0
        if later is not None:
            self.divisions, self.lookups = _shared_inputs(problem, step, later)

    def __call__(self, spacing: Floats) -> tuple[float, float, int]:
        """Seconds, the nodes of the largest array, and the `divisions`."""
        cells = self.widths / spacing + 2 * _MARGIN + 2
        kernel = 2 * self.noise_reach / spacing + 3
        pushes = self.pushes / spacing
        own, averaged = math.prod(cells), math.prod(cells + kernel)
        seconds = own * _PER_NODE + (own + 1000) * _PER_LOOKUP * self.lookups
        seconds += averaged * self.modes * (_PER_AVERAGE + _PER_WEIGHT * kernel.sum())
        seconds += averaged * self.slanted * _PER_SLANT * kernel.max()
        tried = self.roundness * pushes.sum() if len(cells) == 2 else 0
        seconds += math.prod(cells + kernel + pushes) * self.dilations * _PER_PUSH * (tried + 20)
        largest = math.prod(cells + (1 + 2 * bool(self.slanted)) * kernel + 2 * pushes + 12)
        return (
            seconds,
            max(largest, self.groups * math.prod(cells + (1 + bool(self.slanted)) * kernel)),
            self.divisions,
        )


def _shared_inputs(problem: ReachAvoid, step: int, later: NodeLattice) -> tuple[int, float]:
    """The `divisions` of a step, and the look-ups for each node that they take."""
    inputs, groups = problem.inputs_at(step), group_modes(problem.modes_at(step))
    steered = [group[0].B for group in groups if group[0].B.any()]
    if inputs.finite_points is not None and len(inputs.finite_points) <= _MOST_POINTS:
        return 1, len(groups) + len(steered) * len(inputs.finite_points)
    if len(steered) < 2 or inputs.finite_points is not None:
        return 0, len(groups)
    least, most = inputs.bounding_box()
    travel = np.abs(np.linalg.solve(later.axes, np.hstack(steered)))
    travel = (travel * np.tile(most - least, len(steered))).max()
    # Pushes three cells apart add about as much to the gap as the lattice itself.
    affordable = int(_MOST_SHARED[problem.n_states] ** (1 / inputs.dim)) - 1
    if not affordable or not travel < 30 * affordable:
        return 0, len(groups)
    divisions = min(math.ceil(travel / 3) + 1, affordable)
    return divisions, len(groups) + len(steered) * (divisions + 1) ** inputs.dim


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
