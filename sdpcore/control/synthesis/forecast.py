"""Where a plan takes the state, and how uncertain that is under feedback."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.control.synthesis.scene import Motion, Scene, Shape

# A plan holds at most this many different inputs, and is checked at no more than this many steps.
_MOVES = 5
_CHECKS = 16
# Plans mean nothing beyond the step at which an unstable system has magnified them this much.
_GROWTH = 1e4


@dataclass(frozen=True, eq=False)
class Check:
    """A step at which a plan w is checked: ``[ξ;1]`` has mean ``mean @ w`` and this covariance."""

    mean: Floats
    covariance: Floats
    safe: Shape
    goal: Shape | None


def forecast(
    scene: Scene, motions: list[Motion], step: int, lookahead: int, feedback: float
) -> tuple[Ints, list[Check]]:
    """The steps at which a plan made at `step` changes its input, and its checks."""
    ahead = _trusted(motions[step : step + lookahead])
    end, horizon = step + len(ahead), scene.problem.horizon
    goals = scene.goal[step + 1 : end + 1]
    if goals[-1] is None and scene.safe[end] is scene.safe[horizon]:
        # The target is still out of sight, so get there early and wait.
        goals[-1] = scene.goal[horizon]
    safes = scene.safe[step + 1 : end + 1]
    goals = [None if goal is safe else goal for goal, safe in zip(goals, safes, strict=True)]
    gains = _gains(ahead, [feedback * (g or s).cost for g, s in zip(goals, safes, strict=True)])

    moves, checked = _spread(len(ahead), _MOVES)[:-1], _spread(len(ahead), _CHECKS)
    size, m = ahead[0].B.shape
    free = len(moves) * m
    mean, covariance = np.eye(size, free + size, free), np.zeros((size, size))
    checks = []
    for j, (motion, gain) in enumerate(zip(ahead, gains, strict=True)):
        move = np.searchsorted(moves, j, side="right") - 1
        mean = motion.A @ mean
        mean[:, move * m : (move + 1) * m] += motion.B
        closed = motion.A - motion.B @ gain
        covariance = closed @ covariance @ closed.T + motion.W
        if j + 1 in checked:
            checks.append(Check(mean, covariance, safes[j], goals[j]))
    return step + moves, checks


def _trusted(motions: list[Motion]) -> list[Motion]:
    growth = np.eye(len(motions[0].A) - 1)
    for count, motion in enumerate(motions, start=1):
        growth = motion.A[:-1, :-1] @ growth
        if np.abs(growth).max() > _GROWTH:
            return motions[:count]
    return motions


def _gains(motions: list[Motion], costs: list[Floats]) -> list[Floats]:
    """Linear-quadratic feedback gains, by the Riccati recursion with unit cost on the inputs."""
    gains: list[Floats] = []
    to_go = np.zeros_like(costs[0])
    for motion, cost in zip(reversed(motions), reversed(costs), strict=True):
        A, B, to_go = motion.A, motion.B, to_go + cost
        gains.append(np.linalg.solve(np.eye(B.shape[1]) + B.T @ to_go @ B, B.T @ to_go @ A))
        closed = A - B @ gains[-1]
        to_go = closed.T @ to_go @ closed + gains[-1].T @ gains[-1]
    return gains[::-1]


def _spread(length: int, parts: int) -> Ints:
    """Cut 0..length into parts that start one step long and grow evenly."""
    parts = min(parts, length)
    index = np.arange(parts + 1)
    extra = (length - parts) * index * (index - 1) / max(parts * (parts - 1), 1)
    return index + np.round(extra).astype(np.intp)
