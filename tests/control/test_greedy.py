from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from sdpcore.bounds.upper import upper_bound
from sdpcore.control.greedy import control_grid_policy, greedy_policy
from sdpcore.control.greedy.ascent import derivatives, soft_minimum
from sdpcore.control.greedy.lookahead import lookaheads
from sdpcore.control.simulation import simulate
from sdpcore.errors import ProblemError
from sdpcore.examples import example
from sdpcore.model.sets import Ball
from sdpcore.model.system import Gaussian, LinearSystem, Mode, SwitchedSystem
from tests.control.cases import INPUTS, planar

SKEWED = Mode(0.7, [[1, 0.2], [-0.1, 0.9]], [[1, 0.3], [0, 0.6]], Gaussian(np.diag([1e-3, 3e-3])))
GUST = Mode(0.3, np.eye(2), np.diag([0.5, -0.4]), Gaussian(np.diag([4e-3, 0]), [0.05, 0]))
SYSTEMS = {
    "one mode": LinearSystem(SKEWED.A, SKEWED.B, SKEWED.noise),
    "mixture": SwitchedSystem([SKEWED, GUST]),
}


def log_expectation(bound, state, inputs, step):
    """The policy's objective, by Gauss-Hermite quadrature of the terms themselves."""
    (piece,) = bound.pieces
    nodes, weights = np.polynomial.hermite_e.hermegauss(14)
    nodes = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    weights = np.outer(weights, weights).ravel() / (2 * np.pi)
    terms = [H for H in piece.matrices[step + 1] if H.any()]
    logs = []
    for mode in bound.problem.modes_at(step):
        means = mode.A @ state + inputs @ mode.B.T + mode.noise.mean
        successors = piece.scaling.normalise(means[:, None] + nodes @ np.sqrt(mode.noise.cov))
        points = np.concatenate([successors, np.ones_like(successors[..., :1])], axis=-1)
        exponents = [-(points @ H * points).sum(axis=-1) / 2 for H in terms]
        logs.append(logsumexp(exponents, axis=-1, b=mode.weight * weights))
    by_term = logsumexp(logs, axis=0)
    return logsumexp(by_term, axis=0) if piece.method == "sum" else by_term.min(axis=0)


@pytest.mark.parametrize(
    ("inputs", "system", "method", "terms", "tolerance"),
    [
        *[(name, "one mode", "sum", 1, 1e-6) for name in ("ellipsoid", "box", "triangle", "lens")],
        ("fixed entry", "mixture", "sum", 1, 1e-4),
        ("ring", "mixture", "sum", 1, 1e-2),
        ("ball", "one mode", "sum", 8, 1e-4),
        ("box", "one mode", "chains", 6, 1e-2),
        ("ball", "mixture", "chains", 4, 1e-2),
    ],
)
def test_no_admissible_input_does_better(inputs, system, method, terms, tolerance):
    problem = planar(
        system=SYSTEMS[system], inputs=INPUTS[inputs], target=Ball([0.1, 0], 0.1), horizon=4
    )
    bound = upper_bound(problem, method=method, terms=terms)
    states, rivals = Ball([0, 0], 0.4).sample(8, 0), problem.inputs.sample(150, 0)
    newton, gridded = greedy_policy(bound)(states, 0), control_grid_policy(bound, 60)(states, 0)
    for state, *ours in zip(states, newton, gridded, strict=True):
        values = log_expectation(bound, state, np.vstack([*ours, rivals]), 0)
        assert values[0] >= values.max() - tolerance
        assert values[1] >= values.max() - 0.02


def test_derivatives_match_finite_differences():
    problem = planar(system=SYSTEMS["mixture"])
    look = lookaheads(problem, upper_bound(problem, method="chains", terms=5).pieces)[0]
    levels, slopes = look.exponents(np.array([[0.3, -0.2]]))

    def at(v):
        gradients = slopes - v[None] @ look.curvatures
        exponents = levels + (slopes + gradients) @ v / 2
        return soft_minimum(look, exponents, 0.5)[0], *derivatives(look, exponents, gradients, 0.5)

    v, steps = np.array([0.2, -0.4]), 1e-5 * np.eye(2)
    for order in (0, 1):
        differences = [(at(v + step)[order] - at(v - step)[order]) / 2e-5 for step in steps]
        np.testing.assert_allclose(np.squeeze(differences), at(v)[order + 1][0], atol=1e-6)


@pytest.mark.parametrize("terms", [1, 6])
@pytest.mark.parametrize("distance", [0.5, 1e3, 1e12])
def test_it_heads_for_the_target_where_the_bound_underflows(terms, distance):
    policy = greedy_policy(upper_bound(planar(), method="sum", terms=terms))
    direction = np.array([0.6, -0.8])
    assert policy(distance * direction, 1) @ direction < -0.095


def test_the_one_term_policy_is_near_the_optimum_on_balls():
    problem = example("ball-2x2")
    policy = greedy_policy(upper_bound(problem, method="sum", terms=1))

    def straight(x, step):
        return -0.1 * x / np.linalg.norm(x, axis=1, keepdims=True)

    best = simulate(problem, straight, [0.4, 0.4], 2000, vectorized=True).probability
    assert simulate(problem, policy, [0.4, 0.4], 2000).probability == pytest.approx(best, abs=0.01)


def test_constant_terms_give_the_central_input():
    bound = upper_bound(planar(inputs=INPUTS["box"]), method="sum", terms=1)
    flat = replace(bound.pieces[0], matrices=np.zeros_like(bound.pieces[0].matrices))
    policy = greedy_policy(replace(bound, pieces=(flat,)))
    np.testing.assert_allclose(policy([0.5, 0], 0), [0.1, -0.025])


def test_a_large_grid_agrees_and_a_larger_one_is_refused():
    bound = upper_bound(example("random-6x4"), method="sum", terms=1)
    states = Ball(np.zeros(6), 0.1).sample(3, 0)
    gridded, exact = control_grid_policy(bound, 25)(states, 0), greedy_policy(bound)(states, 0)
    np.testing.assert_allclose(gridded, exact, atol=0.03)
    with pytest.raises(ProblemError, match=r"^points: .*50\^4"):
        control_grid_policy(bound, 50)


@pytest.mark.parametrize("make", [greedy_policy, control_grid_policy])
def test_a_bound_with_no_terms_still_steers(make):
    problem = planar()
    bounds = [upper_bound(problem, name, at=[0.25, 0.1], workers=1) for name in ("slabs", "chains")]
    policies = map(make, bounds)
    built, given = (simulate(problem, each, [0.25, 0.1], 300).probability for each in policies)
    assert built >= given - 0.02 > 0.7


@pytest.mark.parametrize("make", [greedy_policy, control_grid_policy])
def test_only_a_bound_will_do(make):
    with pytest.raises(ProblemError, match=r"^bound: expected"):
        make(planar())
