"""Newton's method, kept inside the input set, on a lookahead of several terms."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.admissible import project
from sdpcore.control.greedy.lookahead import Lookahead, log_sum
from sdpcore.model.geometry.batch_qp import times

# The minimum over groups has kinks, so it is approached through ever sharper soft minima.
_SOFTNESS = (0.3, 0.03, 0.003)
_STEP_SHARES = 0.4 ** np.arange(8)
_ITERATIONS = 20
_LEAST_GAIN = 1e-7


def ascend(look: Lookahead, inputs: Floats, levels: Floats, slopes: Floats) -> Floats:
    """Climb from admissible inputs to local maximisers, given the states' `exponents`."""
    inputs = inputs.copy()
    for softness in _SOFTNESS if len(look.firsts) > 1 else (1.0,):
        rows = np.arange(len(inputs))
        for _ in range(_ITERATIONS):
            inputs[rows], gains = _step(
                look, inputs[rows], levels[:, rows], slopes[:, rows], softness
            )
            rows = rows[gains > _LEAST_GAIN]
            if not len(rows):
                break
    return project(look.region.set, inputs)


def derivatives(
    look: Lookahead, exponents: Floats, gradients: Floats, softness: float
) -> tuple[Floats, Floats]:
    """Return the gradient and Hessian of the soft minimum, from the terms' values and gradients."""
    logs = look.group_logs(exponents)
    within = np.exp(exponents - look.spread(logs))
    group_shares = np.exp((logs.min(axis=0) - logs) / softness)
    group_shares /= group_shares.sum(axis=0)
    shares = within * look.spread(group_shares)
    group_gradients = np.add.reduceat(within[..., None] * gradients, look.firsts)
    gradient = np.einsum("gn,gni->ni", group_shares, group_gradients)
    hessian = (
        _scatter(shares, gradients - look.spread(group_gradients))
        - _scatter(group_shares, group_gradients - gradient) / softness
        - np.tensordot(shares, look.curvatures, axes=(0, 0))
    )
    return gradient, hessian


def soft_minimum(look: Lookahead, exponents: Floats, softness: float) -> Floats:
    return -softness * log_sum(-look.group_logs(exponents) / softness)


def _scatter(weights: Floats, vectors: Floats) -> Floats:
    return (weights[..., None] * vectors).transpose(1, 2, 0) @ vectors.swapaxes(0, 1)


def _step(
    look: Lookahead, inputs: Floats, levels: Floats, slopes: Floats, softness: float
) -> tuple[Floats, Floats]:
    """Maximise the concave part of the Taylor model over the set, then search along the way."""
    v = look.coordinates(inputs)
    gradients = slopes - v @ look.curvatures
    exponents = levels + np.einsum("kni,ni->kn", slopes + gradients, v) / 2
    gradient, hessian = derivatives(look, exponents, gradients, softness)
    bends, axes = np.linalg.eigh(-hessian)
    bowl = (axes * np.maximum(bends, 0)[:, None]) @ axes.swapaxes(1, 2)
    minimise = look.region.minimiser(bowl / np.outer(look.half, look.half))
    move = minimise(-(gradient + times(bowl, v)) / look.half) - inputs

    shares, direction = np.append(0, _STEP_SHARES), move / look.half
    rises = np.einsum("kni,ni->kn", gradients, direction)
    falls = np.einsum("kni,ni->kn", direction @ look.curvatures, direction) / 2
    along = np.stack([exponents, rises, -falls], axis=-1) @ np.vander(shares, 3, increasing=True).T
    values = soft_minimum(look, along, softness)
    trials = inputs[:, None] + shares[:, None] * move[:, None]
    allowed = look.region.admits(trials.reshape(-1, inputs.shape[1])).reshape(values.shape)
    gains = np.where(allowed, values - values[:, :1], 0)
    return trials[np.arange(len(inputs)), gains.argmax(axis=1)], gains.max(axis=1)
