"""Programs as files: SDPA sparse, and the Conic Benchmark Format (CBF)."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sdpcore.errors import ProblemError
from sdpcore.io.text import decode, in_file, read_bytes
from sdpcore.model.checks.limits import MAX_DATA_BYTES
from sdpcore.model.checks.validation import brief, check_size
from sdpcore.output import FilePath, atomic_write
from sdpcore.sdp.formats.cbf_reader import parse_cbf
from sdpcore.sdp.formats.cbf_writer import format_cbf
from sdpcore.sdp.formats.lines import MAX_LINES
from sdpcore.sdp.formats.sdpa_reader import parse_sdpa
from sdpcore.sdp.formats.sdpa_writer import format_sdpa
from sdpcore.sdp.program import Program


class FileFormat(NamedTuple):
    """A format's reader, its writer, its suffixes with the usual one first, and its cones."""

    parse: Callable[[str], Program]
    write: Callable[[Program], str]
    suffixes: tuple[str, ...]
    exponential_cones: bool


FORMATS = {
    "sdpa": FileFormat(parse_sdpa, format_sdpa, (".dat-s", ".sdpa"), False),
    "cbf": FileFormat(parse_cbf, format_cbf, (".cbf",), True),
}


def read_program(path: FilePath) -> Program:
    """Read an SDPA sparse file or a CBF file, gzipped or not. Its name need not say which.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Program
        Named after the file.

    Raises
    ------
    ProblemError
        With the file and the line, if it is damaged, too large, or has a cone that we lack.

    Examples
    --------
    >>> import pathlib, tempfile, sdpcore as sc
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tiny.dat-s")
    ...     _ = path.write_text("1\\n1\\n2\\n1\\n0 1 1 2 -3\\n1 1 1 1 1\\n1 1 2 2 1\\n")
    ...     sc.read_program(path)
    Program('tiny', variables: 1, blocks: 1, largest order: 2)
    """
    with in_file(path):
        text = decode(_unzipped(read_bytes(path, MAX_DATA_BYTES)), numbers_only=True)
        check_size(text.count("\n"), MAX_LINES, "length", "lines")
        if re.match(r'\s*+\{\s*+"', text):
            raise ProblemError("line 1: this is JSON, not SDPA or CBF; a problem goes to 'bound'")
        # A CBF file starts with a keyword, and an SDPA file with a number.
        first = re.search(r"^[^\S\n]*+([^\s\"*#].?.?)", text, re.MULTILINE)
        stem, named = _split_name(path)
        kind = "cbf" if first and first[1] == "VER" else named or "sdpa"
        return replace(FORMATS[kind].parse(text), name=stem)


def write_program(program: Program, path: FilePath, *, format: str | None = None) -> None:
    """Write a program, whole or not at all. `read_program` gives back the same cones and numbers.

    Parameters
    ----------
    program : Program
    path : str or path
        Ending in ``.dat-s`` or ``.cbf``, and then ``.gz`` to compress it.
    format : {"sdpa", "cbf"}, optional
        For a path with another ending. SDPA cannot hold exponential cones.

    Returns
    -------
    None

    Examples
    --------
    >>> import tempfile, sdpcore as sc
    >>> program = sc.lmi([1], [[[[0, 2], [2, 0]], [[1, 0], [0, 1]]]])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sc.write_program(program, f"{folder}/mine.cbf.gz")
    ...     sc.read_program(f"{folder}/mine.cbf.gz").constant
    array([0., 2., 0.])
    """
    if not isinstance(program, Program):
        raise ProblemError(f"program: expected a Program, got {brief(program)}")
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"path: expected a file name, got {brief(path)}")
    if format is None and (format := _split_name(path)[1]) is None:
        raise ProblemError(f"path: must end in .dat-s or .cbf to say the format, got {brief(path)}")
    content = as_format(format).write(program).encode("ascii")
    is_zipped = os.fsdecode(path).lower().endswith(".gz")
    with atomic_write(path) as stream:
        stream.write(gzip.compress(content, 6, mtime=0) if is_zipped else content)


def as_format(name: str) -> FileFormat:
    if not isinstance(name, str) or name not in FORMATS:
        raise ProblemError(f"format: {brief(name)} is not one of {', '.join(FORMATS)}")
    return FORMATS[name]


def is_program_file(path: FilePath) -> bool:
    """Whether the name is that of an SDPA or CBF file."""
    return _split_name(path)[1] is not None


def _split_name(path: FilePath) -> tuple[str, str | None]:
    """A file's name without its suffixes, and the format that they stand for."""
    name = re.sub(r"(?i)\.gz$", "", os.path.basename(os.fsdecode(path)))
    stem, suffix = os.path.splitext(name)
    return stem, next((key for key, f in FORMATS.items() if suffix.lower() in f.suffixes), None)


def _unzipped(content: bytes) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_DATA_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise ProblemError(f"the gzip data is damaged: {error}") from None
    check_size(len(content), MAX_DATA_BYTES, "unzipped size", "bytes")
    return content
