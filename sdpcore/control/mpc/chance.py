"""A smooth estimate of the probability that a plan succeeds.

At each check, each inequality of each set holds with a probability given by its margin in standard
deviations. Taking these events as independent, the plan succeeds with probability ``v_1``, where
``v_j = safe_j (goal_j + (1 − goal_j) v_{j+1})``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Bools, Floats, Ints
from sdpcore.control.mpc.forecast import Check
from sdpcore.control.mpc.forms import Forms, affine_row, covariance_root, images
from sdpcore.control.mpc.shapes import StateShape

# −log Φ(z) is close to (c softplus(b − a z))² for |z| < 3. This form is quicker, and its heavier
# upper tail keeps rewarding margin that a Gaussian would call useless.
_A, _B, _C = 1.3, 1.5, 0.485
# Beyond this margin, in standard deviations, a face costs under 1e-8 and is skipped.
_FAR = 8.0
# Above this argument softplus is the identity, to rounding.
_LINEAR = 25.0
_NEVER, _TINY = 1e100, 1e-15
# Even a sure hit leaves later checks this much weight, so that a plan keeps a second chance.
_LEAST_MISS = 0.01


class Slopes(NamedTuple):
    """The costs, (N,), of plans, and the arguments of `Forms.gradient` and `Forms.curvature`.

    `pull`, (rows, N), is minus the cost's derivative in each form, and `stiffness` its second.
    """

    cost: Floats
    forms: Forms
    halves: Floats
    pull: Floats
    stiffness: Floats


class Chance:
    """The cost ``−log v_1`` of plans, with its gradient and a positive model of its Hessian."""

    def __init__(self, checks: list[Check], obstacles: Sequence[StateShape], free: int) -> None:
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
            root = covariance_root(outlook.covariance + shape.blur)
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
        self._sides = _sides(obstacles, owner, len(places))

    def cost(self, plans: Floats) -> Floats:
        """The costs, (N,), of plans, (size, N)."""
        margins = self._margins(plans)[0]
        near = self._near(margins)
        return self._combine(_softplus(margins[near])[0], self._events[:, near])[0]

    def slopes(self, plans: Floats) -> Slopes:
        """The costs of plans, with what their derivatives are made of."""
        margins, halves, deviations = self._margins(plans)
        near = self._near(margins)
        soft, rising = _softplus(margins[near])
        events, forms = self._events[:, near], self.forms.only(near[: len(self.forms.flat)])
        cost, weights = self._combine(soft, events)
        stiffness = events.T @ (2 * _A * _C**2 * weights) * rising
        pull = stiffness * soft
        stiffness *= _A * rising
        pull[len(forms.flat) :] /= deviations
        stiffness[len(forms.flat) :] /= deviations**2
        return Slopes(cost, forms, halves, pull, stiffness)

    def derivatives(self, plans: Floats) -> tuple[Floats, Floats, Floats]:
        """The cost, its gradient, and its Gauss–Newton matrix with the sets' own curvature."""
        cost, forms, halves, pull, stiffness = self.slopes(plans)
        return cost, -forms.gradient(halves, pull), forms.curvature(halves, pull, stiffness)

    def _near(self, margins: Floats) -> Bools:
        """The rows that cost some plan anything. Quadrics always count."""
        near = margins.min(axis=1) < _FAR
        near[len(self.forms.flat) :] = True
        return near

    def _margins(self, plans: Floats) -> tuple[Floats, Floats, Floats]:
        """All margins; then the half gradients and standard deviations of the quadrics."""
        margins, halves = self.forms.evaluate(plans)
        deviations = values = margins[len(self.forms.flat) :]
        if len(values):
            spreads = images(self._spreads, plans)
            deviations = np.sqrt(np.einsum("riN,riN->rN", spreads, spreads)) + _TINY
            # On an ellipsoid, take the radius's margin: it is nearer Gaussian than its square.
            radii = np.sqrt(np.maximum(1 - values * self._peaks, 1e-12))
            values *= 2 * radii / ((1 + radii) * deviations)
            values += deviations * self._peaks / (4 * radii**2)
        for rows in self._sides:
            # To miss an obstacle, it is enough to clear one of its sides.
            sides = margins[rows]
            sides += (sides < sides.max(axis=0)) * _NEVER
            margins[rows] = sides
        return margins, halves, deviations

    def _combine(self, soft: Floats, events: Floats) -> tuple[Floats, Floats]:
        """The cost, and its derivative in the cost of each event in each case."""
        costs = (events @ (soft * soft) * _C**2).reshape(*self._rarity.shape[:-1], -1)
        if len(costs) == 1:
            cost, weights = chain(costs[0, 0], costs[0, 1], self._passing)
        else:
            mixed, shares = _either(costs + self._rarity)
            unsafe, missed = np.maximum(mixed, 0)
            cost, weights = chain(unsafe, missed, self._passing)
            weights = weights * shares
        return cost, weights.reshape(len(events), -1)


def chain(unsafe: Floats, missed: Floats, passing: Bools) -> tuple[Floats, Floats]:
    """The cost ``−log v_1``, (N,), and its derivatives, (2, checks, N), in both arguments.

    `unsafe` and `missed`, (checks, N), are minus the logarithms of the probabilities of being safe
    and of being in the goal; they are overwritten. `passing` marks the checks with no goal.
    """
    if passing[:-1].all():
        weights = np.ones((2, len(unsafe), 1))
        return unsafe.sum(axis=0) + missed[-1], weights
    missed[passing] = _NEVER
    hit = np.exp(-np.minimum(missed, 100)) / (1 + _LEAST_MISS)
    unsafe[1:] -= np.log(1 - hit[:-1])
    running = np.tri(len(hit))
    cost, shares = _either(running @ unsafe + missed + np.log1p(_LEAST_MISS))
    later = running.T @ shares
    gains = np.maximum(shares - (later - shares) * hit / (1 - hit), 0)
    return np.maximum(cost, 0), np.array([later, gains])


def _sides(obstacles: Sequence[StateShape], owner: Ints, places: int) -> list[Ints]:
    """For each count of sides above one, such obstacles' rows: (sides, obstacles × places)."""
    by_count: dict[int, list[Ints]] = {}
    for i, shape in enumerate(obstacles):
        if len(shape.matrices) > 1:
            rows = [np.flatnonzero(owner == i * places + j) for j in range(places)]
            by_count.setdefault(len(shape.matrices), []).extend(rows)
    return [np.array(rows).T.copy() for rows in by_count.values()]


def _either(costs: Floats) -> tuple[Floats, Floats]:
    """The cost of any of some exclusive events, along the first axis, and the share of each."""
    least = costs.min(axis=0)
    shares = np.exp(np.maximum(least - costs, -100))
    total = shares.sum(axis=0)
    return least - np.log(total), shares / total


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
    """``softplus(b − a z)`` and its derivative in the argument, both cut to 0 beyond `_FAR`."""
    argument = _B - _A * margins
    growth = np.exp(np.clip(argument, _B - _A * _FAR, _LINEAR))
    growth *= margins < _FAR
    total = 1 + growth
    growth /= total
    return np.maximum(np.log(total, out=total), argument, out=total), growth
