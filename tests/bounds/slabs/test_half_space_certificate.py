"""Saved half-spaces: what verifies, what must not, and what is not even read."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.bounds.slabs.half_spaces.certificate.piece import HalfSpaces
from tests.bounds.slabs.test_certificate import JUNK, diamond, disc, system
from tests.bounds.slabs.truths import cart, edited, half_spaces, saved, times, walk

FIXTURES = Path(__file__).parent.parent.parent / "fixtures"
CASES = {
    "descent": lambda: (replace(sc.example("descent-2"), horizon=14), [2.0, 0]),
    "open": lambda: (cart(horizon=3, target=sc.Box([-0.1, None], [0.1, None])), [0.5, 0]),
    "plane": lambda: (
        walk(2, system=system(), safe=diamond(1), target=disc(0.1), inputs=diamond(0.1), horizon=2),
        [0.7, 0.1],
    ),
}


@cache
def built(name):
    problem, start = CASES[name]()
    return problem, half_spaces(problem, start)


@pytest.mark.parametrize("name", CASES)
def test_reading_back_changes_nothing_and_verifying_needs_no_solver(name, monkeypatch):
    data, fresh = saved(built(name)[1]), CASES[name]()[0]
    monkeypatch.setattr(scipy.optimize, "linprog", None)
    monkeypatch.setattr("sdpcore.backends.choice.open_backend", None)
    read = HalfSpaces.from_dict(data, fresh)
    read.verify(fresh)
    assert saved(read) == data


def test_the_first_saved_file_opens_and_verifies():
    bound = sc.load_bound(FIXTURES / "bound-v2-half-spaces.json")
    expected = json.loads((FIXTURES / "values-v2-half-spaces.json").read_text())
    bound.verify()
    for step, values in enumerate(expected["values"]):
        assert bound(expected["states"], step) == pytest.approx(values, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "path", "change", "failure"),
    [
        ("descent", "steps.0.levels.0", lambda level: level - 1e-6, "step 0: the level"),
        ("descent", "steps.5.levels.0", lambda level: level + 1e-6, "step 4: the level"),
        ("descent", "steps.5.levels.0", lambda _: None, "step 4: the level"),
        ("descent", "steps.0.directions.0", times(1 + 1e-5), "level"),
        ("descent", "steps.0.variances.0.0", lambda least: least * 1.00001, "variance"),
        ("descent", "steps.0.variances.0.1", lambda most: most * 0.99999, "variance"),
        ("descent", "steps.8.safe.multipliers", times(0), "level"),
        ("descent", "steps.13.goal", lambda _: None, "variance|level"),
        ("descent", "steps.13.goal.multipliers", times(-1), "variance|level"),
        ("descent", "steps.3.safe.multipliers", lambda m: [r[1:] for r in m], "another safe set"),
        ("descent", "origin.0", lambda x: x - 1e-4, "level"),
        ("descent", "first_arrival", lambda _: 2, "before the first arrival"),
        ("open", "steps.0.radii", times(0), "level"),
        ("open", "steps.0.directions.0.1", lambda d: d * (1 + 1e-9), "direction"),
        ("plane", "steps.0.pushes", lambda pushes: pushes[:1], "number of modes"),
        ("plane", "steps.0.pushes.0.multipliers", times(0), "level"),
        ("plane", "steps.0.pushes.0.box.intervals", times(0.9), "box"),
        ("plane", "steps.0.box.intervals", times(0.9), "box"),
        ("plane", "steps.1.goal.box.intervals", times(0.9), "box"),
        ("plane", "steps.1.goal.multipliers.0.2", lambda tau: 3 * tau, "level"),
    ],
)
def test_an_edited_certificate_fails(name, path, change, failure):
    problem, piece = built(name)
    with pytest.raises(sc.CertificateError, match=failure):
        HalfSpaces.from_dict(edited(saved(piece), path, change), problem).verify(problem)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("descent", {"safe": sc.Box([0, -2.0001], [6, 2])}),
        ("descent", {"safe": [sc.Box([0, -2], [6, 2 - k / 99]) for k in range(15)]}),
        ("descent", {"target": [sc.Box([0, -0.4], [0.15 + (k == 5), 0.1]) for k in range(15)]}),
        ("descent", {"target": sc.Box([0, -0.4], [0.1501, 0.1])}),
        ("descent", {"inputs": sc.Box([-3.001], [3.001])}),
        ("descent", {"objective": "stay", "target": None}),
        ("descent", {"horizon": 15}),
        ("plane", {"target": disc(0.1001)}),
        ("plane", {"system": system(second_B=2)}),
        ("plane", {"system": system(noise=sc.Gaussian(np.eye(2)))}),
        ("plane", {"system": system(A=np.eye(2))}),
    ],
)
def test_an_edited_problem_fails(name, fields):
    problem, piece = built(name)
    with pytest.raises(sc.CertificateError):
        piece.verify(replace(problem, **fields))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("kind", "wedges"),
        ("stationary", 1),
        ("first_arrival", 10**9),
        ("steps", []),
        ("steps", [{}] * 10**6),
        ("steps.0.levels.0", float("nan")),
        ("steps.0.radii.0.0", -1),
        ("steps.0.variances.0.0", -1),
        ("steps.0.goal", {"multipliers": [[0, 0, 0, 0]], "box": None}),
        ("steps.1.directions", [[0, 0]] * 99),
    ],
)
def test_malformed_data_is_refused_by_name(path, value):
    problem, piece = built("descent")
    with pytest.raises(sc.ProblemError, match=f"^{path.partition('.')[0]}"):
        HalfSpaces.from_dict(edited(saved(piece), path, lambda _: value), problem)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(["open", "plane"]), st.integers(0, 2**32), JUNK)
def test_any_edit_gives_half_spaces_or_our_own_error(name, seed, junk):
    (problem, piece), rng = built(name), np.random.default_rng(seed)
    data = parent = piece.to_dict()
    key = "steps"
    while isinstance(parent[key], dict | list) and parent[key] and rng.random() < 0.9:
        parent = parent[key]
        keys = list(parent if isinstance(parent, dict) else range(len(parent)))
        key = keys[rng.integers(len(keys))]
    parent[key] = junk
    try:
        read = HalfSpaces.from_dict(data, problem)
        assert read.evaluate(np.full((1, 2), 0.3), 0) > 0
        read.verify(problem)
    except (sc.ProblemError, sc.CertificateError) as error:
        assert "\n" not in str(error)
