"""The published method: a sum of M terms, started from one term or from a cover of the goal."""

from math import inf, sqrt

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.context import BuildContext
from sdpcore.bounds.lmi.aimed import Aims
from sdpcore.bounds.lmi.attempts import constant_terms
from sdpcore.bounds.lmi.batches import carry, join_batches
from sdpcore.bounds.lmi.certificate.cells import Cells, goal_box
from sdpcore.bounds.lmi.certificate.conditions import Proof
from sdpcore.bounds.lmi.certificate.terms import Terms
from sdpcore.bounds.lmi.cost import term_cost
from sdpcore.bounds.lmi.recursion import Batch
from sdpcore.bounds.rbf.cover import cover_goal
from sdpcore.bounds.rbf.own_start import as_rbf_sum, prove_start


def build_sum(context: BuildContext, count: int) -> Terms:
    """Algorithm 1 of Kariotoglou, Kamgarpour, Summers and Lygeros, with at most `count` terms."""
    problem = context.problem
    safe_sets = {id(each): each for each in map(problem.safe_at, range(problem.horizon + 1))}
    safe_bounded = all(np.isfinite(each.bounding_box()).all() for each in safe_sets.values())
    lower, upper = goal_box(problem, context.scaling)
    radius = float(np.maximum(upper - lower, 0).sum()) / (2 * len(lower))
    # One term over a ball of this radius comes out sqrt(radius / sqrt(n)) wide, and then widens.
    width = min(max(1.5 * sqrt(radius / sqrt(len(lower))), 0.1), 1.0) if radius < inf else None

    start, cells = _start(context, count, (lower, upper) if width is not None else None)
    count = 1 if start is None else len(start.matrices)
    if cells is not None and width is not None:
        width *= 0.6  # A cover's terms stay narrower.

    # X and X̄ ask for a term that decays in every direction. An unbounded goal rules that out and
    # an unbounded safe set may, so there the aimed form stands in.
    cost = term_cost(problem, "sum", aimed=False)
    batches = [
        Batch(
            "sum",
            range(count)[part],
            context.steps,
            context.options.solver_chain,
            summed=count,
            width=width,
            aims=None if safe_bounded else _standard_aims(context, part.stop - part.start),
            start=None if start is None else Proof(*(array[part] for array in start)),
        )
        for part in cost.split(count)
    ]
    carried = carry(context, cost, batches)
    return join_batches("sum", context.scaling, carried, summed=True, cells=cells)


def _start(
    context: BuildContext, count: int, box: tuple[Floats, Floats] | None
) -> tuple[Proof | None, Cells | None]:
    """The terms at step T and the cells that prove them, unless X̄ is to find one term."""
    if context.options.start is not None:
        return prove_start(context, as_rbf_sum(context.options.start, context.problem.n_states))
    if count == 1:
        return None, None
    last, cover = context.steps[-1], None
    if box is not None and last.goal is not None and np.all(box[0] <= box[1]):
        cover = cover_goal(*box, last.goal, count, context.rng)
    if cover is None:
        context.notes.append("sum: the goal is unbounded or empty, so one term replaces the cover")
        return None, None
    return constant_terms(last, len(cover.terms))._replace(matrices=cover.terms), cover.cells


def _standard_aims(context: BuildContext, count: int) -> Aims:
    """ν = N(0, I) at every step."""
    n, shape = context.problem.n_states, (count, context.problem.horizon + 1)
    centre, inputs = np.zeros((*shape, n)), np.zeros((*shape, context.problem.n_inputs))
    return Aims(centre, inputs, np.tile(np.eye(n), (*shape, 1, 1)), centre)
