"""The proved risk is never below the truth: closed forms, simulation, and the upper bound."""

from dataclasses import replace
from fractions import Fraction
from importlib import import_module

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2, multivariate_normal, norm

import sdpcore as sc
from sdpcore.guarantees.affine.certificate.closed_loop import ClosedLoop
from sdpcore.guarantees.affine.certificate.law import Law
from sdpcore.guarantees.affine.certificate.risk import RiskCheck
from sdpcore.guarantees.affine.search.design import sketches
from sdpcore.guarantees.affine.search.gains import GainObjective
from sdpcore.guarantees.affine.search.nominal import NominalSystem
from tests.guarantees.affine.random_problems import assert_attained, random_problem


def prove(problem, **keywords):
    return sc.guarantee(problem, method="affine", workers=1, **keywords)


def walk(safe, horizon=1, noise=0.01, inputs=None, n=1):
    """x⁺ = x + u + w, which is to stay in `safe`."""
    noise = sc.Gaussian(noise * np.eye(n)) if np.isscalar(noise) else noise
    system = sc.LinearSystem(np.eye(n), None if inputs is None else np.eye(n), noise)
    return sc.ReachAvoid(system=system, inputs=inputs, safe=safe, horizon=horizon, objective="stay")


@settings(max_examples=10, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32))
def test_the_policy_attains_the_guarantee(seed):
    problem, start = random_problem(seed)
    proof = prove(problem, at=start)
    proof.verify()
    for x in (start, 0.8 * start + 0.02):
        if 0 < proof.risk(x) < 1:
            assert_attained(proof, x, runs=5000)


@pytest.mark.parametrize("seed", range(6))
def test_no_guarantee_exceeds_the_upper_bound(seed):
    problem, start = random_problem(seed)
    starts = start + 0.3 * np.random.default_rng(0).normal(size=(20, len(start)))
    upper = sc.upper_bound(problem, "slabs", terms=4, at=start, workers=1)
    assert (prove(problem, at=start)(starts) <= upper(starts)).all()


@pytest.mark.parametrize("deviations", [1, 3, 7, 11])
def test_one_step_between_walls(deviations):
    exact = 2 * norm.sf(deviations)
    risk = prove(walk(sc.Box(-0.1 * deviations, 0.1 * deviations)), at=0).risk(0)
    assert exact < risk < 1.001 * exact


@pytest.mark.parametrize("n", [2, 5, 30])
def test_one_step_in_a_ball(n):
    radius = 0.1 * chi2.isf(0.05, n) ** 0.5
    assert 0.05 < prove(walk(sc.Ball([0] * n, radius), n=n), at=[0] * n).risk([0] * n) < 0.051


def test_two_events_make_hunters_bound_exact():
    exact = 1 - multivariate_normal(cov=[[1, 1], [1, 2]]).cdf([1.5, 1.5])
    risk = prove(walk(sc.Box(None, 0.15), horizon=2), at=0).risk(0)
    assert exact < risk < exact + 5e-4 < norm.sf(1.5) + norm.sf(1.5 / 2**0.5) - 0.04


@pytest.mark.parametrize(("mean", "excess"), [(0, 1e-4), (0.05, 0.1), (1, 0.04)])
def test_independent_steps_between_walls(mean, excess):
    system = sc.LinearSystem(0, None, sc.Gaussian(1, mean))
    problem = sc.ReachAvoid(system=system, safe=sc.Box(-2, 2), horizon=20, objective="stay")
    exact = (norm.cdf(2 - mean) - norm.cdf(-2 - mean)) ** 20
    assert exact - excess < prove(problem, at=0)(0) < exact


def test_a_mixture_is_summed_over_its_modes():
    noise = sc.GaussianMixture([0.9, 0.1], [sc.Gaussian(0.01), sc.Gaussian(0.04, 0.2)])
    exact = 0.9 * norm.sf(3) + 0.1 * norm.sf(0.5)
    assert exact < prove(walk(sc.Box(None, 0.3), noise=noise), at=0).risk(0) < exact + 1e-5


def test_sequences_of_modes_that_are_not_followed_count_as_failures():
    noise = sc.GaussianMixture([0.5, 0.5], [sc.Gaussian(1e-4), sc.Gaussian(2e-4)])
    problem = walk(sc.Box(-9, 9), horizon=9, noise=noise)
    assert prove(problem, at=0).risk(0) == pytest.approx(0.5)


def test_an_input_may_sit_on_its_limit():
    proof = prove(walk(sc.Box(None, 1), inputs=sc.Box(-0.1, 0.1)), at=0.95)
    assert norm.sf(1.5) < proof.risk(0.95) < norm.sf(1.48)


@pytest.mark.parametrize(
    ("inputs", "gain", "offset", "proved"),
    [
        (sc.Box(-1, 1), 0, 1, True),
        (sc.Box(-1, 1), 0, np.nextafter(1, 2), False),
        (sc.Box(-1, 1), 1e-30, 1, False),
        (sc.Ball(0, 1), 0, 0.999, True),
        (sc.Ball(0, 1), 0, 1.000001, False),
        (sc.FiniteSet([[-1], [1]]), 0, 1, True),
        (sc.FiniteSet([[-1], [1]]), 0, 0, False),
        (sc.FiniteSet([[-1], [1]]), 0.1, 1, False),
    ],
)
def test_only_admissible_inputs_prove_anything(inputs, gain, offset, proved):
    law = Law(np.full((1, 1, 1), float(gain)), (), np.full(2, 100.0))
    check = RiskCheck(walk(sc.Box(-9, 9), inputs=inputs), law)
    risk = check.risks(np.zeros((1, 1)), np.full((1, 1, 1), float(offset)))[0]
    assert risk < 1e-30 if proved else risk == 1


def test_without_noise_a_run_that_touches_an_obstacle_fails():
    system = sc.LinearSystem(1, None, sc.Gaussian(0, 0.25))
    parts = {"system": system, "safe": sc.Box(-9, 9), "horizon": 2, "objective": "stay"}
    for obstacle in (sc.Box(0.5, 1), sc.Ball(0.75, 0.25)):
        proof = prove(sc.ReachAvoid(**parts, obstacles=[obstacle]), at=-1e-3)
        assert proof.risk(-1e-3) < 1e-30
        assert proof(0) == 0


def test_sizes_that_understate_the_run_prove_nothing():
    law = Law(np.zeros((1, 0, 1)), (), np.array([1.0]))
    check = RiskCheck(walk(sc.Box(-9, 9)), law)
    assert check.risks(np.zeros((1, 1)), np.zeros((1, 1, 0)))[0] == 1


@pytest.mark.parametrize("seed", range(3))
def test_rounding_errors_lie_in_their_ellipsoids(seed):
    """Against exact arithmetic, with gains that cancel a large A."""
    rng, exact = np.random.default_rng(seed), np.vectorize(Fraction)
    A, B, factor = 1e3 * rng.normal(size=(2, 2)), rng.normal(size=(2, 2)), rng.normal(size=(2, 1))
    mode = sc.Mode(1, A, B, sc.Gaussian(factor @ factor.T, rng.normal(size=2)))
    gains = np.linalg.solve(B, 0.5 * rng.normal(size=(6, 2, 2)) - A)
    start, offsets = rng.normal(size=2), rng.normal(size=(6, 2))
    loop = ClosedLoop(Law(gains, (), np.array([1e3, 1e3, 1e7, 1e7])), [mode] * 6)
    means = loop.means(start[None], offsets[None])
    assert loop.within_sizes(means)[0]
    mean, covariance = exact(start), exact(np.zeros((2, 2)))
    for k in range(6):
        closed = exact(A) + exact(B) @ exact(gains[k])
        mean = closed @ mean + exact(B) @ exact(offsets[k]) + exact(mode.noise.mean)
        covariance = closed @ covariance @ closed.T + exact(mode.noise.cov)
        errors = loop.errors[k + 1, :2, :2]
        miss = (exact(means[0, k + 1, :2]) - mean).astype(float)
        added = (exact(loop.covariances[k + 1, :2, :2]) - covariance).astype(float)
        assert miss @ np.linalg.solve(errors, miss) < 1
        assert np.linalg.eigvalsh(added)[0] >= 0
        assert np.linalg.eigvalsh(errors - 15**2 * added)[0] >= 0


@pytest.mark.parametrize("seed", [1, 4, 5, 8])
def test_the_gradient_of_the_search(seed):
    problem, start = random_problem(seed)
    starts = np.array([start, 0.9 * start])
    design = sketches(NominalSystem(problem, start), starts, 0)[-1]
    objective = GainObjective(design.solver, starts, design.offsets, 0.03)
    point, direction = 0.05 * np.random.default_rng(0).normal(size=(2, len(objective.origin)))
    slope = (objective(point + 1e-5 * direction)[0] - objective(point - 1e-5 * direction)[0]) / 2e-5
    assert objective(point)[1] @ direction == pytest.approx(slope, rel=1e-4, abs=1e-9)
    assert slope != 0


def test_a_law_cannot_leave_out_an_obstacle():
    problem = replace(walk(sc.Box(-1, 1)), obstacles=[sc.Box(-0.1, 0.1)])
    with pytest.raises(sc.CertificateError, match="every obstacle"):
        RiskCheck(problem, Law(np.zeros((1, 0, 1)), (), np.array([100.0])))


def test_obstacles_count_when_no_detour_is_found(monkeypatch):
    monkeypatch.setattr(import_module(sketches.__module__), "detours", lambda *_: [])
    problem = replace(walk(sc.Box(-100, 100)), obstacles=[sc.Box(-1, 0)])
    assert norm.sf(1) <= prove(problem, at=[0.1]).risk([0.1]) < 0.16


def test_a_guarantee_moved_to_another_problem_fails_even_if_its_anchors_hold():
    proof = prove(walk(sc.Box(-5, 1)), at=[0.8])
    with pytest.raises(sc.CertificateError, match="another problem"):
        replace(proof, problem=walk(sc.Box(-2, 1))).verify()
