"""A smooth estimate of the probability that a plan succeeds.

At each check, each inequality of each set holds with a probability given by its margin in standard
deviations. Taking these events as independent, the plan succeeds with probability ``v_1``, where
``v_j = safe_j (goal_j + (1 − goal_j) v_{j+1})``.
"""

from collections.abc import Sequence

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.mpc.forecast import Check
from sdpcore.control.mpc.forms import Forms, affine_row, images
from sdpcore.control.mpc.shapes import Shape

# −log Φ(z) is close to (c softplus(b − a z))² for |z| < 3. This form is quicker, and its heavier
# upper tail keeps rewarding margin that a Gaussian would call useless.
_A, _B, _C = 1.3, 1.5, 0.485
_CERTAIN = 25.0
_NEVER, _TINY = 1e100, 1e-15
# Even a sure hit leaves later checks this much weight, so that a plan keeps a second chance.
_LEAST_MISS = 0.01


class Chance:
    """The cost ``−log v_1`` of plans, with its gradient and a positive model of its Hessian."""

    def __init__(self, checks: list[Check], obstacles: Sequence[Shape], free: int) -> None:
        count, cases = len(checks), max(len(each.outlooks) for each in checks)
        # Each check has two events in each case: being safe, obstacles included, and the goal.
        events = np.arange(cases * 2 * count).reshape(cases, 2, count)
        self._rarity = np.full((cases, 2, count, 1), _NEVER)
        self._passing = np.array([each.goal is None for each in checks[:-1]] + [False])
        places = [(i, j, o) for j, each in enumerate(checks) for i, o in enumerate(each.outlooks)]
        parts = [(events[i, 0, j], o, shape, -1) for shape in obstacles for i, j, o in places]
        for i, j, outlook in places:
            self._rarity[i, :, j] = -np.log(outlook.weight)
            pairs = zip(events[i, :, j], (checks[j].safe, checks[j].goal), strict=True)
            parts += [(event, outlook, shape, 1) for event, shape in pairs if shape]

        flat, curved, spreads, peaks, labels = [], [], [], [], []
        for part, (event, outlook, shape, sign) in enumerate(parts):
            root = _root(outlook.covariance + shape.blur)
            for Q, peak in zip(sign * shape.matrices, sign * shape.peaks, strict=True):
                normal = affine_row(Q)
                labels.append((normal is None, event, part))
                if normal is None:
                    mean, spread = _moments(Q, outlook.mean, root)
                    curved.append(mean)
                    spreads.append(spread)
                    peaks.append(peak)
                else:
                    flat.append(normal @ outlook.mean / (np.linalg.norm(normal @ root) + _TINY))
        self.forms = Forms(flat, curved, free, checks[0].mean.shape[1])
        self._spreads = np.reshape(spreads, (-1, *checks[0].mean.shape))
        self._peaks = np.reshape(peaks, (-1, 1))
        _, event, owner = np.reshape(sorted(labels, key=lambda label: label[0]), (-1, 3)).T
        self._events = (events.reshape(-1, 1) == event).astype(float)
        # For each obstacle with several sides: the rows of its sides, place by place.
        self._sides = [
            np.array([np.flatnonzero(owner == i * len(places) + j) for j in range(len(places))])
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
        forms = self.forms
        pull[len(forms.flat) :] /= deviations
        stiffness[len(forms.flat) :] /= deviations**2
        return cost, -forms.gradient(halves, pull), forms.curvature(halves, pull, stiffness)

    def _margins(self, plans: Floats) -> tuple[Floats, Floats, Floats]:
        """All margins; then the half gradients and standard deviations of the quadrics."""
        margins, halves = self.forms.evaluate(plans)
        values = margins[len(self.forms.flat) :]
        spreads = images(self._spreads, plans)
        deviations = np.sqrt(np.einsum("riN,riN->rN", spreads, spreads)) + _TINY
        # On an ellipsoid, take the margin of the radius, which is nearer Gaussian than its square.
        radii = np.sqrt(np.maximum(1 - values * self._peaks, 1e-12))
        values *= 2 * radii / ((1 + radii) * deviations)
        values += deviations * self._peaks / (4 * radii**2)
        for rows in self._sides:
            # To miss an obstacle, it is enough to clear one of its sides.
            sides = margins[rows]
            margins[rows] = np.where(sides < sides.max(axis=1, keepdims=True), _CERTAIN, sides)
        return margins, halves, deviations

    def _combine(self, soft: Floats) -> tuple[Floats, Floats]:
        """The cost, and its derivative in the cost of each event in each case."""
        events = (self._events @ (soft * soft) * _C**2).reshape(*self._rarity.shape[:-1], -1)
        if len(events) == 1:
            cost, weights = self._chain(*events[0])
        else:
            mixed, shares = _either(events + self._rarity)
            cost, weights = self._chain(*np.maximum(mixed, 0))
            weights = weights * shares
        return cost, weights.reshape(len(self._events), -1)

    def _chain(self, unsafe: Floats, missed: Floats) -> tuple[Floats, Floats]:
        """The cost, and its derivatives in the costs of being safe and in the goal."""
        if self._passing[:-1].all():
            return unsafe.sum(axis=0) + missed[-1], np.ones((2, len(unsafe), 1))
        missed[self._passing] = _NEVER
        hit = np.exp(-np.minimum(missed, 100)) / (1 + _LEAST_MISS)
        unsafe[1:] -= np.log1p(-hit[:-1])
        running = np.tri(len(hit))
        cost, shares = _either(running @ unsafe + missed + np.log1p(_LEAST_MISS))
        later = running.T @ shares
        gains = np.maximum(shares - (later - shares) * hit / (1 - hit), 0)
        return np.maximum(cost, 0), np.array([later, gains])


def _either(costs: Floats) -> tuple[Floats, Floats]:
    """The cost of any of some exclusive events, along the first axis, and the share of each."""
    least = costs.min(axis=0)
    shares = np.exp(np.maximum(least - costs, -100))
    total = shares.sum(axis=0)
    return least - np.log(total), shares / total


def _root(covariance: Floats) -> Floats:
    """R with ``R Rᵀ = covariance``, for the covariance of ``[ξ;1]``: one column for each state."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors[:, 1:] * np.sqrt(np.maximum(values[1:], 0))


def _moments(Q: Floats, mean: Floats, root: Floats) -> tuple[Floats, Floats]:
    """M and S such that ``yᵀQy`` has mean ``wᵀMw`` and deviation ``‖Sw‖``.

    Here y is Gaussian, with mean ``mean @ w`` and covariance ``root @ root.T``.
    """
    inner = root.T @ Q @ root
    M = mean.T @ Q @ mean
    M[-1, -1] += np.trace(inner)
    S = np.vstack([2 * root.T @ Q @ mean, np.zeros(len(M))])
    S[-1, -1] = np.sqrt(2) * np.linalg.norm(inner)
    return M, S


def _softplus(margins: Floats) -> tuple[Floats, Floats]:
    """``softplus(b − a z)`` and its derivative in the argument."""
    argument = _B - _A * margins
    growth = np.exp(np.clip(argument, -_CERTAIN, _CERTAIN))
    total = 1 + growth
    return np.maximum(np.log(total), argument), growth / total
