"""Pictures of an upper bound, alone or beside a grid estimate."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.bounds.bound import Bound
from sdpcore.control.grid import GridReference
from sdpcore.errors import ProblemError
from sdpcore.model.checks.validation import as_step
from sdpcore.plotting.canvas import (
    NAVY,
    RED,
    axes_or_new,
    expect,
    finish,
)
from sdpcore.plotting.layers import as_levels, draw_curve, draw_image, draw_levels, draw_sets
from sdpcore.plotting.slices import AxisChoice, make_slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    axes : int or str, or a pair of them, optional
        The states to vary, by name or counted from 0. By default the first two.
    through : array_like, shape (n,), optional
        Where the other states are held. By default the middle of the target.
    step : int
    levels : array_like
        Probabilities to mark. Outside a level's curve no controller reaches that probability.
    limits : array_like, optional
        ``(low, high)`` for each of `axes`. By default the safe set fits.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import sdpcore as sc
    >>> from matplotlib.figure import Figure
    >>> bound = sc.upper_bound(sc.example("ball-2x2"), method="sum")
    >>> sc.plot_bound(bound, axes="x2", ax=Figure().subplots()).get_xlabel()
    'x2'
    """
    expect(bound, Bound, "bound")
    view, marks = make_slice(bound.problem, axes, through, limits), as_levels(levels)
    step = as_step(step, bound.problem.horizon)
    values = view.image(bound(view.states, step))
    ax = axes_or_new(ax)
    if view.is_line:
        draw_curve(ax, view, values, np.zeros_like(values))
        for level in marks:
            ax.axhline(level, color=NAVY, linewidth=0.7, linestyle=":")
    else:
        draw_image(ax, view, step, values, "certified upper bound on success", 1.0)
        draw_levels(ax, view, step, values, marks, "level curves", NAVY)
    draw_sets(ax, view, step)
    return finish(ax, view, f"upper bound at step {step}")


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
    level curves.

    Parameters
    ----------
    bound : Bound
    reference : GridReference
        For the same problem.
    axes, through, step, levels, limits, ax
        As in `plot_bound`. The defaults stay within the grid's window, if it has one.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import sdpcore as sc
    >>> from matplotlib.figure import Figure
    >>> problem = sc.example("ball-1x1")
    >>> bound, grid = sc.upper_bound(problem, method="sum"), sc.grid_reference(problem)
    >>> sc.plot_against_grid(bound, grid, ax=Figure().subplots()).get_ylabel()
    'probability of success'
    """
    expect(bound, Bound, "bound")
    expect(reference, GridReference, "reference")
    if reference.problem != bound.problem:
        raise ProblemError("reference: is for another problem than the bound")
    view = make_slice(bound.problem, axes, through, limits, window=reference._window)
    marks = as_levels(levels)
    step = as_step(step, bound.problem.horizon)
    upper, estimate = (view.image(each(view.states, step)) for each in (bound, reference))
    ax = axes_or_new(ax)
    if view.is_line:
        draw_curve(ax, view, upper, estimate)
        ax.plot(*view.ticks, estimate, color=RED, linestyle="--", lw=1.1, label="grid estimate")
    else:
        gap = upper - estimate
        draw_image(ax, view, step, gap, "bound less grid estimate", max(gap.max(), 0.01))
        draw_levels(ax, view, step, upper, marks, "certified bound", NAVY)
        draw_levels(ax, view, step, estimate, marks, "grid estimate", RED, "--")
    draw_sets(ax, view, step)
    return finish(ax, view, f"bound and grid at step {step}")
