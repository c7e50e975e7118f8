"""Read a saved guarantee. Only its form is checked here."""

from typing import Any

from sdpcore.errors import CertificateError, ProblemError
from sdpcore.guarantees.lower import as_start_region
from sdpcore.guarantees.registry import read_piece
from sdpcore.guarantees.result import FORMAT, Guarantee
from sdpcore.io.fields import read_items, read_numbers
from sdpcore.io.schema import problem_from_dict, read_set
from sdpcore.io.text import in_file
from sdpcore.model.allowance import narrowed
from sdpcore.model.checks.validation import within
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.output import FilePath, plain_text

_MOST_PIECES = 100


def load_guarantee(path: FilePath) -> Guarantee:
    """Read a saved guarantee. Its values prove nothing until `Guarantee.verify` has passed.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    Guarantee

    Raises
    ------
    ProblemError
        If the file is unreadable, cut short, of a newer version, or not a saved guarantee.
    CertificateError
        If its certificate is malformed, or was made for a problem of another shape.

    Examples
    --------
    >>> import os, tempfile
    >>> import sdpcore as sc
    >>> proof = sc.guarantee(sc.example("building"), at=[20, 20, 33, 33])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     proof.save(os.path.join(folder, "proof.json"))
    ...     loaded = sc.load_guarantee(os.path.join(folder, "proof.json"))
    >>> loaded.verify()
    >>> loaded([20, 20, 33, 33]) == proof([20, 20, 33, 33])
    True
    """
    data = FORMAT.read(path, ("problem", "at", "over", "pieces", "notes"))
    with in_file(path):
        with within("problem", ": "):
            problem = problem_from_dict(data["problem"])
        at = None if data["at"] is None else read_numbers(data["at"], "at", (-1, problem.n_states))
        over = None if data["over"] is None else read_region(data["over"], problem)
        notes = read_items(data["notes"], "notes", 0, _MOST_PIECES)
        if not all(isinstance(note, str) for note in notes):
            raise ProblemError("notes: expected a list of texts")
        entries = read_items(data["pieces"], "pieces", 0, _MOST_PIECES)
    pieces = []
    for place, entry in enumerate(entries):
        try:
            pieces.append(read_piece(entry, narrowed(problem)))
        except ProblemError as error:
            raise CertificateError(f"{plain_text(str(path))}: pieces[{place}]: {error}") from None
    return Guarantee(problem, tuple(pieces), at, over, tuple(map(plain_text, notes)))


def read_region(data: Any, problem: ReachAvoid) -> Set:
    """A bounded set of starts, written as in a problem file."""
    return as_start_region(read_set(data, "over"), problem)
