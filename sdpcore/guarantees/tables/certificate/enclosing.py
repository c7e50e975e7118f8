"""Which cells are proved to lie inside a set, and which outside it."""

from collections.abc import Iterator

import numpy as np

from sdpcore.arrays import EPS, TINY, Bools, Floats
from sdpcore.model.sets.constraints import Constraints, RoundLimit

# Cells are tested this much larger, which covers the rounding of their centres and of a lookup.
_STRETCH = 1 + 1e-6


def classify(limits: Constraints, centres: Floats, half_sides: Floats) -> tuple[Bools, Bools]:
    """Whether each cell is wholly inside, and whether it is wholly outside.

    The cells are ``centre + half_sides @ t`` for ``|t_i| ≤ 1``, with centres of shape (N, d).
    """
    inside, outside = np.ones(len(centres), dtype=bool), np.zeros(len(centres), dtype=bool)
    if len(centres):
        with np.errstate(over="ignore", invalid="ignore"):
            for slack, doubt in _slacks(limits, centres, _STRETCH * half_sides):
                inside &= slack > doubt + TINY
                outside |= slack < -doubt - TINY
    return inside, outside


def _slacks(
    limits: Constraints, centres: Floats, half_sides: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Per limit, its slack at each centre, and how far that can change within the cell."""
    output = limits.output
    points, sides = centres @ output.T, output @ half_sides
    sizes = np.abs(output) @ (np.abs(centres).max(axis=0) + np.abs(half_sides).sum(axis=1))
    rounding = 16 * (len(output) + 2) * EPS
    for normal, offset in zip(limits.normals, limits.offsets, strict=True):
        error = rounding * (np.abs(normal) @ sizes + abs(offset))
        yield offset - points @ normal, np.abs(normal @ sides).sum() + error
    for Q in limits.quadratics:
        slopes, lifted = points @ Q[:-1] + Q[-1], np.append(sizes, 1.0)
        change = 2 * np.abs(slopes[:, :-1] @ sides).sum(axis=1)
        change += np.abs(sides.T @ Q[:-1, :-1] @ sides).sum()
        values = np.einsum("ij,ij->i", slopes[:, :-1], points) + slopes[:, -1]
        yield values, change + rounding * (lifted @ np.abs(Q) @ lifted)
    if limits.round is not None:
        yield _round_slack(limits.round, points, sides, rounding * sizes, rounding)


def _round_slack(
    limit: RoundLimit, points: Floats, sides: Floats, errors: Floats, rounding: float
) -> tuple[Floats, Floats]:
    """``1 − |z|²``, where z is the offset from the centre in units of the set."""
    axes = np.sqrt(limit.shape.diagonal())
    values, vectors = np.linalg.eigh(limit.shape / axes / axes[:, None])
    whitening = vectors / np.sqrt(values) / (limit.radius * axes[:, None])
    z, steps = (points - limit.center) @ whitening, whitening.T @ sides
    squares, bend = np.einsum("ij,ij->i", z, z), np.abs(steps.T @ steps).sum()
    error = ((errors + rounding * np.abs(limit.center)) @ np.abs(whitening)).sum()
    farthest = np.sqrt(squares) + np.sqrt(bend) + error
    doubt = 2 * np.abs(z @ steps).sum(axis=1) + bend + 2 * error * farthest
    return 1 - squares, doubt + rounding * values[-1] / values[0] * (1 + farthest**2)
