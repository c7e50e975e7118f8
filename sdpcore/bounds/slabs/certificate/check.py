"""The proof that stored slabs bound a problem. It calls no solver."""

from typing import TYPE_CHECKING

import numpy as np

from sdpcore.arrays import EPS, Bools, Floats
from sdpcore.bounds.slabs.certificate.enclosure import CHECKING, Enclosure
from sdpcore.bounds.slabs.certificate.projection import (
    Move,
    Shadows,
    View,
    drifts,
    inside_obstacles,
    shadows,
    variances,
)
from sdpcore.bounds.slabs.certificate.smoothing import Smoothed
from sdpcore.bounds.slabs.certificate.supports import (
    Corners,
    corners,
    multiplier_count,
    proved_sides,
)
from sdpcore.bounds.slabs.certificate.tables import payoff_at, spans
from sdpcore.errors import CertificateError
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set

if TYPE_CHECKING:
    from sdpcore.bounds.slabs.certificate.piece import Slabs


def check_slabs(slabs: "Slabs", problem: ReachAvoid) -> None:
    if slabs.origin.shape != (problem.n_states,) or slabs.horizon != problem.horizon:
        raise CertificateError("slabs: made for another number of states or another horizon")
    for step, view in enumerate(slabs.views):
        _check_view(problem, step, view, slabs.origin)
    for step, move in enumerate(slabs.moves):
        later = _directions(slabs.views[step + 1])
        current = _directions(slabs.views[step])[: len(later.middle)]
        box = corners(problem.safe_at(step), slabs.views[step].safe.cage, slabs.origin, CHECKING)
        _check_move(problem, step, move, slabs.origin, box, (current, later))
        _check_tables(slabs, step)


def _check_view(problem: ReachAvoid, step: int, view: View, origin: Floats) -> None:
    directions, goal = _directions(view), problem.goal_at(step)
    _check_shadows(view.safe, problem.safe_at(step), directions, origin, step, "safe set")
    if goal is not None:
        _check_shadows(view.goal, goal, directions, origin, step, "goal")
    proved = inside_obstacles(problem, view, origin, CHECKING)
    _require(proved, step, "a hole is not inside its obstacle")


def _check_move(
    problem: ReachAvoid,
    step: int,
    move: Move,
    origin: Floats,
    box: Corners,
    directions: tuple[Enclosure, Enclosure],
) -> None:
    modes, (current, later) = problem.modes_at(step), directions
    if len(modes) != len(move.weights) or any(move.weights < [mode.weight for mode in modes]):
        raise CertificateError(f"slabs, step {step}: the weights are not those of the modes")
    enclosed = (later @ modes[0].A - current.middle).size <= current.radius
    _require(enclosed | (current.radius == 0), step, "the direction does not follow from the next")
    for group, push in enumerate(move.pushes):
        first, *others = (modes[j].B for j in np.flatnonzero(move.groups == group))
        if not all(np.array_equal(first, other) for other in others):
            raise CertificateError(f"slabs, step {step}: modes that share a push differ in B")
        inputs = problem.inputs_at(step)
        _check_shadows(push, inputs, later @ first, np.zeros(inputs.dim), step, "input set")
    for j, mode in enumerate(modes):
        (least, most), sigma = variances(mode, later), move.deviation[:, j]
        small = (sigma == 0) | (sigma <= np.sqrt(least) * (1 - 2 * EPS))
        _require(small, step, "the deviation exceeds that of the noise")
        excess = (most - sigma**2) + 2 * EPS * most
        needed = drifts(modes[0], mode, origin, box, directions, excess)
        _require(_covers(move.drift[:, j], needed), step, "the drift is too narrow")


def _check_tables(slabs: "Slabs", step: int) -> None:
    move, last = slabs.moves[step], step + 1 == slabs.horizon
    holds = []
    for row, tables in enumerate(slabs.tables[step]):
        onward = slabs.running(step + 1)
        running = onward[row] if row < len(onward) else None
        payoff = payoff_at(slabs.views[step + 1], row, running, last)
        sigmas, needed = move.deviation[row].tolist(), spans(slabs.views[step], move, row)
        jobs = zip(sigmas, tables.lines, needed, strict=True)
        holds.append([Smoothed(payoff, s, CHECKING).is_below(line, span) for s, line, span in jobs])
    _require(np.array(holds), step, "a table is below the expected value of the next step")


def _check_shadows(
    stored: Shadows | None, region: Set, directions: Enclosure, origin: Floats, step: int, name: str
) -> None:
    if stored is None or not _fits(stored, region):
        raise CertificateError(f"slabs, step {step}: the shadows were made for another {name}")
    if stored.cage and not proved_sides(region, stored.cage, CHECKING).all():
        raise CertificateError(f"slabs, step {step}: the box does not hold the {name}")
    needed = shadows(region, stored.cage, directions, origin, stored.multipliers).intervals
    _require(_covers(stored.intervals, needed), step, f"the {name}'s shadow is too narrow")


def _fits(stored: Shadows, region: Set) -> bool:
    count = multiplier_count(region)
    if stored.cage is None:
        return count is None
    shape = stored.cage.multipliers.shape
    return shape == (region.dim, 2, count) and stored.multipliers.shape[-1] == count


def _directions(view: View) -> Enclosure:
    return Enclosure(view.direction, view.radius, CHECKING)


def _covers(stored: Floats, needed: Floats) -> Bools:
    return (stored[:, 0] <= needed[:, 0]) & (needed[:, 1] <= stored[:, 1])


def _require(holds: Bools, step: int, failure: str) -> None:
    """`holds` has one row per slab."""
    if not holds.all():
        raise CertificateError(f"slab {np.argwhere(~holds)[0, 0]}, step {step}: {failure}")
