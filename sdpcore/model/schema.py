"""Problems to and from plain data: the one schema behind JSON, TOML and saved bounds."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Ball, Box, Ellipsoid, Polytope, QuadraticSet, Set
from sdpcore.model.system import Gaussian, GaussianMixture, LinearSystem, Mode, SwitchedSystem
from sdpcore.model.validation import within
from sdpcore.model.value import Value

_SETS = {"ball": Ball, "ellipsoid": Ellipsoid, "box": Box, "polytope": Polytope}


def problem_from_dict(data: Any, folder: Path | None = None) -> ReachAvoid:
    """Build a problem from the contents of a problem file."""
    readers = {"system": _system, "inputs": _set, "safe": _set, "target": _set, "obstacles": _set}
    arguments = {key: value for key, value in data.items() if key != "version"}
    for key in readers.keys() & arguments.keys():
        value, read = arguments[key], readers[key]
        with within(key):
            arguments[key] = list(map(read, value)) if isinstance(value, list) else read(value)
    return ReachAvoid(**arguments)


def _set(data: Any) -> Set:
    ((kind, body),) = data.items()
    return QuadraticSet(body) if kind == "quadratics" else _SETS[kind](**body)


def _system(data: Any) -> Any:
    if "modes" in data:
        return SwitchedSystem(
            [Mode(**m | {"noise": Gaussian(**m["noise"])}) for m in data["modes"]]
        )
    return LinearSystem(data["A"], data["B"], Gaussian(**data["noise"]))


def problem_to_dict(problem: ReachAvoid) -> dict[str, Any]:
    """The contents of a problem file, as plain JSON data with None for an infinite side."""
    return {"version": 1} | {k: v for k, v in _plain(problem).items() if v}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.where(np.isfinite(value), value, None).tolist()
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if isinstance(value, QuadraticSet):
        return {"quadratics": _plain(value.matrices)}
    if isinstance(value, LinearSystem) and isinstance(value.noise, GaussianMixture):
        return {"modes": _plain(value.modes)}
    if isinstance(value, Value):
        body = {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
        return {type(value).__name__.lower(): body} if isinstance(value, Set) else body
    return value
