"""Each step of a problem as the limits and matrices that the search and the check start from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdpcore.arrays import TINY
from sdpcore.bounds.riccati.certificate.conversion import face_limits, limits_of
from sdpcore.bounds.riccati.certificate.factored import Limits, make_limits
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.model.system import Mode
from sdpcore.scaled.inequalities import outside
from sdpcore.scaled.scaling import Scaling
from sdpcore.scaled.steps import Dynamics, once_per_object, scaled_dynamics

# A bounding box is rounded outward to this part of its width, to be the same on every machine.
_BOX_BITS = 16


@dataclass(frozen=True, eq=False)
class Stage:
    """The move from step k to step k + 1.

    Attributes
    ----------
    dynamics : Dynamics
    inputs : Limits
        Over ``[v;1]``, at step k.
    safe, goal : Limits
        Over ``[ξ;1]``, at step k + 1. `goal` is None unless a term is born there; it includes
        the safe set's limits.
    is_steered : bool
        Whether an input can move the state.
    """

    dynamics: Dynamics
    inputs: Limits
    safe: Limits
    goal: Limits | None
    is_steered: bool

    @cached_property
    def modes(self) -> list[Dynamics]:
        """The dynamics of each mode alone."""
        whole = self.dynamics
        parts = (slice(j, j + 1) for j in range(len(whole.weights)))
        return [Dynamics(np.ones(1), whole.F[j], whole.L[j], whole.sizes[j]) for j in parts]


@np.errstate(all="ignore")
def build_stages(problem: ReachAvoid, scaling: Scaling) -> list[Stage]:
    """Stages 0 to T − 1. Steps with the same data share one object."""
    origin, scale, n = scaling.origin, scaling.scale, problem.n_states
    excluded = make_limits(n)
    for obstacle in problem.obstacles:
        excluded += make_limits(n, quadratics=outside(obstacle, origin, scale))

    @once_per_object
    def within(safe: Set, goal: Set | None) -> Limits:
        if goal is None:
            return limits_of(safe, origin, scale) + excluded
        return limits_of(goal, origin, scale) + within(safe, None)

    @once_per_object
    def admissible(inputs: Set) -> Limits:
        return _input_limits(inputs, scaling)

    @once_per_object
    def dynamics(modes: tuple[Mode, ...]) -> Dynamics:
        return scaled_dynamics(modes, scaling)

    @once_per_object
    def stage(modes: tuple[Mode, ...], inputs: Set, safe: Set, goal: Set | None) -> Stage:
        reached = None if goal is None else within(safe, None if goal is safe else goal)
        is_steered = any(mode.B.any() for mode in modes)
        return Stage(dynamics(modes), admissible(inputs), within(safe, None), reached, is_steered)

    return [
        stage(
            problem.modes_at(k),
            problem.inputs_at(k),
            problem.safe_at(k + 1),
            problem.goal_at(k + 1),
        )
        for k in range(problem.horizon)
    ]


def _input_limits(inputs: Set, scaling: Scaling) -> Limits:
    """The set's limits; and its bounding box, unless its own balls bend in every direction."""
    origin, scale = scaling.input_origin, scaling.input_scale
    limits = limits_of(inputs, origin, scale)
    rows = np.concatenate([limits.faces[:0], *(ball.values for ball in limits.balls)])[:, :-1]
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), TINY)
    if not len(origin) or np.linalg.eigvalsh(rows.T @ rows)[0] > 3e-9:
        return limits
    lower, upper = inputs.bounding_box()
    grid = np.ldexp(1.0, np.frexp(1.1 * np.maximum(upper - lower, 1e-90))[1] - _BOX_BITS)
    ends = np.array([upper, -lower])
    ends = np.maximum(ends, np.ceil(ends / grid + 0.3) * grid)
    axes = np.eye(len(origin))
    return limits + face_limits(np.vstack([axes, -axes]), ends.ravel(), origin, scale)
