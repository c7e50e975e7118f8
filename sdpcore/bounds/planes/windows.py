"""The boxes of states that runs from given starts can visit. They cost tightness, never a proof."""

from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets.base import Limits
from sdpcore.scaled.scaling import fit_scaling
from sdpcore.scaled.useful import useful_input_box

# Deviations of noise to allow for. A run that leaves the window counts as a success, and a
# controller can steer to its edge; 4.2 keeps that below 1e-4 a step.
_DEVIATIONS = 4.2
_FARTHEST = 1e90
_MEMORY = 200  # steps of pushes that are followed through A exactly


class Windows(NamedTuple):
    """For steps 0 to T, boxes of states: those `reached`, and those reached by `useful` inputs."""

    reached: list[Limits]
    useful: list[Limits]


def choose_windows(problem: ReachAvoid, at: Floats | None) -> Windows:
    """From the states `at`, or else from the part of the safe set where the problem plays."""
    if at is not None:
        starts = wide = at.min(axis=0), at.max(axis=0)
    else:
        scaling = fit_scaling(problem)
        starts = scaling.origin - 3 * scaling.scale, scaling.origin + 3 * scaling.scale
        wide = problem.safe_at(0).bounding_box()
    inputs = [problem.inputs_at(step).bounding_box() for step in range(problem.horizon)]
    useful = useful_input_box(problem, at)
    narrow = [_within(useful, box) for box in inputs]
    return Windows(_reachable(problem, wide, inputs), _reachable(problem, starts, narrow))


@np.errstate(over="ignore", invalid="ignore")
def _reachable(problem: ReachAvoid, starts: Limits, inputs: list[Limits]) -> list[Limits]:
    """For steps 0 to T, a box of the states at which some controller is likely to arrive.

    `inputs` has a box for each step. Boxes that are carried forward follow the safe set, but add
    up the noise of each step. So the sums of all pushes and of all noise are followed too.
    """
    n = problem.n_states
    boxes = [_within(starts, problem.safe_at(0).bounding_box())]
    safe = boxes[0]
    centre, spans, cov = _as_zonotope(safe)
    for step, (least, most) in enumerate(inputs):
        modes, ends = problem.modes_at(step), []
        for mode in modes:
            low, high = np.add(box_image(mode.A, safe), box_image(mode.B, (least, most)))
            spread = _DEVIATIONS * np.sqrt(mode.noise.cov.diagonal())
            ends += [low + mode.noise.mean - spread, high + mode.noise.mean + spread]
        box = np.min(ends, axis=0), np.max(ends, axis=0)
        if len(modes) == 1 and spans.shape[1] < n + _MEMORY * max(problem.n_inputs, 1):
            A, B, noise = modes[0].A, modes[0].B, modes[0].noise
            centre = A @ centre + B @ (least + most) / 2 + noise.mean
            spans, cov = np.hstack([A @ spans, B * (most - least) / 2]), A @ cov @ A.T + noise.cov
            half = np.abs(spans).sum(axis=1) + _DEVIATIONS * np.sqrt(np.abs(cov.diagonal()))
            half *= 1 + 1e-9  # the near side of a huge box is lost in rounding
            if np.isfinite(centre + half).all():
                box = _within(box, (centre - half, centre + half))
        else:
            centre, spans, cov = _as_zonotope(box)
        boxes.append(_finite(box))
        safe = _within(box, problem.safe_at(step + 1).bounding_box())
    return boxes


def box_image(matrix: Floats, box: Limits) -> Limits:
    """The box around a box's image."""
    ends = np.array([matrix * box[0], matrix * box[1]])
    return ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)


def _as_zonotope(box: Limits) -> tuple[Floats, Floats, Floats]:
    lower, upper = box
    return (lower + upper) / 2, np.diag((upper - lower) / 2), np.zeros((len(lower), len(lower)))


def _within(box: Limits, limits: Limits) -> Limits:
    lower, upper = np.clip(_finite(box), *limits)
    return _finite((lower, upper))


def _finite(box: Limits) -> Limits:
    lower, upper = np.clip(np.nan_to_num(box), -_FARTHEST, _FARTHEST)
    return lower, upper
