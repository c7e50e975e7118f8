"""The published start: narrow terms at random centres in the goal, weighted by a linear program."""

from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.lmi.certificate.cells import Cells, least_cover

_MOST_CELLS = 1000
_MOST_CHECKED_CELLS = 30_000
_CELLS_PER_WIDTH = 4
# Terms are about this fraction of the distance between neighbouring centres wide.
_WIDTH = 0.5


class Cover(NamedTuple):
    """Terms that add up to at least 1 on the goal, and the cells that prove it."""

    terms: Floats
    cells: Cells


def cover_goal(
    lower: Floats, upper: Floats, inequalities: Floats, count: int, rng: np.random.Generator
) -> Cover | None:
    """At most `count` terms over the part of a finite box where the inequalities hold.

    Terms that get no weight are dropped. None if the goal is empty or no weights were found.
    """
    n = len(lower)
    lower, upper = _with_room(lower, upper)
    width = _WIDTH / count ** (1 / n)
    cells = Cells(lower, upper, _cell_counts(n, _CELLS_PER_WIDTH / width, _MOST_CELLS))
    places = cells.centres_meeting(inequalities)
    if not len(places):
        return None

    half = cells.half_widths
    drawn = np.tile(places, (2, 1))
    drawn += half * rng.uniform(-1, 1, drawn.shape)
    centres = drawn[_spread_out(drawn / (upper - lower), min(count, len(drawn)), rng)]
    # A term that is narrow beside a cell loses most of its value to the cell's far corner.
    terms = _gaussians(centres, np.maximum(width * (upper - lower), half * max(np.sqrt(n), 2.5)))
    weights = _least_weights(cells.minima(terms, places).T)
    if weights is None:
        return None
    kept = weights > 1e-9 * weights.max()
    terms = terms[kept]
    terms[:, n, n] -= 2 * np.log(weights[kept])
    # The linear program's answer is not trusted: scale until our own check holds, with room.
    least = least_cover(cells, terms, inequalities)
    if not 0 < least < np.inf:
        return None
    terms[:, n, n] += 2 * np.log(least) - 1e-6
    return Cover(terms, cells) if least_cover(cells, terms, inequalities) >= 1 else None


def fine_cells(lower: Floats, upper: Floats) -> Cells:
    """Cells for checking a given sum. No linear program is solved on them, so they can be many."""
    return Cells(*_with_room(lower, upper), _cell_counts(len(lower), 1000, _MOST_CHECKED_CELLS))


def _with_room(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    room = 1e-6 * (upper - lower) + 1e-9
    return lower - room, upper + room


def _cell_counts(n: int, wanted: float, most: int) -> tuple[int, ...]:
    """As even a grid as fits in the budget; with many states only the first axes are cut."""
    counts = [1] * n
    total, axis = 1, 0
    while counts[axis] < wanted and total // counts[axis] * (counts[axis] + 1) <= most:
        total = total // counts[axis] * (counts[axis] + 1)
        counts[axis] += 1
        axis = (axis + 1) % n
    return tuple(counts)


def _spread_out(points: Floats, count: int, rng: np.random.Generator) -> list[int]:
    """A random point, then each time the one farthest from those taken: clumps waste terms."""
    taken, distances = [int(rng.integers(len(points)))], np.full(len(points), np.inf)
    while len(taken) < count:
        distances = np.minimum(distances, np.square(points - points[taken[-1]]).sum(axis=1))
        taken.append(int(distances.argmax()))
    return taken


def _gaussians(centres: Floats, widths: Floats) -> Floats:
    count, n = centres.shape
    roots = np.concatenate([np.tile(np.eye(n), (count, 1, 1)), -centres[..., None]], axis=2)
    roots /= widths[:, None]
    squares = roots.swapaxes(1, 2) @ roots
    return (squares + squares.swapaxes(1, 2)) / 2


def _least_weights(values: Floats) -> Floats | None:
    """Minimise the total weight, subject to ``values @ weights >= 1``."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    largest = values.max(axis=1, keepdims=True)
    if not largest.all():
        return None
    # Leaving out far terms keeps the program sparse, and only makes it ask for a little more.
    sparse = csr_array(np.where(values > 1e-3 * largest, -values / largest, 0))
    answer = linprog(
        np.ones(values.shape[1]), sparse, -1 / largest[:, 0], options={"presolve": False}
    )
    return answer.x if answer.status == 0 else None
