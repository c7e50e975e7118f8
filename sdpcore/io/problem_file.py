"""Loading and saving problem files, in JSON or TOML."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sdpcore.io.schema import problem_from_dict, problem_to_dict
from sdpcore.io.text import decode, in_file, parse_json, parse_toml, read_bytes
from sdpcore.model.limits import MAX_PROBLEM_BYTES, MAX_TOML_BYTES
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.validation import check_size
from sdpcore.output import FilePath, write_text


def load_problem(path: FilePath) -> ReachAvoid:
    """Read a problem from a JSON or TOML file.

    Parameters
    ----------
    path : str or path-like
        If it ends in neither ``.json`` nor ``.toml``, the content tells the format.

    Raises
    ------
    ProblemError
        If the file cannot be read, or does not describe a valid problem.
    """
    with in_file(path):
        text, suffix = decode(read_bytes(path, MAX_PROBLEM_BYTES)), Path(path).suffix.lower()
        is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
        return problem_from_dict((parse_json if is_json else parse_toml)(text), Path(path).parent)


def save_problem(problem: ReachAvoid, path: FilePath) -> None:
    """Write a file that loads as an equal problem, with a line for each row of a matrix."""
    with in_file(path):
        data = problem_to_dict(problem)
        if Path(path).suffix.lower() == ".toml":
            text, limit = "\n".join(_toml_lines(data, "")) + "\n", MAX_TOML_BYTES
        else:
            text, limit = _format(data, "") + "\n", MAX_PROBLEM_BYTES
        check_size(len(text.encode()), limit, "file size", "bytes")
    write_text(path, text)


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
            if isinstance(value, list):  # TOML has no null
                text = text.replace("null", "-inf" if key == "lower" else "inf")
            yield f"{key} = {text}"
    for key, value in nested.items():
        for entry in value if isinstance(value, list) else [value]:
            if isinstance(value, list):
                yield f"\n[[{prefix}{key}]]"
            elif not all(isinstance(part, dict) for part in entry.values()):
                yield f"\n[{prefix}{key}]"
            yield from _toml_lines(entry, f"{prefix}{key}.")
