"""How far a table can rise above its chords, bounded from its own second differences."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.planes.certificate.tables import (
    SINGLE_EPS,
    NodeTable,
    Values,
    cells_to_nodes,
    kinks,
    nearby_max,
)

_OVERSHOOT = 0.002  # that `limited` lets pass; a smooth summit needs about so much


def with_bulge(table: NodeTable, moves: Floats, rough: bool = False) -> NodeTable:
    """A table f⁺ with ``f(m) ≤ E f⁺(m + moves)``, for a table f that is not negative.

    The moves are made in turn, each with mean zero given the earlier ones. Row i of `moves`,
    shape (count, n), is the width of a box that holds move i. All the outcomes lie in one box,
    whose widths are the sums of those, rounded up to whole cells where they are over 1.
    `rough` says that f may jump; it changes only how tight the result is.
    """
    moves = np.abs(moves) * (1 + 1e-12)
    spans = moves.sum(axis=0)
    if not spans.max() < 1e4:
        return NodeTable(np.full((2,) * len(spans), table.values.max()), table.first)
    radii = np.ceil(spans).astype(np.intp) + 1
    values, first = table.grown((1 + rough) * radii + 1)
    # A table of z²/2 has unit kinks, and lies within 1/8 of that parabola.
    gains = ((moves**2).sum(axis=0) + 1) / 8
    gains = np.where(spans <= 1, np.minimum(gains, spans / 4), gains)
    bulge = np.zeros(values.shape, np.float32)
    for axis, gain in enumerate(gains):
        if gain:
            concave = np.maximum(-kinks(values, axis).astype(np.float32), 0)
            own = radii - (np.arange(len(radii)) == axis)
            bulge += np.float32(gain) * nearby_max(concave, own.tolist())
    if len(spans) == 2 and (gain := moves.prod(axis=1).sum() / 4):
        bulge += np.float32(gain) * nearby_max(_twists(values), (radii - 1).tolist())
    rounding = (1e-12 + 1e-14 * (moves**2).sum()) * values.max() + 1e-30
    raised: Values = values + (bulge * np.float32(1 + 8 * SINGLE_EPS) + np.float32(rounding))
    if rough:
        raised = limited(raised, nearby_max(values, radii.tolist()), radii.tolist())
    return NodeTable(raised, first)


def with_twist(table: NodeTable, gain: float, rough: bool) -> NodeTable:
    """The like for a move along a line within one cell, whose two widths multiply to 4 `gain`."""
    values, first = table.grown(np.full(2, 1 + 2 * rough))
    raised: Floats = values + np.float32(gain * (1 + 8 * SINGLE_EPS)) * _twists(values)
    if rough:
        raised = limited(raised, nearby_max(values, [1, 1]), [1, 1])
    return NodeTable(raised, first)


def limited(raised: Floats, roof: Floats, radii: list[int]) -> Floats:
    """Take the overshoot out of a raised table, since a controller would steer to it.

    Each point is bounded by a mean of nodes that lie within `radii` of each other: of their
    `raised` values, and also of their `roof` values. Where one node is cut down to its roof, all
    those around it are kept at or above theirs, so that one of the two bounds still holds.
    """
    over = raised > roof + _OVERSHOOT
    if over.any():
        np.maximum(raised, roof, out=raised, where=nearby_max(over, radii))
        np.copyto(raised, roof, where=over)
    return raised


def _twists(values: Floats) -> Values:
    """At each node, the largest mixed second difference of the cells that touch it."""
    return cells_to_nodes(np.abs(np.diff(np.diff(values, axis=0), axis=1)).astype(np.float32))
