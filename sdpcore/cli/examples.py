"""``examples``: list the bundled problems, or print one."""

import json
from argparse import Namespace

from sdpcore.cli.arguments import (
    AddCommand,
)
from sdpcore.cli.printing import Answer, table
from sdpcore.examples import example, example_names, example_text

_COLUMNS = ("name", "states", "inputs", "horizon", "objective")


def declare(command: AddCommand) -> None:
    sub = command(examples, "list the bundled problems, or print one to start from")
    sub.add_argument("name", nargs="?", metavar="NAME", help="the problem to print")


def examples(arguments: Namespace) -> Answer:
    if arguments.name is not None:
        text = example_text(arguments.name)
        return Answer(text.splitlines(), json.loads(text))
    problems = {name: example(name) for name in example_names()}
    rows = [(name, p.n_states, p.n_inputs, p.horizon, p.objective) for name, p in problems.items()]
    lines = [
        *table(_COLUMNS, rows),
        "",
        "Any of these names works as PROBLEM. To start a problem of your own from one:",
        "  sdpcore examples ball-2x2 > mine.json",
    ]
    data = [dict(zip(_COLUMNS, row, strict=True), source=problems[row[0]].source) for row in rows]
    return Answer(lines, data)
