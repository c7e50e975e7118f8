import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from sdpcore.control.admissible import admit, minimise_quadratic, project
from sdpcore.model.sets import Ball, Box, Polytope, QuadraticSet
from tests.control.cases import CONVEX_INPUTS, INPUTS, inside


def cost(hessian, gradients, inputs):
    return ((inputs[:, None] @ hessian)[:, 0] / 2 * inputs + gradients * inputs).sum(axis=1)


def members(name):
    """Many points of an input set, found without the code under test."""
    input_set = INPUTS[name]
    if name == "segment":
        first = np.linspace(-0.1, 0.1, 2001)
        return np.column_stack([first, (0.1 - first) / 3])
    axes = np.linspace(*input_set.bounding_box(), 201).T
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return points[input_set.contains(points)]


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize("distance", [0, 0.1, 1e3, 1e12, 1e100])
def test_projection_is_inside(name, distance):
    points = distance * np.random.default_rng(0).normal(size=(200, 2))
    assert inside(INPUTS[name], project(INPUTS[name], points))
    assert inside(INPUTS[name], project(INPUTS[name], points[:1]))


@pytest.mark.parametrize("name", INPUTS)
def test_projection_leaves_members_alone(name):
    points = members(name)[::50]
    np.testing.assert_allclose(project(INPUTS[name], points), points, atol=1e-9)


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize("rank", [0, 1, 2])
def test_no_member_of_the_set_does_better(name, rank):
    rng, input_set, points = np.random.default_rng(rank), INPUTS[name], members(name)
    center = points.mean(axis=0)
    factors = rng.normal(size=(40, 2, rank))
    hessians = factors @ factors.swapaxes(1, 2)
    slopes = rng.normal(size=(40, 2)) * np.logspace(-3, 1, 40)[:, None]
    found = minimise_quadratic(input_set, hessians, slopes - hessians @ center)
    best = [cost(H, g, points - center).min() for H, g in zip(hessians, slopes, strict=True)]
    assert inside(input_set, found)
    slack = 1e-8 if name in CONVEX_INPUTS else 3e-4
    assert (cost(hessians, slopes, found - center) <= np.array(best) + slack).all()


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from(["ball", "box", "polytope"]))
def test_agrees_with_a_conic_solver(seed, m, kind):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(m, rng.integers(1, m + 2)))
    hessian, gradients = factor @ factor.T, rng.normal(size=(3, m)) * [[0.1], [1], [30]]
    input_set = Box(-rng.random(m), rng.random(m))
    A, b = input_set.faces()
    if kind == "polytope":
        A, b = np.vstack([A, rng.normal(size=(6, m))]), np.append(b, rng.random(6))
        input_set = Polytope(A, b)
    cone = clarabel.NonnegativeConeT(len(b))
    if kind == "ball":
        input_set, cone = Ball(np.zeros(m), 0.7), clarabel.SecondOrderConeT(m + 1)
        A, b = np.eye(m + 1, m, -1), 0.7 * np.eye(m + 1)[0]
    options = clarabel.DefaultSettings()
    options.verbose = False
    P, A = sparse.csc_matrix(np.triu(hessian)), sparse.csc_matrix(A)
    best = [clarabel.DefaultSolver(P, g, A, b, [cone], options).solve().obj_val for g in gradients]
    together = minimise_quadratic(input_set, hessian, gradients)
    alone = np.vstack([minimise_quadratic(input_set, hessian, g[None]) for g in gradients])
    for found in (together, alone):
        assert inside(input_set, found)
        np.testing.assert_allclose(cost(hessian, gradients, found), best, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("m", [1, 8, 20])
def test_a_ball_given_as_a_quadric(m):
    gradients = np.random.default_rng(0).normal(size=(50, m))
    found = minimise_quadratic(QuadraticSet(np.diag([-1] * m + [1])), np.zeros((m, m)), gradients)
    exact = -gradients / np.linalg.norm(gradients, axis=1, keepdims=True)
    np.testing.assert_allclose(found, exact, atol=1e-6)


@pytest.mark.parametrize("name", INPUTS)
def test_admits_round_off_and_no_more(name):
    input_set, rng = INPUTS[name], np.random.default_rng(0)
    directions = rng.normal(size=(100, 2))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    edge = project(input_set, input_set.inner_point() + 1e3 * directions)
    applied, accepted = admit(input_set, edge.astype(np.float32).astype(float))
    assert accepted.all()
    assert input_set.contains(applied, 1e-13).all()
    assert not admit(input_set, edge + 1e-5 * max(np.abs(edge).max(), 0.1) * directions)[1].any()
