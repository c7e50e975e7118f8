"""Saved results: JSON objects that begin with the name and the version of their format."""

import json
import math
import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from sdpcore.errors import OutputError, ProblemError
from sdpcore.io.fields import read_fields
from sdpcore.io.text import decode, in_file, read_json
from sdpcore.model.checks.limits import MAX_BOUND_BYTES
from sdpcore.model.checks.validation import as_count, brief
from sdpcore.output import FilePath, write_text

_FORMAT = re.compile(r'"format"\s*:\s*"sdpcore-([a-z-]{1,20})"')
_PEEK_BYTES = 4096


@dataclass(frozen=True)
class DocumentFormat:
    """One kind of saved file.

    Attributes
    ----------
    kind : str
        Such as ``"bound"``. The file's ``format`` is ``"sdpcore-bound"``.
    version : int
        The newest version that this release reads and writes.
    command : str
        A command that writes such a file, for messages.
    max_bytes : int
    """

    kind: str
    version: int
    command: str
    max_bytes: int = MAX_BOUND_BYTES

    def write(self, path: FilePath, content: dict[str, Any], version: int | None = None) -> None:
        """Write plain data whole or not at all, and never a file that is too large to read."""
        head = {"format": f"sdpcore-{self.kind}", "version": version or self.version}
        try:
            text = json.dumps(head | content, allow_nan=False, separators=(",", ":")) + "\n"
        except ValueError:
            raise OutputError(f"this {self.kind} holds a number that is not finite") from None
        if len(text) > self.max_bytes:
            raise OutputError(
                f"this {self.kind} takes {len(text):,} bytes, and could not be read back: "
                f"the limit is {self.max_bytes:,}"
            )
        write_text(path, text)

    def read(self, path: FilePath, keys: Collection[str] | None = None) -> dict[str, Any]:
        """The file's object. Given `keys`, it has exactly those beside format and version."""
        data = read_json(path, self.max_bytes)
        with in_file(path):
            found = data.get("format") if isinstance(data, dict) else None
            if found != f"sdpcore-{self.kind}":
                other = re.fullmatch(r"sdpcore-([a-z-]{1,20})", str(found)[:40])
                but = f", but a saved {other[1]}" if other else ""
                raise ProblemError(f'not a saved {self.kind}{but}; write one with "{self.command}"')
            version = data["version"] = as_count(data.get("version"), "version", 1, math.inf)
            if version > self.version:
                raise ProblemError(
                    f"version: {brief(version)} is newer than this sdpcore reads; upgrade sdpcore"
                )
            if keys is not None:
                read_fields(data, "the file", ("format", "version", *keys))
        return data


def saved_kind(path: FilePath) -> str | None:
    """The kind that a saved file declares, such as ``"bound"``; None for any other file.

    A pipe gives None, since looking into it would use it up.
    """
    if not os.path.isfile(path) or os.path.getsize(path) > MAX_BOUND_BYTES:
        return None
    with suppress(OSError, ProblemError), open(path, "rb") as stream:
        # We write the key first, but a tool that sorts keys moves it.
        for size in (_PEEK_BYTES, MAX_BOUND_BYTES):
            stream.seek(0)
            content = stream.read(min(size, os.fstat(stream.fileno()).st_size))
            if found := _FORMAT.search(decode(content, numbers_only=True)):
                return found[1]
    return None
