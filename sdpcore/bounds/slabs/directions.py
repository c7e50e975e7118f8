"""Candidate slabs. Any direction is sound, so all of this only affects tightness."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.frame import Frame
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Ball, Box, Ellipsoid, Polytope, Set

_END_STEPS = 8
_REWEIGHTINGS = 12
_AIMING_FLOPS = 2e7
_OPEN_SIDE = 1e3


@dataclass(frozen=True, eq=False)
class Candidates:
    """End steps, and the directions at those steps in the user's coordinates."""

    ends: Ints
    directions: Floats

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, index: Any) -> "Candidates":
        return Candidates(self.ends[index], self.directions[index])


def join(parts: Iterable[Candidates]) -> Candidates:
    ends, directions = zip(*((part.ends, part.directions) for part in parts), strict=True)
    return Candidates(np.concatenate(ends), np.concatenate(directions))


def from_frame(ends: Ints | int, directions: Floats, frame: Frame) -> Candidates:
    """Candidates of unit length in the frame, so that s does not depend on the user's units."""
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    candidates = Candidates(np.broadcast_to(ends, len(unit)), unit / frame.scale)
    return candidates[(np.abs(candidates.directions) < 1e90).all(axis=1)]


def end_steps(horizon: int, count: int = _END_STEPS) -> Ints:
    """Steps from 1 to the horizon: all of them, or `count` of which most are early."""
    if horizon <= count:
        return np.arange(1, horizon + 1)
    return np.unique(np.rint(np.geomspace(1, horizon, count)).astype(np.intp))


def face_normals(problem: ReachAvoid, frame: Frame, end: int) -> Candidates:
    """Normals of the flat faces at a step, without repeats or opposites."""
    parts = [from_frame(end, np.empty((0, problem.n_states)), frame)]
    for region in (problem.goal_at(end), problem.safe_at(end)):
        if isinstance(region, Box | Polytope):
            normals = region.faces()[0]
            if isinstance(region, Box) or np.isfinite(region.bounding_box()).all():
                parts.append(from_frame(end, normals * frame.scale, frame))
            else:  # rescaling would tilt a normal, and make its shadow infinite
                parts.insert(0, Candidates(np.full(len(normals), end), normals))
    found = join(parts)
    keys = found.directions * frame.scale
    keys = np.round(keys / np.linalg.norm(keys, axis=1, keepdims=True), 9)
    keys *= np.sign(keys[np.arange(len(keys)), (keys != 0).argmax(axis=1)])[:, None]
    return found[np.sort(np.unique(keys, axis=0, return_index=True)[1])]


def spread(problem: ReachAvoid, frame: Frame, count: int, rng: np.random.Generator) -> Candidates:
    """Random directions, most of which end at the horizon."""
    early = rng.choice(end_steps(problem.horizon), count)
    ends = np.where(rng.random(count) < 0.7, problem.horizon, early)
    directions = rng.standard_normal((count, problem.n_states))
    first, *others = problem.modes_at(problem.horizon - 1)
    gaps = [(mode.A - first.A) * frame.scale / frame.scale[:, None] for mode in others]
    if any(gap.any() for gap in gaps):
        # Half of them go where the modes agree, if they do anywhere.
        vectors, values, _ = np.linalg.svd(np.hstack(gaps), full_matrices=False)
        shared = vectors[:, values <= 1e-9 * values[0]]
        if shared.size:
            directions[::2] = directions[::2] @ shared @ shared.T
    return from_frame(ends, directions, frame)


def mutants(
    parents: Candidates, frame: Frame, count: int, size: float, rng: np.random.Generator
) -> Candidates:
    """About `count` neighbours, in opposite pairs, at angles of up to about `size`."""
    chosen = parents[np.arange(max(count // 2, len(parents))) % len(parents)]
    directions = chosen.directions * frame.scale
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    steps = rng.standard_normal(directions.shape)
    # A zero entry often keeps a shadow short, so half of the steps leave it alone.
    steps[::2] *= np.abs(directions[::2]) > 1e-9
    steps -= directions * (steps * directions).sum(axis=1, keepdims=True)
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    steps *= np.where(lengths > 1e-9, size * rng.uniform(0.2, 1, lengths.shape) / lengths, np.nan)
    return join(from_frame(chosen.ends, directions + sign * steps, frame) for sign in (1, -1))


def aimed(problem: ReachAvoid, frame: Frame, end: int, states: Floats) -> Candidates:
    """Per state, the direction in which the last set is the most deviations out of reach.

    The set, the inputs' reach and the noise add up to a sum of ellipsoids, whose normal towards
    the state is found by reweighted least squares.
    """
    region = problem.goal_at(end) or problem.safe_at(end)
    centre, blocks = _ellipsoids(region, frame.origin, frame.scale)
    carry = np.diag(1 / frame.scale)
    blocks, offset = [carry @ block for block in blocks], carry @ (frame.origin - centre)
    noise = np.zeros_like(carry)
    for step in range(end - 1, -1, -1):
        modes = problem.modes_at(step)
        A, B, mean, cov = (
            np.average(parts, axis=0, weights=[mode.weight for mode in modes])
            for parts in zip(*((m.A, m.B, m.noise.mean, m.noise.cov) for m in modes), strict=True)
        )
        middle, axes = _ellipsoids(problem.inputs_at(step), frame.input_origin, frame.input_scale)
        blocks += [carry @ (B @ block) for block in axes]
        offset += carry @ (A @ frame.origin - frame.origin + B @ middle + mean)
        noise += carry @ cov @ carry.T
        carry = carry @ A

    columns, widths = np.hstack(blocks), [block.shape[1] for block in blocks]
    states = states[: int(_AIMING_FLOPS / (columns.size * problem.n_states)) + 1]
    misses = (states - frame.origin) @ carry.T + offset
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
    lower, upper = region.bounding_box()
    return from_frame(end, directions * (np.isfinite(lower) | np.isfinite(upper)), frame)


def _ellipsoids(region: Set, origin: Floats, scale: Floats) -> tuple[Floats, list[Floats]]:
    """A centre, and the axes of ellipsoids whose sum is the set or its bounding box."""
    if isinstance(region, Ball):
        return region.center, [region.radius * np.eye(region.dim)]
    if isinstance(region, Ellipsoid):
        return region.center, [np.linalg.cholesky(region.shape).astype(float)]
    far = _OPEN_SIDE * scale
    lower, upper = np.clip(region.bounding_box(), origin - far, origin + far)
    return (lower + upper) / 2, list(np.diag((upper - lower) / 2)[:, :, None])
