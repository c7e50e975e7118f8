"""Real matrices from MATLAB files of versions 5 to 7.

``scipy.io.loadmat`` can crash the interpreter on a damaged file and inflates without limit, so
the little that we need is read here. A file is a header and a row of elements, each a type, a
length and data; a matrix element holds elements for its flags, shape, name and numbers.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.limits import MAX_DATA_BYTES, MAX_ENTRIES
from sdpcore.model.validation import brief, check_size

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_COMPRESSED = 15
_SPARSE_CLASS, _NUMERIC_CLASSES, _OBJECT_CLASS = 5, range(5, 16), 17
_COMPLEX_FLAG = 0x800
_HEADER_BYTES = 128
_PEEK_BYTES = 1024  # enough for a variable's flags, shape and name

Element = tuple[int, memoryview]


def parse_mat(content: bytes, variable: str | None, default: str) -> Floats:
    """The named variable. Without a name: the only one, or else the one called `default`."""
    order = {b"\0\1IM": "<", b"\1\0MI": ">"}.get(content[_HEADER_BYTES - 4 : _HEADER_BYTES])
    if order is None:
        raise ProblemError("is not a MATLAB file of version 5 to 7; save it with save(..., '-v7')")
    try:
        elements = _elements(memoryview(content)[_HEADER_BYTES:], order)
        variables = {_name(element, order): element for element in elements}
        variables.pop("", None)  # MATLAB's own workspace for objects
        name = variable or (next(iter(variables)) if len(variables) == 1 else default)
        if name not in variables:
            held = ", ".join(map(brief, islice(variables, 10))) or "none"
            raise ProblemError(f"has no variable {brief(name)}; it has {held}; write FILE.mat:NAME")
        return _matrix(_parts(variables[name], order, MAX_DATA_BYTES), order, name)
    except ProblemError:
        raise
    except (ValueError, TypeError, LookupError, StopIteration, struct.error, zlib.error):
        raise ProblemError("the MATLAB file is damaged or truncated") from None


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
    if int(_numbers(next(parts), order).astype(np.int64)[0]) & 0xFF != _OBJECT_CLASS:
        next(parts)  # the shape, which objects lack
    return bytes(next(parts)[1]).decode("latin-1")


def _matrix(parts: Iterator[Element], order: str, name: str) -> Floats:
    flags = _numbers(next(parts), order)[:1].tolist()[0]
    if flags & 0xFF not in _NUMERIC_CLASSES or flags & _COMPLEX_FLAG:
        raise ProblemError(
            f"the variable {brief(name)} is not a real matrix; save each matrix of a struct, "
            "cell or model as a variable of its own"
        )
    shape = _numbers(next(parts), order)[:8].tolist()
    if min(shape) < 0:
        raise ValueError("negative length")
    check_size(math.prod(shape), MAX_ENTRIES, f"the variable {brief(name)}", "entries")
    arrays = [_numbers(part, order) for part in islice(parts, 1, 4)]
    if flags & 0xFF != _SPARSE_CLASS:
        return arrays[0].reshape(shape, order="F")
    rows, starts, values = arrays
    dense, count = np.zeros(shape), starts[-1]
    columns = np.searchsorted(starts, np.arange(len(rows[:count])), side="right") - 1
    dense[rows[:count], columns] = values[:count]
    return dense
