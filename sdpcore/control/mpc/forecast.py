"""Where a plan takes the state, and how uncertain that is under feedback."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.control.mpc.motion import Motion
from sdpcore.control.mpc.scene import Scene
from sdpcore.control.mpc.shapes import Choices, Shape

# A plan has at most so many moves, fewer if they would hold too many numbers, and so many checks.
_MOVES, _NUMBERS, _CHECKS = 5, 40, 16
# Plans mean nothing beyond the step at which an unstable system has magnified them this much.
_GROWTH = 1e4


class Outlook(NamedTuple):
    """With probability `weight`, a plan w gives ``[ξ;1]`` this covariance and mean ``mean @ w``."""

    weight: float
    mean: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Check:
    """A step at which a plan is judged, with one outlook for each case of the step before."""

    mean: Floats
    outlooks: list[Outlook]
    safe: Shape
    goal: Shape | None


class Window(NamedTuple):
    """The steps that a plan covers: each one's input set and motion, and the sets after it.

    Equal windows give equal plans.
    """

    inputs: tuple[Choices, ...]
    motions: tuple[Motion, ...]
    safe: tuple[Shape, ...]
    goal: tuple[Shape | None, ...]


def window(scene: Scene, step: int, lookahead: int) -> Window:
    """What a plan made at `step` looks at."""
    motions = _trusted(scene.motions[step : step + lookahead])
    end = step + len(motions)
    safe, goal = scene.safe[step + 1 : end + 1], scene.goal[step + 1 : end + 1]
    if goal[-1] is None and safe[-1] is scene.safe[-1]:
        # The target is still out of sight, so get there early and wait.
        goal[-1] = scene.goal[-1]
    if goal[-1] is safe[-1]:
        goal[-1] = None
    return Window(tuple(scene.inputs[step:end]), tuple(motions), tuple(safe), tuple(goal))


def forecast(view: Window, feedback: float) -> tuple[list[Choices], list[Check]]:
    """The input sets of a plan's moves, each held for one step or more, and the plan's checks."""
    inputs, ahead, safes, goals = view
    gains = _gains(ahead, [feedback * (g or s).cost for g, s in zip(goals, safes, strict=True)])
    size, m = ahead[0].B.shape
    moves = _spread(len(ahead), min(max(_NUMBERS // m, 2), _MOVES))[:-1]
    checked = _spread(len(ahead), _CHECKS)
    free = len(moves) * m
    now = Outlook(1, np.eye(size, free + size, free), np.zeros((size, size)))
    checks = []
    for j, (motion, gain) in enumerate(zip(ahead, gains, strict=True)):
        move = np.eye(m, free + size, m * (np.searchsorted(moves, j, side="right") - 1))
        before, now = now, _advance(now, motion, move, gain)
        if j + 1 in checked:
            outlooks = [_advance(before, case, move, gain) for case in motion.cases] or [now]
            checks.append(Check(now.mean, outlooks, safes[j], goals[j]))
    return [inputs[j] for j in moves], checks


def _advance(now: Outlook, motion: Motion, move: Floats, gain: Floats) -> Outlook:
    closed = motion.A - motion.B @ gain
    covariance = closed @ now.covariance @ closed.T + motion.W
    return Outlook(motion.weight, motion.A @ now.mean + motion.B @ move, covariance)


def _trusted(motions: list[Motion]) -> list[Motion]:
    growth = np.eye(len(motions[0].A) - 1)
    for count, motion in enumerate(motions, start=1):
        growth = motion.A[:-1, :-1] @ growth
        if np.abs(growth).max() > _GROWTH:
            return motions[:count]
    return motions


def _gains(motions: tuple[Motion, ...], costs: list[Floats]) -> list[Floats]:
    """Linear-quadratic feedback gains, by the Riccati recursion with unit cost on the inputs."""
    gains: list[Floats] = []
    to_go = np.zeros_like(costs[0])
    for motion, cost in zip(reversed(motions), reversed(costs), strict=True):
        A, B, to_go = motion.A, motion.B, to_go + cost
        curvature = np.eye(B.shape[1]) + B.T @ to_go @ B
        gains.append(np.linalg.solve(curvature, B.T @ to_go @ A).astype(float))
        closed = A - B @ gains[-1]
        to_go = closed.T @ to_go @ closed + gains[-1].T @ gains[-1]
    return gains[::-1]


def _spread(length: int, parts: int) -> Ints:
    """Cut 0..length into parts that start one step long and grow evenly."""
    parts = min(parts, length)
    index = np.arange(parts + 1)
    extra = (length - parts) * index * (index - 1) / max(parts * (parts - 1), 1)
    return index + np.round(extra).astype(np.intp)
