"""Problems that the tests of the Riccati bound share."""

import numpy as np

import sdpcore as sc
from tests.bounds.cases import random_set


def riccati(problem, at=None, **keywords):
    bound = sc.upper_bound(
        problem, "riccati", at=at, workers=keywords.pop("workers", 1), **keywords
    )
    bound.verify()
    return bound


def cart(**changes):
    fields = {
        "system": sc.LinearSystem(
            [[1, 0.25], [0, 1]], [[0.03125], [0.25]], sc.Gaussian(3e-3 * np.eye(2))
        ),
        "inputs": sc.Box([-1], [1]),
        "safe": sc.Box([-1, -np.inf], [1, np.inf]),
        "target": sc.Box([-0.1, -0.1], [0.1, 0.1]),
        "horizon": 4,
        "objective": "terminal",
    }
    return sc.ReachAvoid(**fields | changes)


def random_plant(seed):
    """3 to 20 states, correlated or singular noise, sets of every kind; and a feedback gain."""
    rng = np.random.default_rng(seed)
    n, m = int(rng.integers(3, 21)), int(rng.integers(0, 4))
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.3, 0.9) / np.linalg.norm(A, 2)
    B = rng.normal(size=(n, m))
    root = 0.1 * (np.eye(n) + 0.3 * rng.normal(size=(n, n)) / np.sqrt(n))[:, rng.integers(2) :]
    noise = sc.Gaussian(root @ root.T)
    if n < 7 and rng.random() < 0.5:
        other = sc.Gaussian(2 * noise.cov, 0.05 * rng.normal(size=n))
        noise = sc.GaussianMixture([0.7, 0.3], [noise, other])

    def holding(share):
        """A set that holds about this share of one step's noise."""
        state, draws = rng.integers(2**32), rng.normal(size=(300, root.shape[1])) @ root.T
        for size in np.geomspace(0.1, 2, 40):
            region = random_set(np.random.default_rng(state), n, np.zeros(n), size)
            if region.contains(draws).mean() > share:
                break
        return region

    objective = str(rng.choice(["first-hit", "terminal", "stay"]))
    problem = sc.ReachAvoid(
        system=sc.LinearSystem(A, B if m else None, noise),
        inputs=sc.Box(np.full(m, -0.1), np.full(m, 0.1)) if m else None,
        safe=holding(0.85),
        target=None if objective == "stay" else holding(0.3),
        horizon=int(rng.integers(2, 5)),
        objective=objective,
    )
    return problem, -np.linalg.pinv(B) @ A if m else np.empty((0, n))


def success_rate(problem, gain, start, step=0, runs=20_000):
    """How often the clipped feedback succeeds, simulated without the package's own simulator."""
    rng, states = np.random.default_rng(0), np.tile(start, (runs, 1))
    alive, won = np.ones(runs, bool), np.zeros(runs, bool)
    for k in range(step, problem.horizon):
        modes, inputs = problem.modes_at(k), np.clip(states @ gain.T, -0.1, 0.1)
        drawn = rng.choice(len(modes), runs, p=[mode.weight for mode in modes])
        for j, mode in enumerate(modes):
            own = drawn == j
            noise = rng.multivariate_normal(mode.noise.mean, mode.noise.cov, own.sum())
            states[own] = states[own] @ mode.A.T + inputs[own] @ mode.B.T + noise
        alive &= problem.is_safe(states, k + 1)
        won |= alive & problem.in_goal(states, k + 1)
    return won.mean()
