"""Loading problem files, in JSON or TOML."""

from pathlib import Path

from sdpcore.io.schema import problem_from_dict
from sdpcore.io.text import decode, in_file, parse_json, parse_toml, read_bytes
from sdpcore.model.checks.limits import MAX_PROBLEM_BYTES
from sdpcore.model.problem import ReachAvoid
from sdpcore.output import FilePath


def load_problem(path: FilePath) -> ReachAvoid:
    """Read a problem from a JSON or TOML file.

    Parameters
    ----------
    path : str or path-like
        If it ends in neither ``.json`` nor ``.toml``, the content tells the format.

    Returns
    -------
    ReachAvoid

    Raises
    ------
    ProblemError
        If the file cannot be read, or does not describe a valid problem.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sdpcore as sc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sc.example("ball-2x2").save(pathlib.Path(folder, "mine.toml"))
    ...     sc.load_problem(pathlib.Path(folder, "mine.toml")).n_states
    2
    """
    with in_file(path):
        text, suffix = decode(read_bytes(path, MAX_PROBLEM_BYTES)), Path(path).suffix.lower()
        is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
        return problem_from_dict((parse_json if is_json else parse_toml)(text), Path(path).parent)
