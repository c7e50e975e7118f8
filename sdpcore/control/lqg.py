"""The paper's baseline: a finite-horizon LQG controller whose inputs are projected onto U."""

from typing import Any, Self

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.admissible import project
from sdpcore.control.planned import planned_problem
from sdpcore.control.policy import check_problem
from sdpcore.control.saving import SavablePolicy
from sdpcore.io.fields import read_fields, read_numbers
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set

_KEYS = ("gains", "states", "inputs")
_FLAT = 1e-9
_LARGEST_COST = 1e100


class LqgPolicy(SavablePolicy):
    """Affine feedback ``u = gains[k] @ x + offsets[k]``, projected onto the input set.

    Attributes
    ----------
    gains : ndarray, shape (T, m, n)
    offsets : ndarray, shape (T, m)
    """

    kind = "lqg"

    def __init__(self, problem: ReachAvoid, gains: Floats, states: Floats, inputs: Floats) -> None:
        """The law is kept as ``u = inputs[k] + gains[k] @ (x − states[k])``, which rounds less."""
        super().__init__(problem)
        self.gains, self._states, self._nominal = gains, states, inputs
        self.offsets: Floats = inputs - np.einsum("kij,kj->ki", gains, states)
        self.gains.flags.writeable = self.offsets.flags.writeable = False

    def _inputs(self, states: Floats, step: int) -> Floats:
        wanted = (states - self._states[step]) @ self.gains[step].T + self._nominal[step]
        return project(self.problem.inputs_at(step), wanted)

    def to_dict(self) -> dict[str, Any]:
        arrays = (self.gains, self._states, self._nominal)
        return {key: array.tolist() for key, array in zip(_KEYS, arrays, strict=True)}

    @classmethod
    def from_dict(cls, data: Any, problem: ReachAvoid) -> Self:
        gains, states, inputs = read_fields(data, "lqg", _KEYS)
        T, n, m = problem.horizon, problem.n_states, problem.n_inputs
        return cls(
            problem,
            read_numbers(gains, "gains", (T, m, n) if m else (T, 0)).reshape(T, m, n),
            read_numbers(states, "states", (T, n)),
            read_numbers(inputs, "inputs", (T, m)),
        )


def lqg_policy(problem: ReachAvoid) -> LqgPolicy:
    """Return the finite-horizon LQG controller, projected onto the input set.

    The cost is the sum of the squared distances of states and inputs from the centres of their
    sets, each measured so that the set has radius one. The state's set is the target at steps when
    reaching it counts, and otherwise the safe set. Obstacles are ignored.

    Parameters
    ----------
    problem : ReachAvoid

    Returns
    -------
    Policy
        With `gains`, (T, m, n), and `offsets`, (T, m): at step k its input is the point of the
        input set that is nearest to ``gains[k] @ x + offsets[k]``.

    Examples
    --------
    >>> import sdpcore as sc
    >>> policy = sc.lqg_policy(sc.example("double-integrator"))
    >>> policy.gains[0].shape, policy.offsets[0].shape
    ((1, 2), (1,))
    """
    check_problem(problem)
    T, n = problem.horizon, problem.n_states
    if not problem.n_inputs:
        return LqgPolicy(problem, np.empty((T, 0, n)), np.zeros((T, n)), np.empty((T, 0)))
    laws = _riccati(planned_problem(problem))
    return LqgPolicy(problem, *map(np.array, zip(*laws, strict=True)))


def _riccati(problem: ReachAvoid) -> list[tuple[Floats, Floats, Floats]]:
    """Each step's gain, central state and input there. Only the noise's mean and mode matter."""
    n, m = problem.n_states, problem.n_inputs
    next_center, weight = _penalty(problem.goal_at(problem.horizon) or problem.safe_at(0))
    cost = np.pad(weight, (0, 1))
    laws = []
    for k in reversed(range(problem.horizon)):
        state_center, state_weight = _penalty(problem.goal_at(k) or problem.safe_at(k))
        input_center, input_weight = _penalty(problem.inputs_at(k))
        # The cost to go, as a form over [u; x; 1], all measured from their centres.
        total = np.zeros((m + n + 1, m + n + 1))
        total[:m, :m], total[m:-1, m:-1] = input_weight, state_weight
        for mode in problem.modes_at(k):
            drift = mode.A @ state_center + mode.B @ input_center + mode.noise.mean - next_center
            F = np.vstack([np.column_stack([mode.B, mode.A, drift]), np.eye(m + n + 1)[-1]])
            total += mode.weight * F.T @ cost @ F
        sizes = np.sqrt(np.abs(total.diagonal()[:m, None]))
        sizes[sizes == 0] = 1
        gain = -np.linalg.pinv(total[:m, :m] / sizes / sizes.T) @ (total[:m, m:] / sizes) / sizes
        closed_loop = np.vstack([gain, np.eye(n + 1)])
        cost = closed_loop.T @ total @ closed_loop
        # An unstable mode that no input reaches would overflow over a long horizon.
        cost /= max(np.abs(cost).max() / _LARGEST_COST, 1)
        laws.append((gain[:, :-1], state_center, input_center + gain[:, -1]))
        next_center = state_center
    return laws[::-1]


def _penalty(region: Set) -> tuple[Floats, Floats]:
    """Return c and Q such that ``(x − c)ᵀ Q (x − c) ≤ 1`` is the set, or an ellipsoid like it.

    For faces and quadrics Q is half the curvature of the logarithmic barrier at a central point:
    the inscribed ellipsoid of a box, and zero along directions in which the set is free.
    """
    center, limits = region.inner_point(), region.constraints()
    output = limits.output
    if limits.round is not None:
        return center, output.T @ np.linalg.solve(
            limits.round.shape, output
        ) / limits.round.radius**2
    point = np.append(output @ center, 1)
    halves = limits.quadratics @ point
    normals = np.vstack([limits.normals, 2 * halves[:, :-1]]) @ output
    slacks = np.append(limits.offsets - limits.normals @ point[:-1], halves @ point)
    squares = output.T @ limits.quadratics[:, :-1, :-1] @ output
    slacks = np.maximum(slacks, _FLAT * (slacks.max(initial=0) or 1))
    slopes = normals / slacks[:, None]
    curvature = slopes.T @ slopes / 2 - np.tensordot(
        1 / slacks[len(limits.offsets) :], squares, axes=1
    )
    values, vectors = np.linalg.eigh(curvature)
    return center, curvature - (vectors * np.minimum(values, 0)) @ vectors.T
