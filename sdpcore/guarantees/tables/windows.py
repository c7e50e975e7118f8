"""Where a table lies at each step, and how fine it is. A poor choice only lowers the guarantee."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.guarantees.tables.certificate.law import (
    CELLS_PER_TILE,
    StepLaw,
    TableLaw,
    triangular_inverse,
)
from sdpcore.guarantees.tables.certificate.part import Part

Corners = tuple[Floats, Floats]
"""The lower and upper corners of a box, each (d,)."""

# Cell sizes, in standard deviations; the finest for one state and for two.
# A step multiplies the risk by about 1 + (2/3) size².
_FINEST, _COARSEST = (1 / 64, 1 / 26), 0.4
_SPREAD = 7.5  # standard deviations of noise that a window allows for
_FAR = 1e30


class TooLargeError(Exception):
    """No useful table is affordable. The message says why."""


def empty_law(
    part: Part,
    starts: Corners,
    state_boxes: list[Corners],
    goal_boxes: list[Corners | None],
    input_boxes: list[Corners],
    tiles: int,
) -> TableLaw:
    """A lattice with windows of about `tiles` tiles in all, and no inputs yet."""
    root = _noise_root(part)
    inverse, origin = triangular_inverse(root), (starts[0] + starts[1]) / 2
    with np.errstate(all="ignore"):
        forward = _reachable(part, starts, input_boxes, inverse)
        backward = _able_to_arrive(part, goal_boxes, input_boxes, inverse)
        boxes = []
        for step, box in enumerate(state_boxes):
            lowers, uppers = zip(_image(inverse, box), forward[step], backward[step], strict=True)
            lower, upper = np.fmax.reduce(lowers), np.fmin.reduce(uppers)
            boxes.append(np.array([lower, np.maximum(lower, upper)]) - inverse @ origin)
    corners = np.array(boxes)  # (steps, 2, d), in standard deviations
    d, widths = len(origin), corners[:, 1] - corners[:, 0]
    areas = (widths + 1).prod(axis=1)
    # One window may not take more than a third of the budget, which bounds the memory.
    size = float(np.maximum(areas.sum(), 3 * areas.max()) / tiles) ** (1 / d) / CELLS_PER_TILE
    if not size <= _COARSEST:
        raise TooLargeError("the noise is too small beside the sets, or the horizon too long")
    size = max(size, _FINEST[d - 1])
    firsts = np.floor(corners[:, 0] / (CELLS_PER_TILE * size) - 0.01).astype(np.intp)
    shapes = np.ceil(corners[:, 1] / (CELLS_PER_TILE * size) + 0.01).astype(np.intp) - firsts
    steps = [
        StepLaw(first, np.zeros(shape, dtype=np.intp), np.empty((0, 0)))
        for first, shape in zip(firsts[:-1], shapes[:-1], strict=True)
    ]
    return TableLaw(origin, size * root, tuple(steps), firsts[-1], tuple(shapes[-1].tolist()))


def moderate_inputs(part: Part, states: list[Corners], inputs: list[Corners]) -> list[Corners]:
    """The input boxes, less the inputs that throw a state across its box in one step."""
    boxes = []
    for modes, (low, high), (lower, upper) in zip(part.modes, states[1:], inputs, strict=True):
        effects = np.max([np.abs(mode.B) for mode in modes], axis=0)
        with np.errstate(all="ignore"):
            most = np.fmin.reduce((high - low)[:, None] / effects, axis=0, initial=_FAR)
        rest = np.clip(0, lower, upper)
        boxes.append((np.maximum(lower, rest - most), np.minimum(upper, rest + most)))
    return boxes


def _noise_root(part: Part) -> Floats:
    """A triangular basis whose cells are at most one standard deviation wide in every mode."""
    covariances = np.array([mode.cov for modes in part.modes for mode in modes])
    scales = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    if not scales.min() > 1e-100 or (
        np.linalg.eigvalsh(covariances / scales[:, :, None] / scales[:, None]).min() < 1e-5
    ):
        raise TooLargeError("the noise is singular, or nearly so")
    precisions = np.linalg.inv(covariances)
    root = np.linalg.cholesky(np.linalg.inv(precisions.mean(axis=0)))
    return root / np.sqrt(np.linalg.eigvalsh(root.T @ precisions @ root).max())


def _image(matrix: Floats, box: Corners) -> Corners:
    """A box around the image of a box."""
    lower, upper = np.clip(box, -_FAR, _FAR)
    plus, minus = np.maximum(matrix, 0), np.minimum(matrix, 0)
    return plus @ lower + minus @ upper, plus @ upper + minus @ lower


def _reachable(
    part: Part, starts: Corners, inputs: list[Corners], inverse: Floats
) -> list[Corners]:
    """Boxes, in units of the noise, that runs from the starts hardly ever leave."""
    root = triangular_inverse(inverse)
    box = _image(inverse, starts)
    boxes, cov = [box], np.zeros_like(inverse)
    for modes, limits in zip(part.modes, inputs, strict=True):
        ends, grown = [], []
        for mode in modes:
            A = inverse @ mode.A @ root
            moved = np.add(_image(A, box), _image(inverse @ mode.B, limits))
            ends.append(moved + inverse @ mode.mean)
            grown.append(A @ cov @ A.T + inverse @ mode.cov @ inverse.T)
        box, cov = (np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]), max(grown, key=np.trace)
        room = _SPREAD * np.sqrt(np.max(grown, axis=0).diagonal())
        boxes.append((box[0] - room, box[1] + room))
    return boxes


def _able_to_arrive(
    part: Part, goals: list[Corners | None], inputs: list[Corners], inverse: Floats
) -> list[Corners]:
    """Boxes, in units of the noise, outside which the goal is hardly ever reached."""
    root, last = triangular_inverse(inverse), goals[-1]
    assert last is not None
    box, everywhere = _image(inverse, last), np.full(len(root), _FAR)
    boxes, cov = [box], np.zeros_like(inverse)
    for modes, limits, goal in reversed(list(zip(part.modes, inputs, goals[:-1], strict=True))):
        ends, grown = [] if goal is None else [_image(inverse, goal)], [cov]
        for mode in modes:
            A = inverse @ mode.A @ root
            if not np.linalg.cond(A) < 1e8:
                ends.append((-everywhere, everywhere))
                continue
            back = np.asarray(np.linalg.inv(A), dtype=float)
            least, most = _image(inverse @ mode.B, limits)
            drift = inverse @ mode.mean
            ends.append(_image(back, (box[0] - most - drift, box[1] - least - drift)))
            grown.append(back @ (cov + inverse @ mode.cov @ inverse.T) @ back.T)
        box, cov = (np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]), max(grown, key=np.trace)
        # Starts that need more luck than this have no guarantee worth a table.
        room = _SPREAD * 0.4 * np.sqrt(np.max(grown, axis=0).diagonal())
        boxes.append((box[0] - room, box[1] + room))
    return boxes[::-1]
