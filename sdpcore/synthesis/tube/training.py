"""Tuning a saturated affine law on simulated runs, by a Gauss–Newton policy gradient.

A run's cost is minus the logarithm of its chance of success, with each step's noise averaged in
closed form. Its gradient comes from the costates. Each gain's step is scaled by the curvature of
the cost to go and by the states' covariance. On a linear-quadratic problem that is policy
iteration (Fazel, Ge, Kakade and Mesbahi, ICML 2018).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.mpc.chance import Chance, chain
from sdpcore.control.mpc.forecast import Check, Outlook
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from sdpcore.control.mpc.shapes import StateShape
from sdpcore.synthesis.tube.rollout import Rollout, roll_out, saturation_slopes


class Schedule(NamedTuple):
    """A stretch of the training.

    Attributes
    ----------
    rounds, runs : int
        Updates of the law, and new runs for each.
    rate : float
        The share of the Gauss–Newton step that is taken.
    power : float
        A run counts with its chance to this power. At 1 the probability of success is maximised;
        at 0 its mean logarithm, which has a slope even where every run fails.
    blur : float
        The sets' edges are blurred by this share of the runs' spread.
    softness : float
        See `saturation_slopes`.
    """

    rounds: int
    runs: int
    rate: float
    power: float
    blur: float
    softness: float


# From smooth and rough to sharp and exact. Fitted on the benchmark problems.
_SCHEDULES = (
    Schedule(8, 128, 0.5, 0.0, 0.5, 0.1),
    Schedule(12, 256, 0.5, 0.5, 0.25, 0.05),
    Schedule(16, 512, 0.5, 1.0, 0.12, 0.02),
    Schedule(10, 1024, 0.25, 1.0, 0.1, 0.01),
)
# One step changes an input by at most this share of its half width, in root mean square.
_TRUST = 0.2
_RIDGE = 1e-3

# The chances of being safe after one step, and of being in the goal if there is one.
Judges = tuple[Chance, Chance | None]


def train(
    scaled: ScaledProblem, start: Floats, laws: list[Floats], rng: np.random.Generator
) -> Floats:
    """The best of some laws, each (T, m, n + 1), once tuned for runs from a scaled state."""
    tuned = [_tune(scaled, start, law, rng) for law in laws]
    return max(tuned, key=lambda pair: pair[0])[1]


def _tune(
    scaled: ScaledProblem, start: Floats, law: Floats, rng: np.random.Generator
) -> tuple[float, Floats]:
    """The estimated probability of success over the last rounds, and the tuned law."""
    for schedule in _SCHEDULES:
        runs, chance = roll_out(scaled, start, law, schedule.runs, rng), 0.0
        judges = [_judges(scaled, k, means, schedule.blur) for k, means in enumerate(runs.means)]
        for _ in range(schedule.rounds):
            costs, step = _direction(scaled, law, runs, judges, schedule)
            chance += float(np.nan_to_num(np.exp(-costs)).mean()) / schedule.rounds
            law = law + schedule.rate * step
            runs = roll_out(scaled, start, law, schedule.runs, rng)
    return chance, law


def _judges(scaled: ScaledProblem, step: int, means: Floats, blur: float) -> Judges:
    identity = np.eye(len(means))
    outlook = Outlook(1, identity, scaled.models[step].W + blur**2 * np.cov(means))

    def judge(shape: StateShape, obstacles: list[StateShape]) -> Chance:
        shape, *obstacles = (replace(s, blur=s.blur * blur**4) for s in (shape, *obstacles))
        return Chance([Check(identity, [outlook], shape, None)], obstacles, len(means) - 1)

    safe, goal = scaled.safe[step + 1], scaled.goal[step + 1]
    return judge(safe, scaled.obstacles), None if goal in (None, safe) else judge(goal, [])


def _direction(
    scaled: ScaledProblem, law: Floats, runs: Rollout, judges: list[Judges], schedule: Schedule
) -> tuple[Floats, Floats]:
    """Each run's cost, and the Gauss–Newton step of the whole law, by a backward pass."""
    n, count = law.shape[2] - 1, runs.states.shape[2]
    slopes = [
        [None if judge is None else judge.slopes(means) for judge in pair]
        for pair, means in zip(judges, runs.means, strict=True)
    ]
    costs = np.array([[np.zeros(count) if s is None else s.cost for s in pair] for pair in slopes])
    passing = np.array([goal is None for goal in scaled.goal[1:]])
    cost, weights = chain(costs[:, 0], costs[:, 1], passing)
    shares = np.exp(schedule.power * (cost.min() - cost))
    shares /= shares.sum()

    # The gradient of each run's weighted cost to go in its state, and their summed curvature.
    costates, curvature, steps = np.zeros((n, count)), np.zeros((n, n)), np.zeros_like(law)
    for k in reversed(range(len(law))):
        for each, weight in zip(slopes[k], weights[:, k] * shares, strict=True):
            if each is not None:
                pull, stiffness = each.pull * weight, each.stiffness * weight
                costates -= each.forms.gradient(each.halves, pull)
                curvature += each.forms.summed_curvature(each.halves, pull, stiffness)
        A, B, K = scaled.models[k].A[:n, :n], scaled.models[k].B[:n], law[k, :, :n]
        jacobians = saturation_slopes(scaled.inputs[k], law[k] @ runs.states[k], schedule.softness)
        free_bend = B.T @ curvature @ B
        pushes, mean, bend = _through(jacobians, B.T @ costates, free_bend, shares)
        damped = bend + np.diag(_RIDGE * free_bend.diagonal() + 1e-12)
        steps[k] = _newton_step(runs.states[k, :n], shares, pushes, damped)
        costates = A.T @ costates + K.T @ pushes
        cross = A.T @ curvature @ B @ mean @ K
        curvature = A.T @ curvature @ A + cross + cross.T + K.T @ bend @ K
    return cost, steps


def _through(
    jacobians: Floats, gradients: Floats, bend: Floats, shares: Floats
) -> tuple[Floats, Floats, Floats]:
    """Take derivatives back through the saturation: each ``Jᵀg``; the means of J and ``JᵀHJ``."""
    if jacobians.ndim == 2:
        pairs = (jacobians * shares) @ jacobians.T
        return jacobians * gradients, np.diag(jacobians @ shares), bend * pairs
    bent = np.tensordot(bend, jacobians, 1)
    return (
        np.einsum("ijN,iN->jN", jacobians, gradients),
        jacobians @ shares,
        np.tensordot(jacobians * shares, bent, ([0, 2], [0, 2])),
    )


def _newton_step(states: Floats, shares: Floats, pushes: Floats, bend: Floats) -> Floats:
    """The change, (m, n + 1), of one step's law, given each run's gradient in its input."""
    centre = states @ shares
    offsets = states - centre[:, None]
    spread = (offsets * shares) @ offsets.T
    spread += np.diag(_RIDGE * spread.diagonal() + 1e-12)
    gain = -np.linalg.solve(bend, np.linalg.solve(spread, offsets @ pushes.T).T)
    shift = -np.linalg.solve(bend, pushes.sum(axis=1))
    sizes = np.sqrt(shift**2 + ((gain @ spread) * gain).sum(axis=1))
    return np.column_stack([gain, shift - gain @ centre]) / np.maximum(sizes / _TRUST, 1)[:, None]
