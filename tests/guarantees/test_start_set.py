"""Start sets, and their picture."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import sdpcore as sc
from sdpcore.plotting.slices import make_slice
from sdpcore.plotting.start_sets import _membership
from tests.guarantees.affine.random_problems import assert_attained


def find(problem, level=0.8, **keywords):
    problem = sc.example(problem) if isinstance(problem, str) else problem
    return sc.start_set(problem, level, method="affine", workers=1, **keywords)


@pytest.fixture(scope="module")
def chain():
    return find("integrator-chain-2")


@pytest.mark.parametrize(
    ("name", "others", "least"), [("integrator-chain-40", 0, 0.586), ("building", 20, 0.969)]
)
def test_fills_as_much_as_the_published_sets(name, others, least):
    from scipy.spatial import ConvexHull

    problem = sc.example(name)
    starts = find(problem, axes=["x1", "x2"], through=[others] * problem.n_states)
    lower, upper = problem.safe_at(0).bounding_box()
    assert ConvexHull(starts.vertices).volume / (upper - lower)[:2].prod() > least
    assert starts.share > least - 0.05


def test_the_polytope_reaches_the_level_up_to_its_edge(chain):
    edge = (chain.vertices + np.roll(chain.vertices, 1, axis=0)) / 2
    points = np.vstack([chain.vertices, edge])
    assert chain.polytope.contains(points, 1e-9).all() and chain.share > 0.6
    values = chain.guarantee(points)
    assert 0.8 <= values.min() < 0.82
    assert assert_attained(chain.guarantee, points[values.argmin()]) > 0.15


def test_contains_is_the_guarantee_at_the_level(chain):
    points = np.random.default_rng(0).uniform(-11, 11, (500, 2))
    assert (chain.contains(points) == (chain.guarantee(points) >= 0.8)).all()
    assert chain.contains([0, 0]) is True


def test_a_line_against_the_closed_form():
    """x⁺ = x + u + w must be below 0, with u ≥ −1: from x ≤ 1 − Φ⁻¹(0.9)."""
    system, safe = sc.LinearSystem(1, 1, sc.Gaussian(1)), [sc.Box(-5, 5), sc.Box(None, 0)]
    parts = {"inputs": sc.Box(-1, 1), "horizon": 1, "objective": "stay"}
    starts = find(sc.ReachAvoid(system=system, safe=safe, **parts), 0.9)
    assert starts.vertices.min() == pytest.approx(-5) and -0.3 < starts.vertices.max() < -0.28155
    assert starts.contains([-5, -0.3, -0.28]).tolist() == [True, True, False]


def test_points_are_states_or_coordinates_in_the_order_of_the_axes():
    starts = find("building", axes=["x3", 0], through=[20, 20, 33, 33])
    assert starts.axes == (2, 0) and starts.polytope.contains([33, 20])
    assert starts.contains([[33, 20], [20, 33]]).tolist() == [True, False]
    assert starts.contains([[20, 20.1, 33, 33], [20, 21, 33, 33]]).tolist() == [True, False]


def test_a_set_around_an_obstacle_is_no_polytope():
    problem = replace(sc.example("integrator-chain-2"), obstacles=[sc.Box([-1, -1], [1, 1])])
    starts = find(problem)
    assert starts.polytope is None
    assert starts.contains([[0, 0], [4, 0], [-4, 0]]).tolist() == [False, True, True]


def test_an_empty_set():
    starts = find("safety-14d", axes=[0, 1])
    assert starts.polytope is None and starts.share == 0 and not starts.contains([0, 0])
    assert find("building", axes=0, through=[20, 99, 20, 20]).share == 0


def test_picture(chain):
    bound = sc.upper_bound(chain.guarantee.problem, "slabs", terms=4, workers=1)
    ax = sc.plot_start_set(chain, bound, ax=Figure().subplots())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert {"guaranteed", "undecided", "outer limit"} <= set(labels)
    view = make_slice(bound.problem, None, None, None)
    drawn, sure = _membership(chain, view), view.image(chain.polytope.contains(view.states))
    assert (sure & ~drawn).sum() < 10 and (drawn & ~sure).mean() < 0.005
    with pytest.raises(sc.ProblemError, match="bound: is for another problem"):
        sc.plot_start_set(chain, sc.upper_bound(sc.example("ball-1x1"), "sum"))


@pytest.mark.parametrize(
    ("level", "keywords", "message"),
    [
        (1, {}, "level: must lie strictly"),
        ("high", {}, "level: expected real"),
        (0.5, {"axes": ["x9"]}, "axes: 'x9' is unknown"),
        (0.5, {"through": [1]}, "through: expected a state"),
    ],
)
def test_bad_arguments(level, keywords, message):
    with pytest.raises(sc.ProblemError, match=message):
        find("building", level, **keywords)
