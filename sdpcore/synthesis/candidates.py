"""The controllers that are worth a trial."""

from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.mpc.planner import MpcPolicy, MpcTuning
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from sdpcore.control.policy import Policy, check_problem
from sdpcore.guarantees.result import Guarantee
from sdpcore.guarantees.tables import table_policy
from sdpcore.guarantees.tables.policy import TablePolicy
from sdpcore.model.checks.validation import as_rng, as_states
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.reach import distinct
from sdpcore.model.sets import Set
from sdpcore.parallel.pool import Pool
from sdpcore.parallel.progress import phase
from sdpcore.scaled.scaling import fit_scaling, sample_states
from sdpcore.scaled.useful import with_useful_inputs
from sdpcore.synthesis.lookup import LookupPolicy
from sdpcore.synthesis.trials import winner, wins_of
from sdpcore.synthesis.tube.tracking import tube_policy

# What the trials may spend, as estimated from sizes. No clock is read.
_TRIAL_SECONDS = 2.5
_SAMPLED_STARTS = 4000
# Narrower input limits to try: the share of the state's range that an input can cross in one step.
_NARROWER_CROSSINGS = (0.25, 0.03)
_NEAR_LIMIT = 0.05  # of the input set's width, from the input that is nearest to zero
# A tube that wins all of so many runs needs no rival.
_FLAWLESS_RUNS = 4000


def synthesize(
    problem: ReachAvoid,
    *,
    at: ArrayLike | None = None,
    rng: int | np.random.Generator = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Policy:
    """Return the best controller that we can find.

    A short simulation chooses among model predictive controllers that plan for the largest
    probability of success, feedback that is tuned along the best route from `at`, tables for two
    states or independent parts, and LQG. Nothing about the result is certified: measure it with
    `simulate` or `bracket`.

    Parameters
    ----------
    problem : ReachAvoid
    at : array_like, shape (n,) or (N, n), optional
        The start states that matter; by default the whole safe set. The policy works anywhere, but
        naming up to eight states often gives one that is better there, and far quicker to run.
    rng : int or numpy.random.Generator
        Seeds the tuning and the trials. The policy itself draws nothing.
    workers, executor, progress
        As for `upper_bound`; the result does not depend on them.

    Returns
    -------
    Policy

    Examples
    --------
    >>> import sdpcore as sc
    >>> policy = sc.synthesize(sc.example("ball-1x1"), at=[0.2])
    >>> policy([0.2], 0).round(1).tolist()
    [-0.1]
    """
    check_problem(problem)
    generator = as_rng(rng)
    states = None if at is None else as_states(at, problem.state_names, "at")[0]
    with Pool(workers, executor, progress) as pool:
        return best_policy(problem, states, pool, generator)


def best_policy(
    problem: ReachAvoid,
    at: Floats | None,
    pool: Pool,
    rng: np.random.Generator,
    proof: Guarantee | None = None,
) -> Policy:
    """`synthesize` on checked arguments. A guarantee at the same states saves some work."""
    if not problem.n_inputs:
        return lqg_policy(problem)
    with phase("controller"):
        at = at if at is not None and len(at) else None
        scaled = _best_input_range(ScaledProblem.of(problem, at), at, pool, rng)
        planners = [MpcPolicy(scaled, tuning) for tuning in _tunings(scaled)]
        quick: list[Policy] = []
        if at is not None and (tube := tube_policy(planners[0], at, pool, rng, proof)):
            if wins_of([tube], rng.choice(at, _FLAWLESS_RUNS), pool, rng).all():
                return tube
            quick.append(tube)
        tables = None
        if proof is not None and at is not None and len(at) == 1 and proof(at[0]) > 0:
            tables = proof.policy_from(at[0])
        if not isinstance(tables, TablePolicy):
            tables = table_policy(problem, at, pool)
        if isinstance(tables, TablePolicy):
            quick.append(LookupPolicy(planners[0], tables))
        if at is None:
            at = sample_states(scaled.planned, scaled.scaling, _SAMPLED_STARTS, rng)
        return winner(quick, [*planners, lqg_policy(problem)], at, _TRIAL_SECONDS, pool, rng)


def _best_input_range(
    scaled: ScaledProblem, at: Floats | None, pool: Pool, rng: np.random.Generator
) -> ScaledProblem:
    """The problem with wide input limits drawn in, if a trial shows that this helps.

    A plan keeps a share of the input set in reserve. If one limit is near and another very far,
    that share keeps it from the near one.
    """
    steps = range(scaled.problem.horizon)
    if not any(map(_is_lopsided, distinct(map(scaled.planned.inputs_at, steps)))):
        return scaled
    choices = [scaled]
    for crossings in _NARROWER_CROSSINGS:
        planned = with_useful_inputs(choices[-1].planned, at, crossings)
        if planned is not choices[-1].planned:
            choices.append(ScaledProblem(scaled.problem, planned, fit_scaling(planned, at)))
    if len(choices) == 1:
        return scaled
    if at is None:
        at = sample_states(scaled.planned, scaled.scaling, _SAMPLED_STARTS, rng)
    planners: list[Policy] = [MpcPolicy(choice, MpcTuning()) for choice in choices]
    return choices[planners.index(winner([], planners, at, _TRIAL_SECONDS / 4, pool, rng))]


def _is_lopsided(inputs: Set) -> bool:
    """Whether the input nearest to zero has a limit close by, for the width of the set."""
    if inputs.finite_points is not None:
        return False
    lower, upper = inputs.bounding_box()
    nudges = np.diag(_NEAR_LIMIT * (upper - lower))
    return not inputs.contains(np.clip(0, lower, upper) + np.vstack([nudges, -nudges])).all()


def _tunings(scaled: ScaledProblem) -> list[MpcTuning]:
    """The planners worth trying. The first is the best as a rule."""
    tunings = [MpcTuning(), MpcTuning(feedback=2.0, reserve=0.04)]
    tunings.append(MpcTuning(feedback=0.0, reserve=0.2))
    # A shorter plan is a finer one, and suffers less from instability. With holes in the input set
    # it also counts less on later inputs that cannot be had.
    shorter = (16, 4) if scaled.has_convex_inputs else (16, 4, 2, 1)
    horizon = scaled.problem.horizon
    return tunings + [MpcTuning(lookahead=steps) for steps in shorter if horizon > 1.5 * steps]
