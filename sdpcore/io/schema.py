"""Problems to and from plain data: the one schema behind JSON, TOML and saved bounds."""

from collections.abc import Callable, Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from sdpcore.errors import ProblemError
from sdpcore.io.headers import is_reordering
from sdpcore.io.references import REFERENCE, References
from sdpcore.io.text import parse_number
from sdpcore.model.checks.limits import MAX_HORIZON, MAX_MODES, MAX_OBSTACLES
from sdpcore.model.checks.names import coordinate_indices, default_names
from sdpcore.model.checks.selection import Selection
from sdpcore.model.checks.validation import as_count, brief, check_size, suggestion, within
from sdpcore.model.noise import Gaussian
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import set_from_dict
from sdpcore.model.system import LinearSystem, Mode, SwitchedSystem
from sdpcore.model.writing import problem_to_dict

__all__ = ["problem_from_dict", "problem_to_dict", "read_set"]

VERSION = 2

# Keys that other tools and textbooks use. Each row applies where its first entry is a key.
_OTHER_WORDS = (
    ("G", "bw bd bv bn e f l gw gamma", "if noise enters through this matrix, call it 'G'"),
    ("offset", "c", "a constant term is 'offset'; an output matrix C goes in a set's 'on'"),
    ("offset", "bias affine const constant drift", "a constant term is 'offset'"),
    ("noise", "q w cov covariance sigma", "noise is written as noise: {cov: ...}"),
    ("noise", "dt ts", "A and B must be in discrete time already, so leave this out"),
    ("states", "names labels statenames", "the states' names are 'states'"),
    ("cov", "covariance var variance variances q", "write 'cov': a matrix, or a list of variances"),
    ("cov", "std sd sigma stddev", "write 'cov': a matrix, or a list of squared deviations"),
    ("on", "vertices", "vertices go in a polytope, as polytope: {vertices: ...}"),
    ("on", "finite finiteset discrete values levels", "a finite set of inputs is 'points'"),
    *(
        (key, "on", "'on' goes beside the kind of set, one level further out")
        for key in ("center", "lower", "b", "vertices")
    ),
    ("horizon", "format", "this looks like a saved result, and not a problem file"),
    ("horizon", "states", "the states' names belong in 'system'"),
)

_REQUIRED = ("horizon", "system", "safe")
_OPTIONAL = ("inputs", "objective", "target", "obstacles", "name", "source", "version")
_NEVER_EMPTY = ("G", "offset", "states", "on", "points", "vertices")  # [] is a mistake here
_MAY_BE_LEFT_OUT = ("B", "G", "offset", "states", "mean")


def problem_from_dict(data: Any, folder: Path | None = None) -> ReachAvoid:
    """Build a problem from the contents of a problem file.

    Matrices may refer to files in `folder`; without one, such references are refused.
    """
    references = References(folder)
    try:
        return _Reader(references).problem(data)
    except ProblemError as error:
        raise ProblemError(f"{error}{references.likely_cause(str(error))}") from None


def read_set(data: Any, path: str) -> Any:
    """One set as it stands in a problem file, for `as_set` to place. `path` names it in errors."""
    return _Reader(References(None)).set(data, path)


class _Reader:
    """Each method reads one kind of value; `path` says where it is, for messages."""

    def __init__(self, references: References) -> None:
        self._references = references
        self._selections: dict[str, Selection] = {}  # by path

    def problem(self, data: Any) -> ReachAvoid:
        _check_version(data)  # first, since a newer version may have keys that we do not know
        table = _table(data, "", _REQUIRED, _OPTIONAL)
        table.pop("version", None)
        table["horizon"] = as_count(_unquoted(table["horizon"]), "horizon", 1, MAX_HORIZON)
        table["system"] = _one_or_list(self.system, table["system"], "system", MAX_HORIZON)
        for key in ("inputs", "safe", "target", "obstacles"):
            if key in table:
                most = MAX_OBSTACLES if key == "obstacles" else MAX_HORIZON + 1
                table[key] = _one_or_list(self.set, table[key], key, most)
        problem = ReachAvoid(**table)
        if problem.state_names != default_names(problem.n_states):
            self._check_headers(problem.state_names)
        return problem

    def _check_headers(self, names: tuple[str, ...]) -> None:
        """A matrix's columns are read in order, so its header must not name them in another."""
        for field, (file, header) in self._references.headers.items():
            wanted = names
            if selection := self._selections.get(field.partition(".")[0]):
                indices = coordinate_indices(selection.states, len(names), names, "on")
                wanted = tuple(names[i] for i in indices)
            if not field.startswith("inputs") and is_reordering(header, wanted):
                raise ProblemError(
                    f"{field}: {file}: the header names the columns in another order than "
                    f"{', '.join(wanted)}; reorder them"
                )

    def system(self, data: Any, path: str) -> LinearSystem | SwitchedSystem:
        table = _table(data, path, (), ("A", "B", "noise", "G", "offset", "states", "modes"))
        if "modes" not in table:
            return self._build(LinearSystem, data, path)
        if table.keys() - {"modes", "states"}:
            raise ProblemError(
                f"{path}: give either modes, or A, B and noise, but not both; "
                "each mode has its own G and offset too"
            )
        modes = _one_or_list(self.mode, table["modes"], f"{path}.modes", MAX_MODES)
        with within(path):
            listed = modes if isinstance(modes, list) else [modes]
            return SwitchedSystem(listed, states=table.get("states"))

    def mode(self, data: Any, path: str) -> Mode:
        return self._build(Mode, data, path)

    def set(self, data: Any, path: str) -> Any:
        region = set_from_dict(data, path, _table, self._numbers)
        if isinstance(region, Selection):
            self._selections[path] = region
        return region

    def _build(self, kind: Any, data: Any, path: str) -> Any:
        """An object whose keys in a file are the fields of its class."""
        keys = [field.name for field in fields(kind)]
        optional = tuple(key for key in keys if key in _MAY_BE_LEFT_OUT)
        table = _table(data, path, tuple(key for key in keys if key not in optional), optional)
        for key, value in table.items():
            if key == "noise":
                table[key] = self._build(Gaussian, value, f"{path}.noise")
            elif key != "states":
                table[key] = self._numbers(value, f"{path}.{key}", key)
        with within(path):
            return kind(**dict.fromkeys(optional) | table)

    def _numbers(self, data: Any, path: str, key: str, depth: int = 0) -> Any:
        """Nested lists with quoted numbers and references resolved. Shapes are checked later."""
        if isinstance(data, list):
            if set(map(type, data)) <= {int, float}:
                return data
            if depth == 3:
                raise ProblemError(f"{path}: the lists are nested too deeply")
            return [self._numbers(x, f"{path}[{i}]", key, depth + 1) for i, x in enumerate(data)]
        if isinstance(data, str) and (reference := REFERENCE.fullmatch(data.strip()[:4096])):
            with within(path, ": "):
                return self._references.load(reference, key, path)
        number = _unquoted(data)
        if type(number) in (int, float) or (data is None and key in ("lower", "upper", "b")):
            return number
        hint = ""
        if isinstance(data, str):
            files = "; a reference ends in .npy, .csv, .mat or .mat:NAME"
            hint = "; write a decimal point, and no thousands separators" if "," in data else files
        raise ProblemError(f"{path}: expected a number, got {brief(data)}{hint}")


def _table(
    data: Any, path: str, required: tuple[str, ...], optional: tuple[str, ...]
) -> dict[str, Any]:
    """The entries under their proper keys. An optional one that is null or [] is left out."""
    known, prefix = {key.lower(): key for key in required + optional}, f"{path}." if path else ""
    if not isinstance(data, dict):
        raise ProblemError(
            f"{path or 'problem'}: expected a table with keys among "
            f"{', '.join(known.values())}, got {brief(data)}"
        )
    table = {}
    for written, value in data.items():
        word = str(written).strip()
        key = known.get(word.lower())
        if key is None:
            shown = brief(word)[1:-1]
            raise ProblemError(f"{prefix}{shown}: unknown key; {_advice(word, known.values())}")
        if key in table:
            raise ProblemError(f"{prefix}{key}: the key is repeated, as {brief(written)}; keep one")
        table[key] = value
    for key in required:
        if key not in table:
            raise ProblemError(f"{prefix}{key}: is missing")
    for key in _NEVER_EMPTY:
        if table.get(key) == []:
            raise ProblemError(f"{prefix}{key}: must not be empty")
    return {key: value for key, value in table.items() if key in required or not _is_blank(value)}


def _advice(word: str, known: Collection[str]) -> str:
    """What to write instead of an unknown key."""
    bare = word.lower().replace("_", "").replace("-", "")
    for key, others, advice in _OTHER_WORDS:
        if key in known and bare in others.split():
            return advice
    return suggestion(word, known)


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, list) and not value)


def _one_or_list(read: Callable[[Any, str], Any], data: Any, path: str, most: int) -> Any:
    if not isinstance(data, list):
        return read(data, path)
    check_size(len(data), most, path, "entries")
    return [read(entry, f"{path}[{i}]") for i, entry in enumerate(data)]


def _unquoted(value: Any) -> Any:
    number = parse_number(value) if isinstance(value, str) else None
    return value if number is None else number


def _check_version(data: Any) -> None:
    for key, value in data.items() if isinstance(data, dict) else ():
        if str(key).strip().lower() == "version" and not _is_blank(value):
            version = as_count(_unquoted(value), "version", 1, 10**6)
            if version > VERSION:
                raise ProblemError(
                    f"version: this release reads versions up to {VERSION}, not {version}; "
                    "upgrade sdpcore"
                )
