"""The command's arguments. A flag that is left out takes the library's default."""

import math
import re
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from sdpcore.backends import NAMES
from sdpcore.bounds.methods import NAMES as METHODS
from sdpcore.cli import bounds, examples, pictures, solvers
from sdpcore.cli.printing import Answer
from sdpcore.errors import ProblemError


def parse(argv: Sequence[str]) -> Namespace:
    """Read the command line. The result's `run` is the command."""
    return _parser().parse_args(_attach_negative_values(argv))


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ProblemError(f"{message.removeprefix('argument ')}; see '{self.prog} --help'")


class _Version(Action):
    """Looks the version up only when asked, since that is slow."""

    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"sdpcore {version('sdpcore')}")
        parser.exit()


def _parser() -> ArgumentParser:
    parser = _Parser(
        prog="sdpcore",
        description="Certified bounds on the best probability with which a noisy linear system "
        "can be steered to a target while it stays safe.",
        epilog="Try: sdpcore bracket ball-2x2 --at 0.4,0.4",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[Namespace], Answer], summary: str) -> ArgumentParser:
        sub = commands.add_parser(
            run.__name__, help=summary, description=summary, allow_abbrev=False
        )
        sub.add_argument("--json", action="store_true", help="print JSON and nothing else")
        sub.set_defaults(run=run)
        return sub

    sub = command(bounds.bound, "compute a success probability that no controller exceeds")
    _add_job(sub, "a state to report, and to be tightest at; repeat for more")
    _add_query(sub)
    sub.add_argument("-o", "--output", metavar="FILE", help="save the bound and its certificate")
    _add_solver(sub)
    _add_pool(sub)

    sub = command(bounds.verify, "check a saved bound again, with no solver")
    sub.add_argument("file", metavar="FILE", help="written by 'sdpcore bound -o'")
    _add_at(sub, "a state to report if the check passes; repeat for more")
    _add_query(sub)

    sub = command(bounds.bracket, "enclose the best possible success probability from one state")
    _add_job(sub, "the start state")
    sub.add_argument("--runs", type=int, metavar="N", help="simulated runs; default: 10000")
    sub.add_argument("--confidence", type=float, metavar="P", help="default: 0.99")
    sub.add_argument("-o", "--output", metavar="FILE", help="save the bound behind the upper end")
    _add_solver(sub)
    _add_pool(sub)

    sub = command(pictures.plot, "draw the bound, a controller's runs, or the bound beside a grid")
    _add_job(sub, "a state to aim at, or to start runs from; repeat for more")
    sub.add_argument("-o", "--output", metavar="FILE", required=True, help="PNG, PDF, SVG or JPEG")
    _add_picture(sub)
    _add_solver(sub)
    _add_pool(sub)

    sub = command(solvers.compare, "give the same blocks to several solvers, and time them")
    _add_job(
        sub, "a state to aim at and report the bound at; repeat for more", ["sum", "auto", "chains"]
    )
    sub.add_argument("--backends", type=_names, metavar="A,B,...", help="default: all usable")
    sub.add_argument("--csv", metavar="FILE", help="also write the table as CSV")
    sub.add_argument("--plot", metavar="FILE", help="also draw the performance profile")

    sub = command(solvers.export, "write the blocks of a run as SDPA or CBF files")
    _add_job(sub, "a state to aim at; repeat for more", ["sum", "auto", "chains"])
    sub.add_argument(
        "--format", type=str.lower, choices=["sdpa", "cbf"], default="sdpa", help="default: sdpa"
    )
    sub.add_argument("-o", "--output", metavar="DIR", required=True, help="made if missing")
    _add_solver(sub)

    command(solvers.backends, "show which solvers are usable, and how to get the rest")

    sub = command(examples.examples, "list the bundled problems, or print one to start from")
    sub.add_argument("name", nargs="?", metavar="NAME", help="the problem to print")
    return parser


def _add_job(parser: ArgumentParser, at: str, methods: Sequence[str] = tuple(METHODS)) -> None:
    """The first of `methods` is the default."""
    parser.add_argument("problem", metavar="PROBLEM", help="a JSON or TOML file, or an example")
    _add_at(parser, at)
    parser.add_argument("--method", type=str.lower, choices=methods, help=f"default: {methods[0]}")
    parser.add_argument("--terms", type=int, metavar="M", help="terms of sum, chains or slabs")
    parser.add_argument("--rng", "--seed", type=int, metavar="SEED", help="default: 0")


def _add_at(parser: ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "--at",
        type=_numbers,
        action="append",
        default=[],
        metavar="X1,X2,...",
        help=purpose,
    )


def _add_query(parser: ArgumentParser) -> None:
    parser.add_argument("--states", metavar="FILE.csv", help="more states to report, one a row")
    parser.add_argument("--step", type=int, metavar="K", help="the states' time step; default: 0")


def _add_picture(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("picture").add_argument
    add("--kind", choices=pictures.KINDS, default="bound", help="default: bound")
    add("--axes", type=_numbers, metavar="I[,J]", help="the coordinates to vary; 0 is x1")
    add("--through", type=_numbers, metavar="X1,X2,...", help="where the others are held")
    add("--limits", type=_ranges, metavar="LOW,HIGH,...", help="the range shown, for each axis")
    add("--levels", type=_levels, metavar="P,...", help="probabilities to draw curves for")
    add("--step", type=int, metavar="K", help="the time step shown; default: 0")
    add("--runs", type=int, metavar="N", help="trajectories: runs from each start; default: 1000")
    add("--points", type=int, metavar="N", help="grid: points on each axis")
    add("--window", type=_ranges, metavar="LOW,HIGH,...", help="grid: range of each coordinate")


def _add_solver(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("solver")
    group.add_argument("--backend", type=str.lower, choices=["auto", *NAMES], help="default: auto")
    group.add_argument(
        "--no-fallback", dest="fallback", action="store_false", help="never run another solver"
    )
    group.add_argument(
        "--solver-option",
        type=_setting,
        action="append",
        metavar="KEY=VALUE",
        help="one of the solver's own settings; repeat for more",
    )


def _add_pool(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("parallel work")
    group.add_argument("--workers", type=int, metavar="N", help="processes; default: by job size")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _attach_negative_values(argv: Sequence[str]) -> list[str]:
    """Turn ``--at -1,2`` into ``--at=-1,2``; argparse would take the value for a flag."""
    joined: list[str] = []
    for word in argv:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-[\d.]|-inf", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _numbers(text: str) -> list[float]:
    """Numbers between commas, perhaps in brackets and with a typeset minus, as when pasted."""
    try:
        numbers = [float(part) for part in text.strip("[]() ").replace("−", "-").split(",")]
        if all(map(math.isfinite, numbers)):
            return numbers
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected finite numbers separated by commas, got {text!r:.60}")


def _ranges(text: str) -> list[list[float]]:
    ends = _numbers(text)
    if len(ends) % 2:
        raise ArgumentTypeError(f"expected pairs LOW,HIGH, got {text!r:.60}")
    return [ends[first : first + 2] for first in range(0, len(ends), 2)]


def _levels(text: str) -> list[float]:
    levels = _numbers(text)
    if not all(0 < level < 1 for level in levels):
        raise ArgumentTypeError(f"expected numbers strictly between 0 and 1, got {text!r:.60}")
    return levels


def _names(text: str) -> list[str]:
    return [name.strip().lower() for name in text.split(",")]


def _setting(text: str) -> tuple[str, Any]:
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
