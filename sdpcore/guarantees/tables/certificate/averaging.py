"""An upper bound on ``R(m) = E risk(m + w)``, from the risk's masses at the nodes of a lattice.

All of it rests on one fact: in units of the noise, ``log R(m) + ½|m|²`` is convex, and so is the
same for the normal density. Positions are in cells, from the window's first node.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ndtr

from sdpcore.arrays import EPS, Floats
from sdpcore.errors import CertificateError

# The kernel is cut off here, in standard deviations. `_FLOOR` pays for what lies beyond.
_KERNEL_REACH, _FLOOR = 9.0, 1e-16
_PADDING = 3.0
_ROWS_AT_ONCE = 64
# Pays for all relative rounding errors of one step; docs/methods/guarantee-tables.md adds them up.
ROUNDING_FACTOR = 1 + 1e-5
WORST_CONDITION = 1e6
# Standard deviations, in cells. Outside this range the bound is useless, or the kernel huge.
_NARROWEST, _WIDEST = 1.0, 200.0
MOST_NODES = 12_000_000


@dataclass(frozen=True, eq=False)
class AveragedRisk:
    """``log R`` at nodes ``to_own @ position + shift``. It is 0 on the rim, and beyond."""

    to_own: Floats  # (d, d)
    shift: Floats  # (d,)
    logs: Floats  # one axis per state
    deviations: Floats  # (d,), of the noise along the table's own axes, in its own cells

    def own_places(self, positions: Floats) -> Floats:
        """The table's own coordinates, (d, N), of (N, d) positions."""
        return self.to_own @ positions.T + self.shift[:, None]

    def log_at(self, places: Floats) -> Floats:
        """At least ``log R`` at (d, N) own coordinates: the interpolant, plus its bulge."""
        flat, bulge, fractions = 0, 0.0, []
        for along, size, deviation in zip(places, self.logs.shape, self.deviations, strict=True):
            along = np.clip(along, 0, size - 1)
            node = np.minimum(along.astype(np.intp), size - 2)
            along -= node
            flat, bulge = flat * size + node, bulge + along * (1 - along) / (2 * deviation**2)
            fractions.append(along)
        logs = self.logs.ravel()

        def along_last(offset: int) -> Floats:
            low = logs[offset:].take(flat)
            return low + fractions[-1] * (logs[offset + 1 :].take(flat) - low)

        values = along_last(0)
        if len(fractions) == 2:
            values += fractions[0] * (along_last(self.logs.shape[1]) - values)
        return np.minimum(values + bulge, 0)


def bulge_factor(sides: Floats, cov: Floats) -> float:
    """How far a function like R can exceed its interpolant on a cell with these (d, d) sides."""
    return float(np.exp(min(np.trace(sides.T @ np.linalg.solve(cov, sides)) / 8, 50)))


def average(masses: Floats, cov: Floats) -> AveragedRisk:
    """Average over noise of (d, d) covariance `cov`. The risk is 1 outside the window."""
    d, extent = masses.ndim, np.array(masses.shape) - 1.0
    variances = np.linalg.eigvalsh(cov)
    if not _NARROWEST**2 <= variances[0] <= variances[-1] <= _WIDEST**2:
        raise CertificateError("tables: the lattice does not fit the size of the noise")
    spreads = np.sqrt(cov.diagonal())
    masses = masses * bulge_factor(np.eye(d), cov)
    to_own, shift, deviations, slope = np.eye(d), np.zeros(d), spreads, 0.0
    if d == 2 and abs(cov[0, 1]) > 64 * EPS * WORST_CONDITION * spreads.prod():
        # A shear makes the axes independent, and the masses move to the sheared lattice.
        slope = to_own[1, 0] = -cov[0, 1] / cov[0, 0]
        deviations = np.sqrt((to_own @ cov @ to_own.T).diagonal())
        masses, shift[1] = _sheared(masses, slope)
        masses *= np.exp(1 / (8 * deviations[1] ** 2))

    padding = np.ceil(_PADDING * deviations).astype(int) + 1
    _check_nodes(np.array(masses.shape) + 2.0 * padding)
    risks, shift = np.pad(masses, [(p, p) for p in padding]), shift + padding
    for deviation in deviations:
        risks = _smooth_rows(risks, deviation).T

    nodes = [np.arange(size) - first for size, first in zip(risks.shape, shift, strict=True)]
    if d == 2:
        nodes = [nodes[0][:, None], nodes[1] - (slope * nodes[0][:, None] if slope else 0)]
    for along, end, spread in zip(nodes, extent, spreads, strict=True):
        risks += ndtr(-along / spread) + ndtr((along - end) / spread)
    # No mass exceeds a few cells' volume, so the floor covers the kernel's tails many times over.
    logs = np.log(np.minimum(risks * ROUNDING_FACTOR + _FLOOR, 1), order="C")
    for axis, end in product(range(d), (0, -1)):
        logs.swapaxes(0, axis)[end] = 0
    return AveragedRisk(to_own, shift, logs, deviations)


def _smooth_rows(values: Floats, deviation: float) -> Floats:
    """Convolve along the first axis with the sampled density, as banded matrix products."""
    half, count = int(_KERNEL_REACH * deviation) + 1, len(values)
    distances = np.arange(_ROWS_AT_ONCE)[:, None] - np.arange(-half, _ROWS_AT_ONCE + half)
    band = np.exp(-((distances / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))
    band[np.abs(distances) > half] = 0
    smoothed = np.empty(values.shape)
    for first in range(0, count, _ROWS_AT_ONCE):
        low, high = max(first - half, 0), min(first + _ROWS_AT_ONCE + half, count)
        weights = band[: count - first, low - first + half : high - first + half]
        smoothed[first : first + _ROWS_AT_ONCE] = weights @ values[low:high]
    return smoothed


def _sheared(masses: Floats, slope: float) -> tuple[Floats, float]:
    """Move row i along by ``slope · i + shift``, sharing each mass between two nodes."""
    rows, columns = masses.shape
    shift = float(np.ceil(max(-slope * (rows - 1), 0))) + 1
    width = columns + np.ceil(abs(slope) * (rows - 1)) + 3
    _check_nodes(np.array([rows, width]))
    moved = np.zeros((rows, int(width)))
    for i, row in enumerate(masses):
        whole, fraction = divmod(slope * i + shift, 1)
        moved[i, int(whole) :][:columns] += (1 - fraction) * row
        moved[i, int(whole) + 1 :][:columns] += fraction * row
    return moved, shift


def _check_nodes(shape: Floats) -> None:
    if not shape.prod() <= MOST_NODES:
        raise CertificateError(f"tables: a table would have over {MOST_NODES:,} nodes")
