"""One step of the dynamics as a planner sees it: a few Gaussian cases, and their average."""

from dataclasses import dataclass

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.mpc.shapes import Choices
from sdpcore.scaled.scaling import Scaling
from sdpcore.scaled.steps import Dynamics

_MOST_CASES = 3
# Modes differ more where states and inputs are large. These are typical sizes for both.
_TYPICAL_STATE, _TYPICAL_INPUT = 0.2, 0.5


@dataclass(frozen=True, eq=False)
class Motion:
    """With probability `weight`, ``[ξ⁺;1] = A [ξ;1] + B z + w`` for w of covariance W.

    A mixture has its likeliest modes as `cases`, the rest merged into the last of them.
    """

    weight: float
    A: Floats
    B: Floats
    W: Floats
    cases: tuple["Motion", ...] = ()


def motion(dynamics: Dynamics, choices: Choices, scaling: Scaling) -> Motion:
    """The step with the mean and covariance of `dynamics`, for inputs z of `choices`."""
    n, m = len(scaling.scale), len(scaling.input_scale)
    # From [ξ;1;z] to the frame's [ξ;v;1].
    scale = np.where(scaling.input_scale > 0, scaling.input_scale, 1)
    change = np.zeros((n + m + 1, n + m + 1))
    change[:n, :n], change[-1, n] = np.eye(n), 1
    change[n:-1, n] = (choices.centre - scaling.input_origin) / scale
    change[n:-1, n + 1 :] = np.diag(choices.half / scale)
    maps = dynamics.F @ change
    typical = np.repeat([_TYPICAL_STATE, 1, _TYPICAL_INPUT], [n, 1, m])

    def merged(modes: np.ndarray, cases: tuple[Motion, ...] = ()) -> Motion:
        weight = dynamics.weights[modes].sum()
        shares = dynamics.weights[modes] / weight
        mean = np.tensordot(shares, maps[modes], 1)
        spread = np.concatenate([dynamics.L[modes], (maps[modes] - mean) * typical], axis=2)
        covariance = np.tensordot(shares, spread @ spread.swapaxes(1, 2), 1)
        return Motion(weight, mean[:, : n + 1], mean[:, n + 1 :], covariance, cases)

    ranked = np.argsort(-dynamics.weights, kind="stable")
    groups = np.split(ranked, range(1, min(len(ranked), _MOST_CASES)))
    return merged(ranked, tuple(map(merged, groups)))
