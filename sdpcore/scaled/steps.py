"""Each step of a problem as the matrices that the blocks and the check both start from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.model.geometry.rational import exact_affine
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.model.system import Mode
from sdpcore.scaled.inequalities import inside, outside, with_face_products
from sdpcore.scaled.scaling import Scaling

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Dynamics:
    """``[ξ⁺;1] = F [ξ;v;1] + L w`` with w standard normal, stacked over the modes.

    `sizes` holds the norms of the rows of L and of F side by side, for the rounding margin.
    """

    weights: Floats
    F: Floats
    L: Floats
    sizes: Floats


@dataclass(frozen=True, eq=False)
class StepData:
    """One step, in scaled coordinates.

    Attributes
    ----------
    dynamics : Dynamics or None
        None at the last step.
    running : ndarray
        Inequalities over ``[ξ;v;1]`` that hold on (safe less goal) × inputs. The last is
        ``1 - |v|² / m >= 0``, which repair leans on. Empty at the last step.
    goal : ndarray or None
        Inequalities over ``[ξ;1]`` that hold on the safe part of the goal, if this step has one.
    """

    states: int
    dynamics: Dynamics | None
    running: Floats
    goal: Floats | None

    @property
    def multiplier_counts(self) -> tuple[int, int, int]:
        """Modes, running inequalities, and goal inequalities."""
        modes = 0 if self.dynamics is None else len(self.dynamics.weights)
        return modes, len(self.running), 0 if self.goal is None else len(self.goal)


@np.errstate(over="ignore", invalid="ignore")
def build_steps(problem: ReachAvoid, scaling: Scaling) -> list[StepData]:
    """The data of steps 0 to T. Steps with the same data share one object."""
    n, m = problem.n_states, problem.n_inputs
    excluded = [outside(each, scaling.origin, scaling.scale) for each in problem.obstacles]

    @once_per_object
    def within(region: Set) -> Floats:
        return with_face_products(inside(region, scaling.origin, scaling.scale))

    @once_per_object
    def admissible(region: Set) -> Floats:
        own = with_face_products(inside(region, scaling.input_origin, scaling.input_scale))
        lifted = np.zeros((len(own) + 1, n + m + 1, n + m + 1))
        lifted[:-1, n:, n:] = own
        lifted[-1, n:, n:] = np.diag([-1 / max(m, 1)] * m + [1.0])
        return lifted

    @once_per_object
    def dynamics(modes: tuple[Mode, ...]) -> Dynamics:
        return scaled_dynamics(modes, scaling)

    @once_per_object
    def step_data(
        safe: Set, goal: Set | None, modes: tuple[Mode, ...] | None, inputs: Set
    ) -> StepData:
        on_states = [within(safe), *excluded]
        reached = None
        if goal is not None:
            target = [] if problem.target is None else [within(goal)]
            reached = np.concatenate(target + on_states)
        if modes is None:
            return StepData(n, None, np.empty((0, n + m + 1, n + m + 1)), reached)
        if goal is not None:
            on_states.append(outside(goal, scaling.origin, scaling.scale))
        running = np.concatenate([lift(np.concatenate(on_states), m), admissible(inputs)])
        return StepData(n, dynamics(modes), running, reached)

    last = problem.horizon
    return [
        *(
            step_data(
                problem.safe_at(k), problem.goal_at(k), problem.modes_at(k), problem.inputs_at(k)
            )
            for k in range(last)
        ),
        step_data(problem.safe_at(last), problem.goal_at(last), None, None),
    ]


def lift(matrices: Floats, inputs: int) -> Floats:
    """Forms over ``[ξ;1]`` as forms over ``[ξ;v;1]``."""
    n = matrices.shape[-1] - 1
    lifted = np.zeros((*matrices.shape[:-2], n + inputs + 1, n + inputs + 1))
    lifted[..., :n, :n] = matrices[..., :n, :n]
    lifted[..., -1, :n] = lifted[..., :n, -1] = matrices[..., n, :n]
    lifted[..., -1, -1] = matrices[..., n, n]
    return lifted


def scaled_dynamics(modes: tuple[Mode, ...], scaling: Scaling) -> Dynamics:
    """The modes in scaled coordinates."""
    n, m = modes[0].B.shape
    stretch = np.concatenate([scaling.scale, scaling.input_scale])
    centre = np.concatenate([scaling.origin, scaling.input_origin, scaling.origin])
    divisor = scaling.scale[:, None]
    F = np.zeros((len(modes), n + 1, n + m + 1))
    L = np.zeros((len(modes), n + 1, max(1, *(mode.noise.factor.shape[1] for mode in modes))))
    for j, mode in enumerate(modes):
        step = np.concatenate([mode.A, mode.B, -np.eye(n)], axis=1)
        F[j, :n, :-1] = step[:, :-n] * stretch / divisor
        F[j, :n, -1] = exact_affine(step, centre, mode.noise.mean) / scaling.scale
        L[j, :n, : mode.noise.factor.shape[1]] = mode.noise.factor / divisor
    F[:, n, -1] = 1
    sizes = np.sqrt(np.stack([(L * L).sum(axis=2), (F * F).sum(axis=2)], axis=2))
    return Dynamics(np.array([mode.weight for mode in modes]), F, L, sizes)


def once_per_object(function: Callable[..., Result]) -> Callable[..., Result]:
    """Remember results by the identity of the arguments, which is far cheaper than by value."""
    known: dict[tuple[int, ...], tuple[Result, tuple[Any, ...]]] = {}

    def remembered(*arguments: Any) -> Result:
        key = tuple(map(id, arguments))
        if key not in known:
            # Holding the arguments keeps their identities from being reused.
            known[key] = function(*arguments), arguments
        return known[key][0]

    return remembered
