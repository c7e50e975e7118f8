"""A file's lines as checked numbers, with errors that name the line."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sdpcore.arrays import Bools, Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_MAGNITUDE
from sdpcore.model.checks.validation import brief

MAX_LINES = 5_000_000
_LINES_PER_CHUNK = 20_000
_LONGEST_ENTRY = 1000
_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][+-]?\d++)?", re.ASCII)


def fault(line: int, cause: str) -> ProblemError:
    return ProblemError(f"line {line}: {cause}")


def number(word: str) -> float | None:
    """The value of a word, with Fortran's ``1D+00`` too. None if it is not a number."""
    return float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else None


def whole(word: str, line: int, what: str, low: int, high: int) -> int:
    value = number(word)
    if value is None or not value.is_integer():
        raise fault(line, f"expected {what}, got {brief(word)}")
    if not low <= value <= high:
        raise fault(line, f"{what} must be from {low:,} to {high:,}, got {word:.20}")
    return int(value)


class Lines:
    """The lines that are neither blank nor comments, taken in order.

    Attributes
    ----------
    line : int
        The number in the file of the line that was last taken.
    """

    def __init__(self, text: str, comment_marks: str) -> None:
        self._texts = re.sub(f"[{comment_marks}].*", "", text).split("\n")
        lengths = np.fromiter(map(len, map(str.strip, self._texts)), np.intp, len(self._texts))
        self._numbers = np.flatnonzero(lengths) + 1
        self._taken, self.line = 0, 1

    @property
    def left(self) -> int:
        return len(self._numbers) - self._taken

    def words(self, what: str, most: int) -> list[str]:
        """The next line's first `most` words, and the rest as one more."""
        if not self.left:
            raise fault(self.line, f"the file ends before {what}")
        self.line = int(self._numbers[self._taken])
        self._taken += 1
        return self._texts[self.line - 1].split(None, most)

    def table(self, count: int, heads: Sequence[str]) -> "Table":
        """The next `count` lines. Each has whole numbers, then a value."""
        numbers = self._numbers[self._taken : self._taken + count]
        parts = [np.zeros((0, len(heads)))]
        for start in range(0, len(numbers), _LINES_PER_CHUNK):
            parts.append(self._chunk(numbers[start : start + _LINES_PER_CHUNK].tolist(), heads))
        self._taken += len(numbers)
        self.line = int(numbers[-1]) if len(numbers) else self.line
        if len(numbers) < count:
            raise fault(self.line, f"the file ends after {len(numbers):,} of {count:,} entries")
        return Table(np.concatenate(parts), numbers, heads)

    def _chunk(self, numbers: list[int], heads: Sequence[str]) -> Floats:
        texts = [self._texts[line - 1] for line in numbers]
        if max(map(len, texts)) <= _LONGEST_ENTRY:
            with suppress(ValueError):
                values = np.loadtxt(texts, comments=None, ndmin=2)
                if values.shape == (len(texts), len(heads)):
                    return values
        rows = []
        for line, text in zip(numbers, texts, strict=True):
            row = [number(word) for word in text.split(None, len(heads))]
            if len(row) != len(heads) or None in row:
                raise fault(line, f"expected '{' '.join(heads)}', got {brief(text.strip())}")
            rows.append(row)
        return np.array(rows)


class Table:
    """Lines of indices that end in a value."""

    def __init__(self, numbers: Floats, lines: Ints, heads: Sequence[str]) -> None:
        self._numbers, self._lines, self._heads = numbers, lines, heads
        self.values = numbers[:, -1]
        cause = f"the value must be a number of at most {MAX_MAGNITUDE:g} in size"
        self.require(np.abs(self.values) <= MAX_MAGNITUDE, cause)

    def require(self, holds: Bools, cause: str) -> None:
        if not holds.all():
            raise fault(int(self._lines[holds.argmin()]), cause)

    def index(self, column: int, low: int, high: int | Ints) -> Ints:
        """A column of whole numbers from `low` to `high`, which may differ by line."""
        values = self._numbers[:, column]
        holds = (low <= values) & (values <= high) & (values == np.floor(values))
        if not holds.all():
            bad = holds.argmin()
            top = np.broadcast_to(high, values.shape)[bad]
            allowed = f"must be from {low} to {top}" if top >= low else "has nothing to refer to"
            self.require(holds, f"{self._heads[column]} {allowed}, got {values[bad]:g}")
        return values.astype(np.intp)

    def distinct(self, keys: Ints, is_lower: Bools | None = None) -> Ints:
        """The lines to keep. An entry may stand twice only as its own mirror image."""
        side = np.zeros(len(keys), bool) if is_lower is None else is_lower
        order = np.lexsort((side, keys))
        before, after = order[:-1], order[1:]
        repeated = keys[before] == keys[after]
        mirrored = (side[before] != side[after]) & (self.values[before] == self.values[after])
        if len(bad := np.flatnonzero(repeated & ~mirrored)):
            first, second = sorted(self._lines[[before[bad[0]], after[bad[0]]]].tolist())
            raise fault(second, f"this entry was already given on line {first}")
        return np.concatenate([order[:1], after[~repeated]])
