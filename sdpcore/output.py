"""Safe output: files whole or not at all, names as plain text, bounds rounded outward."""

import os
import re
import stat
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from pathlib import Path
from typing import BinaryIO

from sdpcore.errors import OutputError, ProblemError

FilePath = str | os.PathLike[str]

# Control and format characters (escapes, text direction), lone surrogates, line separators.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_STEM_LENGTH = 48


def check_writable(path: FilePath) -> None:
    """Raise OutputError now if `atomic_write` could not write to `path`. Leave nothing behind."""
    with _as_output_error(path):
        target = _file_to_replace(path)
        if target is not None:
            with _draft_beside(target) as draft:
                draft.write_bytes(b"\n")  # An empty file would still fit on a full disk.


@contextmanager
def atomic_write(path: FilePath) -> Iterator[BinaryIO]:
    """Give a binary stream whose content replaces `path` only if the block ends without error."""
    with _as_output_error(path):
        target = _file_to_replace(path)
        if target is None:
            with open(path, "wb") as stream:
                yield stream
            return
        with _draft_beside(target) as draft:
            with open(draft, "xb") as stream:
                with suppress(OSError):  # No old file, or a file system without permissions.
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(draft, target)


def write_text(path: FilePath, text: str) -> None:
    """Write `text` to `path` as UTF-8, atomically."""
    with atomic_write(path) as stream:
        stream.write(text.encode("utf-8", "backslashreplace"))


def file_identity(path: FilePath) -> object:
    """A value that is the same for all names of one file, whatever their links or letter case."""
    with suppress(OSError):
        status = os.stat(path)
        if status.st_ino:  # Some network drives number no files.
            return status.st_dev, status.st_ino
    name = os.path.realpath(path)
    # The usual file systems of macOS and Windows ignore letter case.
    ignores_case = sys.platform in ("darwin", "win32")
    return unicodedata.normalize("NFC", name).casefold() if ignores_case else name


def plain_text(name: str) -> str:
    """Spell out the characters that a terminal or a viewer would obey instead of showing."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in _UNPRINTABLE else letter
        for letter in name
    )


def csv_cell(text: str) -> str:
    """Return `text` as a spreadsheet will not take for a formula. The CSV writer quotes it."""
    text = plain_text(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def file_stem(name: str) -> str:
    """Return a short file name for `name`, of ASCII letters, digits, hyphens and underscores."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    stem = "-".join(re.findall(r"\w+", letters))[:_STEM_LENGTH].rstrip("-") or "problem"
    return stem + "_" if _WINDOWS_DEVICE.fullmatch(stem) else stem


def rounded_up(value: float) -> str:
    """Four digits that are still an upper bound."""
    return _rounded(value, ROUND_CEILING)


def rounded_down(value: float) -> str:
    """Four digits that are still a lower bound."""
    return _rounded(value, ROUND_FLOOR)


def _rounded(value: float, direction: str) -> str:
    exact = Context(prec=4, rounding=direction).normalize(Decimal(value))
    return format(exact, "e" if 0 < exact < 1e-4 else "f")


def _file_to_replace(path: FilePath) -> Path | None:
    """Follow links to the file meant. None for a device or pipe, which must not be replaced."""
    name = os.fspath(path)
    if not name or "\0" in name:
        raise OSError("that is not a file name")
    if os.path.isdir(name) or not os.path.basename(name):
        raise OSError("it is a folder; give a file name")
    with suppress(FileNotFoundError):
        mode = os.stat(name).st_mode
        if not os.access(name, os.W_OK):
            raise OSError("it is read-only")
        if not stat.S_ISREG(mode):
            return None
    target = Path(os.path.realpath(name))
    if not target.parent.is_dir():
        raise OSError("its folder does not exist")
    return target


@contextmanager
def _draft_beside(target: Path) -> Iterator[Path]:
    draft = target.with_name(f".sdpcore-{os.urandom(8).hex()}.tmp")
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _as_output_error(path: FilePath) -> Iterator[None]:
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"path: expected a file name, got {type(path).__name__}")
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        name = plain_text(os.fspath(path))
        raise OutputError(f"cannot write '{name}': {error.strerror or error}") from error
