"""The event that a run crosses a quadratic limit, as a form in independent normal variables."""

import numpy as np

from sdpcore.arrays import UNDERFLOW, Floats
from sdpcore.guarantees.affine.certificate.limits import Quadric
from sdpcore.guarantees.affine.certificate.quadratic_tails import QuadraticTail
from sdpcore.guarantees.affine.certificate.rounding import RADIUS, product_error


def ellipsoid_reach(rows: Floats, shape: Floats) -> Floats:
    """Upper bounds on ``sqrt(aᵀ shape a)`` for each row a."""
    rounding = product_error(len(shape)) * (np.abs(rows) @ np.sqrt(shape.diagonal())) ** 2
    return np.sqrt(((rows @ shape) * rows).sum(axis=1) + rounding + UNDERFLOW)


class QuadricEvent:
    """Writes the limit's z as ``mean + L ξ + e``, with ``Lᵀ H L`` diagonal and e bounded.

    Parameters
    ----------
    limit : Quadric
    covariance, errors : ndarray, shape (d, d)
        Those of y at the limit's step, from `ClosedLoop`.
    sizes : ndarray, shape (d,)
    """

    def __init__(self, limit: Quadric, covariance: Floats, errors: Floats, sizes: Floats) -> None:
        rows, H = limit.rows[:, :-1], limit.form[:-1, :-1]
        rank = len(rows)
        self._limit, self._rounding = limit, product_error(len(sizes) + rank)

        scale = np.abs(rows) @ np.sqrt(covariance.diagonal()) + np.sqrt(UNDERFLOW)
        unit = rows @ covariance @ rows.T / scale / scale[:, None]
        values, vectors = np.linalg.eigh(unit)
        L = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
        self._curvatures, turn = np.linalg.eigh(L.T @ H @ L)
        self._factor = L = L @ turn

        # Both factorisations are checked, not trusted. The covariances of z and of L ξ differ by
        # at most a diagonal D, so the two can be coupled with added noises below D and 2 D.
        relative = L / scale[:, None]
        mismatch = np.abs(unit - relative @ relative.T)
        mismatch += self._rounding * (1 + np.abs(relative) @ np.abs(relative.T))
        coupling = 2.5 * RADIUS * scale * np.sqrt(mismatch.sum(axis=1))
        products = self._rounding * (limit.magnitudes @ np.append(sizes, 1))
        self._shifts = 2 * ellipsoid_reach(rows, errors) + products + coupling

        off_diagonal = np.abs(L.T @ H @ L - np.diag(self._curvatures))
        off_diagonal += self._rounding * (np.abs(L.T) @ np.abs(H) @ np.abs(L))
        # A bound on |eᵀ H L ξ|, with each entry of L ξ within RADIUS deviations.
        cross = RADIUS * (self._shifts @ np.abs(H) @ np.linalg.norm(L, axis=1))
        if limit.round:  # H = I, and the length of L ξ is concentrated: far less in many states
            largest = np.sqrt(self._curvatures.max() + off_diagonal.sum())
            length = np.linalg.norm(L) + RADIUS * largest
            cross = min(cross, np.linalg.norm(self._shifts) * length)
        self._slack = 2 * cross + RADIUS**2 * off_diagonal.sum() + UNDERFLOW
        self._spread = np.append(RADIUS * np.abs(L).sum(axis=1), 0)

    def tail(self, means: Floats) -> QuadraticTail:
        """The event for (N, d) means of y."""
        limit, magnitudes = self._limit, np.abs(self._limit.form)
        lifted = np.ones((len(means), len(limit.form)))
        lifted[:, :-1] = means @ limit.rows[:, :-1].T + limit.rows[:, -1]
        halves = lifted @ limit.form
        shifts, reach = np.append(self._shifts, 0), np.abs(lifted) + self._spread
        slack = (2 * np.abs(lifted) + shifts) @ magnitudes @ shifts + self._slack
        slack += self._rounding * (reach @ magnitudes * reach).sum(axis=1)
        thresholds = -(halves * lifted).sum(axis=1) - 1.01 * slack
        return QuadraticTail(self._curvatures, halves[:, :-1] @ self._factor, thresholds)
