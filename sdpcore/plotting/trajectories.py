"""Pictures of simulated runs."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.control.simulation import OUTCOMES, Simulation
from sdpcore.errors import ProblemError
from sdpcore.model.checks.validation import as_count
from sdpcore.plotting.canvas import (
    AMBER,
    AS_WRITTEN,
    GREEN,
    INK,
    NAVY,
    OBSTACLE,
    RED,
    UNSAFE,
    axes_or_new,
    expect,
    finish,
)
from sdpcore.plotting.layers import draw_sets, outline
from sdpcore.plotting.slices import AxisChoice, Slice, make_slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_trajectories(
    simulation: Simulation,
    *,
    axes: AxisChoice = None,
    through: ArrayLike | None = None,
    runs: int = 200,
    limits: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw simulated runs, coloured by outcome: in a plane, or one state against the step.

    Parameters
    ----------
    simulation : Simulation
        From ``simulate(..., trajectories=True)``.
    axes, through, limits, ax
        As in `plot_bound`. Runs are projected, while the sets are cut at `through`.
    runs : int
        The most runs to draw. The shares in the legend count all runs.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import sdpcore as sc
    >>> from matplotlib.figure import Figure
    >>> problem = sc.example("ball-1x1")
    >>> runs = sc.simulate(problem, sc.lqg_policy(problem), [0.5], 20, trajectories=True)
    >>> sc.plot_trajectories(runs, ax=Figure().subplots()).get_xlabel()
    'step'
    """
    expect(simulation, Simulation, "simulation")
    if simulation.trajectories is None or simulation.outcomes is None:
        raise ProblemError("simulation: has no runs to draw; use simulate(..., trajectories=True)")
    problem, outcomes = simulation.problem, simulation.outcomes.ravel()
    if not len(outcomes):
        raise ProblemError("simulation: has no start states")
    count = min(as_count(runs, "runs", 1, np.inf), len(outcomes))
    drawn = np.linspace(0, len(outcomes) - 1, count).round().astype(int)
    paths = simulation.trajectories.reshape(len(outcomes), -1, problem.n_states)[drawn]
    view = make_slice(problem, axes, through, limits, paths[np.isfinite(paths).all(axis=2)])
    paths = paths[..., view.axes]
    if view.is_line:
        paths = np.insert(paths, 0, np.arange(problem.horizon + 1), axis=2)

    ax = axes_or_new(ax)
    for outcome, colour in zip(OUTCOMES, (NAVY, RED, AMBER), strict=True):
        if (outcomes == outcome).any():
            own, alpha = paths[outcomes[drawn] == outcome], np.clip(4 / count**0.5, 0.1, 0.9)
            ax.plot(own[..., 0].T, own[..., 1].T, color=colour, linewidth=0.7, alpha=alpha)
            ends = own[np.arange(len(own)), np.isfinite(own).all(axis=2).sum(axis=1) - 1]
            ax.plot(*ends.T, ".", color=colour, markersize=3, zorder=3)
            ax.plot([], [], color=colour, label=f"{outcome} {(outcomes == outcome).mean():.1%}")
    starts = np.unique(paths[:, 0], axis=0)
    ax.plot(*starts.T, "o", color=INK, markersize=4, zorder=4, label="start")
    if view.is_line:
        _draw_tube(ax, view)
    else:
        draw_sets(ax, view, 0)
        later = {problem.safe_at(k) for k in range(problem.horizon + 1)} - {problem.safe_at(0)}
        for region in later:
            outline(ax, view, region, "later safe sets", OBSTACLE, ":")
    return finish(ax, view, f"{count} of {len(outcomes):,} runs drawn")


def _draw_tube(ax: "Axes", view: Slice) -> None:
    """Draw each step's sets as a column, for a picture of one state against the step."""
    problem, states, ticks = view.problem, view.states, view.ticks[0]
    steps = range(problem.horizon + 1)
    for label, colour, cells in (
        ("not safe", UNSAFE, [~problem.is_safe(states, k) for k in steps]),
        ("target", GREEN + "40", [problem.in_goal(states, k) for k in steps]),
    ):
        if np.any(cells) and (label != "target" or problem.objective != "stay"):
            edges = np.add.outer(steps, [-0.5, 0.499]).ravel()
            ax.contourf(edges, ticks, np.repeat(cells, 2, axis=0).T, [0.5, 1.5], colors=[colour])
            ax.fill([], [], color=colour, label=label)
    ax.set(xlabel="step", ylim=ticks[[0, -1]])
    ax.set_ylabel(problem.state_names[view.axes[0]], **AS_WRITTEN)
    ax.locator_params(axis="x", integer=True)
