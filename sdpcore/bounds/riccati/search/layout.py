"""Where each multiplier of each step lies in the vector that is searched."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.bounds.riccati.certificate.averaging import Averaging, Selection
from sdpcore.bounds.riccati.certificate.factored import Limits
from sdpcore.bounds.riccati.certificate.stages import Stage
from sdpcore.bounds.riccati.search.gradient.merging import with_pair_replaced
from sdpcore.bounds.riccati.search.selecting import select
from sdpcore.scaled.steps import Dynamics

# Multipliers stay above this, so that the inputs' curvature never vanishes.
_FLOOR = 1e-9
_LARGEST = 14.0  # sinh² of it is 4e11
_SHORT_HORIZON = 6
_START = {"goal": 1.0, "safe": 0.1, "input": 1.0, "face": 0.01, "other": 1e-4, "weight": 0.03}


class Block(NamedTuple):
    """A part of a flat vector, seen as an array."""

    places: slice
    shape: tuple[int, ...]

    def of(self, vector: Floats) -> Floats:
        return vector[self.places].reshape(self.shape)


class Group(NamedTuple):
    """Terms of one step that share a set and a mode: the carried ones, or the newborn."""

    terms: slice
    limits: Limits
    selection: Selection
    averaging: Averaging
    tau: Block
    discounts: Block


@dataclass(frozen=True, eq=False)
class StepLayout:
    """One step's multipliers. `groups` and `inputs` have an entry per mode.

    `carried` terms come from step k + 1, and `count` adds the newborn. `arrivals`, shape (count,),
    says how many arrival steps each stands for. The term `pooled`, if any, then becomes one with
    the next. The offsets, shape (terms, parts), set the shares of a merge.
    """

    stage: Stage
    carried: int
    count: int
    arrivals: Ints
    pooled: int | None
    groups: list[list[Group]]
    inputs: list[Block]
    weights: Block
    mode_offsets: Block
    pair_offsets: Block


class Layout:
    """The multipliers of all steps as one vector.

    The search moves θ, and a multiplier is sinh² θ: it can reach 0, and grows geometrically.

    Parameters
    ----------
    stages : list of Stage
    most_terms : int
        At any one step.
    activity : dict, optional
        How much each limit mattered in an earlier search, by the keys of `groups_by_key`.
    """

    def __init__(
        self,
        stages: list[Stage],
        most_terms: int,
        activity: dict[tuple[int, int, int], Floats] | None = None,
    ) -> None:
        self.stages, self.most_terms = stages, most_terms
        self._starts: list[Floats] = []
        self._blocks: list[Block] = []
        self._size = self._discounts = 0
        self._chosen: dict[tuple[int, int], tuple[Selection, Averaging]] = {}
        # A multiplier that is paid at every step starts lower in a long horizon.
        self._per_step = min(1, _SHORT_HORIZON / len(stages))
        self._activity = activity or {}
        self.steps: list[StepLayout] = []
        arrivals = np.empty(0, int)
        for k in reversed(range(len(stages))):
            self.steps.append(self._lay_out(k, stages[k], arrivals))
            arrivals, first = self.steps[-1].arrivals, self.steps[-1].pooled
            if first is not None:
                arrivals = with_pair_replaced(arrivals, first, arrivals[first : first + 2].sum())
        self.steps.reverse()

        self.start = np.arcsinh(np.sqrt(np.concatenate(self._starts)))
        self._is_offset = np.zeros(self._size, bool)
        # Per discount: the place of its multiplier, and the limit's rows (0 for a face).
        self.owners, self.ranks = np.zeros((2, self._discounts), int)
        everywhere = np.arange(self._size)
        for step in self.steps:
            self._is_offset[step.mode_offsets.places.start : step.pair_offsets.places.stop] = True
        for group in self.groups_by_key().values():
            places = everywhere[group.tau.places].reshape(group.tau.shape)
            self.owners[group.discounts.places] = places[:, group.averaging.averaged].ravel()
            self.ranks[group.discounts.places] = np.tile(group.averaging.ranks, len(places))

    @cached_property
    def mobility(self) -> Floats:
        """Per variable, its rough inverse curvature: a pooled term weighs as all its arrivals."""
        mobility = np.ones(self._size)
        for step in self.steps:
            for block in (*step.inputs, step.mode_offsets):
                block.of(mobility)[:] /= step.arrivals[:, None]
            for group in (each for groups in step.groups for each in groups):
                group.tau.of(mobility)[:] /= step.arrivals[group.terms, None]
        return mobility

    def groups_by_key(self) -> dict[tuple[int, int, int], Group]:
        """Every group, by its step, its mode and its first term."""
        return {
            (k, j, group.terms.start): group
            for k, step in enumerate(self.steps)
            for j, groups in enumerate(step.groups)
            for group in groups
        }

    def carry_over(self, other: "Layout", theta: Floats) -> Floats:
        """A start from the θ of a layout that differs only in which limits are averaged."""
        start = self.start.copy()
        for own, theirs in zip(self._blocks, other._blocks, strict=True):
            if common := min(own.shape[-1], theirs.shape[-1]):  # a shadow may come or go
                own.of(start)[..., -common:] = theirs.of(theta)[..., -common:]
        return start

    def values(self, theta: Floats) -> Floats:
        multipliers = _FLOOR + np.sinh(theta.clip(-_LARGEST, _LARGEST)) ** 2
        return np.where(self._is_offset, theta, multipliers)

    def slopes(self, theta: Floats) -> Floats:
        """The derivative of `values`."""
        return np.where(self._is_offset, 1, np.sinh(2 * theta * (np.abs(theta) < _LARGEST)))

    def _lay_out(self, k: int, stage: Stage, arrivals: Ints) -> StepLayout:
        carried, born, modes = len(arrivals), int(stage.goal is not None), len(stage.modes)
        count, groups = carried + born, []
        for j, mode in enumerate(stage.modes):
            own = []
            if carried:
                own.append(self._group((k, j, 0), carried, mode, stage.safe, stage))
            if stage.goal is not None:
                own.append(self._group((k, j, carried), 1, mode, stage.goal, stage))
            groups.append(own)
        start = np.full(len(stage.inputs), _START["input"] * self._per_step)
        start[len(stage.inputs.balls) :] = _START["other"]
        start[len(stage.inputs.balls) :][: len(stage.inputs.faces)] = _START["face"]
        inputs = [self._take(np.tile(start, (count, 1))) for _ in range(modes)]
        weights = self._take(
            np.full(carried * born, _START["weight"] * self._per_step / max(carried, 1))
        )
        arrivals = np.append(arrivals, np.ones(born, int))
        pooled = _pair_to_pool(arrivals) if count > self.most_terms else None
        of_modes = self._take(np.zeros((count, modes if modes > 1 else 0)))
        of_pairs = self._take(np.zeros((1, 0 if pooled is None else 2)))
        return StepLayout(
            stage, carried, count, arrivals, pooled, groups, inputs, weights, of_modes, of_pairs
        )

    def _group(
        self, key: tuple[int, int, int], count: int, mode: Dynamics, limits: Limits, stage: Stage
    ) -> Group:
        shared = id(mode), id(limits)
        if shared not in self._chosen or key in self._activity:
            selection = select(limits, mode.L[0], self._activity.get(key))
            self._chosen[shared] = selection, Averaging.select(mode, limits, selection)
        selection, averaging = self._chosen[shared]
        start = np.full(len(averaging.limits), _START["safe"] * self._per_step)
        if limits is not stage.safe:
            start[: len(averaging.limits.balls) - len(stage.safe.balls)] = _START["goal"]
        start[len(start) - len(limits.quadratics) :] = _START["other"]
        first, shape = self._discounts, (count, len(averaging.averaged))
        self._discounts += count * len(averaging.averaged)
        discounts = Block(slice(first, self._discounts), shape)
        tau = self._take(np.tile(start, (count, 1)))
        return Group(slice(key[2], key[2] + count), limits, selection, averaging, tau, discounts)

    def _take(self, start: Floats) -> Block:
        self._starts.append(start.ravel())
        self._size += start.size
        self._blocks.append(Block(slice(self._size - start.size, self._size), start.shape))
        return self._blocks[-1]


def _pair_to_pool(arrivals: Ints) -> int:
    """Old terms are most alike. Pooling light ones keeps each arrival in few merges."""
    ages = np.cumsum(arrivals[::-1])[::-1] - arrivals + 1
    return int(np.argmin((arrivals[:-1] + arrivals[1:]) / ages[1:] ** 2))
