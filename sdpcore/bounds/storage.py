"""Saved bounds: versioned JSON that holds the problem, the certificate and the report."""

import json
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.bound import Bound, Piece
from sdpcore.bounds.cells import Cells
from sdpcore.bounds.frame import LEAST_SCALE, Frame
from sdpcore.bounds.report import BlockReport, Report
from sdpcore.bounds.slabs import Slabs
from sdpcore.bounds.terms import Terms
from sdpcore.errors import CertificateError, OutputError, ProblemError
from sdpcore.model import ReachAvoid, problem_from_dict, problem_to_dict, read_json
from sdpcore.model.limits import MAX_BOUND_BYTES, MAX_TERMS
from sdpcore.model.validation import as_count, as_floats, brief, check_size, within
from sdpcore.output import FilePath, plain_text, write_text
from sdpcore.sdp.packing import pack, unpack

FORMAT = "sdpcore-bound"
VERSION = 1
_MOST_CELLS = 100_000
_FRAME_KEYS = ("origin", "scale", "input_origin", "input_scale")


def save_bound(bound: Bound, path: FilePath) -> None:
    report = bound.report
    data = {
        "format": FORMAT,
        "version": VERSION,
        "problem": problem_to_dict(bound.problem),
        "pieces": [_piece_to_dict(piece) for piece in bound.pieces],
        "report": {
            "backend": report.backend,
            "seconds": report.seconds,
            "notes": report.notes,
            "blocks": [block._asdict() for block in report.blocks],
        },
    }
    text = json.dumps(data, allow_nan=False, separators=(",", ":")) + "\n"
    if len(text) > MAX_BOUND_BYTES:
        raise OutputError(
            f"this bound takes {len(text):,} bytes, and could not be read back: "
            f"the limit is {MAX_BOUND_BYTES:,}"
        )
    write_text(path, text)


def load_bound(path: FilePath) -> Bound:
    """Read a saved bound. Its values prove nothing until `Bound.verify` has passed.

    Raises
    ------
    ProblemError
        If the file is unreadable, cut short, of a newer version, or not a saved bound.
    CertificateError
        If its certificate is malformed, or was made for a problem of another shape.
    """
    data = read_json(path, MAX_BOUND_BYTES)
    name = plain_text(str(path))
    with within(name, ": "):
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise ProblemError('not a saved bound; write one with "sdpcore bound PROBLEM -o FILE"')
        version = as_count(data.get("version"), "version", 1, math.inf)
        if version > VERSION:
            raise ProblemError(
                f"version: {brief(version)} is newer than this sdpcore reads; upgrade sdpcore"
            )
        _require(data, "the file", ("format", "version", "problem", "pieces", "report"))
        with within("problem", ": "):
            problem = problem_from_dict(data["problem"])
        report = _report_from_dict(data["report"])
        entries = _as_list(data["pieces"], "pieces")
    pieces = []
    for place, entry in enumerate(entries):
        try:
            pieces.append(_piece_from_dict(entry, problem))
        except ProblemError as error:
            raise CertificateError(f"{name}: pieces[{place}]: {error}") from None
    return Bound(problem, tuple(pieces), report)


def _piece_to_dict(piece: Piece) -> dict[str, Any]:
    if isinstance(piece, Slabs):
        return piece.to_dict()
    assert isinstance(piece, Terms)
    cells = piece.cells and {
        "lower": piece.cells.lower.tolist(),
        "upper": piece.cells.upper.tolist(),
        "counts": piece.cells.counts,
    }
    steps = zip(piece.matrices, piece.shares, piece.running, piece.goal, strict=True)
    return {
        "method": piece.method,
        "frame": {key: getattr(piece.frame, key).tolist() for key in _FRAME_KEYS},
        "cells": cells,
        "steps": [
            {"terms": pack(H).tolist(), "shares": s.tolist(), "tau": t.tolist(), "rho": r.tolist()}
            for H, s, t, r in steps
        ],
    }


def _piece_from_dict(data: Any, problem: ReachAvoid) -> Piece:
    method = data.get("method") if isinstance(data, dict) else None
    if method == "slabs":
        return Slabs.from_dict(data, problem)
    if method not in ("sum", "chains"):
        raise ProblemError(f"method: expected sum, chains or slabs, got {brief(method)}")
    _require(data, "the piece", ("method", "frame", "cells", "steps"))
    n, steps = problem.n_states, _as_list(data["steps"], "steps")
    if len(steps) != problem.horizon + 1:
        raise ProblemError(f"steps: {len(steps)} do not fit a horizon of {problem.horizon}")

    matrices, shares, running, goal = [], [], [], []
    count = None
    for k, step in enumerate(steps):
        _require(step, f"steps[{k}]", ("terms", "shares", "tau", "rho"))
        with within(f"steps[{k}]"):
            packed = _shaped(step["terms"], "terms", count, (n + 1) * (n + 2) // 2)
            count = len(packed)
            check_size(count, MAX_TERMS, "terms", "terms")
            matrices.append(unpack(packed, n + 1))
            shares.append(_shaped(step["shares"], "shares", count, None))
            goal.append(_shaped(step["rho"], "rho", count, None))
            if modes := shares[-1].shape[1]:
                running.append(_shaped(step["tau"], "tau", count, modes, None))
            else:
                running.append(_shaped(step["tau"], "tau", count, 0).reshape(count, 0, 0))
    frame, cells = _frame_from_dict(data["frame"], problem), _cells_from_dict(data["cells"], n)
    return Terms(method, frame, np.array(matrices), shares, running, goal, cells)


def _frame_from_dict(data: Any, problem: ReachAvoid) -> Frame:
    _require(data, "frame", _FRAME_KEYS)
    sizes = [problem.n_states] * 2 + [problem.n_inputs] * 2
    pairs = zip(_FRAME_KEYS, sizes, strict=True)
    frame = Frame(*(_shaped(data[key], f"frame.{key}", size) for key, size in pairs))
    if not np.all(frame.scale >= LEAST_SCALE):
        raise ProblemError(f"frame.scale: must be at least {LEAST_SCALE:g}")
    return frame


def _cells_from_dict(data: Any, n: int) -> Cells | None:
    if data is None:
        return None
    _require(data, "cells", ("lower", "upper", "counts"))
    lower, upper, counts = (_shaped(data[k], f"cells.{k}", n) for k in ("lower", "upper", "counts"))
    whole = tuple(as_count(count, "cells.counts", 1, _MOST_CELLS) for count in counts)
    if math.prod(whole) > _MOST_CELLS:
        raise ProblemError(f"cells.counts: above the limit of {_MOST_CELLS:,} cells")
    if np.any(lower > upper):
        raise ProblemError("cells.lower: must not exceed cells.upper")
    return Cells(lower, upper, whole)


def _report_from_dict(data: Any) -> Report:
    _require(data, "report", ("backend", "seconds", "notes", "blocks"))
    kinds = BlockReport.__annotations__
    blocks = []
    for block in _as_list(data["blocks"], "report.blocks"):
        _require(block, "report.blocks", kinds)
        values = (_typed(block[key], f"report.blocks.{key}", kind) for key, kind in kinds.items())
        blocks.append(BlockReport(*values))
    return Report(
        _typed(data["backend"], "report.backend", str),
        tuple(blocks),
        _typed(data["notes"], "report.notes", tuple[str, ...]),
        _typed(data["seconds"], "report.seconds", float),
    )


def _typed(value: Any, field: str, kind: Any) -> Any:
    if kind is int:
        return as_count(value, field, 0, 2**53)
    if kind is float:
        if not isinstance(value, int | float) or not 0 <= value < 1e308:
            raise ProblemError(f"{field}: expected a number from 0 up, got {brief(value)}")
        return float(value)
    if kind is str:
        if not isinstance(value, str):
            raise ProblemError(f"{field}: expected text, got {brief(value)}")
        return plain_text(value)
    return tuple(_typed(each, field, str) for each in _as_list(value, field))


def _require(data: Any, field: str, keys: Iterable[str]) -> None:
    if not isinstance(data, dict) or data.keys() != set(keys):
        raise ProblemError(f"{field}: expected an object with exactly the keys {', '.join(keys)}")


def _as_list(value: Any, field: str) -> list[Any]:
    if not isinstance(value, list):
        raise ProblemError(f"{field}: expected a list, got {brief(value)}")
    return value


def _shaped(value: Any, field: str, *shape: int | None) -> Floats:
    """Finite numbers of this shape, in which None stands for any length."""
    array = as_floats(value, field)
    fits = (wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=False))
    if array.ndim != len(shape) or not all(fits):
        wanted = " by ".join("any" if length is None else str(length) for length in shape)
        raise ProblemError(f"{field}: expected {wanted} numbers, got shape {array.shape}")
    return array
