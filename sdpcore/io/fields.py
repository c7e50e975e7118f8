"""Take parsed JSON apart strictly: saved bounds are written by us, so nothing is guessed."""

from collections.abc import Collection
from typing import Any

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.checks.validation import as_floats


def read_fields(data: Any, field: str, keys: Collection[str]) -> list[Any]:
    """The values of an object that has exactly these keys, in their order."""
    if isinstance(data, dict) and data.keys() == set(keys):
        return [data[key] for key in keys]
    raise ProblemError(f"{field}: expected an object with exactly the keys {', '.join(keys)}")


def read_items(data: Any, field: str, fewest: int = 0, most: float = np.inf) -> list[Any]:
    if isinstance(data, list) and fewest <= len(data) <= most:
        return data
    length = f"{fewest} to {most}" if fewest < most else most
    raise ProblemError(f"{field}: expected a list" + f" of length {length}" * (most < np.inf))


def read_numbers(
    data: Any, field: str, shape: tuple[int, ...], least: float = -np.inf, most: float = np.inf
) -> Floats:
    """Finite numbers of a shape in which -1 stands for any length."""
    array = as_floats(read_items(data, field), field)
    if array.ndim != len(shape) or any(
        wanted not in (-1, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        raise ProblemError(f"{field}: has the wrong shape, {array.shape}")
    if array.size and not least <= array.min() <= array.max() <= most:
        raise ProblemError(f"{field}: must lie from {least:g} to {most:g}")
    return array
