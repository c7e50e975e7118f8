"""Checks that the constructors of several kinds of set share."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from sdpcore.arrays import Floats
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_FACES
from sdpcore.model.checks.matrices import check_dimension
from sdpcore.model.checks.validation import as_array, as_floats, check_size


def as_point(value: Any, field: str, *, infinite: bool = False) -> Floats:
    point = as_array(value, field, 1, infinite=infinite)
    check_dimension(len(point), field)
    return point


def as_point_list(value: Any, field: str) -> Floats:
    """Points as rows, (count, n). A flat list holds points with one coordinate."""
    if isinstance(value, set | frozenset):
        value = sorted(value, key=repr)
    elif isinstance(value, Iterator):  # such as itertools.product
        value = list(islice(value, MAX_FACES + 1))
    points = as_array(value, field, 2)
    if as_floats(value, field).ndim < 2:
        points = points.T
    if not points.size:
        raise ProblemError(f"{field}: must not be empty")
    check_size(len(points), MAX_FACES, field, "points")
    check_dimension(points.shape[1], field)
    return points


def fill_none(side: Any, infinity: float) -> Any:
    """Nested lists with `infinity` in place of None."""
    if isinstance(side, list | tuple):
        return [fill_none(entry, infinity) for entry in side]
    return infinity if side is None else side
