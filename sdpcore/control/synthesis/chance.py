"""A smooth estimate of the probability that a plan succeeds.

At each check, each inequality of each set holds with a probability given by its margin in standard
deviations. Taking these events as independent, the plan succeeds with probability ``v_1``, where
``v_j = safe_j (goal_j + (1 − goal_j) v_{j+1})``.
"""

from collections.abc import Sequence

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.synthesis.forecast import Check
from sdpcore.control.synthesis.forms import Forms, affine_row, quadratic_values
from sdpcore.control.synthesis.scene import Shape

# −log Φ(z) is close to (c softplus(b − a z))² for |z| < 3. This form is quicker, and its heavier
# upper tail keeps rewarding margin that a Gaussian would call useless.
_A, _B, _C = 1.3, 1.5, 0.485
_CERTAIN = 25.0
# Even a sure hit leaves later checks this much weight, so that a plan keeps a second chance.
_LEAST_MISS = 1e-3


class Chance:
    """The cost ``−log v_1`` of plans, with its gradient and a positive model of its Hessian."""

    def __init__(self, checks: list[Check], obstacles: Sequence[Shape], free: int) -> None:
        count = len(checks)
        # Events 0..count−1 are being safe, which takes in the obstacles; the goals follow.
        parts = [(j, each, shape, -1) for shape in obstacles for j, each in enumerate(checks)]
        parts += [(j, each, each.safe, 1) for j, each in enumerate(checks)]
        parts += [(count + j, each, each.goal, 1) for j, each in enumerate(checks) if each.goal]
        flat, curved, variances, peaks, labels = [], [], [], [], []
        for part, (event, check, shape, sign) in enumerate(parts):
            covariance = check.covariance + shape.blur
            for Q, peak in zip(sign * shape.matrices, sign * shape.peaks, strict=True):
                normal = affine_row(Q)
                labels.append((normal is None, event, part))
                if normal is None:
                    mean, variance = _moments(Q, check.mean, covariance)
                    curved.append(mean)
                    variances.append(variance)
                    peaks.append(peak)
                else:
                    deviation = np.sqrt(np.maximum(normal @ covariance @ normal, 1e-30))
                    flat.append(normal @ check.mean / deviation)
        self._forms = Forms(flat, curved, free, checks[0].mean.shape[1])
        self._variances = np.reshape(variances, self._forms.curved.shape)
        self._peaks = np.reshape(peaks, (-1, 1))
        _, events, owners = np.reshape(sorted(labels, key=lambda label: label[0]), (-1, 3)).T
        self._events = (np.arange(2 * count)[:, None] == events).astype(float)
        self._passing = np.array([each.goal is None for each in checks[:-1]] + [False])
        self._sides = [
            np.array([np.flatnonzero(owners == i * count + j) for j in range(count)])
            for i, shape in enumerate(obstacles)
            if len(shape.matrices) > 1
        ]

    def cost(self, plans: Floats) -> Floats:
        return self._combine(_softplus(self._margins(plans)[0])[0])[0]

    def derivatives(self, plans: Floats) -> tuple[Floats, Floats, Floats]:
        """The cost, its gradient, and its Gauss–Newton matrix with the sets' own curvature."""
        margins, halves, deviations = self._margins(plans)
        soft, rising = _softplus(margins)
        cost, weights = self._combine(soft)
        rising_weights = self._events.T @ (2 * _A * _C**2 * weights) * rising
        pull, stiffness = rising_weights * soft, _A * rising_weights * rising
        forms = self._forms
        pull[len(forms.flat) :] /= deviations
        stiffness[len(forms.flat) :] /= deviations**2
        return cost, -forms.gradient(halves, pull), forms.curvature(halves, pull, stiffness)

    def _margins(self, plans: Floats) -> tuple[Floats, Floats, Floats]:
        """All margins; then the half gradients and standard deviations of the quadrics."""
        margins, halves = self._forms.evaluate(plans)
        values = margins[len(self._forms.flat) :]
        deviations = np.sqrt(np.maximum(quadratic_values(self._variances, plans)[0], 1e-30))
        # On an ellipsoid, turn the margin of the squared radius into that of the radius.
        radii = np.sqrt(np.maximum(1 - values * self._peaks, 1e-12))
        values *= 2 * radii / ((1 + radii) * deviations)
        for rows in self._sides:
            # To miss an obstacle, it is enough to clear one of its sides.
            sides = margins[rows]
            margins[rows] = np.where(sides < sides.max(axis=1, keepdims=True), _CERTAIN, sides)
        return margins, halves, deviations

    def _combine(self, soft: Floats) -> tuple[Floats, Floats]:
        """The cost, and its derivative in the cost of each event."""
        events = self._events @ (soft * soft) * _C**2
        unsafe, missed = events.reshape(2, len(events) // 2, -1)
        if self._passing[:-1].all():
            return events.sum(axis=0), np.ones((len(events), 1))
        missed[self._passing] = 1e300
        # Dividing by 1 + _LEAST_MISS keeps the total below 1, at the price of a constant.
        hit = np.exp(-np.minimum(missed, 100)) / (1 + _LEAST_MISS)
        unsafe[1:] -= np.log1p(-hit[:-1])
        running = np.tri(len(hit))
        costs = running @ unsafe + missed
        least = costs.min(axis=0)
        shares = np.exp(np.maximum(least - costs, -100))
        total = shares.sum(axis=0)
        shares /= total
        later = running.T @ shares
        gains = np.maximum(shares - (later - shares) * hit / (1 - hit), 0)
        cost = np.maximum(least - np.log(total / (1 + _LEAST_MISS)), 0)
        return cost, np.concatenate([later, gains])


def _moments(Q: Floats, mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Mean and variance of ``yᵀQy`` for Gaussian y with mean ``mean @ w``, as forms over w."""
    QC, image = Q @ covariance, Q @ mean
    first, second = mean.T @ image, 4 * image.T @ covariance @ image
    first[-1, -1] += np.trace(QC)
    second[-1, -1] += 2 * np.sum(QC * QC.T)
    return first, second


def _softplus(margins: Floats) -> tuple[Floats, Floats]:
    """``softplus(b − a z)`` and its derivative in the argument."""
    argument = _B - _A * margins
    growth = np.exp(np.clip(argument, -_CERTAIN, _CERTAIN))
    total = 1 + growth
    return np.maximum(np.log(total), argument), growth / total
