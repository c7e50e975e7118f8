"""From a file to text or plain data, whatever editor or program saved it."""

import json
import os
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_NESTING, MAX_TOML_BYTES
from sdpcore.model.checks.validation import brief, check_size, within
from sdpcore.output import FilePath, plain_text

_CHUNK = 2**20
_STRAY_BYTES = {0xDC00 + i: bytes([i]).decode("cp1252", "replace") for i in range(128, 256)}
# Closing quotes are optional, so that an unclosed string is scanned once and not once per quote.
_JSON_STRING = re.compile(r'"(?:[^"\\\n]++|\\.)*+"?')
_TOML_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    rf"|{_JSON_STRING.pattern}|'[^'\n]*+'?|#.*"
)
_DEEP_TOML_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{MAX_NESTING}}}")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def in_file(path: FilePath) -> AbstractContextManager[None]:
    """Put the file's name before any ProblemError raised inside."""
    if not isinstance(path, str | os.PathLike):
        raise ProblemError(f"path: expected a file name, got {brief(path)}")
    return within(plain_text(os.fsdecode(path)), ": ")


def read_bytes(path: FilePath, max_bytes: int) -> bytes:
    """The content of a file or pipe of at most `max_bytes`."""
    chunks: list[bytes] = []
    try:
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            # A pipe does not tell its size, so what is read is counted as well.
            while size <= max_bytes and (chunk := stream.read(_CHUNK)):
                chunks.append(chunk)
                size = max(size, (len(chunks) - 1) * _CHUNK + len(chunk))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "that is not a file name"
        raise ProblemError(f"cannot be read: {reason}") from None
    check_size(size, max_bytes, "file size", "bytes")
    return b"".join(chunks)


def decode(content: bytes, *, numbers_only: bool = False) -> str:
    """Text with plain line ends from UTF-8, UTF-16, UTF-32 or the Western Windows code page.

    With `numbers_only` the words do not matter, so any code page will do.
    """
    encoding = json.detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        text = content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
        # Western text has an accent here and there; other alphabets come in runs.
        western = not re.search(r"[^\x00-\x7f]{3}|\ufffd", text)
        if encoding != "utf-8" or not (western or numbers_only):
            line = content.count(b"\n", 0, error.start) + 1
            raise ProblemError(
                f"line {line}: is not {encoding.upper().removesuffix('-SIG')} text, and its "
                "encoding cannot be told; save the file as UTF-8"
            ) from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise ProblemError("the file is empty")
    if "\0" in text:
        raise ProblemError("is not a text file")
    return text


def read_json(path: FilePath, max_bytes: int) -> Any:
    """The data in a JSON file of at most `max_bytes`. Errors name the file."""
    with in_file(path):
        return parse_json(decode(read_bytes(path, max_bytes)))


def parse_json(text: str) -> Any:
    """JSON without repeated keys or deep nesting."""
    _check_nesting(_JSON_STRING.sub("", text))
    with _refusing_huge_integers():
        try:
            return json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError as error:
            cause = error.msg.removesuffix(" at").removesuffix(" starting")
            if odd := _odd_character(text[error.pos : error.pos + 1]):
                cause += odd
            elif text.startswith(("/", "#", "]", "}", ","), error.pos):
                cause += " (JSON allows no comments and no trailing commas)"
            elif text.lstrip().startswith("{") and text.count("{") > text.count("}"):
                cause += "; a brace is never closed, so the file may be truncated"
            raise ProblemError(
                f"line {error.lineno}, column {error.colno}: not valid JSON: {cause}"
            ) from None


def parse_toml(text: str) -> Any:
    """TOML without deep nesting."""
    check_size(len(text), MAX_TOML_BYTES, "TOML file size", "bytes")
    bare = _TOML_STRING_OR_COMMENT.sub("", text)
    _check_nesting(bare)
    if _DEEP_TOML_KEY.search(bare):
        raise ProblemError(f"nesting: a dotted key is above the limit of {MAX_NESTING} levels")
    with _refusing_huge_integers():
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            last_line = text.rstrip().count("\n") + 1
            cause = str(error).replace("end of document", f"line {last_line}, the end of the file")
            cause = cause.replace("Cannot overwrite a value", "a key is repeated")
            odd = ""
            if place := re.search(r"at line (\d+), column (\d+)\)$", cause):
                line = text.split("\n")[int(place[1]) - 1]
                odd = _odd_character(_TOML_STRING_OR_COMMENT.sub("", line[int(place[2]) - 1 :]))
            raise ProblemError(f"not valid TOML: {plain_text(cause[-200:])}{odd}") from None


def _odd_character(bare: str) -> str:
    """Name the first character that a word processor or web page put in place of a plain one."""
    found = re.search(r"[^\x00-\x7f]", bare)
    if found is None:
        return ""
    kind = unicodedata.category(found[0])
    plain = {"Zs": "a plain space", "Pi": '"', "Pf": '"', "Pd": "-"}.get(kind)
    plain = "-" if found[0] == "−" else plain
    name = unicodedata.name(found[0], "control character").lower()
    cure = f"write {plain} instead" if plain else "remove it, or put the text in quotes"
    return f"; found U+{ord(found[0]):04X}, {name}; {cure}"


@contextmanager
def _refusing_huge_integers() -> Iterator[None]:
    """Both parsers let through the ValueError with which Python declines thousands of digits."""
    try:
        yield
    except ProblemError:
        raise
    except ValueError:
        raise ProblemError("a whole number has too many digits") from None


def _check_nesting(bare: str) -> None:
    """Count brackets in text without strings, before a parser recurses into them."""
    brackets = np.frombuffer(bare.encode().translate(None, _NOT_BRACKETS), dtype=np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    check_size(steps.cumsum(dtype=np.int32).max(initial=0), MAX_NESTING, "nesting", "levels")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ProblemError(f"the key {brief(key)} is repeated; keep one")
    return table


def parse_number(text: str) -> float | None:
    """The number that `text` spells, with a decimal point and either minus sign, if any."""
    try:
        return float(text.replace("−", "-"))
    except ValueError:
        return None
