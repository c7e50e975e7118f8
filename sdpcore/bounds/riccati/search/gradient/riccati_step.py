"""One Riccati step for a batch of terms in one mode, and its adjoint.

The adjoint of a term's matrix H is written as moments M: the loss changes by ``−½ tr(M dH)``.
They are the mass, mean and second moments of the runs that make up the loss.
"""

from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.riccati.certificate.averaging import Averaging
from sdpcore.bounds.riccati.search.gradient.slopes import Discounts
from sdpcore.bounds.riccati.search.layout import StepLayout


class StepTape(NamedTuple):
    """What the adjoint needs of one step. Arrays have one entry per term."""

    matrices: Floats  # H at step k, without the discounts
    covariance: Floats  # of the next state, tilted by the term and its multipliers
    pull: Floats  # from [ξ;v;1] to the tilted mean of the next state
    feedback: Floats  # from [ξ;1] to [ξ;v;1], with the best input
    directions: list[Floats]  # per group: a variance falls by bᵀ dH b for its column b
    scatter: Floats | None  # (terms, m, m): the input's covariance under a barrier, else None


def step_back(
    step: StepLayout, j: int, terms: Floats, values: Floats, variances: Floats, barrier: float
) -> StepTape:
    """Carry terms to step k, and fill in `variances`. Raises LinAlgError if one is unbounded.

    `barrier` weighs the log determinant of the curvature in the input, which must stay positive.
    """
    mode, order = step.stage.modes[j], terms.shape[1]
    F, L = mode.F[0], mode.L[0]
    tilted = terms.copy()
    for group in step.groups[j]:
        tilted[group.terms] -= group.averaging.limits.combine(group.tau.of(values))
    precision = L.T @ tilted @ L + np.eye(L.shape[1])
    half_logdet = np.log(np.linalg.cholesky(precision).diagonal(axis1=1, axis2=2)).sum(axis=1)
    covariance = L @ np.linalg.inv(precision) @ L.T
    pushed = tilted @ F
    pull = F - covariance @ pushed
    form = pushed.swapaxes(1, 2) @ pull
    form[:, -1, -1] += 2 * half_logdet

    directions = []
    for group in step.groups[j]:
        if len(group.averaging.averaged):
            found, columns = _variances(group.averaging, covariance[group.terms])
            variances[group.discounts.places] = found.ravel()
            directions.append(columns)
    form[:, order - 1 :, order - 1 :] -= step.stage.inputs.combine(step.inputs[j].of(values))
    matrices, feedback = best_input(form, order)
    scatter = None
    if barrier and form.shape[1] > order:
        curvature = form[:, order - 1 : -1, order - 1 : -1]
        matrices[:, -1, -1] += barrier * np.linalg.slogdet(curvature)[1]
        scatter = barrier * np.linalg.inv(curvature)
    return StepTape(matrices, covariance, pull, feedback, directions, scatter)


def best_input(form: Floats, order: int) -> tuple[Floats, Floats]:
    """The Schur complements that minimise forms over v, and the maps to the minimisers."""
    n, feedback = order - 1, np.zeros((len(form), form.shape[1], order))
    feedback[:, :n, :n], feedback[:, -1, -1] = np.eye(n), 1
    if form.shape[1] > order:
        curvature = form[:, n:-1, n:-1]
        np.linalg.cholesky(curvature)
        feedback[:, n:-1] = -np.linalg.solve(curvature, form[:, n:-1] @ feedback)
    matrices = feedback.swapaxes(1, 2) @ form @ feedback
    return (matrices + matrices.swapaxes(1, 2)) / 2, feedback


def step_forward(
    step: StepLayout, j: int, tape: StepTape, moments: Floats, slopes: Discounts, gradient: Floats
) -> Floats:
    """The moments at step k + 1. Fills in `gradient` for the step's multipliers."""
    n, mass = moments.shape[1] - 1, moments[:, -1:, -1:]
    joint = tape.feedback @ moments @ tape.feedback.swapaxes(1, 2)
    if tape.scatter is not None:
        joint[:, n:-1, n:-1] += mass * tape.scatter
    gradient[step.inputs[j].places] = step.stage.inputs.traces(joint[:, n:, n:]).ravel() / 2
    following = tape.pull @ joint @ tape.pull.swapaxes(1, 2) + mass * tape.covariance
    directions = iter(tape.directions)
    for terms, _, _, averaging, tau, discounts in step.groups[j]:
        own = tau.of(gradient)
        if len(averaging.averaged):
            columns = next(directions)
            scaled = columns * (2 * mass[terms] * discounts.of(slopes.by_variance)[:, None])
            following[terms] += scaled @ columns.swapaxes(1, 2)
            own[:, averaging.averaged] = mass[terms, 0] * discounts.of(slopes.by_tau)
        own += averaging.limits.traces(following[terms]) / 2
    return following


def _variances(averaging: Averaging, covariance: Floats) -> tuple[Floats, Floats]:
    """The averaged limits' conditional variances, and the directions of their derivatives."""
    rows, rank = averaging.rows.values, averaging.rank
    crossed = covariance @ rows.T
    if len(rows) == 1:
        return rows[0] @ crossed, crossed
    own = rows @ crossed
    if rank:
        values, vectors = np.linalg.eigh(own[:, :rank, :rank])
        least = values[:, :1], crossed[..., :rank] @ vectors[..., :1]
        if rank == len(rows):
            return least
    root = np.linalg.cholesky(own)
    pivots = root.diagonal(axis1=1, axis2=2)[:, rank:]
    columns = crossed @ np.linalg.inv(root)[:, rank:].swapaxes(1, 2) * pivots[:, None]
    if rank:
        return np.hstack([least[0], pivots**2]), np.concatenate([least[1], columns], axis=2)
    return pivots**2, columns
