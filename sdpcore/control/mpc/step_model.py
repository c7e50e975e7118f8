"""One step of the dynamics as a planner sees it: a few Gaussian cases, and their average."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.mpc.forms import covariance_root
from sdpcore.control.mpc.shapes import InputShape
from sdpcore.scaled.scaling import Scaling
from sdpcore.scaled.steps import Dynamics

_MOST_CASES = 3
# Modes differ more where states and inputs are large. These are typical sizes for both.
_TYPICAL_STATE, _TYPICAL_INPUT = 0.2, 0.5


@dataclass(frozen=True, eq=False)
class StepModel:
    """With probability `weight`, ``[ξ⁺;1] = A [ξ;1] + B z + w`` for w of covariance W.

    A mixture has its likeliest modes as `cases`, the rest merged into the last of them.
    """

    weight: float
    A: Floats
    B: Floats
    W: Floats
    cases: tuple["StepModel", ...] = ()

    @cached_property
    def factor(self) -> Floats:
        """L, (n + 1, n), with ``L Lᵀ = W``."""
        return covariance_root(self.W)


def step_model(dynamics: Dynamics, shape: InputShape, scaling: Scaling) -> StepModel:
    """The step with the mean and covariance of `dynamics`, for inputs z of `shape`."""
    n, m = len(scaling.scale), len(scaling.input_scale)
    # From [ξ;1;z] to the scaled [ξ;v;1].
    scale = np.where(scaling.input_scale > 0, scaling.input_scale, 1)
    change = np.zeros((n + m + 1, n + m + 1))
    change[:n, :n], change[-1, n] = np.eye(n), 1
    change[n:-1, n] = (shape.centre - scaling.input_origin) / scale
    change[n:-1, n + 1 :] = np.diag(shape.half / scale)
    maps = dynamics.F @ change
    typical = np.repeat([_TYPICAL_STATE, 1, _TYPICAL_INPUT], [n, 1, m])

    def merged(modes: np.ndarray, cases: tuple[StepModel, ...] = ()) -> StepModel:
        weight = dynamics.weights[modes].sum()
        shares = dynamics.weights[modes] / weight
        mean = np.tensordot(shares, maps[modes], 1)
        spread = np.concatenate([dynamics.L[modes], (maps[modes] - mean) * typical], axis=2)
        covariance = np.tensordot(shares, spread @ spread.swapaxes(1, 2), 1)
        return StepModel(weight, mean[:, : n + 1], mean[:, n + 1 :], covariance, cases)

    ranked = np.argsort(-dynamics.weights, kind="stable")
    groups = np.split(ranked, range(1, min(len(ranked), _MOST_CASES)))
    return merged(ranked, tuple(map(merged, groups)))
