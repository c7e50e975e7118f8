"""Numbers from CSV files, as programs and spreadsheets write them."""

import csv
import os
import re
from array import array
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError, warn
from sdpcore.io.headers import names_a_state, state_columns
from sdpcore.io.text import decode, in_file, parse_number, read_bytes
from sdpcore.model.checks.limits import MAX_DATA_BYTES, MAX_ENTRIES, MAX_MAGNITUDE
from sdpcore.model.checks.names import default_names
from sdpcore.model.checks.validation import brief, check_size
from sdpcore.output import FilePath, plain_text

_FAILED_FORMULA = r"#(?:[a-z/0]+[!?]|n/a)"
_STARTS_LIKE_NUMBER = re.compile(
    rf"(?i)[-+−]?([.,]?\d|(inf|infinity|nan)$)|n/?a$|{_FAILED_FORMULA}"
)
_SKIPPED_LINE = re.compile(rf"(?im)^((?!{_FAILED_FORMULA})#.*|sep=.)$")
_DATA_LINE = re.compile(r"""^[ \t"';,]*+[-+−]?\.?\d.*""", re.MULTILINE)
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_ONE_NUMBER = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?")
_NO_PAIR_OF_INTEGERS = re.compile(r",0\d|^[-−]0,")


class Table(NamedTuple):
    """The numbers of a CSV file, (rows, columns), and the line on which each row stands.

    `counts_columns` says that there is no header and the first row is 0, 1, 2, ... That may be
    data, or the header that pandas writes for unnamed columns.
    """

    numbers: Floats
    lines: "array[int]"
    counts_columns: bool
    header: list[str]

    def doubt(self) -> str:
        """What to tell a user whose first row may be a header."""
        row = ",".join(map(str, range(self.numbers.shape[1])))
        return (
            f"line {self.lines[0]}: the first row, {brief(row)}, is read as numbers, but may be a "
            "header; if it is, delete it (pandas: header=False), and if not, write 0.0 for its 0"
        )


def load_states(path: FilePath, n: int, names: Sequence[str] | None = None) -> Floats:
    """Read states from a CSV file, one to a row, as an array of shape (N, `n`).

    The file has `n` columns, or a header that names them among others: by the states' `names`,
    or as ``x1`` to ``xn``.
    """
    names = tuple(names or default_names(n))
    with in_file(path):
        table = parse_table(read_bytes(path, MAX_DATA_BYTES), names)
        states = table.numbers
        if states.shape[1] != n:
            hint = "; write decimal points, not commas" if states.shape[1] == 2 * n else ""
            raise ProblemError(
                f"has {states.shape[1]} columns, but a state has {n}; give one state to a row, "
                f"or name its columns {names[0]} to {names[-1]} in a header{hint}"
            )
        fine = (np.abs(states) <= MAX_MAGNITUDE).all(axis=1)
        if not fine.all():
            raise ProblemError(
                f"line {table.lines[fine.argmin()]}: a state must be finite, "
                f"and at most {MAX_MAGNITUDE:g} in size"
            )
    if table.counts_columns and n > 1:  # A lone 0 is too common a state to doubt.
        warn(f"{plain_text(os.fsdecode(path))}: {table.doubt()}")
    return states


def parse_table(content: bytes, names: Sequence[str] = ()) -> Table:
    """The numbers below any title and header. If that names the states, only their columns."""
    # Lines that are skipped stay as empty ones, so that the numbering holds.
    original = decode(content, numbers_only=True)
    text = _SKIPPED_LINE.sub("", original)
    delimiter = _delimiter(text, one_column_fits=len(names) <= 1)
    check_size(_count_cells(text, delimiter), MAX_ENTRIES, "table", "cells")
    header: list[str] = []
    numbers, lines, marks = array("d"), array("q"), _DecimalMarks(delimiter)
    for line, cells in _rows(text, delimiter):
        if not lines:
            # A table library leaves the corner above its row labels empty.
            labelled = not header and not cells[0] and _is_heading(cells[1:])
            if labelled or _is_words([cell for cell in cells if not _is_name(cell, names)]):
                # A row of units may follow the one that names the states.
                if names_a_state(cells, names) or not names_a_state(header, names):
                    header = cells
                continue
            width, counts_columns = len(cells), len(header) != len(cells) and _counts(cells)
            if not header and names != default_names(len(names)):
                header = _commented_header(original, line, delimiter, names)
            columns = state_columns(header, width, names)
        if len(cells) != width:
            raise ProblemError(
                f"line {line}: has {len(cells)} values, but line {lines[0]} has {width}"
            )
        numbers.extend(marks.number(cells[column], line) for column in columns)
        lines.append(line)
    if not numbers:
        raise ProblemError("holds no numbers")
    marks.check_unambiguous()
    return Table(
        np.array(numbers).reshape(len(lines), -1), lines, counts_columns and len(lines) > 1, header
    )


def _commented_header(text: str, line: int, delimiter: str, names: Sequence[str]) -> list[str]:
    """The states' names in a comment just above `line`, where ``numpy.savetxt`` puts a header."""
    above = text.split("\n", line - 1)[line - 2] if line > 1 else ""
    cells = [cell.strip() for cell in above.lstrip("# ").split(delimiter.strip(" ") or None)]
    return cells if set(names) <= set(cells) else []


def _count_cells(text: str, delimiter: str) -> int:
    """Separators and line ends, counted without splitting the text."""
    if delimiter != " ":
        return text.count(delimiter) + text.count("\n")
    blank = np.frombuffer(text.encode(), dtype=np.uint8) == ord(" ")
    return int(np.count_nonzero(blank[1:] & ~blank[:-1])) + text.count("\n")


def _is_heading(cells: list[str]) -> bool:
    return _counts(cells) or _is_words(cells)


def _counts(cells: list[str]) -> bool:
    return cells == [str(i) for i in range(len(cells))]


def _is_words(cells: list[str]) -> bool:
    return not any(map(_STARTS_LIKE_NUMBER.match, cells))


def _is_name(cell: str, names: Sequence[str]) -> bool:
    """A state's name may begin like a number, as ``2theta`` does."""
    return cell in names and parse_number(cell) is None


def _delimiter(text: str, one_column_fits: bool) -> str:
    """The separator, judged from the lines of numbers. A space stands for any run of blanks."""
    first = _DATA_LINE.search(text)
    data = text[first.start() :].strip() if first else text
    sample = [line.strip() for line in data.split("\n", 1000)[:1000] if line.strip()]
    for delimiter in ";\t":
        if any(delimiter in line for line in sample) and not re.search(",\t", data):
            return delimiter
    if one_column_fits and all(map(_ONE_NUMBER.fullmatch, sample)):
        # "0,5" is one number or two. A one-word header or a telltale zero settles it.
        above = text[: first.start() if first else 0].strip().rpartition("\n")[2]
        if re.fullmatch(r"[^\s,]+", above) or any(map(_NO_PAIR_OF_INTEGERS.search, sample)):
            return ";"
    if any("," in line for line in sample) or not any(" " in line for line in sample):
        return ","
    return " "


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and trimmed cells, without blank rows or trailing blank cells."""
    lines = text.split("\n")
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip().strip("'") for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise ProblemError(f"line {reader.line_num}: not valid CSV: {error}") from None


class _DecimalMarks:
    """Reads cells with a decimal point or comma, and refuses what could mean thousands."""

    def __init__(self, delimiter: str) -> None:
        self._usual = "," if delimiter == ";" else "."
        self._first: dict[str, tuple[int, str]] = {}
        self._settled = False

    def number(self, cell: str, line: int) -> float:
        number = parse_number(cell.replace(",", "."))
        if number is None:
            cause = f"{brief(cell)} is not a number" if cell else "a cell is empty"
            if cell.count(",") + cell.count(".") > 1:
                cause += "; write it without thousands separators"
            raise ProblemError(f"line {line}: {cause}")
        mark = "," if "," in cell else "." if "." in cell else None
        if mark:
            self._first.setdefault(mark, (line, cell))
            self._settled = self._settled or not _MAYBE_THOUSANDS.fullmatch(cell)
        return number

    def check_unambiguous(self) -> None:
        if len(self._first) == 2:
            (line, cell), (other_line, other) = self._first.values()
            raise ProblemError(
                f"line {other_line}: {brief(other)} and {brief(cell)} on line {line} use "
                "different decimal marks; use one, and no thousands separators"
            )
        for mark, (line, cell) in self._first.items():
            if mark != self._usual and not self._settled:
                raise ProblemError(
                    f"line {line}: {brief(cell)} is ambiguous, since {mark!r} may mark decimals "
                    "or thousands; use decimal points, and commas between columns"
                )
