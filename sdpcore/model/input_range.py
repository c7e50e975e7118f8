"""A proof that huge inputs are of no use, so that upper bounds may leave them out.

From a safe state, an input outside `survivable_inputs` leads to a safe state only if the noise
exceeds 40 standard deviations. That has a probability below 1e-348 for each coordinate and step,
far less than the smallest float, below which no bound goes at an undecided state.
"""

import numpy as np

from sdpcore.arrays import EPS, Bools, Floats
from sdpcore.model.geometry.polyhedra import axis_limits
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.reach import distinct, input_hull
from sdpcore.model.sets import Box, Polytope, Set
from sdpcore.model.system import Mode

_DEVIATIONS = 40
_WORTHWHILE = 8  # limits within this factor of the proved range stay as they are
# A polytope wider than this is huge. Users write round limits, which must not sit on the threshold.
_HUGE_WIDTH = 1.013e6
_PASSES = 12  # each gains about 14 digits, and limits are at most 1e100


@np.errstate(all="ignore")
def survivable_inputs(problem: ReachAvoid) -> Floats | None:
    """Limits on |u|, shape (m,), infinite where none is proved; None if they cut little off."""
    steps = range(problem.horizon)
    if not problem.n_inputs:
        return None
    regions = distinct(map(problem.safe_at, range(problem.horizon + 1)))
    states = np.max([_sizes(region) for region in regions], axis=0)
    modes = list({id(mode): mode for k in steps for mode in problem.modes_at(k)}.values())
    # No limit below this one is worth cutting. Most problems end here.
    least = _WORTHWHILE * np.fmin.reduce(states[:, None] / np.abs(modes[0].B), axis=0)
    least = np.fmin(least, 1e100)
    inputs = distinct(map(problem.inputs_at, steps))
    if all(region.without_limits_beyond(-least, least) is region for region in inputs):
        return None
    sizes = np.abs(input_hull(problem)).max(axis=0)
    proved = np.max([_in_mode(mode, states, sizes, sizes > least) for mode in modes], axis=0)
    # A power of two, so that all machines agree on it. The factor also covers all rounding.
    limits = np.ldexp(1.0, np.frexp(np.maximum(1.013 * proved, 1e-100))[1])
    worthwhile = _WORTHWHILE * limits < sizes
    return np.where(worthwhile, limits, np.inf) if worthwhile.any() else None


def part_in_box(region: Set, lower: Floats, upper: Floats) -> Set | None:
    """The part of a bounded set in a box, if faces describe it and it is not found empty."""
    own_lower, own_upper = region.bounding_box()
    cuts = np.concatenate([upper < own_upper, lower > own_lower])
    sides = np.concatenate([upper, -lower])
    lower, upper = np.maximum(lower, own_lower), np.minimum(upper, own_upper)
    if region.finite_points is not None or (lower > upper).any():
        return None
    limits = region.without_limits_beyond(lower, upper).constraints()
    if limits.round is not None or len(limits.quadratics):
        return None
    if region.is_box or not len(limits.offsets):
        return Box(lower, upper)
    identity = np.eye(region.dim)
    part = Polytope(
        np.vstack([limits.normals, np.vstack([identity, -identity])[cuts]]),
        np.append(limits.offsets, sides[cuts]),
    )
    is_bounded = np.isfinite(part.bounding_box()).all()
    return part if is_bounded and region.contains(part.inner_point(), 1e-12) else None


def as_box_if_huge(region: Set) -> Set:
    """The box around a huge polytope whose faces are all axis-aligned; or else the set.

    Proofs charge a polytope's rounding to its largest limit, but treat a box's sides one by one.
    """
    if region.is_box or region.finite_points is not None or not region.dim:
        return region
    limits = region.constraints()
    is_curved = limits.round is not None or len(limits.quadratics)
    if is_curved or (np.count_nonzero(limits.normals, axis=1) > 1).any():
        return region
    lower, upper = axis_limits(limits.normals, limits.offsets)
    is_huge = (lower <= upper).all() and _HUGE_WIDTH < (upper - lower).max() < np.inf
    return Box(lower, upper) if is_huge else region


def _sizes(region: Set) -> Floats:
    """Bounds on |x| over a set that need no linear program, so that `verify` needs none."""
    if region.is_box:
        return np.abs(region.bounding_box()).max(axis=0)
    limits = region.constraints()
    if limits.round is not None and (np.count_nonzero(limits.output, axis=1) == 1).all():
        return np.abs(region.bounding_box()).max(axis=0)
    if len(limits.offsets):
        return np.abs(axis_limits(limits.normals, limits.offsets)).max(axis=0)
    return np.full(region.dim, np.inf)


def _in_mode(mode: Mode, states: Floats, inputs: Floats, huge: Bools) -> Floats:
    """Bounds on |u| if both x and its successor have sizes up to `states`.

    Some rows have ``|B u| ≤ room``. For any M, ``|u| ≤ |M| room + |I − M B| |u|``.
    """
    moved = np.where(mode.A != 0, np.abs(mode.A) * states, 0).sum(axis=1)
    deviations = np.linalg.norm(mode.noise.factor, axis=1) + np.sqrt(mode.noise.cov.diagonal())
    room = states + moved + np.abs(mode.noise.mean) + _DEVIATIONS / 2 * deviations
    room = room + np.abs(mode.B[:, ~huge]) @ inputs[~huge]
    rows = np.isfinite(room) & (room > 0)
    B = mode.B[np.ix_(rows, huge)] / room[rows, None]
    if not B.size or not np.isfinite(B).all():
        return inputs
    lengths = np.maximum(np.abs(B).max(axis=0), 1e-200)
    M = np.linalg.pinv(B / lengths) / lengths[:, None]
    leak = np.abs(np.eye(len(M)) - M @ B) + (len(B) + 4) * EPS * (np.abs(M) @ np.abs(B))
    sizes = inputs.copy()
    for _ in range(_PASSES):
        sizes[huge] = np.fmin(sizes[huge], np.abs(M).sum(axis=1) + leak @ sizes[huge])
    return sizes
