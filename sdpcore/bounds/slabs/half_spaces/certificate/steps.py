"""The backward recursion of half-spaces, rounded outward. See docs/methods/slabs.md.

A row claims at step k: from a safe x, every run that meets the row's event has
``direction·(x − origin) + noise ≤ level``. Given the modes, the noise is Gaussian, with mean zero
and a variance within the row's limits, whatever the controller does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import EPS, Floats
from sdpcore.bounds.slabs.certificate.boxes import CertifiedBox, corners
from sdpcore.bounds.slabs.certificate.enclosure import Enclosure
from sdpcore.bounds.slabs.certificate.shadows import drifts, variances
from sdpcore.bounds.slabs.certificate.supports import (
    multiplier_count,
    round_support,
    support,
)
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set


class Multipliers(NamedTuple):
    """The numbers that prove one inequality per row, shape (rows, count), and the set's box."""

    values: Floats
    box: CertifiedBox | None


@dataclass(frozen=True, eq=False)
class Claims:
    """The half-spaces of K rows at one step.

    Attributes
    ----------
    direction, radius : ndarray, shape (K, n)
        The exact direction lies within `radius` of `direction`.
    level : ndarray, shape (K,)
        Infinite where a row claims nothing.
    variance : ndarray, shape (K, 2)
        The least and the most, over all sequences of modes.
    """

    direction: Floats
    radius: Floats
    level: Floats
    variance: Floats

    @classmethod
    def none(cls, n: int) -> "Claims":
        return cls(np.empty((0, n)), np.empty((0, n)), np.empty(0), np.empty((0, 2)))


@dataclass(frozen=True, eq=False)
class HalfSpaceStep:
    """The claims of the K rows that end after a step, and what proves them from the next step's.

    Attributes
    ----------
    claims : Claims
    box : CertifiedBox or None
        Around this step's safe set.
    pushes : tuple of Multipliers
        Per mode, for the input set's support function.
    safe : Multipliers
        For the next step's safe set.
    goal : Multipliers or None
        For the next step's goal, of the rows that arrive there. They are the last rows.
    """

    claims: Claims
    box: CertifiedBox | None
    pushes: tuple[Multipliers, ...]
    safe: Multipliers
    goal: Multipliers | None


def cut_count(region: Set, boxed: bool) -> int:
    """How many multipliers `cut` takes."""
    limits = region.constraints()
    if limits.round is not None:
        return len(limits.output)
    if len(limits.quadratics):
        return region.dim + multiplier_count(region, boxed)
    return len(limits.offsets)


def cut(
    region: Set, multipliers: Multipliers, origin: Floats, rounding_factor: float
) -> tuple[Enclosure, Floats]:
    """Per row, a normal and a level with ``normal·(x − origin) ≤ level`` on the set.

    The normal is by definition the exact combination of the set's rows. It leaves no residual,
    so the level is finite on unbounded polytopes and cylinders too.
    """
    limits, (values, box) = region.constraints(), multipliers
    start = Enclosure.exact(origin, rounding_factor)
    if limits.round is not None:
        along = Enclosure.exact(values, rounding_factor)
        level = round_support(limits.round, along, start @ limits.output.T)
        return along @ limits.output, level.upper
    if len(limits.quadratics):
        normal = Enclosure.exact(values[:, : region.dim], rounding_factor)
        return normal, support(region, box, normal, origin, values[:, region.dim :])
    weights = Enclosure.exact(np.maximum(values, 0), rounding_factor)
    slack = -(start @ limits.normals.T - limits.offsets)
    return weights @ limits.normals, (weights * slack).sum().upper


def on_arrival(
    problem: ReachAvoid,
    step: int,
    origin: Floats,
    onward: Claims,
    safe: Multipliers,
    goal: Multipliers | None,
    rounding_factor: float,
) -> Claims:
    """The claims on reaching a step: those that go `onward` from it, plus cuts of its sets."""
    count = len(safe.values)
    normal, level = cut(problem.safe_at(step), safe, origin, rounding_factor)
    direction = normal + Enclosure(
        _padded(onward.direction, count), _padded(onward.radius, count), rounding_factor
    )
    total = Enclosure.exact(level, rounding_factor) + _padded(onward.level, count)
    if goal is not None:
        region = problem.goal_at(step)
        assert region is not None
        normal, level = cut(region, goal, origin, rounding_factor)
        middle, radius, level = (
            _padded(part[::-1], count)[::-1] for part in (normal.middle, normal.radius, level)
        )
        direction, total = direction + Enclosure(middle, radius, rounding_factor), total + level
    return Claims(direction.middle, direction.radius, total.upper, _padded(onward.variance, count))


def on_leaving(
    problem: ReachAvoid,
    step: int,
    origin: Floats,
    current: Enclosure,
    later: Claims,
    box: CertifiedBox | None,
    pushes: Sequence[Multipliers],
) -> Claims:
    """The claims at a step along `current`, from those on reaching the next step."""
    factor, modes, inputs = current.rounding_factor, problem.modes_at(step), problem.inputs_at(step)
    ahead = Enclosure(later.direction, later.radius, factor)
    safe = corners(problem.safe_at(step), box, origin, factor)
    rest, no_excess = np.zeros(inputs.dim), np.zeros(len(later.level))
    levels, spreads = [], []
    for mode, push in zip(modes, pushes, strict=True):
        help_of_input = support(inputs, push.box, -(ahead @ mode.B), rest, push.values)
        drift = drifts(modes[0], mode, origin, safe, (current, ahead), no_excess)
        levels.append((Enclosure.exact(later.level, factor) + help_of_input - drift[:, 0]).upper)
        spreads.append(variances(mode, ahead))
    least = (later.variance[:, 0] + np.min(spreads, axis=0)[0]) * (1 - 2 * factor * EPS)
    most = (later.variance[:, 1] + np.max(spreads, axis=0)[1]) * (1 + 2 * factor * EPS)
    variance = np.column_stack([least, most])
    return Claims(current.middle, current.radius, np.max(levels, axis=0), variance)


def _padded(rows: Floats, count: int) -> Floats:
    return np.concatenate([rows, np.zeros((count - len(rows), *rows.shape[1:]))])
