"""Read a saved bound of any version. Only its form is checked here."""

import math
from typing import Any

from sdpcore.bounds.bound import Bound
from sdpcore.bounds.methods import read_piece
from sdpcore.bounds.report import BlockReport, Report
from sdpcore.bounds.saving import FORMAT, VERSION
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.io.fields import read_fields, read_items
from sdpcore.io.schema import problem_from_dict
from sdpcore.io.text import read_json
from sdpcore.model.limits import MAX_BOUND_BYTES
from sdpcore.model.validation import as_count, brief, within
from sdpcore.output import FilePath, plain_text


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
            pieces.append(read_piece(entry, problem))
        except ProblemError as error:
            raise CertificateError(f"{name}: pieces[{place}]: {error}") from None
    return Bound(problem, tuple(pieces), report)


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
