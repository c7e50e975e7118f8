"""Functions on a regular grid of cells: averaging over a cell, over noise, and interpolation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Bools, Floats, Ints

# Gaussian noise is taken to reach this many standard deviations.
REACH = 4.5
CHUNK = 2**17

# Variances in cells squared. Cell averages and linear interpolation blur by themselves, so the
# kernel leaves that much of the noise out. A sampled Gaussian of the least variance hardly blurs.
_OWN_BLUR = 0.22
_LEAST_BLUR = 0.08
# By number of axes: the size and generator of a lattice rule that spreads points over a cell.
_CELL_RULES = {1: (233, [1]), 2: (144, [1, 89]), 3: (67, [1, 18, 56])}
_SCOUTS = (7, [1, 2, 4])


@dataclass(frozen=True, eq=False)
class Lattice:
    """Cells of size `spacing`, the first of them centred on `first`."""

    first: Floats
    spacing: Floats
    shape: tuple[int, ...]

    @classmethod
    def around(cls, lower: Floats, upper: Floats, counts: Ints) -> "Lattice":
        """Tile a box, with one more cell at each end of each axis."""
        spacing = (upper - lower) / (counts - 2)
        return cls(lower - spacing / 2, spacing, tuple(counts.tolist()))

    def centers(self, cells: Bools) -> Floats:
        """Return the centres of the marked cells."""
        return self.first + np.argwhere(cells) * self.spacing

    def shares(self, member: Callable[[Floats], Bools]) -> Floats:
        """Return the share of each cell that a set takes. Only cells near its edge need care."""
        from scipy.ndimage import maximum_filter, minimum_filter

        everywhere = np.ones(self.shape, dtype=bool)
        shares = self._average(member, everywhere, *_SCOUTS).reshape(self.shape)
        edge = (maximum_filter(shares, 3) > 0) & (minimum_filter(shares, 3) < 1)
        shares[edge] = self._average(member, edge, *_CELL_RULES[len(self.shape)])
        return shares

    def _average(
        self, member: Callable[[Floats], Bools], cells: Bools, size: int, generator: list[int]
    ) -> Floats:
        n = len(self.shape)
        offsets = (
            (np.outer(np.arange(size), generator[:n]) % size + 0.5) / size - 0.5
        ) * self.spacing
        centers = self.centers(cells)
        means = np.empty(len(centers))
        for first in range(0, len(centers), CHUNK // size):
            rows = slice(first, first + CHUNK // size)
            points = (centers[rows, None] + offsets).reshape(-1, n)
            means[rows] = member(points).reshape(-1, size).mean(axis=1)
        return means

    def smooth(self, values: Floats, cov: Floats) -> Floats:
        """Average over zero-mean Gaussian noise. Edge values continue beyond the lattice."""
        from scipy.fft import irfftn, next_fast_len, rfftn

        variances, axes = self._in_cells(cov)
        variances = np.maximum(variances - _OWN_BLUR, _LEAST_BLUR)
        reach = np.ceil(REACH * np.sqrt(axes**2 @ variances)).astype(int)
        offsets = np.moveaxis(np.indices(2 * reach + 1), 0, -1) - reach
        kernel = np.exp(-0.5 * (offsets @ axes) ** 2 @ (1 / variances))
        padded = np.pad(values, np.column_stack([reach, reach]), mode="edge")
        sizes = [next_fast_len(size, real=True) for size in padded.shape]
        wrapped = irfftn(rfftn(padded, sizes) * rfftn(kernel / kernel.sum(), sizes), sizes)
        valid = tuple(slice(2 * r, size) for r, size in zip(reach, padded.shape, strict=True))
        return np.asarray(np.clip(wrapped[valid], 0, 1))

    def blind_steps(self, cov: Floats) -> Floats:
        """Return a step of one cell along each direction whose noise is too fine to resolve."""
        variances, axes = self._in_cells(cov)
        return np.asarray(axes.T[variances < _OWN_BLUR + _LEAST_BLUR] * self.spacing)

    def _in_cells(self, cov: Floats) -> tuple[Floats, Floats]:
        return np.linalg.eigh(cov / np.outer(self.spacing, self.spacing))

    def interpolate(self, values: Floats, points: Floats, shifts: Floats) -> Floats:
        """Return the values at `points`, (N, n), plus each of their `shifts`, (N or 1, S, n)."""
        from scipy.ndimage import map_coordinates

        starts = np.clip((points - self.first) / self.spacing, -1e9, 1e9)
        indices = starts.T[:, :, None] + np.moveaxis(shifts / self.spacing, -1, 0)
        return np.asarray(map_coordinates(values, indices, order=1, mode="nearest"))
