"""The events that a run crosses a face, and two bounds on their union."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.guarantees.affine.certificate.closed_loop import ClosedLoop
from sdpcore.guarantees.affine.certificate.limits import Faces
from sdpcore.guarantees.affine.certificate.normal_tails import LARGEST_THRESHOLD, joint_tail, tail
from sdpcore.guarantees.affine.certificate.quadric_events import ellipsoid_reach
from sdpcore.guarantees.affine.certificate.rounding import FUNCTION_ERROR, RADIUS, product_error

# An event is paired with one of this many earlier ones, from up to `_LAGS` steps before.
_CANDIDATES = 6
_LAGS = 4
# With more faces than this in a step, pairing would take too much memory.
_MOST_PAIRED = 1000
# Events below this share of the sum are not worth pairing.
_WORTH_PAIRING = 1e-5


class FaceEvents:
    """Each face as the event that a standard normal variable exceeds a threshold."""

    def __init__(self, faces: Sequence[Faces], loop: ClosedLoop) -> None:
        self._faces, self._loop = faces, loop
        self._deviations, self._slacks = [], []
        rounding = product_error(len(loop.sizes) + len(loop.sizes))
        for step, (rows, _, magnitudes) in enumerate(faces):
            covariance = loop.covariances[step]
            # Rounding the variance up adds independent noise, of at most this deviation.
            added = np.sqrt(2 * rounding) * (np.abs(rows) @ np.sqrt(covariance.diagonal())) + 2e-100
            slack = 2 * ellipsoid_reach(rows, loop.errors[step]) + RADIUS * added
            self._deviations.append(ellipsoid_reach(rows, covariance))
            self._slacks.append(slack + rounding * (magnitudes @ loop.sizes))

    def thresholds(self, means: Floats) -> Floats:
        """The thresholds, (N, events), for (N, H + 1, d) means."""
        parts = []
        for step, (rows, bounds, _) in enumerate(self._faces):
            slack = self._slacks[step] + 2.0**-48 * np.abs(bounds)
            parts.append((bounds - slack - means[:, step] @ rows.T) / self._deviations[step])
        return np.minimum(np.concatenate(parts, axis=1), LARGEST_THRESHOLD)

    def union(self, means: Floats) -> Floats:
        """N upper bounds on the probability that any face is crossed."""
        thresholds = self.thresholds(means)
        alone = tail(thresholds)
        return np.minimum(self._hunter(thresholds, alone), self._sidak(alone))

    def _sidak(self, alone: Floats) -> Floats:
        """Slabs centred on the mean all hold at least as often as if they were independent.

        Two opposite faces hold the centred slab through the nearer one. Or else they lie in the
        one through the further face, and the strip between the two is one more way to fail.
        """
        first, second = self._opposites
        nearer = np.maximum(alone[:, first], alone[:, second])
        further = np.minimum(alone[:, first], alone[:, second])
        others = np.delete(alone, np.append(first, second), axis=1).sum(axis=1)

        def any_of(halves: Floats) -> Floats:
            return -np.expm1(np.log1p(-np.minimum(2 * halves, 1)).sum(axis=1))

        # `further` was rounded upward, so the strip takes it rounded downward.
        strips = (nearer - further * (1 - 4 * FUNCTION_ERROR)).sum(axis=1)
        return (np.minimum(any_of(nearer), any_of(further) + strips) + others) * (
            1 + FUNCTION_ERROR
        )

    def _hunter(self, thresholds: Floats, alone: Floats) -> Floats:
        """The first event to occur, in any fixed order, occurs without its predecessors.

        So the union is at most ``Σ P(A) − P(A and B)``, with any one earlier event B for each A.
        """
        total = alone.sum(axis=1) * (1 + FUNCTION_ERROR)
        hopeful = (alone.max(axis=1, initial=0) < 0.999) & (total > 1e-30) & (total < 20)
        starts, events = np.nonzero((alone > _WORTH_PAIRING * total[:, None]) & hopeful[:, None])
        if not len(starts) or max(len(faces.bounds) for faces in self._faces) > _MOST_PAIRED:
            return total
        partners, correlations = self._candidates[0][events], self._candidates[1][events]
        own, theirs = thresholds[starts, events], thresholds[starts[:, None], partners]
        best = _rough_overlaps(own[:, None], theirs, correlations).argmax(axis=1)
        chosen = np.arange(len(best)), best
        both = joint_tail(own, theirs[chosen], correlations[chosen])
        return total - np.bincount(starts, both, len(total)) * (1 - FUNCTION_ERROR)

    @cached_property
    def _opposites(self) -> Ints:
        """The pairs of events, (2, pairs), whose variables can be taken as Z and −Z."""
        pairs, index = [], 0
        for faces, deviations in zip(self._faces, self._deviations, strict=True):
            unpaired: dict[tuple[float, ...], int] = {}
            for row, deviation in zip(faces.rows.tolist(), deviations.tolist(), strict=True):
                opposite = unpaired.pop((deviation, *(-entry for entry in row)), None)
                if opposite is None:
                    unpaired[(deviation, *row)] = index
                else:
                    pairs.append((opposite, index))
                index += 1
        return np.array(pairs, dtype=np.intp).reshape(-1, 2).T

    @cached_property
    def _candidates(self) -> tuple[Ints, Floats]:
        """For each event, earlier ones and lower bounds on their correlations; −1 for none."""
        loop, counts = self._loop, [len(faces.bounds) for faces in self._faces]
        ends = np.cumsum(counts)
        partners = np.zeros((ends[-1], _CANDIDATES), dtype=np.intp)
        correlations = np.full(partners.shape, -1.0)
        # The covariances of y with the standard normal variables of recent events.
        recent = np.empty((len(loop.sizes), 0))
        for step, (rows, _, _) in enumerate(self._faces):
            deviations, own = self._deviations[step], slice(ends[step] - counts[step], ends[step])
            recent = np.hstack([recent, loop.covariances[step] @ rows.T / deviations])
            events = np.arange(ends[step] - recent.shape[1], ends[step])
            table = (rows @ recent - self._slacks[step][:, None]) / deviations[:, None]
            table[events >= np.arange(own.start, own.stop)[:, None]] = -1
            best = np.argsort(-table, axis=1, kind="stable")[:, :_CANDIDATES]
            partners[own, : best.shape[1]] = events[best]
            correlations[own, : best.shape[1]] = np.take_along_axis(table, best, axis=1)
            if step + 1 < len(counts):
                kept = sum(counts[max(step + 1 - _LAGS, 0) : step + 1])
                recent = loop.carry(recent[:, recent.shape[1] - kept :], step)
        return partners, correlations


def _rough_overlaps(own: Floats, theirs: Floats, correlations: Floats) -> Floats:
    """Estimates of the joint tails, which only choose the partner."""
    from scipy.special import ndtr

    high, low = np.maximum(own, theirs), np.minimum(own, theirs)
    rho = np.clip(correlations, 0, 1)
    mean_beyond = (3 * high + np.sqrt(high**2 + 8)) / 4
    given = ndtr((rho * mean_beyond - low) / np.sqrt(1 - 0.9 * rho**2))
    return np.where(correlations >= 0, ndtr(-high) * given, -1)
