"""``plot``, and the picture files of every command."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sdpcore.bounds.bound import Bound
from sdpcore.bounds.loading import load_bound
from sdpcore.cli import drawing
from sdpcore.cli.arguments import (
    AddCommand,
    add_job,
    add_pool,
    add_solver,
    add_view,
    levels,
    ranges,
)
from sdpcore.cli.inputs import check_outputs, given, open_problem
from sdpcore.cli.printing import Answer, problem_lines, written
from sdpcore.errors import BackendError, ProblemError
from sdpcore.guarantees.loading import load_guarantee
from sdpcore.io.documents import saved_kind
from sdpcore.model.checks.validation import as_step
from sdpcore.output import atomic_write
from sdpcore.parallel.progress import phase
from sdpcore.plotting.slices import make_slice
from sdpcore.policy_file import load_policy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
# Each kind of picture: what draws it, and its flags among those that only some kinds have.
_COMPUTING = {"method", "terms", "tolerance", "backend", "solver_option"}
_KINDS = {
    "bound": (drawing.draw_bound, _COMPUTING | {"step", "levels"}),
    "starts": (drawing.draw_starts, _COMPUTING | {"level"}),
    "trajectories": (drawing.draw_runs, {"runs"}),
    "grid": (drawing.draw_grid, _COMPUTING | {"step", "levels", "points", "window"}),
}
# Each kind of saved file: its reader, and the picture that it gives by default.
_SAVED: dict[str | None, tuple[Any, str]] = {
    "bound": (load_bound, "bound"),
    "guarantee": (load_guarantee, "starts"),
    "policy": (load_policy, "trajectories"),
}


def declare(command: AddCommand) -> None:
    sub = command(plot, "draw a bound, the starts that reach a level, or a controller's runs")
    add_job(sub, "a state to aim at, or to start runs from; repeat for more")
    sub.epilog = "PROBLEM may also be a saved bound, guarantee or policy."
    add = sub.add_argument
    add("-o", "--output", metavar="FILE", required=True, help="PNG, PDF, SVG or JPEG")
    add("--kind", choices=_KINDS, help="default: bound, or what suits a saved file")
    add_view(sub)
    add("--limits", type=ranges, metavar="LOW,HIGH,...", help="the range shown, for each axis")
    add("--levels", type=levels, metavar="P,...", help="probabilities to draw curves for")
    add("--level", type=float, metavar="P", help="starts: the probability to reach; default: 0.9")
    add("--step", type=int, metavar="K", help="the time step shown; default: 0")
    add("--runs", type=int, metavar="N", help="trajectories: runs from each start; default: 1000")
    add("--points", type=int, metavar="N", help="grid: points on each axis")
    add("--window", type=ranges, metavar="LOW,HIGH,...", help="grid: range of each coordinate")
    add_solver(sub)
    add_pool(sub)


def plot(arguments: Namespace) -> Answer:
    held = saved_kind(arguments.problem)
    load, usual_kind = _SAVED.get(held, (None, "bound"))
    kind = arguments.kind or usual_kind
    draw, flags = _KINDS[kind]
    others = set.union(*(each for _, each in _KINDS.values())) - flags
    _refuse(arguments, others, f"with --kind {kind}")
    saved = None if load is None else load(arguments.problem)
    if isinstance(saved, Bound):
        _refuse(arguments, _COMPUTING, "with a saved bound")
    problem = open_problem(arguments.problem) if saved is None else saved.problem
    view = given(arguments, "axes", "through", "limits", "step", "levels")
    # Fail on a bad view now, and not when the work is done.
    make_slice(problem, view.get("axes"), view.get("through"), view.get("limits"))
    as_step(view.get("step", 0), problem.horizon)
    check_outputs(arguments, arguments.output)
    with picture(arguments.output) as ax:
        if saved is not None and held != "policy":
            with phase("verifying"):  # The picture will say "certified".
                saved.verify()
        with phase("drawing"):
            lines, data = draw(arguments, problem, saved, view | {"ax": ax})
    return Answer(
        [*problem_lines(problem), *lines, *written(arguments.output)],
        {"problem": problem.name, "kind": kind, "output": arguments.output, **data},
    )


def _refuse(arguments: Namespace, flags: set[str], when: str) -> None:
    if unused := sorted(given(arguments, *flags)):
        raise ProblemError(f"--{unused[0].replace('_', '-')}: has no meaning {when}")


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
