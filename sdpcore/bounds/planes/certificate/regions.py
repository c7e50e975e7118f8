"""Where a set lies on a lattice: cells proved inside or outside, and the edge in the others."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from sdpcore.arrays import EPS, UNDERFLOW, Bools, Floats, Ints
from sdpcore.bounds.planes.certificate.lattice import NodeLattice, corner_offsets
from sdpcore.errors import CertificateError
from sdpcore.model.geometry.rational import exact, rounded, solve
from sdpcore.model.sets import Set

MAX_EDGE_CELLS = 600_000
_BLOCK = 8  # cells along each side of a block; only blocks that an edge crosses are opened


class Cuts(NamedTuple):
    """Pieces of a set's edge, one for each limit of the set and cell that it may cross.

    With s measured from the cell's centre, the limit is met where ``level + slope·s < −doubt``,
    and broken where ``level + slope·s > doubt``. Each slope has absolute sum 1, or is zero.

    Attributes
    ----------
    cells : ndarray, shape (count,)
        Flat indices into an array of shape `NodeLattice.cells`.
    slopes : ndarray, shape (count, n)
    levels, doubts : ndarray, shape (count,)
    """

    cells: Ints
    slopes: Floats
    levels: Floats
    doubts: Floats

    def only(self, kept: Bools) -> "Cuts":
        return Cuts._make(part[kept] for part in self)


class Placement(NamedTuple):
    """Masks of the closed cells proved inside and outside a set, and the `Cuts` of the others."""

    inside: Bools
    outside: Bools
    cuts: Cuts


def locate(region: Set, lattice: NodeLattice) -> Placement:
    """Test every cell against a set of any kind."""
    cells, n = lattice.cells, len(lattice.shape)
    blocks = tuple(-(-size // _BLOCK) for size in cells)
    block_corners = _BLOCK * np.indices(blocks).reshape(n, -1)
    block_centres = block_corners.astype(float) + _BLOCK // 2
    within = np.indices((_BLOCK,) * n).reshape(n, 1, -1)
    far = np.zeros(block_corners.shape[1], dtype=bool)
    outside = np.zeros(cells, dtype=bool)
    found: list[tuple[Any, ...]] = [
        (np.empty(0, np.intp), np.empty((0, n)), np.empty(0), np.empty(0))
    ]
    with np.errstate(all="ignore"):  # after an overflow, no comparison below proves anything
        total = 0
        for form, error in zip(*_forms(region, lattice), strict=True):
            level, _, _, spread = _expand(form, error, block_centres, _BLOCK / 2)
            far |= level > spread
            crossed = ~far & ~(level < -spread)
            if not crossed.any():
                continue
            check_edges(total + _BLOCK ** (n - 1) * crossed.sum())
            z = (block_corners[:, crossed, None] + within).reshape(n, -1)
            z = z[:, (z < np.array(cells)[:, None]).all(axis=0)]
            level, slope, doubt, spread = _expand(form, error, z + 0.5, 0.5)
            outside[tuple(z[:, level > spread])] = True
            cut = ~(np.abs(level) > spread)
            index = np.ravel_multi_index(tuple(z[:, cut]), cells)
            total += len(index)
            found.append((index, *_normalised(slope[:, cut].T, level[cut], doubt[cut])))
    opened = far.reshape(blocks)
    for axis in reversed(range(n)):
        opened = opened.repeat(_BLOCK, axis)
    outside |= opened[tuple(map(slice, cells))]
    cuts = Cuts._make(map(np.concatenate, zip(*found, strict=True)))
    cuts = cuts.only(~outside.reshape(-1)[cuts.cells])
    inside = ~outside
    inside.reshape(-1)[cuts.cells] = False
    return Placement(inside, outside, cuts)


def check_edges(cells: int) -> None:
    """Refuse to work on so many cells along edges, before their arrays are allocated."""
    if cells > MAX_EDGE_CELLS:
        raise CertificateError(f"lattices: the sets' edges cross over {MAX_EDGE_CELLS:,} cells")


def corner_masses(slopes: Floats, levels: Floats) -> Floats:
    """Integrate each corner's interpolation weight over the part ``level + slope·s > 0`` of a cell.

    The slopes, (count, n), have absolute sum 1. The result, (count, 2ⁿ), is good to 1e-13.
    """
    count, n = slopes.shape
    if n == 1:
        slopes = np.column_stack([slopes, np.zeros(count)])
    # Reflect and swap the axes, so that the part is s + b t > c in the unit square, 0 ≤ b ≤ 1.
    sizes = np.abs(slopes)
    swapped = sizes[:, 1] > sizes[:, 0]
    b = sizes.min(axis=1) / sizes.max(axis=1)
    c = (sizes.sum(axis=1) / 2 - np.clip(levels, -1, 1)) / sizes.max(axis=1)
    breaks = np.clip(np.array([c - 1, c]) / np.maximum(b, UNDERFLOW), 0, 1)
    ends = np.vstack([np.zeros(count), breaks, np.ones(count)])
    # Between the breaks the integrand is a cubic in t, which two Gauss points integrate exactly.
    widths = np.diff(ends, axis=0)
    t = ends[:-1] + widths * (0.5 + np.array([-0.5, 0.5])[:, None, None] / np.sqrt(3))
    s = np.clip(c - b * t, 0, 1)
    across = np.array([(1 - s) ** 2, 1 - s * s]) * (widths / 4)
    masses = np.einsum("igpc,jgpc->cij", across, np.array([1 - t, t]))
    masses = np.where(swapped[:, None, None], masses.transpose(0, 2, 1), masses)
    masses = np.where(slopes[:, 0, None, None] < 0, masses[:, ::-1], masses)
    masses = np.where(slopes[:, 1, None, None] < 0, masses[:, :, ::-1], masses)
    return masses.sum(axis=2) if n == 1 else masses.reshape(count, 4)


def cell_corners(cells: Ints, lattice: NodeLattice) -> Ints:
    """The flat node indices, (count, 2ⁿ), of the corners of cells given by flat indices."""
    lowest = np.ravel_multi_index(np.unravel_index(cells, lattice.cells), lattice.shape)
    offsets = np.ravel_multi_index(tuple(corner_offsets(len(lattice.shape)).T), lattice.shape)
    return np.asarray(lowest[:, None] + offsets)


def _expand(
    form: Floats, error: float, centres: Floats, half: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """A limit on boxes with these (n, count) centres: level, slope, remainder and total spread."""
    curvature, linear = form[:-1, :-1], form[:-1, -1:]
    pull = curvature @ centres + linear
    level = ((pull + linear) * centres).sum(axis=0) + form[-1, -1]
    doubt = np.full(len(level), np.abs(curvature).sum() * half**2 * (1 + 8 * EPS) + error)
    return level, 2 * pull, doubt, doubt + 2 * half * np.abs(pull).sum(axis=0)


def _normalised(slopes: Floats, levels: Floats, doubts: Floats) -> tuple[Floats, Floats, Floats]:
    size = np.abs(slopes).sum(axis=1)
    known = np.isfinite(size + (np.abs(levels) + doubts) / size)
    return (
        np.where(known[:, None], slopes / size[:, None], 0),
        np.where(known, levels / size, 0),
        np.where(known, (doubts + 8 * EPS * (np.abs(levels) + doubts)) / size + 8 * EPS, np.inf),
    )


def _forms(region: Set, lattice: NodeLattice) -> tuple[Floats, Floats]:
    """The set as limits ``[z; 1]ᵀ H [z; 1] ≤ 0``: each H, and a bound on its value's error."""
    output, centre, forms = _limits(region)
    n, r = len(lattice.shape), len(output)
    frame = np.column_stack([lattice.axes, lattice.origin])
    lift, lift_error = np.zeros((2, r + 1, n + 1))
    lift[:r], lift_error[:r] = output @ frame, np.abs(output) @ np.abs(frame)
    lift[:r, n] -= centre
    lift_error[:r, n] += np.abs(centre)
    lift[r, n] = 1
    farthest = np.append(np.add(lattice.shape, _BLOCK), 1.0)
    size, slip = np.abs(lift) @ farthest, 4 * EPS * (lift_error @ farthest) + UNDERFLOW
    sizes = np.abs(forms) + 1e-300
    errors = sizes @ (size + slip) @ (2 * slip + (2 * r + 16) * EPS * size) + UNDERFLOW
    found = lift.T @ forms @ lift
    return (found + found.transpose(0, 2, 1)) / 2, errors


@lru_cache(maxsize=256)
def _limits(region: Set) -> tuple[Floats, Floats, Floats]:
    """(C, c, Q) with limits ``[y; 1]ᵀ Q [y; 1] ≤ 0`` on ``y = C x − c``. Q is rounded once.

    A ball or an ellipsoid is the only limit of its set, and is measured from its own centre.
    """
    limits = region.constraints()
    r = len(limits.output)
    faces = np.zeros((len(limits.offsets), r + 1, r + 1))
    faces[:, :r, r] = faces[:, r, :r] = limits.normals
    faces[:, r, r] = -2 * limits.offsets
    if limits.round is None:
        return limits.output, np.zeros(r), np.concatenate([faces, -limits.quadratics])
    assert not len(faces) and not len(limits.quadratics)
    centre, shape, radius = limits.round
    weights = [solve(shape, column) for column in np.eye(r)]
    if any(column is None for column in weights):  # too many outputs: no cell will be decided
        return limits.output, centre, np.full((1, r + 1, r + 1), np.nan)
    form = exact(np.zeros((r + 1, r + 1)))
    form[:r, :r], form[r, r] = weights, -(exact(np.array([radius]))[0] ** 2)
    return limits.output, centre, rounded(form / np.abs(form).max())[None]
