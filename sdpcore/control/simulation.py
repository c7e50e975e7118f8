"""Monte Carlo simulation of a policy, with an exact confidence interval."""

import pickle
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdpcore.arrays import Floats
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.policy import Policy, check_problem
from sdpcore.control.runs import OUTCOMES, Controller, Ends, Runs, successes_of
from sdpcore.control.saving import is_ours
from sdpcore.errors import ProblemError
from sdpcore.model.checks.validation import as_count, as_rng, as_states
from sdpcore.model.problem import ReachAvoid
from sdpcore.parallel.pool import Pool

_MAX_RUNS = 10**10
_MAX_RECORD_BYTES = 2**31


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

    Examples
    --------
    >>> import sdpcore as sc
    >>> problem = sc.example("ball-1x1")
    >>> result = sc.simulate(problem, sc.lqg_policy(problem), [0.4], runs=100)
    >>> result.interval[0] <= result.probability <= result.interval[1]
    True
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
    policy: Controller | None,
    start: ArrayLike,
    runs: int = 10_000,
    rng: int | np.random.Generator = 0,
    confidence: float = 0.99,
    trajectories: bool = False,
    *,
    vectorized: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Simulation:
    """Estimate the probability that a policy succeeds.

    Parameters
    ----------
    problem : ReachAvoid
    policy : callable or None
        ``policy(x, step)`` gives the input. Your own function is called with one state at a time.
        None is for a system with no input.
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
    workers, executor, progress
        As for `upper_bound`; the result does not depend on them. A policy of your own leaves this
        process only if you give `workers` or `executor`, and it can be sent there.

    Returns
    -------
    Simulation

    Raises
    ------
    ProblemError
        If the policy gives an input outside the input set, since no bound covers such a policy;
        or if a state that matters overflows in a run that could still succeed.

    Examples
    --------
    >>> import sdpcore as sc
    >>> result = sc.simulate(sc.example("ball-1x1"), lambda x, step: -0.1, [0.2], runs=200)
    >>> result.probability > 0.9
    True
    """
    check_problem(problem)
    if policy is None and not problem.n_inputs:
        policy = lqg_policy(problem)
    if not callable(policy):
        raise ProblemError(f"policy: expected a function of (x, step), got {type(policy).__name__}")
    runs, confidence = as_sample(runs, confidence)
    starts, single = as_states(start, problem.state_names, "start")
    if trajectories:
        _check_record_size(problem, len(starts) * runs)
    pool = Pool(workers, executor, progress)
    if not (is_ours(policy) or ((workers or executor) and _can_travel(policy, executor))):
        pool = Pool(1, None, progress)

    seed = as_rng(rng).integers(2**63, size=2).tolist()
    batched = vectorized or isinstance(policy, Policy)
    job = Runs(problem, policy, batched, starts, runs, seed, bool(trajectories))
    with pool:
        ends = pool.map(job, job.parts(), job.seconds, "simulating")
    successes = successes_of(ends, len(starts))
    shape = (runs,) if single else (len(starts), runs)
    record = _gather(problem, ends, len(starts) * runs) if trajectories else []
    return Simulation(
        problem,
        np.array(starts[0] if single else starts),
        runs,
        int(successes[0]) if single else successes,
        confidence,
        *[array.reshape(shape + array.shape[1:]) for array in record],
    )


def as_sample(runs: Any, confidence: Any) -> tuple[int, float]:
    """A checked number of runs and level of confidence."""
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise ProblemError(f"confidence: must be a number between 0 and 1, got {confidence!r}")
    return as_count(runs, "runs", 1, _MAX_RUNS), float(confidence)


def _can_travel(policy: Controller, executor: Executor | None) -> bool:
    """Whether a user's policy can be sent. Our workers take lambdas; an executor may not."""
    import cloudpickle

    try:
        if executor is None:
            return bool(cloudpickle.dumps(policy))
        return b"__main__" not in pickle.dumps(policy)
    except Exception:  # A user's object may raise anything when it is pickled.
        return False


def _check_record_size(problem: ReachAvoid, total: int) -> None:
    size = 8 * total * ((problem.horizon + 1) * (problem.n_states + problem.n_inputs) + 4)
    if size > _MAX_RECORD_BYTES:
        raise ProblemError(
            f"trajectories: {total} runs would take {size / 2**30:.3g} GiB, over the limit of "
            f"{_MAX_RECORD_BYTES // 2**30} GiB; use fewer runs"
        )


def _gather(problem: ReachAvoid, ends: list[Ends], total: int) -> list[NDArray[Any]]:
    """The states, inputs and outcomes of all runs. Each part is let go once it is copied."""
    n, m, horizon = problem.n_states, problem.n_inputs, problem.horizon
    states, inputs = np.empty((total, horizon + 1, n)), np.empty((total, horizon, m))
    outcomes = np.empty(total, dtype=np.intp)
    while ends:
        record = ends.pop().record
        rows = slice(total - len(record[0]), total)
        states[rows], inputs[rows], outcomes[rows] = record
        total = rows.start
    return [states, inputs, np.array(OUTCOMES)[outcomes]]
