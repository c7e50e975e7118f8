"""Finite sets of candidate inputs, for the policies that search by brute force."""

from functools import lru_cache

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.control.admissible import project
from sdpcore.errors import ProblemError
from sdpcore.model.sets import Set

MAX_GRID_INPUTS = 2**22
_MAX_PROJECTED = 2**16


def check_input_grid(input_set: Set, points: int, field: str) -> None:
    """Refuse a grid of more than `MAX_GRID_INPUTS` inputs."""
    if input_set.finite_points is not None:
        return
    lower, upper = input_set.bounding_box()
    axes = int(np.count_nonzero(upper > lower))
    if points**axes > MAX_GRID_INPUTS:
        raise ProblemError(
            f"{field}: a grid of {points}^{axes} inputs is over the limit of {MAX_GRID_INPUTS:,}; "
            "use fewer points"
        )


@lru_cache(maxsize=2)
def input_grid(input_set: Set, points: int) -> Floats:
    """Return admissible inputs from a grid of `points` per axis over the set's bounding box.

    The best input is usually on the boundary, and a thin set may hold no node at all, so nodes
    outside are projected onto the set. A large grid just drops them, since they are most of it.
    A finite set gives all its points.
    """
    if input_set.finite_points is not None:
        return input_set.finite_points
    if not input_set.dim:
        return np.empty((1, 0))
    axes = [
        np.unique(np.linspace(*ends, points))
        for ends in zip(*input_set.bounding_box(), strict=True)
    ]
    count = int(np.prod([len(axis) for axis in axes]))
    parts = [project(input_set, input_set.inner_point()[None])]
    for first in range(0, count, _MAX_PROJECTED):
        rest, columns = np.arange(first, min(first + _MAX_PROJECTED, count)), []
        for axis in axes:
            rest, index = np.divmod(rest, len(axis))
            columns.append(axis[index])
        nodes = np.column_stack(columns)
        if count <= _MAX_PROJECTED:
            parts.append(np.unique(project(input_set, nodes), axis=0))
        else:
            parts.append(nodes[input_set.contains(nodes)])
    inputs = np.vstack(parts)
    if len(inputs) < points and count > _MAX_PROJECTED:
        return input_grid(input_set, max(points * 3 // 4, 1))
    inputs.flags.writeable = False
    return inputs
