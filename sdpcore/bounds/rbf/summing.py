"""The published method: a sum of M terms, started from one term or from a cover of the goal."""

from math import inf, sqrt

import numpy as np

from sdpcore.bounds.context import BuildContext
from sdpcore.bounds.lmi.aimed import Aims
from sdpcore.bounds.lmi.batches import carry, join_batches
from sdpcore.bounds.lmi.certificate.cells import goal_box
from sdpcore.bounds.lmi.certificate.terms import Terms
from sdpcore.bounds.lmi.cost import term_cost
from sdpcore.bounds.lmi.recursion import Batch
from sdpcore.bounds.rbf.cover import cover_goal


def build_sum(context: BuildContext, count: int) -> Terms:
    """Algorithm 1 of Kariotoglou, Kamgarpour, Summers and Lygeros, with at most `count` terms."""
    problem, goal = context.problem, context.steps[-1].goal
    assert goal is not None
    safe_sets = {id(each): each for each in map(problem.safe_at, range(problem.horizon + 1))}
    safe_bounded = all(np.isfinite(each.bounding_box()).all() for each in safe_sets.values())
    lower, upper = goal_box(problem, context.scaling)
    radius = float(np.maximum(upper - lower, 0).sum()) / (2 * len(lower))
    # One term over a ball of this radius comes out sqrt(radius / sqrt(n)) wide, and then widens.
    width = min(max(1.5 * sqrt(radius / sqrt(len(lower))), 0.1), 1.0) if radius < inf else None

    cover = None
    if count > 1:
        if width is not None and np.all(lower <= upper):
            cover = cover_goal(lower, upper, goal, count, context.rng)
        if cover is None:
            context.notes.append(
                "sum: the goal is unbounded or empty, so one term replaces the cover"
            )
    count = 1
    if cover is not None and width is not None:
        count, width = len(cover.terms), 0.6 * width  # A cover's terms stay narrower.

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
            start=None if cover is None else cover.terms[part],
        )
        for part in cost.split(count)
    ]
    cells = None if cover is None else cover.cells
    carried = carry(context, cost, batches)
    return join_batches("sum", context.scaling, carried, summed=True, cells=cells)


def _standard_aims(context: BuildContext, count: int) -> Aims:
    """ν = N(0, I) at every step."""
    n, shape = context.problem.n_states, (count, context.problem.horizon + 1)
    centre, inputs = np.zeros((*shape, n)), np.zeros((*shape, context.problem.n_inputs))
    return Aims(centre, inputs, np.tile(np.eye(n), (*shape, 1, 1)), centre)
