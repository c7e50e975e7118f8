"""Where a plan takes the state, and how uncertain that is under feedback."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from sdpcore.control.mpc.shapes import InputShape, StateShape
from sdpcore.control.mpc.step_model import StepModel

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
    safe: StateShape
    goal: StateShape | None


class Window(NamedTuple):
    """The steps that a plan covers: each one's input set and model, and the sets after it.

    Equal windows give equal plans.
    """

    inputs: tuple[InputShape, ...]
    models: tuple[StepModel, ...]
    safe: tuple[StateShape, ...]
    goal: tuple[StateShape | None, ...]


def window(scaled: ScaledProblem, step: int, lookahead: int) -> Window:
    """What a plan made at `step` looks at."""
    models = _trusted(scaled.models[step : step + lookahead])
    end = step + len(models)
    safe, goal = scaled.safe[step + 1 : end + 1], scaled.goal[step + 1 : end + 1]
    if goal[-1] is None and safe[-1] is scaled.safe[-1]:
        # The target is still out of sight, so get there early and wait.
        goal[-1] = scaled.goal[-1]
    if goal[-1] is safe[-1]:
        goal[-1] = None
    return Window(tuple(scaled.inputs[step:end]), tuple(models), tuple(safe), tuple(goal))


def forecast(
    view: Window, feedback: float, most_moves: int, most_checks: int
) -> tuple[list[InputShape], list[Check]]:
    """The input sets of a plan's moves, each held for one step or more, and the plan's checks."""
    inputs, ahead, safes, goals = view
    gains = feedback_gains(view, feedback)
    size, m = ahead[0].B.shape
    moves = spread(len(ahead), most_moves)[:-1]
    checked = spread(len(ahead), most_checks)
    free = len(moves) * m
    now = Outlook(1, np.eye(size, free + size, free), np.zeros((size, size)))
    checks = []
    for j, (model, gain) in enumerate(zip(ahead, gains, strict=True)):
        move = np.eye(m, free + size, m * (np.searchsorted(moves, j, side="right") - 1))
        before, now = now, _advance(now, model, move, gain)
        if j + 1 in checked:
            outlooks = [_advance(before, case, move, gain) for case in model.cases] or [now]
            checks.append(Check(now.mean, outlooks, safes[j], goals[j]))
    return [inputs[j] for j in moves], checks


def _advance(now: Outlook, model: StepModel, move: Floats, gain: Floats) -> Outlook:
    closed = model.A - model.B @ gain
    covariance = closed @ now.covariance @ closed.T + model.W
    return Outlook(model.weight, model.A @ now.mean + model.B @ move, covariance)


def _trusted(models: list[StepModel]) -> list[StepModel]:
    growth = np.eye(len(models[0].A) - 1)
    for count, model in enumerate(models, start=1):
        growth = model.A[:-1, :-1] @ growth
        if np.abs(growth).max() > _GROWTH:
            return models[:count]
    return models


def feedback_gains(view: Window, feedback: float) -> list[Floats]:
    """LQR gains, each (m, n + 1), for a state cost of `feedback` and unit cost on the inputs."""
    models = view.models
    costs = [feedback * (g or s).cost for g, s in zip(view.goal, view.safe, strict=True)]
    gains: list[Floats] = []
    to_go = np.zeros_like(costs[0])
    for model, cost in zip(reversed(models), reversed(costs), strict=True):
        A, B, to_go = model.A, model.B, to_go + cost
        curvature = np.eye(B.shape[1]) + B.T @ to_go @ B
        gains.append(np.linalg.solve(curvature, B.T @ to_go @ A).astype(float))
        closed = A - B @ gains[-1]
        to_go = closed.T @ to_go @ closed + gains[-1].T @ gains[-1]
    return gains[::-1]


def spread(length: int, parts: int) -> Ints:
    """Cut 0..length into parts that start one step long and grow evenly."""
    parts = min(parts, length)
    index = np.arange(parts + 1)
    extra = (length - parts) * index * (index - 1) / max(parts * (parts - 1), 1)
    return index + np.round(extra).astype(np.intp)
