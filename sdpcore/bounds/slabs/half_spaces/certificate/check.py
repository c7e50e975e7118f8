"""The proof that stored half-spaces bound a problem. It calls no solver."""

from collections.abc import Callable, Sequence

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.certificate.check import check_box, follows
from sdpcore.bounds.slabs.certificate.enclosure import CHECKING, Enclosure
from sdpcore.bounds.slabs.certificate.supports import multiplier_count
from sdpcore.bounds.slabs.half_spaces.certificate.steps import (
    Claims,
    HalfSpaceStep,
    Multipliers,
    cut_count,
    on_arrival,
    on_leaving,
)
from sdpcore.errors import CertificateError
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set


def first_arrival(problem: ReachAvoid) -> int:
    """The first step after 0 at which a run can succeed."""
    return next(k for k in range(1, problem.horizon + 1) if problem.goal_at(k) is not None)


def is_stationary(problem: ReachAvoid) -> bool:
    """Whether the modes, the inputs, the safe set and any goal are the same at every step."""
    last = problem.horizon

    def data(step: int) -> tuple[object, ...]:
        goal = problem.goal_at(step + 1) or problem.goal_at(last)
        return problem.modes_at(step), problem.inputs_at(step), problem.safe_at(step + 1), goal

    first = data(0)
    return problem.safe_at(0) == first[2] and all(data(step) == first for step in range(last))


def check_half_spaces(problem: ReachAvoid, origin: Floats, steps: Sequence[HalfSpaceStep]) -> None:
    """Raise `CertificateError` unless each step's claims follow from the next step's."""
    onward = Claims.none(problem.n_states)
    for step in reversed(range(len(steps))):
        stored, claims = steps[step], steps[step].claims
        _check_multipliers(problem, step, stored)
        if stored.goal and len(stored.goal.values) + len(onward.level) > len(claims.level):
            raise CertificateError(f"half-spaces, step {step}: a row goes on after it has arrived")
        later = on_arrival(problem, step + 1, origin, onward, stored.safe, stored.goal, CHECKING)
        current = Enclosure(claims.direction, claims.radius, CHECKING)
        needed = on_leaving(problem, step, origin, current, later, stored.box, stored.pushes)
        ahead = Enclosure(later.direction, later.radius, CHECKING)
        following = follows(current, ahead, problem.modes_at(step)[0].A)
        enclosing = claims.variance * [-1, 1] >= needed.variance * [-1, 1]
        conditions = {
            "the direction does not follow the next": np.asarray(following.all(axis=1)),
            "the level is too low": claims.level >= needed.level,
            "the limits of the variance are too narrow": np.asarray(enclosing.all(axis=1)),
        }
        for failure, holds in conditions.items():
            # An infinite level claims nothing, and makes every earlier one infinite.
            failed = np.flatnonzero(~holds & (claims.level != np.inf))
            if len(failed):
                raise CertificateError(f"half-space {failed[0]}, step {step}: {failure}")
        onward = claims


def _check_multipliers(problem: ReachAvoid, step: int, stored: HalfSpaceStep) -> None:
    place = f"half-spaces, step {step}"

    def check(
        found: Multipliers, region: Set | None, count: Callable[[Set, bool], int], name: str
    ) -> None:
        if region is None or found.values.shape[1] != count(region, found.box is not None):
            raise CertificateError(f"{place}: the multipliers were made for another {name}")
        check_box(region, found.box, place, name)

    if len(stored.pushes) != len(problem.modes_at(step)):
        raise CertificateError(f"{place}: made for another number of modes")
    check_box(problem.safe_at(step), stored.box, place, "safe set")
    check(stored.safe, problem.safe_at(step + 1), cut_count, "safe set")
    if stored.goal is not None:
        check(stored.goal, problem.goal_at(step + 1), cut_count, "goal")
    for push in stored.pushes:
        check(push, problem.inputs_at(step), multiplier_count, "input set")
