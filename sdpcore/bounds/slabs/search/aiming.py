"""Directions aimed at given states, in any dimension."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.certificate.supports import is_cylinder
from sdpcore.bounds.slabs.search.directions import Candidates, from_scaled
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.scaled.scaling import Scaling

_REWEIGHTINGS = 12
_AIMING_FLOPS = 2e7
_OPEN_SIDE = 1e3


def aimed(problem: ReachAvoid, scaling: Scaling, end: int, states: Floats) -> Candidates:
    """Per state, the direction in which the last set is the most deviations out of reach.

    The set, the inputs' reach and the noise add up to a sum of ellipsoids, whose normal towards
    the state is found by reweighted least squares.
    """
    region = problem.goal_at(end) or problem.safe_at(end)
    centre, blocks = _ellipsoids(region, scaling.origin, scaling.scale)
    carry = np.diag(1 / scaling.scale)
    blocks, offset = [carry @ block for block in blocks], carry @ (scaling.origin - centre)
    noise = np.zeros_like(carry)
    for step in range(end - 1, -1, -1):
        modes = problem.modes_at(step)
        A, B, mean, cov = (
            np.average(parts, axis=0, weights=[mode.weight for mode in modes])
            for parts in zip(*((m.A, m.B, m.noise.mean, m.noise.cov) for m in modes), strict=True)
        )
        middle, axes = _ellipsoids(
            problem.inputs_at(step), scaling.input_origin, scaling.input_scale
        )
        blocks += [carry @ (B @ block) for block in axes]
        offset += carry @ (A @ scaling.origin - scaling.origin + B @ middle + mean)
        noise += carry @ cov @ carry.T
        carry = carry @ A

    columns, widths = np.hstack(blocks), [block.shape[1] for block in blocks]
    states = states[: int(_AIMING_FLOPS / (columns.size * problem.n_states)) + 1]
    misses = (states - scaling.origin) @ carry.T + offset
    directions, starts = misses, np.cumsum(widths) - widths
    for _ in range(_REWEIGHTINGS):
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        reaches = np.sqrt(np.add.reduceat((directions @ columns) ** 2, starts, axis=1))
        variance = np.abs((directions @ noise * directions).sum(axis=1)) + 1e-18
        gap = (directions * misses).sum(axis=1) - reaches.sum(axis=1)
        weights = np.repeat(1 / (reaches + 1e-6 * reaches.max(axis=1)[:, None] + 1e-12), widths, 1)
        shape = columns * weights[:, None, :] @ columns.T
        shape += np.maximum(gap / variance, 0.5 / np.sqrt(variance))[:, None, None] * noise
        ridge = 1e-12 * (1 + np.trace(shape, axis1=1, axis2=2))
        shape += ridge[:, None, None] * np.eye(problem.n_states)
        usable = np.isfinite(shape).all(axis=(1, 2))
        misses = misses[usable]
        directions = np.linalg.solve(shape[usable], misses[..., None])[..., 0]
    # A coordinate that the set leaves free would make the shadow infinite.
    limits = region.constraints()
    near = np.abs(np.array(region.bounding_box()) - scaling.origin) < _OPEN_SIDE * scaling.scale
    used = limits.output.any(axis=0) if is_cylinder(limits) else near.any(axis=0)
    return from_scaled(end, directions * used, scaling)


def _ellipsoids(region: Set, origin: Floats, scale: Floats) -> tuple[Floats, list[Floats]]:
    """A centre, and the axes of ellipsoids whose sum is the set or its bounding box."""
    far, limits = _OPEN_SIDE * scale, region.constraints()
    if limits.round is not None:
        center, shape, radius = limits.round
        axes = radius * np.linalg.cholesky(shape).astype(float)
        if not is_cylinder(limits):
            return center, [axes]
        inverse = scale[:, None] * np.linalg.pinv(limits.output * scale)
        free = (np.eye(region.dim) - inverse @ limits.output) * far
        return origin + inverse @ (center - limits.output @ origin), [inverse @ axes, free]
    lower, upper = np.clip(region.bounding_box(), origin - far, origin + far)
    return (lower + upper) / 2, list(np.diag((upper - lower) / 2)[:, :, None])
