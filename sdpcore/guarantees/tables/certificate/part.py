"""One part of a problem, with its own share of every set. Success in all parts is success."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.parts.certificate.splitting import (
    States,
    are_independent,
    coordinates_tested,
    inputs_acting_on,
)
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.model.sets.constraints import Constraints
from sdpcore.model.system import Mode


class Share(NamedTuple):
    """The indices of a part's states, of its inputs, and of the obstacles that it must avoid."""

    states: States
    inputs: tuple[int, ...]
    obstacles: tuple[int, ...]


class PartMode(NamedTuple):
    """``x⁺ = A x + B u + N(mean, cov)``, for d states and the part's own inputs."""

    weight: float
    A: Floats
    B: Floats
    mean: Floats
    cov: Floats


@dataclass(frozen=True, eq=False)
class Part:
    """Steps 0 to the arrival step; `modes` stops one step sooner."""

    modes: list[list[PartMode]]
    safe: list[Constraints]
    goals: list[Constraints | None]
    obstacles: list[Constraints]

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal for parts with the same numbers."""
        return pickle.dumps(_plain([self.modes, self.safe, self.goals, self.obstacles]))


def cut_part(problem: ReachAvoid, share: Share, arrival: int) -> Part:
    """The part that aims to have succeeded at the step `arrival`.

    A part that is not the whole must be in the goal at that very step, like all the others.
    """
    rows, alone = np.array(share.states), len(share.states) == problem.n_states
    block, columns = np.ix_(rows, rows), np.ix_(rows, np.array(share.inputs, dtype=int))
    own = cache(lambda region: limits_on(region, share.states))

    @cache
    def cut(modes: tuple[Mode, ...]) -> list[PartMode]:
        parts = [
            PartMode(m.weight, m.A[block], m.B[columns], m.noise.mean[rows], m.noise.cov[block])
            for m in modes
        ]
        if all(_plain(part[1:]) == _plain(parts[0][1:]) for part in parts):
            return [parts[0]._replace(weight=1.0)]
        return parts

    goals = [problem.goal_at(k) if alone or k == arrival else None for k in range(arrival + 1)]
    return Part(
        [cut(problem.modes_at(k)) for k in range(arrival)],
        [own(problem.safe_at(k)) for k in range(arrival + 1)],
        [None if goal is None else own(goal) for goal in goals],
        [own(problem.obstacles[i]) for i in share.obstacles],
    )


def limits_on(region: Set, states: States) -> Constraints:
    """Those limits of a set that depend on these coordinates only. They enclose the set."""
    output, normals, offsets, round_limit, quadratics = region.constraints()
    kept = np.delete(coordinates_tested(region), list(states), axis=1).sum(axis=1) == 0
    faces, curved = kept[: len(offsets)], kept[len(offsets) :][: len(quadratics)]
    round_limit = round_limit if round_limit is not None and kept[-1] else None
    output, normals, quadratics = output[:, list(states)], normals[faces], quadratics[curved]
    if round_limit is None:
        # Outputs of other parts go, so that parts with the same limits compare equal.
        used = output.any(axis=1)
        lifted = np.append(used, True)
        output, normals = output[used], normals[:, used]
        quadratics = quadratics[:, lifted][:, :, lifted]
    return Constraints(output, normals, offsets[faces], round_limit, quadratics)


def why_not_a_product(problem: ReachAvoid, shares: Sequence[Share]) -> str | None:
    """What keeps the parts' chances from multiplying, if anything does."""
    states, inputs = [s.states for s in shares], [s.inputs for s in shares]
    for field, groups, count in (
        ("states", states, problem.n_states),
        ("inputs", inputs, problem.n_inputs),
        ("obstacles", [s.obstacles for s in shares], len(problem.obstacles)),
    ):
        if sorted(i for group in groups for i in group) != list(range(count)):
            return f"the parts do not divide the {field} among themselves"
    if not are_independent(problem, states):
        return "the dynamics or the noise couple the parts"
    if any(set(inputs_acting_on(problem, s.states).tolist()) - set(s.inputs) for s in shares):
        return "an input acts on several parts"
    steps = range(problem.horizon + 1)
    regions = {*map(problem.safe_at, steps), *map(problem.goal_at, steps)}
    if not all(_is_product(region, states) for region in regions if region is not None):
        return "the safe set or the target couples the parts"
    if sum(map(bool, inputs)) > 1:
        for region in set(map(problem.inputs_at, steps[:-1])):
            if region.finite_points is not None or not _is_product(region, inputs):
                return "the input set couples the parts"
    return None


def _is_product(region: Set, groups: Sequence[Sequence[int]]) -> bool:
    tested = coordinates_tested(region)
    touched = np.array([tested[:, list(group)].any(axis=1) for group in groups])
    return bool((touched.sum(axis=0) <= 1).all())


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return (value + 0.0).tolist()
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value
