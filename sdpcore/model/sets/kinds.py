"""The kinds of set, and how a user's object or a file's table becomes one of them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_OBSTACLES
from sdpcore.model.checks.selection import Selection
from sdpcore.model.checks.validation import brief, check_size, within
from sdpcore.model.sets.ball import Ball
from sdpcore.model.sets.base import Set
from sdpcore.model.sets.box import Box
from sdpcore.model.sets.ellipsoid import Ellipsoid
from sdpcore.model.sets.finite import FiniteSet
from sdpcore.model.sets.polytope import Polytope
from sdpcore.model.sets.quadratic import QuadraticSet

KINDS: tuple[type[Set], ...] = (
    Ball,
    Ellipsoid,
    Box,
    Polytope,
    QuadraticSet,
    FiniteSet,
)
# A state's name may have a dot too, as in "cart.x".
_FILE_NAME = re.compile(r"(?i)\.(npy|csv|mat)\s*(:|$)")

TableReader = Callable[[Any, str, tuple[str, ...], tuple[str, ...]], dict[str, Any]]
"""From data, its path, and the required and optional keys, to the entries by key."""
NumberReader = Callable[[Any, str, str], Any]
"""From data, its path and its key, to a number or an array."""


def as_set(
    value: Any, field: str, dim: int | None = None, names: Sequence[str] | None = None
) -> Set:
    """One of our sets, for a space of `dim` coordinates that have these `names`."""
    if isinstance(value, Set):
        return value
    with within(field):
        if isinstance(value, Selection) and dim is not None:
            placed: Set = value.resolve(dim, names)
            return placed
        if hasattr(value, "list_poly") or (hasattr(value, "A") and hasattr(value, "b")):
            return Polytope.from_polytope(value)
    *most, last = (kind.__name__ for kind in KINDS)
    raise ProblemError(f"{field}: expected a {', '.join(most)} or {last}, got {brief(value)}")


def as_obstacles(value: Any, dim: int, names: Sequence[str] | None = None) -> tuple[Set, ...]:
    """The obstacles in a list of sets or unions. The `polytope` package's empty sets are none."""
    if value is None:
        return ()
    # A Region of the polytope package is a union, and so is a list of obstacles.
    entries = getattr(value, "list_poly", value)
    entries = entries if isinstance(entries, list | tuple) else (entries,)
    check_size(len(entries), MAX_OBSTACLES, "obstacles", "sets")
    obstacles = tuple(
        as_set(part, f"obstacles[{i}]", dim, names)
        for i, entry in enumerate(entries)
        for part in getattr(entry, "list_poly", [entry])
        if not _is_empty_polytope(part)
    )
    check_size(len(obstacles), MAX_OBSTACLES, "obstacles", "sets")
    return obstacles


def _is_empty_polytope(value: Any) -> bool:
    """That package marks the empty set by a flat, empty A. Others mean all of space by no rows."""
    A = getattr(value, "A", None)
    return isinstance(A, np.ndarray) and A.shape == (0,) and not hasattr(value, "Ae")


def set_from_dict(
    data: Any, path: str, read_table: TableReader, read_numbers: NumberReader
) -> Set | Selection:
    """The set that a problem file describes at `path`."""
    by_key = {kind.file_key: kind for kind in KINDS}
    table = read_table(data, path, (), (*by_key, "on"))
    # The reader leaves out empty lists, which here are mistakes to be named.
    for key in (str(key).strip().lower() for key, value in data.items() if value == []):
        if key == "on" or not table.keys() - {"on"}:
            raise ProblemError(f"{path}.{key}: must not be empty")
    on = table.pop("on", None)
    if len(table) != 1:
        raise ProblemError(f"{path}: a set has exactly one of the keys {', '.join(by_key)}")
    ((key, body),) = table.items()
    region = _read_kind(by_key[key], body, f"{path}.{key}", read_table, read_numbers)
    if on is None:
        return region
    is_matrix = isinstance(on, list) and any(isinstance(row, list) for row in on)
    if is_matrix or (isinstance(on, str) and _FILE_NAME.search(on)):
        on = read_numbers(on, f"{path}.on", "on")
    with within(path):
        placed: Set | Selection = region.on(on)
    return placed


def _read_kind(
    kind: type[Set], body: Any, path: str, read_table: TableReader, read_numbers: NumberReader
) -> Set:
    keys = kind.file_fields(body)
    if keys is not None:
        table = read_table(body, path, keys, ())
        arrays = {key: read_numbers(value, f"{path}.{key}", key) for key, value in table.items()}
        with within(path):
            return kind.from_fields(**arrays)
    name, array = fields(kind)[0].name, read_numbers(body, path, kind.file_key)
    try:
        return kind.from_fields(**{name: array})
    except ProblemError as error:
        raise ProblemError(f"{path}{str(error).removeprefix(name)}") from None
