"""Runs of a saturated affine law on the planner's model, with what their derivatives need.

A law is an array (T, m, n + 1): at step k it wants the input ``z = law[k] @ [ξ; 1]``.
"""

from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from sdpcore.control.mpc.shapes import InputShape


class Rollout(NamedTuple):
    """N runs, none of which stops early.

    Attributes
    ----------
    states : ndarray, shape (T, n + 1, N)
        ``[ξ; 1]`` before each step.
    means : ndarray, shape (T, n + 1, N)
        ``[ξ; 1]`` after each step, but for that step's noise.
    """

    states: Floats
    means: Floats


def roll_out(
    scaled: ScaledProblem, start: Floats, law: Floats, count: int, rng: np.random.Generator
) -> Rollout:
    """An even `count` of runs from a scaled state, in pairs with opposite noise."""
    states = np.empty((len(law), len(start) + 1, count))
    means = np.empty_like(states)
    now = np.append(start, 1)[:, None]
    for k, model in enumerate(scaled.models):
        now[:-1] *= scaled.relevant[:, None]
        states[k] = now
        means[k] = model.A @ now + model.B @ scaled.inputs[k].saturate(law[k] @ now)
        noise = model.factor @ rng.standard_normal((len(start), count // 2))
        now = means[k] + np.hstack([noise, -noise])
    return Rollout(states, means)


def saturation_slopes(shape: InputShape, wanted: Floats, softness: float) -> Floats:
    """The Jacobian of `shape.saturate` at columns z: its diagonal, (m, N), for a box, else whole.

    The whole one has shape (m, m, N). The kink at the boundary is spread over a width of
    `softness`, so that an input which is saturated in every run can still come off its limit.
    """
    if shape.is_box:
        above_lower = _step_up(wanted - shape.lower[:, None], softness)
        return above_lower - _step_up(wanted - shape.upper[:, None], softness)
    gauges = shape.gauges(wanted)
    gauge = np.maximum(gauges.max(axis=0), 1e-9)
    # The ray through z meets the boundary here, where the set has this normal.
    edge = wanted / gauge
    rows = shape.matrices[gauges.argmax(axis=0), :-1]
    normal = np.einsum("Nij,jN->iN", rows[..., :-1], edge) + rows[..., -1].T
    along = np.minimum((normal * edge).sum(axis=0), -1e-12)
    radial = edge[:, None] * (normal / along * _step_up(gauge - 1, softness))
    return (np.eye(len(wanted))[..., None] - radial) / np.maximum(gauge, 1)


def _step_up(values: Floats, width: float) -> Floats:
    """A smooth step from 0 to 1 at 0."""
    return (1 + values / np.sqrt(values * values + width * width)) / 2
