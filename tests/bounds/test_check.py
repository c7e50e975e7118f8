"""The check and the repair, against quadrature, exact arithmetic and sampled points."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.bounds.lmi.certificate.conditions import (
    Proof,
    conditions_at,
    expect,
    rounding,
    share_out,
    violation,
)
from sdpcore.bounds.lmi.repair import repair
from sdpcore.scaled.inequalities import inside, outside, with_face_products
from sdpcore.scaled.scaling import fit_scaling
from sdpcore.scaled.steps import build_steps
from tests.bounds.cases import random_problem, random_set

seeds = st.integers(0, 10**6)
quick = settings(derandomize=True, deadline=None, max_examples=40)


def form(matrices, points):
    points = np.c_[points, np.ones(len(points))]
    return np.einsum("pi,...ij,pj->...p", points, matrices, points)


def random_term(rng, n, size=1.0):
    root = rng.normal(size=(n + 1, rng.integers(1, n + 2)))
    return size * (root @ root.T - np.diag(np.eye(n + 1)[n]))[None]


def first_stage(seed):
    problem = random_problem(seed)
    scaling = fit_scaling(problem)
    return problem, scaling, build_steps(problem, scaling)[0]


@quick
@given(seeds)
def test_expectation_matches_quadrature_in_the_users_coordinates(seed):
    problem, scaling, step_data = first_stage(seed)
    rng, n = np.random.default_rng(seed), problem.n_states
    H, z = random_term(rng, n), rng.uniform(-1, 1, n + problem.n_inputs)
    x, u = (
        scaling.origin + scaling.scale * z[:n],
        scaling.input_origin + scaling.input_scale * z[n:],
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    for G, mode in zip(expect(step_data.dynamics, H).matrices[0], problem.modes_at(0), strict=True):
        rank = mode.noise.factor.shape[1]
        picks = np.indices((40,) * rank).reshape(rank, -1).T
        following = mode.A @ x + mode.B @ u + mode.noise.mean + nodes[picks] @ mode.noise.factor.T
        values = np.exp(-form(H[0], scaling.normalise(following)) / 2)
        mean = values @ (weights / weights.sum())[picks].prod(axis=1)
        assert np.exp(-form(G, z[None])[0] / 2) == pytest.approx(mean, rel=1e-6)


@quick
@given(seeds, st.sampled_from([1.0, 1e4, 1e8]))
def test_rounding_margin_covers_the_error_of_the_expectation(seed, size):
    problem, _, step_data = first_stage(seed)
    H = random_term(np.random.default_rng(seed), problem.n_states, size)
    matrices, magnitudes = expect(step_data.dynamics, H)
    with mpmath.workdps(60):
        H, F, L = (
            mpmath.matrix(a[0].tolist()) for a in (H, step_data.dynamics.F, step_data.dynamics.L)
        )
        C = mpmath.eye(L.cols) + L.T * H * L
        smooth = H - H * L * C**-1 * L.T * H
        smooth[H.rows - 1, H.rows - 1] += mpmath.log(mpmath.det(C))
        error = mpmath.mnorm(F.T * smooth * F - mpmath.matrix(matrices[0, 0].tolist()), "f")
    assert error <= rounding(F.cols) * magnitudes[0, 0] / 16


def test_a_term_that_outgrows_the_noise_has_no_expectation():
    problem = sc.example("ball-1x1")
    step_data = build_steps(problem, fit_scaling(problem))[0]
    terms = np.array([np.diag([-999.0, 0]), np.diag([-1001.0, 0]), np.diag([np.nan, 0])])
    magnitudes = expect(step_data.dynamics, terms).magnitudes[:, 0]
    assert np.isfinite(magnitudes).tolist() == [True, False, False]


@quick
@given(seeds)
def test_repair_makes_any_answer_dominate(seed):
    problem, scaling, step_data = first_stage(seed)
    rng, n = np.random.default_rng(seed), problem.n_states
    modes, running, goal = step_data.multiplier_counts
    plain = expect(step_data.dynamics, random_term(rng, n))
    shared = share_out(step_data.dynamics, plain, rng.uniform(0.1, 1, (1, modes)))
    conditions = conditions_at(step_data, shared, 3)
    answer = Proof(
        random_term(rng, n, 5), rng.normal(size=(1, modes, running)), rng.normal(size=(1, goal))
    )
    proof = repair(conditions, answer).proof
    assert sum(violation(conditions, proof)) <= 0
    assert (proof.tau >= 0).all() and (proof.rho >= 0).all()

    states, inputs = problem.safe_at(0).sample(300, rng), problem.inputs_at(0).sample(300, rng)
    xi, v = scaling.normalise(states), (inputs - scaling.input_origin) / scaling.input_scale
    term = np.exp(-form(proof.matrices[0], xi) / 2)
    expected = step_data.dynamics.weights @ np.exp(-form(plain.matrices[0], np.c_[xi, v]) / 2)
    needed = np.where(problem.in_goal(states, 0), 1 / 3, expected)
    assert (term >= needed)[problem.is_safe(states, 0)].all()


@quick
@given(seeds, st.integers(1, 8))
def test_inequalities_describe_their_set(seed, n):
    rng = np.random.default_rng(seed)
    centre, scale = 100 * rng.normal(size=n), rng.uniform(0.5, 2, n)
    region = random_set(rng, n, centre, 1.0)
    origin, points = centre + 0.3, centre + rng.normal(size=(400, n)) / np.sqrt(n)
    contained, xi = region.contains(points), (points - origin) / scale
    holds = form(with_face_products(inside(region, origin, scale)), xi) >= 0
    assert (holds.all(axis=0) == contained).all()
    assert (form(outside(region, origin, scale), xi)[:, ~contained] >= 0).all()
