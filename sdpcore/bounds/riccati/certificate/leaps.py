"""Several steps as one, where no input acts in between. Their noise is then averaged together.

The safe sets of the steps leapt over are ignored, which only raises the probability of success.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.riccati.certificate.stages import Stage
from sdpcore.scaled.steps import Dynamics


def can_skip(stages: Sequence[Stage], step: int) -> bool:
    """Whether a run can neither succeed nor be steered at this step, and stays Gaussian."""
    before, after = stages[step - 1], stages[step]
    return (
        before.goal is None and not after.is_steered and len(before.modes) == len(after.modes) == 1
    )


def stages_between(stages: Sequence[Stage], stops: Sequence[int]) -> list[Stage]:
    """One stage from each stop to the next. Every other step must pass `can_skip`."""
    spans = zip(stops, [*stops[1:], len(stages)], strict=True)
    return [_leap(stages[first:end]) for first, end in spans]


@np.errstate(all="ignore")
def _leap(span: Sequence[Stage]) -> Stage:
    if len(span) == 1:
        return span[0]
    first = span[0].dynamics
    F, L, n = first.F[0], first.L[0], first.F.shape[1] - 1
    # Per step, the sizes of the rows that it forms, and the matrix that passes their errors on.
    formed, moves = [first.sizes[0]], []
    for stage in span[1:]:
        own = stage.dynamics
        A = own.F[0][:, [*range(n), -1]]
        formed.append(np.abs(A) @ _row_norms(L, F) + own.sizes[0] * [1, 0])
        moves.append(A)
        F, L = A @ F, np.linalg.qr(np.hstack([A @ L, own.L[0]]).T)[1].T
    onward, errors = np.eye(n + 1), formed.pop()
    while moves:
        onward = onward @ moves.pop()
        errors += np.abs(onward) @ formed.pop()
    # The product of any two sizes exceeds that of the one's row norm and the other's error.
    sizes = _row_norms(L, F) * np.sqrt(len(span)) + errors / np.sqrt(len(span))
    dynamics = Dynamics(first.weights, F[None], L[None], sizes[None])
    return replace(
        span[-1], dynamics=dynamics, inputs=span[0].inputs, is_steered=span[0].is_steered
    )


def _row_norms(L: Floats, F: Floats) -> Floats:
    return np.column_stack([np.linalg.norm(L, axis=1), np.linalg.norm(F, axis=1)])
