"""Choosing among a few controllers by simulating them under the same noise."""

from collections.abc import Sequence

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.control.overflow import StateOverflowError
from sdpcore.control.policy import Policy
from sdpcore.control.runs import Ends, Runs, successes_of
from sdpcore.parallel.pool import Pool

# The rounds' shares of the work. After each, the policies that are clearly behind drop out.
_ROUNDS = (0.2, 0.3, 0.5, 0.75)
_FEWEST_RUNS, _MOST_RUNS = 24, 4000
# In standard errors: how far behind the leader a policy drops out; the lead with which a rival
# displaces the usual planner, lest luck pick a worse one; and how far a quick policy may trail.
_OUT, _CLEAR, _TOLERATED = 2.5, 1.5, 0.5


def winner(
    quick: Sequence[Policy],
    planners: Sequence[Policy],
    starts: Floats,
    seconds: float,
    pool: Pool,
    rng: np.random.Generator,
) -> Policy:
    """The best of the `quick` policies, unless the best of the `planners` wins more runs.

    That is the first of the planners, unless another clearly wins more. Runs begin at states drawn
    from `starts`, (N, n). Their number is set so that an estimate of their time is about `seconds`.
    """
    policies = [*quick, *planners]
    alive, wins = np.arange(len(policies)), np.empty((len(policies), 0), dtype=np.intp)
    disputed = np.empty((0, starts.shape[1]))
    for share in _ROUNDS:
        racing = [policies[i] for i in alive]
        each = sum(_job(policy, starts[:1], [0]).seconds for policy in racing)
        count = int(np.clip(share * seconds / each, _FEWEST_RUNS, share * _MOST_RUNS))
        drawn = rng.choice(starts, count)
        # Most starts are hopeless or easy for all. Look again at those that told policies apart.
        again = min(count // 2, 10 * len(disputed))
        if again:
            drawn[:again] = rng.choice(disputed, again)
        new = wins_of(racing, drawn, pool, rng)
        disputed = np.vstack([disputed, drawn[new.min(axis=0) < new.max(axis=0)]])
        wins = np.hstack([wins, new])
        kept = _leads(wins, wins[wins.sum(axis=1).argmax()]) > -_OUT
        if share >= _ROUNDS[1] and len(quick) in alive[kept]:
            # A rival that is not ahead of the usual planner by now will not clearly beat it.
            usual = wins[alive == len(quick)][0]
            kept &= (alive <= len(quick)) | (_leads(wins, usual) > 0)
        alive, wins = alive[kept], wins[kept]
        if len(alive) == 1:
            break
    return policies[alive[_choice(wins, int((alive < len(quick)).sum()))]]


def wins_of(
    policies: Sequence[Policy], starts: Floats, pool: Pool, rng: np.random.Generator
) -> Ints:
    """Whether each policy wins one run from each start, under the same noise: (policies, N)."""
    seed = rng.integers(2**63, size=2).tolist()
    jobs = [_job(policy, starts, seed) for policy in policies]
    tasks = [(job, part) for job in jobs for part in job.parts()]
    ends = iter(pool.map(_run, tasks, sum(job.seconds for job in jobs), "trials"))
    return np.array([successes_of([next(ends) for _ in job.parts()], len(starts)) for job in jobs])


def _job(policy: Policy, starts: Floats, seed: list[int]) -> Runs:
    return Runs(policy.problem, policy, True, starts, 1, seed)


def _run(task: tuple[Runs, range]) -> Ends:
    job, part = task
    try:
        return job(part)
    except StateOverflowError:  # A policy that lets the state run away just loses.
        return Ends(0, np.zeros(0, dtype=np.intp), [])


def _leads(wins: Ints, other: Ints) -> Floats:
    """Each row's lead over `other`, in standard errors of the paired difference."""
    differences = wins - other
    return differences.sum(axis=1) / np.sqrt(np.maximum(np.abs(differences).sum(axis=1), 1))


def _choice(wins: Ints, quick: int) -> int:
    """The row that wins, given that the first `quick` rows are quick policies."""
    totals = wins.sum(axis=1)
    best_quick = int(totals[:quick].argmax()) if quick else None
    if best_quick is not None and quick == len(wins):
        return best_quick
    clear = _leads(wins[quick:], wins[quick]) > _CLEAR
    planner = quick + int(np.argmax((totals[quick:] - totals[quick]) * clear))
    if best_quick is not None and _leads(wins, wins[planner])[best_quick] >= -_TOLERATED:
        return best_quick
    return planner
