"""The published method: a sum of M terms, started from one term or from a cover of the goal."""

from math import inf, sqrt

import numpy as np

from sdpcore.bounds.aimed import Aims
from sdpcore.bounds.cells import goal_box
from sdpcore.bounds.cover import cover_goal
from sdpcore.bounds.job import Job
from sdpcore.bounds.recursion import Batch
from sdpcore.bounds.terms import Terms


def build_sum(job: Job, count: int) -> Terms:
    """Algorithm 1 of Kariotoglou, Kamgarpour, Summers and Lygeros, with at most `count` terms."""
    problem, goal = job.problem, job.stages[-1].goal
    assert goal is not None
    safe_sets = {id(each): each for each in map(problem.safe_at, range(problem.horizon + 1))}
    safe_bounded = all(np.isfinite(each.bounding_box()).all() for each in safe_sets.values())
    lower, upper = goal_box(problem, job.frame)
    radius = float(np.maximum(upper - lower, 0).sum()) / (2 * len(lower))
    # One term over a ball of this radius comes out sqrt(radius / sqrt(n)) wide, and then widens.
    width = min(max(1.5 * sqrt(radius / sqrt(len(lower))), 0.1), 1.0) if radius < inf else None

    cover = None
    if count > 1:
        if width is not None and np.all(lower <= upper):
            cover = cover_goal(lower, upper, goal, count, job.rng)
        if cover is None:
            job.notes.append("sum: the goal is unbounded or empty, so one term replaces the cover")
    count = 1
    if cover is not None and width is not None:
        count, width = len(cover.terms), 0.6 * width  # A cover's terms stay narrower.

    # X and X̄ ask for a term that decays in every direction. An unbounded goal rules that out and
    # an unbounded safe set may, so there the aimed form stands in.
    batches = [
        Batch(
            "sum",
            range(count)[part],
            job.stages,
            job.choice,
            summed=count,
            width=width,
            aims=None if safe_bounded else _whole_frame(job, part.stop - part.start),
            start=None if cover is None else cover.terms[part],
        )
        for part in job.effort.split(count)
    ]
    return job.piece("sum", job.run(batches), None if cover is None else cover.cells)


def _whole_frame(job: Job, count: int) -> Aims:
    """ν = N(0, I) at every step."""
    n, shape = job.problem.n_states, (count, job.problem.horizon + 1)
    centre, inputs = np.zeros((*shape, n)), np.zeros((*shape, job.problem.n_inputs))
    return Aims(centre, inputs, np.tile(np.eye(n), (*shape, 1, 1)), centre)
