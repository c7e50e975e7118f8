"""MATLAB files of version 4: each variable is five integers, a name, and numbers by columns."""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.model.checks.limits import MAX_ENTRIES
from sdpcore.model.checks.validation import check_size

_NUMBER_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_FULL, _SPARSE = 0, 2
_HEADER_BYTES = 20


class Variable4(NamedTuple):
    """The stored numbers, (rows, columns), and whether they are a full matrix, text or sparse."""

    numbers: Any
    form: int
    is_complex: bool

    def matrix(self, field: str) -> Floats | None:
        """The real matrix, or None if this is something else."""
        if self.form == _FULL and not self.is_complex:
            check_size(self.numbers.size, MAX_ENTRIES, field, "entries")
            return self.numbers
        if self.form != _SPARSE or self.numbers.shape[1] != 3:  # A fourth column is imaginary.
            return None
        # Rows of (row, column, value), counted from 1. The last gives the shape.
        places, values = self.numbers[:, :2], self.numbers[:-1, 2]
        shape = [int(length) for length in places[-1]]
        check_size(max(shape[0] * shape[1], len(values)), MAX_ENTRIES, field, "entries")
        if not ((places[:-1] >= 1) & (places[:-1] <= places[-1])).all():
            raise ValueError("an entry lies outside the matrix")
        dense = np.zeros(shape)
        dense[tuple(places[:-1].astype(np.intp).T - 1)] = values
        return dense


def variables4(content: bytes) -> Iterator[tuple[str, Variable4]]:
    """Each variable with its name. Nothing is copied, and a damaged file raises ValueError."""
    position = 0
    while position < len(content):
        # The digits of the first integer are: byte order, 0, number type, form.
        order = "<" if struct.unpack_from("<I", content, position)[0] < 1000 else ">"
        code, rows, columns, imaginary, length = struct.unpack_from(f"{order}5I", content, position)
        if code // 100 != (0 if order == "<" else 10) or imaginary > 1 or not length:
            raise ValueError("not a variable's header")
        start = position + _HEADER_BYTES + length
        name = content[start - length : start].rstrip(b"\0").decode("latin-1")
        numbers = np.frombuffer(
            content, order + _NUMBER_TYPES[code // 10 % 10], rows * columns, start
        )
        yield name, Variable4(numbers.reshape(columns, rows).T, code % 10, bool(imaginary))
        position = start + numbers.nbytes * (1 + imaginary)
