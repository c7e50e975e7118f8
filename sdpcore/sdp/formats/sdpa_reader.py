"""Read SDPA sparse files: minimise ``c @ x`` with ``Σ xᵢ Fᵢ - F₀ ⪰ 0``."""

import re
from dataclasses import replace

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_MAGNITUDE
from sdpcore.model.checks.validation import brief
from sdpcore.sdp.formats.lines import Lines, fault, number, whole
from sdpcore.sdp.formats.sdpa_writer import CONES_NOTE, OBJECTIVE_NOTE, format_sdpa
from sdpcore.sdp.formats.stacking import FileCone, FileRows, stacked
from sdpcore.sdp.packing import position
from sdpcore.sdp.program import MAX_CONES, MAX_ROWS, MAX_VARIABLES, Program

_SEPARATORS = str.maketrans("{}(),=", "      ")


def parse_sdpa(text: str) -> Program:
    """The program in a file's text. Diagonal blocks become inequalities."""
    # These sections of an extended format look like comments, and ignoring them would relax it.
    if found := re.search(r"^[ \t]*+\*(INTEGER|RANK1)\*?[ \t]*$", text, re.MULTILINE):
        raise fault(text.count("\n", 0, found.start()) + 1, f"{found[1]} is not supported")
    lines = Lines(text.translate(_SEPARATORS), '"*#%')
    n = _count(lines, "the number of variables", MAX_VARIABLES)
    count = _count(lines, "the number of blocks", MAX_CONES)
    sizes = _numbers(lines, count, "block sizes")
    if not ((sizes != 0) & (sizes == np.floor(sizes))).all():
        raise fault(lines.line, "block sizes must be whole numbers other than 0")
    lengths = np.where(sizes < 0, -sizes, sizes * (sizes + 1) / 2)
    if lengths.sum() > MAX_ROWS:
        raise fault(lines.line, f"the blocks have more entries than the limit of {MAX_ROWS:,}")
    cost = _numbers(lines, n, "costs")
    if not lines.left:
        raise fault(lines.line, "the file ends before the entries of the matrices")

    orders, starts = sizes.astype(np.intp), np.r_[0, lengths.cumsum()].astype(np.intp)
    try:
        file = _entries(lines, n, orders, starts)
    except ProblemError as error:
        if re.search(r"\{\s*+\{", text):
            raise ProblemError(f"{error}; dense SDPA, with nested braces, is not read") from None
        raise
    blocks = [
        FileCone("semidefinite" if order > 0 else "nonnegative", abs(order), np.arange(start, end))
        for order, start, end in zip(orders.tolist(), starts[:-1], starts[1:], strict=True)
    ]
    return _as_noted(text, _with_objective(text, stacked(cost, file, blocks)), file, blocks)


def _count(lines: Lines, what: str, most: int) -> int:
    """A number alone on its line, but for any remark after it."""
    return whole(lines.words(what, 1)[0], lines.line, what, 1, most)


def _numbers(lines: Lines, count: int, what: str) -> Floats:
    """A list that may run over several lines, and may have a remark after it."""
    values: list[float] = []
    while (needed := count - len(values)) > 0:
        words = lines.words(f"the last of the {count:,} {what}", needed + 1)
        for word in words[:needed]:
            value = number(word)
            if value is None or abs(value) > MAX_MAGNITUDE:
                got = f"{len(values):,} and then {brief(word)}"
                raise fault(lines.line, f"expected {count:,} {what}, got {got}")
            values.append(value)
        if len(words) > needed and number(words[needed]) is not None:
            raise fault(lines.line, f"expected {count:,} {what}, which do not end with a line")
    return np.array(values)


def _entries(lines: Lines, n: int, orders: Ints, starts: Ints) -> FileRows:
    table = lines.table(lines.left, ("matrix", "block", "row", "column", "value"))
    matrix, block = table.index(0, 0, n), table.index(1, 1, len(orders)) - 1
    order = orders[block]
    i, j = (table.index(column, 1, np.abs(order)) - 1 for column in (2, 3))
    table.require((order > 0) | (i == j), "a diagonal block has no entry off its diagonal")
    rows = starts[block] + np.where(order > 0, position(i, j), i)
    kept = table.distinct(matrix * starts[-1] + rows, i > j)
    values = np.where(matrix, table.values, -table.values)
    return FileRows(starts[-1], rows[kept], matrix[kept], values[kept])


def _with_objective(text: str, program: Program) -> Program:
    note = re.search(rf"^{re.escape(OBJECTIVE_NOTE)} (minimise|maximise) (\S+)", text, re.MULTILINE)
    if note is None or (offset := number(note[2])) is None or abs(offset) > MAX_MAGNITUDE:
        return program
    return replace(program, offset=offset, maximise=note[1] == "maximise")


def _as_noted(text: str, plain: Program, file: FileRows, blocks: list[FileCone]) -> Program:
    """The cones that our writer turned into blocks, if the file is still just as it wrote it."""
    notes = re.findall(rf"^{re.escape(CONES_NOTE)}(.*)", text, re.MULTILINE)
    kinds = " ".join(notes).split(None, len(blocks))
    if len(kinds) != len(blocks):
        return plain
    parts = []
    for kind, (written, size, rows, *_) in zip(kinds, blocks, strict=True):
        if (kind, written) == ("zero", "nonnegative"):
            parts.append(FileCone(kind, size // 2, rows[: size // 2]))
        elif (kind, written) == ("second_order", "semidefinite"):
            parts.append(FileCone(kind, size, rows[position(0, np.arange(size))]))
        elif kind == written or (kind, size) == ("semidefinite", 1):
            parts.append(FileCone(kind, size, rows))
    if not parts:
        return plain
    noted = _with_objective(text, stacked(plain.cost, file, parts))
    return noted if format_sdpa(noted).strip() == text.strip() else plain
