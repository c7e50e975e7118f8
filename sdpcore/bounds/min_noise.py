"""The runs that reach success with the least noise, on the mean dynamics.

They only aim the effort. A poor run costs tightness, never soundness.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.backends import Backend, SolverChain
from sdpcore.bounds.lmi.template import from_entries
from sdpcore.scaled.steps import Dynamics, StepData
from sdpcore.sdp.program import Cones, Program

_MOST_ARRIVAL_STEPS = 4
# Directions without noise get a little, so that every state has a run and ν has a density.
_LEAST_RELATIVE_NOISE = 0.02
_LEAST_NOISE = 1e-5
_NOISE_WHEN_NONE = 1e-2
# A small price on inputs makes the run unique, so that every back end aims alike.
_INPUT_PRICE = 0.03
NO_NOISE = 0.05


class Run(NamedTuple):
    """Scaled states at steps 0 to T; scaled inputs and standardised noise at steps 0 to T - 1.

    `cost` is the total length of the noise, and `slope` its gradient in the start state.
    """

    states: Floats
    inputs: Floats
    noise: Floats
    cost: float
    slope: Floats


@dataclass(frozen=True, eq=False)
class MinNoiseSolver:
    """Finds runs under ``ξ⁺ = F [ξ;v;1] + S w``, with one cone program per arrival step."""

    F: Floats
    S: Floats
    programs: dict[int, Program]
    solver_chain: SolverChain

    def runs(self, starts: Floats) -> list[Run]:
        backends = self.solver_chain.open()
        return [self._cheapest(start, backends) for start in starts]

    def _cheapest(self, start: Floats, backends: Iterable[Backend]) -> Run:
        horizon, n, order = self.F.shape
        m = order - n - 1
        # Each row is one step: input, noise, next state. It stays at rest if no program is solved.
        steps = np.zeros((horizon, m + 2 * n))
        steps[:, -n:] = start
        cost = np.inf
        for last, program in self.programs.items():
            constant = program.constant.copy()
            constant[:n] += self.F[0, :, :n] @ start
            answers = (backend.solve(replace(program, constant=constant)).x for backend in backends)
            x = next((x for x in answers if x is not None and np.abs(x).max() < 1e12), None)
            if x is None:
                continue
            run = x[:-1].reshape(last, -1)
            if (length := np.linalg.norm(run[:, m:-n])) < cost - NO_NOISE:
                steps[:last], steps[last:, m:-n], cost = run, 0, float(length)
            if cost < NO_NOISE:
                break
        inputs, noise = steps[:, :m], steps[:, m:-n]
        cost = float(np.linalg.norm(noise))
        slope = -self.F[0, :, :n].T @ np.linalg.solve(self.S[0].T, noise[0]) / max(cost, NO_NOISE)
        return Run(np.vstack([start, steps[:, -n:]]), inputs, noise, cost, slope)


def min_noise_solver(steps: list[StepData], solver_chain: SolverChain) -> MinNoiseSolver:
    horizon = len(steps) - 1
    means = {
        step_data: _mean(step_data.dynamics)
        for step_data in set(steps)
        if step_data.dynamics is not None
    }
    F, S = (np.array([means[step_data][i] for step_data in steps[:-1]]) for i in range(2))
    spread = np.ceil(np.linspace(horizon, 0, _MOST_ARRIVAL_STEPS, endpoint=False)).astype(int)
    arrivals = [step for step in dict.fromkeys(spread.tolist()) if steps[step].goal is not None]
    return MinNoiseSolver(
        F, S, {last: _program(steps, F, S, last) for last in arrivals}, solver_chain
    )


def square_root(covariance: Floats, most: float = np.inf) -> Floats:
    """The symmetric root, with no deviation much smaller than the largest, or above `most`."""
    values, vectors = np.linalg.eigh(covariance)
    deviations = np.minimum(np.sqrt(np.maximum(values, 0)), most)
    least = max(_LEAST_RELATIVE_NOISE * deviations[-1], _LEAST_NOISE)
    return (
        vectors * np.maximum(deviations, least if values[-1] > 0 else _NOISE_WHEN_NONE) @ vectors.T
    )


def _mean(dynamics: Dynamics) -> tuple[Floats, Floats]:
    """Mean dynamics, and noise that takes in the spread between the modes' inputs and offsets."""
    n = dynamics.F.shape[1] - 1
    F = np.tensordot(dynamics.weights, dynamics.F[:, :n], 1)
    roots = np.concatenate([dynamics.L[:, :n], (dynamics.F[:, :n] - F)[..., n:]], axis=2)
    return F, square_root(np.tensordot(dynamics.weights, roots @ roots.swapaxes(1, 2), 1))


def _program(steps: list[StepData], F: Floats, S: Floats, last: int) -> Program:
    """Minimise the length of the noise. The start state is still to be added to the first rows."""
    n = F.shape[1]
    m = F.shape[2] - n - 1
    variables = np.arange(last * (m + 2 * n)).reshape(last, -1)
    v, w, x, length = variables[:, :m], variables[:, m:-n], variables[:, -n:], variables.size

    # Each constraint is a matrix that acts on [its variables; 1].
    equations = [(np.c_[F[0, :, n:-1], S[0], -np.eye(n), F[0, :, -1]], variables[0])]
    equations += [
        (np.c_[F[k, :, :-1], S[k], -np.eye(n), F[k, :, -1]], np.r_[x[k - 1], variables[k]])
        for k in range(1, last)
    ]
    convex = {step_data: convex_limits(step_data.running) for step_data in set(steps[:last])}
    limits = [(rows[:, n:], v[0]) for rows in convex[steps[0]] if not rows[:, :n].any()]
    limits += [(rows, np.r_[x[k - 1], v[k]]) for k in range(1, last) for rows in convex[steps[k]]]
    goal = steps[last].goal
    assert goal is not None
    limits += [(rows, x[-1]) for rows in convex_limits(goal)]
    faces = [limit for limit in limits if len(limit[0]) == 1]
    balls = [limit for limit in limits if len(limit[0]) > 1]

    sizes = (*(len(rows) for rows, _ in balls), 1 + w.size + v.size)
    cones = Cones(zero=n * last, nonnegative=len(faces), second_order=sizes)
    constant, cost = np.zeros(cones.rows), np.zeros(length + 1)
    cost[length] = 1
    entries: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = []
    first = 0
    for matrix, columns in equations + faces + balls:
        row, column = matrix[:, :-1].nonzero()
        entries.append((first + row, columns[column], matrix[row, column]))
        constant[first : first + len(matrix)] = matrix[:, -1]
        first += len(matrix)
    priced = np.r_[length, w.ravel(), v.ravel()]
    prices = np.repeat([1, _INPUT_PRICE], [1 + w.size, v.size])
    entries.append((first + np.arange(len(priced)), priced, prices))
    return from_entries(cones, cost, constant, entries)


def convex_limits(inequalities: Floats) -> list[Floats]:
    """Matrices that take ``[y; 1]`` into a cone: one row for a face, and several for an ellipsoid.

    Other inequalities, such as those of obstacles, are left out.
    """
    constraints = []
    for Q in inequalities:
        values, vectors = np.linalg.eigh(-Q[:-1, :-1])
        if not values.any():
            constraints.append(np.r_[2 * Q[-1, :-1], Q[-1, -1]][None])
        elif values[0] > -1e-12 * values[-1]:
            curved = values > 1e-12 * values[-1]
            root = (vectors[:, curved] * np.sqrt(values[curved])).T
            centre = root @ Q[:-1, -1] / values[curved]
            radius_squared = Q[-1, -1] + centre @ centre
            is_ellipsoid = np.allclose(root.T @ centre, Q[:-1, -1], rtol=0, atol=1e-9)
            if is_ellipsoid and radius_squared > 0:
                top = np.r_[np.zeros(len(values)), np.sqrt(radius_squared)]
                constraints.append(np.vstack([top, np.c_[root, -centre]]))
    return constraints
