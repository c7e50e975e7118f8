"""A model of one step's time and memory, from sizes alone."""

import math

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.operations.kernels import DEVIATIONS
from sdpcore.bounds.planes.certificate.outlook import group_modes
from sdpcore.bounds.planes.windows import Windows, box_image
from sdpcore.model.problem import ReachAvoid

MARGIN = 2  # cells around the window, in which the table falls to zero at a set's edge

# Seconds on one core of the benchmark machine, from profiles of the two-state examples.
_PER_NODE = 7e-8  # the sets, and one look-up
_PER_AVERAGE = 7e-8  # per node and mode
_PER_WEIGHT = 2e-10  # per node, and weight of a kernel
_PER_SLANT = 5e-9  # per node, and point of noise that the axes do not suit
_PER_PUSH = 5e-10  # per node, and push tried in a dilation
_PER_LOOKUP = 2.5e-8

_MOST_POINTS = 64  # of a finite input set that are tried one by one; else its hull serves
# By number of states, the most inputs on a grid that modes share. Else each gets its own best.
_MOST_SHARED = {1: 1000, 2: 400}


class StepCost:
    """The time and memory of one step, as a function of its lattice's spacing."""

    def __init__(
        self,
        problem: ReachAvoid,
        step: int,
        frame: Floats,
        widths: Floats,
        windows: Windows,
        later: NodeLattice | None,
    ) -> None:
        n, rows = problem.n_states, np.asarray(np.linalg.inv(frame), np.float64)
        self.widths, self.noise_reach, self.pushes = widths, np.zeros(n), np.zeros(n)
        self.groups = self.modes = self.dilations = self.slanted = 0
        self.roundness = 1.0
        if step:
            inputs = problem.inputs_at(step - 1)
            least, most = inputs.bounding_box()
            low, high = np.clip(
                windows.reached[step - 1], *problem.safe_at(step - 1).bounding_box()
            )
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

    @property
    def is_mostly_pushes(self) -> bool:
        """Whether the inputs' reach makes the dilation far larger than the average."""
        return bool(math.prod(self.extent / (self.widths + 2 * self.noise_reach + 1e-100)) > 8)

    def __call__(self, spacing: Floats) -> tuple[float, float, int]:
        """Seconds, the nodes of the largest array, and the `divisions`."""
        cells = self.widths / spacing + 2 * MARGIN + 2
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
