"""What `compare` is given, as a flat list of problems and programs."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sdpcore.errors import ProblemError
from sdpcore.examples import example, example_names
from sdpcore.io.documents import saved_kind
from sdpcore.io.problem_file import load_problem
from sdpcore.io.text import in_file, read_bytes
from sdpcore.model.checks.limits import MAX_PROBLEM_BYTES
from sdpcore.model.checks.validation import brief, suggestion
from sdpcore.model.problem import ReachAvoid
from sdpcore.sdp.formats import is_program_file, read_program
from sdpcore.sdp.program import Program

Source = ReachAvoid | Program | str | os.PathLike[str]


def gather(sources: Source | Iterable[Source]) -> list[ReachAvoid | Program]:
    """Read everything now, so that a bad file is found before any solver runs."""
    is_single = isinstance(sources, str | bytes | Mapping) or not isinstance(sources, Iterable)
    listed: Any = [sources] if is_single else sources
    items = [item for source in listed for item in _expand(source)]
    if not items:
        raise ProblemError("problem: the list is empty")
    return list(_named_apart(items))


def _named_apart(items: list[ReachAvoid | Program]) -> Iterator[ReachAvoid | Program]:
    """Number each program that has no name, or the name of an earlier one."""
    seen = Counter[str]()
    for place, item in enumerate(items):
        if isinstance(item, Program):
            name = item.name or f"program-{place}"
            seen[name] += 1
            yield replace(item, name=name if seen[name] == 1 else f"{name} ({seen[name]})")
        else:
            yield item


def files_of(source: str | os.PathLike[str]) -> list[Path]:
    """The files that a name stands for; none if it is an example's."""
    if isinstance(source, str) and source.lower() in example_names() and not _has_files(source):
        return []
    if os.path.isdir(source):
        return _files_in(source)
    if os.path.exists(source):
        return [Path(source)]
    name = os.fsdecode(source)
    hint = suggestion(name, example_names())
    hint = hint if hint.endswith("?") else "see 'sdpcore examples'"
    raise ProblemError(f"problem: there is no file or example {name!r}; {hint}")


def _files_in(folder: str | os.PathLike[str]) -> list[Path]:
    """A folder's program files and problem files, by name. Other files are passed over."""
    with in_file(folder):
        try:
            paths = sorted(p for p in Path(folder).iterdir() if p.is_file() and p.name[0] != ".")
        except OSError as error:
            raise ProblemError(f"cannot be read: {error.strerror}") from None
        if found := [path for path in paths if is_program_file(path) or _is_problem_file(path)]:
            return found
        raise ProblemError("the folder has no SDPA, CBF or problem file")


def _expand(source: Any) -> Iterator[ReachAvoid | Program]:
    if isinstance(source, ReachAvoid | Program):
        yield source
    elif not isinstance(source, str | os.PathLike):
        raise ProblemError(
            f"problem: expected a ReachAvoid, a Program, a file or a folder, got {brief(source)}"
        )
    elif paths := files_of(source):
        yield from map(_read, paths)
    else:
        yield example(str(source))


def _has_files(name: str) -> bool:
    """Whether a name means a file, or a folder of programs, and so not the example."""
    return os.path.isfile(name) or any(map(is_program_file, Path(name).glob("*")))


def _read(path: Path) -> ReachAvoid | Program:
    if is_program_file(path):
        return read_program(path)
    if path.suffix.lower() in (".json", ".toml") or not path.is_file() or _has_horizon(path):
        return load_problem(path)
    return read_program(path)


def _is_problem_file(path: Path) -> bool:
    """A saved bound, guarantee or policy holds a problem too, but is none."""
    return path.suffix.lower() in (".json", ".toml") and _has_horizon(path) and not saved_kind(path)


def _has_horizon(path: Path) -> bool:
    """Every problem file has this key, in whatever encoding; an index or a result does not."""
    try:
        return b"horizon" in read_bytes(path, MAX_PROBLEM_BYTES).replace(b"\0", b"")
    except ProblemError:
        return False
