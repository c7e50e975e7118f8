"""Send batches of terms through the pool, and join them into one piece."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.context import BuildContext
from sdpcore.bounds.lmi.certificate.cells import Cells
from sdpcore.bounds.lmi.certificate.terms import Terms
from sdpcore.bounds.lmi.cost import TermCost
from sdpcore.bounds.lmi.recursion import Batch, CarriedBatch, backward_recursion
from sdpcore.scaled.scaling import Scaling


def carry(context: BuildContext, cost: TermCost, batches: Sequence[Batch]) -> list[CarriedBatch]:
    """Run the recursion on each batch, and add its blocks to the report."""
    seconds = cost.term_seconds * sum(len(batch.terms) for batch in batches)
    task = partial(backward_recursion, observe=context.observe)
    results = context.pool.map(task, batches, seconds=seconds, label=batches[0].method)
    for result in results:
        context.blocks += result.blocks
    return results


def join_batches(
    method: str,
    scaling: Scaling,
    batches: Sequence[CarriedBatch],
    *,
    summed: bool,
    cells: Cells | None = None,
) -> Terms:
    by_batch = [zip(*batch.proofs, strict=True) for batch in batches]
    matrices, tau, rho = (_join(part) for part in zip(*by_batch, strict=True))
    shares = _join([batch.shares for batch in batches])
    return Terms(method, summed, scaling, np.array(matrices), shares, tau, rho, cells)


def _join(batches: Sequence[Sequence[Floats]]) -> Sequence[Floats]:
    if len(batches) == 1:
        return batches[0]
    return [np.concatenate(step) for step in zip(*batches, strict=True)]
