"""The part of a huge input set that a controller can put to use.

A limit such as 1e30 stands for "none". Scaled by it, every input of interest would be lost in
rounding, so controllers plan in a subset whose size follows from the states that matter.
"""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.model.allowance import with_sets
from sdpcore.model.input_range import part_in_box
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.reach import USEFUL_CROSSINGS, input_hull, useful_input_box
from sdpcore.model.sets import ROUNDING, Box, QuadraticSet, Set

__all__ = ["useful_input_box", "with_useful_inputs"]


def with_useful_inputs(
    problem: ReachAvoid, states: Floats | None = None, crossings: float = USEFUL_CROSSINGS
) -> ReachAvoid:
    """The problem with its input sets cut to `useful_input_box`; itself if that cuts nothing.

    Its policies and guarantees hold for the problem. Its upper bounds need not.
    """
    lower, upper = useful_input_box(problem, states, crossings)
    if np.array_equal([lower, upper], input_hull(problem)):
        return problem
    return with_sets(problem, inputs=lambda region: _cut(region, lower, upper))


def _cut(region: Set, lower: Floats, upper: Floats) -> Set:
    """The part of a set in a box, or the whole set if no point of that part is found."""
    if (part := part_in_box(region, lower, upper)) is not None:
        return part
    if region.finite_points is not None or len(region.constraints().offsets):
        return region
    box = Box(*np.clip([lower, upper], *region.bounding_box()))
    origin, scale = np.zeros(region.dim), np.ones(region.dim)
    curved = region.without_limits_beyond(box.lower, box.upper).inequalities(origin, scale, -1.0)
    # Scaling by a power of two is exact.
    curved = np.ldexp(curved, -np.frexp(np.abs(curved).max(axis=(1, 2), keepdims=True))[1])
    part = QuadraticSet(np.concatenate([curved, box.inequalities(origin, scale)]))
    return part if curved.any() and region.contains(part.inner_point(), ROUNDING) else region
