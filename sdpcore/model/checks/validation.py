"""Turning what a user passes into clean values. Every message reads "field: cause"."""

import difflib
import numbers
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_ENTRIES, MAX_MAGNITUDE

_KINDS = ("a number", "a list of numbers", "a matrix", "a list of matrices")


@contextmanager
def within(path: str, separator: str = ".") -> Iterator[None]:
    """Put `path` before the field named by any ProblemError raised inside."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(f"{path}{separator}{error}") from None


def brief(value: object) -> str:
    """A user's value, short and on one line, with control characters escaped."""
    if isinstance(value, int) and abs(value) > 10**30:
        return "a huge integer"
    if value is None or isinstance(value, str | int | float | np.number):
        return reprlib.repr(value.item() if isinstance(value, np.generic) else value)
    return f"a value of type {type(value).__name__}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The nearest known word, or all of them, as the end of a message."""
    by_lower = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word[:100].lower(), by_lower, n=1)
    if nearest:
        return f"did you mean {by_lower[nearest[0]]!r}?"
    return f"expected one of {', '.join(by_lower.values())}"


def as_array(value: Any, field: str, ndim: int, *, infinite: bool = False) -> Floats:
    """A float copy of `value` with `ndim` axes, free of NaN and, unless allowed, of infinities.

    Missing leading axes are added. A single row or column counts as a list of numbers.
    """
    array = as_floats(value, field, infinite=infinite, most=MAX_ENTRIES)
    if array.ndim > ndim:
        if ndim > 1 or array.squeeze().ndim > ndim:
            raise ProblemError(f"{field}: expected {_KINDS[min(ndim, 3)]}, got shape {array.shape}")
        array = array.squeeze()
    return array.reshape((1,) * (ndim - array.ndim) + array.shape)


def as_floats(value: Any, field: str, *, infinite: bool = False, most: float = np.inf) -> Floats:
    """A checked float copy of `value`, in the shape it has, of at most `most` entries."""
    array = _convert(value, field, most)
    fine = np.abs(array) <= MAX_MAGNITUDE
    if infinite:
        fine |= np.isinf(array)
    if not fine.all():
        index = tuple(np.argwhere(~fine)[0])
        where, entry = field + "".join(f"[{i}]" for i in index), array[index]
        if np.isfinite(entry):
            raise ProblemError(
                f"{where}: {entry:g} is above the limit of {MAX_MAGNITUDE:g} in size"
            )
        wanted = "a number" if infinite else "a finite number"
        raise ProblemError(f"{where}: must be {wanted}, got {'NaN' if np.isnan(entry) else entry}")
    return array


def _convert(value: Any, field: str, most: float) -> Floats:
    if hasattr(value, "toarray"):  # a SciPy sparse matrix
        check_size(float(np.prod(value.shape, dtype=float)), MAX_ENTRIES, field, "entries")
        value = value.toarray()
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise ProblemError(f"{field}: the rows must all have the same length") from None
    check_size(array.size, most, field, "entries")
    if array.dtype.kind not in "fiu":
        for entry in array.ravel().tolist():
            if isinstance(entry, bool) or not isinstance(entry, numbers.Real):
                raise ProblemError(f"{field}: expected real numbers, got {brief(entry)}")
    try:
        with np.errstate(all="ignore"):  # NaN and infinity get their own message
            return np.array(array, dtype=float, order="C")
    except (OverflowError, ValueError, TypeError):
        raise ProblemError(f"{field}: holds a number that does not fit a float") from None


def check_size(size: float, limit: float, field: str, unit: str) -> None:
    """Refuse a size past one of the stated limits."""
    if size > limit:
        shown = f"{size:,.0f}" if size < 1e18 else "more than 1e18"
        raise ProblemError(f"{field}: {shown} {unit} are above the limit of {limit:,.0f}")


def in_named_order(value: Any, *choices: Sequence[str]) -> Any:
    """Of a pandas table or row, the first choice of names that it has labels for; else `value`."""
    if hasattr(value, "iloc"):
        labels = list(value.keys())
        for names in choices:
            if all(labels.count(name) == 1 for name in names):
                return value[list(names)]
    return value


def as_states(value: Any, space: int | Sequence[str], field: str) -> tuple[Floats, bool]:
    """States as an (N, n) array, and whether a single one was given, flat or as a column.

    `space` is n, or the states' names.
    """
    if isinstance(space, Sequence):
        value, space = in_named_order(value, space), len(space)
    states, n = as_floats(value, field), space
    if (states.ndim <= 1 and states.size == n) or (n > 1 and states.shape == (n, 1)):
        return states.reshape(1, n), True
    if states.ndim == 1 and (n == 1 or states.size == 0):
        return states.reshape(-1, n), False
    if states.ndim != 2 or states.shape[1] != n:
        raise ProblemError(
            f"{field}: expected a state of length {n} or an (N, {n}) array, "
            f"got shape {states.shape}"
        )
    return states, False


def as_count(value: Any, field: str, low: int, high: float) -> int:
    """A whole number from `low` to `high`; 5.0 counts as 5."""
    whole = isinstance(value, numbers.Integral) or (
        isinstance(value, float | np.floating) and float(value).is_integer()
    )
    if isinstance(value, bool) or not whole:
        raise ProblemError(f"{field}: must be a whole number, got {brief(value)}")
    if value < low:
        raise ProblemError(f"{field}: must be at least {low}, got {brief(value)}")
    if value > high:
        raise ProblemError(f"{field}: must be at most {high}, got {brief(value)}")
    return int(value)


def as_step(step: Any, last: int) -> int:
    """A time step from 0 to `last`."""
    return as_count(step, "step", 0, last)


def as_rng(rng: Any) -> np.random.Generator:
    """A generator from a seed; a generator is returned as it is."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ProblemError(
            f"rng: expected a non-negative integer or a numpy Generator, got {brief(rng)}"
        ) from None
