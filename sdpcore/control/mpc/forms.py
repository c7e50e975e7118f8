"""Inequalities over a plan, with the derivatives that Newton's method needs.

A batch of plans is an array with one column ``w = [moves; ξ; 1]`` for each plan.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np

from sdpcore.arrays import Bools, Floats

# A table of the outer products of the affine forms is quickest, while it is this small.
_LARGEST_TABLE = 2**18


class Forms:
    """Affine functions ``aᵀw``, followed by quadratic ones ``wᵀMw``.

    Derivatives are taken in the first `free` of the `size` entries of w.
    """

    def __init__(
        self, flat: Sequence[Floats], curved: Sequence[Floats], free: int, size: int
    ) -> None:
        self.flat = np.reshape(flat, (-1, size))
        self.curved = np.reshape(curved, (-1, size, size))
        self.free = free
        self._normals = self.flat[:, :free].copy()
        # Only the concave part of a form is kept, so that every Newton matrix is positive.
        self._bends = positive_part(-2 * self.curved[:, :free, :free])
        self._tabulated = len(self.flat) * free**2 <= _LARGEST_TABLE
        if self._tabulated:
            outer = self._normals[:, :, None] * self._normals[:, None]
            self._bends = np.concatenate([outer, self._bends])

    @property
    def footprint(self) -> int:
        """About how many numbers the methods hold for each plan."""
        faces = len(self.flat) * (1 if self._tabulated else self.free)
        return faces + len(self.curved) * self.flat.shape[1] + self.free**2

    def only(self, kept: Bools) -> "Forms":
        """The marked affine forms, and all the quadratic ones."""
        part = copy(self)
        part.flat, part._normals = self.flat[kept], self._normals[kept]
        if self._tabulated:
            part._bends = self._bends[np.append(kept, np.ones(len(self.curved), dtype=bool))]
        return part

    def evaluate(self, plans: Floats) -> tuple[Floats, Floats]:
        """Every form's value, and half the gradients of the quadratic ones."""
        if not len(self.curved):
            return self.flat @ plans, np.empty((0, self.free, plans.shape[1]))
        curved, halves = quadratic_values(self.curved, plans)
        return np.concatenate([self.flat @ plans, curved]), halves[:, : self.free]

    def change(self, halves: Floats, step: Floats) -> Floats:
        """What a step does to each form, to first order."""
        return np.concatenate([self._normals @ step, 2 * np.einsum("riN,iN->rN", halves, step)])

    def gradient(self, halves: Floats, weights: Floats) -> Floats:
        """The gradient of a weighted sum of the forms."""
        flat, curved = weights[: len(self.flat)], weights[len(self.flat) :]
        return self._normals.T @ flat + 2 * np.einsum("riN,rN->iN", halves, curved)

    def curvature(self, halves: Floats, weights: Floats, stiffness: Floats) -> Floats:
        """``Σ stiffness ∇f ∇fᵀ − weights ∇²f`` over the forms f, one matrix for each plan."""
        split = len(self.flat)
        factors = np.concatenate([stiffness[: split * self._tabulated], weights[split:]])
        total = np.tensordot(factors, self._bends, (0, 0))
        if not self._tabulated:
            total += (self._normals.T * stiffness[:split].T[:, None]) @ self._normals
        if len(halves):
            rows = halves.transpose(2, 0, 1).copy()
            total += (rows * (4 * stiffness[split:].T[:, :, None])).swapaxes(1, 2) @ rows
        return total

    def summed_curvature(self, halves: Floats, weights: Floats, stiffness: Floats) -> Floats:
        """The sum of `curvature` over the plans."""
        split = len(self.flat)
        total = (self._normals.T * stiffness[:split].sum(axis=1)) @ self._normals
        if len(halves):
            total += np.tensordot(weights[split:].sum(axis=1), self._bends[-len(halves) :], 1)
            weighted = 4 * stiffness[split:, None] * halves
            total += np.tensordot(weighted, halves, ([0, 2], [0, 2]))
        return total


def images(matrices: Floats, points: Floats) -> Floats:
    """``matrices @ points`` as a single product, which is quicker than a stack of them."""
    products = matrices.reshape(-1, len(points)) @ points
    return products.reshape(*matrices.shape[:2], points.shape[1])


def quadratic_values(matrices: Floats, points: Floats) -> tuple[Floats, Floats]:
    """``wᵀMw`` and ``Mw``, for each matrix M and column w."""
    halves = images(matrices, points)
    return np.einsum("riN,iN->rN", halves, points), halves


def affine_row(Q: Floats) -> Floats | None:
    """The vector a with ``[x;1]ᵀ Q [x;1] = aᵀ[x;1]``, if there is one."""
    return None if Q[:-1, :-1].any() else np.append(2 * Q[-1, :-1], Q[-1, -1])


def positive_part(matrices: Floats) -> Floats:
    """Symmetric matrices with their negative eigenvalues set to 0."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.swapaxes(-1, -2)


def overshoot(room: Floats, rate: Floats, bend: Floats) -> Floats:
    """``1/t`` for the first t > 0 with ``room + rate t + bend t² = 0``; at most 0 if none."""
    discriminant = rate * rate - 4 * bend * room
    return (np.sqrt(np.abs(discriminant)) - rate) / (2 * room) * (discriminant >= 0)


def covariance_root(covariance: Floats) -> Floats:
    """R with ``R Rᵀ = covariance``, for the covariance of ``[ξ;1]``: one column for each state."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors[:, 1:] * np.sqrt(np.maximum(values[1:], 0))
