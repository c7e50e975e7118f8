"""The argument of `Set.on`: some states by index or by name, or the rows of a matrix C."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Bools, Floats, Ints
from sdpcore.errors import ProblemError
from sdpcore.model.checks.limits import MAX_STATES
from sdpcore.model.checks.matrices import check_dimension
from sdpcore.model.checks.names import coordinate_indices
from sdpcore.model.checks.validation import as_array, as_count, brief


class _Placeable(Protocol):
    def on(self, states: Any) -> Any: ...


@dataclass(frozen=True)
class Selection:
    """A set on some states, which waits for a problem to say how many states there are."""

    region: _Placeable
    states: tuple[int | str, ...]

    def resolve(self, dim: int, names: Sequence[str] | None = None) -> Any:
        """The set in a space of `dim` coordinates that have these `names`."""
        indices = coordinate_indices(self.states, dim, names or (), "on")
        return self.region.on(np.eye(dim)[list(indices)])

    def contains(self, points: ArrayLike, tolerance: float = 0.0) -> Bools:
        """As `Set.contains`, for states that were chosen by index."""
        points = np.atleast_1d(np.asarray(points, dtype=float))
        inside: Bools = self.resolve(points.shape[-1]).contains(points, tolerance)
        return inside

    def __repr__(self) -> str:
        return f"{self.region!r}.on({list(self.states)})"


def as_outputs(value: Any, count: int) -> Floats | tuple[int | str, ...]:
    """A matrix of `count` rows, or else `count` indices and names."""
    entries = [value] if isinstance(value, str | Real) else value
    if isinstance(entries, range):
        entries = list(entries[: MAX_STATES + 1])
    if isinstance(entries, np.ndarray) and entries.ndim <= 1:
        entries = np.atleast_1d(entries).tolist()
    if not isinstance(entries, list | tuple) or not all(isinstance(e, str | Real) for e in entries):
        is_list = isinstance(entries, list | tuple)
        if any(isinstance(e, str) for e in entries) if is_list else not hasattr(entries, "shape"):
            raise ProblemError(f"on: expected state indices, names or a matrix, got {brief(value)}")
        return _as_matrix(entries, count)
    if not entries:
        raise ProblemError("on: must not be empty")
    if len(entries) == count:
        states = tuple(
            str(entry) if isinstance(entry, str) else as_count(entry, "on", 0, MAX_STATES - 1)
            for i, entry in enumerate(entries)
        )
        for i, state in enumerate(states):
            if state in states[:i]:
                raise ProblemError(f"on: {brief(state)} is repeated")
        return states
    is_row = count == 1 and not any(isinstance(entry, str) for entry in entries)
    if is_row and not all(isinstance(entry, Integral) for entry in entries):
        return _as_matrix(entries, count)
    hint = "; write one row of a matrix as [[...]]" if is_row else ""
    raise ProblemError(f"on: lists {len(entries)} states, but the set has dimension {count}{hint}")


def chosen_coordinates(output: Floats) -> Ints | None:
    """The indices that a matrix picks, if its rows are different rows of the identity."""
    indices = output.argmax(axis=1)
    picks = np.array_equal(output, np.eye(output.shape[1])[indices])
    return indices if picks and len(set(indices.tolist())) == len(indices) else None


def _as_matrix(value: Any, count: int) -> Floats:
    output = as_array(value, "on", 2)
    check_dimension(output.shape[1], "on")
    if len(output) != count:
        raise ProblemError(
            f"on: needs one row per coordinate of the set ({count}), got shape {output.shape}"
        )
    if not output.any(axis=1).all():
        raise ProblemError(f"on[{output.any(axis=1).argmin()}]: a row must not be all zero")
    return output
