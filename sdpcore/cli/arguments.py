"""Arguments that several commands share. A flag that is left out takes the library's default."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

from sdpcore.backends import NAMES as BACKENDS
from sdpcore.bounds.methods import NAMES as METHODS
from sdpcore.cli.printing import Answer


class AddCommand(Protocol):
    """What each command module's `declare` is given."""

    def __call__(self, run: Callable[[Namespace], Answer], summary: str) -> ArgumentParser:
        """Add a command named like `run`, and return its parser, which has ``--json`` already."""


def add_job(parser: ArgumentParser, at: str, methods: Sequence[str] = tuple(METHODS)) -> None:
    """PROBLEM, and what `upper_bound` takes. `at` is the help for --at."""
    add_problem(parser)
    add_at(parser, at)
    add_method(parser, methods)
    if methods[0] == "auto":  # Commands that are only about SDP blocks make no tables.
        parser.add_argument(
            "--tolerance", type=float, metavar="E", help="a smaller one asks for finer tables"
        )
    add_seed(parser)


def add_problem(
    parser: ArgumentParser, meaning: str = "a JSON or TOML file, or an example"
) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help=meaning)


def add_at(parser: ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "--at", type=numbers, action="append", default=[], metavar="X1,X2,...", help=purpose
    )


def add_method(parser: ArgumentParser, methods: Sequence[str] = tuple(METHODS)) -> None:
    """The first of `methods` is the default."""
    parser.add_argument("--method", type=str.lower, choices=methods, help=f"default: {methods[0]}")
    parser.add_argument("--terms", type=int, metavar="M", help="the method's number of terms")


def add_seed(parser: ArgumentParser) -> None:
    parser.add_argument("--rng", "--seed", type=int, metavar="SEED", help="default: 0")


def add_states(parser: ArgumentParser) -> None:
    parser.add_argument("--states", metavar="FILE.csv", help="more states to report, one a row")


def add_query(parser: ArgumentParser) -> None:
    add_states(parser)
    parser.add_argument("--step", type=int, metavar="K", help="the states' time step; default: 0")


def add_view(parser: ArgumentParser) -> None:
    """The slice of the state space to look at."""
    add = parser.add_argument
    add("--axes", type=coordinates, metavar="I[,J]", help="the states to vary, by name or from 0")
    add("--through", type=numbers, metavar="X1,X2,...", help="where the others are held")


def add_solver(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("solver")
    group.add_argument(
        "--backend",
        type=backend_name,
        metavar="NAME",
        help=f"one of {', '.join(BACKENDS)}, or your own MODULE:CLASS; default: auto",
    )
    group.add_argument(
        "--no-fallback", dest="fallback", action="store_false", help="never run another solver"
    )
    group.add_argument(
        "--solver-option",
        type=setting,
        action="append",
        metavar="KEY=VALUE",
        help="one of the solver's own settings; repeat for more",
    )


def add_pool(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("parallel work")
    group.add_argument("--workers", type=int, metavar="N", help="processes; default: by job size")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def coordinates(text: str) -> list[float | str]:
    """States between commas: a number is an index, and anything else a name."""
    if text.lstrip().startswith(("[", "(")):
        text = text.strip()[1:-1]
    found: list[float | str] = []
    for word in text.split(","):
        try:
            found += numbers(word)
        except ArgumentTypeError:
            found.append(word.strip().strip("'\""))
    return found


def numbers(text: str) -> list[float]:
    """Numbers between commas, perhaps in brackets and with a typeset minus, as when pasted."""
    try:
        found = [float(part) for part in text.strip("[]() ").replace("−", "-").split(",")]
        if all(map(math.isfinite, found)):
            return found
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected finite numbers separated by commas, got {text!r:.60}")


def ranges(text: str) -> list[list[float]]:
    ends = numbers(text)
    if len(ends) % 2:
        raise ArgumentTypeError(f"expected pairs LOW,HIGH, got {text!r:.60}")
    return [ends[first : first + 2] for first in range(0, len(ends), 2)]


def levels(text: str) -> list[float]:
    found = numbers(text)
    if not all(0 < level < 1 for level in found):
        raise ArgumentTypeError(f"expected numbers strictly between 0 and 1, got {text!r:.60}")
    return found


def backend_name(text: str) -> str:
    """Our own names are in lower case; MODULE:CLASS stays as it is written."""
    return text.strip() if ":" in text else text.strip().lower()


def names(text: str) -> list[str]:
    return [backend_name(name) for name in text.split(",")]


def setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where VALUE is a number, true, false, or else a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise ArgumentTypeError(f"expected KEY=VALUE, got {text!r:.60}")
    if value.lower() in ("true", "false"):
        return key, value.lower() == "true"
    for kind in (int, float):
        with suppress(ValueError):
            return key, kind(value)
    return key, value
