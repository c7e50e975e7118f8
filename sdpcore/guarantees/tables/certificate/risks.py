"""The risk of a table law, rounded upward, by recursion from the arrival step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import EPS, Bools, Floats
from sdpcore.errors import CertificateError
from sdpcore.guarantees.tables.certificate.averaging import (
    ROUNDING_FACTOR,
    WORST_CONDITION,
    AveragedRisk,
    average,
    bulge_factor,
)
from sdpcore.guarantees.tables.certificate.enclosing import classify
from sdpcore.guarantees.tables.certificate.law import CELLS_PER_TILE, StepLaw, TableLaw, index_grid
from sdpcore.guarantees.tables.certificate.part import Part, PartMode

# A tile on the edge of a set is cut into this many pieces along each axis.
_EDGE_PIECES = 4 * CELLS_PER_TILE
_NUMBERS_AT_ONCE = 2**15
_WORST_POSITION_ERROR = 5e-8  # in cells


class Transition(NamedTuple):
    """One mode. From node i under input u, ``risk`` is read at ``A @ i + B @ u + offset``."""

    weight: float
    A: Floats
    B: Floats
    offset: Floats
    risk: AveragedRisk
    bulge: float


Chooser = Callable[[int, Sequence[Transition]], StepLaw]
"""Gives a step's law, knowing where each input leads."""


def start_risks(part: Part, law: TableLaw, choose: Chooser | None = None) -> Floats:
    """Risks at the nodes of each tile at step 0, (tiles, nodes, ...), good under interpolation.

    They hold at starts that are safe and short of the goal. With `choose`, the inputs come from
    it, and `law` gives only the windows.
    """
    d, arrival = len(law.origin), len(law.steps)
    risks = np.ones((int(np.prod(law.last_shape)), *[CELLS_PER_TILE + 1] * d))
    with np.errstate(under="ignore"):
        for step in reversed(range(arrival)):
            masses = _node_masses(part, law, step + 1, risks)
            moves = [_transition(law, step, mode, masses) for mode in part.modes[step]]
            own = law.steps[step] if choose is None else choose(step, moves)
            for mode, move in zip(part.modes[step], moves, strict=True):
                _check_precision(law, step, mode, own.inputs, np.abs(move.risk.to_own).sum())
            risks = _tile_risks(own, moves)
    return risks


def _transition(law: TableLaw, step: int, mode: PartMode, masses: Floats) -> Transition:
    inverse, first = law.inverse, CELLS_PER_TILE * law.window(step + 1)[0]
    cov = inverse @ mode.cov @ inverse.T
    sizes = np.abs(inverse) @ np.abs(mode.cov) @ np.abs(inverse).T
    if not sizes.max() < WORST_CONDITION * np.linalg.eigvalsh(np.nan_to_num(cov))[0]:
        raise CertificateError("tables: the noise is singular, or nearly so")
    risk, A = average(masses, cov), inverse @ mode.A @ law.basis
    offset = inverse @ (mode.A @ law.origin + mode.mean - law.origin) - first
    return Transition(
        mode.weight,
        risk.to_own @ A,
        risk.to_own @ inverse @ mode.B,
        risk.own_places(offset[None])[:, 0],
        risk,
        bulge_factor(A, cov) * ROUNDING_FACTOR,
    )


def _check_precision(
    law: TableLaw, step: int, mode: PartMode, inputs: Floats, shear: float
) -> None:
    """Refuse a lattice whose positions cannot be computed to a small fraction of a cell."""
    reach = [np.abs(first) + shape for first, shape in map(law.window, (step, step + 1))]
    states = np.abs(law.origin) + np.abs(law.basis) @ (CELLS_PER_TILE * np.maximum(*reach))
    pushes = np.abs(mode.B) @ np.abs(inputs).max(axis=0)
    sizes = np.abs(law.inverse) @ (states + np.abs(mode.A) @ states + pushes + np.abs(mode.mean))
    skew = shear * (np.abs(law.inverse) @ np.abs(law.basis)).sum(axis=1).max()
    if not (len(inputs.T) + 16) * EPS * skew * sizes.max() < _WORST_POSITION_ERROR:
        raise CertificateError("tables: the sets lie too far from the origin, beside the noise")


def _tile_risks(law: StepLaw, moves: Sequence[Transition]) -> Floats:
    """The risk at each node of each tile, under the tile's own input."""
    d = len(law.first)
    corners = CELLS_PER_TILE * (index_grid(law.choices.shape) + law.first)
    nodes, inputs = index_grid((CELLS_PER_TILE + 1,) * d), law.inputs[law.choices.ravel()]
    risks = np.zeros((len(corners), len(nodes)))
    for move in moves:
        starts = move.A @ corners.T + move.B @ inputs.T + move.offset[:, None]
        offsets = move.A @ nodes.T
        for part in _slices(len(corners), len(nodes)):
            places = (starts[:, part, None] + offsets[:, None]).reshape(d, -1)
            values = np.exp(move.risk.log_at(places)).reshape(-1, len(nodes))
            risks[part] += move.weight * move.bulge * values
    # The interpolant may not be capped at 1 node by node, but a whole tile may.
    risks[risks.mean(axis=1) >= 1] = 1
    return risks.reshape(-1, *[CELLS_PER_TILE + 1] * d)


def _node_masses(part: Part, law: TableLaw, step: int, risks: Floats) -> Floats:
    """The integral of the risk times each node's hat function, over the window, in cells."""
    (first, shape), d = law.window(step), len(law.origin)
    corners = CELLS_PER_TILE * (index_grid(shape) + first)
    centres = law.origin + (corners + CELLS_PER_TILE / 2) @ law.basis.T
    safe, won, settled = _outcomes(part, step, centres, law.basis * CELLS_PER_TILE / 2)
    # A tile that is not plainly safe counts as failed until its pieces have been looked at.
    edges = np.flatnonzero(~settled)
    at_edges = risks[edges]
    risks[~safe], risks[won] = 1, 0
    masses = _along_axes(_HAT_PRODUCTS, risks)

    size = CELLS_PER_TILE / _EDGE_PIECES
    offsets = ((index_grid((_EDGE_PIECES,) * d) + 0.5) * size - CELLS_PER_TILE / 2) @ law.basis.T
    for some in _slices(len(edges), len(offsets)):
        pieces = (centres[edges[some], None] + offsets).reshape(-1, d)
        safe, won, _ = _outcomes(part, step, pieces, law.basis * size / 2)
        highest = highest_corners(_along_axes(_TO_PIECES, at_edges[some]))
        values = np.where(safe, np.minimum(highest.ravel(), 1), 1) * ~won
        masses[edges[some]] = _along_axes(_HAT_INTEGRALS, values.reshape(highest.shape))

    masses, total = masses.reshape(*shape, -1), np.zeros([CELLS_PER_TILE * s + 1 for s in shape])
    for place, node in enumerate(np.ndindex(*[CELLS_PER_TILE + 1] * d)):
        ends = [i + CELLS_PER_TILE * count for i, count in zip(node, shape, strict=True)]
        total[tuple(map(slice, node, ends, [CELLS_PER_TILE] * d))] += masses[..., place]
    return total


def _outcomes(part: Part, step: int, centres: Floats, half: Floats) -> tuple[Bools, Bools, Bools]:
    """Which cells are wholly safe, which are wholly won, and which no set's edge cuts."""
    safe, lost = classify(part.safe[step], centres, half)
    for obstacle in part.obstacles:
        inside, outside = classify(obstacle, centres, half)
        safe, lost = safe & outside, lost | inside
    won, open_ = np.zeros_like(safe), np.ones_like(safe)
    if (goal := part.goals[step]) is not None:
        won, open_ = classify(goal, centres, half)
    return safe, safe & won, lost | (safe & (won | open_))


def highest_corners(values: Floats) -> Floats:
    """From values at nodes, (tiles, nodes, ...), the highest at the corners of each cell."""
    for axis in range(1, values.ndim):
        values = values.swapaxes(1, axis)
        values = np.maximum(values[:, :-1], values[:, 1:]).swapaxes(1, axis)
    return values


def _along_axes(matrix: Floats, tiles: Floats) -> Floats:
    """Apply a matrix along each axis of each tile."""
    for _ in range(tiles.ndim - 1):
        tiles = np.tensordot(tiles, matrix, (1, 1))
    return tiles


def _slices(count: int, width: int) -> list[slice]:
    size = max(_NUMBERS_AT_ONCE // width, 1)
    return [slice(first, first + size) for first in range(0, count, size)]


def _hats(places: Floats) -> Floats:
    """Each node's hat function, (nodes, places), within a tile."""
    return np.maximum(1 - np.abs(places - np.arange(CELLS_PER_TILE + 1)[:, None]), 0)


_PIECE_ENDS = np.linspace(0, CELLS_PER_TILE, _EDGE_PIECES + 1)
_TO_PIECES = _hats(_PIECE_ENDS).T
_HAT_INTEGRALS = _hats((_PIECE_ENDS[1:] + _PIECE_ENDS[:-1]) / 2) * _PIECE_ENDS[1]
# The integrals of products of two hats: 1/6 for neighbours, and 1/3 for each cell of a node's own.
_HAT_PRODUCTS = (
    np.diag([2.0, *[4.0] * (CELLS_PER_TILE - 1), 2.0])
    + np.eye(CELLS_PER_TILE + 1, k=1)
    + np.eye(CELLS_PER_TILE + 1, k=-1)
) / 6
