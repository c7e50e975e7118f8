"""MATLAB files of versions 5 to 7.

A file is a header and a row of elements, each a type, a length and data. A variable's element
holds elements for its flags, shape and name, and then for its numbers or its fields.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_DATA_BYTES, MAX_ENTRIES
from sdpcore.model.checks.validation import brief, check_size

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _OLD_OBJECT_CLASS, _SPARSE_CLASS, _OBJECT_CLASS = 2, 3, 5, 17
_NUMERIC_CLASSES = range(5, 16)
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_HEADER_BYTES = 128
_PEEK_BYTES = 1024  # enough for a variable's flags, shape and name
_MOST_FIELDS = 10_000

Element = tuple[int, memoryview]


class Variable5(NamedTuple):
    """A variable, or a struct's field, that has not been unpacked yet."""

    element: Element
    order: str

    def matrix(self, field: str) -> Floats | None:
        """The real matrix, or None if this is something else."""
        if not len(self.element[1]):  # a field that was never set
            return np.empty((0, 0))
        flags, parts = self._open()
        if flags & 0xFF not in _NUMERIC_CLASSES or flags & _COMPLEX_FLAG:
            return None
        shape = _numbers(next(parts), self.order)[:8].tolist()
        if min(shape) < 0:
            raise ValueError("negative length")
        check_size(math.prod(shape), MAX_ENTRIES, field, "entries")
        stored = list(islice(parts, 1, 4))
        if flags & 0xFF == _SPARSE_CLASS:
            return _dense(stored, shape, bool(flags & _LOGICAL_FLAG), self.order)
        return _numbers(stored[0], self.order).reshape(shape, order="F")

    def fields(self, field: str) -> dict[str, "Variable5"] | None:
        """The fields of a struct, or None if this is something else."""
        if not len(self.element[1]):
            return None
        flags, parts = self._open()
        if flags & 0xFF not in (_STRUCT_CLASS, _OLD_OBJECT_CLASS):
            return None
        if (count := math.prod(_numbers(next(parts), self.order)[:8].tolist())) != 1:
            raise ProblemError(f"{field}: is an array of {brief(count)} structs; save just one")
        # After its name, and an object's class: the room for each field's name, then the names.
        skipped = 1 if flags & 0xFF == _STRUCT_CLASS else 2
        room, packed = islice(parts, skipped, skipped + 2)
        width, text = int(_numbers(room, self.order)[0]), packed[1]
        starts = range(0, len(text), width)
        check_size(len(starts), _MOST_FIELDS, field, "fields")
        names = [bytes(text[i : i + width]).partition(b"\0")[0].decode("latin-1") for i in starts]
        # Only whole variables are compressed; heeding that mark again would multiply the memory.
        return {name: Variable5((_MATRIX, next(parts)[1]), self.order) for name in names}

    def _open(self) -> tuple[int, Iterator[Element]]:
        parts = _parts(self.element, self.order, MAX_DATA_BYTES)
        return _numbers(next(parts), self.order)[:1].tolist()[0], parts


def byte_order(content: bytes) -> str | None:
    """``"<"`` or ``">"``; None if this is not a file of these versions."""
    return {b"\0\1IM": "<", b"\1\0MI": ">"}.get(content[_HEADER_BYTES - 4 : _HEADER_BYTES])


def variables5(content: bytes, order: str) -> Iterator[tuple[str, Variable5]]:
    """Each variable with its name."""
    for element in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if name := _name(element, order):  # MATLAB's own workspace for objects has none.
            yield name, Variable5(element, order)


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    while len(data):
        kind, size = struct.unpack_from(f"{order}II", data)
        if kind >> 16:  # up to four bytes are packed into the tag itself
            yield kind & 0xFFFF, data[4:8][: kind >> 16]
            data = data[8:]
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _parts(element: Element, order: str, most_bytes: int) -> Iterator[Element]:
    """The elements inside a variable, of which at most `most_bytes` are inflated."""
    kind, data = element
    if kind == _COMPRESSED:
        inflater = zlib.decompressobj()
        data = memoryview(inflater.decompress(data, most_bytes))[8:]
        if len(data) + 8 < most_bytes and not inflater.eof:
            raise ValueError("the checksum is missing")
    return _elements(data, order)


def _numbers(element: Element, order: str) -> Any:
    return np.frombuffer(element[1], dtype=order + _NUMBER_TYPES[element[0]])


def _name(element: Element, order: str) -> str:
    parts = _parts(element, order, _PEEK_BYTES)
    (flags,) = islice(parts, 1)
    is_object = int(_numbers(flags, order).astype(np.int64)[0]) & 0xFF == _OBJECT_CLASS
    (name,) = islice(parts, 1) if is_object else islice(parts, 1, 2)  # Objects lack a shape.
    return bytes(name[1]).decode("latin-1")


def _dense(stored: Sequence[Element], shape: list[int], logical: bool, order: str) -> Floats:
    """A sparse matrix from its entries' rows, each column's first entry, and the values."""
    rows, starts = _numbers(stored[0], order), _numbers(stored[1], order)[: shape[1] + 1]
    count = starts[shape[1]]
    # MATLAB writes a byte for each logical value, but labels the bytes as doubles.
    in_bytes = logical and len(stored[2][1]) in (count, len(rows))
    values = np.frombuffer(stored[2][1], "u1") if in_bytes else _numbers(stored[2], order)
    ordered = starts[0] == 0 and (starts[1:] >= starts[:-1]).all()
    if not ordered or count > min(len(rows), len(values)) or (rows[:count] < 0).any():
        raise ValueError("the entries do not fit together")
    check_size(count, MAX_ENTRIES, "a sparse matrix", "entries")
    dense = np.zeros(shape)
    dense[rows[:count], np.repeat(np.arange(shape[1]), np.diff(starts))] = values[:count]
    return dense
