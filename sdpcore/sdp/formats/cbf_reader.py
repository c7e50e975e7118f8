"""Read the Conic Benchmark Format (CBF), versions 1 to 4, without integers or power cones."""

import re
from dataclasses import replace

import numpy as np

from sdpcore.arrays import Ints
from sdpcore.model.checks.validation import brief
from sdpcore.sdp.formats.cbf_cones import CONE_NAMES, file_cone, is_size_of
from sdpcore.sdp.formats.cbf_writer import ORDERS_NOTE
from sdpcore.sdp.formats.lines import MAX_LINES, Lines, Table, fault, whole
from sdpcore.sdp.formats.stacking import FileCone, FileRows, stacked
from sdpcore.sdp.packing import position
from sdpcore.sdp.program import MAX_CONES, MAX_ROWS, MAX_VARIABLES, Program

_TABLES = {
    "OBJFCOORD": "matrix row column value",
    "OBJACOORD": "variable value",
    "OBJBCOORD": "value",
    "FCOORD": "constraint matrix row column value",
    "ACOORD": "constraint variable value",
    "BCOORD": "constraint value",
    "HCOORD": "block variable row column value",
    "DCOORD": "block row column value",
}
_UNSUPPORTED = {
    "INT": "integer variables",
    "POWCONES": "power cones",
    "POW*CONES": "power cones",
    "CHANGE": "sequences of programs",
}


def parse_cbf(text: str) -> Program:
    """The program in a file's text.

    Its variables are the file's scalars, then the upper triangle by columns of each matrix
    variable. Its blocks are the matrix constraints, then the matrix variables.
    """
    file = _CbfFile(Lines(text, "#"))
    scalars, constraints = (sum(size for _, size in file.cones[key]) for key in ("VAR", "CON"))
    matrices, blocks = (
        _Triangles(file.orders["PSDVAR"], scalars),
        _Triangles(file.orders["PSDCON"], 1 + constraints),
    )
    n = matrices.end
    # The file's rows: the objective, the constraints, the blocks, and each variable by itself.
    entries = [(blocks.end + np.arange(n), 1 + np.arange(n), np.ones(n))]
    for keyword, table in file.tables.items():
        heads, values, is_lower = _TABLES[keyword].split(), table.values, None
        rows, columns = np.zeros((2, len(values)), np.intp)
        if "constraint" in heads:
            rows = 1 + table.index(0, 0, constraints - 1)
        if "variable" in heads:
            columns = 1 + table.index(heads.index("variable"), 0, scalars - 1)
        if "block" in heads:
            rows, i, j = blocks.places(table, 0)
            is_lower = i > j
        if "matrix" in heads:
            places, i, j = matrices.places(table, heads.index("matrix"))
            columns, values, is_lower = 1 + places, values * (1 + (i != j)), i > j
        kept = table.distinct(rows * (n + 1) + columns, is_lower)
        entries.append((rows[kept], columns[kept], values[kept]))
    given = FileRows(blocks.end + n, *map(np.concatenate, zip(*entries, strict=True)))

    parts = _scalar_cones(file.cones["CON"], 1) + blocks.cones(0)
    parts += _scalar_cones(file.cones["VAR"], blocks.end) + matrices.cones(blocks.end)
    if not n or not parts:
        raise fault(file.end, f"the file ends with no {'constraint' if n else 'variable'}")
    objective, in_objective = np.zeros(n + 1), given.rows == 0
    objective[given.columns[in_objective]] = given.values[in_objective]
    objective = 0.0 - objective if file.maximise else objective
    program = stacked(objective[1:], given, _as_noted(text, parts))
    variables = {"x": np.arange(scalars)} | matrices.named() if file.orders["PSDVAR"] else {}
    return replace(program, variables=variables, offset=float(objective[0]), maximise=file.maximise)


class _CbfFile:
    """A file's sections, each checked by itself."""

    def __init__(self, lines: Lines) -> None:
        self._lines, self.maximise = lines, False
        self.cones: dict[str, list[tuple[str, int]]] = {"VAR": [], "CON": []}
        self.orders: dict[str, list[int]] = {"PSDVAR": [], "PSDCON": []}
        self.tables: dict[str, Table] = {}
        self._variables = self._rows = 0
        seen: set[str] = set()
        while lines.left or not seen:
            keyword = " ".join(lines.words("the keyword VER", 1))
            if keyword in seen:
                raise fault(lines.line, f"{keyword} stands a second time")
            if not seen and keyword != "VER":
                raise fault(lines.line, f"a CBF file starts with VER, got {brief(keyword)}")
            seen.add(keyword)
            self._section(keyword)
        self.end = lines.line
        if "OBJSENSE" not in seen:
            raise fault(self.end, "the file ends with no OBJSENSE")

    def _section(self, keyword: str) -> None:
        lines = self._lines
        if keyword == "VER":
            self._whole("the version", 1, 4)
        elif keyword == "OBJSENSE":
            (sense,) = self._words("MIN or MAX", 1)
            if sense.upper() not in ("MIN", "MAX"):
                raise fault(lines.line, f"expected MIN or MAX, got {brief(sense)}")
            self.maximise = sense.upper() == "MAX"
        elif keyword in self.cones:
            self._read_cones(keyword)
        elif keyword in self.orders:
            for _ in range(self._whole("the number of matrices", 0, MAX_CONES)):
                order = self._whole("the order of a matrix", 1, MAX_ROWS)
                self._count(keyword, order * (order + 1) // 2)
                self.orders[keyword].append(order)
        elif keyword in _TABLES:
            is_single = keyword == "OBJBCOORD"
            count = 1 if is_single else self._whole("the number of entries", 0, MAX_LINES)
            self.tables[keyword] = lines.table(count, _TABLES[keyword].split())
        elif keyword in _UNSUPPORTED:
            line = lines.line
            if keyword != "INT" or self._whole("the number of integers", 0, MAX_ROWS):
                raise fault(line, f"{_UNSUPPORTED[keyword]} are not supported")
        else:
            raise fault(lines.line, f"expected a keyword, got {brief(keyword)}")

    def _read_cones(self, keyword: str) -> None:
        lines, (first, second) = self._lines, self._words("the numbers of scalars and of cones", 2)
        total, header = whole(first, lines.line, "the number of scalars", 0, MAX_ROWS), lines.line
        self._count(keyword, total)
        for _ in range(whole(second, lines.line, "the number of cones", 0, MAX_CONES)):
            name, word = self._words("a cone and its size", 2)
            if name not in CONE_NAMES:
                raise fault(lines.line, f"cone {brief(name)} is not one of {', '.join(CONE_NAMES)}")
            size = whole(word, lines.line, "the size of a cone", 1, MAX_ROWS)
            if not is_size_of(name, size):
                raise fault(lines.line, f"cone {name} cannot have size {size}")
            self.cones[keyword].append((name, size))
        if (found := sum(size for _, size in self.cones[keyword])) != total:
            raise fault(header, f"{keyword} has {total:,} scalars, but its cones hold {found:,}")

    def _count(self, keyword: str, scalars: int) -> None:
        self._rows += scalars
        self._variables += scalars * keyword.endswith("VAR")
        if self._rows > MAX_ROWS or self._variables > MAX_VARIABLES:
            limit = f"{MAX_VARIABLES:,} variables or {MAX_ROWS:,} rows"
            raise fault(self._lines.line, f"the program is above the limit of {limit}")

    def _words(self, what: str, count: int) -> list[str]:
        words = self._lines.words(what, count)
        if len(words) != count:
            raise fault(self._lines.line, f"expected {what}, got {brief(' '.join(words))}")
        return words

    def _whole(self, what: str, low: int, high: int) -> int:
        return whole(self._words(what, 1)[0], self._lines.line, what, low, high)


class _Triangles:
    """Symmetric matrices whose upper triangles stand one after another, from `start`."""

    def __init__(self, orders: list[int], start: int) -> None:
        self._orders = np.array(orders, np.intp)
        self._starts = np.cumsum([start, *(self._orders * (self._orders + 1) // 2)])
        self.end = int(self._starts[-1])

    def places(self, table: Table, column: int) -> tuple[Ints, Ints, Ints]:
        """The place, row and column of each entry; `column` of the table says which matrix."""
        matrix = table.index(column, 0, len(self._orders) - 1)
        i, j = (table.index(k, 0, self._orders[matrix] - 1) for k in (-3, -2))
        return self._starts[matrix] + position(i, j), i, j

    def cones(self, shift: int) -> list[FileCone]:
        spans = zip(self._orders.tolist(), self._starts, self._starts[1:], strict=False)
        return [FileCone("semidefinite", k, shift + np.arange(a, b)) for k, a, b in spans]

    def named(self) -> dict[str, Ints]:
        spans = enumerate(zip(self._orders, self._starts, strict=False))
        return {f"X{k}": start + position(*np.indices((size, size))) for k, (size, start) in spans}


def _scalar_cones(cones: list[tuple[str, int]], start: int) -> list[FileCone]:
    parts = []
    for name, size in cones:
        if name != "F":
            parts.append(file_cone(name, np.arange(start, start + size)))
        start += size
    return parts


def _as_noted(text: str, parts: list[FileCone]) -> list[FileCone]:
    """Put back the blocks of order 1 that our writer turned into the last inequalities."""
    notes = re.findall(rf"^{re.escape(ORDERS_NOTE)}(.*)", text, re.MULTILINE)
    orders = " ".join(notes).split(None, MAX_CONES)
    blocks = [part for part in parts if part.kind == "semidefinite"]
    singles = [part for part in parts if part.kind == "nonnegative" and part.size == 1]
    count = orders.count("1")
    if not 0 < count <= len(singles) or len(orders) != count + len(blocks):
        return parts
    moved = {id(part) for part in blocks + singles[-count:]}
    sources = {True: iter(singles[-count:]), False: iter(blocks)}
    restored = [next(sources[order == "1"])._replace(kind="semidefinite") for order in orders]
    return [part for part in parts if id(part) not in moved] + restored
