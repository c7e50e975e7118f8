"""The paper's weights, means and covariances, out of a bound and into one."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import sdpcore as sc
from tests.bounds.cases import GRID_ERROR, excess, moved, states_of


def rbf_sum(parameters, states):
    return sum(
        w * multivariate_normal(m, c).pdf(states) for w, m, c in zip(*parameters, strict=True)
    )


def one_rbf(n, peak, variance):
    return [peak * (2 * np.pi * variance) ** (n / 2)], [np.zeros(n)], [variance * np.eye(n)]


@pytest.mark.parametrize("terms", [1, 6])
@pytest.mark.parametrize("step", [0, 3])
def test_the_parameters_give_the_bound_in_the_users_coordinates(terms, step):
    problem = moved(sc.example("ball-2x1"), 50.0, -300.0)
    bound, states = sc.upper_bound(problem, "rbf", terms=terms), states_of(problem)
    expected = np.minimum(rbf_sum(bound.rbf(step), states), 1)
    assert expected.min() < 0.5
    assert bound(states, step) == pytest.approx(expected, rel=1e-6, abs=1e-200)


@pytest.mark.parametrize("terms", [1, 6])
def test_starting_from_our_own_sum_gives_the_same_bound(terms, tmp_path):
    problem = sc.example("ball-2x1")
    ours, states = sc.upper_bound(problem, "sum", terms=terms), states_of(problem)
    sc.upper_bound(problem, "sum", start=ours.rbf(5)).save(tmp_path / "bound.json")
    theirs = sc.load_bound(tmp_path / "bound.json")
    theirs.verify()
    assert theirs(states) == pytest.approx(ours(states), abs=5e-3)
    assert excess(theirs).min() > -GRID_ERROR


@pytest.mark.parametrize(("name", "n"), [("ball-2x2", 2), ("random-6x4", 6)])
def test_a_start_that_falls_short_is_raised_by_just_enough(name, n):
    # On the target, a ball of radius 0.1, this term's least value is exp(-1/2).
    bound = sc.upper_bound(sc.example(name), "sum", start=one_rbf(n, 1.0, 0.01))
    bound.verify()
    assert bound.rbf(5).weights == pytest.approx(one_rbf(n, np.exp(0.5), 0.01)[0], rel=1e-3)
    assert "multiplied by 1.649" in bound.report.notes[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"start": one_rbf(2, 1.0, 1e-4)}, "start: the sum must be at least 1"),
        ({"start": ([1, 1], [[5, 5], [6, 6]], [np.eye(2)] * 2)}, "start: the sum must be"),
        ({"start": ([1], [[0, 0]])}, r"start: expected \(weights"),
        ({"start": ([-1], [[0, 0]], [np.eye(2)])}, "start.weights: none may be negative"),
        ({"start": ([1], [[0, 0, 0]], [np.eye(2)])}, r"start.means: expected shape \(1, 2\)"),
        ({"start": ([1], [[0, 0]], [-np.eye(2)])}, r"start.covariances\[0\]: must be positive"),
        ({"start": one_rbf(2, 2, 0.01), "terms": 3}, "terms: the starting sum sets"),
        ({"start": one_rbf(2, 2, 0.01), "method": "slabs"}, "start: the method slabs takes no"),
    ],
)
def test_a_bad_start_is_refused(keywords, message):
    with pytest.raises(sc.ProblemError, match=message):
        sc.upper_bound(sc.example("ball-2x2"), **{"method": "sum"} | keywords)


@pytest.mark.parametrize("method", ["slabs", "chains"])
def test_other_methods_have_no_sum(method):
    with pytest.raises(sc.ProblemError, match="method='sum'"):
        sc.upper_bound(sc.example("ball-1x1"), method, terms=2).rbf(0)
