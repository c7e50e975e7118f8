"""Which columns of a table hold the states, going by its header."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from sdpcore.errors import ProblemError
from sdpcore.model.checks.names import default_names
from sdpcore.model.checks.validation import brief

_UNIT = re.compile(r"(\[[^][]*\]|\([^()]*\))$")


def _caseless(word: str) -> str:
    return unicodedata.normalize("NFC", word).casefold()


def _folded(cell: str) -> str:
    """Without letter case, and without a unit such as ``[m/s]``."""
    return _caseless(_UNIT.sub("", cell).strip())


def names_a_state(row: list[str], names: Sequence[str]) -> bool:
    """Whether a row of several cells has a state's name, or one of ``x1`` to ``xn``."""
    known = {_folded(name) for name in (*names, *default_names(len(names)))} - {""}
    return len(row) > 1 and any(_folded(cell) in known for cell in row)


def is_reordering(header: Sequence[str], names: Sequence[str]) -> bool:
    """Whether a header has just these names, but in another order."""
    cells, known = ([_folded(word) for word in words if word] for words in (header, names))
    return cells != known and sorted(cells) == sorted(known)


def state_columns(header: list[str], width: int, names: Sequence[str]) -> Sequence[int]:
    """The columns that the header names as the states, or else all but one of row labels."""
    if names_a_state(header, names):
        header = header[:width]  # Its last columns may be empty below.
    if len(header) != width:
        return range(width)
    spellings: list[tuple[Sequence[str], Callable[[str], str]]] = [
        (names, str),
        ([_caseless(name) for name in names], _caseless),
        ([_caseless(name) for name in names], _folded),
        (default_names(len(names)), _folded),
    ]
    for wanted, spell in spellings:
        cells = [spell(cell) for cell in header]
        if len(set(wanted)) == len(wanted) > 0 and all(cells.count(name) == 1 for name in wanted):
            return [cells.index(name) for name in wanted]
    columns = range(0 if header[0] else 1, width)
    if tuple(names) != default_names(len(names)):
        _refuse_misplaced([header[column] for column in columns], names)
    return columns


def _refuse_misplaced(header: list[str], names: Sequence[str]) -> None:
    """Columns are about to be read in order, which the header must not contradict."""
    known, cells = [_caseless(name) for name in names], [_folded(cell) for cell in header]
    if any(cell in known and known[i : i + 1] != [cell] for i, cell in enumerate(cells)):
        counts = [cells.count(name) for name in known]
        for name, count in zip(names, counts, strict=True):
            if count != 1:
                cause = "repeats the column" if count else "has no column"
                raise ProblemError(f"the header {cause} {brief(name)}; name each state once")
        raise ProblemError("the header must spell the states' names in their own letter case")
