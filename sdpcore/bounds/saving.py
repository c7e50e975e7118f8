"""Write a bound as versioned JSON that holds the problem, the certificate and the report."""

from collections.abc import Sequence
from typing import Any

from sdpcore.bounds.methods import read_saved_piece
from sdpcore.bounds.piece import Piece
from sdpcore.bounds.report import BlockReport, Report
from sdpcore.errors import OutputError, ProblemError
from sdpcore.io.documents import DocumentFormat
from sdpcore.io.schema import problem_to_dict
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import FilePath

FORMAT = DocumentFormat("bound", 2, "sdpcore bound PROBLEM -o FILE")


def save_bound(
    problem: ReachAvoid, pieces: Sequence[Piece], report: Report, path: FilePath
) -> None:
    """Write the lowest version that can hold the bound, so that older releases can read it."""
    described, saved = problem_to_dict(problem), [piece.to_dict() for piece in pieces]
    try:
        for entry in saved:
            read_saved_piece(entry, problem)
    except ProblemError as error:
        raise OutputError(f"this bound could not be read back: {error}") from None
    summary: dict[str, Any] = {
        "backend": report.backend,
        "seconds": report.seconds,
        "notes": report.notes,
        "blocks": [_block_to_dict(block, report) for block in report.blocks],
    }
    versions = [described["version"], *(piece.format_version for piece in pieces)]
    versions += [2 for block in summary["blocks"] if "first_backend" in block]
    FORMAT.write(path, {"problem": described, "pieces": saved, "report": summary}, max(versions))


def _block_to_dict(block: BlockReport, report: Report) -> dict[str, Any]:
    data = block._asdict()
    if block.first_backend in ("", report.backend):
        del data["first_backend"]
    return data
