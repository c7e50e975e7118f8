"""Problems and truths that the tests of the bounds share."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.stats import special_ortho_group

import sdpcore as sc
from sdpcore.scaled.scaling import fit_scaling, sample_states

# What gridded dynamic programming is good to on the bundled problems.
GRID_ERROR = 0.01


def states_of(problem, count=300, seed=1):
    return sample_states(problem, fit_scaling(problem), count, np.random.default_rng(seed))


@cache
def truth(name):
    """States spread over a bundled problem's safe set, and the grid's optimum there."""
    problem = sc.example(name)
    states = states_of(problem, 2000)
    return states, sc.grid_reference(problem)(states)


def excess(bound):
    states, values = truth(bound.problem.name)
    return bound(states) - values


def moved(problem, unit, shift):
    """The same problem over the states ``unit * x + shift`` and inputs ``unit * u``."""

    def place(region, offset):
        if region is None:
            return None
        if isinstance(region, tuple):
            return [place(each, offset) for each in region]
        if isinstance(region, sc.Ball):
            return sc.Ball(unit * region.center + offset, unit * region.radius)
        if isinstance(region, sc.Box):
            return sc.Box(unit * region.lower + offset, unit * region.upper + offset)
        return sc.Polytope(region.A, unit * region.b + region.A @ np.full(region.dim, offset))

    origin = np.full(problem.n_states, shift)
    modes = [
        sc.Mode(
            mode.weight,
            mode.A,
            mode.B,
            sc.Gaussian(
                unit**2 * mode.noise.cov, unit * mode.noise.mean + origin - mode.A @ origin
            ),
        )
        for mode in problem.modes_at(0)
    ]
    return replace(
        problem,
        system=sc.SwitchedSystem(modes),
        inputs=place(problem.inputs, 0.0),
        safe=place(problem.safe, shift),
        target=place(problem.target, shift),
        obstacles=place(problem.obstacles, shift),
    )


def random_set(rng, n, centre, size):
    """A rotated, off-centre set of any of the five kinds."""
    rotation = special_ortho_group.rvs(n, random_state=rng) if n > 1 else np.eye(1)
    half = size * rng.uniform(0.6, 1.4, n)
    kind = rng.integers(5)
    if kind == 0:
        return sc.Ball(centre, half[0])
    if kind == 1:
        return sc.Ellipsoid(centre, rotation * half**2 @ rotation.T)
    if kind == 2:
        return sc.Box(centre - half, centre + half)
    if kind == 3:
        normals = np.vstack([rotation, -rotation, rng.normal(size=(1, n))])
        return sc.Polytope(normals, normals @ centre + np.r_[half, half, size])
    rows = np.c_[rotation, -rotation @ centre] / half[:, None]
    return sc.QuadraticSet([np.diag(np.eye(n + 1)[n]) - np.outer(row, row) for row in rows])


def random_problem(seed):
    """One or two states; unstable or singular A; mixtures; noise-free directions; any objective."""
    rng = np.random.default_rng(seed)
    n, m, horizon = rng.integers(1, 3), rng.integers(1, 3), int(rng.integers(1, 4))

    def dynamics():
        A = np.eye(n) * rng.uniform(0.6, 1.3) + 0.3 * rng.normal(size=(n, n))
        return A * (np.arange(n) > 0) if rng.random() < 0.15 else A

    def noise():
        rank = n if rng.random() < 0.75 else max(n - 1, 1)
        root = rng.uniform(0.06, 0.2) * np.linalg.qr(rng.normal(size=(n, rank)))[0]
        return sc.Gaussian(root @ root.T, 0.05 * rng.normal(size=n))

    def system():
        A, weights = dynamics(), rng.dirichlet(np.full(rng.choice([1, 1, 2, 3]), 3.0))
        own_A = rng.random() < 0.4
        return sc.SwitchedSystem(
            [
                sc.Mode(w, dynamics() if own_A else A, rng.normal(size=(n, m)), noise())
                for w in weights
            ]
        )

    def maybe_varying(make, count):
        return [make() for _ in range(count)] if rng.random() < 0.25 else make()

    def around(dimension, spread, size):
        return lambda: random_set(rng, dimension, spread * rng.normal(size=dimension), size)

    objective = str(rng.choice(["first-hit", "terminal", "stay"]))
    return sc.ReachAvoid(
        system=maybe_varying(system, horizon),
        inputs=maybe_varying(around(m, 0.03, 0.12), horizon),
        safe=maybe_varying(around(n, 0.15, 1.0), horizon + 1),
        target=None if objective == "stay" else maybe_varying(around(n, 0.3, 0.3), horizon + 1),
        obstacles=[around(n, 0.5, 0.15)() for _ in range(rng.choice([0, 0, 1, 2]))],
        objective=objective,
        horizon=horizon,
    )
