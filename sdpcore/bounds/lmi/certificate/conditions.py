"""The check of one step of the recursion, from the problem's matrices and eigenvalues alone.

A term is ``exp(-½ [ξ;1]ᵀ H [ξ;1])``; every function here takes a batch of them. A *magnitude*
bounds, in norm, all that was added up to form a matrix, so rounding moved that matrix by less
than `rounding` times it. docs/methods/method.md derives the magnitudes.
"""

from dataclasses import dataclass
from math import isfinite, log
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.scaled.steps import Dynamics, StepData, lift

# The magnitudes are first-order bounds, so the errors in C and in W must have small effects.
_WORST_CONDITION = 1e10


class Expectation(NamedTuple):
    """Per term and mode, a form G over ``z = [ξ;v;1]``, and its magnitude.

    The magnitude is infinite where the expectation is infinite or cannot be computed reliably.
    """

    matrices: Floats
    magnitudes: Floats


class Proof(NamedTuple):
    """A batch of terms at one step, with the multipliers that go with them."""

    matrices: Floats  # H, (terms, n + 1, n + 1)
    tau: Floats  # (terms, modes, running inequalities)
    rho: Floats  # (terms, goal inequalities)


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a batch of terms must dominate at one step.

    Attributes
    ----------
    expectation : Expectation or None
        The next step's terms, averaged and weighted by `share_out`; None at the last step.
    running, goal : ndarray
        The inequalities of the stage, for all terms at once or per term; `goal` may be None.
    goal_level : float
        ``2 log M``: each of M summed terms must reach 1/M on the goal.
    """

    expectation: Expectation | None
    running: Floats
    goal: Floats | None
    goal_level: float


def rounding(length: int) -> float:
    """A generous relative error for sums, products and eigenvalues of this length."""
    return 16 * length * EPS


def expect(dynamics: Dynamics, terms: Floats) -> Expectation:
    """In each mode, the expectation of a term of the next step is ``exp(-½ zᵀ G z)``."""
    F, L, sizes = dynamics.F, dynamics.L, dynamics.sizes
    H = terms[:, None]
    LH = L.swapaxes(1, 2) @ H
    spread = sizes.swapaxes(1, 2) @ np.abs(H) @ sizes
    size_of_C = 1 + spread[..., 0, 0]

    values, vectors = np.linalg.eigh(_finite(LH @ L, size_of_C))
    values += 1
    reliable = values[..., 0] * _WORST_CONDITION > size_of_C
    values[~reliable] = 1
    rotated = vectors.swapaxes(2, 3) @ LH
    solved = rotated / values[..., None]
    smooth = H - rotated.swapaxes(2, 3) @ solved
    leak = sizes[:, None, :, 0] @ np.abs(smooth) @ sizes
    smooth[..., -1, -1] += np.log(values).sum(axis=2)

    reliable &= leak[..., 0, 0] < _WORST_CONDITION
    gain = (np.sqrt((solved * solved).sum(axis=2)) * sizes[..., 1]).sum(axis=2)
    magnitudes = (
        spread[..., 1, 1]
        + gain * (2 * spread[..., 0, 1] + gain * size_of_C)
        + leak[..., 0, 1] ** 2
        + leak[..., 0, 0]
        + L.shape[2] * size_of_C / np.minimum(values[..., 0], 1)
    )
    return Expectation(F.swapaxes(1, 2) @ smooth @ F, np.where(reliable, magnitudes, np.inf))


def share_out(dynamics: Dynamics, expectation: Expectation, shares: Floats) -> Expectation:
    """Let mode j claim the share λ_j of the new term: add ``2 log(λ_j / π_j)`` to its form."""
    if len(dynamics.weights) == 1:
        return expectation
    logs = 2 * np.log(shares / shares.sum(axis=1, keepdims=True) / dynamics.weights)
    matrices = expectation.matrices.copy()
    matrices[..., -1, -1] += logs
    return Expectation(matrices, expectation.magnitudes + np.abs(logs) + len(dynamics.weights))


def conditions_at(step_data: StepData, expectation: Expectation | None, summed: int) -> Conditions:
    return Conditions(expectation, step_data.running, step_data.goal, 2 * log(summed))


def violation(conditions: Conditions, proof: Proof) -> tuple[Floats, Floats]:
    """Per term, minus the least eigenvalue of its residuals, and the margin for rounding.

    With multipliers that are not negative, a term is valid if the two add up to at most 0.
    Either is NaN or infinite where the term cannot be judged.
    """
    H, tau, rho = proof
    count, order = len(H), conditions.running.shape[-1]
    magnitude = np.abs(H).sum(axis=(1, 2)) + (1 + conditions.goal_level)
    least = np.full(count, np.inf)
    if conditions.goal is not None:
        magnitude += rho.sum(axis=1)
        residual = -H - _combine(rho[:, None], conditions.goal)[:, 0]
        residual[:, -1, -1] += conditions.goal_level
        least[:] = np.linalg.eigvalsh(_finite(residual, magnitude))[:, 0]
    if conditions.expectation is not None:
        G, magnitudes = conditions.expectation
        magnitude += (magnitudes + tau.sum(axis=2)).max(axis=1)
        residual = G - lift(H, order - H.shape[1])[:, None] - _combine(tau, conditions.running)
        values = np.linalg.eigvalsh(_finite(residual, magnitude))
        least = np.minimum(least, values.reshape(count, -1).min(axis=1))
    return -least, rounding(order + tau.shape[2] + rho.shape[1]) * magnitude


def _combine(multipliers: Floats, inequalities: Floats) -> Floats:
    order = inequalities.shape[-1]
    flat = multipliers @ inequalities.reshape(*inequalities.shape[:-2], order * order)
    return flat.reshape(*multipliers.shape[:2], order, order)


def _finite(matrices: Floats, magnitudes: Floats) -> Floats:
    """Blank the matrices that overflowed, whose magnitudes already condemn them, for LAPACK."""
    if not isfinite(sum(magnitudes.ravel().tolist())):
        matrices[~np.isfinite(magnitudes)] = 0
    return matrices
