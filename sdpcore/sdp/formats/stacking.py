"""From a file's rows, in its own order and cones, to a program."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.sdp.program import Cones, Program, assemble

_KINDS = ("zero", "nonnegative", "second_order", "semidefinite", "exponential")


class FileRows(NamedTuple):
    """A file's affine rows, as entries. Column 0 is the constant, and column i + 1 variable i."""

    length: int
    rows: Ints
    columns: Ints
    values: Floats


class FileCone(NamedTuple):
    """One of our cones, on some of a file's rows.

    Attributes
    ----------
    kind : str
        A field of `Cones`.
    size : int
        The order of a block, or else the number of rows.
    rows : ndarray
        The file's row for each of ours.
    factors : float or ndarray
        What each is multiplied by.
    mix : ndarray or None
        A small square matrix that then acts on the first rows.
    """

    kind: str
    size: int
    rows: Ints
    factors: Floats | float = 1.0
    mix: Floats | None = None


def stacked(cost: Floats, file: FileRows, parts: Sequence[FileCone]) -> Program:
    """The program with these cones. Those of one kind keep their order."""
    from scipy.sparse import csr_array

    parts = sorted(parts, key=lambda part: _KINDS.index(part.kind))
    zero, nonnegative, second_order, semidefinite, exponential = (
        tuple(part.size for part in parts if part.kind == kind) for kind in _KINDS
    )
    cones = Cones(sum(zero), sum(nonnegative), second_order, semidefinite, len(exponential))

    ours, theirs, factors, start = [], [], [], 0
    for part in parts:
        mixed = 0 if part.mix is None else len(part.mix)
        own = np.broadcast_to(part.factors, part.rows.shape)
        if part.mix is not None:
            i, j = part.mix.nonzero()
            ours.append(start + i)
            theirs.append(part.rows[j])
            factors.append(part.mix[i, j] * own[j])
        ours.append(np.arange(start + mixed, start + len(part.rows)))
        theirs.append(part.rows[mixed:])
        factors.append(own[mixed:])
        start += len(part.rows)
    places = np.concatenate(ours), np.concatenate(theirs)
    pick = csr_array((np.concatenate(factors), places), (cones.rows, file.length))
    given = csr_array((file.values, (file.rows, file.columns)), (file.length, len(cost) + 1))

    entries = (pick @ given).tocoo()
    rows, columns = entries.row.astype(np.intp), entries.col.astype(np.intp) - 1
    constant, varies = np.zeros(cones.rows), columns >= 0
    constant[rows[~varies]] = entries.data[~varies]
    return assemble(cones, cost, constant, rows[varies], columns[varies], entries.data[varies])
