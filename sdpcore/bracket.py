"""The best possible probability from a state: two certified ends, and a simulated one."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.backends import BackendChoice
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.upper import upper_bound
from sdpcore.control.policy import Policy, check_problem
from sdpcore.control.simulation import Simulation, as_sample, simulate
from sdpcore.control.wording import Row, claims, rows_table
from sdpcore.errors import ProblemError, warn
from sdpcore.guarantees.lower import prove
from sdpcore.guarantees.result import Guarantee
from sdpcore.model.checks.validation import as_rng, as_states
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import rounded_down, rounded_up
from sdpcore.parallel.pool import Pool
from sdpcore.synthesis.candidates import best_policy

# The chance that sound bounds are reported to conflict with the runs, in one call.
_FALSE_ALARM = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Bracket:
    """The result of `bracket`. With N start states, each number is an array of N.

    Attributes
    ----------
    upper : float
        Certified: no controller succeeds more often.
    guaranteed : float
        Certified: ``guarantee.policy_from(state)`` succeeds at least this often.
    lower : float
        Statistical: `policy` succeeds at least this often, at the level `confidence`.
    policy : Policy
    bound : Bound
        The proof of `upper`, which can be saved and verified.
    guarantee : Guarantee
        The proof of `guaranteed`, likewise.
    simulation : Simulation
        The runs that give `lower`. None of them had a part in choosing `policy`.

    Examples
    --------
    >>> import sdpcore as sc
    >>> answer = sc.bracket(sc.example("ball-1x1"), [0.55], runs=500)
    >>> answer.guaranteed <= answer.upper, answer.conflicts
    (True, [])
    """

    lower: Any
    upper: Any
    policy: Policy
    bound: Bound
    simulation: Simulation
    guaranteed: Any = 0.0
    guarantee: Guarantee | None = None

    @property
    def state(self) -> Floats:
        """The start state, or the (N, n) start states."""
        return self.simulation.start

    @property
    def confidence(self) -> float:
        """The confidence level of the statistical ends, for each start on its own."""
        return self.simulation.confidence

    @property
    def simulated_upper(self) -> Any:
        """Statistical: the runs' upper confidence limit, if the system has no input; else None.

        With inputs it would say nothing about the optimum, as another controller may do better.
        """
        return None if self.simulation.problem.n_inputs else self.simulation.interval[1]

    @property
    def conflicts(self) -> list[str]:
        """Ends that cross, and not by chance. Any entry means a fault in sdpcore."""
        rows, found = self.rows(), []
        surely = replace(self.simulation, confidence=1 - _FALSE_ALARM / max(len(rows), 1))
        for row, least, most in zip(rows, *map(np.atleast_1d, surely.interval), strict=True):
            where = f"from {row.state}"
            runs = f"{row.successes:,} of {self.simulation.runs:,} runs succeeded"
            if row.guaranteed > row.upper:
                found.append(f"{where} the certified ends cross: {row.guaranteed} > {row.upper}")
            if least > row.upper:
                found.append(f"{where} {runs}, too many for the certified upper end {row.upper}")
            if row.simulated_upper is not None and most < row.guaranteed:
                found.append(f"{where} {runs}, too few for the guarantee {row.guaranteed}")
        return found

    def rows(self) -> list[Row]:
        """The numbers of each start state, as plain Python values."""
        states = np.atleast_2d(self.state)
        risks = 1 - self.guaranteed if self.guarantee is None else self.guarantee.risk(states)
        columns = [self.guaranteed, risks, self.upper, self.lower]
        columns += [self.simulated_upper, self.simulation.successes]
        lists = [np.broadcast_to(np.asarray(each), len(states)).tolist() for each in columns]
        return [Row(*each) for each in zip(states.tolist(), *lists, strict=True)]

    def __str__(self) -> str:
        rows, runs = self.rows(), self.simulation.runs
        if self.state.ndim == 2:
            lines = rows_table(rows, runs, self.confidence)
        else:
            lines = claims(rows[0], runs, self.confidence)
        return "\n".join([*lines, *map(alarm, self.conflicts)])

    def __repr__(self) -> str:
        if self.state.ndim == 2:
            return f"Bracket(starts={len(self.state)}, confidence={self.confidence})"
        return (
            f"Bracket(guaranteed={rounded_down(self.guaranteed)}, "
            f"lower={rounded_down(self.lower)}, upper={rounded_up(self.upper)}, "
            f"confidence={self.confidence})"
        )


def alarm(conflict: str) -> str:
    """One of `Bracket.conflicts` as a sentence."""
    return f"DO NOT TRUST THIS RESULT: {conflict}. This is a fault in sdpcore; please report it."


def bracket(
    problem: ReachAvoid,
    state: ArrayLike,
    *,
    runs: int = 10_000,
    confidence: float = 0.99,
    rng: int | np.random.Generator = 0,
    method: str = "auto",
    terms: int | None = None,
    tolerance: float | None = None,
    backend: BackendChoice = "auto",
    fallback: bool = True,
    solver_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    at: None = None,
) -> Bracket:
    """Enclose the best possible probability of success from a state, and give a controller.

    Parameters
    ----------
    problem : ReachAvoid
    state : array_like, shape (n,) or (N, n)
        The state at step 0, or several. An array of just one counts as that state.
    runs : int
        Simulated runs from each state, behind the statistical end.
    confidence : float
        The level of the two-sided Clopper–Pearson interval whose lower end is taken.
    rng : int or numpy.random.Generator
    method, terms, tolerance, backend, fallback, solver_options
        Passed to `upper_bound`.
    workers, executor, progress
        As for `upper_bound`. They serve every phase, and the result does not depend on them.
    at : None
        Refused: a bracket is always aimed at `state`.

    Returns
    -------
    Bracket

    Warns
    -----
    RuntimeWarning
        If the ends cross by more than chance allows; see `Bracket.conflicts`.

    Examples
    --------
    >>> import sdpcore as sc
    >>> answer = sc.bracket(sc.example("ball-1x1"), [[0.2], [0.9]], runs=500)
    >>> answer.upper.round(1).tolist(), answer.guaranteed.round(1).tolist()
    ([1.0, 0.0], [1.0, 0.0])
    """
    check_problem(problem)
    states, _ = as_states(state, problem.state_names, "state")
    if not len(states):
        raise ProblemError("state: expected at least one state")
    if at is not None:
        raise ProblemError("at: a bracket is always aimed at its own state")
    runs, confidence = as_sample(runs, confidence)
    start = states[0] if len(states) == 1 else states
    # One stream serves every phase in turn, so the last runs are independent of the policy.
    generator = as_rng(rng)
    shared: dict[str, Any] = {"rng": generator, "workers": workers, "executor": executor}

    with Pool(workers, executor, progress) as pool:
        bound = upper_bound(
            problem,
            method,
            terms=terms,
            at=states,
            tolerance=tolerance,
            backend=backend,
            fallback=fallback,
            solver_options=solver_options,
            **shared,
        )
        proof = prove(problem, pool, at=states, rng=generator)
        policy = best_policy(problem, states, pool, generator, proof)
        simulation = simulate(problem, policy, start, runs, confidence=confidence, **shared)
        lower = simulation.interval[0]
        answer = Bracket(lower, bound(start), policy, bound, simulation, proof(start), proof)
        conflicts = answer.conflicts
    if conflicts:
        warn(alarm("; ".join(conflicts[:3])), RuntimeWarning)
    return answer
