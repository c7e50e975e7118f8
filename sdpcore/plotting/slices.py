"""Lines and planes through the state space, on which the plots draw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.checks.names import coordinate_indices
from sdpcore.model.checks.validation import as_array, as_states
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.scaled.scaling import Scaling, fit_scaling

AxisChoice = int | str | Sequence[int | str] | None

_TICKS = {1: 1201, 2: 281}


@dataclass(frozen=True, eq=False)
class Slice:
    """The states that differ from `through` only along `axes`, where they take the `ticks`."""

    problem: ReachAvoid
    scaling: Scaling
    axes: list[int]
    through: Floats
    ticks: Floats

    @property
    def is_line(self) -> bool:
        return len(self.axes) == 1

    @property
    def states(self) -> Floats:
        mesh = np.stack(np.meshgrid(*self.ticks), axis=-1).reshape(-1, len(self.axes))
        states = np.tile(self.through, (len(mesh), 1))
        states[:, self.axes] = mesh
        return states

    def image(self, values: np.ndarray) -> np.ndarray:
        """Arrange one value per state as matplotlib wants them."""
        return values.reshape([self.ticks.shape[1]] * len(self.axes))

    def depth(self, region: Set) -> Floats:
        """Return a continuous image that is positive in a set, so that its outline is smooth."""
        return self.image(region.depth(self.states, self.scaling.origin, self.scaling.scale))

    def caption(self) -> str:
        """Say where the other coordinates are held."""
        names = self.problem.state_names
        held = [
            f"{names[i]} = {x + 0:.3g}" for i, x in enumerate(self.through) if i not in self.axes
        ]
        return ", ".join(held) if len(held) <= 3 else f"{len(held)} other states fixed"


def make_slice(
    problem: ReachAvoid,
    axes: AxisChoice,
    through: ArrayLike | None,
    limits: ArrayLike | None,
    showing: Floats | None = None,
    window: tuple[Floats, Floats] | None = None,
) -> Slice:
    """Check the user's choices. The default limits hold the safe set and the states `showing`.

    With a `window`, the defaults are moved into it.
    """
    n, scaling = problem.n_states, fit_scaling(problem)
    chosen = range(min(n, 2)) if axes is None else axes
    indices = list(coordinate_indices(chosen, n, problem.state_names, "axes"))
    if len(indices) not in _TICKS:
        raise ProblemError(f"axes: expected one or two different state indices, got {indices}")

    if through is None:
        goal = problem.goal_at(problem.horizon)
        assert goal is not None
        bounded = np.isfinite(goal.bounding_box()).all(axis=0)
        through = np.where(bounded, goal.inner_point(), scaling.origin)
        if window is not None:
            through = np.clip(through, *window)
    points, _ = as_states(through, problem.state_names, "through")
    if len(points) != 1:
        raise ProblemError(f"through: expected one state, got {len(points)}")

    if limits is None:
        bounded = np.isfinite(problem.safe_at(0).bounding_box()).all(axis=0)
        reach = np.where(bounded, 1.06, 2.0) * scaling.scale
        shown = np.array([scaling.origin - reach, scaling.origin + reach])
        if showing is not None:
            shown = np.vstack([shown, showing])
        if window is not None:
            shown = np.clip(shown, *window)
            shown = np.where(np.ptp(shown, axis=0) > 0, shown, window)
        limits = np.column_stack([shown.min(axis=0), shown.max(axis=0)])[indices]
    ends = as_array(limits, "limits", 2)
    if ends.shape != (len(indices), 2) or not (ends[:, 0] < ends[:, 1]).all():
        raise ProblemError("limits: expected (low, high), with low below high, for each of axes")
    ticks = np.linspace(ends[:, 0], ends[:, 1], _TICKS[len(indices)], axis=1)
    return Slice(problem, scaling, indices, points[0], ticks)
