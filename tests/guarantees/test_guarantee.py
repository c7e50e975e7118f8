"""`guarantee` as a user calls it."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.guarantees.certificate.corners import corners
from sdpcore.guarantees.result import success_of
from tests.guarantees.affine.random_problems import KINDS, assert_attained, random_set

BUILDING = np.array([20.0, 20, 33, 33])


def prove(problem, **keywords):
    problem = sc.example(problem) if isinstance(problem, str) else problem
    return sc.guarantee(problem, method="affine", workers=1, **keywords)


def cart(limit=1.0, speed=1.0, unit=1.0, origin=0.0):
    """A cart whose position is measured in other units, or from far away."""
    scale, shift = np.array([unit, 1]), np.array([origin, 0])
    A, B = np.array([[1, 0.25 * unit], [0, 1]]), scale * [0.03125, 0.25]
    return sc.ReachAvoid(
        system=sc.LinearSystem(A, B, sc.Gaussian(np.diag(3e-4 * scale**2))),
        inputs=sc.Box(-limit, limit),
        safe=sc.Box(shift - scale * [1, speed], shift + scale * [1, speed]),
        target=sc.Box(shift - 0.1 * scale, shift + 0.1 * scale),
        horizon=5,
        objective="terminal",
    )


@pytest.mark.parametrize(
    ("name", "start", "least"),
    [
        ("rendezvous", [-0.75, -0.75, 0, 0], 0.999),
        ("building", BUILDING, 0.995),
        ("dubins-tube", [-1.5, 1.5], 0.99),
        ("landing-6", [0] * 6, 0.81),
        ("docking-12", [0] * 12, 0.79),
        ("rooms-8", [0] * 8, 0.5),
        ("traffic-5d", [5] * 5, 0.8),
        ("uav-6d", [-14, 0, 6, 0, -2, 0], 0.8),
    ],
)
def test_benchmarks(name, start, least):
    proof = prove(name, at=start)
    assert proof(start) >= least
    assert_attained(proof, start, runs=10_000)


def test_a_tiny_risk_keeps_its_digits_and_prints_as_a_risk():
    proof = prove("anaesthesia", at=[3, 5, 5])
    assert 0 < proof.risk([3, 5, 5]) < 1e-12
    assert 1 - 1e-12 < proof([3, 5, 5]) < 1
    assert "a risk of at most" in str(proof) and "a risk of at most" in repr(proof)


def test_values_are_rounded_downward():
    risks = np.append(np.random.default_rng(0).random(200) ** 8, [0, 1, 1e-300])
    for risk, value in zip(risks, success_of(risks), strict=True):
        assert 0 <= 1 - Fraction(risk) - Fraction(value) < 3e-16


def test_exact_values_and_reasons():
    proof = prove("ball-2x2", at=[0.3, 0.3])
    starts = [[0, 0], [2, 0], [0.3, 0.3], [0.99, 0]]
    assert proof(starts)[[0, 1, 3]].tolist() == [1, 0, 0]
    assert proof.method_at(starts) == ["exact", "exact", "affine", "none"]
    assert [bool(reason) for reason in proof.reason(starts)] == [False, True, False, True]
    assert proof.worst is None and proof.reason() == ""
    assert proof(np.empty((0, 2))).shape == (0,)
    hopeless = prove("ball-2x2", at=[0.99, 0])
    assert "add up to 1" in hopeless.reason() and "add up to 1" in str(hopeless)
    assert hopeless.policy_from([0.99, 0])([0.99, 0]).shape == (2,)


@pytest.mark.parametrize("name", ["building", "docking-12"])
def test_a_start_gets_the_same_offsets_alone_as_among_others(name):
    centre = BUILDING if name == "building" else np.zeros(12)
    starts = centre + 0.1 * np.random.default_rng(0).normal(size=(7, len(centre)))
    proof = prove(name, at=centre)
    offsets, risks = proof.pieces[0].offsets_and_risks(starts)
    for start, own, risk in zip(starts, offsets, risks, strict=True):
        assert proof.policy_from(start).offsets == pytest.approx(own, rel=1e-12, abs=1e-12)
        assert proof.risk(start) == pytest.approx(risk, rel=1e-9)


def test_many_starts_each_get_a_good_law_whoever_computes_it():
    starts = [[0.1, 0], [-0.2, 0.1], [0.1, 0], [5, 0]]
    together = prove(cart(), at=starts)(starts)
    assert together == pytest.approx([prove(cart(), at=x)(x) for x in starts], abs=2e-3)
    with ThreadPoolExecutor(2) as executor:
        assert (prove(cart(), at=starts, executor=executor)(starts) == together).all()


def test_the_whole_safe_set():
    proof = prove(cart())
    for start in ([0.0, 0], [0.2, 0], [-0.6, 0.7]):
        assert proof(start) > prove(cart(), at=start)(start) - 0.05 > 0.5
        assert_attained(proof, start)


def test_units_origins_and_limits_that_never_bind_change_nothing():
    value = prove(cart(), at=[0.2, 0])([0.2, 0])
    for unit, origin in [(1e-6, 0), (1e6, 0), (1, 1e5)]:
        start = [origin + 0.2 * unit, 0]
        assert prove(cart(unit=unit, origin=origin), at=start)(start) == pytest.approx(value, 2e-3)
    wide = [prove(cart(a, b), at=[0.2, 0])([0.2, 0]) for a, b in [(1e3, 1e3), (1e30, np.inf)]]
    assert wide[0] == pytest.approx(wide[1], abs=1e-3) and wide[0] >= value


def test_an_input_with_no_choice_is_like_none():
    fixed = prove(cart(limit=0), at=[0, 0])([0, 0])
    system = sc.LinearSystem(cart().system.A, None, cart().system.noise)
    assert prove(replace(cart(), system=system, inputs=None), at=[0, 0])([0, 0]) == pytest.approx(
        fixed, abs=1e-4
    )
    assert fixed > 0.8


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_worst_holds_throughout_a_set(kind):
    rng = np.random.default_rng(1)
    region = random_set(rng, kind, np.array([0.1, 0]), 0.07)
    proof = prove(cart(), over=region)
    starts = region.sample(100, rng)
    values = proof(starts)
    assert 0.8 < proof.worst <= values.min()
    assert_attained(proof, starts[values.argmin()], proof.worst_risk)


def test_the_hulls_own_policy_attains_the_worst(monkeypatch):
    proof = prove(cart(), over=sc.Box([0.2, -0.05], [0.27, 0.05]))
    # With a search that finds nothing, only the combination of the corners' offsets is left.
    nothing = lambda starts, guesses: (guesses, np.full(len(starts), np.inf))  # noqa: E731
    monkeypatch.setattr(proof.pieces[0]._solver, "solve", nothing)
    assert proof([0.26, 0.04]) == proof.worst > 0.5
    assert proof([0.271, 0.04]) == 0
    assert_attained(proof, [0.26, 0.04])


def test_a_set_in_many_states():
    for region in (sc.Ball([0] * 12, 0.05), sc.Box([-0.02] * 5 + [0] * 7, [0.02] * 5 + [0] * 7)):
        assert 0.75 < prove("docking-12", over=region).worst < 0.83


def test_a_set_with_an_unsafe_start_has_no_guarantee():
    proof = prove("building", over=sc.Box(BUILDING - 0.1, [20.5001, 20, 33, 33]))
    assert proof.worst == 0 and "not proved to be safe" in proof.reason()
    assert prove("building", over=sc.Box(BUILDING - 0.1, [20.5, 20, 33, 33])).worst > 0.9
    # All four corners are safe, but an obstacle lies between them.
    problem = replace(cart(), obstacles=[sc.Ball([0.1, 0.3], 0.001)])
    assert prove(problem, over=sc.Box([0.05, 0.25], [0.15, 0.35])).worst == 0
    assert prove("ball-2x2", over=sc.Ball([0, 0], 0.05)).worst == 1


@pytest.mark.parametrize("kind", KINDS[:-1])
@pytest.mark.parametrize("n", [1, 2, 3, 6, 14])
def test_corners_enclose_their_set(kind, n):
    rng = np.random.default_rng(n)
    region = random_set(rng, kind, rng.normal(size=n), 1.0)
    directions = rng.normal(size=(200, n))
    points = region.project(region.inner_point() + 30 * directions[:30])
    reach = (directions @ corners(region).T).max(axis=1)
    assert ((directions @ points.T).max(axis=1) <= reach + 1e-9).all()


def test_the_corners_of_a_polytope_are_its_vertices():
    vertices = np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0], [1, 0, 0.0]])
    simplex = sc.Polytope(np.vstack([-np.eye(3), np.ones(3)]), [0, 0, 0, 1])
    assert np.unique(corners(simplex).round(9), axis=0) == pytest.approx(vertices)


def test_the_policy_is_its_gains():
    proof = prove("building", at=BUILDING)
    policy = pickle.loads(pickle.dumps(proof.policy_from(BUILDING)))
    assert policy(BUILDING, 2) == pytest.approx(policy.gains[2] @ BUILDING + policy.offsets[2])
    assert 15 <= policy(BUILDING + 50, 2)[0] <= 22
    assert pickle.loads(pickle.dumps(proof))(BUILDING) == proof(BUILDING)


def test_a_run_that_overflows_or_is_too_long_gets_a_reason():
    system = sc.LinearSystem(np.diag([0.5, 1e30]), [1, 0], sc.Gaussian(np.eye(2)))
    parts = {"inputs": sc.Ball(0, 1), "safe": sc.Ball([0, 0], 9), "objective": "stay"}
    for horizon, cause in [(30, "add up"), (10_000, "too long")]:
        proof = prove(sc.ReachAvoid(system=system, horizon=horizon, **parts), at=[0, 0])
        assert proof([0, 0]) == 0 and cause in proof.reason()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"at": [0, 0, 0]}, "at: expected a state of length 2"),
        ({"at": [0, 0], "over": sc.Ball([0, 0], 1)}, "over: give either"),
        ({"over": sc.Ball([0], 1)}, "over: has dimension 1"),
        ({"over": sc.Box([0, None], [1, 1])}, "over: must be bounded, but is not in x2"),
        ({"over": sc.Polytope([[1, 0], [0, 1], [-1, -1]], [0, 0, -1])}, "over: the set is empty"),
        ({"over": [[0, 0]]}, "over: expected"),
        ({"over": sc.FiniteSet([[0, 0]])}, "over: for a finite set"),
        ({"method": "best"}, "method: 'best' is not one of auto, affine"),
        ({"rng": -1}, "rng: expected"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(sc.ProblemError, match=message):
        sc.guarantee(cart(), **keywords)
