"""``solve``, ``compare``, ``export`` and ``backends``: the commands about programs and solvers."""

import os
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import asdict
from typing import Any

from sdpcore.backends.checking import SETTLED, CheckedSolution
from sdpcore.backends.conformance import check_backend
from sdpcore.backends.registry import NAMES, backend_info
from sdpcore.backends.solving import solve as solve_program
from sdpcore.benchmark.comparison import compare as compare_backends
from sdpcore.benchmark.export import export as export_blocks
from sdpcore.benchmark.results import Comparison
from sdpcore.benchmark.sources import files_of, gather
from sdpcore.cli.arguments import (
    AddCommand,
    add_at,
    add_job,
    add_method,
    add_seed,
    add_solver,
    backend_name,
    names,
    setting,
)
from sdpcore.cli.inputs import check_outputs, given, keywords, open_problem, states_of
from sdpcore.cli.pictures import picture
from sdpcore.cli.printing import Answer, counted, problem_lines, state_text, table, written
from sdpcore.errors import ProblemError
from sdpcore.model import ReachAvoid
from sdpcore.output import plain_text, write_text
from sdpcore.plotting import plot_profile
from sdpcore.sdp.formats import read_program, write_program

_METHODS = ["sum", "auto", "chains", "rbf"]
_BACKEND = f"one of {', '.join(NAMES)}, or your own MODULE:CLASS"
_OPTION = "one of the solver's own settings; repeat for more"


def declare(command: AddCommand) -> None:
    add = command(solve, "solve an SDPA or CBF file, and check the answer").add_argument
    add("file", metavar="FILE", help="SDPA sparse or CBF, perhaps gzipped")
    add("--backend", type=backend_name, metavar="NAME", help=f"{_BACKEND}; default: auto")
    add("--solver-option", type=setting, action="append", metavar="KEY=VALUE", help=_OPTION)
    add("--tolerance", type=float, metavar="E", help="of our check; default: 1e-6")
    add("--write", metavar="FILE", help="also write the program, as .dat-s or .cbf")

    sub = command(compare, "give the same programs to several solvers, and time them")
    add = sub.add_argument
    add("sources", nargs="+", metavar="PROBLEM", help="problems, SDPA or CBF files, or folders")
    add_at(sub, "a state to aim at and report the bound at; repeat for more")
    add_method(sub, _METHODS)
    add_seed(sub)
    add("--backends", type=names, metavar="A,B,...", help=f"each {_BACKEND}; default: all usable")
    add("--solver-option", type=setting, action="append", metavar="NAME.KEY=VALUE", help=_OPTION)
    add("--tolerance", type=float, metavar="E", help="the same for every solver")
    add("--time-limit", type=float, metavar="SECONDS", help="for one solve")
    add("--repeats", type=int, metavar="N", help="the median time counts; default: 1")
    add("--shift", type=float, metavar="SECONDS", help="of the geometric mean; default: 0.01")
    add("--csv", metavar="FILE", help="also write the table as CSV")
    add("--plot", metavar="FILE", help="also draw the performance profile")

    sub = command(export, "write the blocks of a run as SDPA or CBF files")
    add_job(sub, "a state to aim at; repeat for more", _METHODS)
    sub.add_argument(
        "--format", type=str.lower, choices=["sdpa", "cbf"], default="sdpa", help="default: sdpa"
    )
    sub.add_argument("-o", "--output", metavar="DIR", required=True, help="made if missing")
    add_solver(sub)

    add = command(backends, "show which solvers are usable, or test one").add_argument
    add(
        "--check",
        type=backend_name,
        metavar="NAME",
        help=f"run the conformance suite on {_BACKEND}",
    )
    add("--solver-option", type=setting, action="append", metavar="KEY=VALUE", help=_OPTION)


def solve(arguments: Namespace) -> Answer:
    program = read_program(arguments.file)
    check_outputs(arguments, arguments.write)
    if arguments.write is not None:
        write_program(program, arguments.write)
    options = dict(arguments.solver_option or [])
    solution = solve_program(
        program, solver_options=options, **given(arguments, "backend", "tolerance")
    )
    summary, seconds = solution.to_dict(), solution.build_time + solution.solve_time
    residuals = [f"{key} {e:.1e}" for key, e in summary["residuals"].items() if e is not None]
    iterations = counted(solution.iterations, "iteration")
    remark = "" if solution.status in SETTLED else f" ({solution.message})"
    lines = [
        plain_text(repr(program)),
        plain_text(f"Status: {solution.status}{remark}"),
        *([] if solution.x is None else [f"Objective: {solution.objective:.8g}"]),
        *(
            []
            if solution.x is None
            else [f"x: {state_text([float(f'{v:.6g}') for v in solution.x])}"]
        ),
        *([f"Residuals, recomputed: {', '.join(residuals)}"] if residuals else []),
        plain_text(f"{solution.backend}: {iterations}, {seconds:.3g} s"),
        *written(arguments.write),
    ]
    return Answer(lines, summary | _vectors(solution), solution.status in SETTLED)


def _vectors(solution: CheckedSolution) -> dict[str, Any]:
    x, ray, duals = solution.x, solution.ray, solution.duals
    return {
        "x": None if x is None else x.tolist(),
        "ray": None if ray is None else ray.tolist(),
        "duals": None
        if duals is None
        else {
            "blocks": [matrix.tolist() for matrix in duals],
            "equalities": duals.equalities.tolist(),
            "inequalities": duals.inequalities.tolist(),
            "second_order": [vector.tolist() for vector in duals.second_order],
            "exponential": duals.exponential.tolist(),
        },
    }


def compare(arguments: Namespace) -> Answer:
    items = gather(arguments.sources)
    for path in (path for source in arguments.sources for path in files_of(source)):
        check_outputs(Namespace(file=path), arguments.csv, arguments.plot)
    check_outputs(arguments, arguments.csv, arguments.plot)
    problems = [item for item in items if isinstance(item, ReachAvoid)]
    found = given(
        arguments, "method", "terms", "rng", "tolerance", "time_limit", "repeats", "shift"
    )
    for problem in problems if arguments.at else ():
        found["at"] = states_of(arguments.at, problem)
    with nullcontext() if arguments.plot is None else picture(arguments.plot) as ax:
        options = _options_by_backend(arguments.solver_option or [])
        result = compare_backends(items, arguments.backends, solver_options=options, **found)
        if ax is not None:
            plot_profile(result, ax)
    if arguments.csv is not None:
        write_text(arguments.csv, result.to_csv())

    what = f"blocks of method {result.method}" if len(problems) == len(items) else "programs"
    environment = (
        f"{key.removesuffix('_version')} {value}" for key, value in result.environment.items()
    )
    lines = [
        problem_lines(problems[0])[0]
        if len(problems) == len(items) == 1
        else plain_text(result.problem),
        f"Each back end got the same {what}, with no fallback.",
        "",
        *_program_table(result, {item.name for item in items if not isinstance(item, ReachAvoid)}),
        *table(*result.table()),
        "",
        "mean: the shifted geometric mean of the times, with a penalty for each failure.",
        "confirmed: its claims of optimal, infeasible or unbounded that passed our check.",
        "violation: the worst breach of a program's constraints, before any repair.",
    ]
    if problems:
        where = "the --at states" if arguments.at else "the safe set"
        lines += [
            "repair loss: the mean rise in a term's logarithm that repair caused.",
            f"bound: the certified upper bound, averaged over {where}; lower is tighter.",
        ]
    lines += [plain_text(", ".join(environment)), *written(arguments.csv), *written(arguments.plot)]
    return Answer(lines, result.to_dict())


def _options_by_backend(settings: list[tuple[str, Any]]) -> dict[str, dict[str, Any]]:
    options: dict[str, dict[str, Any]] = {}
    for key, value in settings:
        name, _, option = key.rpartition(".")  # A module's name may have dots of its own.
        if not (name and option):
            raise ProblemError(
                f"--solver-option: name the back end, as in scs.{plain_text(key)}=..."
            )
        options.setdefault(name, {})[option] = value
    return options


def _program_table(result: Comparison, programs: set[str]) -> list[str]:
    """Each file's answers; the many blocks of a problem are left to --json."""
    rows = [
        (
            trial.program,
            trial.backend,
            trial.status if trial.status == trial.claim else f"{trial.status} (said {trial.claim})",
            "-" if trial.objective is None else f"{trial.objective:.8g}",
            f"{1e3 * trial.seconds:.1f}",
        )
        for trial in sorted(result.trials, key=lambda trial: trial.program)
        if trial.program in programs
    ]
    return [*table(["program", "back end", "status", "objective", "ms"], rows), ""] if rows else []


def export(arguments: Namespace) -> Answer:
    problem = open_problem(arguments.problem)
    index = export_blocks(
        problem, arguments.output, format=arguments.format, **keywords(arguments, problem)
    )
    files = counted(len(index), f"{arguments.format.upper()} file")
    lines = [
        f"Wrote {files}, one per block, to {plain_text(arguments.output)}",
        f"{plain_text(os.path.join(arguments.output, 'index.json'))} gives their optimal values.",
    ]
    if unsolved := sum(entry["objective"] is None for entry in index):
        lines.append(f"No optimal value was found for {counted(unsolved, 'file')}.")
    return Answer(lines, index)


def backends(arguments: Namespace) -> Answer:
    if arguments.check is not None:
        report = check_backend(arguments.check, dict(arguments.solver_option or []))
        lines = [plain_text(line) for line in repr(report).splitlines()]
        return Answer(lines, asdict(report) | {"passed": report.passed}, report.passed)
    if arguments.solver_option:
        raise ProblemError("--solver-option: is for the conformance suite, so it needs --check")
    infos = backend_info()
    rows = [
        (info.name, info.version or "-", _yes(info.usable), _yes("exponential" in info.cones))
        for info in infos
    ]
    lines = [
        *table(["back end", "version", "usable", "exponential cones"], rows),
        "",
        *(f"{info.name}: {plain_text(info.note)}" for info in infos if info.note),
        "--backend auto is clarabel; for large blocks it is mosek if usable, else qics.",
    ]
    return Answer(lines, [asdict(info) for info in infos])


def _yes(fact: bool) -> str:
    return "yes" if fact else "no"
