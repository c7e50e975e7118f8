"""The proof that stored slabs bound a problem. It calls no solver.

Every interval is computed again from the problem, and the tables are checked against the hull of
that and the stored one. So a problem whose sets have grown by a rounding allowance still passes,
if the tables have that much to spare.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdpcore.arrays import EPS, Bools, Floats
from sdpcore.bounds.slabs.certificate.boxes import CertifiedBox, Corners, corners, proved_sides
from sdpcore.bounds.slabs.certificate.enclosure import CHECKING, Enclosure
from sdpcore.bounds.slabs.certificate.shadows import (
    Shadows,
    SlabMove,
    SlabSets,
    drifts,
    inside_obstacles,
    shadows,
    variances,
)
from sdpcore.bounds.slabs.certificate.smoothing import Smoothed
from sdpcore.bounds.slabs.certificate.supports import multiplier_count, needs_box
from sdpcore.bounds.slabs.certificate.tables import (
    Tables,
    payoff_at,
    running_value,
    spans,
    to_lattice,
)
from sdpcore.errors import CertificateError
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set

# A stored shadow that is short by more than this share of its size is reported as such.
_MOST_GROWTH = 2e-10


def check_slabs(
    problem: ReachAvoid,
    origin: Floats,
    sets: Sequence[SlabSets],
    moves: Sequence[SlabMove],
    tables: Sequence[Sequence[Tables]],
) -> None:
    """Raise `CertificateError` unless the tables bound the problem's optimum."""
    sets = [_proved_sets(problem, step, each, origin) for step, each in enumerate(sets)]
    proved = [
        _proved_move(problem, step, move, origin, sets[step : step + 2], tables[step])
        for step, move in enumerate(moves)
    ]
    for step, move in enumerate(proved):
        onward, holds = tables[step + 1] if step + 1 < len(moves) else [], []
        for row, own in enumerate(tables[step]):
            later = running_value(moves[step + 1], row, onward[row]) if row < len(onward) else None
            payoff = payoff_at(sets[step + 1], row, later, step + 1 == problem.horizon)
            sigmas, needed = move.deviation[row].tolist(), spans(sets[step], move, row)
            jobs = zip(sigmas, own.lines, needed, strict=True)
            holds.append(
                [Smoothed(payoff, s, CHECKING).is_below(line, span) for s, line, span in jobs]
            )
        _require(np.array(holds), step, "a table is below the expected value of the next step")


def check_box(region: Set, box: CertifiedBox | None, place: str, name: str) -> None:
    """Raise `CertificateError` unless the box, if there is one, holds the set."""
    if box is None:
        return
    shape = (region.dim, 2, multiplier_count(region, True))
    if box.multipliers.shape != shape or not (region.is_box or needs_box(region)):
        raise CertificateError(f"{place}: the shadows were made for another {name}")
    if not proved_sides(region, box, CHECKING).all():
        raise CertificateError(f"{place}: the box does not hold the {name}")


def follows(current: Enclosure, later: Enclosure, A: Floats) -> Bools:
    """Whether each entry of `current` is exact, or else encloses that of ``Aᵀ later``."""
    return ((later @ A - current.middle).size <= current.radius) | (current.radius == 0)


def _proved_sets(problem: ReachAvoid, step: int, stored: SlabSets, origin: Floats) -> SlabSets:
    directions, region, goal = _directions(stored), problem.safe_at(step), problem.goal_at(step)
    safe, reached = _proved_shadows(stored.safe, region, directions, origin, step, "safe set"), None
    if goal is not None:
        within = corners(region, safe.box, origin, CHECKING)
        reached = _proved_shadows(stored.goal, goal, directions, origin, step, "goal", within)
    proved = inside_obstacles(problem, stored, origin, CHECKING)
    _require(proved, step, "a hole is not inside its obstacle")
    return replace(stored, safe=safe, goal=reached)


def _proved_move(
    problem: ReachAvoid,
    step: int,
    move: SlabMove,
    origin: Floats,
    sets: Sequence[SlabSets],
    tables: Sequence[Tables],
) -> SlabMove:
    """The move, with intervals that hold the true ones and round to the same lattice points."""
    modes, inputs, later = problem.modes_at(step), problem.inputs_at(step), _directions(sets[1])
    current, units = _directions(sets[0])[: len(tables)], np.array([[row.unit] for row in tables])
    if len(modes) != len(move.weights) or any(move.weights < [mode.weight for mode in modes]):
        raise CertificateError(f"slabs, step {step}: the weights are not those of the modes")
    _require(follows(current, later, modes[0].A), step, "the direction does not follow the next")

    pushes, drift = [], move.drift.copy()
    for group, stored in enumerate(move.pushes):
        first, *others = (modes[j].B for j in np.flatnonzero(move.groups == group))
        if not all(np.array_equal(first, other) for other in others):
            raise CertificateError(f"slabs, step {step}: modes that share a push differ in B")
        rest = np.zeros(inputs.dim)
        pushes.append(_proved_shadows(stored, inputs, later @ first, rest, step, "input set"))
        same = to_lattice(pushes[-1].intervals, units) == to_lattice(stored.intervals, units)
        _require(same, step, "the input set's shadow is too narrow")

    box = corners(problem.safe_at(step), sets[0].safe.box, origin, CHECKING)
    for j, mode in enumerate(modes):
        (least, most), sigma = variances(mode, later), move.deviation[:, j]
        small = (sigma == 0) | (sigma <= np.sqrt(least) * (1 - 2 * EPS))
        _require(small, step, "the deviation exceeds that of the noise")
        excess = (most - sigma**2) + 2 * EPS * most
        needed = drifts(modes[0], mode, origin, box, (current, later), excess)
        drift[:, j] = _hull(move.drift[:, j], needed)
        same = to_lattice(drift[:, j], units) == to_lattice(move.drift[:, j], units)
        _require(same, step, "the drift is too narrow")
    return replace(move, pushes=tuple(pushes), drift=drift)


def _proved_shadows(
    stored: Shadows | None,
    region: Set,
    directions: Enclosure,
    origin: Floats,
    step: int,
    name: str,
    within: Corners | None = None,
) -> Shadows:
    place = f"slabs, step {step}"
    if stored is None or stored.multipliers.shape[-1] != multiplier_count(region, bool(stored.box)):
        raise CertificateError(f"{place}: the shadows were made for another {name}")
    check_box(region, stored.box, place, name)
    needed = shadows(region, stored.box, directions, origin, stored.multipliers, within).intervals
    hull = _hull(stored.intervals, needed)
    size = np.where(np.isfinite(hull), np.abs(hull), 0).max(axis=1)
    size += directions.size @ np.abs(origin)
    growth = np.where(hull == stored.intervals, 0, np.abs(hull - stored.intervals))
    _require(growth <= _MOST_GROWTH * size[:, None], step, f"the {name}'s shadow is too narrow")
    return replace(stored, intervals=hull)


def _directions(step_sets: SlabSets) -> Enclosure:
    return Enclosure(step_sets.direction, step_sets.radius, CHECKING)


def _hull(first: Floats, second: Floats) -> Floats:
    return np.maximum(first * [-1, 1], second * [-1, 1]) * [-1, 1]


def _require(holds: Bools, step: int, failure: str) -> None:
    """`holds` has one row per slab."""
    if not holds.all():
        raise CertificateError(f"slab {np.argwhere(~holds)[0, 0]}, step {step}: {failure}")
