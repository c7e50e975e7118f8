"""A table above ``m ↦ E V(m + w)``, for Gaussian noise w of any covariance."""

import math
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.bounds.planes.certificate.lattice import NodeLattice, determinant
from sdpcore.bounds.planes.certificate.operations.bulge import limited, with_bulge
from sdpcore.bounds.planes.certificate.operations.kernels import (
    DEVIATIONS,
    KERNEL_ERROR,
    RESOLVED,
    AxisKernels,
    axis_kernels,
    single_error,
    weighted_sums,
)
from sdpcore.bounds.planes.certificate.payoff import EdgedTable
from sdpcore.bounds.planes.certificate.tables import NodeTable, Values, along, kinks, running_max
from sdpcore.errors import CertificateError
from sdpcore.model.geometry.rational import exact, rounded
from sdpcore.model.noise import Gaussian

MAX_REACH = 2000
"""The most cells that noise may span, to one side."""
_SMOOTH = 1.0  # the least deviation, in cells, that leaves no jump to overshoot at
_UNCORRELATED = 1e-11  # a smaller covariance, in cells squared, is paid for as an error


class SplitNoise(NamedTuple):
    """Noise in lattice coordinates, as independent parts along the axes and one slanted line.

    Attributes
    ----------
    means, deviations : ndarray, shape (n,)
        Of the parts along the axes.
    slant : ndarray, shape (n,)
        One standard deviation of the last part; zero if the lattice's axes suit the noise.
    error : float
        The most that rounding these can change the mean of an `EdgedTable` of height 1.
    """

    means: Floats
    deviations: Floats
    slant: Floats
    error: float

    @property
    def is_rough(self) -> bool:
        """Whether the average may still jump from one cell to the next."""
        return bool(self.deviations.min() < _SMOOTH)


def split_noise(noise: Gaussian, centre: Floats, lattice: NodeLattice) -> SplitNoise:
    """Split ``w − centre``."""
    cov, rows = exact(noise.cov), lattice.inverse_axes
    if determinant(cov) < 0:  # indefinite by a rounding error: runs are drawn with the factor
        cov = exact(noise.factor) @ exact(noise.factor).T
    cov = rows @ cov @ rows.T
    means, near = rounded(rows @ (exact(noise.mean) - exact(centre))), rounded(cov)
    deviations, slant = np.sqrt(np.maximum(near.diagonal(), 0)), np.zeros(len(cov))
    if not (np.abs(means) + DEVIATIONS * deviations).max() <= MAX_REACH:
        raise CertificateError(f"lattices: the noise spans over {MAX_REACH:,} cells")
    if len(cov) == 2 and abs(near[0, 1]) > _UNCORRELATED:
        correlation = min(abs(near[0, 1]) / deviations.prod(), 1)
        slant = math.sqrt(correlation) * deviations * [1, np.sign(near[0, 1])]
        deviations = math.sqrt(1 - correlation) * deviations
    used = np.diag(exact(deviations) ** 2) + np.outer(exact(slant), exact(slant))
    misfit = float(np.abs(cov - used).sum())
    # Wide noise has a density, which changes in proportion. Thin noise moves by the square root.
    error = 16 * misfit + 8 * EPS * np.abs(means).sum()
    if deviations.min() < RESOLVED:
        error += 2 * math.sqrt(misfit)
    return SplitNoise(means, deviations, slant, error)


def averaged(value: EdgedTable, noise: SplitNoise) -> NodeTable:
    """A table above the mean of V after the noise, at every point."""
    kernels = [
        axis_kernels(float(mean), float(deviation))
        for mean, deviation in zip(noise.means, noise.deviations, strict=True)
    ]
    values, error = value.table.values, noise.error
    for axis, kernel in enumerate(kernels):
        error += KERNEL_ERROR * values.max()
        raised = weighted_sums(values, kernel.average, axis, continued=True)
        if noise.deviations[axis] or noise.means[axis]:
            raised += _bulge(values, kernel, axis)
            if noise.deviations[axis] < _SMOOTH:
                raised = _limited_along(raised, values, len(kernel.average), axis)
        values = raised
    if noise.deviations.min() >= RESOLVED and value.excess.any():
        excess = value.excess
        for axis, kernel in enumerate(kernels):
            under = kernel.under * (1 - 2 * single_error(kernel.under))
            excess = weighted_sums(excess, under, axis, continued=False)
        values -= excess
    values += error
    reaches = [len(kernel.average) // 2 for kernel in kernels]
    table = NodeTable(np.maximum(values, 0, out=values), value.table.first - reaches)
    return _averaged_along(table, noise.slant, noise.is_rough) if noise.slant.any() else table


def _bulge(values: Floats, kernel: AxisKernels, axis: int) -> Values:
    """At each node, the most that the average exceeds its chord in the two cells beside it."""
    bends, slip = kinks(values, axis).astype(np.float32), single_error(kernel.most)
    bends[np.abs(bends) < 1e-13] = 0  # far within KERNEL_ERROR; underflow would be slow
    bulge = weighted_sums(np.maximum(-bends, 0), kernel.most * (1 + 2 * slip), axis, False)
    if kernel.least.any():
        bulge -= weighted_sums(np.maximum(bends, 0), kernel.least * (1 - 2 * slip), axis, False)
        np.maximum(bulge, 0, out=bulge)
    after = bulge[along(axis, 1, None)]
    np.maximum(after, bulge[along(axis, None, -1)].copy(), out=after)
    return bulge


def _limited_along(raised: Floats, values: Floats, width: int, axis: int) -> Floats:
    """No average exceeds the highest of the values that its kernel, of this width, reaches."""
    this = (np.arange(values.ndim) == axis).astype(np.intp)
    wide = NodeTable(values, 0 * this).grown(width * this).values
    return limited(raised, running_max(wide, (1 + (width + 1) * this).tolist()), this.tolist())


def _averaged_along(table: NodeTable, slant: Floats, rough: bool) -> NodeTable:
    """Average over noise on a line, which is rounded at random to steps of at most one cell."""
    deviation = max(float(np.abs(slant).max()), 0.25)
    weights, step = axis_kernels(0.0, deviation).average, slant / deviation
    raised = with_bulge(table, np.vstack([np.eye(2), step]), rough)
    reach = len(weights) // 2
    margin = np.ceil(reach * np.abs(step)).astype(np.intp) + 1
    shape = raised.values.shape + 2 * margin
    wide = raised.grown(2 * margin).values
    total = np.full(shape, KERNEL_ERROR * wide.max())
    for place, weight in enumerate(weights):
        shift = (place - reach) * step + margin
        i, j = np.floor(shift).astype(int)
        s, t = shift - (i, j)
        for a, b in np.ndindex(2, 2):
            if share := weight * (s if a else 1 - s) * (t if b else 1 - t):
                total += share * wide[i + a : i + a + shape[0], j + b : j + b + shape[1]]
    return NodeTable(total, raised.first - margin)
