"""Choosing among a few controllers by simulating them."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.bounds.frame import fit_frame, sample_states
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.policy import Policy, check_problem
from sdpcore.control.simulation import simulate
from sdpcore.control.synthesis.planner import Planner, Style
from sdpcore.control.synthesis.scene import Scene
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.validation import as_rng, as_states

# Simulated steps for all trials together, as if each had a small plan and no obstacles.
_STEPS = 50_000
_FEWEST_RUNS, _MOST_RUNS = 60, 2000
# A rival must lead by this many standard errors, or luck would often pick a worse one.
_LEAD = 2.0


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
    frame = fit_frame(problem, states if len(states) else None)
    scene = Scene(problem, frame)
    policies = [*(Planner(scene, style) for style in _styles(problem)), lqg_policy(problem)]

    size = max(1, problem.n_states / 6, problem.n_inputs / 2) * (4 if problem.obstacles else 1)
    runs = _STEPS / (size * problem.horizon * (len(policies) - 1))
    runs = int(np.clip(runs, _FEWEST_RUNS, _MOST_RUNS))
    if len(states):
        starts = generator.choice(states, runs)
    else:
        starts = sample_states(problem, frame, runs, generator)
    seed = int(generator.integers(2**63))
    wins = np.array([simulate(problem, each, starts, 1, seed).successes for each in policies])
    # All meet the same noise, so only the runs on which two of them differ say anything.
    differences = wins - wins[0]
    leads = differences.sum(axis=1)
    clear = leads > _LEAD * np.sqrt(np.abs(differences).sum(axis=1))
    return policies[np.argmax(leads * clear)]


def _styles(problem: ReachAvoid) -> list[Style]:
    """The planners worth trying. The first is the best as a rule."""
    usual = Style()
    styles = [usual, replace(usual, feedback=0.0, reserve=0.02)]
    # A shorter plan is finer, and suffers less from instability and from an unlikely mode.
    styles += [replace(usual, lookahead=steps) for steps in (16, 3) if problem.horizon > 2 * steps]
    if any(len(problem.modes_at(k)) > 1 for k in range(problem.horizon)):
        styles += [replace(usual, mode=0), replace(usual, mode=1), Style(lookahead=3, mode=0)]
    return styles
