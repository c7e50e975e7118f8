"""Offsets for a start inside the convex hull of starts whose risks are proved."""

import warnings

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.guarantees.affine.certificate.closed_loop import start_allowance


def combined_offsets(
    start: Floats, vertices: Floats, offsets: Floats, sizes: Floats
) -> Floats | None:
    """The (H, m) offsets that keep the hull's risk from `start`; None if it is not in the hull.

    Parameters
    ----------
    start : ndarray, shape (n,)
    vertices, offsets : ndarray, shapes (V, n) and (V, H, m)
    sizes : ndarray, shape (n + m,)
        Those of the law.
    """
    from scipy.optimize import nnls

    n, allowance = len(start), start_allowance(sizes, len(start))
    lower, upper = vertices.min(axis=0), vertices.max(axis=0)
    if not ((lower - allowance <= start) & (start <= upper + allowance)).all():
        return None
    arms = (vertices - start) / np.maximum(upper - lower, allowance)
    matrix, wanted = np.vstack([arms.T, np.ones(len(arms))]), np.eye(n + 1)[-1]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy 1.12 to 1.14 warn of their normal equations
            weights = nnls(matrix, wanted)[0]
        # With so few weights, the rounding in combining them is within the allowance.
        used = np.argsort(-weights)[: min(n + 1, np.count_nonzero(weights > 0))]
        weights = np.maximum(np.linalg.lstsq(matrix[:, used], wanted, rcond=None)[0], 0)
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return None
    # The weights are checked, not trusted.
    weights = weights / weights.sum()
    miss = np.abs(weights @ vertices[used] - start) + 4 * (n + 2) * EPS * sizes[:n]
    if not len(used) or not (miss <= allowance).all():
        return None
    # The clip keeps an input on its limit exactly, where all vertices have it there.
    chosen = offsets[used]
    return np.clip(np.tensordot(weights, chosen, 1), chosen.min(axis=0), chosen.max(axis=0))
