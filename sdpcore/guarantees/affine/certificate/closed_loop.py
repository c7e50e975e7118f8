"""The Gaussian law of ``y = [x; u]`` under affine feedback, with its rounding errors.

The covariances are rounded upward, in the order of semidefinite matrices. So they are exactly
those of a *model run*: the real system with a little more noise. An ellipsoid holds the distance
between the real run and the model run, and also the errors of the computed means.
"""

from collections.abc import Sequence

import numpy as np

from sdpcore.arrays import UNDERFLOW, Floats
from sdpcore.guarantees.affine.certificate.law import Law
from sdpcore.guarantees.affine.certificate.rounding import RADIUS, product_error
from sdpcore.model.noise import Gaussian
from sdpcore.model.system import Mode


def start_allowance(sizes: Floats, n: int) -> Floats:
    """How far, in each state, a run may begin from the start that its risk was proved for."""
    return 64 * product_error(len(sizes)) * sizes[:n]


class ClosedLoop:
    """The moments of steps 0 to H, for one mode at each step. The input at step H is zero.

    Attributes
    ----------
    covariances : ndarray, shape (H + 1, d, d)
    errors : ndarray, shape (H + 1, d, d)
        ``|aᵀe| ≤ sqrt(aᵀ errors[k] a)`` for every a and either kind of error e.
    """

    def __init__(self, law: Law, modes: Sequence[Mode]) -> None:
        arrival, m, n = law.gains.shape
        self.sizes, self._modes = law.sizes, modes
        self._rounding = product_error(n + m)
        self._summands = (2 * arrival + 2) * (n + m)
        self._feedback = np.zeros((arrival + 1, n + m, n))
        self._feedback[:, :n], self._feedback[:-1, n:] = np.eye(n), law.gains
        self._dynamics = [np.hstack([mode.A, mode.B]) for mode in modes]

        self.covariances = np.empty((arrival + 1, n + m, n + m))
        self.errors = np.empty_like(self.covariances)
        covariance = np.zeros((n, n))
        error = np.diag(2 * self._summands * start_allowance(law.sizes, n) ** 2)
        for k, feedback in enumerate(self._feedback):
            self.covariances[k], self.errors[k] = self._advance(feedback, covariance, error, None)
            if k < arrival:
                covariance, error = self._advance(
                    self._dynamics[k], self.covariances[k], self.errors[k], modes[k].noise
                )

    def means(self, starts: Floats, offsets: Floats) -> Floats:
        """The means, (N, H + 1, d), from (N, n) starts with (N, H, m) offsets."""
        n = starts.shape[1]
        means = np.empty((len(starts), *self._feedback.shape[:2]))
        states = starts
        for k, feedback in enumerate(self._feedback):
            means[:, k] = states @ feedback.T
            if k < len(self._modes):
                means[:, k, n:] += offsets[:, k]
                states = means[:, k] @ self._dynamics[k].T + self._modes[k].noise.mean
        return means

    def within_sizes(self, means: Floats) -> Floats:
        """Whether the runs about each start's means stay within the sizes that were assumed."""
        deviations, errors = (
            np.sqrt(matrices.diagonal(axis1=1, axis2=2))
            for matrices in (self.covariances, self.errors)
        )
        reach = np.abs(means) + RADIUS * deviations + 2 * errors
        return (reach <= 0.99 * self.sizes).all(axis=(1, 2))

    def carry(self, covariances: Floats, step: int) -> Floats:
        """From the (d, e) covariances of y at `step` with earlier variables to the next step's."""
        return self._feedback[step + 1] @ (self._dynamics[step] @ covariances)

    def _advance(
        self, matrix: Floats, covariance: Floats, error: Floats, noise: Gaussian | None
    ) -> tuple[Floats, Floats]:
        """The covariance and the errors of ``matrix @ v + noise``, given those of v."""
        rows, columns = matrix.shape
        magnitudes = np.abs(matrix)
        spread = magnitudes @ np.sqrt(covariance.diagonal())
        image, extra = matrix @ covariance @ matrix.T, np.full(rows, UNDERFLOW)
        if noise is not None:
            image += noise.cov
            spread += np.sqrt(noise.cov.diagonal())
            extra += _factor_mismatch(noise)
        # A symmetric matrix with entries within s sᵀ lies below rows · diag(s²).
        extra += self._rounding * rows * spread**2

        # The added noise has a covariance below 2 diag(extra). Sums of bounded errors are within
        # sqrt(count) times their root sum of squares. The two ellipsoids add to a factor 2.
        from_noise = 2 * (np.sqrt(len(self.sizes)) + RADIUS) ** 2 * extra
        bounded = self._rounding * (2 * magnitudes @ self.sizes[:columns] + self.sizes[:rows])
        own_rounding = self._rounding * rows * (magnitudes @ np.sqrt(error.diagonal())) ** 2
        growth = 2.01 * (from_noise + self._summands * bounded**2) + own_rounding
        return _raised(image, extra), _raised(matrix @ error @ matrix.T, growth)


def _raised(matrix: Floats, diagonal: Floats) -> Floats:
    return (matrix + matrix.T) / 2 + np.diag(diagonal)


def _factor_mismatch(noise: Gaussian) -> Floats:
    """A diagonal above ±(cov − factor factorᵀ), so that the proof holds for either of the two."""
    scale = np.sqrt(noise.cov.diagonal())
    mismatch = np.abs(noise.cov - noise.factor @ noise.factor.T)
    return 2 * scale * (mismatch @ (1 / np.where(scale > 0, scale, np.inf)))
