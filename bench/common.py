"""Timing, tables, and where the results go."""

import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

import sdpcore as sc
from sdpcore.arrays import Floats
from sdpcore.output import write_text
from sdpcore.scaled.scaling import fit_scaling, sample_states

DOCS = Path(__file__).parent.parent / "docs"
BALLS = ("ball-1x1", "ball-2x1", "ball-2x2", "ball-3x1", "ball-3x2")
_TURN_SECONDS = 0.1

Result = TypeVar("Result")


def problem_named(name: str) -> sc.ReachAvoid:
    """A problem of bench/problems, or else a bundled one."""
    path = Path(__file__).parent / "problems" / f"{name}.json"
    return sc.load_problem(path) if path.exists() else sc.example(name)


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    started = perf_counter()
    result = work()
    return perf_counter() - started, result


def race(rounds: int, *works: Callable[[], Any]) -> list[tuple[float, Any]]:
    """Each one's median time a call, and a result of that round.

    After a warm-up they take turns, so that all meet the same load. In its turn a quick one is
    called several times in a row, and its middle time counts.
    """
    for work in works:
        work()
    turns = [[_turn(work) for work in works] for _ in range(rounds)]
    return [_middle(own) for own in zip(*turns, strict=True)]


def _turn(work: Callable[[], Any]) -> tuple[float, Any]:
    calls = [timed(work)]
    while sum(seconds for seconds, _ in calls) < _TURN_SECONDS:
        calls.append(timed(work))
    return _middle(calls)


def _middle(calls: Sequence[tuple[float, Any]]) -> tuple[float, Any]:
    return sorted(calls, key=lambda call: call[0])[len(calls) // 2]


def states_of(problem: sc.ReachAvoid, count: int = 2000, seed: int = 1) -> Floats:
    """States drawn from the safe set less the target, with a seed that no bound was aimed with."""
    return sample_states(problem, fit_scaling(problem), count, np.random.default_rng(seed))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(section: str, text: str) -> None:
    """Print a result, and put it between its two marks in docs/benchmarks.md."""
    print(f"\n{section}\n{text}", flush=True)
    page = DOCS / "benchmarks.md"
    marks = re.compile(rf"(<!-- {section} -->\n).*?(<!-- /{section} -->)", re.DOTALL)
    updated, count = marks.subn(lambda m: f"{m[1]}{text}\n{m[2]}", page.read_text("utf-8"))
    if count != 1:
        raise LookupError(f"{page} has no marks for the section {section!r}")
    write_text(page, updated)


def save_picture(figure: Any, name: str) -> None:
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=110)
