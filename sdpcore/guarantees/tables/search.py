"""Divide a problem into parts, and find a table law for each."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.parts.certificate.splitting import States, inputs_acting_on
from sdpcore.bounds.parts.grouping import MOST_TABLE_STATES, independent_groups
from sdpcore.errors import CertificateError
from sdpcore.guarantees.tables.certificate.enclosing import classify
from sdpcore.guarantees.tables.certificate.law import StepLaw, TableLaw
from sdpcore.guarantees.tables.certificate.part import (
    Part,
    Share,
    cut_part,
    limits_on,
    why_not_a_product,
)
from sdpcore.guarantees.tables.certificate.piece import TablePiece, check_inputs
from sdpcore.guarantees.tables.certificate.risks import Transition, start_risks
from sdpcore.guarantees.tables.choosing import MOST_SEARCHED_INPUTS, choose_inputs
from sdpcore.guarantees.tables.windows import Corners, TooLargeError, empty_law, moderate_inputs
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import NO_INPUTS, Set
from sdpcore.parallel.pool import Pool
from sdpcore.scaled.scaling import fit_scaling

TILES = 360_000
"""The default effort, for all parts and steps together."""
SECONDS_PER_TILE = 4e-6  # measured on the bundled problems, on one core
_FEWEST_TILES_A_PART = 40_000
# A window reaches at most this many of the problem's own scales from its centre.
_WIDEST = 3.0


class _Task(NamedTuple):
    part: Part
    windows: TableLaw
    input_sets: list[Set]


def find_tables(
    problem: ReachAvoid, starts: Corners | None, pool: Pool, tiles: int = TILES
) -> TablePiece | str:
    """Tables for the starts in a box, or else for all; or the reason why there are none."""
    shares = _shares(problem, starts)
    if max(len(share.states) for share in shares) > MOST_TABLE_STATES:
        return "more than two states are coupled"
    if max(len(share.inputs) for share in shares) > MOST_SEARCHED_INPUTS:
        return f"a part has more than {MOST_SEARCHED_INPUTS} inputs"
    if reason := why_not_a_product(problem, shares):
        return reason

    alike: dict[tuple[bytes, tuple[Set, ...]], tuple[Part, list[Share]]] = {}
    for share in shares:
        part = cut_part(problem, share, problem.horizon)
        alike.setdefault((part.fingerprint, _input_sets(problem, share)), (part, []))[1].append(
            share
        )
    budget = max(tiles // len(alike), min(tiles, _FEWEST_TILES_A_PART))
    try:
        tasks = [
            _Task(part, _windows(problem, part, own, sets, starts, budget), list(sets))
            for (_, sets), (part, own) in alike.items()
        ]
        seconds = SECONDS_PER_TILE * budget * len(tasks)
        results = pool.map(_fill, tasks, seconds=seconds, label="tables")
        found = [(s, *r) for (_, own), r in zip(alike.values(), results, strict=True) for s in own]
        laws = tuple((share, law) for share, law, _ in found)
        check_inputs(problem, laws)
    except (TooLargeError, CertificateError) as error:
        return str(error).removeprefix("tables: ")
    return TablePiece(problem, laws, [risks for _, _, risks in found])


def _fill(task: _Task) -> tuple[TableLaw, Floats]:
    steps: list[StepLaw] = []

    def choose(step: int, moves: Sequence[Transition]) -> StepLaw:
        steps.append(choose_inputs(task.windows, task.input_sets, step, moves))
        return steps[-1]

    risks = start_risks(task.part, task.windows, choose)
    return replace(task.windows, steps=tuple(reversed(steps))), risks


def _shares(problem: ReachAvoid, starts: Corners | None) -> list[Share]:
    n, m = problem.n_states, problem.n_inputs
    groups = [tuple(range(n))] if n <= MOST_TABLE_STATES else independent_groups(problem)
    inputs = [inputs_acting_on(problem, group).tolist() for group in groups]
    idle = set(range(m)).difference(*inputs)
    keeper = max(range(len(groups)), key=lambda place: len(inputs[place]))
    inputs[keeper] = sorted({*inputs[keeper], *idle})
    avoiders = [_avoider(problem, obstacle, groups, starts) for obstacle in problem.obstacles]
    return [
        Share(group, tuple(own), tuple(i for i, each in enumerate(avoiders) if each == place))
        for place, (group, own) in enumerate(zip(groups, inputs, strict=True))
    ]


def _avoider(
    problem: ReachAvoid, obstacle: Set, groups: list[States], starts: Corners | None
) -> int:
    """The part whose shadow of an obstacle is least in the way from the starts to the goal."""
    if len(groups) == 1:
        return 0
    goal = problem.goal_at(problem.horizon)
    assert goal is not None
    start = problem.safe_at(0).inner_point() if starts is None else np.mean(starts, axis=0)
    path = np.linspace(start, goal.inner_point(), 33)
    clear = [
        classify(limits_on(obstacle, group), path[:, group], np.zeros((len(group),) * 2))[1].sum()
        for group in groups
    ]
    return int(np.argmax(clear))


def _input_sets(problem: ReachAvoid, share: Share) -> tuple[Set, ...]:
    if not share.inputs:
        return (NO_INPUTS,) * problem.horizon
    whole = len(share.inputs) == problem.n_inputs
    shadow = cache(lambda region: region if whole else region.shadow(list(share.inputs)))
    return tuple(shadow(problem.inputs_at(step)) for step in range(problem.horizon))


def _windows(
    problem: ReachAvoid,
    part: Part,
    shares: list[Share],
    input_sets: Sequence[Set],
    starts: Corners | None,
    tiles: int,
) -> TableLaw:
    """One lattice for identical parts, which holds the starts of them all."""
    rows = np.array([share.states for share in shares])

    def own(box: Corners) -> Corners:
        return box[0][rows].min(axis=0), box[1][rows].max(axis=0)

    scaling = fit_scaling(problem, None if starts is None else np.array(starts))
    lower, upper = (scaling.origin + sign * _WIDEST * scaling.scale for sign in (-1, 1))
    if starts is not None:
        lower = np.minimum(lower, starts[0] - scaling.scale)
        upper = np.maximum(upper, starts[1] + scaling.scale)

    def near(region: Set) -> Corners:
        least, most = region.bounding_box()
        return own((least.clip(lower, upper), most.clip(lower, upper)))

    safe = [near(problem.safe_at(step)) for step in range(problem.horizon + 1)]
    goals = [
        None if limits is None or (goal := problem.goal_at(step)) is None else near(goal)
        for step, limits in enumerate(part.goals)
    ]
    inputs = [region.bounding_box() for region in input_sets]
    first = safe[0] if starts is None else own(starts)
    try:
        return empty_law(part, first, safe, goals, inputs, tiles)
    except TooLargeError:
        # Wide input limits make wide windows, most of which no sensible run visits.
        return empty_law(part, first, safe, goals, moderate_inputs(part, safe, inputs), tiles)
