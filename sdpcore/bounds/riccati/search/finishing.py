"""From multipliers to terms that pass the check: the Riccati steps, with room for rounding."""

from collections.abc import Sequence

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends.choice import Backends
from sdpcore.bounds.lmi.certificate.conditions import Expectation, rounding
from sdpcore.bounds.report import BlockReport
from sdpcore.bounds.riccati.certificate.stages import Stage
from sdpcore.bounds.riccati.certificate.sums import (
    SetMultipliers,
    StepMultipliers,
    TermSum,
    shortfall,
    step_expectation,
    with_inputs,
)
from sdpcore.bounds.riccati.search.blocks import solve_block
from sdpcore.bounds.riccati.search.gradient.merging import merge, with_pair_replaced
from sdpcore.bounds.riccati.search.gradient.objective import Objective
from sdpcore.bounds.riccati.search.gradient.riccati_step import best_input

# Margins for rounding bend a term the wrong way. Where nothing else bends it back, or where the
# multipliers are too large to check, they are clipped to each of these ranges in turn.
_RANGES = ((1e-9, 1e12), (1e-6, 1e8), (1e-4, 1e6), (1e-2, 1e4))
# Leave more than the check asks for, so that it also passes where rounding falls differently.
_MARGINS = (3.0, 100.0)
_ROOM_FOR_DISCOUNTS = 1e-7
_SMOOTHING_AFTER_BLOCKS = 1e-6
_MOST_ADDED = 1.0  # to an input's multiplier; a term grows by half of that
_LEAST_SHARE = 1e-100


class Finisher:
    """Makes the terms for the θ at which `objective` was last called.

    With `backends`, each step with several modes is an SDP block, and is added to `blocks`.
    """

    def __init__(self, objective: Objective, theta: Floats, backends: Backends | None) -> None:
        self._objective, self._backends = objective, backends
        self._values = objective.layout.values(theta)
        self.blocks: list[BlockReport] = []

    @np.errstate(all="ignore")
    def finish(self, stops: Sequence[int]) -> TermSum | None:
        """A sum that passes the check, or None if there is none near these multipliers."""
        for limits in _RANGES:
            self.blocks = []
            try:
                return TermSum(list(stops), *self._recursion(self._values.clip(*limits), limits[0]))
            except np.linalg.LinAlgError:
                continue
        return None

    def _recursion(
        self, values: Floats, least: float
    ) -> tuple[list[Floats], list[StepMultipliers]]:
        steps = self._objective.layout.steps
        order = steps[0].stage.safe.order
        later, matrices, multipliers = np.empty((0, order, order)), [], []
        for k in reversed(range(len(steps))):
            given = self._multipliers(k, values, 10 * least)
            averaged = step_expectation(steps[k].stage, later, given)
            if not np.isfinite(averaged.magnitudes).all():
                raise np.linalg.LinAlgError("an expectation is not finite")
            proposed = self._solve_blocks(k, averaged, given.inputs, least)
            _bend_inputs(steps[k].stage, averaged, given.inputs)
            later = self._below(k, with_inputs(steps[k].stage, averaged, given.inputs), proposed)
            matrices.append(later)
            multipliers.append(given)
        return matrices[::-1], multipliers[::-1]

    def _multipliers(self, k: int, values: Floats, caution: float) -> StepMultipliers:
        """The best ones may lie where a term turns unbounded. `caution` moves them away."""
        objective, step = self._objective, self._objective.layout.steps[k]
        sets = [
            [SetMultipliers(group.selection, group.tau.of(values)) for group in by_mode]
            for by_mode in zip(*step.groups, strict=True)
        ]
        shares = (
            objective.of_modes[k].shares if k in objective.of_modes else np.ones((step.count, 1))
        )
        pooling = objective.of_pairs[k].shares[0] if k in objective.of_pairs else np.empty(0)
        return StepMultipliers(
            sets[0] if step.carried else [],
            sets[-1] if step.stage.goal is not None else [],
            step.weights.of(self._values) * (1 - caution),
            np.stack([block.of(values) for block in step.inputs], axis=1) * (1 + caution),
            np.maximum(shares, _LEAST_SHARE),
            step.pooled,
            np.maximum(pooling, _LEAST_SHARE),
        )

    def _solve_blocks(
        self, k: int, averaged: Expectation, inputs: Floats, least: float
    ) -> dict[int, Floats]:
        """By term, the H that a back end proposes. Its multipliers replace those in `inputs`."""
        if self._backends is None or k not in self._objective.of_modes:
            return {}
        limits, proposed = self._objective.layout.steps[k].stage.inputs, {}
        for term, root in enumerate(self._objective.of_modes[k].metric.root):
            found, report = solve_block(
                averaged.matrices[term], limits, root, self._backends, term, k
            )
            self.blocks.append(report)
            if found is not None:
                proposed[term], inputs[term] = found[0], np.maximum(found[1], least)
        return proposed

    def _below(self, k: int, expectation: Expectation, proposed: dict[int, Floats]) -> Floats:
        """Matrices that lie below the forms by more than the check's margin."""
        pooled = self._objective.layout.steps[k].pooled
        exact = self._complements(k, expectation.matrices, proposed)
        margin = shortfall(expectation, exact, pooled)[1]
        if pooled is not None:
            margin[pooled : pooled + 2] = margin[pooled : pooled + 2].max()
        identity = np.eye(expectation.matrices.shape[-1])
        for times in _MARGINS:
            lowered = expectation.matrices - times * margin[:, None, None, None] * identity
            matrices = self._complements(k, lowered, proposed)
            matrices[:, -1, -1] -= _ROOM_FOR_DISCOUNTS
            missed, needed = shortfall(expectation, matrices, pooled)
            if (missed + 1.5 * needed <= 0).all() and np.abs(matrices).max() < 1e99:
                return matrices
        raise np.linalg.LinAlgError("the terms do not pass the check")

    def _complements(self, k: int, forms: Floats, proposed: dict[int, Floats]) -> Floats:
        """The Schur complements of (terms, modes, ...) forms, merged as in the search."""
        objective, order = self._objective, self._objective.layout.steps[k].stage.safe.order
        parts = np.array([best_input(each, order)[0] for each in forms.swapaxes(0, 1)])
        if proposed:
            # Merging a solver's answer with what it should lie below is its repair.
            parts = np.concatenate([parts[:1], parts])
            parts[0, list(proposed)] = list(proposed.values())
        matrices = parts[0]
        if merger := objective.of_modes.get(k):
            smoothing = _SMOOTHING_AFTER_BLOCKS if proposed else merger.smoothing
            matrices = merge(parts, merger.metric, smoothing)[0]
        if (i := objective.layout.steps[k].pooled) is not None:
            merger = objective.of_pairs[k]
            pair = merge(matrices[i : i + 2, None], merger.metric, merger.smoothing)[0]
            matrices = with_pair_replaced(matrices, i, pair)
        return matrices


def _bend_inputs(stage: Stage, averaged: Expectation, inputs: Floats) -> None:
    """Raise the multipliers `inputs` where a form is too flat in v to bear the check's margin."""
    limits, m = stage.inputs, stage.inputs.order - 1
    if not m:
        return
    forms, magnitudes = with_inputs(stage, averaged, inputs)
    least = np.linalg.eigvalsh(forms[..., -m - 1 : -1, -m - 1 : -1])[..., 0]
    lacking = 4 * _MARGINS[0] * rounding(forms.shape[-1]) * magnitudes - least
    balls: Floats = np.where(np.arange(len(limits)) < len(limits.balls), 1.0, 0.0)
    bend = np.linalg.eigvalsh(-limits.combine(balls[None])[0, :-1, :-1])[0]
    added = lacking / bend
    inputs += (
        np.where((lacking > 0) & (added > 0) & (added < _MOST_ADDED), added, 0)[..., None] * balls
    )
