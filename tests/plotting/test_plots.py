import io
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.collections import QuadMesh
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from sdpcore.benchmark.comparison import Comparison
from sdpcore.bounds.upper import upper_bound
from sdpcore.control.grid import grid_reference
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.simulation import simulate
from sdpcore.errors import BackendError, ProblemError
from sdpcore.examples import example
from sdpcore.plotting import plot_against_grid, plot_bound, plot_profile, plot_trajectories
from tests.control.cases import planar

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def bound():
    return one_term(planar())


def one_term(problem):
    return upper_bound(problem, method="sum", terms=1)


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found.get_xydata().T


def legend(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_line_shows_the_bound_through_the_given_state(bound, ax):
    assert plot_bound(bound, axes=1, through=[0.2, 9], step=1, limits=(-0.5, 0.7), ax=ax) is ax
    x, y = line(ax, "certified bound")
    assert (x[0], x[-1]) == (-0.5, 0.7)
    np.testing.assert_allclose(y, bound(np.column_stack([np.full_like(x, 0.2), x]), 1))
    assert "x1 = 0.2" in ax.get_title()


@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
def test_level_curves_lie_where_the_bound_has_that_level(axes, ax):
    bound = one_term(example("ball-2x1"))
    plot_bound(bound, axes=axes, levels=[0.3], ax=ax)
    (curves,) = (c for c in ax.collections if isinstance(c, ContourSet) and c.levels[0] == 0.3)
    np.testing.assert_allclose(bound(curves.get_paths()[0].vertices[:, axes]), 0.3, atol=0.01)


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("ball-1x1", {"not safe", "target"}),
        ("obstacle", {"obstacle", "target"}),
        ("building", {"not safe"}),
        ("rendezvous", {"not safe", "target at step 5"}),
    ],
)
def test_the_sets_are_drawn(name, labels, ax):
    assert labels <= set(legend(plot_bound(one_term(example(name)), ax=ax)))


def test_a_slice_that_misses_the_safe_set(ax):
    assert legend(plot_bound(one_term(example("ball-3x1")), through=[0, 0, 5], ax=ax)) == [
        "not safe"
    ]


def test_against_the_grid(bound):
    reference = grid_reference(bound.problem, points=40, input_points=5)
    first, second = Figure().subplots(2)
    x, y = line(plot_against_grid(bound, reference, ax=first), "grid estimate")
    np.testing.assert_allclose(y, reference(np.column_stack([x, 0 * x])))
    plot_against_grid(bound, reference, axes=(0, 1), ax=second)
    (mesh,) = (each for each in second.collections if isinstance(each, QuadMesh))
    assert mesh.get_array().max() == pytest.approx(
        (bound(np.column_stack([x, 0 * x])) - y).max(), abs=0.05
    )
    with pytest.raises(ProblemError, match=r"^reference: .*another problem"):
        plot_against_grid(one_term(planar(horizon=2)), reference, ax=first)


@pytest.mark.parametrize(("low", "high"), [(-0.5, 0.5), (0.2, 0.6)])
def test_the_default_view_stays_in_the_window_of_the_grid(bound, ax, low, high):
    window = ([low, low], [high, high])
    reference = grid_reference(bound.problem, points=20, input_points=3, window=window)
    x, _ = line(plot_against_grid(bound, reference, ax=ax), "grid estimate")
    assert (x[0], x[-1]) == (low, high)


@pytest.mark.parametrize("axes", [None, 1])
def test_runs_are_coloured_by_outcome(axes, ax):
    problem = planar()
    starts = [[0.2, 0.1], [0.99, 0], [0.5, 0.5], [0, 2]]
    result = simulate(problem, lqg_policy(problem), starts, runs=10, trajectories=True)
    plot_trajectories(result, axes=axes, ax=ax)
    for outcome in ("success", "unsafe", "missed"):
        chosen = result.outcomes == outcome
        (key,) = (each for each in ax.lines if each.get_label() == f"{outcome} {chosen.mean():.1%}")
        drawn = [
            each.get_ydata()
            for each in ax.lines
            if each.get_color() == key.get_color() and each.get_alpha()
        ]
        np.testing.assert_array_equal(drawn, result.trajectories[chosen][..., 1])
    assert "start" in legend(ax)


def test_runs_must_have_been_kept(ax):
    with pytest.raises(ProblemError, match="trajectories=True"):
        plot_trajectories(simulate(planar(), lqg_policy(planar()), [0.2, 0], runs=2), ax=ax)


def test_the_profile_counts_blocks_within_a_factor_of_the_fastest(ax):
    times = {"a": [1, 1, 6, np.inf], "b": [2, np.inf, 2, np.inf], "c": [np.inf] * 4}
    plot_profile(Comparison("p", "sum", (), {}, {k: np.array(v) for k, v in times.items()}), ax)
    for name, expected in {"a": [0.5, 0.5, 0.75], "b": [0.25, 0.5, 0.5], "c": [0, 0, 0]}.items():
        factors, shares = line(ax, name)
        assert shares[np.searchsorted(factors, [1, 2.5, 4], side="right") - 1].tolist() == expected


def test_a_name_stays_plain_text(bound, ax):
    named = replace(bound, problem=planar(name="$\\oops{$ \x1b[2J"))
    legend(plot_bound(named, axes=0, ax=ax))
    assert ax.get_title().startswith("$\\oops{$ \\x1b[2J")


def test_without_axes_it_makes_a_figure_and_shows_nothing(bound, monkeypatch):
    pyplot.switch_backend("agg")
    monkeypatch.setattr(pyplot, "show", pytest.fail)
    figure = plot_bound(bound, axes=0).figure
    assert pyplot.fignum_exists(figure.number)
    pyplot.close(figure)


def test_missing_matplotlib_names_the_extra(bound, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(BackendError, match=r'pip install "\.\[plot\]"'):
        plot_bound(bound)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("axes", (0, 2)),
        ("axes", (1, 1)),
        ("axes", ()),
        ("axes", "xy"),
        ("through", [0, 0, 0]),
        ("step", 4),
        ("levels", [50]),
        ("limits", [(1, 0), (0, 1)]),
        ("bound", None),
    ],
)
def test_bad_arguments_are_named(bound, ax, field, value):
    with pytest.raises(ProblemError, match=f"^{field}: "):
        plot_bound(**{"bound": bound, "ax": ax, field: value})
