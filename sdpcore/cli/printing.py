"""Answers as text and as JSON."""

import json
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from sdpcore.model import ReachAvoid
from sdpcore.model.checks.names import default_names
from sdpcore.output import plain_text
from sdpcore.parallel.progress import progress_hidden

_COORDINATES_SHOWN = 8
_SUCCESS = {
    "first-hit": "reaching the target by step {T}, staying safe until then",
    "terminal": "being in the target at step {T}, staying safe throughout",
    "stay": "staying safe up to step {T}",
}


@dataclass(frozen=True)
class Answer:
    """What a command has to say: `lines` for people and `data` for ``--json``."""

    lines: Iterable[str]
    data: Any
    passed: bool = True


def tell(message: str) -> None:
    """Write one line to stderr."""
    with progress_hidden():
        print(f"sdpcore: {plain_text(message)}", file=sys.stderr)


def strict_json(data: Any) -> str:
    """JSON that any reader takes: ASCII, with null for NaN and the infinities."""
    return json.dumps(_finite(data), indent=2, allow_nan=False)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def state_text(state: Sequence[float]) -> str:
    """A state's exact coordinates; of a long state, only the first few."""
    shown = [repr(x).removesuffix(".0") for x in state[:_COORDINATES_SHOWN]]
    return ", ".join([*shown, "..."] if len(state) > _COORDINATES_SHOWN else shown)


def state_heading(problem: ReachAvoid, heading: str = "state") -> str:
    """The heading of a column of `state_text`, with the states' names if the user gave any."""
    names = problem.state_names
    if names == default_names(len(names)):
        return heading
    shown = [*names[:_COORDINATES_SHOWN], *["..."] * (len(names) > _COORDINATES_SHOWN)]
    return f"{heading} ({', '.join(shown)})"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> list[str]:
    cells = [header, *([plain_text(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def problem_lines(problem: ReachAvoid) -> list[str]:
    """Which problem this is, and what success means in it."""
    inputs = counted(problem.n_inputs, "input") if problem.n_inputs else "no input"
    sizes = f"{counted(problem.n_states, 'state')}, {inputs}"
    return [
        f"{plain_text(problem.name or 'Problem')}: {sizes}",
        f"Success is {_SUCCESS[problem.objective].format(T=problem.horizon)}.",
    ]


def written(path: str | None) -> list[str]:
    return [] if path is None else [f"Wrote {plain_text(path)}"]


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
