"""A problem's time-varying data: one part for all steps, or a tuple with one for each."""

from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any, TypeVar

from sdpcore.errors import ProblemError

Part = TypeVar("Part")


def at_step(schedule: Part | tuple[Part, ...], step: int) -> Part:
    return schedule[step] if isinstance(schedule, tuple) else schedule


def labelled(schedule: Any, field: str) -> Iterator[tuple[str, Any]]:
    """Each part with its name in messages, such as ``safe[2]``."""
    if isinstance(schedule, tuple):
        yield from ((f"{field}[{k}]", part) for k, part in enumerate(schedule))
    else:
        yield field, schedule


def as_schedule(
    value: Any, field: str, length: int, convert: Callable[[Any, str], Part]
) -> Part | tuple[Part, ...]:
    """One part for all steps, or one for each. Equal parts become the same object."""
    if not isinstance(value, list | tuple):
        return convert(value, field)
    if field == "inputs" and value and isinstance(value[0], Real | list | tuple):
        raise ProblemError(
            "inputs: expected a set, got a list of numbers; "
            "write Box(lower, upper) for limits, or FiniteSet(points) for a choice"
        )
    if len(value) != length:
        rule = "horizon" if field in ("system", "inputs") else "horizon + 1"
        raise ProblemError(f"{field}: a list needs {rule} = {length} entries, got {len(value)}")
    distinct: dict[Part, Part] = {}
    parts = (convert(part, label) for label, part in labelled(tuple(value), field))
    return tuple(distinct.setdefault(part, part) for part in parts)
