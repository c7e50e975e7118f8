import pickle
from fractions import Fraction

import numpy as np
import pytest

from sdpcore.model import Ball, Box, Ellipsoid, Polytope, QuadraticSet
from tests.model.cases import DIAMOND, ellipse, face, refusal

SETS = [
    Ball([1, 2], 0.5),
    Ellipsoid([1, 2], [[2, 1], [1, 1]]),
    Box([0, 1], [2, 3]),
    Polytope(DIAMOND, 1 + DIAMOND @ [1, 2]),
    QuadraticSet([ellipse(np.eye(2), [1, 2]), -ellipse(np.eye(2), [1, 2], 0.5)]),
]


def exactly_inside(region, point):
    exact = np.frompyfunc(Fraction, 1, 1)
    x = exact(point)
    if isinstance(region, Ball):
        return sum((x - exact(region.center)) ** 2) <= Fraction(region.radius) ** 2
    if isinstance(region, Ellipsoid):
        (a, b), (_, d) = exact(region.shape)
        u, v = x - exact(region.center)
        return d * u * u - 2 * b * u * v + a * v * v <= a * d - b * b
    if isinstance(region, QuadraticSet):
        return all(np.append(x, 1) @ exact(Q) @ np.append(x, 1) >= 0 for Q in region.matrices)
    A, b = region.faces()
    return all(exact(A) @ x <= exact(b))


@pytest.mark.parametrize("shift", [0.0, 1e6])
@pytest.mark.parametrize("kind", range(5))
def test_the_tolerance_brackets_exact_membership_at_the_boundary(kind, shift):
    center = np.array([0.1, 0.7]) + shift
    region = [
        Ball(center, 0.3),
        Ellipsoid(center, [[1, 0.999999], [0.999999, 1]]),
        Box(center - 0.3, center + 0.1),
        Polytope(DIAMOND * [0.3, 0.7], 0.1 + DIAMOND * [0.3, 0.7] @ center),
        QuadraticSet(ellipse([[3, 1], [1, 2]], center, 9)),
    ][kind]
    inner = np.tile(center, (40, 1))
    outer = center + 100 * np.random.default_rng(0).normal(size=(40, 2))
    for _ in range(70):
        middle = (inner + outer) / 2
        inside = region.contains(middle)[:, None]
        inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
    points = np.vstack([inner, outer])
    truth = np.array([exactly_inside(region, point) for point in points])
    assert region.contains(points, 1e-13)[truth].all()
    assert not region.contains(points, -1e-13)[~truth].any()
    assert region.contains(center, -1e-13)
    assert not region.contains(center + 2 * (outer - center), 1e-13).any()


@pytest.mark.parametrize("region", SETS, ids=lambda region: type(region).__name__)
class TestEveryKind:
    def test_samples_are_inside_and_centred(self, region):
        points = region.sample(2000, 0)
        lower, upper = region.bounding_box()
        assert points.shape == (2000, 2)
        assert all(exactly_inside(region, point) for point in points[:50])
        assert ((lower <= points) & (points <= upper)).all()
        np.testing.assert_allclose(points.mean(axis=0), [1, 2], atol=0.06)

    def test_a_window_cuts_the_samples(self, region):
        points = region.sample(100, 0, window=(np.array([1, -9]), np.array([9, 9])))
        assert len(points) == 100
        assert points[:, 0].min() >= 1
        assert region.contains(points).all()

    def test_the_inner_point_has_room(self, region):
        assert region.contains(region.inner_point() + 0.05 * DIAMOND).all()

    def test_it_is_an_immutable_value(self, region):
        region.bounding_box()
        copy = pickle.loads(pickle.dumps(region))
        assert copy == region == eval(repr(region))
        assert hash(copy) == hash(region)
        assert sum(other == region for other in SETS) == 1
        arrays = [part for part in vars(copy).values() if isinstance(part, np.ndarray)]
        assert not any(array.flags.writeable for array in [*arrays, *copy.bounding_box()])
        with pytest.raises(AttributeError):
            setattr(region, next(iter(vars(region))), 0)


def test_the_users_array_is_copied():
    center = np.zeros(2)
    ball = Ball(center, 1)
    center[0] = 5
    assert ball.center[0] == 0


def test_a_ball_is_sampled_uniformly_in_forty_dimensions():
    volumes = np.linalg.norm(Ball(np.zeros(40), 1).sample(2000, 0), axis=1) ** 40
    np.testing.assert_allclose(np.quantile(volumes, [0.25, 0.75]), [0.25, 0.75], atol=0.04)


def test_a_simplex_too_small_for_rejection_is_sampled_by_walking():
    n = 12
    points = Polytope(np.vstack([-np.eye(n), np.ones(n)]), [0] * n + [1]).sample(500, 0)
    assert points.sum(axis=1).mean() == pytest.approx(n / (n + 1), abs=0.02)
    assert points.std() == pytest.approx(np.sqrt(n / (n + 2)) / (n + 1), rel=0.1)


def test_an_unbounded_set_needs_a_window_and_an_empty_one_has_no_samples():
    assert refusal(Box([0], [None]).sample, 5, 0).startswith("window")
    assert Polytope(DIAMOND, [1, 1, 1, -2]).sample(5, 0).shape == (0, 2)


def test_faces_leave_out_what_constrains_nothing():
    A, b = Box([-1, None], [np.inf, 2]).faces()
    assert (A.tolist(), b.tolist()) == ([[0, 1], [-1, 0]], [2, 1])
    A, b = Polytope([[1, 0], [0, 0], [0, 1]], [1, 0, np.inf]).faces()
    assert (A.tolist(), b.tolist()) == ([[1, 0]], [1])


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (Ball, ([0, np.nan], 1), "center[1]: must be a finite number, got NaN"),
        (Ball, ([0], -1), "radius: must be positive"),
        (Ball, ([0], [1, 2]), "radius: expected a number"),
        (Ball, ([], 1), "center: must not be empty"),
        (Ball, ([1j], 1), "center: expected real numbers"),
        (Ball, ([1e200], 1), "center[0]: 1e+200 is above the limit"),
        (Ball, (np.zeros(501), 1), "center: 501 coordinates are above the limit"),
        (Ellipsoid, ([0, 0], [[1, 2], [2, 1]]), "shape: must be positive definite"),
        (Ellipsoid, ([0, 0], np.ones((2, 2))), "shape: must be positive definite"),
        (Ellipsoid, ([0], np.eye(2)), "shape: is (2, 2)"),
        (Box, ([0, 1], [1, 0]), "lower[1]: the box is empty"),
        (Box, ([0, 1], [1]), "upper: has length 1"),
        (Polytope, ([[1, 0], [1]], [1, 1]), "A: the rows must all have the same length"),
        (Polytope, (np.eye(2), [1]), "b: has length 1"),
        (Polytope, ([[0, 0]], [-1]), "b[0]: the set is empty"),
        (QuadraticSet, ([face([1], 1), [[0, 1], [0, 0]]],), "matrices[1]: must be symmetric"),
        (QuadraticSet, ([[1]],), "matrices: expected square matrices"),
    ],
)
def test_bad_sets_are_refused(kind, arguments, message):
    assert refusal(kind, *arguments).startswith(message)
