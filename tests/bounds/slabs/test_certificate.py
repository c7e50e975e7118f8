"""Saved slabs: what verifies, what must not, and what is not even read."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.bounds.slabs.certificate.piece import Slabs
from tests.bounds.slabs.truths import edited, saved, times, walk

NOISE = sc.Gaussian([[2e-3, 1e-3], [1e-3, 1e-3]])
A = np.array([[1.0, 0.3], [0.1, 0.9]])


def system(A=A, second_B=1.0, weight=0.5, noise=NOISE):
    gusty = sc.Gaussian(4e-3 * np.eye(2), [0.05, 0])
    first, second = (weight, A, np.eye(2), noise), (1 - weight, A, second_B * np.eye(2), gusty)
    return sc.SwitchedSystem([sc.Mode(*first), sc.Mode(*second)])


def diamond(size):
    return sc.Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], np.full(4, size))


def disc(radius):
    return sc.QuadraticSet(np.diag([-1, -1, radius**2]))


PROBLEMS = {
    "plane": lambda: walk(2, system=system(), safe=diamond(1), target=disc(0.1), horizon=2),
    "line": lambda: walk(obstacles=[sc.Ball([0.4], 0.05)], horizon=2),
    "building": lambda: sc.example("building"),
}


@cache
def built(name):
    problem = PROBLEMS[name]()
    return problem, sc.upper_bound(problem, "slabs", terms=3).pieces[0]


@pytest.mark.parametrize("name", PROBLEMS)
def test_reading_back_changes_nothing(name):
    problem, slabs = built(name)
    assert saved(Slabs.from_dict(saved(slabs), problem)) == saved(slabs)


def test_no_slabs_give_one():
    problem = walk()
    slabs = Slabs.from_dict({"method": "slabs", "origin": [0], "steps": []}, problem)
    slabs.verify(problem)
    assert len(slabs) == 0 and slabs.evaluate(np.array([[0.9]]), 0).tolist() == [1]


def test_verifying_needs_no_solver_and_bears_another_library(monkeypatch):
    data, fresh, ndtr = saved(built("plane")[1]), PROBLEMS["plane"](), scipy.special.ndtr
    monkeypatch.setattr(scipy.optimize, "linprog", None)
    monkeypatch.setattr("sdpcore.backends.choice.open_backend", None)
    monkeypatch.setattr(scipy.special, "ndtr", lambda z: ndtr(z) * (1 + 1e-12 * np.sin(1e6 * z)))
    Slabs.from_dict(data, fresh).verify(fresh)


@pytest.mark.parametrize(
    ("name", "path", "change", "failure"),
    [
        ("plane", "steps.0.move.tables.0.0.values", times(0.995), "table"),
        ("plane", "steps.1.move.tables.0.1.values", lambda v: [1.0] * len(v), "table"),
        ("plane", "steps.0.move.tables.1.0.nodes", lambda v: [t + 500 for t in v], "table"),
        (
            "line",
            "steps.0.move.tables.0.0.values",
            lambda v: [t if t > 1e-20 else 1e-40 for t in v],
            "table",
        ),
        ("line", "steps.0.move.exponents.0", lambda e: e - 1, "table"),
        ("building", "steps.0.directions.0.0", lambda d: d + 1e-3, "drift"),
        ("plane", "steps.2.directions.0", times(1 + 1e-6), "shadow"),
        ("plane", "origin.0", lambda x: x + 1e-6, "shadow"),
        ("plane", "steps.1.safe.intervals.0", times(1 - 1e-9), "shadow"),
        ("plane", "steps.1.safe.multipliers.0", times(2), "shadow"),
        ("plane", "steps.1.goal.multipliers.0", times(0.5), "shadow"),
        ("plane", "steps.1.goal", lambda _: None, "another goal"),
        ("plane", "steps.1.safe.box", lambda _: None, "shadow"),
        ("plane", "steps.1.safe.box.intervals", times(0.99), "box"),
        ("plane", "steps.1.goal.box.intervals", times(0.99), "box"),
        ("plane", "steps.1.goal.box.centre.0", lambda x: x + 5, "box"),
        ("plane", "steps.0.move.pushes.0.intervals", times(0.999), "input set"),
        ("plane", "steps.0.move.deviations", times(1.001), "deviation"),
        ("plane", "steps.0.move.deviations", times(0.999), "drift"),
        ("plane", "steps.0.move.drifts", times(0), "drift"),
        ("plane", "steps.0.move.weights", times(0.99), "weights"),
        ("line", "steps.1.holes", times(1.001), "hole"),
        ("building", "steps.0.radii", times(0), "drift"),
        ("building", "steps.0.radii", times(0.01), "direction"),
    ],
)
def test_an_edited_certificate_fails(name, path, change, failure):
    problem, slabs = built(name)
    with pytest.raises(sc.CertificateError, match=failure):
        Slabs.from_dict(edited(saved(slabs), path, change), problem).verify(problem)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("plane", {"safe": diamond(1.0001)}),
        ("plane", {"safe": sc.Ball([0, 0], 1)}),
        ("plane", {"target": disc(0.1001)}),
        ("plane", {"inputs": sc.Ball([0, 0], 0.1001)}),
        ("plane", {"system": system(A=0.999 * A)}),
        ("plane", {"system": system(second_B=2)}),
        ("plane", {"system": system(weight=0.6)}),
        ("plane", {"system": system(noise=sc.Gaussian(1.01 * NOISE.cov))}),
        ("plane", {"system": system(noise=sc.Gaussian(NOISE.cov, [1e-3, 0]))}),
        ("plane", {"objective": "stay", "target": None}),
        ("plane", {"horizon": 3}),
        ("line", {"obstacles": []}),
        ("line", {"obstacles": [sc.Ball([0.4], 0.049)]}),
    ],
)
def test_an_edited_problem_fails(name, fields):
    problem, slabs = built(name)
    with pytest.raises(sc.CertificateError):
        slabs.verify(replace(problem, **fields))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("steps.0.move.tables.0.0.values.3", float("nan")),
        ("steps.0.move.tables.0.0.values.3", 0),
        ("steps.0.move.tables.0.0.nodes.0", -(2**60)),
        ("steps.0.move.tables.0.0.nodes.0", -1e9 + 0.5),
        ("steps.0.move.tables.0.0.nodes", list(range(10**5))),
        ("steps.0.move.exponents.0", 10**9),
        ("steps.0.move.groups", [0, 7]),
        ("steps.0.move.drifts.0.0", [1, -1]),
        ("steps.0.safe.intervals.0.0", float("nan")),
        ("steps.0.radii.0.0", -1),
        ("steps.1.move", None),
        ("steps", [{}] * 10**6),
    ],
)
def test_malformed_data_is_refused_by_name(path, value):
    problem, slabs = built("plane")
    with pytest.raises(sc.ProblemError, match=r"^steps"):
        Slabs.from_dict(edited(saved(slabs), path, lambda _: value), problem)


JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=2),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=1)
    ),
    max_leaves=5,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(["plane", "line"]), st.integers(0, 2**32), JUNK)
def test_any_edit_gives_slabs_or_our_own_error(name, seed, junk):
    (problem, slabs), rng = built(name), np.random.default_rng(seed)
    data = parent = slabs.to_dict()
    key = "steps"
    while isinstance(parent[key], dict | list) and parent[key] and rng.random() < 0.9:
        parent = parent[key]
        key = list(parent if isinstance(parent, dict) else range(len(parent)))[
            rng.integers(len(parent))
        ]
    parent[key] = junk
    try:
        read = Slabs.from_dict(data, problem)
        assert read.evaluate(np.full((1, problem.n_states), 0.3), 0) > 0
        read.verify(problem)
    except (sc.ProblemError, sc.CertificateError) as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize("width", [1e-20, 1e-40, 1e-55, 1e-70])
def test_a_very_thin_quadratic_strip_is_saved_in_a_form_that_is_read_back(width):
    problem = walk(2, safe=sc.QuadraticSet(np.diag([0, -1, width**2])), horizon=2)
    slabs = sc.upper_bound(problem, "slabs", terms=2).pieces[0]
    Slabs.from_dict(saved(slabs), problem).verify(problem)


def test_sets_that_grew_by_rounding_pass_only_if_the_tables_bear_it():
    def strip(variance, growth):
        safe = sc.Box([-1 - growth], [1 + growth])
        return walk(variance=variance, safe=safe, inputs=sc.Box([0], [0]), objective="stay")

    sc.upper_bound(strip(1e-3, 0), "slabs").pieces[0].verify(strip(1e-3, 1e-10))
    with pytest.raises(sc.CertificateError, match="table"):
        sc.upper_bound(strip(1e-22, 0), "slabs").pieces[0].verify(strip(1e-22, 1e-10))
