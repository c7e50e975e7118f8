"""A user's own sum of RBFs at step T. It must pass the same check as ours."""

from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.context import BuildContext
from sdpcore.bounds.lmi.certificate.cells import Cells, goal_box, least_cover
from sdpcore.bounds.lmi.certificate.conditions import Proof, conditions_at
from sdpcore.bounds.lmi.certificate.rbf_parameters import RbfSum, to_matrices
from sdpcore.bounds.lmi.repair import repair
from sdpcore.bounds.lmi.template import from_entries
from sdpcore.bounds.rbf.cover import fine_cells
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_TERMS
from sdpcore.model.checks.matrices import symmetrised
from sdpcore.model.checks.validation import as_array, check_size
from sdpcore.sdp.packing import pack
from sdpcore.sdp.program import Cones

# A sum that is proved to reach this on the goal is scaled up to 1. A lower one is refused.
_LEAST_COVER = 0.1
_ROOM = 1e-6


def as_rbf_sum(start: Any, n: int) -> RbfSum:
    """Check ``start=(weights, means, covariances)``. Terms without weight are dropped."""
    if not isinstance(start, list | tuple) or len(start) != 3:
        raise ProblemError("start: expected (weights, means, covariances), as bound.rbf gives")
    weights = as_array(start[0], "start.weights", 1)
    means = as_array(start[1], "start.means", 2)
    covariances = as_array(start[2], "start.covariances", 3)
    count = len(weights)
    check_size(count, MAX_TERMS, "start.weights", "terms")
    for name, array, axes in (("means", means, 1), ("covariances", covariances, 2)):
        if array.shape != (shape := (count, *[n] * axes)):
            raise ProblemError(f"start.{name}: expected shape {shape}, got {array.shape}")
    if (weights < 0).any() or not weights.any():
        raise ProblemError("start.weights: none may be negative, and one must be positive")
    for i, covariance in enumerate(covariances):
        covariances[i] = symmetrised(covariance, f"start.covariances[{i}]")
        try:
            np.linalg.cholesky(covariances[i])
        except np.linalg.LinAlgError:
            raise ProblemError(f"start.covariances[{i}]: must be positive definite") from None
    return RbfSum(weights[weights > 0], means[weights > 0], covariances[weights > 0])


def prove_start(context: BuildContext, start: RbfSum) -> tuple[Proof, Cells | None]:
    """The terms, scaled up if need be until they are proved to add up to 1 on the goal."""
    goal = context.steps[-1].goal
    assert goal is not None
    with np.errstate(all="ignore"):
        terms = to_matrices(start, context.scaling)
    if not np.abs(terms).max() < 1e50:
        raise ProblemError("start: a term is too narrow or too far away for this problem's sets")
    cells, rho = None, np.zeros((len(terms), len(goal)))
    if len(terms) == 1:
        least, rho[0] = _least_by_lmi(context, terms[0], goal)
    else:
        lower, upper = goal_box(context.problem, context.scaling)
        if not (np.isfinite([lower, upper]).all() and (lower <= upper).all()):
            raise ProblemError("start: several terms need a target that is bounded and not empty")
        cells = fine_cells(lower, upper)
        least = least_cover(cells, terms, goal)
    if not least >= _LEAST_COVER:
        raise ProblemError(
            f"start: the sum must be at least 1 on all of the target, but only {least:.3g} could "
            "be proved; raise the weights or widen the terms"
        )
    if least < 1 + _ROOM:
        terms[:, -1, -1] += 2 * np.log(least) - 2 * _ROOM
        if least < 0.999:
            context.notes.append(f"sum: the start's weights were multiplied by {1 / least:.4g}")
    proof = Proof(terms, np.zeros((len(terms), 0, 0)), rho)
    if cells is None:
        proof = repair(conditions_at(context.steps[-1], None, 1), proof).proof
    return proof, cells


def _least_by_lmi(context: BuildContext, H: Floats, goal: Floats) -> tuple[float, Floats]:
    """One term's least value on the goal, with the multipliers ρ of the S-procedure.

    Minimise t subject to ``t eeᵀ − H − Σ ρ R ⪰ 0``; the value is ``exp(−t / 2)``.
    """
    count, size = len(goal), np.abs(H).max()
    cones = Cones(nonnegative=count + 1, semidefinite=(len(H),))
    rows, multipliers = np.arange(count + 1, cones.rows), np.arange(count)
    program = from_entries(
        cones,
        np.eye(count + 1)[count],
        np.concatenate([np.zeros(count), [1.0], -pack(H) / size]),
        [
            (np.arange(count + 1), np.arange(count + 1), 1),  # ρ ≥ 0, and a floor under t
            (rows, multipliers[:, None], -pack(goal)),
            (rows[-1], count, 1),
        ],
    )
    answers = (backend.solve(program).x for backend in context.options.solver_chain.open())
    x = next((x for x in answers if x is not None), None)
    if x is None:
        return 0.0, np.zeros(count)
    return float(np.exp(min(-size * x[count] / 2, 700))), size * x[:count]
