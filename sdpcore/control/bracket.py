"""The best possible probability from one state, between a controller's and a certified bound."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.bounds.bound import Bound
from sdpcore.bounds.upper import upper_bound
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.mpc import synthesize
from sdpcore.control.policy import Policy, check_problem
from sdpcore.control.simulation import Simulation, simulate
from sdpcore.errors import ProblemError
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.validation import as_rng, as_states
from sdpcore.output import rounded_down, rounded_up


@dataclass(frozen=True, eq=False, repr=False)
class Bracket:
    """The result of `bracket`: the optimal probability lies between `lower` and `upper`.

    Attributes
    ----------
    lower : float
        Statistical: `policy` succeeds at least this often, at the level `confidence`.
    upper : float
        Certified: no controller succeeds more often.
    policy : Policy
    bound : Bound
        The bound that gives `upper`, which can be saved and verified.
    simulation : Simulation
        The runs that give `lower`. None of them had a part in choosing `policy`.
    """

    lower: float
    upper: float
    policy: Policy
    bound: Bound
    simulation: Simulation

    @property
    def state(self) -> Floats:
        """The start state."""
        return self.simulation.start

    @property
    def confidence(self) -> float:
        """The confidence level of `lower`."""
        return self.simulation.confidence

    def __str__(self) -> str:
        lower, upper, trial = rounded_down(self.lower), rounded_up(self.upper), self.simulation
        return (
            f"The best possible probability of success lies in [{lower}, {upper}].\n"
            f"  at most {upper}: certified, for every controller\n"
            f"  at least {lower}: with {100 * self.confidence:.12g}% confidence; "
            f"the policy succeeded in {trial.successes:,} of {trial.runs:,} runs"
        )

    def __repr__(self) -> str:
        lower, upper = rounded_down(self.lower), rounded_up(self.upper)
        return f"Bracket(lower={lower}, upper={upper}, confidence={self.confidence})"


def bracket(
    problem: ReachAvoid,
    state: ArrayLike,
    *,
    runs: int = 10_000,
    confidence: float = 0.99,
    rng: int | np.random.Generator = 0,
    **keywords: Any,
) -> Bracket:
    """Enclose the best possible probability of success from a state, and give a controller.

    Parameters
    ----------
    problem : ReachAvoid
    state : array_like, shape (n,)
        The state at step 0.
    runs : int
        Simulated runs behind the lower end.
    confidence : float
        The level of the two-sided Clopper–Pearson interval whose lower end is taken.
    rng : int or numpy.random.Generator
    **keywords
        Passed to `upper_bound`, which is aimed at `state`.
    """
    check_problem(problem)
    states, _ = as_states(state, problem.n_states, "state")
    if len(states) != 1:
        raise ProblemError(f"state: expected one state, got {len(states)}")
    if "at" in keywords:
        raise ProblemError("at: a bracket is always aimed at its own state")
    # With no start state this only checks `runs` and `confidence`, before the long work.
    simulate(problem, lqg_policy(problem), states[:0], runs, confidence=confidence)

    # One stream serves all three in turn, so the last runs are independent of the policy.
    generator = as_rng(rng)
    bound = upper_bound(problem, at=states[0], rng=generator, **keywords)
    policy = synthesize(problem, at=states[0], rng=generator)
    simulation = simulate(problem, policy, states[0], runs, generator, confidence)
    return Bracket(simulation.interval[0], bound(states[0]), policy, bound, simulation)
