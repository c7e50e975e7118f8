"""``compare``, ``export`` and ``backends``: the commands about solvers."""

import os
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import asdict

from sdpcore.backends.registry import backend_info
from sdpcore.benchmark.comparison import Row
from sdpcore.benchmark.comparison import compare as compare_backends
from sdpcore.benchmark.export import export as export_blocks
from sdpcore.cli.arguments import (
    AddCommand,
    add_job,
    add_solver,
    names,
)
from sdpcore.cli.inputs import check_outputs, keywords, open_problem
from sdpcore.cli.pictures import picture
from sdpcore.cli.printing import Answer, counted, problem_lines, table, written
from sdpcore.output import plain_text, rounded_up, write_text
from sdpcore.plotting import plot_profile

_COLUMNS = "back end,blocks,build ms,solve ms,iterations,failures,violation,repair loss,bound"


def declare(command: AddCommand) -> None:
    sub = command(compare, "give the same blocks to several solvers, and time them")
    add_job(
        sub, "a state to aim at and report the bound at; repeat for more", ["sum", "auto", "chains"]
    )
    sub.add_argument("--backends", type=names, metavar="A,B,...", help="default: all usable")
    sub.add_argument("--csv", metavar="FILE", help="also write the table as CSV")
    sub.add_argument("--plot", metavar="FILE", help="also draw the performance profile")

    sub = command(export, "write the blocks of a run as SDPA or CBF files")
    add_job(sub, "a state to aim at; repeat for more", ["sum", "auto", "chains"])
    sub.add_argument(
        "--format", type=str.lower, choices=["sdpa", "cbf"], default="sdpa", help="default: sdpa"
    )
    sub.add_argument("-o", "--output", metavar="DIR", required=True, help="made if missing")
    add_solver(sub)

    command(backends, "show which solvers are usable, and how to get the rest")


def compare(arguments: Namespace) -> Answer:
    problem = open_problem(arguments.problem)
    check_outputs(arguments, arguments.csv, arguments.plot)
    with nullcontext() if arguments.plot is None else picture(arguments.plot) as ax:
        result = compare_backends(problem, arguments.backends, **keywords(arguments, problem))
        if ax is not None:
            plot_profile(result, ax)
    if arguments.csv is not None:
        write_text(arguments.csv, result.to_csv())
    where = "the --at states" if arguments.at else "the safe set"
    environment = (
        f"{key.removesuffix('_version')} {value}" for key, value in result.environment.items()
    )
    lines = [
        problem_lines(problem)[0],
        f"Each back end got the same blocks of method {result.method}, with no fallback.",
        "",
        *table(_COLUMNS.split(","), map(_cells, result.rows)),
        "",
        "violation: the worst breach of a block's conditions, before repair.",
        "repair loss: the mean rise in a term's logarithm that repair caused.",
        f"bound: the certified upper bound, averaged over {where}; lower is tighter.",
        plain_text(", ".join(environment)),
        *written(arguments.csv),
        *written(arguments.plot),
    ]
    return Answer(lines, result.to_dict())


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


def backends(_: Namespace) -> Answer:
    infos = backend_info()
    rows = [
        (info.name, info.version or "-", _yes(info.usable), _yes("exponential" in info.cones))
        for info in infos
    ]
    lines = [
        *table(["back end", "version", "usable", "exponential cones"], rows),
        "",
        *(f"{info.name}: {plain_text(info.note)}" for info in infos if info.note),
        "--backend auto is mosek when it is usable, and else clarabel.",
    ]
    return Answer(lines, [asdict(info) for info in infos])


def _cells(row: Row) -> list[object]:
    return [
        row.backend,
        row.blocks,
        f"{1e3 * row.build_time:.1f}",
        f"{1e3 * row.solve_time:.1f}",
        row.iterations,
        row.failures,
        f"{row.worst_violation:.1e}",
        f"{row.repair_loss:.1e}",
        rounded_up(row.bound),
    ]


def _yes(fact: bool) -> str:
    return "yes" if fact else "no"
