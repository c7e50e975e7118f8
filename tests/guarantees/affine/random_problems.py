"""Random problems with every kind of set, and a test of a guarantee against simulation."""

import numpy as np
from scipy.stats import binom

import sdpcore as sc

KINDS = ("box", "ball", "ellipsoid", "polytope", "convex", "saddle", "cylinder")


def random_set(rng, kind, centre, size):
    n = len(centre)
    if kind == "box":
        return sc.Box(centre - size * rng.uniform(0.7, 1.3, n), centre + size)
    if kind == "ball" or (kind == "cylinder" and n == 1):
        return sc.Ball(centre, size * 1.3)
    if kind == "cylinder":
        C = rng.normal(size=(n - 1, n)) / n**0.5
        return sc.Ball(C @ centre, size).on(C)
    if kind == "polytope":
        A = np.vstack([np.eye(n), -np.eye(n), rng.normal(size=(3, n))])
        return sc.Polytope(A, A @ centre + size * np.linalg.norm(A, axis=1))
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    axes = size * rng.uniform(0.8, 2, n)
    if kind == "ellipsoid":
        return sc.Ellipsoid(centre, turn * axes**2 @ turn.T)
    lift = np.column_stack([np.vstack([turn.T, np.zeros(n)]), np.append(-turn.T @ centre, 1)])
    forms = [np.diag(np.append(-1 / axes**2, 1))]
    if kind == "saddle":
        forms.append(np.diag(np.append(np.resize([-2, 1], n) / axes**2, 1)))
    return sc.QuadraticSet([lift.T @ form @ lift for form in forms])


def random_problem(seed):
    """A problem, and a start from which success is in some doubt."""
    rng = np.random.default_rng(seed)
    n, m, horizon = rng.integers(1, 6), rng.integers(0, 4), int(rng.integers(1, 6))

    def system():
        A = 0.85 * np.eye(n) + 0.2 * rng.normal(size=(n, n)) / n**0.5
        B = rng.normal(size=(n, m)) if m else None
        factor = rng.normal(size=(n, rng.integers(1, n + 1))) * 0.2 / n**0.5
        noise = sc.Gaussian(factor @ factor.T, 0.03 * rng.normal(size=n))
        if rng.random() < 0.15 and horizon <= 3:
            gust = sc.Gaussian(3 * noise.cov, 0.1 * rng.normal(size=n))
            return sc.SwitchedSystem([sc.Mode(0.8, A, B, noise), sc.Mode(0.2, 1.1 * A, B, gust)])
        return sc.LinearSystem(A, B, noise)

    parts = {"objective": str(rng.choice(["first-hit", "terminal", "stay"]))}
    if m and rng.random() < 0.2:
        parts["inputs"] = sc.FiniteSet(0.2 * rng.normal(size=(5, m)))
    elif m:
        parts["inputs"] = random_set(rng, rng.choice(KINDS[:-1]), np.zeros(m), 0.3)
    if parts["objective"] != "stay":
        parts["target"] = random_set(rng, rng.choice(KINDS), 0.1 * rng.normal(size=n), 0.45)
    if rng.random() < 0.4:
        centre = rng.normal(size=n)
        centre *= 0.8 / np.linalg.norm(centre)
        parts["obstacles"] = [random_set(rng, rng.choice(KINDS[:-1]), centre, 0.15)]
    problem = sc.ReachAvoid(
        system=[system() for _ in range(horizon)] if rng.random() < 0.3 else system(),
        safe=random_set(rng, rng.choice(KINDS), np.zeros(n), 1.0),
        horizon=horizon,
        **parts,
    )
    starts = rng.normal(size=(50, n)) * 0.5 / n**0.5
    return problem, starts[np.argmax(problem.is_safe(starts, 0) & ~problem.in_goal(starts, 0))]


def assert_attained(proof, start, risk=None, runs=20_000):
    """The policy's failures are not significantly more than the risk allows."""
    risk = proof.risk(start) if risk is None else risk
    trial = sc.simulate(proof.problem, proof.policy_from(start), start, runs)
    assert binom.sf(runs - trial.successes - 1, runs, risk) > 1e-6, (risk, trial)
    return 1 - trial.probability
