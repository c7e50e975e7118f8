"""A problem as plain data, and as the text of a problem file. `sdpcore.io` reads them."""

import json
import os
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_PROBLEM_BYTES, MAX_TOML_BYTES
from sdpcore.model.checks.validation import brief, check_size, within
from sdpcore.model.noise import GaussianMixture
from sdpcore.model.sets.base import Set
from sdpcore.model.system import LinearSystem
from sdpcore.model.value import Value, plain
from sdpcore.output import FilePath, plain_text, write_text

_KEYS = (
    "name",
    "source",
    "horizon",
    "objective",
    "system",
    "inputs",
    "safe",
    "target",
    "obstacles",
)
_NEW_IN_VERSION_2 = {"G", "offset", "states", "on", "points", "vertices"}


def problem_to_dict(problem: Value) -> dict[str, Any]:
    """The contents of a `ReachAvoid`'s file, as plain JSON data with None for an infinite side.

    The version is the lowest that can hold the problem, so that older releases can read it.
    """
    parts = {key: part for key in _KEYS if (part := _plain(getattr(problem, key)))}
    return {"version": 2 if "inputs" not in parts or _has_new_key(parts) else 1} | parts


def save_problem(problem: Value, path: FilePath) -> None:
    """Write a file that loads as an equal problem, with a line for each row of a matrix."""
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"path: expected a file name, got {brief(path)}")
    data = problem_to_dict(problem)
    if Path(path).suffix.lower() == ".toml":
        text, limit = "\n".join(_toml_lines(data, "")) + "\n", MAX_TOML_BYTES
    else:
        text, limit = _format(data, "") + "\n", MAX_PROBLEM_BYTES
    with within(plain_text(os.fsdecode(path)), ": "):
        check_size(len(text.encode()), limit, "file size", "bytes")
    write_text(path, text)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return plain(value)
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if isinstance(value, Set):
        return value.to_dict()
    if not isinstance(value, Value):
        return value
    parts = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, LinearSystem) and isinstance(value.noise, GaussianMixture):
        parts = {"modes": value.modes, "states": value.states}
    if "B" in parts and not parts["B"].size:
        del parts["B"]
    return {key: _plain(part) for key, part in parts.items() if part is not None}


def _has_new_key(data: Any) -> bool:
    if isinstance(data, dict):
        return bool(data.keys() & _NEW_IN_VERSION_2) or any(map(_has_new_key, data.values()))
    return isinstance(data, list) and any(_has_new_key(x) for x in data if isinstance(x, dict))


def _format(value: Any, indent: str) -> str:
    """JSON text. Its strings, numbers and arrays are TOML too."""
    inner = indent + "  "
    if isinstance(value, dict):
        entries = (f'{inner}"{key}": {_format(part, inner)}' for key, part in value.items())
        return "{\n" + ",\n".join(entries) + f"\n{indent}}}"
    if isinstance(value, list) and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(inner + _format(part, inner) for part in value) + f"\n{indent}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _toml_lines(table: dict[str, Any], prefix: str) -> Iterator[str]:
    nested = {
        key: value
        for key, value in table.items()
        if isinstance(value[0] if isinstance(value, list) else value, dict)
    }
    for key, value in table.items():
        if key not in nested:
            text = _format(value, "")
            if key in ("lower", "upper", "b"):  # TOML has no null
                text = text.replace("null", "-inf" if key == "lower" else "inf")
            yield f"{key} = {text}"
    for key, value in nested.items():
        for entry in value if isinstance(value, list) else [value]:
            if isinstance(value, list):
                yield f"\n[[{prefix}{key}]]"
            elif not all(isinstance(part, dict) for part in entry.values()):
                yield f"\n[{prefix}{key}]"
            yield from _toml_lines(entry, f"{prefix}{key}.")
