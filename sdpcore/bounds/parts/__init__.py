"""Independent parts: bound each by the best method, and multiply. See docs/methods/parts.md."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sdpcore.bounds.context import BuildContext, CostEstimate, Method, Options
from sdpcore.bounds.parts.certificate.product import Factor, Product, read_product
from sdpcore.bounds.parts.certificate.splitting import States, coordinates_tested, relaxed_part
from sdpcore.bounds.parts.grouping import MOST_TABLE_STATES, independent_groups, state_sets
from sdpcore.bounds.piece import Piece, PieceReader
from sdpcore.bounds.report import BlockReport
from sdpcore.model.problem import ReachAvoid
from sdpcore.parallel.pool import Pool

# A limit that ties more states than this, as a ball in many states does, has shadows far larger
# than itself. `auto` then leaves the problem to the methods that see it whole.
_MOST_TIED_STATES = 3
# With more distinct parts than this, `auto` asks for coarser tables, so that time grows slowly.
_FULL_EFFORT_PARTS = 3
_TOLERANCE_PER_PART = 0.004
_SECONDS_PER_PART = 2.0
# `auto` does not multiply where the other methods have left nothing to gain.
_NEGLIGIBLE = 1e-6


class OnParts:
    """A method for one or two states, extended to systems that fall into independent parts."""

    def __init__(self, method: Method) -> None:
        self._method = method
        self.names, self.in_auto, self.has_blocks = method.names, method.in_auto, method.has_blocks

    def estimate(self, problem: ReachAvoid, options: Options) -> CostEstimate:
        if problem.n_states <= MOST_TABLE_STATES:
            return self._method.estimate(problem, options)
        groups = independent_groups(problem)
        if options.automatic:
            return CostEstimate(_SECONDS_PER_PART * len(groups) * (len(groups) > 1))
        if len(groups) == 1:
            return CostEstimate(
                0.0,
                f"method: {self.names[0]} needs one or two states, or independent parts, but all "
                f"{problem.n_states} states are coupled; use auto",
            )
        seconds = 0.0
        for part, own in _distinct_parts(problem, groups).items():
            cost = CostEstimate(_SECONDS_PER_PART)
            if part.n_states <= MOST_TABLE_STATES:
                cost = self._method.estimate(part, _for_part(options, own))
            if cost.refusal:
                return cost
            seconds += cost.seconds
        return CostEstimate(seconds)

    def build(self, context: BuildContext) -> list[Piece]:
        problem, options = context.problem, context.options
        if problem.n_states <= MOST_TABLE_STATES:
            return self._method.build(context)
        groups = independent_groups(problem)
        if len(groups) == 1 or (options.automatic and not _can_help(context, groups)):
            return []
        parts = _distinct_parts(problem, groups)
        if len(parts) > _FULL_EFFORT_PARTS:
            options = replace(options, default_tolerance=min(_TOLERANCE_PER_PART * len(parts), 0.2))
        options = replace(options, automatic=True, firm_tolerance=not options.automatic)
        tasks = [
            _PartTask(part, _for_part(options, own), context.build_auto)
            for part, own in parts.items()
        ]
        seconds = _SECONDS_PER_PART * len(tasks)
        results = context.pool.map(_bound_part, tasks, seconds=seconds, label="parts")
        factors = []
        for (part, own), (pieces, blocks, notes) in zip(parts.items(), results, strict=True):
            names = ", ".join(problem.state_names[i] for i in own[0])
            context.blocks += blocks
            context.notes += [f"part ({names}): {note}" for note in notes]
            factors += [Factor(tuple(own), part, tuple(pieces))] if pieces else []
        return [Product(self.names[0], tuple(factors))] if factors else []

    def load(self, data: Any, problem: ReachAvoid, read_piece: PieceReader) -> Piece:
        if "parts" in data:
            return read_product(data, problem, read_piece)
        return self._method.load(data, problem, read_piece)


class _PartTask(NamedTuple):
    problem: ReachAvoid
    options: Options
    build_auto: Callable[[BuildContext], list[Piece]]


def _bound_part(task: _PartTask) -> tuple[list[Piece], list[BlockReport], list[str]]:
    context = BuildContext(task.problem, task.options, Pool(1), task.build_auto)
    return task.build_auto(context), context.blocks, context.notes


def _distinct_parts(problem: ReachAvoid, groups: list[States]) -> dict[ReachAvoid, list[States]]:
    parts: dict[ReachAvoid, list[States]] = {}
    for group in groups:
        parts.setdefault(relaxed_part(problem, group), []).append(group)
    return parts


def _for_part(options: Options, groups: list[States]) -> Options:
    """Identical parts share one bound, which is aimed at the starts of them all."""
    if options.at is None:
        return options
    starts = np.concatenate([options.at[:, group] for group in groups])
    return replace(options, at=np.unique(starts, axis=0))


def _can_help(context: BuildContext, groups: list[States]) -> bool:
    tested = np.concatenate([coordinates_tested(each) for each in state_sets(context.problem)])
    # A limit has a useful shadow if it ties few states, or lies within one part.
    local = tested.sum(axis=1) <= _MOST_TIED_STATES
    for group in groups:
        local |= ~np.delete(tested, list(group), axis=1).any(axis=1)
    return bool(local.any()) and context.known(context.probes).max() > _NEGLIGIBLE
