"""The widened and narrowed problems, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.control.admissible import admit
from sdpcore.model.allowance import is_admissible, narrowed, widened
from tests.model.cases import DIAMOND, ellipse, face, planar, seeded

exact = np.frompyfunc(Fraction, 1, 1)


def exactly_inside(region, point):
    limits = region.constraints()
    y = exact(limits.output) @ exact(point)
    lifted = np.append(y, 1)
    holds = all(exact(limits.normals) @ y <= exact(limits.offsets))
    holds &= all(lifted @ exact(Q) @ lifted >= 0 for Q in limits.quadratics)
    if limits.round is not None:
        center, shape, radius = limits.round
        (a, b), (_, d), (u, v) = *exact(shape), y - exact(center)
        holds &= d * u * u - 2 * b * u * v + a * v * v <= (a * d - b * b) * Fraction(radius) ** 2
    return holds


def kinds(center, rng):
    """Sets in three coordinates around `center`. Most are unbounded along the diagonal."""
    C = np.array([[0.3, -0.1, -0.2], [0.7, 0.1, -0.8]])
    at = C @ center
    return [
        sc.Box(center - rng.random(3), center + rng.random(3)),
        sc.Ball(at, 0.3).on(C),
        sc.Ellipsoid(at, [[1, 0.9999], [0.9999, 1]]).on(C),
        sc.Polytope(DIAMOND, 0.1 + DIAMOND @ at).on(C),
        sc.Polytope(C, at + 0.3),
        sc.QuadraticSet([ellipse([[3, 1], [1, 2]], at, 9), face([1, 1], at.sum() + 1)]).on(C),
    ]


@pytest.mark.parametrize("kind", range(6))
@seeded(6)
@given(seed=st.integers(0, 99), shift=st.sampled_from([0, 1e4]), along=st.sampled_from([0, 1e6]))
def test_membership_lies_between_the_shrunk_and_the_grown_set(kind, seed, shift, along):
    rng = np.random.default_rng(seed)
    center = rng.normal(size=3) * (1 + shift)
    region = kinds(center, rng)[kind]
    start = center + (along * (1 if kind < 5 else 1e-3) if kind else 0)
    for tolerance in (1e-13, 0.0, -1e-13):
        inner = np.tile(start, (8, 1))
        outer = inner + 100 * rng.normal(size=(8, 3))
        for _ in range(64):
            middle = (inner + outer) / 2
            inside = region.contains(middle, tolerance)[:, None]
            inner, outer = np.where(inside, middle, inner), np.where(inside, outer, middle)
        for point in np.vstack([inner, outer]):
            if region.contains(point, tolerance):
                assert exactly_inside(region.grown(1e-13), point)
            else:
                assert not exactly_inside(region.shrunk(1e-13), point)


def test_the_growth_is_tiny_and_steps_still_share_their_sets():
    wide, narrow = sc.Ball([0, 0], 1), sc.Polytope(DIAMOND, np.ones(4))
    problem = planar(safe=[wide, wide, narrow], obstacles=[sc.Box([0.5, 0.5], [0.6, 0.6])])
    for changed, sign in ((widened(problem), 1), (narrowed(problem), -1)):
        assert changed.safe_at(0) is changed.safe_at(1)
        assert changed.modes_at(0) is problem.modes_at(0)
        assert 0 < sign * (changed.safe_at(0).radius - 1) < 1e-12
        assert 0 < sign * (changed.safe_at(2).b[0] - 1) < 1e-12
        assert 0 < sign * (changed.obstacles[0].lower[0] - 0.5) < 1e-12
    assert 0 < widened(problem).inputs.radius - 0.1 < 1e-12
    assert narrowed(problem).inputs is problem.inputs


def test_what_has_no_thickness_vanishes():
    wall = sc.Box([0.5, -1], [0.5, 1])
    problem = planar(target=wall, obstacles=[wall])
    assert widened(problem).obstacles == ()
    assert not narrowed(problem).target.contains([0.5, 0])


def test_a_side_that_means_no_limit_does_not_blur_the_other():
    for far in (1e6, 1e12, 1e30):
        for region in (sc.Box([0.1], [far]), sc.Polytope([[-1], [1]], [-0.1, far])):
            assert not region.grown(1e-13).contains([0.1 - 1e-12], 1e-13)
            assert region.shrunk(1e-13).contains([0.1 + 1e-12], -1e-13)


@pytest.mark.parametrize(
    ("region", "point"),
    [
        (sc.Box([0, -1], [1e30, 1]), [-5e-14, 0]),
        (sc.Polytope([[1, 1], [1, 0]], [0, 1e12]), [1e5, 1e-9 - 1e5]),
        (sc.QuadraticSet([face([1, 1], 0), face([1, 0], 1e12)]), [1e5, 1e-9 - 1e5]),
    ],
)
def test_a_far_limit_is_dropped_but_its_allowance_stays(region, point):
    wider = widened(planar(safe=region)).safe
    assert len(wider.inequalities(np.zeros(2), np.ones(2))) < region.inequality_count
    assert region.contains(point, 1e-13) and exactly_inside(wider, np.array(point))


@pytest.mark.parametrize("radius", [1e-12, 1e-20, 1e-100, 1e-150])
def test_a_ball_below_the_rounding_of_its_centre_grows_just_enough(radius):
    for region in (sc.Ball([1], radius), sc.Ellipsoid([1], [[radius**2]])):
        upper = region.grown(1e-13).bounding_box()[1]
        assert upper < 1 + 2e-12 and not region.contains(upper + 1e-15, 1e-13)


@pytest.mark.parametrize(
    "inputs",
    [
        sc.Box([-1e9, -1e-6], [1e9, 1e-6]),
        sc.Polytope(DIAMOND / [1e9, 1e-6], np.ones(4)),
        sc.Ellipsoid([0, 0], np.diag([1e18, 1e-12])),
        sc.QuadraticSet(np.diag([-1e-18, -1e12, 1])),
        sc.FiniteSet([[0, 1e-6], [1e9, 0]]),
    ],
)
def test_each_input_is_judged_on_its_own_scale(inputs):
    answers = np.array([[0, 1e-5], [0, 1.00001e-6], [np.nan, 0], [0, 1e-6 * (1 + 5e-8)]])
    applied, accepted = admit(inputs, answers)
    assert accepted.tolist() == [False, False, False, True]
    assert not is_admissible(inputs, answers).any()
    assert is_admissible(inputs, applied[3:]).all()
