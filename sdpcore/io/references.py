"""Matrices that a problem file keeps in other files beside it."""

import io
import math
import os
import re
from pathlib import Path

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError, warn
from sdpcore.io.matfile import parse_mat
from sdpcore.io.tables import parse_table
from sdpcore.io.text import in_file, read_bytes
from sdpcore.model.checks.limits import MAX_DATA_BYTES, MAX_ENTRIES
from sdpcore.model.checks.validation import check_size
from sdpcore.output import plain_text

REFERENCE = re.compile(r"(?i)(?P<file>.*\.(?:npy|csv)|.*\.mat(?=:|$))(?::(?P<variable>[\w.]+))?")
# pandas heads unnamed columns 0, 1, ... A square matrix shows by its shape whether such a row is a
# header. In most other places a row too many is an error; in these it would pass unnoticed.
_SQUARE = ("A", "cov", "shape", "quadratics")
_ANY_NUMBER_OF_ROWS = re.compile(r"\.(polytope\.A|vertices|points|on)$")


class References:
    """Loads the references of one problem file from its folder, within one budget of entries."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._loaded: dict[tuple[str, str], tuple[Floats, str, list[str]]] = {}
        self._entries = 0
        self._doubts: dict[str, str] = {}  # by field: a first row that may be a header
        self.headers: dict[str, tuple[str, list[str]]] = {}  # by field: the file, and its header

    def load(self, reference: re.Match[str], key: str, field: str) -> Floats:
        """The array that a match of `REFERENCE` names, as the value of `key` at `field`."""
        name = reference["file"][:200]
        with in_file(name):
            if (reference[0], key) not in self._loaded:
                self._loaded[reference[0], key] = self._read(reference, key)
            array, doubt, header = self._loaded[reference[0], key]
            self._entries += array.size
            check_size(self._entries, MAX_ENTRIES, "all references together", "entries")
        if header:
            self.headers[field] = plain_text(name), header
        if not doubt:
            return array
        if _ANY_NUMBER_OF_ROWS.search(field):
            warn(f"{field}: {plain_text(name)}: {doubt}")
        elif key in _SQUARE and len(array) - 1 == array.shape[1] > 1:
            return array[1:]
        self._doubts[field] = f"{plain_text(name)}: {doubt}"
        return array

    def likely_cause(self, message: str) -> str:
        """An ending for an error about sizes in a part that was read from a doubtful table."""
        part = message.partition(":")[0].partition(".")[0]
        doubts = [doubt for field, doubt in self._doubts.items() if field.startswith(part)]
        about_sizes = re.search("shape|length|dimension|rows?|per state", message)
        return f" ({doubts[0]})" if doubts and about_sizes else ""

    def _read(self, reference: re.Match[str], key: str) -> tuple[Floats, str, list[str]]:
        """The array, any doubt about its first row, and any header."""
        content = read_bytes(self._locate(reference["file"]), MAX_DATA_BYTES)
        kind = reference["file"][-3:].lower()
        if kind == "mat":
            return parse_mat(content, reference["variable"], key), "", []
        if reference["variable"]:
            raise ProblemError("only a .mat file has named variables")
        if kind == "npy":
            return _parse_npy(content), "", []
        table = parse_table(content)
        return table.numbers, table.doubt() if table.counts_columns else "", table.header

    def _locate(self, name: str) -> Path:
        """Someone else's problem file must not pull in files from elsewhere on the machine."""
        if self._folder is None:
            raise ProblemError("only a problem that is read from a file can refer to other files")
        try:
            folder = Path(os.path.realpath(self._folder))
            path = Path(os.path.realpath(folder / name.replace("\\", "/")))
        except (OSError, ValueError):
            raise ProblemError("is not a file name") from None
        if not path.is_relative_to(folder):
            raise ProblemError("must lie in the folder of the problem file, or below it")
        if not os.path.isfile(path):
            raise ProblemError("no such file beside the problem file")
        return path


def _parse_npy(content: bytes) -> Floats:
    """Unlike ``np.load``, this looks at the declared size before it allocates."""
    stream, npy = io.BytesIO(content), np.lib.format
    try:
        first = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, by_columns, dtype = read_header(stream)
    except Exception:  # the header is Python source, and its parser raises errors of many kinds
        raise ProblemError("is not a NumPy .npy file, or is damaged") from None
    if dtype.kind not in "fiu":
        held = "pickled objects, which are never loaded" if dtype.hasobject else dtype.name
        raise ProblemError(f"must hold real numbers, but holds {held}")
    check_size(math.prod(shape), MAX_ENTRIES, "array", "entries")
    try:
        numbers = np.frombuffer(content, dtype, offset=stream.tell())
        return numbers.reshape(shape, order="F" if by_columns else "C")
    except (ValueError, TypeError, OverflowError):
        raise ProblemError("the .npy file is damaged or truncated") from None
