"""One term above the sum of several, in closed form and with its adjoint.

The largest ``tr(M H)`` with ``H ⪯ A`` and ``H ⪯ B`` takes the positive part of A − B off A, in
coordinates where M is the identity. Further parts are merged one after another.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdpcore.arrays import Floats


class Metric(NamedTuple):
    """Per term, second moments M of ``[ξ;1]`` with ``M = root rootᵀ``, and the root's inverse."""

    moments: Floats
    root: Floats
    inverse: Floats


def make_metric(moments: Floats) -> Metric:
    """A positive definite metric of mass 1 near these (terms, n + 1, n + 1) moments."""
    mass = moments[:, -1:, -1:]
    moments = np.where(mass > 1e-200, moments / np.maximum(mass, 1e-200), np.eye(moments.shape[1]))
    moments = np.nan_to_num(moments).clip(-1e6, 1e6)
    mean = moments[:, :-1, -1:]
    values, vectors = np.linalg.eigh(moments[:, :-1, :-1] - mean * mean.swapaxes(1, 2))
    values = np.abs(values)
    root = np.zeros(moments.shape)
    root[:, :-1, :-1] = vectors * np.sqrt(values + 1e-3 * values.mean(1)[:, None] + 1e-6)[:, None]
    root[:, :-1, -1:], root[:, -1, -1] = mean, 1
    return Metric(root @ root.swapaxes(1, 2), root, np.asarray(np.linalg.inv(root), float))


def merge(
    parts: Floats, metric: Metric, smoothing: float
) -> tuple[Floats, list[tuple[Floats, Floats]]]:
    """Matrices below all (parts, terms, n + 1, n + 1); the spectrum of each difference taken."""
    merged, spectra = parts[0], []
    for other in parts[1:]:
        gap = metric.root.swapaxes(1, 2) @ (merged - other) @ metric.root
        values, vectors = np.linalg.eigh(gap)
        back = vectors.swapaxes(1, 2) @ metric.inverse
        positive = (values + np.hypot(values, smoothing)) / 2
        merged = merged - back.swapaxes(1, 2) @ (positive[:, :, None] * back)
        spectra.append((values, vectors))
    return (merged + merged.swapaxes(1, 2)) / 2, spectra


class Merger:
    """A merge within the search. Call `matrices`, `levels` and `split` in that order.

    Until it is refitted, it suits states of variance `spread` about the origin.

    Attributes
    ----------
    metric : Metric
    smoothing : float
        The width over which the positive part is rounded off, to keep the loss smooth.
    shares : ndarray, shape (terms, parts)
        What each part claimed of the merged term, in the last call.
    """

    def __init__(self, count: int, order: int, smoothing: float, spread: float) -> None:
        self._moments = np.tile(np.diag([spread] * (order - 1) + [1.0]), (count, 1, 1))
        self.metric, self.smoothing = make_metric(self._moments), smoothing
        self.shares = self._lifts = self._parts = np.empty((count, 0))
        self._spectra: list[tuple[Floats, Floats]] = []

    def matrices(self, parts: Floats, offsets: Floats) -> Floats:
        """Merge the parts, each lifted to have the mean `offsets` under the metric."""
        self._lifts = offsets - (parts * self.metric.moments).sum(axis=(2, 3)).T
        self._parts, parts = parts, parts.copy()
        parts[..., -1, -1] += self._lifts.T
        merged, self._spectra = merge(parts, self.metric, self.smoothing)
        return merged

    def levels(self, levels: Floats) -> Floats:
        """The merged terms' levels, from the (terms, parts) levels of their parts."""
        total, self.shares = log_sum(levels + self._lifts / 2)
        return total

    def split(self, moments: Floats) -> tuple[Floats, Floats]:
        """The adjoint: each part's moments, and the gradient in the offsets."""
        self._moments, parts = moments, [moments]
        for values, vectors in reversed(self._spectra):
            back, forth = vectors.swapaxes(1, 2) @ self.metric.inverse, self.metric.root @ vectors
            sizes = np.hypot(values, self.smoothing)
            # The divided differences of the positive part.
            slopes = (values[:, None] + values[..., None]) / (sizes[:, None] + sizes[..., None])
            rotated = (1 + slopes) / 2 * (back @ parts[0] @ back.swapaxes(1, 2))
            own = forth @ rotated @ forth.swapaxes(1, 2)
            parts[:1] = parts[0] - own, own
        found = np.array(parts)
        missing = moments[:, -1, -1] * self.shares.T - found[..., -1, -1]
        return found + missing[..., None, None] * self.metric.moments, missing.T.ravel() / 2

    def refitted(self, weight: float) -> tuple[Metric, Floats]:
        """A metric moved by `weight` to the last moments, and offsets that keep the last lifts."""
        blend = weight * make_metric(self._moments).moments + (1 - weight) * self.metric.moments
        metric = make_metric(blend)
        return metric, self._lifts + (self._parts * metric.moments).sum(axis=(2, 3)).T


def with_pair_replaced(array: NDArray[Any], first: int, merged: ArrayLike) -> NDArray[Any]:
    """A copy in which one entry stands for those at `first` and `first` + 1."""
    shorter = np.delete(array, first, axis=0)
    shorter[first : first + 1] = merged
    return shorter


def log_sum(logs: Floats) -> tuple[Floats, Floats]:
    """Per row, the logarithm of the sum, and each entry's share of it."""
    total = np.logaddexp.reduce(logs, axis=1)
    return total, np.exp(logs - total[:, None])
