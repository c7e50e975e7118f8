"""A piece: one upper bound that holds by itself. A `Bound` is the least of its pieces."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.model.problem import ReachAvoid

_NUMBERS_PER_CHUNK = 2**19


class Piece(Protocol):
    """An upper bound with its certificate."""

    @property
    def method(self) -> str:
        """The name of the method that made the piece, and that reads it back."""

    @property
    def format_version(self) -> int:
        """The first version of the bound file that can hold the piece."""

    def __len__(self) -> int:
        """How many terms, slabs or tables the piece has."""

    def evaluate(self, states: Floats, step: int) -> Floats:
        """N values, rounded upward, at (N, n) safe states short of the goal, before step T."""

    def verify(self, problem: ReachAvoid) -> None:
        """Raise `CertificateError` unless the values bound this problem's optimum."""

    def to_dict(self) -> dict[str, Any]:
        """The certificate as JSON data, with the key ``"method"``."""


PieceReader = Callable[[Any, ReachAvoid], Piece]
"""Reads a saved piece of any method."""


def least_value(pieces: Sequence[Piece], states: Floats, step: int) -> Floats:
    """The least of 1 and the pieces, at (N, n) states that are safe and short of the goal."""
    values = np.ones(len(states))
    for part in chunks(pieces, states):
        for piece in pieces:
            values[part] = np.fmin(values[part], piece.evaluate(states[part], step))
    return values


def chunks(pieces: Sequence[Piece], states: Floats) -> Iterator[slice]:
    """Cut the states into parts that the pieces can evaluate in a few megabytes."""
    width = max([(states.shape[1] + 2) ** 2, *map(len, pieces)])
    size = max(_NUMBERS_PER_CHUNK // width, 16)
    return (slice(first, first + size) for first in range(0, len(states), size))
