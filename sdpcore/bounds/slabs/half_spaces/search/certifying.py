"""From a solver's multipliers to certified half-spaces."""

from collections.abc import Sequence

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.bounds.slabs.certificate.enclosure import BUILDING, Enclosure
from sdpcore.bounds.slabs.certificate.shadows import LARGEST_END
from sdpcore.bounds.slabs.half_spaces.certificate.check import first_arrival, is_stationary
from sdpcore.bounds.slabs.half_spaces.certificate.piece import HalfSpaces
from sdpcore.bounds.slabs.half_spaces.certificate.steps import (
    Claims,
    HalfSpaceStep,
    Multipliers,
    on_arrival,
    on_leaving,
)
from sdpcore.bounds.slabs.half_spaces.search.costates import Row
from sdpcore.bounds.slabs.search.multipliers import MultiplierFinder, storable
from sdpcore.bounds.slabs.search.projecting import Projector, variance_room
from sdpcore.model.sets import Set

# Added to each level, for sets whose rounding allowance comes out larger on another machine.
_SPARE_DEVIATIONS = 1e-8


def in_order(rows: Sequence[Row]) -> list[Row]:
    """The rows as `HalfSpaces` stores them."""
    return sorted(rows, key=lambda row: (-row.end, row.goal is not None))


def certify(projector: Projector, rows: Sequence[Row]) -> HalfSpaces:
    """The piece of these rows, which must be `in_order`."""
    problem, origin, finder = projector.problem, projector.origin, projector.finder
    steps, onward = [], Claims.none(problem.n_states)
    for step in reversed(range(rows[0].end)):
        alive, region = [row for row in rows if row.end > step], problem.goal_at(step + 1)
        safe = _cuts(finder, problem.safe_at(step + 1), [row.safe[step] for row in alive])
        arriving = [row.goal for row in alive if row.end == step + 1 and row.goal is not None]
        goal = _cuts(finder, region, arriving) if region is not None and arriving else None
        later = on_arrival(problem, step + 1, origin, onward, safe, goal, BUILDING)

        ahead, inputs = Enclosure(later.direction, later.radius, BUILDING), problem.inputs_at(step)
        modes, box = problem.modes_at(step), finder.box(problem.safe_at(step))
        pushes = tuple(
            Multipliers(finder.multipliers(inputs, -ahead.middle @ mode.B), finder.box(inputs))
            for mode in modes
        )
        current = projector.step_back(step, ahead)
        claims = on_leaving(problem, step, origin, current, later, box, pushes)
        onward = _storable_claims(claims, np.max([variance_room(m, ahead) for m in modes], axis=0))
        steps.append(HalfSpaceStep(onward, box, pushes, safe, goal))
    first, stationary = first_arrival(problem), is_stationary(problem)
    return HalfSpaces(problem.horizon, origin, first, stationary, steps[::-1])


def _cuts(finder: MultiplierFinder, region: Set, found: Sequence[Floats]) -> Multipliers:
    values = storable(np.array(found))
    if len(region.constraints().quadratics):
        return Multipliers(
            np.hstack([values, finder.multipliers(region, values)]), finder.box(region)
        )
    return Multipliers(values, None)


def _storable_claims(claims: Claims, room: Floats) -> Claims:
    """With room for another machine's rounding; a row with too large a number claims nothing."""
    variance = np.maximum(claims.variance + room[:, None] * [-1, 1], 0)
    spare = 4 * EPS * np.abs(claims.level) + _SPARE_DEVIATIONS * np.sqrt(variance[:, 1])
    level = np.maximum(claims.level + spare, -LARGEST_END)
    usable = (level < LARGEST_END) & (variance < LARGEST_END).all(axis=1)
    variance[~usable] = 0
    return Claims(claims.direction, claims.radius, np.where(usable, level, np.inf), variance)
