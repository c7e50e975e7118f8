"""Random problems and lattices, and truths that share no code with the tables."""

import numpy as np
from scipy import ndimage, signal, stats

import sdpcore as sc
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.recursion import StepLayout, tabulate
from sdpcore.bounds.planes.certificate.table_piece import Planes


def random_lattice(rng, n, half=1.5, most=70):
    """Any lattice must give a true bound: coarse, skewed, or covering only part of the sets."""
    shape = rng.integers(3, most, n)
    frame = np.eye(n) + rng.choice([0, 0, 0.4]) * rng.normal(size=(n, n))
    axes = frame * 2 * half * rng.uniform(0.5, 1.3, n) / (shape - 1)
    return NodeLattice(
        0.1 * rng.normal(size=n) - axes @ (shape - 1) / 2, axes, tuple(shape.tolist())
    )


def on_random_lattices(problem, rng, **sizes):
    def choose(step, hope):
        return StepLayout(
            random_lattice(rng, problem.n_states, **sizes), *rng.choice([0, 0, 1, 3], 2).tolist()
        )

    return Planes.of(problem, *tabulate(problem, choose))


def random_noise(rng, n, ranks=(2, 2, 2, 1, 0)):
    factor = rng.uniform(0.05, 0.3) * rng.normal(size=(n, rng.choice(ranks)))
    cov = factor @ factor.T
    return sc.Gaussian(
        np.diag(cov.diagonal()) if rng.random() < 0.5 else cov, 0.05 * rng.normal(size=n)
    )


def random_inputs(rng, m):
    """A set, and points of it that come close to all its extremes."""
    size, centre = rng.uniform(0.05, 0.4, m), 0.1 * rng.normal(size=m)
    corners = centre + size * (2 * np.array(list(np.ndindex((2,) * m))) - 1)
    kind = rng.integers(4)
    if kind == 0:
        return sc.Box(centre - size, centre + size), corners
    if kind == 1:
        root = np.diag(size) + 0.03 * rng.normal(size=(m, m))
        rays = rng.normal(size=(400, m))
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        return sc.Ellipsoid(centre, root @ root.T), centre + rays @ root.T
    points = centre + size * rng.normal(size=(m + 3, m))
    return (sc.FiniteSet if kind == 2 else sc.Polytope.from_vertices)(points), points


def random_set(rng, n, size, spread):
    centre, kind = spread * rng.normal(size=n), rng.integers(6)
    half = size * rng.uniform(0.6, 1.2, n)
    if kind == 0:
        return sc.Box(centre - half, centre + half)
    if kind == 1:
        return sc.Ball(centre, half[0])
    if kind == 2:
        root = np.diag(half) + 0.2 * size * rng.normal(size=(n, n))
        return sc.Ellipsoid(centre, root @ root.T + 1e-4 * np.eye(n))
    if kind == 3:
        normals = rng.normal(size=(rng.integers(1, 7), n))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        return sc.Polytope(normals, normals @ centre + half[0])
    if kind == 4:
        row = rng.normal(size=(1, n))
        return sc.Ball(row @ centre, half[0] * np.linalg.norm(row)).on(row)
    form = np.diag([*[-1.0, 0.5][:n], half[0] ** 2])  # in two states, a hyperbola
    shift = np.eye(n + 1)
    shift[:n, n] = -centre
    return sc.QuadraticSet(shift.T @ form @ shift)


def random_problem(rng, n, horizon, ranks=(2, 2, 2, 1, 0), safe=None):
    """A problem of any form, and admissible inputs to try in it."""
    m, count = int(rng.integers(4)), int(rng.choice([1, 1, 2, 3]))
    inputs, points = random_inputs(rng, m) if m else (None, np.empty((1, 0)))

    def dynamics():
        return np.eye(n) + 0.25 * rng.normal(size=(n, n)), rng.normal(
            size=(n, m)
        ) / 2 if m else None

    def system():
        shared = dynamics() if rng.random() < 0.5 else None
        return sc.SwitchedSystem(
            [
                sc.Mode(weight, *(shared or dynamics()), random_noise(rng, n, ranks))
                for weight in rng.dirichlet(np.full(count, 3))
            ]
        )

    objective = str(rng.choice(["first-hit", "terminal", "stay"]))
    problem = sc.ReachAvoid(
        system=[system() for _ in range(horizon)],
        inputs=inputs,
        safe=safe or [random_set(rng, n, 1.0, 0.1) for _ in range(horizon + 1)],
        target=None if objective == "stay" else random_set(rng, n, 0.35, 0.3),
        obstacles=[random_set(rng, n, 0.15, 0.6) for _ in range(rng.integers(3))],
        objective=objective,
        horizon=horizon,
    )
    return problem, points


def half_space_optimum(problem, normal, offset, inputs, states):
    """Of ending with ``normal·x ≤ offset``, with one mode and no other limit."""
    shift = variance = 0.0
    for step in reversed(range(problem.horizon)):
        (mode,) = problem.modes_at(step)
        shift += (inputs @ mode.B.T @ normal).min() + normal @ mode.noise.mean
        variance += max(normal @ mode.noise.cov @ normal, 0)
        normal = mode.A.T @ normal
    return stats.norm.cdf((offset - shift - states @ normal) / (np.sqrt(variance) + 1e-300))


def gridded_optimum(problem, inputs, states, half, cells=240):
    """Plain dynamic programming on cell centres, for a safe set within ±`half` and wide noise."""
    n, h = problem.n_states, 2 * half / cells
    axis = h * (np.arange(cells) + 0.5) - half
    centres = np.stack(np.meshgrid(*[axis] * n, indexing="ij"), axis=-1)
    within = h * ((np.outer(np.arange(13), [1, 8][:n]) % 13 + 0.5) / 13 - 0.5)
    onward = 0.0
    for step in range(problem.horizon, 0, -1):
        points = centres[..., None, :] + within
        won = problem.in_goal(points, step).mean(axis=-1)
        values = won + (problem.is_safe(points, step).mean(axis=-1) - won) * onward
        starts, totals = (centres if step > 1 else states), 0.0
        for mode in problem.modes_at(step - 1):
            reach = int(5 * np.sqrt(mode.noise.cov.diagonal().max()) / h)
            lags = h * np.stack(np.mgrid[(slice(-reach, reach + 1),) * n], axis=-1)
            kernel = np.exp(-0.5 * (lags @ np.linalg.inv(mode.noise.cov) * lags).sum(axis=-1))
            smooth = signal.fftconvolve(values, kernel / kernel.sum())
            ends = (starts @ mode.A.T + mode.noise.mean)[..., None, :] + inputs @ mode.B.T
            index = np.moveaxis((ends + half) / h - 0.5 + reach, -1, 0)
            totals = totals + mode.weight * ndimage.map_coordinates(smooth, index, order=1)
        onward = totals.max(axis=-1)
    return onward
