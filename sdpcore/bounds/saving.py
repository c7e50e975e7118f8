"""Write a bound as versioned JSON that holds the problem, the certificate and the report."""

import json
from collections.abc import Sequence
from typing import Any

from sdpcore.bounds.methods import read_piece
from sdpcore.bounds.piece import Piece
from sdpcore.bounds.report import Report
from sdpcore.errors import OutputError, ProblemError
from sdpcore.io.schema import problem_to_dict
from sdpcore.model.limits import MAX_BOUND_BYTES
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import FilePath, write_text

FORMAT = "sdpcore-bound"
VERSION = 2


def save_bound(
    problem: ReachAvoid, pieces: Sequence[Piece], report: Report, path: FilePath
) -> None:
    """Write the lowest version that can hold the bound, so that older releases can read it."""
    described = problem_to_dict(problem)
    data: dict[str, Any] = {
        "format": FORMAT,
        "version": max([described["version"], *(piece.format_version for piece in pieces)]),
        "problem": described,
        "pieces": [piece.to_dict() for piece in pieces],
        "report": {
            "backend": report.backend,
            "seconds": report.seconds,
            "notes": report.notes,
            "blocks": [block._asdict() for block in report.blocks],
        },
    }
    try:
        for saved in data["pieces"]:
            read_piece(saved, problem)
    except ProblemError as error:
        raise OutputError(f"this bound could not be read back: {error}") from None
    text = json.dumps(data, allow_nan=False, separators=(",", ":")) + "\n"
    if len(text) > MAX_BOUND_BYTES:
        raise OutputError(
            f"this bound takes {len(text):,} bytes, and could not be read back: "
            f"the limit is {MAX_BOUND_BYTES:,}"
        )
    write_text(path, text)
