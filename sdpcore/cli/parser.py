"""The command line. Each module in `MODULES` declares its own commands and their arguments."""

import re
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from sdpcore.cli import bounds, controllers, examples, guarantees, pictures, solvers, verifying
from sdpcore.cli.printing import Answer
from sdpcore.errors import ProblemError

MODULES = (
    bounds,
    guarantees,
    controllers,
    verifying,
    pictures,
    solvers,
    examples,
)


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

    for module in MODULES:
        module.declare(command)
    return parser


def _attach_negative_values(argv: Sequence[str]) -> list[str]:
    """Turn ``--at -1,2`` into ``--at=-1,2``; argparse would take the value for a flag."""
    joined: list[str] = []
    for word in argv:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-[\d.]|-inf", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
