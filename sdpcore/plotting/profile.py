"""The performance profile of a comparison of back ends."""

from typing import TYPE_CHECKING

import numpy as np

from sdpcore.benchmark.comparison import Comparison
from sdpcore.errors import ProblemError
from sdpcore.plotting.canvas import (
    AMBER,
    BLUE,
    GREEN,
    INK,
    PINK,
    RED,
    axes_or_new,
    expect,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_profile(comparison: Comparison, ax: "Axes | None" = None) -> "Axes":
    """Draw the Dolan–Moré performance profile of a comparison of back ends.

    A curve gives the share of blocks that a back end solved within a factor of the fastest time
    for that block. It ends below 1 by the share that failed.

    Parameters
    ----------
    comparison : Comparison
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import sdpcore as sc
    >>> from matplotlib.figure import Figure
    >>> comparison = sc.compare(sc.example("ball-1x1"), ["clarabel", "scs"])
    >>> len(sc.plot_profile(comparison, Figure().subplots()).lines)
    2
    """
    expect(comparison, Comparison, "comparison")
    times = np.maximum(np.array(list(comparison.block_times.values())), 1e-9)
    if not times.size:
        raise ProblemError("comparison: has no blocks")
    fastest = times.min(axis=0)
    ratios = np.sort(times / np.where(np.isfinite(fastest), fastest, 1), axis=1)
    end = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
    ax = axes_or_new(ax)
    colours, styles = [BLUE, RED, GREEN, PINK, AMBER, INK], ["-", "--", "-.", ":", "-", "--"]
    ax.set_prop_cycle(color=colours, linestyle=styles)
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
    set_title(ax, comparison.problem, f"{times.shape[1]} blocks")
    return ax
