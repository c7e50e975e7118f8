"""Saved bounds: versioned JSON that holds the problem, the certificate and the report."""

import json
import math
from typing import Any

import numpy as np

from sdpcore.bounds.bound import Bound, Piece
from sdpcore.bounds.cells import Cells
from sdpcore.bounds.frame import LEAST_SCALE, Frame
from sdpcore.bounds.reading import read_fields, read_items, read_numbers
from sdpcore.bounds.report import BlockReport, Report
from sdpcore.bounds.slabs import Slabs
from sdpcore.bounds.terms import Terms
from sdpcore.errors import CertificateError, OutputError, ProblemError
from sdpcore.model import ReachAvoid, problem_from_dict, problem_to_dict, read_json
from sdpcore.model.limits import MAX_BOUND_BYTES, MAX_TERMS
from sdpcore.model.validation import as_count, brief, within
from sdpcore.output import FilePath, plain_text, write_text
from sdpcore.sdp.packing import pack, unpack

FORMAT = "sdpcore-bound"
VERSION = 1
_MOST_CELLS = 100_000
_FRAME_KEYS = ("origin", "scale", "input_origin", "input_scale")
_CELL_KEYS = ("lower", "upper", "counts")


def save_bound(bound: Bound, path: FilePath) -> None:
    report, pieces = bound.report, [_piece_to_dict(piece) for piece in bound.pieces]
    try:
        for piece in pieces:
            _piece_from_dict(piece, bound.problem)
    except ProblemError as error:
        raise OutputError(f"this bound could not be read back: {error}") from None
    data = {
        "format": FORMAT,
        "version": VERSION,
        "problem": problem_to_dict(bound.problem),
        "pieces": pieces,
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
        read_fields(data, "the file", ("format", "version", "problem", "pieces", "report"))
        with within("problem", ": "):
            problem = problem_from_dict(data["problem"])
        report = _report_from_dict(data["report"])
        entries = read_items(data["pieces"], "pieces")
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
        "counts": list(piece.cells.counts),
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
    _, frame, cells, steps = read_fields(data, "the piece", ("method", "frame", "cells", "steps"))
    n, length = problem.n_states, problem.horizon + 1

    matrices, shares, running, goal = [], [], [], []
    fewest, most = 1, MAX_TERMS
    for k, step in enumerate(read_items(steps, "steps", length, length)):
        H, share, tau, rho = read_fields(step, f"steps[{k}]", ("terms", "shares", "tau", "rho"))
        with within(f"steps[{k}]"):
            fewest = most = count = len(read_items(H, "terms", fewest, most))
            matrices.append(
                unpack(read_numbers(H, "terms", (count, (n + 1) * (n + 2) // 2)), n + 1)
            )
            shares.append(read_numbers(share, "shares", (count, -1)))
            goal.append(read_numbers(rho, "rho", (count, -1)))
            if modes := shares[-1].shape[1]:
                running.append(read_numbers(tau, "tau", (count, modes, -1)))
            else:
                running.append(read_numbers(tau, "tau", (count, 0)).reshape(count, 0, 0))
    frame, cells = _frame_from_dict(frame, problem), _cells_from_dict(cells, n)
    return Terms(method, frame, np.array(matrices), shares, running, goal, cells)


def _frame_from_dict(data: Any, problem: ReachAvoid) -> Frame:
    origin, scale, input_origin, input_scale = read_fields(data, "frame", _FRAME_KEYS)
    with within("frame"):
        return Frame(
            read_numbers(origin, "origin", (problem.n_states,)),
            read_numbers(scale, "scale", (problem.n_states,), least=LEAST_SCALE),
            read_numbers(input_origin, "input_origin", (problem.n_inputs,)),
            read_numbers(input_scale, "input_scale", (problem.n_inputs,), least=0),
        )


def _cells_from_dict(data: Any, n: int) -> Cells | None:
    if data is None:
        return None
    read_fields(data, "cells", _CELL_KEYS)
    lower, upper, counts = (read_numbers(data[key], f"cells.{key}", (n,)) for key in _CELL_KEYS)
    whole = tuple(as_count(count, "cells.counts", 1, _MOST_CELLS) for count in counts)
    if math.prod(whole) > _MOST_CELLS:
        raise ProblemError(f"cells.counts: above the limit of {_MOST_CELLS:,} cells")
    if np.any(lower > upper):
        raise ProblemError("cells.lower: must not exceed cells.upper")
    return Cells(lower, upper, whole)


def _report_from_dict(data: Any) -> Report:
    keys, kinds = ("backend", "blocks", "notes", "seconds"), BlockReport.__annotations__
    backend, entries, notes, seconds = read_fields(data, "report", keys)
    blocks = []
    for entry in read_items(entries, "report.blocks"):
        read_fields(entry, "report.blocks", kinds)
        values = (_typed(entry[key], f"report.blocks.{key}", kind) for key, kind in kinds.items())
        blocks.append(BlockReport(*values))
    return Report(
        _typed(backend, "report.backend", str),
        tuple(blocks),
        _typed(notes, "report.notes", tuple[str, ...]),
        _typed(seconds, "report.seconds", float),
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
    return tuple(_typed(each, field, str) for each in read_items(value, field))
