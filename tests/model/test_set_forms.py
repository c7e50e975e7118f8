"""Sets on some states, finite sets and hulls: each against its long-hand form."""

import json
from itertools import product
from types import SimpleNamespace

import numpy as np
import polytope
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import sdpcore as sc
from sdpcore.control.admissible import minimise_quadratic
from sdpcore.control.input_grid import input_grid
from sdpcore.io.schema import problem_from_dict
from sdpcore.model.sets import NO_INPUTS, as_set
from sdpcore.model.writing import problem_to_dict
from tests.model.cases import DIAMOND, ellipse, face, planar, refusal, seeded

PLANAR = [
    sc.Ball([0.1, 0.2], 0.5),
    sc.Ellipsoid([0.1, 0.2], [[0.5, 0.3], [0.3, 0.25]]),
    sc.Box([-0.4, -0.1], [0.3, 0.6]),
    sc.Polytope(DIAMOND, [0.5, 0.6, 0.7, 0.8]),
    sc.QuadraticSet([ellipse([[2, 1], [1, 3]], [0.1, 0.2]), face([1, 1], 0.5)]),
]
C = np.array([[1, 0.5, 0], [0, -1, 2]])
POINTS = np.random.default_rng(0).uniform(-1, 1, (4000, 3))
by_kind = pytest.mark.parametrize("region", PLANAR, ids=lambda region: region.file_key)


def spatial(**changes):
    system = sc.LinearSystem(
        np.eye(3), np.eye(3), sc.Gaussian(0.01 * np.eye(3)), states=list("xyz")
    )
    sets = {
        "inputs": sc.Ball([0] * 3, 0.1),
        "safe": sc.Ball([0] * 3, 3),
        "target": sc.Ball([0] * 3, 0.1),
    }
    return sc.ReachAvoid(system=system, horizon=2, **sets | changes)


@by_kind
@pytest.mark.parametrize("states", [[2, 0], ["z", "x"], ("z", 0), np.array([2, 0]), C])
def test_a_set_on_some_states_or_outputs(region, states, tmp_path):
    placed = region.on(states)
    problem = spatial(safe=placed, target=placed, obstacles=[placed])
    truth = region.contains(POINTS @ C.T if states is C else POINTS[:, [2, 0]])
    assert 50 < truth.sum() < 3000
    for each in (problem.safe, problem.target, problem.obstacles[0]):
        assert (each.contains(POINTS) == truth).all()
    assert ((problem.safe.depth(POINTS, np.ones(3), np.full(3, 2.0)) > 0) == truth).all()
    for name in ("p.json", "p.toml"):
        problem.save(tmp_path / name)
        assert sc.load_problem(tmp_path / name) == problem


@pytest.mark.parametrize("method", ["chains", "slabs", "riccati"])
def test_a_cylinder_is_bounded_as_well_as_its_quadratic_form(method, tmp_path):
    long_hand = sc.QuadraticSet(ellipse(np.diag([1, 0, 1]), [0, 0, 0], 0.04))
    start = [0.6, 0, 0.3]
    short, long = (
        sc.upper_bound(
            spatial(target=target, objective="terminal"), method, at=start, terms=1, workers=1
        )
        for target in (sc.Ball([0, 0], 0.2).on(["x", "z"]), long_hand)
    )
    assert short(start) < 0.5
    assert short(start) <= long(start) + 0.01
    short.save(tmp_path / "bound.json")
    sc.load_bound(tmp_path / "bound.json").verify()


@by_kind
@pytest.mark.parametrize("output", [np.eye(2), np.eye(3)[[2, 0]], C, [[1, 1], [0, 2]]])
def test_support_projection_and_shadows(region, output):
    output = np.array(output, dtype=float)
    placed, points = region.on(output), POINTS[:, : output.shape[1]]
    members = points[placed.contains(points)]

    directions = np.array([[1.0, 0], [1, 1], [-0.5, 2], [0, 0]]) @ output
    reached = (members @ directions.T).max(axis=0)
    assert (reached <= placed.support(directions)).all()
    loose = 1.0 if region.file_key == "quadratics" else 0.3
    assert output is not C or placed.support([1, 0, 0]) == np.inf
    if region.file_key != "quadratics" or output.shape == (2, 2):
        assert (placed.support(directions) <= reached + loose).all()

    nearest = placed.project(points[:10])
    assert placed.contains(nearest, 1e-13).all()
    distances = np.linalg.norm(points[:10, None] - members, axis=2).min(axis=1)
    assert (np.linalg.norm(nearest - points[:10], axis=1) <= distances + 1e-6).all()

    for indices in ([0], [1], [placed.dim - 1, 0]):
        assert placed.shadow(indices).contains(members[:, indices]).all()
    assert placed.shadow([]) is NO_INPUTS


@by_kind
def test_the_shadow_of_a_cylinder_on_its_own_states_is_its_section(region):
    placed = as_set(region.on([2, 0]), "safe", 3)
    assert placed.shadow([2, 0]) == region
    assert placed.shadow([1]).contains([[1e50], [-1e50]]).all()


@seeded(30)
@given(st.integers(0, 999), st.integers(1, 4), st.integers(0, 4), st.sampled_from([0, 1e3]))
def test_a_hull_has_the_support_of_its_vertices(seed, dim, rank, shift):
    rng, rank = np.random.default_rng(seed), min(rank, dim)
    units = 10.0 ** rng.integers(-4, 5, dim)
    points = (rng.normal(size=(8, rank)) @ rng.normal(size=(rank, dim)) + shift) * units
    hull = sc.Polytope.from_vertices(points)
    assert hull.contains(points).all()
    A = hull.A * units
    lengths = np.linalg.norm(A, axis=1)
    for direction in rng.normal(size=(2, dim)):
        best = linprog(-direction, A / lengths[:, None], hull.b / lengths, bounds=(None, None))
        assert -best.fun == pytest.approx((points / units @ direction).max(), abs=1e-5)


def test_simple_hulls_have_their_plain_faces():
    cube = sc.Polytope.from_vertices([*product((0, 2), repeat=3), (1, 1, 1)])
    assert sorted(cube.b) == [0, 0, 0, 2, 2, 2]
    assert np.ravel(sc.Polytope.from_vertices([3, -1, 2]).bounding_box()).tolist() == [-1, 3]
    segment = planar(inputs=sc.Polytope.from_vertices([[0, 0], [0.1, 0.3]])).inputs
    np.testing.assert_allclose(
        segment.project([[1, 1], [0.3, -0.1]]), [[0.1, 0.3], [0, 0]], atol=1e-9
    )


def test_equalities_of_other_packages_are_kept():
    theirs = SimpleNamespace(A=DIAMOND, b=np.ones(4), Ae=np.array([[1.0, -1]]), be=np.zeros(1))
    ours = planar(inputs=theirs).inputs
    assert ours.contains([[0.3, 0.3], [0.3, 0], [0.6, 0.6]]).tolist() == [True, False, False]
    point = SimpleNamespace(A=np.empty((0, 2)), b=np.empty(0), Ae=np.eye(2), be=np.ones(2))
    assert planar(inputs=point).inputs.inner_point().tolist() == [1, 1]


def test_an_empty_intersection_is_no_obstacle():
    first, second = (polytope.box2poly([[x, x + 0.1], [0, 1]]) for x in (0.2, 0.6))
    empty = first.intersect(second)
    assert planar(obstacles=empty).obstacles == ()
    assert planar(obstacles=[empty, polytope.Region([first])]) == planar(obstacles=[first])


def on_off(m, level):
    """Each of m inputs is 0 or `level`."""
    half = np.full(m, level / 2)
    forms = [ellipse(np.diag(row), half, level**2 / 4) for row in np.eye(m)]
    return sc.QuadraticSet([*forms, *np.negative(forms)])


@pytest.mark.parametrize(("m", "level"), [(1, 1), (2, 1), (4, 0.3)])
def test_on_off_inputs_are_chosen_alike_as_points_and_as_quadrics(m, level):
    points = np.array(list(product((0, level), repeat=m)), dtype=float)
    rng = np.random.default_rng(0)
    factor, gradients = rng.normal(size=(m, m)), rng.normal(size=(50, m))
    hessian = factor @ factor.T
    costs = (points @ hessian * points).sum(axis=1) / 2 + gradients @ points.T
    for inputs in (sc.FiniteSet(points), on_off(m, level)):
        chosen = minimise_quadratic(inputs, hessian, gradients)
        np.testing.assert_allclose(chosen, points[costs.argmin(axis=1)], atol=1e-12)
        assert len(np.unique(input_grid(inputs, 4).round(9), axis=0)) == len(points)


def test_an_on_off_input_beside_a_continuous_one():
    inputs = sc.QuadraticSet([*on_off(2, 1).matrices[::2], ellipse(np.diag([0, 1]), [0, 0])])
    nearest = inputs.project([[0.7, 0.123], [0.2, -3], [0.49, 0.9]])
    np.testing.assert_allclose(nearest, [[1, 0.123], [0, -1], [0, 0.9]], atol=1e-4)


def test_a_finite_set_is_bounded_by_its_hull_and_is_saved(tmp_path):
    inputs = sc.FiniteSet([[0, 0], [0, 0.2], [0.2, 0], [0, 0]])
    assert len(inputs.finite_points) == 3
    assert inputs.contains([[0, 0.2], [0.1, 0.1]]).tolist() == [True, False]
    assert inputs.support([1, 1]) == pytest.approx(0.2)
    finite, hull = planar(inputs=inputs), planar(inputs=sc.Polytope.from_vertices(inputs.points))
    start = [-0.32, -0.32]
    values = [
        sc.upper_bound(p, "slabs", at=start, terms=1, workers=1)(start) for p in (finite, hull)
    ]
    assert 0.01 < values[0] <= values[1] + 0.01 < 0.9
    finite.save(tmp_path / "p.toml")
    assert sc.load_problem(tmp_path / "p.toml") == finite


BALL = {"ball": {"center": [0, 0], "radius": 1}}


def from_file(key, written):
    return problem_from_dict(json.loads(json.dumps(problem_to_dict(spatial()) | {key: written})))


def test_the_file_forms():
    assert from_file("safe", BALL | {"on": ["z", "x"]}).safe == sc.Ball([0, 0], 1).on(
        np.eye(3)[[2, 0]]
    )
    assert from_file("safe", BALL | {"on": C.tolist()}).safe == sc.Ball([0, 0], 1).on(C)
    interval = from_file("safe", {"polytope": {"vertices": [-1, 2]}, "on": "y"}).safe
    assert interval.contains([[9, 2, 9], [0, 2.1, 0]]).tolist() == [True, False]


@pytest.mark.parametrize(
    ("key", "written", "message"),
    [
        ("safe", BALL | {"on": ["x", "w"]}, "safe.on: 'w' is unknown"),
        ("safe", BALL | {"on": ["x", "x"]}, "safe.on: 'x' is repeated"),
        ("safe", BALL | {"on": ["x", 0]}, "safe.on: 0 is repeated"),
        ("safe", BALL | {"on": [0, 3]}, "safe.on: must be at most 2"),
        ("safe", BALL | {"on": [0, -1]}, "safe.on: must be at least 0"),
        ("safe", BALL | {"on": [True, False]}, "safe.on: must be a whole number"),
        ("safe", BALL | {"on": []}, "safe.on: must not be empty"),
        ("safe", BALL | {"on": [0]}, "safe.on: lists 1 states, but the set has dimension 2"),
        ("safe", BALL | {"on": {"x": 1}}, "safe.on: expected state indices, names or a matrix"),
        ("safe", BALL | {"on": [[1, 0, 0]]}, "safe.on: needs one row per coordinate"),
        ("safe", BALL | {"on": [[1, 0, 0], [0, 0, 0]]}, "safe.on[1]: a row must not be all zero"),
        ("safe", BALL | {"on": [[1, 1, 0, 0], [0, 1, 0, 0]]}, "safe: has dimension 4"),
        ("safe", {"on": [0]}, "safe: a set has exactly one of the keys"),
        ("safe", {"points": [[0, 0, 0]]}, "safe: a finite set of points is for inputs only"),
        ("safe", {"polytope": {"vertices": []}}, "safe.polytope.vertices: must not be empty"),
        ("safe", {"polytope": {"vertices": [[0], [0, 1]]}}, "safe.polytope.vertices: the rows"),
        ("inputs", {"points": []}, "inputs.points: must not be empty"),
        ("inputs", {"points": [[0, 1]]}, "inputs: has dimension 2"),
        ("inputs", {"points": [[0, 1]], "on": [0, 1]}, "inputs.on: a finite set must list every"),
        ("inputs", BALL | {"on": [0, 1]}, "inputs: the input set is unbounded"),
        ("inputs", BALL | {"on": ["x", "y"]}, "inputs.on: 'x' is unknown"),
    ],
)
def test_bad_forms_get_one_line(key, written, message):
    assert refusal(from_file, key, written).startswith(message)


def test_a_hull_that_is_too_large_is_refused_at_once():
    points = np.random.default_rng(0).normal(size=(500, 20))
    assert "too many faces" in refusal(sc.Polytope.from_vertices, points)
