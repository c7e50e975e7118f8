"""What every picture shares: its colours, axes, title and legend."""

from typing import TYPE_CHECKING, Any

from sdpcore.errors import BackendError, ProblemError
from sdpcore.model.checks.validation import brief
from sdpcore.output import plain_text
from sdpcore.plotting.slices import Slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The Okabe-Ito colours, which stay distinct with colour blindness.
BLUE, RED, AMBER, GREEN, PINK = "#0072B2", "#D55E00", "#E69F00", "#009E73", "#CC79A7"
INK, NAVY, UNSAFE, OBSTACLE = "#222222", "#08306B", "#E4E4E4", "#8C8C8C"
_LONGEST_NAME = 48
_LABEL_INCHES = 0.5  # Room for the ticks and the label above the legend.
# A name is not mathematics to be typeset, even if it holds a dollar sign.
AS_WRITTEN: dict[str, Any] = {"parse_math": False, "usetex": False}


def expect(value: object, kind: type, field: str) -> None:
    if not isinstance(value, kind):
        raise ProblemError(f"{field}: expected a {kind.__name__}, got {brief(value)}")


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise BackendError(
            'plots need matplotlib: in the sdpcore folder, run pip install ".[plot]"'
        ) from None
    return pyplot.subplots(figsize=(6.4, 5.4), layout="constrained")[1]


def finish(ax: "Axes", view: Slice, subject: str) -> "Axes":
    """Add the title, and one legend entry for each label."""
    from matplotlib.transforms import ScaledTranslation

    set_title(ax, view.problem.name, "\n".join(filter(None, [subject, view.caption()])))
    handles, labels = ax.get_legend_handles_labels()
    keys = dict(zip(labels, handles, strict=True))
    if keys:
        ax.legend(
            keys.values(),
            keys,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=ax.transAxes
            + ScaledTranslation(0, -_LABEL_INCHES, ax.figure.dpi_scale_trans),
            ncols=4,
            frameon=False,
            fontsize=9,
        )
    return ax


def set_title(ax: "Axes", name: str | None, subject: str) -> None:
    name = plain_text(name or "")
    if len(name) > _LONGEST_NAME:
        name = name[: _LONGEST_NAME - 1] + "…"
    ax.set_title(f"{name}: {subject}" if name else subject, fontsize=11, **AS_WRITTEN)
