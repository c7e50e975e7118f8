"""A feedback law as a table: one input for each tile of a lattice, at each step."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Bools, Floats, Ints

CELLS_PER_TILE = 4
"""Along each axis. Risks are tabulated on the cells; the input changes from tile to tile."""


class StepLaw(NamedTuple):
    """A window of tiles, and the input of each."""

    first: Ints  # (d,), the index of the window's first tile
    choices: Ints  # one axis per state: rows of `inputs`
    inputs: Floats  # (count, m)


@dataclass(frozen=True, eq=False)
class TableLaw:
    """Node i of the lattice is at ``origin + basis @ i``, with origin (d,) and basis (d, d)."""

    origin: Floats
    basis: Floats
    steps: tuple[StepLaw, ...]
    last_first: Ints  # The window at the arrival step, which has no inputs,
    last_shape: tuple[int, ...]  # and its size in tiles.

    @cached_property
    def inverse(self) -> Floats:
        return triangular_inverse(self.basis)

    def window(self, step: int) -> tuple[Ints, tuple[int, ...]]:
        """The first tile and the number of tiles along each axis."""
        if step == len(self.steps):
            return self.last_first, self.last_shape
        return self.steps[step].first, self.steps[step].choices.shape

    def locate(self, states: Floats, step: int) -> tuple[Ints, Floats, Bools]:
        """For (N, d) states: the nearest tile, the place there in cells, and whether inside."""
        first, shape = self.window(step)
        # Written out, so that a state's tile does not depend on the batch that it comes in.
        offsets = states - self.origin
        cells = sum(offsets[:, [i]] * self.inverse[:, i] for i in range(len(first)))
        places = np.nan_to_num(cells - CELLS_PER_TILE * first, nan=-1.0)
        tiles = np.clip(np.floor(places / CELLS_PER_TILE), 0, np.array(shape) - 1).astype(np.intp)
        within = places - CELLS_PER_TILE * tiles
        return tiles, within, ((within >= 0) & (within <= CELLS_PER_TILE)).all(axis=1)

    def inputs_at(self, states: Floats, step: int) -> Floats:
        """(N, m) inputs. Outside the window, that of the nearest tile."""
        law = self.steps[step]
        return law.inputs[law.choices[tuple(self.locate(states, step)[0].T)]]


def triangular_inverse(basis: Floats) -> Floats:
    """The inverse of a lower triangular matrix of size 1 or 2, with every entry good to rounding.

    A general solver pivots, and can leave an error in place of the zero. That error is not small
    if the two states have very different units.
    """
    inverse = np.diag(1 / basis.diagonal())
    if len(basis) == 2:
        inverse[1, 0] -= basis[1, 0] / basis[1, 1] / basis[0, 0]
    return inverse


def index_grid(shape: tuple[int, ...]) -> Floats:
    """All indices of an array of this shape, (size, d), in the order of `ravel`."""
    return np.indices(shape, dtype=float).reshape(len(shape), -1).T
