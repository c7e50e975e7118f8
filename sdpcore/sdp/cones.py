"""Nearby points of a program's cones and of their duals, and scalings that keep them."""

from functools import lru_cache

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.sdp.packing import positions, triangle
from sdpcore.sdp.program import Cones


class ConeGeometry:
    """Works on vectors with one entry per row of a program. Equal blocks are handled together."""

    def __init__(self, cones: Cones) -> None:
        self._zero, self._linear = cones.zero, cones.zero + cones.nonnegative
        starts = np.cumsum([self._linear, *cones.second_order]).tolist()
        self._second_order = list(map(slice, starts, starts[1:]))
        self._exponential = slice(cones.block_starts[-1], None) if cones.exponential else None
        # Per order: the rows as (blocks, order, order), and as (blocks, entries) with i and j.
        self._blocks: list[tuple[Ints, Ints, Ints, Ints]] = []
        self._weights = np.ones(cones.rows)
        orders, first = np.array(cones.semidefinite), np.array(cones.block_starts[:-1])
        for order in sorted(set(cones.semidefinite)):
            full, (i, j) = first[orders == order, None, None] + positions(order), triangle(order)
            self._blocks.append((full, full[:, i, j], i, j))
            self._weights[full[:, i, j]] = 1 + (i != j)

    def into_cone(self, rows: Floats) -> Floats:
        """The nearest point of the cones; of an exponential cone, a near one."""
        point = self._into_self_dual(rows)
        point[: self._zero] = 0
        if self._exponential:
            point[self._exponential] = _into_exponential(*rows[self._exponential].reshape(-1, 3).T)
        return point

    def into_dual(self, z: Floats) -> Floats:
        """The same for multipliers, whose entries off a block's diagonal are doubled."""
        point = self._into_self_dual(z / self._weights) * self._weights
        if self._exponential:
            # (u, v, w) is in the dual cone if (u - v, -u, w) is in the exponential cone.
            u, v, w = z[self._exponential].reshape(-1, 3).T
            a, b, c = _into_exponential(u - v, -u, w).reshape(-1, 3).T
            point[self._exponential] = np.stack([-b, -b - a, c], axis=1).ravel()
        return point

    def _into_self_dual(self, rows: Floats) -> Floats:
        point = rows.copy()
        if self._linear:
            point[self._zero : self._linear] = np.maximum(rows[self._zero : self._linear], 0)
        for cone in self._second_order:
            t, length = rows[cone][0], np.linalg.norm(rows[cone][1:])
            if length > t:
                middle = max(t + length, 0) / 2
                point[cone] *= middle and middle / length
                point[cone.start] = middle
        for full, packed, i, j in self._blocks:
            matrices = rows[full]
            try:  # Most answers are inside, which this tells far sooner than eigenvalues do.
                np.linalg.cholesky(matrices)
            except np.linalg.LinAlgError:
                values, vectors = np.linalg.eigh(matrices)
                negative = vectors * np.minimum(values, 0)[:, None] @ vectors.swapaxes(1, 2)
                point[packed] -= negative[:, i, j]
        return point

    def units(self, sizes: Floats) -> Floats:
        """Positive divisors near the rows' sizes, that map each cone onto itself.

        A linear row keeps its own. Entry (i, j) of a block gets ``√(dᵢ dⱼ)``, with d the largest
        size in each of its rows. The rows of any other cone share their largest.
        """
        units = sizes.copy()
        for cone in self._second_order:
            units[cone] = sizes[cone].max()
        if self._exponential:
            units[self._exponential] = sizes[self._exponential].reshape(-1, 3).max(1).repeat(3)
        for full, packed, i, j in self._blocks:
            roots = np.sqrt(sizes[full].max(axis=2))
            if not roots.all():
                roots = np.where(roots, roots, roots.max(axis=1, keepdims=True))
            units[packed] = roots[:, i] * roots[:, j]
        return np.where(units, units, 1.0)

    def dual_matrices(self, cones: Cones, z: Floats) -> list[Floats]:
        """Each block's symmetric dual matrix, from the rows' multipliers."""
        entries = z / self._weights
        blocks = zip(cones.block_starts, cones.semidefinite, strict=False)
        return [entries[start:][positions(order)] for start, order in blocks]


@lru_cache(maxsize=8)
def geometry(cones: Cones) -> ConeGeometry:
    return ConeGeometry(cones)


def _into_exponential(x: Floats, y: Floats, z: Floats) -> Floats:
    """The nearest of three points of ``y exp(x / y) <= z``: on its flat face, z raised, x cut."""
    candidates = np.array(
        [
            [np.minimum(x, 0), 0 * y, np.maximum(z, 0)],
            [x, y, np.maximum(z, y * np.exp(x / y))],
            [np.minimum(x, y * np.log(z / y)), y, z],
        ]
    )
    distances = np.abs(candidates - [x, y, z]).sum(axis=1)
    distances[1:, y <= 0] = np.inf
    best = np.where(np.isnan(distances), np.inf, distances).argmin(axis=0)
    return candidates[best, :, np.arange(len(x))].ravel()
