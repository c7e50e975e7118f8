"""Choosing among a few controllers by simulating them."""

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats, Ints
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.mpc.planner import Planner, Style
from sdpcore.control.mpc.scene import Scene
from sdpcore.control.policy import Policy, check_problem
from sdpcore.control.simulation import simulate
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.validation import as_rng, as_states
from sdpcore.scaled.scaling import fit_scaling, sample_states

# Simulated steps for the first round of trials, as if each had a small plan and no obstacles.
_STEPS = 40_000
_FEWEST_RUNS, _MOST_RUNS = 60, 2000
# A rival must lead by this many standard errors, or luck would often pick a worse one.
_LEAD = 1.5


def synthesize(
    problem: ReachAvoid, *, at: ArrayLike | None = None, rng: int | np.random.Generator = 0
) -> Policy:
    """Return the best controller that we can find without a state grid.

    At each step it plans the rest of the run for the largest estimated probability of success,
    and applies the plan's first input. A short simulation chooses among a few such planners and
    the LQG controller. Nothing about it is certified: measure it with `simulate` or `bracket`.

    Parameters
    ----------
    problem : ReachAvoid
    at : array_like, shape (n,) or (N, n), optional
        The start states that matter; by default the whole safe set. The policy works anywhere.
    rng : int or numpy.random.Generator
        Seeds the simulation that chooses. The policy itself draws nothing.
    """
    check_problem(problem)
    generator = as_rng(rng)
    states = np.empty(0) if at is None else as_states(at, problem.n_states, "at")[0]
    scaling = fit_scaling(problem, states if len(states) else None)
    scene = Scene(problem, scaling)
    policies = [*(Planner(scene, style) for style in _styles(problem)), lqg_policy(problem)]

    size = max(1, problem.n_states / 6, problem.n_inputs / 2) * (4 if problem.obstacles else 1)
    runs = _STEPS / (size * problem.horizon * (len(policies) - 1))
    runs = int(np.clip(runs, _FEWEST_RUNS, _MOST_RUNS))
    if len(states):
        starts = generator.choice(states, runs)
    else:
        starts = sample_states(problem, scaling, runs, generator)
    return _winner(policies, starts, generator)


def _styles(problem: ReachAvoid) -> list[Style]:
    """The planners worth trying. The first is the best as a rule."""
    styles = [Style(), Style(feedback=2.0, reserve=0.04), Style(feedback=0.0, reserve=0.2)]
    # A shorter plan is a finer one, and suffers less from instability.
    return styles + [Style(lookahead=steps) for steps in (16, 4) if problem.horizon > 1.5 * steps]


def _winner(policies: list[Policy], starts: Floats, rng: np.random.Generator) -> Policy:
    """The first policy, unless another clearly wins more runs under the same noise."""
    wins = _wins(policies, starts, rng)
    # Most starts are hopeless or easy for all. Look again at those that told policies apart.
    disputed = starts[wins.min(axis=0) < wins.max(axis=0)]
    if len(disputed):
        again = rng.choice(disputed, min(len(starts), 20 * len(disputed)))
        wins = np.hstack([wins, _wins(policies, again, rng)])
    differences = wins - wins[0]
    leads = differences.sum(axis=1)
    clear = leads > _LEAD * np.sqrt(np.abs(differences).sum(axis=1))
    return policies[np.argmax(leads * clear)]


def _wins(policies: list[Policy], starts: Floats, rng: np.random.Generator) -> Ints:
    seed = int(rng.integers(2**63))
    return np.array([simulate(each.problem, each, starts, 1, seed).successes for each in policies])
