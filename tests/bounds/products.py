"""Problems made of independent parts, with the parts' own problems."""

import numpy as np
from scipy.linalg import block_diag

import sdpcore as sc


def small_part(rng, n, objective, horizon):
    """Boxes, and noise that is large beside them, so that tables are small."""
    root = rng.uniform(0.15, 0.25) * (np.eye(n) + 0.3 * np.tril(rng.normal(size=(n, n)), -1))
    A, B = np.eye(n) + 0.2 * rng.normal(size=(n, n)), rng.normal(size=(n, 1))
    half = rng.uniform(0.3, 0.6, n)
    return sc.ReachAvoid(
        system=sc.LinearSystem(A, B, sc.Gaussian(root @ root.T, 0.03 * rng.normal(size=n))),
        inputs=sc.Box([-0.2], [0.25]),
        safe=sc.Box(-np.ones(n), np.ones(n)),
        target=None if objective == "stay" else sc.Box(-half, half),
        objective=objective,
        horizon=horizon,
    )


def side_by_side(parts, order):
    """One problem whose state i is state ``order[i]`` of the parts' stacked states."""
    systems, block = [part.system for part in parts], np.ix_(order, order)

    def stacked(field, rows):
        boxes = [getattr(part, field) for part in parts]
        if boxes[0] is None:
            return None
        corners = np.hstack([[box.lower, box.upper] for box in boxes])
        return sc.Box(*corners[:, rows])

    noise = sc.Gaussian(
        block_diag(*(s.noise.cov for s in systems))[block],
        np.concatenate([s.noise.mean for s in systems])[order],
    )
    return sc.ReachAvoid(
        system=sc.LinearSystem(
            block_diag(*(s.A for s in systems))[block],
            block_diag(*(s.B for s in systems))[order],
            noise,
        ),
        inputs=stacked("inputs", slice(None)),
        safe=stacked("safe", order),
        target=stacked("target", order),
        objective=parts[0].objective,
        horizon=parts[0].horizon,
    )


def random_product(seed, objective, sizes=(2, 1, 2), count=30):
    """The problem, starts, and there the product of the parts' optima by the grid."""
    rng = np.random.default_rng(seed)
    parts = [small_part(rng, n, objective, 3) for n in sizes]
    order, stacked = rng.permutation(sum(sizes)), rng.uniform(-0.7, 0.7, (count, sum(sizes)))
    own = np.split(stacked, np.cumsum(sizes)[:-1], axis=1)
    optima = [sc.grid_reference(part)(x) for part, x in zip(parts, own, strict=True)]
    return side_by_side(parts, order), stacked[:, order], np.prod(optima, axis=0)
