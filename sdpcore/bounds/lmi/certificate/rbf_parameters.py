"""Between a term's matrix H and the paper's weight, mean and covariance."""

from typing import NamedTuple

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.errors import ProblemError
from sdpcore.scaled.scaling import Scaling


class RbfSum(NamedTuple):
    """``Σ weights[i] · φ(x; means[i], covariances[i])``, where φ is the normal density."""

    weights: Floats  # (M,)
    means: Floats  # (M, n)
    covariances: Floats  # (M, n, n)


def to_rbf_sum(matrices: Floats, scaling: Scaling) -> RbfSum:
    """The terms with these (M, n + 1, n + 1) matrices, in the user's coordinates."""
    n = matrices.shape[1] - 1
    values, vectors = np.linalg.eigh(matrices[:, :n, :n])
    for term in np.flatnonzero(values[:, 0] <= n * EPS * values[:, -1])[:1]:
        raise ProblemError(
            f"step: term {term} does not decay in every direction there, so it has no covariance; "
            "a set is unbounded, or its block failed"
        )
    half = vectors / np.sqrt(values)[:, None]
    covariances = half @ half.swapaxes(1, 2)
    means = -(covariances @ matrices[:, :n, n:])[..., 0]
    log_peaks = -(matrices[:, n, n] + (means * matrices[:, :n, n]).sum(axis=1)) / 2
    return RbfSum(
        np.exp(log_peaks + _log_volumes(1 / values, scaling)),
        scaling.origin + scaling.scale * means,
        covariances * np.outer(scaling.scale, scaling.scale),
    )


def to_matrices(rbf_sum: RbfSum, scaling: Scaling) -> Floats:
    """The (M, n + 1, n + 1) matrices of a sum with positive weights and definite covariances."""
    weights, means, covariances = rbf_sum
    values, vectors = np.linalg.eigh(covariances / np.outer(scaling.scale, scaling.scale))
    whitening = (vectors / np.sqrt(values)[:, None]).swapaxes(1, 2)
    roots = np.concatenate([whitening, -whitening @ scaling.normalise(means)[..., None]], axis=2)
    matrices = roots.swapaxes(1, 2) @ roots
    matrices[:, -1, -1] -= 2 * (np.log(weights) - _log_volumes(values, scaling))
    return (matrices + matrices.swapaxes(1, 2)) / 2


def _log_volumes(variances: Floats, scaling: Scaling) -> Floats:
    """``log sqrt((2π)ⁿ det Σ)``, from the (M, n) eigenvalues of the scaled covariances."""
    return np.log(2 * np.pi * variances).sum(axis=1) / 2 + np.log(scaling.scale).sum()
