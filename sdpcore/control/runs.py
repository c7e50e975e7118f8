"""Carrying runs to their ends, in parts that can go to any worker.

Runs are numbered, and each block of `BLOCK` of them has a stream of noise. A part draws its whole
block's noise and uses its own rows. So a run's noise depends on the seed alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats, Ints
from sdpcore.control.admissible import admit
from sdpcore.control.overflow import settle_overflow
from sdpcore.control.saving import SavablePolicy
from sdpcore.errors import ProblemError
from sdpcore.model.problem import ReachAvoid

OUTCOMES = ("success", "unsafe", "missed")
_SUCCESS, _UNSAFE, _MISSED = range(3)
BLOCK = 2**14
# A part is worth about this long, and has enough runs to repay a planner's set-up at each step.
_PART_SECONDS, _FEWEST_RUNS = 1.0, 512
# Measured: one state's share of a step, and a call of a small Python function with its checks.
_SECONDS_PER_STATE, _SECONDS_PER_CALL = 5e-8, 1e-5

Controller = Callable[[Any, int], ArrayLike]


class Ends(NamedTuple):
    """How a part's runs ended.

    `successes` counts them by start state, from the start `first` on. `record` is empty, or holds
    the runs' states, inputs and indices into `OUTCOMES`.
    """

    first: int
    successes: Ints
    record: list[Any]


@dataclass(frozen=True, eq=False)
class Runs:
    """`count` runs of a policy from each of the `starts`, (N, n). Call it with one of its parts."""

    problem: ReachAvoid
    policy: Controller
    batched: bool
    starts: Floats
    count: int
    seed: list[int]
    recorded: bool = False

    @property
    def seconds(self) -> float:
        """A rough time of all runs on one core, from sizes alone."""
        each = _SECONDS_PER_STATE * self.problem.n_states + _SECONDS_PER_CALL * (not self.batched)
        if isinstance(self.policy, SavablePolicy):
            each += self.policy.seconds_per_input
        return each * self.problem.horizon * len(self.starts) * self.count

    def parts(self) -> list[range]:
        """The runs' numbers, cut up alike whoever runs them. No part crosses a block."""
        total, parts = len(self.starts) * self.count, []
        size = max(_PART_SECONDS * total / self.seconds, _FEWEST_RUNS) if total else 0
        for first in range(0, total, BLOCK):
            length = min(BLOCK, total - first)
            pieces = max(int(length / size), 1)
            cuts = [first + length * i // pieces for i in range(pieces + 1)]
            parts += [range(*ends) for ends in pairwise(cuts)]
        return parts

    def __call__(self, part: range) -> Ends:
        problem, count = self.problem, len(part)
        block = part.start - part.start % BLOCK
        drawn = min(BLOCK, len(self.starts) * self.count - block)
        rng = np.random.default_rng([*self.seed, block])
        origins = np.arange(part.start, part.stop) // self.count
        states, live, outcomes = self.starts[origins], np.arange(count), np.full(count, _MISSED)
        record: list[Any] = []
        if self.recorded:
            T, n, m = problem.horizon, problem.n_states, problem.n_inputs
            record = [np.full((count, T + 1, n), np.nan), np.full((count, T, m), np.nan), outcomes]

        for step in range(problem.horizon + 1):
            if record:
                record[0][live, step] = states
            safe, won = problem.is_safe(states, step), problem.in_goal(states, step)
            outcomes[live[~safe]], outcomes[live[won]] = _UNSAFE, _SUCCESS
            if step == problem.horizon:
                break
            live, states = live[safe & ~won], states[safe & ~won]
            if (lost := settle_overflow(problem, states, step)).any():
                live, states = live[~lost], states[~lost]
            if not len(live):
                break
            inputs = self._ask(states, step)
            if record:
                record[1][live, step] = inputs
            # Finished runs draw too, so that a run's noise does not depend on the others' fate.
            draws, normals = rng.random(drawn), rng.standard_normal((drawn, problem.n_states))
            rows = live + (part.start - block)
            states = _advance(problem, step, states, inputs, draws[rows], normals[rows])
        winners = origins[outcomes == _SUCCESS] - origins[0]
        return Ends(int(origins[0]), np.bincount(winners), record)

    def _ask(self, states: Floats, step: int) -> Floats:
        """The policy's inputs, checked. The policy gets a copy of the states to do with."""
        m = self.problem.n_inputs
        if self.batched:
            asked = _as_inputs(self.policy(states.copy(), step), (len(states), m), step)
        else:
            asked = np.empty((len(states), m))
            for row, state in enumerate(states.copy()):
                asked[row] = _as_inputs(self.policy(state, step), (m,), step)
        inputs, admitted = admit(self.problem.inputs_at(step), asked)
        if not admitted.all():
            row = int(admitted.argmin())
            raise ProblemError(
                f"policy: the input {asked[row].tolist()} at step {step}, in state "
                f"{states[row].tolist()}, is outside the input set"
            )
        return inputs


def successes_of(ends: list[Ends], starts: int) -> Ints:
    """The successes from each start state, given the ends of all parts."""
    successes = np.zeros(starts, dtype=np.intp)
    for first, counts, _ in ends:
        successes[first : first + len(counts)] += counts
    return successes


def _advance(
    problem: ReachAvoid, step: int, states: Floats, inputs: Floats, draws: Floats, normals: Floats
) -> Floats:
    """Take one step, in the modes that the uniform `draws` select."""
    modes = problem.modes_at(step)
    chosen = np.searchsorted(np.cumsum([mode.weight for mode in modes[:-1]]), draws, side="right")
    successors = np.empty_like(states)
    for index, mode in enumerate(modes):
        rows = chosen == index if len(modes) > 1 else slice(None)
        factor = mode.noise.factor
        noise = mode.noise.mean + normals[rows, : factor.shape[1]] @ factor.T
        successors[rows] = states[rows] @ mode.A.T + inputs[rows] @ mode.B.T + noise
    return successors


def _as_inputs(answer: ArrayLike, shape: tuple[int, ...], step: int) -> Floats:
    """Read a policy's answer, in which axes of length one may be missing or extra."""
    try:
        inputs = np.asarray(answer)
    except ValueError:
        inputs = np.asarray(None)
    if inputs.dtype.kind not in "biuf":
        raise ProblemError(
            f"policy: expected real numbers at step {step}, got {type(answer).__name__}"
        )
    if inputs.size == 0 == shape[-1]:
        return np.empty(shape)
    if inputs.shape != shape and inputs.squeeze().shape != tuple(k for k in shape if k != 1):
        raise ProblemError(f"policy: expected shape {shape} at step {step}, got {inputs.shape}")
    return inputs.astype(float).reshape(shape)
