"""The layers of a picture over a slice: values, their level curves, and the sets."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.checks.validation import as_array
from sdpcore.model.sets import Set
from sdpcore.plotting.canvas import (
    AS_WRITTEN,
    BLUE,
    GREEN,
    INK,
    OBSTACLE,
    UNSAFE,
)
from sdpcore.plotting.slices import Slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def as_levels(levels: ArrayLike) -> Floats:
    marks = np.unique(as_array(levels, "levels", 1))
    if not ((marks > 0) & (marks < 1)).all():
        raise ProblemError(f"levels: must lie strictly between 0 and 1, got {marks.tolist()}")
    return marks


def draw_curve(ax: "Axes", view: Slice, values: Floats, floor: Floats) -> None:
    """A bound over a line, filled down to `floor`."""
    ax.fill_between(view.ticks[0], floor, values, color=BLUE, alpha=0.18, linewidth=0)
    ax.plot(view.ticks[0], values, color=BLUE, linewidth=1.8, label="certified bound")
    ax.set(ylim=(-0.02, 1.04), ylabel="probability of success")


def draw_image(ax: "Axes", view: Slice, step: int, values: Floats, label: str, top: float) -> None:
    """Values from 0 to `top` over the safe part of a plane, with a colour bar."""
    from matplotlib.colors import LinearSegmentedColormap

    # Pale throughout, so that curves and runs stay legible on top.
    blues = LinearSegmentedColormap.from_list("pale", ["#FFFFFF", "#C4E0F3", "#6FB1E0"])
    safe = _where_safe(view, step, values)
    mesh = ax.pcolormesh(*view.ticks, safe, cmap=blues, vmin=0, vmax=top, rasterized=True)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)


def draw_levels(
    ax: "Axes",
    view: Slice,
    step: int,
    values: Floats,
    levels: Floats,
    label: str,
    colour: str,
    style: str = "-",
) -> None:
    """Level curves of values over the safe part of a plane."""
    safe = _where_safe(view, step, values)
    crossed = [level for level in levels if safe.count() and safe.min() < level < safe.max()]
    if crossed:
        curves = ax.contour(
            *view.ticks, safe, crossed, colors=colour, linestyles=style, linewidths=1.1
        )
        ax.clabel(curves, fmt="%g", fontsize=8)
        ax.plot([], [], color=colour, linestyle=style, linewidth=1.1, label=label)


def draw_sets(ax: "Axes", view: Slice, step: int) -> None:
    """The safe set, obstacles and target at `step`, and the axes' limits and labels."""
    problem = view.problem
    ax.set_xlim(*view.ticks[0, [0, -1]])
    ax.set_xlabel(problem.state_names[view.axes[0]], **AS_WRITTEN)
    shade(ax, view, -view.depth(problem.safe_at(step)), "not safe", UNSAFE)
    for obstacle in problem.obstacles:
        shade(ax, view, view.depth(obstacle), "obstacle", OBSTACLE)
    target = problem.goal_at(step) or problem.goal_at(problem.horizon)
    if target is not None and problem.objective != "stay":
        label = "target" if problem.goal_at(step) else f"target at step {problem.horizon}"
        if view.is_line:
            shade(ax, view, view.depth(target), label, GREEN + "40")
        else:
            outline(ax, view, target, label, GREEN, width=2.0)
    if not view.is_line:
        for region in (problem.safe_at(step), *problem.obstacles):
            outline(ax, view, region, "", INK)
        ax.set_ylim(*view.ticks[1, [0, -1]])
        ax.set_ylabel(problem.state_names[view.axes[1]], **AS_WRITTEN)
        width, height = np.ptp(view.ticks, axis=1)
        ax.set_aspect("equal" if 0.5 <= width / height <= 2 else "auto")


def shade(ax: "Axes", view: Slice, depth: Floats, label: str, colour: str) -> None:
    """Fill where `depth` is positive."""
    if not (depth > 0).any():
        return
    if view.is_line:
        ax.fill_between(view.ticks[0], -1, 2, depth > 0, color=colour, linewidth=0, zorder=0.5)
    else:
        ax.contourf(*view.ticks, depth, [0, np.inf], colors=[colour], zorder=1.5)
    ax.fill([], [], color=colour, label=label)


def outline(
    ax: "Axes",
    view: Slice,
    region: Set,
    label: str,
    colour: str,
    style: str = "-",
    width: float = 1,
) -> None:
    """The boundary of a set, where it crosses the plane."""
    depth = view.depth(region)
    if depth.min() < 0 < depth.max():
        ax.contour(
            *view.ticks, depth, [0], colors=colour, linestyles=style, linewidths=width, zorder=3
        )
        ax.plot([], [], color=colour, linestyle=style, linewidth=width, label=label)


def _where_safe(view: Slice, step: int, values: Floats) -> Any:
    return np.ma.masked_where(~view.image(view.problem.is_safe(view.states, step)), values)
