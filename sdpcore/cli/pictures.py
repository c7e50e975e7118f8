"""``plot``, and the picture files of every command."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from sdpcore import plotting
from sdpcore.cli.arguments import (
    AddCommand,
    add_job,
    add_pool,
    add_solver,
    add_view,
    levels,
    ranges,
)
from sdpcore.cli.bounds import compute_bound, report_lines
from sdpcore.cli.inputs import check_outputs, given, open_problem, states_of
from sdpcore.cli.printing import Answer, problem_lines, written
from sdpcore.control.grid import grid_reference
from sdpcore.control.simulation import simulate
from sdpcore.errors import BackendError, ProblemError
from sdpcore.model import ReachAvoid
from sdpcore.model.validation import as_step
from sdpcore.output import atomic_write
from sdpcore.plotting.slices import make_slice
from sdpcore.synthesis import synthesize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_DEFAULT_RUNS = 1000
# The flags that only some kinds of picture have.
_BOUND_FLAGS = {"step", "levels", "method", "terms", "backend", "solver_option", "scheduler"}
_BOUND_FLAGS |= {"tolerance"}
KINDS = {
    "bound": _BOUND_FLAGS,
    "trajectories": {"runs"},
    "grid": _BOUND_FLAGS | {"points", "window"},
}


def declare(command: AddCommand) -> None:
    sub = command(plot, "draw the bound, a controller's runs, or the bound beside a grid")
    add_job(sub, "a state to aim at, or to start runs from; repeat for more")
    sub.add_argument("-o", "--output", metavar="FILE", required=True, help="PNG, PDF, SVG or JPEG")
    add = sub.add_argument
    add("--kind", choices=KINDS, default="bound", help="default: bound")
    add_view(sub)
    add("--limits", type=ranges, metavar="LOW,HIGH,...", help="the range shown, for each axis")
    add("--levels", type=levels, metavar="P,...", help="probabilities to draw curves for")
    add("--step", type=int, metavar="K", help="the time step shown; default: 0")
    add("--runs", type=int, metavar="N", help="trajectories: runs from each start; default: 1000")
    add("--points", type=int, metavar="N", help="grid: points on each axis")
    add("--window", type=ranges, metavar="LOW,HIGH,...", help="grid: range of each coordinate")
    add_solver(sub)
    add_pool(sub)


def plot(arguments: Namespace) -> Answer:
    others = set.union(*KINDS.values()) - KINDS[arguments.kind]
    if unused := sorted(given(arguments, *others)):
        flag = unused[0].replace("_", "-")
        raise ProblemError(f"--{flag}: has no meaning with --kind {arguments.kind}")
    problem = open_problem(arguments.problem)
    view = given(arguments, "axes", "through", "limits", "step", "levels")
    # Fail on a bad view now, and not when the work is done.
    make_slice(problem, view.get("axes"), view.get("through"), view.get("limits"))
    as_step(view.get("step", 0), problem.horizon)
    check_outputs(arguments, arguments.output)
    draw = _draw_runs if arguments.kind == "trajectories" else _draw_bound
    with picture(arguments.output) as ax:
        lines, data = draw(arguments, problem, view | {"ax": ax})
    return Answer(
        [*problem_lines(problem), *lines, *written(arguments.output)],
        {"problem": problem.name, "kind": arguments.kind, "output": arguments.output, **data},
    )


@contextmanager
def picture(path: str) -> Iterator["Axes"]:
    """Give axes that need no display, and save them if the block ends without error."""
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in _FORMATS:
        raise ProblemError(f"output: {path!r} must end in one of .{', .'.join(_FORMATS)}")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise BackendError(
            'pictures need matplotlib; run pip install ".[plot]" in sdpcore\'s source'
        ) from None
    figure = Figure(figsize=(6.4, 5.4), layout="constrained")
    yield figure.subplots()
    with atomic_write(path) as stream:
        figure.savefig(stream, format=suffix, dpi=150, bbox_inches="tight")


def _draw_bound(
    arguments: Namespace, problem: ReachAvoid, view: dict[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    if arguments.kind == "grid":
        window = None if arguments.window is None else np.transpose(arguments.window).tolist()
        reference = grid_reference(problem, points=arguments.points, window=window)
        bound = compute_bound(arguments, problem)
        plotting.plot_against_grid(bound, reference, **view)
        meaning = "The bound is certified. The grid's value is an estimate, and errs both ways."
    else:
        bound = compute_bound(arguments, problem)
        plotting.plot_bound(bound, **view)
        meaning = "Certified: where the bound is below a level, no controller reaches that level."
    return [meaning, *report_lines(bound)], {"report": bound.report.summary()}


def _draw_runs(
    arguments: Namespace, problem: ReachAvoid, view: dict[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    if not arguments.at:
        raise ProblemError("--at: trajectories need a start state")
    starts, seed = states_of(arguments.at, problem), given(arguments, "rng")
    runs = _DEFAULT_RUNS if arguments.runs is None else arguments.runs
    policy = synthesize(problem, at=starts, **seed)
    simulation = simulate(problem, policy, starts, runs, trajectories=True, **seed)
    plotting.plot_trajectories(simulation, **view)
    successes = simulation.successes.tolist()
    outcome = f"succeeded in {sum(successes):,} of {runs * len(starts):,} runs"
    return (
        [f"Simulated, not certified: the synthesized controller {outcome}."],
        {"states": starts.tolist(), "runs": runs, "successes": successes},
    )
