"""Monte Carlo simulation of a policy, with an exact confidence interval."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdpcore.arrays import Floats, Ints
from sdpcore.control.admissible import region_of
from sdpcore.control.policy import Policy, check_problem
from sdpcore.errors import ProblemError
from sdpcore.model.limits import MAX_MAGNITUDE
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.validation import as_count, as_rng, as_states

OUTCOMES = ("success", "unsafe", "missed")
_SUCCESS, _UNSAFE, _MISSED = range(3)
_CHUNK = 2**14
_MAX_RUNS = 10**10
_MAX_RECORD_BYTES = 2**31

Controller = Callable[[Any, int], ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`. With N start states, every result gains a first axis of length N.

    Attributes
    ----------
    problem : ReachAvoid
    start : ndarray, shape (n,)
    runs : int
        Runs from each start state.
    successes : int
    confidence : float
        The level of `interval`, for each start state on its own.
    trajectories : ndarray, shape (runs, T + 1, n), or None
        The states of each run; NaN after it has ended.
    inputs : ndarray, shape (runs, T, m), or None
        The inputs of each run; NaN once it has ended.
    outcomes : ndarray of str, shape (runs,), or None
        ``"success"``, ``"unsafe"`` (left the safe set or met an obstacle) or ``"missed"``
        (stayed safe, but was not in the target in time).
    """

    problem: ReachAvoid
    start: Floats
    runs: int
    successes: Any
    confidence: float
    trajectories: Floats | None = None
    inputs: Floats | None = None
    outcomes: NDArray[np.str_] | None = None

    @property
    def probability(self) -> Any:
        """The share of runs that succeeded."""
        return self.successes / self.runs

    @property
    def interval(self) -> tuple[Any, Any]:
        """The two-sided Clopper–Pearson interval for the policy's probability: (lower, upper)."""
        from scipy.special import betaincinv

        wins, tail = np.asarray(self.successes), (1 - self.confidence) / 2
        losses = self.runs - wins
        lower = np.where(wins > 0, betaincinv(np.maximum(wins, 1), losses + 1, tail), 0.0)
        upper = np.where(losses > 0, 1 - betaincinv(np.maximum(losses, 1), wins + 1, tail), 1.0)
        return (lower, upper) if wins.ndim else (float(lower), float(upper))

    def __repr__(self) -> str:
        if self.start.ndim == 2:
            return f"Simulation(starts={len(self.start)}, runs={self.runs})"
        lower, upper = self.interval
        return (
            f"Simulation(probability={self.probability:.4g}, interval=({lower:.4g}, {upper:.4g}), "
            f"confidence={self.confidence:g}, runs={self.runs})"
        )


def simulate(
    problem: ReachAvoid,
    policy: Controller,
    start: ArrayLike,
    runs: int = 10_000,
    rng: int | np.random.Generator = 0,
    confidence: float = 0.99,
    trajectories: bool = False,
    *,
    vectorized: bool = False,
) -> Simulation:
    """Estimate the probability that a policy succeeds.

    Parameters
    ----------
    problem : ReachAvoid
    policy : callable
        ``policy(x, step)`` gives the input. Your own function is called with one state at a time.
    start : array_like, shape (n,) or (N, n)
        One start state or many, each with noise of its own.
    runs : int
        Runs from each start state.
    rng : int or numpy.random.Generator
        Calls that differ only in `policy` meet the same noise, run by run, given the same seed.
    confidence : float
        The level of the interval.
    trajectories : bool
        Keep each run's states, inputs and outcome.
    vectorized : bool
        Your function takes states, (N, n), and gives inputs, (N, m). This is much faster.

    Raises
    ------
    ProblemError
        If the policy gives an input outside the input set, since no bound covers such a policy.
    """
    check_problem(problem)
    if not callable(policy):
        raise ProblemError(f"policy: expected a function of (x, step), got {type(policy).__name__}")
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise ProblemError(f"confidence: must be a number between 0 and 1, got {confidence!r}")
    starts, single = as_states(start, problem.n_states, "start")
    runs = as_count(runs, "runs", 1, _MAX_RUNS)
    total, batched = len(starts) * runs, vectorized or isinstance(policy, Policy)
    record = _empty_record(problem, total) if trajectories else []

    seed = as_rng(rng).integers(2**63, size=2).tolist()
    successes = np.zeros(len(starts), dtype=np.intp)
    for first in range(0, total, _CHUNK):
        origins = np.arange(first, min(first + _CHUNK, total)) // runs
        views = [array[first : first + _CHUNK] for array in record]
        noise = np.random.default_rng([*seed, first])
        outcomes = _run(problem, policy, batched, starts[origins], noise, views)
        np.add.at(successes, origins, outcomes == _SUCCESS)

    shape = (runs,) if single else (len(starts), runs)
    return Simulation(
        problem,
        np.array(starts[0] if single else starts),
        runs,
        int(successes[0]) if single else successes,
        float(confidence),
        *[array.reshape(shape + array.shape[1:]) for array in record],
    )


def _empty_record(problem: ReachAvoid, total: int) -> list[NDArray[Any]]:
    """Allocate the states, inputs and outcomes of all runs."""
    n, m, horizon = problem.n_states, problem.n_inputs, problem.horizon
    size = 8 * total * ((horizon + 1) * (n + m) + 4)
    if size > _MAX_RECORD_BYTES:
        raise ProblemError(
            f"trajectories: {total} runs would take {size / 2**30:.3g} GiB, over the limit of "
            f"{_MAX_RECORD_BYTES // 2**30} GiB; use fewer runs"
        )
    return [
        np.full((total, horizon + 1, n), np.nan),
        np.full((total, horizon, m), np.nan),
        np.empty(total, dtype=np.array(OUTCOMES).dtype),
    ]


def _run(
    problem: ReachAvoid,
    policy: Controller,
    batched: bool,
    states: Floats,
    rng: np.random.Generator,
    record: list[NDArray[Any]],
) -> Ints:
    """Carry one run from each state to its end, and return the outcomes."""
    count = len(states)
    outcomes, live = np.full(count, _MISSED), np.arange(count)
    for step in range(problem.horizon + 1):
        if record:
            record[0][live, step] = states
        # A run about to overflow cannot be followed. As a failure it keeps the lower end valid.
        safe = (np.abs(states) <= MAX_MAGNITUDE).all(axis=1)
        safe &= problem.is_safe(states, step)
        won = safe & problem.in_goal(states, step)
        outcomes[live[~safe]], outcomes[live[won]] = _UNSAFE, _SUCCESS
        live, states = live[safe & ~won], states[safe & ~won]
        if step == problem.horizon or not len(live):
            break
        inputs = _ask(problem, policy, batched, states, step)
        if record:
            record[1][live, step] = inputs
        # Finished runs draw too, so that a run's noise does not depend on the fate of the others.
        draws, normals = rng.random(count), rng.standard_normal((count, problem.n_states))
        states = _advance(problem, step, states, inputs, draws[live], normals[live])
    if record:
        record[2][:] = np.array(OUTCOMES)[outcomes]
    return outcomes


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


def _ask(
    problem: ReachAvoid, policy: Controller, batched: bool, states: Floats, step: int
) -> Floats:
    """Return the policy's inputs, checked. The policy gets a copy of the states to do with."""
    m = problem.n_inputs
    if batched:
        inputs = _as_inputs(policy(states.copy(), step), (len(states), m), step)
    else:
        inputs = np.empty((len(states), m))
        for row, state in enumerate(states.copy()):
            inputs[row] = _as_inputs(policy(state, step), (m,), step)
    admitted = np.isfinite(inputs).all(axis=1)
    if admitted.all():
        admitted = region_of(problem.inputs_at(step)).admits(inputs)
    if not admitted.all():
        row = int(admitted.argmin())
        raise ProblemError(
            f"policy: the input {inputs[row].tolist()} at step {step}, in state "
            f"{states[row].tolist()}, is outside the input set"
        )
    return inputs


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
    if inputs.shape != shape and inputs.squeeze().shape != tuple(k for k in shape if k != 1):
        raise ProblemError(f"policy: expected shape {shape} at step {step}, got {inputs.shape}")
    return inputs.astype(float).reshape(shape)
