"""Names of states, and coordinates given by name or by index."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sdpcore.errors import ProblemError
from sdpcore.model.checks.validation import as_count, brief, suggestion

_LONGEST_NAME = 200


def default_names(count: int) -> tuple[str, ...]:
    """What states are called if the user has not named them."""
    return tuple(f"x{i + 1}" for i in range(count))


def as_names(value: Any, count: int, field: str) -> tuple[str, ...] | None:
    """One distinct name for each of `count` states; None if there are no names."""
    if value is None:
        return None
    names = _as_list(value, field, "names")
    if not names:
        raise ProblemError(f"{field}: must not be empty")
    for i, name in enumerate(names):
        if not isinstance(name, str) or not name.strip():
            raise ProblemError(f"{field}[{i}]: expected a name, got {brief(name)}")
        if len(name) > _LONGEST_NAME or not name.strip().isprintable():
            raise ProblemError(
                f"{field}[{i}]: a name has at most {_LONGEST_NAME} characters, all printable; "
                f"got {brief(name)}"
            )
    if len(names) != count:
        raise ProblemError(f"{field}: needs one name per state ({count}), got {len(names)}")
    names = [str(name).strip() for name in names]
    ((commonest, times),) = Counter(names).most_common(1)
    if times > 1:
        raise ProblemError(f"{field}: the name {brief(commonest)} is repeated")
    return tuple(names)


def coordinate_indices(items: Any, dim: int, names: Sequence[str], field: str) -> tuple[int, ...]:
    """Distinct coordinates among `dim`, each given by one of `names` or by its index from 0."""
    indices: list[int] = []
    for item in _as_list(items, field, "names or indices"):
        if not isinstance(item, str):
            index = as_count(item, field, 0, dim - 1)
        elif item.strip() in names:
            index = names.index(item.strip())
        elif re.fullmatch(r"\s*[0-9]{1,9}\s*", item):  # A file may have its numbers in quotes.
            index = as_count(int(item), field, 0, dim - 1)
        else:
            raise ProblemError(f"{field}: {brief(item)} is unknown; {_hint(item, names)}")
        if index in indices:
            raise ProblemError(f"{field}: {brief(item)} is repeated")
        indices.append(index)
    if not indices:
        raise ProblemError(f"{field}: must not be empty")
    return tuple(indices)


def _hint(word: str, names: Sequence[str]) -> str:
    if not names:
        return "these coordinates have no names, so give indices from 0"
    if tuple(names) == default_names(len(names)):
        return "the system's states are not named; give it states=[...], or use indices from 0"
    return suggestion(word, names)


def _as_list(value: Any, field: str, wanted: str) -> list[Any]:
    """The entries in order. One name or index needs no list around it."""
    if isinstance(value, np.ndarray):
        return np.atleast_1d(value).tolist()
    if isinstance(value, set | frozenset | dict | bytes):
        raise ProblemError(f"{field}: expected a list of {wanted}, got {brief(value)}")
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
