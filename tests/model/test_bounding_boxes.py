"""The certificate relies on these boxes, so they are compared with exact extremes."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from sdpcore.model import Ball, Ellipsoid, Polytope, QuadraticSet
from tests.model.cases import DIAMOND, ellipse, face, seeded

exact = np.frompyfunc(Fraction, 1, 1)
SEEDS = st.integers(0, 10**6)
SHIFTS = st.sampled_from([0.0, 1e6])
UNITS = st.sampled_from([(1, 1), (1e-4, 1e-4), (1e4, 1e-4)])
ALONG, ACROSS = np.array([np.cos(0.5), np.sin(0.5)]), np.array([-np.sin(0.5), np.cos(0.5)])
SQUARE = np.abs(ALONG).sum()


def random_polygon(seed, shift, units):
    rng = np.random.default_rng(seed)
    angles = (np.arange(6) + rng.uniform(0, 0.9, 6)) * np.pi / 3
    rows = 10.0 ** rng.integers(-3, 4, 6)
    A = np.column_stack([np.cos(angles), np.sin(angles)]) / units * rows[:, None]
    return Polytope(A, rows * rng.uniform(0.5, 2, 6) + A @ [shift, -shift])


def exact_extremes(polygon):
    A, b = exact(polygon.A), exact(polygon.b)
    corners = []
    for i, j in combinations(range(len(b)), 2):
        (p, q), (r, s) = A[i], A[j]
        corner = np.array([b[i] * s - q * b[j], p * b[j] - r * b[i]]) / (p * s - q * r)
        if all(A @ corner <= b):
            corners.append(corner)
    return np.min(corners, axis=0), np.max(corners, axis=0)


@seeded(40)
@given(SEEDS, SHIFTS, UNITS)
def test_a_polygon_is_enclosed_tightly_in_any_units_and_place(seed, shift, units):
    polygon = random_polygon(seed, shift, units)
    (lower, upper), (least, most) = polygon.bounding_box(), exact_extremes(polygon)
    assert all(exact(lower) <= least) and all(exact(upper) >= most)
    assert all(upper - lower <= 1.001 * (most - least))
    assert polygon.contains(polygon.inner_point() + 0.05 * DIAMOND * units).all()


@pytest.mark.parametrize("error", [1e-6, 0.05, 0.9])
def test_wrong_multipliers_cannot_shrink_the_box(monkeypatch, error):
    solve, rng = scipy.optimize.linprog, np.random.default_rng(0)

    def inaccurate(*arguments, **keywords):
        answer = solve(*arguments, **keywords)
        answer.ineqlin.marginals *= 1 - error * rng.random(6)
        return answer

    monkeypatch.setattr(scipy.optimize, "linprog", inaccurate)
    for seed in range(5):
        polygon = random_polygon(seed, 0, (1, 1))
        (lower, upper), (least, most) = polygon.bounding_box(), exact_extremes(polygon)
        assert all(lower <= least) and all(upper >= most)
        assert error > 0.1 or np.isfinite([lower, upper]).all()


def test_a_wedge_that_the_solver_takes_for_a_strip_stays_unbounded():
    lower, upper = Polytope([[1, 1e-15], [-1, 0], [1, 2e-15], [1, 1]], [1, 1, 1, 1]).bounding_box()
    assert (lower[0], lower[1], upper[0]) == (-1, -np.inf, np.inf)


@seeded(40)
@given(SEEDS, SHIFTS, UNITS)
def test_a_quadratic_ellipse_is_enclosed_tightly(seed, shift, units):
    root = np.random.default_rng(seed).normal(size=(2, 2)) / units
    P = root.T @ root
    region = QuadraticSet(ellipse((P + P.T) / 2, np.multiply(units, shift), 100))
    (a, b, g), (_, d, h), (_, _, c) = exact(region.matrices[0]) * [-1, -1, 1]
    inverse = np.array([[d, -b], [-b, a]]) / (a * d - b * b)
    center = inverse @ [g, h]
    squares = (c + center @ [g, h]) * inverse.diagonal()
    lower, upper = map(exact, region.bounding_box())
    for half in (upper - center, center - lower):
        assert all(half > 0) and all(squares <= half**2) and all(half**2 <= 1.001 * squares)


def test_round_sets_are_enclosed_despite_rounding():
    lower, upper = Ball([1e6], 0.1).bounding_box()
    assert 10**6 - Fraction(lower[0]) >= Fraction(0.1) <= Fraction(upper[0]) - 10**6
    for variance in np.arange(2.0, 30):
        half = Ellipsoid([0], variance).bounding_box()[1][0]
        assert variance <= Fraction(half) ** 2 <= variance + 1e-12


PARABOLA = face([0, -1], 0) - np.diag([1, 0, 0])
STRIP = ellipse(np.outer(ALONG, ALONG), [0, 0])
DISC = ellipse(np.eye(2), [0, 0])
INF = np.inf
KNOWN = {
    "cone": (Polytope(DIAMOND[:2], [1, 1]), [-INF, -INF], [1, INF]),
    "half-plane": (Polytope([1, 2], 3), [-INF, -INF], [INF, INF]),
    "prism": (Polytope(np.c_[DIAMOND, np.zeros(4)], [1] * 4), [-1, -1, -INF], [1, 1, INF]),
    "segment": (Polytope(DIAMOND, [0, 1, 1, 0]), [-0.5, -0.5], [0.5, 0.5]),
    "point": (Polytope(DIAMOND, DIAMOND @ [1, 3]), [1, 3], [1, 3]),
    "far face": (Polytope(np.r_[DIAMOND, [[1, 3]]], [1, 1, 1, 1, 1e30]), [-1, -1], [1, 1]),
    "linear": (QuadraticSet([face(a, 1) for a in DIAMOND]), [-1, -1], [1, 1]),
    "two strips": (
        QuadraticSet([ellipse(np.diag([1, 0]), [0, 0]), ellipse(np.diag([0, 4]), [0, 5])]),
        [-1, 4.5],
        [1, 5.5],
    ),
    "one strip": (QuadraticSet(ellipse(np.diag([1, 0]), [0, 0])), [-1, -INF], [1, INF]),
    "turned strips": (
        QuadraticSet([STRIP, ellipse(np.outer(ACROSS, ACROSS), [0, 0])]),
        [-SQUARE] * 2,
        [SQUARE] * 2,
    ),
    "strip and faces": (
        QuadraticSet([STRIP, face(ACROSS, 1), face(-ACROSS, 1)]),
        [-SQUARE] * 2,
        [SQUARE] * 2,
    ),
    "triangle": (
        QuadraticSet([ellipse(np.ones((2, 2)), [0, 0]), face([-1, 0], 0), face([0, -1], 0)]),
        [0, 0],
        [1, 1],
    ),
    "capped parabola": (QuadraticSet([PARABOLA, face([0, 1], 1)]), [-1, 0], [1, 1]),
    "half disc": (QuadraticSet([DISC, face([1, 0], 0)]), [-1, -1], [0, 1]),
    "ring": (QuadraticSet([DISC, -ellipse(np.eye(2), [0, 0], 0.8)]), [-1, -1], [1, 1]),
    "outside": (QuadraticSet(-DISC), [-INF, -INF], [INF, INF]),
    "barely a hyperbola": (
        QuadraticSet(ellipse([[1, 1], [1, 1 - 2**-52]], [0, 0])),
        [-INF, -INF],
        [INF, INF],
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_boxes(name):
    region, least, most = KNOWN[name]
    lower, upper = region.bounding_box()
    assert (lower <= least).all() and (upper >= most).all()
    np.testing.assert_allclose([lower, upper], [least, most], rtol=0.05, atol=1e-9)
    assert region.contains(region.inner_point(), 1e-12)


@seeded(40)
@given(SEEDS)
def test_no_point_of_a_random_quadratic_set_is_outside_its_box(seed):
    rng = np.random.default_rng(seed)
    matrices = []
    for _ in range(rng.integers(1, 5)):
        root = rng.integers(-2, 3, (rng.integers(3), 2))
        sign = rng.choice([1, 1, 1, -1])
        tilt = face(rng.integers(-2, 3, 2) * rng.integers(2), 2)
        matrices.append(sign * ellipse(root.T @ root, [0, 0], 0) + tilt)
    region = QuadraticSet(matrices)
    points = rng.standard_cauchy((20_000, 2))
    inside = points[region.contains(points)]
    lower, upper = region.bounding_box()
    assert len(inside) and ((lower <= inside) & (inside <= upper)).all()
