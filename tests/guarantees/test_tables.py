"""Guarantees from tables: never above what their policy achieves, and close to the optimum."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

import sdpcore as sc
from sdpcore.guarantees.tables.certificate.averaging import average
from sdpcore.guarantees.tables.certificate.enclosing import classify
from sdpcore.guarantees.tables.policy import TablePolicy
from sdpcore.guarantees.tables.search import find_tables
from sdpcore.model.allowance import narrowed
from sdpcore.parallel.pool import Pool
from tests.bounds.cases import GRID_ERROR, random_problem, random_set, states_of
from tests.bounds.products import random_product

FIXTURES = Path(__file__).parent.parent / "fixtures"
seeds = st.integers(0, 10**6)


def walk(variance, **changes):
    system = sc.LinearSystem(1.0, 1.0, sc.Gaussian(variance))
    fields = {"inputs": sc.Box(-0.2, 0.2), "safe": sc.Box(-1, 1), "objective": "stay"}
    return sc.ReachAvoid(system=system, **fields | {"horizon": 1} | changes)


@cache
def saved_text(folder):
    sc.guarantee(walk(0.04, horizon=2), method="tables").save(folder / "tables.json")
    return (folder / "tables.json").read_text()


@pytest.mark.parametrize("variance", [0.1, 0.003])
def test_one_step_has_the_risk_of_the_closed_form_far_into_the_tail(variance):
    starts = np.linspace(0.8, 0.99, 8)[:, None]
    proof = sc.guarantee(walk(variance), at=starts, method="tables")
    mean, deviation = starts[:, 0] - 0.2, np.sqrt(variance)
    exact = norm.sf(1, mean, deviation) + norm.cdf(-1, mean, deviation)
    assert (exact <= proof.risk(starts)).all()
    assert (proof.risk(starts) <= 1.1 * exact + 1e-13).all()


@pytest.mark.parametrize("unit", [1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 1.7, 1.8])
def test_states_with_very_different_units(unit):
    units, starts = np.array([1e-17, unit]), np.array([[0.7, 0.7], [0.7, -0.7], [0.9, -0.5]])
    cov = 0.09 * np.array([[1, 1.7e-16], [1.7e-16, 1]]) * np.outer(units, units)
    system, safe = sc.LinearSystem(np.eye(2), None, sc.Gaussian(cov)), sc.Box(-units, units)
    problem = sc.ReachAvoid(system=system, safe=safe, horizon=1, objective="stay")
    risks = find_tables(narrowed(problem), None, Pool(1), tiles=6000).risks(starts * units)
    exact = 1 - (norm.cdf(1, starts, 0.3) - norm.cdf(-1, starts, 0.3)).prod(axis=1)
    assert (exact <= risks).all() and (risks <= exact + 0.03).all()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seeds)
def test_averaging_is_above_the_closed_form_for_correlated_noise(seed):
    rng = np.random.default_rng(seed)
    root = rng.uniform(3, 6) * np.array([[1, 0], [rng.normal(), rng.uniform(0.7, 1.5)]])
    cov, means = root @ root.T, rng.uniform(-5, 65, (20, 2))
    masses = np.zeros((61, 61))  # The risk is 1 on the square from 20 to 30, and off the window.
    masses[20:31, 20:31] = np.outer(*[[0.5, *[1] * 9, 0.5]] * 2)
    risk = average(masses, cov)

    def inside(mean, low, high):
        return multivariate_normal(mean, cov).cdf([high] * 2, lower_limit=[low] * 2)

    exact = np.array([1 - inside(mean, 0, 60) + inside(mean, 20, 30) for mean in means])
    found = np.exp(risk.log_at(risk.own_places(means)))
    assert (exact <= found + 1e-12).all() and (found <= 2.5 * exact + 1e-12).all()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(seeds)
def test_cells_that_are_called_inside_or_outside_are(seed):
    rng = np.random.default_rng(seed)
    region, half = random_set(rng, 2, rng.normal(size=2), 1.0), 0.1 * rng.normal(size=(2, 2))
    centres = region.inner_point() + rng.uniform(-2, 2, (300, 2))
    inside, outside = classify(region.constraints(), centres, half)
    held = region.contains(centres[:, None] + rng.uniform(-2, 2, (50, 2)).clip(-1, 1) @ half.T)
    assert held[inside].all() and not held[outside].any() and (inside | outside).mean() > 0.4


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seeds)
def test_no_guarantee_is_above_its_policys_simulation(seed):
    problem = random_problem(seed)
    piece = find_tables(narrowed(problem), None, Pool(1), tiles=6000)
    if isinstance(piece, str):
        assert "noise" in piece
        return
    piece.verify(narrowed(problem))
    starts = states_of(problem, 12)
    starts = starts[problem.is_safe(starts, 0) & ~problem.in_goal(starts, 0)]
    policy = TablePolicy(problem, piece.laws)
    runs = sc.simulate(problem, policy, starts, 3000, confidence=1 - 1e-6)
    assert (1 - piece.risks(starts) <= runs.interval[1]).all()


@pytest.mark.parametrize(
    ("name", "start", "least", "most"),
    [("ball-2x2", [0.4, 0.4], 0.58, 0.63), ("car-park", [3, 3], 0.53, 0.58)],
)
def test_contested_starts(name, start, least, most):
    assert least <= sc.guarantee(sc.example(name), at=start, method="tables")(start) <= most


@pytest.mark.parametrize("objective", ["stay", "terminal", "first-hit"])
def test_parts_multiply(objective):
    problem, states, product = random_product(3, objective, count=10)
    proof = sc.guarantee(problem, method="tables", workers=1)
    assert (proof(states) <= product + GRID_ERROR).all()
    assert objective == "first-hit" or (proof(states) >= product - 0.04).all()
    start = states[np.where(problem.in_goal(states, 0), 0, proof(states)).argmax()]
    runs = sc.simulate(problem, proof.policy_from(start), start, 20_000, confidence=0.9999)
    assert 0.15 < proof(start) <= runs.interval[1]


@pytest.mark.parametrize("field", ["inputs", "safe", "target"])
def test_parts_that_a_set_ties_together_get_no_table(field):
    problem = random_product(3, "terminal", count=1)[0]
    dim = getattr(problem, field).dim
    proof = sc.guarantee(replace(problem, **{field: sc.Ball([0] * dim, 0.5)}), method="tables")
    assert proof(np.zeros(5)) == 0 and "couple" in proof.reason(np.zeros(5))


def test_the_worst_start_of_a_set_and_every_form_of_input():
    over, starts = sc.Box(0.5, 0.9), np.linspace(0.5, 0.9, 200)[:, None]
    values = []
    for inputs in (sc.FiniteSet([[0.0], [-0.2]]), sc.Box(-1e3, 1e3), sc.Box(-1e30, 1e30)):
        proof = sc.guarantee(walk(0.2, inputs=inputs), over=over, method="tables")
        assert proof(starts).min() - 0.01 < proof.worst <= proof(starts).min()
        values.append(proof.worst)
    exact = [np.diff(norm.cdf([-1, 1], mean, np.sqrt(0.2)))[0] for mean in (0.7, 0, 0)]
    assert values == pytest.approx(exact, abs=0.01) and (np.array(values) <= exact).all()


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("laws", 0, "inputs", 0, 0), [0.5], "not admissible"),
        (("laws", 0, "basis"), [[5.0]], "does not fit"),
        (("laws", 0, "origin"), [1e14], "too far from the origin"),
        (("laws", 0, "choices", 0), "AAAA", "choices"),
        (("laws", 0, "windows", 0, 1), [10**7], "above the limit"),
        (("parts", 0, "inputs"), [], "another number"),
    ],
)
def test_edited_tables_fail(path, value, message, tmp_path, tmp_path_factory):
    data = json.loads(saved_text(tmp_path_factory.getbasetemp()))
    node = data["pieces"][0]
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = value
    (tmp_path / "edited.json").write_text(json.dumps(data))
    with pytest.raises(sc.CertificateError, match=message):
        sc.load_guarantee(tmp_path / "edited.json").verify()


def test_the_fixtures_open():
    proof = sc.load_guarantee(FIXTURES / "guarantee-v1-tables.json")
    policy = sc.load_policy(FIXTURES / "policy-v1-tables.json")
    proof.verify()
    start = [0.3, -0.2, 0.5]
    assert proof(start) == pytest.approx(0.85814597, rel=1e-6)
    assert (
        policy(start, 1).tolist()
        == proof.policy_from(start)(start, 1).tolist()
        == [-0.1, 0.1, -0.1]
    )


@pytest.mark.parametrize("limit", [1e3, 1e30])
def test_input_limits_that_never_bind_do_not_prevent_a_table(limit):
    cart = sc.LinearSystem([[1, 0.25], [0, 1]], [0.03125, 0.25], sc.Gaussian(0.01 * np.eye(2)))
    sets = {"safe": sc.Box([-1, None], [1, None]), "target": sc.Box([-0.3, -0.3], [0.3, 0.3])}
    problem = sc.ReachAvoid(system=cart, inputs=sc.Box(-limit, limit), horizon=4, **sets)
    start = np.array([0.7, 0])
    piece = find_tables(narrowed(problem), (start, start), Pool(1), tiles=40_000)
    assert piece.risks(start[None]) < 0.02
