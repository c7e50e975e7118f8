"""Read a saved bound of any version. Only its form is checked here."""

from typing import Any

from sdpcore.bounds.bound import Bound
from sdpcore.bounds.methods import read_saved_piece
from sdpcore.bounds.report import BlockReport, Report
from sdpcore.bounds.saving import FORMAT
from sdpcore.errors import CertificateError, ProblemError
from sdpcore.io.fields import read_fields, read_items
from sdpcore.io.schema import problem_from_dict
from sdpcore.model.checks.validation import as_count, brief, within
from sdpcore.output import FilePath, plain_text


def load_bound(path: FilePath) -> Bound:
    """Read a saved bound. Its values prove nothing until `Bound.verify` has passed.

    Parameters
    ----------
    path : str or path-like
        A file written by `Bound.save` of this release or an earlier one.

    Returns
    -------
    Bound

    Raises
    ------
    ProblemError
        If the file is unreadable, cut short, of a newer version, or not a saved bound.
    CertificateError
        If its certificate is malformed, or was made for a problem of another shape.

    Examples
    --------
    >>> import sdpcore as sc
    >>> sc.upper_bound(sc.example("ball-1x1"), method="sum").save("bound.json")
    >>> sc.load_bound("bound.json").verify()
    """
    data = FORMAT.read(path, ("problem", "pieces", "report"))
    name = plain_text(str(path))
    with within(name, ": "):
        with within("problem", ": "):
            problem = problem_from_dict(data["problem"])
        report = _report_from_dict(data["report"])
        entries = read_items(data["pieces"], "pieces")
    pieces = []
    for place, entry in enumerate(entries):
        try:
            pieces.append(read_saved_piece(entry, problem))
        except ProblemError as error:
            raise CertificateError(f"{name}: pieces[{place}]: {error}") from None
    return Bound(problem, tuple(pieces), report)


def _report_from_dict(data: Any) -> Report:
    keys, kinds = ("backend", "blocks", "notes", "seconds"), BlockReport.__annotations__
    backend, entries, notes, seconds = read_fields(data, "report", keys)
    blocks = []
    for entry in read_items(entries, "report.blocks"):
        entry = {"first_backend": backend} | entry if isinstance(entry, dict) else entry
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
