"""Which side of each obstacle a run passes at each step."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.guarantees.affine.certificate.law import Sides
from sdpcore.guarantees.affine.certificate.limits import whitening
from sdpcore.guarantees.affine.search.nominal import NominalSystem
from sdpcore.model.sets import Set

_DETOURS = 300
_POINTS = 40


def clearances(obstacle: Set, points: Floats, scale: Floats) -> tuple[Floats, np.ndarray]:
    """How far (..., n) points are outside, in units of the (n,) scale, and on which side."""
    constraints = obstacle.constraints()
    outputs, scaled = points @ constraints.output.T, constraints.output * scale
    if constraints.round is not None:
        W = whitening(constraints.round)[0]
        arms = (outputs - constraints.round.center) @ W.T
        radii = np.linalg.norm(arms, axis=-1, keepdims=True)
        units = np.where(radii > 1e-9, arms / np.maximum(radii, 1e-9), np.eye(len(W))[0])
        return (radii[..., 0] - 1) / np.linalg.norm(units @ W @ scaled, axis=-1), units @ W
    lengths = np.linalg.norm(constraints.normals @ scaled, axis=1)
    tables = [(outputs @ constraints.normals.T - constraints.offsets) / lengths]
    lifted = np.concatenate([outputs, np.ones((*outputs.shape[:-1], 1))], axis=-1)
    for form in constraints.quadratics:
        halves = lifted @ form
        slopes = 2 * np.linalg.norm(halves[..., :-1] @ scaled, axis=-1) + 1e-100
        tables.append((-(halves * lifted).sum(axis=-1) / slopes)[..., None])
    table = np.concatenate(tables, axis=-1)
    return table.max(axis=-1), table.argmax(axis=-1)


def sides_along(system: NominalSystem, path: Floats) -> Sides:
    """The sides on which the states of steps 1 to H, (H, n), lie."""
    scale = system.scale[: path.shape[1]]
    return tuple(clearances(each, path, scale)[1] for each in system.problem.obstacles)


def detours(system: NominalSystem, start: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Short, distinct paths to the goal that miss the obstacles, (count or fewer, points, n).

    They have two corners, and ignore the dynamics.
    """
    problem, n = system.problem, len(start)
    goal = problem.goal_at(problem.horizon)
    assert goal is not None
    reach = 3 * system.scale[:n] + np.abs(system.aim - start).max()
    lower, upper = problem.safe_at(problem.horizon // 2).bounding_box()
    lower, upper = np.clip([start - 2 * reach, start + 2 * reach], lower, upper)
    end = np.clip(goal.inner_point(), system.aim - system.scale[:n], system.aim + system.scale[:n])
    involved = np.any([_involved(each) for each in problem.obstacles], axis=0)
    widths = np.where(involved, np.maximum(upper - lower, 1e-100), np.inf)

    line = start + np.linspace(0, 1, 4)[:, None] * (end - start)
    corners = np.tile(line, (_DETOURS, 1, 1))
    anywhere = rng.uniform(lower, upper, (_DETOURS, 2, n))
    corners[:, 1:3] += involved * rng.random((_DETOURS, 1, 1)) * (anywhere - line[1:3])
    lengths = np.linalg.norm(np.diff(corners, axis=1) / widths, axis=2) + 1e-9
    paths = np.array([resample(*pair, _POINTS) for pair in zip(corners, lengths, strict=True)])
    room = np.min([clearances(each, paths, system.scale[:n])[0] for each in problem.obstacles], 0)
    costs = lengths.sum(axis=1) * (1 + 10 * (room < 0).mean(axis=1) + (room < 0.2).mean(axis=1))

    chosen: list[Floats] = []
    while len(chosen) < count and np.isfinite(costs).any():
        chosen.append(paths[costs.argmin()])
        apart = np.linalg.norm((paths - chosen[-1]) / widths, axis=2).max(axis=1)
        costs[apart < 0.15] = np.inf
    return np.array(chosen)


def resample(corners: Floats, lengths: Floats, count: int) -> Floats:
    """Evenly spaced points along a path with legs of these lengths, without its first."""
    along = np.append(0, np.cumsum(lengths))
    places = np.interp(np.linspace(0, along[-1], count + 1)[1:], along, np.arange(len(along)))
    legs = np.minimum(places.astype(np.intp), len(lengths) - 1)
    return corners[legs] + (places - legs)[:, None] * (corners[legs + 1] - corners[legs])


def _involved(obstacle: Set) -> np.ndarray:
    """The states on which an obstacle depends."""
    constraints = obstacle.constraints()
    used = constraints.normals.any(axis=0) | constraints.quadratics[:, :-1].any(axis=(0, 2))
    return np.asarray(constraints.output[used | (constraints.round is not None)].any(axis=0))
