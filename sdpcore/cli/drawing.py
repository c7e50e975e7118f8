"""The kinds of picture that ``plot`` draws.

Each function takes what a saved file holds, or None, and computes whatever else it needs. `view`
has the keywords of the library's plot. It returns lines for people, and data for ``--json``.
"""

from argparse import Namespace
from typing import Any

import numpy as np

import sdpcore as sc
from sdpcore import plotting
from sdpcore.arrays import Floats
from sdpcore.cli.bounds import compute_bound, report_lines
from sdpcore.cli.inputs import given, pool_keywords, states_of
from sdpcore.errors import ProblemError
from sdpcore.model import ReachAvoid
from sdpcore.plotting.slices import make_slice

_DEFAULT_RUNS, _DEFAULT_LEVEL = 1000, 0.9

View = dict[str, Any]
Caption = tuple[list[str], dict[str, Any]]


def draw_bound(arguments: Namespace, problem: ReachAvoid, saved: object, view: View) -> Caption:
    bound = _bound(arguments, problem, saved)
    plotting.plot_bound(bound, **view)
    return _caption(
        bound, "Certified: where the bound is below a level, no controller reaches that level."
    )


def draw_grid(arguments: Namespace, problem: ReachAvoid, saved: object, view: View) -> Caption:
    window = None if arguments.window is None else np.transpose(arguments.window).tolist()
    reference = sc.grid_reference(problem, points=arguments.points, window=window)
    bound = _bound(arguments, problem, saved)
    plotting.plot_against_grid(bound, reference, **view)
    return _caption(
        bound, "The bound is certified. The grid's value is an estimate, and errs both ways."
    )


def draw_starts(arguments: Namespace, problem: ReachAvoid, saved: object, view: View) -> Caption:
    level = _DEFAULT_LEVEL if arguments.level is None else arguments.level
    if not 0 < level < 1:
        raise ProblemError(f"--level: must lie strictly between 0 and 1, got {level:g}")
    through = view.get("through")
    if through is None and isinstance(saved, sc.Guarantee) and saved.at is not None:
        through = saved.at[0]
    cut = make_slice(problem, view.get("axes"), through, None)
    if isinstance(saved, sc.Guarantee):
        starts = sc.StartSet(saved, level, tuple(cut.axes), cut.through)
    else:
        with pool_keywords(arguments) as pool:
            options = pool | given(arguments, "workers", "rng")
            starts = sc.start_set(problem, level, axes=cut.axes, through=cut.through, **options)
    bound = _bound(arguments, problem, saved)
    sc.plot_start_set(starts, bound, **view)
    lines, data = _caption(
        bound,
        f"Certified: from the blue starts a controller succeeds with probability {level:.12g} or "
        "more; from the white ones none does.",
    )
    return lines, data | {"level": level}


def draw_runs(arguments: Namespace, problem: ReachAvoid, saved: object, view: View) -> Caption:
    starts = states_of(arguments.at, problem)
    if not len(starts) and isinstance(saved, sc.Guarantee) and saved.at is not None:
        starts = saved.at
    if not len(starts):
        raise ProblemError("--at: trajectories need a start state")
    runs = _DEFAULT_RUNS if arguments.runs is None else arguments.runs
    with pool_keywords(arguments) as pool:
        options = pool | given(arguments, "workers", "rng")
        policy, name = _policy(problem, saved, starts, options)
        simulation = sc.simulate(problem, policy, starts, runs, trajectories=True, **options)
    plotting.plot_trajectories(simulation, **view)
    successes = simulation.successes.tolist()
    outcome = f"succeeded in {sum(successes):,} of {runs * len(starts):,} runs"
    return (
        [f"Simulated, not certified: the {name if problem.n_inputs else 'system'} {outcome}."],
        {"states": starts.tolist(), "runs": runs, "successes": successes},
    )


def _policy(
    problem: ReachAvoid, saved: object, starts: Floats, options: dict[str, Any]
) -> tuple[sc.Policy, str]:
    if isinstance(saved, sc.Policy):
        return saved, "saved controller"
    if not isinstance(saved, sc.Guarantee):
        return sc.synthesize(problem, at=starts, **options), "synthesized controller"
    if len(starts) > 1:
        raise ProblemError("--at: a guarantee's policy is made for one start state; give only one")
    return saved.policy_from(starts[0]), "guarantee's controller"


def _bound(arguments: Namespace, problem: ReachAvoid, saved: object) -> sc.Bound:
    return saved if isinstance(saved, sc.Bound) else compute_bound(arguments, problem)


def _caption(bound: sc.Bound, meaning: str) -> Caption:
    return [meaning, *report_lines(bound)], {"report": bound.report.summary()}
