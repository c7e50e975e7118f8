"""The best input for one mode: the highest value of a table among all the pushes from each node."""

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.operations.bulge import with_twist
from sdpcore.bounds.planes.certificate.operations.pushes import (
    PUSH_ERROR,
    Samples,
    polygon_samples,
    push_polygon,
    push_range,
)
from sdpcore.bounds.planes.certificate.tables import (
    CHUNK,
    SINGLE_EPS,
    NodeTable,
    Values,
    check_nodes,
    single_above,
)
from sdpcore.errors import CertificateError
from sdpcore.model.geometry.rational import exact
from sdpcore.model.sets import Set

MAX_TRIALS = 4e10
"""The most pairs of a node and a push in one dilation: under a minute's work."""
_FAR = 5e5  # cells; `PUSH_ERROR` holds for pushes between any two nodes within this distance


def dilated(
    table: NodeTable,
    inputs: Set,
    B: Floats,
    lattice: NodeLattice,
    lower: Floats,
    upper: Floats,
    rough: bool = False,
) -> NodeTable:
    """At each node y, at least the table at ``y + B u`` for every input u.

    It holds at the corners of all cells that meet the box from `lower` to `upper`.
    """
    n, height = len(lower), float(table.values.max())
    least, most = push_range(inputs, lattice.inverse_axes @ exact(B))
    # From beyond these nodes every push ends beyond the table, where nothing changes.
    edges = np.floor(table.first - most) - 1, np.ceil(table.last - least) + 1
    first, last = np.clip(np.floor(lower), *edges), np.clip(np.ceil(upper), *edges)
    last = np.maximum(last, first + 1)
    if not np.abs([first, last, table.first, table.last]).max() < _FAR:
        return NodeTable(np.full((2,) * n, height), table.first)
    check_nodes(last - first + 1)
    first, last = first.astype(np.intp), last.astype(np.intp)
    # Longer pushes than these end beyond one side of the table, from whichever node.
    shortest, longest = table.first - last, table.last - first
    beyond = 0.0
    for axis in range(n):
        for side, passed in ((0, least < shortest), (-1, most > longest)):
            if passed[axis]:
                beyond = max(beyond, float(table.values.take(side, axis).max()))
    least, most = np.maximum(least, shortest), np.minimum(most, longest)
    values = np.full(last - first + 1, beyond)
    if (least <= most).all() and len(corners := push_polygon(inputs, B, lattice, least, most)):
        samples = polygon_samples(corners)
        if samples.twist > 1e-9:
            table = with_twist(table, samples.twist, rough)
        single = NodeTable(single_above(table.values), table.first)
        np.maximum(values, _highest(single, samples, first, last), out=values)
        height = float(single.values.max())
    return NodeTable(values + height * (8 * SINGLE_EPS + 4 * PUSH_ERROR), first)


def _highest(table: NodeTable, samples: Samples, first: Ints, last: Ints) -> Values:
    """The table's largest value among the samples around each of these nodes."""
    cells = np.floor(samples.points).astype(np.intp)
    low, high = cells.min(axis=0) - 1, cells.max(axis=0) + 2
    wide = table.between(first + low, last + high)
    shape, width, flat = last - first + 1, wide.shape[-1], wide.reshape(-1)
    # In the flattened array a shift is an offset. Entries past a row's end are dropped at last.
    strides = np.array([width, 1])[-wide.ndim :]
    count = int((shape - 1) @ strides) + 1
    if count * (len(cells) + len(samples.runs)) > MAX_TRIALS:
        raise CertificateError("lattices: they are too fine for the size of the inputs")
    best = np.zeros(count + width, np.float32)
    shares = (samples.points - cells).astype(np.float32)
    if wide.ndim == 1:
        shares = np.column_stack([np.zeros_like(shares), shares])
    _raise_to_points(best[:count], flat, width, (cells - low) @ strides, shares)

    rows, starts, stops = samples.runs.T
    offsets = starts - low[-1] + (width * (rows - low[0]) if wide.ndim == 2 else 0)
    lengths, span = stops - starts + 1, 1
    while (lengths >= span).any():  # `flat` holds the largest of each `span` entries
        chosen = (span <= lengths) & (lengths < 2 * span)
        for start in np.unique([offsets[chosen], offsets[chosen] + lengths[chosen] - span]):
            np.maximum(best[:count], flat[start : start + count], out=best[:count])
        flat, span = np.maximum(flat[:-span], flat[span:]), 2 * span
    if wide.ndim == 1:
        return best[:count]
    return best[: shape[0] * width].reshape(shape[0], width)[:, : shape[1]]


def _raise_to_points(best: Values, flat: Values, width: int, offsets: Ints, shares: Values) -> None:
    """Raise `best` to the table at each offset plus a share, (count, 2), of a row and a column."""
    across = np.diff(flat)
    down = flat[width:] - flat[:-width]
    points = list(zip(offsets.tolist(), *shares.T, strict=True))
    buffers = np.empty((2, CHUNK), np.float32)
    for start in range(0, len(best), CHUNK):
        part = best[start : start + CHUNK]
        value, other = buffers[:, : len(part)]
        for offset, s, t in points:
            here = slice(start + offset, start + offset + len(part))
            np.multiply(across[here] if t else down[here] if s else flat[here], t or s, out=value)
            value += flat[here]
            if s and t:
                below = slice(here.start + width, here.stop + width)
                np.multiply(across[below], t, out=other)
                other += flat[below]
                other -= value
                other *= s
                value += other
            np.maximum(part, value, out=part)
