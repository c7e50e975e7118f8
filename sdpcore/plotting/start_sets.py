"""The starts that reach a level: certified from inside by a guarantee, from outside by a bound."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Bools
from sdpcore.bounds.bound import Bound
from sdpcore.errors import ProblemError
from sdpcore.guarantees.starts import StartSet
from sdpcore.plotting.canvas import BLUE, RED, axes_or_new, expect, finish
from sdpcore.plotting.layers import draw_sets, shade
from sdpcore.plotting.slices import AxisChoice, Slice, make_slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INSIDE, _OPEN = "#9CCBEA", "#FBE3C4"
# Membership is tested at every eighth point of the picture, and more closely where it changes.
_STRIDES = (8, 4, 2, 1)


def plot_start_set(
    starts: StartSet,
    bound: Bound | None = None,
    *,
    axes: AxisChoice = None,
    through: ArrayLike | None = None,
    limits: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a start set, and the curve outside which no controller reaches its level.

    Parameters
    ----------
    starts : StartSet
    bound : Bound, optional
        An upper bound for the same problem, which gives the curve.
    axes, through : optional
        As in `plot_bound`. By default the start set's own, or the first two of them.
    limits, ax : optional
        As in `plot_bound`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import sdpcore as sc
    >>> from matplotlib.figure import Figure
    >>> starts = sc.start_set(sc.example("building"), 0.8, axes="x1", through=[20, 20, 33, 33])
    >>> sc.plot_start_set(starts, ax=Figure().subplots()).get_xlabel()
    'x1'
    """
    from scipy.ndimage import uniform_filter

    expect(starts, StartSet, "starts")
    problem, level = starts.guarantee.problem, starts.level
    if bound is not None:
        expect(bound, Bound, "bound")
        if bound.problem != problem:
            raise ProblemError("bound: is for another problem than the start set")
    axes = starts.axes[:2] if axes is None else axes
    view = make_slice(problem, axes, starts.through if through is None else through, limits)
    ax = axes_or_new(ax)
    if bound is not None:
        excess = view.image(bound(view.states)) - level
        shade(ax, view, excess, "undecided", _OPEN)
    # Averaging over neighbours rounds off the steps between pixels.
    inside = uniform_filter(_membership(starts, view).astype(float), 3) - 0.5
    shade(ax, view, inside, "guaranteed", _INSIDE)
    if view.is_line:
        ax.set(ylim=(0, 1), yticks=[])
    else:
        if inside.min() < 0 < inside.max():
            ax.contour(*view.ticks, inside, [0], colors=BLUE, linewidths=0.9)
        if bound is not None and excess.min() < 0 < excess.max():
            ax.contour(*view.ticks, excess, [0], colors=RED, linewidths=1.2)
            ax.plot([], [], color=RED, linewidth=1.2, label="outer limit")
    draw_sets(ax, view, 0)
    return finish(ax, view, f"starts that reach {level:.12g}")


def _membership(starts: StartSet, view: Slice) -> Bools:
    """The start set as an image. A cell whose corners agree is filled in without a test."""
    from scipy.ndimage import maximum_filter, minimum_filter

    indices = view.image(np.arange(len(states := view.states)))
    inside = np.zeros(indices.shape, dtype=bool)
    for stride in _STRIDES:
        lattice = (slice(None, None, stride),) * indices.ndim
        current = inside[lattice]
        doubtful = np.ones(current.shape, dtype=bool)
        if stride < _STRIDES[0]:
            coarse = inside[(slice(None, None, 2 * stride),) * indices.ndim]
            current[...] = coarse[np.ix_(*(np.arange(size) // 2 for size in current.shape))]
            doubtful = maximum_filter(current, 5) != minimum_filter(current, 5)
            doubtful[(slice(None, None, 2),) * indices.ndim] = False
        current[doubtful] = starts.contains(states[indices[lattice][doubtful]])
    return inside
