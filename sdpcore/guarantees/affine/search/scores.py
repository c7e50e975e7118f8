"""A smooth stand-in for the risk: each limit's margin in standard deviations, and its loss.

The loss of a margin z is ``−log Φ(z)``. It is the probability of crossing where that is small,
and it keeps growing where the mean itself is beyond the limit. For faces it is convex in the mean.
"""

from typing import NamedTuple

import numpy as np

from sdpcore.arrays import TINY, Floats
from sdpcore.guarantees.affine.search.nominal import Course

_NEGLIGIBLE = 12.0
# Below this margin the hazard is taken from its asymptote, since its formula loses digits.
_HOPELESS = -30.0


def losses(scores: Floats) -> Floats:
    from scipy.special import log_ndtr

    near = ~(scores > _NEGLIGIBLE)
    values = np.zeros(scores.shape)
    values[near] = -log_ndtr(scores[near])
    return values


def hazards(scores: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Minus the slopes, and the curvatures, of the losses `values`."""
    near = np.clip(scores, _HOPELESS, _NEGLIGIBLE)
    slopes = 0.3989422804 * np.exp(np.minimum(values, 460) - 0.5 * near**2) * (values > 0)
    far = scores < _HOPELESS
    return np.where(far, -scores, slopes), np.where(far, 1, slopes * (near + slopes))


class QuadricScores(NamedTuple):
    """Margins, (N, Q), with what their derivatives need.

    Attributes
    ----------
    by_mean, by_variance : ndarray, shape (N, Q)
        The slopes of the margins in the mean and the variance of the limit's left side.
    halves, gradients : ndarray, shape (N, Q, d)
        Half the gradient of the left side, and the gradient of the margin, in the mean of y.
    """

    scores: Floats
    by_mean: Floats
    by_variance: Floats
    halves: Floats
    gradients: Floats


class Spread:
    """How far the runs spread across each limit, for given covariances of y, (H + 1, d, d).

    `blur` adds that share of the typical scales, which makes limits without noise smooth.
    """

    def __init__(self, course: Course, covariances: Floats, blur: float) -> None:
        self._course = course
        blurred = covariances + np.diag((blur * course.system.scale) ** 2)
        variances = (course.rows @ blurred * course.rows).sum(axis=2)[course.real]
        self.deviations = np.sqrt(np.maximum(variances, TINY))
        self._covariances = blurred[course.quadric_steps]
        self.products = course.squares @ self._covariances
        self._traces = np.trace(self.products, axis1=1, axis2=2)
        self._variances = 2 * (self.products * self.products.swapaxes(1, 2)).sum(axis=(1, 2))

    def quadric_scores(self, means: Floats) -> QuadricScores:
        """Margins from the first two moments, for (N, Q, d) means of y at the quadrics' steps."""
        course = self._course
        halves = (course.squares @ means[..., None])[..., 0] + course.linears
        spread = (self._covariances @ halves[..., None])[..., 0]
        mean = (means * (halves + course.linears)).sum(axis=2) + course.constants + self._traces
        variance = np.maximum(self._variances + 4 * (halves * spread).sum(axis=2), 1e-150)

        # The distance from a round set's centre is much nearer to normal than its square (Fisher).
        square = np.maximum(mean + 1, np.sqrt(variance / 2))
        deviation = np.sqrt(variance / (4 * square))
        distance = np.sqrt(square - deviation**2)
        scores = (1 - distance) / deviation
        by_log_deviation = deviation / distance - scores
        by_mean = -0.5 / (distance * deviation) - by_log_deviation / (2 * square)
        by_variance = by_log_deviation / (2 * variance)
        if not course.round.all():
            plain = -mean / np.sqrt(variance)
            scores = np.where(course.round, scores, plain)
            by_mean = np.where(course.round, by_mean, -1 / np.sqrt(variance))
            by_variance = np.where(course.round, by_variance, -plain / (2 * variance))
        turned = (course.squares @ spread[..., None])[..., 0]
        gradients = 2 * by_mean[..., None] * halves + 8 * by_variance[..., None] * turned
        return QuadricScores(scores, by_mean, by_variance, halves, gradients)
