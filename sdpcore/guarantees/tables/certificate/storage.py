"""The saved form of table laws, as docs/methods/guarantee-tables.md lays it out."""

import base64
import binascii
import math
import zlib
from typing import Any

import numpy as np

from sdpcore.arrays import Ints
from sdpcore.errors import ProblemError
from sdpcore.guarantees.tables.certificate.law import StepLaw, TableLaw
from sdpcore.guarantees.tables.certificate.part import Share
from sdpcore.io.fields import read_fields, read_items, read_numbers
from sdpcore.model.checks.validation import as_count, check_size, within
from sdpcore.model.problem import ReachAvoid

PartLaws = tuple[tuple[Share, TableLaw], ...]
"""Each part with its law. Identical parts share one law, and all laws have the same length."""

MOST_INPUTS = 2**16
MOST_TILES = 4_000_000
_MOST_TILES_A_STEP = 500_000
_FARTHEST_TILE = 10**8


def write_laws(laws: PartLaws) -> dict[str, Any]:
    distinct = list(dict.fromkeys(law for _, law in laws))
    parts = [
        {key: list(indices) for key, indices in share._asdict().items()}
        | {"law": distinct.index(law)}
        for share, law in laws
    ]
    return {"parts": parts, "laws": [_write_law(law) for law in distinct]}


def _write_law(law: TableLaw) -> dict[str, Any]:
    windows = [law.window(step) for step in range(len(law.steps) + 1)]
    packed = (zlib.compress(step.choices.astype("<u2").tobytes()) for step in law.steps)
    return {
        "origin": law.origin.tolist(),
        "basis": law.basis.tolist(),
        "windows": [[first.tolist(), list(shape)] for first, shape in windows],
        "inputs": [step.inputs.tolist() for step in law.steps],
        "choices": [base64.b64encode(each).decode() for each in packed],
    }


def read_laws(parts: Any, laws: Any, problem: ReachAvoid) -> PartLaws:
    """Read what `write_laws` wrote. Only its form and its size are checked."""
    entries, tiles = read_items(laws, "laws", 1, problem.n_states), 0
    found: list[TableLaw] = []
    for place, entry in enumerate(entries):
        with within(f"laws[{place}]"):
            law, tiles = _read_law(entry, problem.horizon, tiles)
        found.append(law)
    if len({len(law.steps) for law in found}) > 1:
        raise ProblemError("laws: must all have the same number of steps")

    counts, result = (problem.n_states, problem.n_inputs, len(problem.obstacles)), []
    for place, entry in enumerate(read_items(parts, "parts", 1, problem.n_states)):
        *lists, index = read_fields(entry, f"parts[{place}]", (*Share._fields, "law"))
        with within(f"parts[{place}]"):
            share = Share(*map(_indices, lists, Share._fields, counts))
            law = found[as_count(index, "law", 0, len(found) - 1)]
            if (len(share.states), len(share.inputs)) != (
                len(law.origin),
                law.steps[0].inputs.shape[1],
            ):
                raise ProblemError("law: is for another number of states or inputs")
        result.append((share, law))
    return tuple(result)


def _indices(data: Any, field: str, count: int) -> tuple[int, ...]:
    return tuple(as_count(each, field, 0, count - 1) for each in read_items(data, field, 0, count))


def _read_law(data: Any, horizon: int, tiles: int) -> tuple[TableLaw, int]:
    """The law, and the number of tiles read so far."""
    keys = ("origin", "basis", "windows", "inputs", "choices")
    origin, basis, windows, inputs, choices = read_fields(data, "law", keys)
    d = len(read_items(origin, "origin", 1, 2))
    origin, basis = read_numbers(origin, "origin", (d,)), read_numbers(basis, "basis", (d, d))
    if np.triu(basis, 1).any() or not (basis.diagonal() > 1e-100).all():
        raise ProblemError("basis: must be lower triangular, with a positive diagonal")
    count = len(read_items(windows, "windows", 2, horizon + 1)) - 1
    boxes = read_numbers(windows, "windows", (count + 1, 2, d), -_FARTHEST_TILE, _FARTHEST_TILE)
    if (boxes != boxes.round()).any() or boxes[:, 1].min() < 1:
        raise ProblemError("windows: expected whole numbers, and at least one tile")
    sizes = boxes[:, 1].prod(axis=1)
    check_size(sizes.max(), _MOST_TILES_A_STEP, "windows", "tiles")
    check_size(tiles + sizes.sum(), MOST_TILES, "windows", "tiles")
    firsts, shapes = boxes[:, 0].astype(np.intp), [tuple(map(int, s)) for s in boxes[:, 1]]

    steps, m = [], -1
    inputs = read_items(inputs, "inputs", count, count)
    for k, text in enumerate(read_items(choices, "choices", count, count)):
        read_items(inputs[k], f"inputs[{k}]", 1, MOST_INPUTS)
        points = read_numbers(inputs[k], f"inputs[{k}]", (-1, m))
        m = points.shape[1]
        steps.append(StepLaw(firsts[k], _unpack(text, shapes[k], len(points)), points))
    return TableLaw(origin, basis, tuple(steps), firsts[-1], shapes[-1]), tiles + int(sizes.sum())


def _unpack(text: Any, shape: tuple[int, ...], count: int) -> Ints:
    inflater = zlib.decompressobj()
    try:
        raw = inflater.decompress(base64.b64decode(text, validate=True), 2 * math.prod(shape) + 1)
        choices = np.frombuffer(raw, "<u2").reshape(shape).astype(np.intp)
    except (TypeError, ValueError, binascii.Error, zlib.error):
        choices = None
    if choices is None or not inflater.eof or choices.max() >= count:
        raise ProblemError("choices: expected one row of inputs for each tile, as packed text")
    return choices
