"""Candidate slabs. Any direction is sound, so all of this only affects tightness."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.slabs.certificate.supports import is_cylinder
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import Scaling

_END_STEPS = 8


@dataclass(frozen=True, eq=False)
class Candidates:
    """End steps, shape (K,), and the directions there, shape (K, n), in the user's coordinates."""

    ends: Ints
    directions: Floats

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, index: Any) -> "Candidates":
        return Candidates(self.ends[index], self.directions[index])

    def distinct(self) -> "Candidates":
        rows = np.column_stack([self.ends, self.directions])
        return self[np.sort(np.unique(rows, axis=0, return_index=True)[1])]


def join(parts: Iterable[Candidates]) -> Candidates:
    ends, directions = zip(*((part.ends, part.directions) for part in parts), strict=True)
    return Candidates(np.concatenate(ends), np.concatenate(directions))


def from_scaled(ends: Ints | int, directions: Floats, scaling: Scaling) -> Candidates:
    """Candidates of unit length in scaled coordinates, so that s has no units."""
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    candidates = Candidates(np.broadcast_to(ends, len(unit)), unit / scaling.scale)
    return candidates[(np.abs(candidates.directions) < 1e90).all(axis=1)]


def end_steps(horizon: int, count: int = _END_STEPS) -> Ints:
    """Steps from 1 to the horizon: all of them, or `count` of which most are early."""
    if horizon <= count:
        return np.arange(1, horizon + 1)
    return np.unique(np.rint(np.geomspace(1, horizon, count)).astype(np.intp))


def face_normals(problem: ReachAvoid, scaling: Scaling, end: int) -> Candidates:
    """Normals of the faces and outputs of the cylinders at a step, without repeats or opposites."""
    parts = [from_scaled(end, np.empty((0, problem.n_states)), scaling)]
    for region in (problem.goal_at(end), problem.safe_at(end)):
        if region is not None:
            limits = region.constraints()
            normals = limits.output if is_cylinder(limits) else limits.normals
            normals = normals[normals.any(axis=1)]
            if region.is_box or np.isfinite(region.bounding_box()).all():
                parts.append(from_scaled(end, normals * scaling.scale, scaling))
            else:  # rescaling would tilt a normal, and make its shadow infinite
                parts.insert(0, Candidates(np.full(len(normals), end), normals))
    found = join(parts)
    if not len(found):
        return found
    keys = found.directions * scaling.scale
    keys = np.round(keys / np.linalg.norm(keys, axis=1, keepdims=True), 9)
    keys *= np.sign(keys[np.arange(len(keys)), (keys != 0).argmax(axis=1)])[:, None]
    return found[np.sort(np.unique(keys, axis=0, return_index=True)[1])]


def bent_like(
    problem: ReachAvoid, scaling: Scaling, costates: Sequence[Floats]
) -> tuple[Candidates, list[Floats]]:
    """Candidates that follow scaled costates of shape (end, n), and their bends of that shape."""
    ends, directions, bends = [], [], []
    for each in costates:
        path = each / np.linalg.norm(each, axis=1).max() / scaling.scale
        bend = np.zeros(path.shape)
        for k in range(1, len(path)):
            A = sum(mode.weight * mode.A for mode in problem.modes_at(k))
            bend[k] = path[k - 1] - path[k] @ A
        # What is this small is the solver's error, and could make a shadow infinite.
        for part in (path, bend):
            part[np.abs(part * scaling.scale) < 1e-6] = 0
        ends.append(len(path))
        directions.append(path[-1])
        bends.append(bend)
    found = np.reshape(directions, (-1, problem.n_states))
    return Candidates(np.array(ends, dtype=np.intp), found), bends


def spread(
    problem: ReachAvoid, scaling: Scaling, count: int, rng: np.random.Generator
) -> Candidates:
    """Random directions, most of which end at the horizon."""
    early = rng.choice(end_steps(problem.horizon), count)
    ends = np.where(rng.random(count) < 0.7, problem.horizon, early)
    directions = rng.standard_normal((count, problem.n_states))
    first, *others = problem.modes_at(problem.horizon - 1)
    gaps = [(mode.A - first.A) * scaling.scale / scaling.scale[:, None] for mode in others]
    if any(gap.any() for gap in gaps):
        # Half of them go where the modes agree, if they do anywhere.
        vectors, values, _ = np.linalg.svd(np.hstack(gaps), full_matrices=False)
        shared = vectors[:, values <= 1e-9 * values[0]]
        if shared.size:
            directions[::2] = directions[::2] @ shared @ shared.T
    return from_scaled(ends, directions, scaling)


def neighbours(
    centres: Candidates, scaling: Scaling, count: int, size: float, rng: np.random.Generator
) -> Candidates:
    """About `count` neighbours, in opposite pairs, at angles of up to about `size`."""
    chosen = centres[np.arange(max(count // 2, len(centres))) % len(centres)]
    directions = chosen.directions * scaling.scale
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    steps = rng.standard_normal(directions.shape)
    # A zero entry often keeps a shadow short, so half of the steps leave it alone.
    steps[::2] *= np.abs(directions[::2]) > 1e-9
    steps -= directions * (steps * directions).sum(axis=1, keepdims=True)
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    steps *= np.where(lengths > 1e-9, size * rng.uniform(0.2, 1, lengths.shape) / lengths, np.nan)
    return join(from_scaled(chosen.ends, directions + sign * steps, scaling) for sign in (1, -1))
