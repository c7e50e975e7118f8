"""Pictures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.benchmark.comparison import Comparison
from sdpcore.bounds.bound import Bound
from sdpcore.control.grid import GridReference
from sdpcore.control.simulation import OUTCOMES, Simulation
from sdpcore.errors import BackendError, ProblemError
from sdpcore.model.sets import Set
from sdpcore.model.validation import as_array, as_count, as_step, brief
from sdpcore.output import plain_text
from sdpcore.plotting.slices import AxisChoice, Slice, make_slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The Okabe-Ito colours, which stay distinct with colour blindness.
_BLUE, _RED, _AMBER, _GREEN, _PINK = "#0072B2", "#D55E00", "#E69F00", "#009E73", "#CC79A7"
_INK, _NAVY, _UNSAFE, _OBSTACLE = "#222222", "#08306B", "#E4E4E4", "#8C8C8C"
_LONGEST_NAME = 48


def plot_bound(
    bound: Bound,
    *,
    axes: AxisChoice = None,
    through: ArrayLike | None = None,
    step: int = 0,
    levels: ArrayLike = (0.01, 0.5, 0.9),
    limits: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a bound over a line or plane of states, with the problem's sets.

    Parameters
    ----------
    bound : Bound
    axes : int or pair of int, optional
        The states to vary, counted from 0. By default the first two.
    through : array_like, shape (n,), optional
        Where the other states are held. By default the middle of the target.
    step : int
    levels : array_like
        Probabilities to mark. Outside a level's curve no controller reaches that probability.
    limits : array_like, optional
        ``(low, high)`` for each of `axes`. By default the safe set fits.
    ax : matplotlib.axes.Axes, optional
    """
    _expect(bound, Bound, "bound")
    view, marks = make_slice(bound.problem, axes, through, limits), _as_levels(levels)
    step = as_step(step, bound.problem.horizon)
    values = view.image(bound(view.states, step))
    ax = _axes_or_new(ax)
    if view.is_line:
        _draw_curve(ax, view, values, np.zeros_like(values))
        for level in marks:
            ax.axhline(level, color=_NAVY, linewidth=0.7, linestyle=":")
    else:
        _draw_image(ax, view, step, values, "certified upper bound on success", 1.0)
        _draw_levels(ax, view, step, values, marks, "level curves", _NAVY)
    _draw_sets(ax, view, step)
    return _finish(ax, view, f"upper bound at step {step}")


def plot_against_grid(
    bound: Bound,
    reference: GridReference,
    *,
    axes: AxisChoice = 0,
    through: ArrayLike | None = None,
    step: int = 0,
    levels: ArrayLike = (0.5,),
    limits: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a bound beside a grid's estimate of the optimum.

    Over a line both are curves. Over a plane the colour is their difference, and each has its
    level curves. The keywords are those of `plot_bound`.
    """
    _expect(bound, Bound, "bound")
    _expect(reference, GridReference, "reference")
    if reference.problem != bound.problem:
        raise ProblemError("reference: is for another problem than the bound")
    view, marks = make_slice(bound.problem, axes, through, limits), _as_levels(levels)
    step = as_step(step, bound.problem.horizon)
    upper, estimate = (view.image(each(view.states, step)) for each in (bound, reference))
    ax = _axes_or_new(ax)
    if view.is_line:
        _draw_curve(ax, view, upper, estimate)
        ax.plot(*view.ticks, estimate, color=_RED, linestyle="--", lw=1.1, label="grid estimate")
    else:
        gap = upper - estimate
        _draw_image(ax, view, step, gap, "bound less grid estimate", max(gap.max(), 0.01))
        _draw_levels(ax, view, step, upper, marks, "certified bound", _NAVY)
        _draw_levels(ax, view, step, estimate, marks, "grid estimate", _RED, "--")
    _draw_sets(ax, view, step)
    return _finish(ax, view, f"bound and grid at step {step}")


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
    """
    _expect(simulation, Simulation, "simulation")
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

    ax = _axes_or_new(ax)
    for outcome, colour in zip(OUTCOMES, (_NAVY, _RED, _AMBER), strict=True):
        if (outcomes == outcome).any():
            own, alpha = paths[outcomes[drawn] == outcome], np.clip(4 / count**0.5, 0.1, 0.9)
            ax.plot(own[..., 0].T, own[..., 1].T, color=colour, linewidth=0.7, alpha=alpha)
            ends = own[np.arange(len(own)), np.isfinite(own).all(axis=2).sum(axis=1) - 1]
            ax.plot(*ends.T, ".", color=colour, markersize=3, zorder=3)
            ax.plot([], [], color=colour, label=f"{outcome} {(outcomes == outcome).mean():.1%}")
    starts = np.unique(paths[:, 0], axis=0)
    ax.plot(*starts.T, "o", color=_INK, markersize=4, zorder=4, label="start")
    if view.is_line:
        _draw_tube(ax, view)
    else:
        _draw_sets(ax, view, 0)
        later = {problem.safe_at(k) for k in range(problem.horizon + 1)} - {problem.safe_at(0)}
        for region in later:
            _outline(ax, view, region, "later safe sets", _OBSTACLE, ":")
    return _finish(ax, view, f"{count} of {len(outcomes):,} runs drawn")


def plot_profile(comparison: Comparison, ax: "Axes | None" = None) -> "Axes":
    """Draw the Dolan–Moré performance profile of a comparison of back ends.

    A curve gives the share of blocks that a back end solved within a factor of the fastest time
    for that block. It ends below 1 by the share that failed.
    """
    _expect(comparison, Comparison, "comparison")
    times = np.maximum(np.array(list(comparison.block_times.values())), 1e-9)
    if not times.size:
        raise ProblemError("comparison: has no blocks")
    fastest = times.min(axis=0)
    ratios = np.sort(times / np.where(np.isfinite(fastest), fastest, 1), axis=1)
    end = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
    ax = _axes_or_new(ax)
    ax.set_prop_cycle(color=[_BLUE, _RED, _GREEN, _PINK], linestyle=["-", "--", "-.", ":"])
    for name, own in zip(comparison.block_times, ratios, strict=True):
        factors = np.concatenate([[1], own[np.isfinite(own)], [end]])
        shares = np.searchsorted(own, factors, side="right") / len(own)
        ax.step(factors, shares, where="post", linewidth=1.8, label=name)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(-0.02, 1.03))
    ax.set(xlabel="time, as a multiple of the fastest", ylabel="share of blocks solved")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    _title(ax, comparison.problem, f"{times.shape[1]} blocks")
    return ax


def _expect(value: object, kind: type, field: str) -> None:
    if not isinstance(value, kind):
        raise ProblemError(f"{field}: expected a {kind.__name__}, got {brief(value)}")


def _as_levels(levels: ArrayLike) -> Floats:
    marks = np.unique(as_array(levels, "levels", 1))
    if not ((marks > 0) & (marks < 1)).all():
        raise ProblemError(f"levels: must lie strictly between 0 and 1, got {marks.tolist()}")
    return marks


def _axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise BackendError(
            'plots need matplotlib: in the sdpcore folder, run pip install ".[plot]"'
        ) from None
    return pyplot.subplots(figsize=(6.4, 5.4), layout="constrained")[1]


def _draw_curve(ax: "Axes", view: Slice, values: Floats, floor: Floats) -> None:
    ax.fill_between(view.ticks[0], floor, values, color=_BLUE, alpha=0.18, linewidth=0)
    ax.plot(view.ticks[0], values, color=_BLUE, linewidth=1.8, label="certified bound")
    ax.set(ylim=(-0.02, 1.04), ylabel="probability of success")


def _where_safe(view: Slice, step: int, values: Floats) -> Any:
    return np.ma.masked_where(~view.image(view.problem.is_safe(view.states, step)), values)


def _draw_image(ax: "Axes", view: Slice, step: int, values: Floats, label: str, top: float) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    # Pale throughout, so that curves and runs stay legible on top.
    blues = LinearSegmentedColormap.from_list("pale", ["#FFFFFF", "#C4E0F3", "#6FB1E0"])
    safe = _where_safe(view, step, values)
    mesh = ax.pcolormesh(*view.ticks, safe, cmap=blues, vmin=0, vmax=top, rasterized=True)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=label)


def _draw_levels(
    ax: "Axes",
    view: Slice,
    step: int,
    values: Floats,
    levels: Floats,
    label: str,
    colour: str,
    style: str = "-",
) -> None:
    safe = _where_safe(view, step, values)
    crossed = [level for level in levels if safe.count() and safe.min() < level < safe.max()]
    if crossed:
        curves = ax.contour(
            *view.ticks, safe, crossed, colors=colour, linestyles=style, linewidths=1.1
        )
        ax.clabel(curves, fmt="%g", fontsize=8)
        ax.plot([], [], color=colour, linestyle=style, linewidth=1.1, label=label)


def _draw_sets(ax: "Axes", view: Slice, step: int) -> None:
    problem = view.problem
    ax.set(xlim=view.ticks[0, [0, -1]], xlabel=f"x{view.axes[0] + 1}")
    _shade(ax, view, -view.depth(problem.safe_at(step)), "not safe", _UNSAFE)
    for obstacle in problem.obstacles:
        _shade(ax, view, view.depth(obstacle), "obstacle", _OBSTACLE)
    target = problem.goal_at(step) or problem.goal_at(problem.horizon)
    if target is not None and problem.objective != "stay":
        label = "target" if problem.goal_at(step) else f"target at step {problem.horizon}"
        if view.is_line:
            _shade(ax, view, view.depth(target), label, _GREEN + "40")
        else:
            _outline(ax, view, target, label, _GREEN, width=2.0)
    if not view.is_line:
        for region in (problem.safe_at(step), *problem.obstacles):
            _outline(ax, view, region, "", _INK)
        ax.set(ylim=view.ticks[1, [0, -1]], ylabel=f"x{view.axes[1] + 1}")
        width, height = np.ptp(view.ticks, axis=1)
        ax.set_aspect("equal" if 0.5 <= width / height <= 2 else "auto")


def _shade(ax: "Axes", view: Slice, depth: Floats, label: str, colour: str) -> None:
    if not (depth > 0).any():
        return
    if view.is_line:
        ax.fill_between(view.ticks[0], -1, 2, depth > 0, color=colour, linewidth=0, zorder=0.5)
    else:
        ax.contourf(*view.ticks, depth, [0, np.inf], colors=[colour], zorder=1.5)
    ax.fill([], [], color=colour, label=label)


def _outline(
    ax: "Axes",
    view: Slice,
    region: Set,
    label: str,
    colour: str,
    style: str = "-",
    width: float = 1,
) -> None:
    depth = view.depth(region)
    if depth.min() < 0 < depth.max():
        ax.contour(
            *view.ticks, depth, [0], colors=colour, linestyles=style, linewidths=width, zorder=3
        )
        ax.plot([], [], color=colour, linestyle=style, linewidth=width, label=label)


def _draw_tube(ax: "Axes", view: Slice) -> None:
    """Draw each step's sets as a column, for a picture of one state against the step."""
    problem, states, ticks = view.problem, view.states, view.ticks[0]
    steps = range(problem.horizon + 1)
    for label, colour, cells in (
        ("not safe", _UNSAFE, [~problem.is_safe(states, k) for k in steps]),
        ("target", _GREEN + "40", [problem.in_goal(states, k) for k in steps]),
    ):
        if np.any(cells) and (label != "target" or problem.objective != "stay"):
            edges = np.add.outer(steps, [-0.5, 0.499]).ravel()
            ax.contourf(edges, ticks, np.repeat(cells, 2, axis=0).T, [0.5, 1.5], colors=[colour])
            ax.fill([], [], color=colour, label=label)
    ax.set(xlabel="step", ylabel=f"x{view.axes[0] + 1}", ylim=ticks[[0, -1]])
    ax.locator_params(axis="x", integer=True)


def _finish(ax: "Axes", view: Slice, subject: str) -> "Axes":
    _title(ax, view.problem.name, "\n".join(filter(None, [subject, view.caption()])))
    handles, labels = ax.get_legend_handles_labels()
    keys = dict(zip(labels, handles, strict=True))
    if keys:
        ax.legend(
            keys.values(),
            keys,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.11),
            ncols=4,
            frameon=False,
            fontsize=9,
        )
    return ax


def _title(ax: "Axes", name: str | None, subject: str) -> None:
    name = plain_text(name or "")
    if len(name) > _LONGEST_NAME:
        name = name[: _LONGEST_NAME - 1] + "…"
    ax.set_title(
        f"{name}: {subject}" if name else subject, parse_math=False, usetex=False, fontsize=11
    )
