"""The backward recursion of dynamic programming on a grid."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sdpcore.arrays import EPS, Floats, Ints
from sdpcore.control.grid.lattice import CHUNK, REACH, Lattice
from sdpcore.control.input_grid import input_grid
from sdpcore.errors import ProblemError
from sdpcore.model.input_range import part_in_box
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.model.system import Mode

Window = tuple[Floats, Floats]

# By number of states, the fewest and the most points per axis that the default takes.
DEFAULT_POINTS = {1: (401, 4001), 2: (61, 301), 3: (32, 64)}
_CELLS_PER_DEVIATION = 2.5
# The default input grid aims at no more than this many pairs of cell and input in a step.
_PAIRS = 2_000_000
_FINE_INPUTS = 2**16
_NEGLIGIBLE = 1e-5
_FAR_ACROSS = 20
_NO_LIMIT = 1e15  # so large a number stands for infinity, unless the noise is as large


@dataclass(frozen=True)
class Resolution:
    """Points per state and input axis, None for the default, both to be divided by `coarsening`."""

    points: int | None
    input_points: int | None
    coarsening: int = 1


@dataclass(frozen=True, eq=False)
class GridStep:
    """What a decision at one step needs: the next step's value, averaged over each mode's noise.

    The first ``len(nearby)`` inputs are all tried, and then those `nearby` the best of them.
    `cut` says that the user's window, not the value's falling to zero, ends the lattice.
    """

    modes: tuple[Mode, ...]
    inputs: Floats
    nearby: Ints
    lattice: Lattice
    smoothed: tuple[Floats, ...]
    cut: bool

    def best(self, states: Floats, nudge: Floats | float = 0.0) -> tuple[Floats, Ints]:
        """Return the largest expected value from each state, and the index of its input.

        `nudge` is added to every successor.
        """
        values, choices = np.empty(len(states)), np.empty(len(states), dtype=np.intp)
        pushes = [self.inputs @ mode.B.T for mode in self.modes]
        size = max(CHUNK // max(self.nearby.shape), 1)
        for first in range(0, len(states), size):
            rows = slice(first, first + size)
            expected = self._expected(
                states[rows], pushes, np.arange(len(self.nearby))[None], nudge
            )
            tried = self.nearby[expected.argmax(axis=1)]
            expected = self._expected(states[rows], pushes, tried, nudge)
            values[rows] = expected.max(axis=1)
            choices[rows] = tried[np.arange(len(tried)), expected.argmax(axis=1)]
        return np.minimum(values, 1.0), choices

    def _expected(
        self, states: Floats, pushes: list[Floats], tried: Ints, nudge: Floats | float
    ) -> Floats:
        expected = np.zeros((len(states), tried.shape[1]))
        for mode, smoothed, push in zip(self.modes, self.smoothed, pushes, strict=True):
            drift = states @ mode.A.T + mode.noise.mean + nudge
            expected += mode.weight * self.lattice.interpolate(smoothed, drift, push[tried])
        return expected

    def hopeful_boxes(self) -> list[Window]:
        """Return boxes that hold every state whose expected value is not negligible."""
        n, boxes = len(self.lattice.shape), []
        for mode, smoothed in zip(self.modes, self.smoothed, strict=True):
            if not self.cut and not smoothed.any():
                continue
            if self.cut or np.linalg.matrix_rank(mode.A) < n:
                return [(np.full(n, -np.inf), np.full(n, np.inf))]
            inverse = np.linalg.inv(mode.A)
            sources = (self.lattice.centers(smoothed > 0) - mode.noise.mean) @ inverse.T
            pushes = self.inputs @ (inverse @ mode.B).T
            cell = np.abs(inverse) @ self.lattice.spacing
            lower = sources.min(axis=0) - pushes.max(axis=0) - cell
            boxes.append((lower, sources.max(axis=0) - pushes.min(axis=0) + cell))
        return boxes


def solve_steps(
    problem: ReachAvoid, resolution: Resolution, window: Window | None
) -> list[GridStep]:
    """Return steps 0 to T − 1. Each has its own lattice, spent where the value is not zero."""
    steps: list[GridStep] = []
    for k in range(problem.horizon, 0, -1):
        later = steps[-1] if steps else None
        modes = problem.modes_at(k - 1)
        box, cut = _extent(problem, k, later, window)
        lattice = _lattice(box, modes, resolution)
        values = _cell_values(problem, k, later, lattice)
        # Rounded to single precision, so that a saved policy is small and still acts the same.
        smoothed = tuple(
            lattice.smooth(values, mode.noise.cov).astype(np.float32).astype(float)
            for mode in modes
        )
        for array in smoothed:
            array[array < _NEGLIGIBLE] = 0
        inputs, nearby = _inputs(problem.inputs_at(k - 1), modes, lattice, resolution)
        steps.append(GridStep(modes, inputs, nearby, lattice, smoothed, cut))
    return steps[::-1]


def _extent(
    problem: ReachAvoid, k: int, later: GridStep | None, window: Window | None
) -> tuple[Window, bool]:
    """Return a box outside which the value at step k is negligible, unless the window cuts it."""
    safe, goal = problem.safe_at(k), problem.goal_at(k)
    boxes = (later.hopeful_boxes() if later else []) + ([goal.bounding_box()] if goal else [])
    corners = np.clip(
        np.array(boxes or [(safe.inner_point(), safe.inner_point())]), *safe.bounding_box()
    )
    box = np.array([corners[:, 0].min(axis=0), corners[:, 1].max(axis=0)])
    kept = box if window is None else np.clip(box, *window)
    noise = max(mode.noise.cov.max() for mode in problem.modes_at(k - 1)) ** 0.5
    bounded = np.abs(kept).max(axis=0) < _NO_LIMIT * max(noise, 1)
    if not bounded.all():
        axis = bounded.argmin()
        raise ProblemError(
            f"window: the states that can succeed at step {k} are unbounded along axis {axis}; "
            "say where to put the grid, with grid_reference(window=(lower, upper)) or plot --window"
        )
    return (kept[0], kept[1]), bool((kept != box).any())


def _lattice(box: Window, modes: tuple[Mode, ...], resolution: Resolution) -> Lattice:
    """Cover a box and the reach of the noise that leads into it."""
    covs = np.array([mode.noise.cov for mode in modes])
    deviations = np.sqrt(np.einsum("jii->ji", covs))
    margin = REACH * deviations.max(axis=0)
    lower, upper = box[0] - margin, box[1] + margin
    upper = np.maximum(upper, lower + 1e6 * EPS * np.abs(lower) + 1e-100)
    if resolution.points is None:
        # Correlation makes noise narrower than it looks along the axes.
        scales = np.where(deviations > 0, deviations, 1.0)
        least = np.linalg.eigvalsh(covs / scales[:, None] / scales[..., None])[:, :1]
        finest = (deviations * np.sqrt(np.maximum(least, 0))).min(axis=0)
        wanted = _CELLS_PER_DEVIATION / np.maximum(finest / (upper - lower), 1e-9)
        counts = np.clip(wanted, *DEFAULT_POINTS[len(lower)]).astype(np.intp)
    else:
        counts = np.full(len(lower), resolution.points)
    return Lattice.around(lower, upper, np.maximum(counts // resolution.coarsening, 3))


def _inputs(
    input_set: Set, modes: tuple[Mode, ...], lattice: Lattice, resolution: Resolution
) -> tuple[Floats, Ints]:
    """Return `inputs` and `nearby`. The default is one input for each cell that they move across.

    Where that costs too much, a coarse grid is searched in full and a fine one near its best.
    """
    from scipy.spatial import KDTree

    if input_set.finite_points is not None or not input_set.dim:
        inputs = input_grid(input_set, 1)
        return inputs, np.arange(len(inputs))[:, None]
    input_set = _within_reach(input_set, modes, lattice)
    lower, upper = input_set.bounding_box()
    axes = max(int(np.count_nonzero(upper > lower)), 1)
    if resolution.input_points is None:
        gains = np.abs([mode.B for mode in modes]) / lattice.spacing[:, None]
        travel = (gains * (upper - lower)).max() * resolution.coarsening
        cells = np.prod(lattice.shape) * resolution.coarsening ** len(lattice.shape)
        affordable = np.clip(_PAIRS / cells / len(modes), 64, 2500) ** (1 / axes)
        wanted = max(int(travel), 15) | 1
        points = min(wanted, max(int(affordable - 0.5) | 1, 5 if axes <= 3 else 3))
        finer = min(wanted, 3 * points - 2, int(_FINE_INPUTS ** (1 / axes)))
    else:
        points = finer = resolution.input_points

    inputs = input_grid(input_set, (points - 1) // resolution.coarsening + 1)
    own = np.arange(len(inputs))[:, None]
    if finer <= points:
        return inputs, own
    fine = input_grid(input_set, (finer - 1) // resolution.coarsening + 1)
    widths = np.where(upper > lower, upper - lower, 1)
    count = min(2 * int(np.ceil(finer / points)) ** axes + 3, len(fine))
    nearest = KDTree(fine / widths).query(inputs / widths, np.arange(count) + 1)[1]
    return np.vstack([inputs, fine]), np.hstack([own, len(inputs) + nearest])


def _within_reach(input_set: Set, modes: tuple[Mode, ...], lattice: Lattice) -> Set:
    """Cut off inputs that throw any state far across the lattice, as they thin out the others."""
    span = lattice.spacing * lattice.shape
    centre, useful = lattice.first + span / 2, np.zeros(input_set.dim)
    for mode in modes:
        way = span + np.abs(mode.A) @ span + np.abs(mode.A @ centre + mode.noise.mean - centre)
        effects = (np.abs(mode.B) / way[:, None]).max(axis=0)
        useful = np.maximum(useful, np.divide(1, effects, out=0 * effects, where=effects > 0))
    lower, upper = input_set.bounding_box()
    idle, wide = np.clip(0, lower, upper), (upper - lower > _FAR_ACROSS * useful) & (useful > 0)
    if not wide.any():
        return input_set
    cut = np.where(wide, np.clip([idle - useful, idle + useful], lower, upper), [lower, upper])
    return part_in_box(input_set, cut[0], cut[1]) or input_set


def _cell_values(problem: ReachAvoid, k: int, later: GridStep | None, lattice: Lattice) -> Floats:
    """Return the mean of the value at step k over each cell."""
    values = np.zeros(lattice.shape)
    if problem.goal_at(k) is not None:
        values = lattice.shares(partial(problem.in_goal, step=k))
    if later is not None:
        undecided = lattice.shares(partial(problem.is_safe, step=k)) - values
        cells = undecided > 0
        values[cells] += undecided[cells] * later.best(lattice.centers(cells))[0]
    return values
