"""The value of a sum of terms at the states aimed at, as a function of all its multipliers.

A term is ``exp(level − ½ [ξ;1]ᵀ H [ξ;1])``. Discounts change only the levels, so a first pass
finds the matrices, one call finds all discounts, and a second pass adds up the levels.
"""

from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.riccati.search.gradient.merging import Merger, log_sum, with_pair_replaced
from sdpcore.bounds.riccati.search.gradient.riccati_step import StepTape, step_back, step_forward
from sdpcore.bounds.riccati.search.gradient.slopes import Discounts, estimate_discounts
from sdpcore.bounds.riccati.search.layout import Layout, StepLayout

# Smoothing the merges raises the logarithm of a sum by at most a quarter of this.
_SMOOTHING = 0.04
_MOST_TRIES = 2.5  # the expected number of later arrivals that weights are guessed for
_BLENDS = (0.99, 0.7, 0.25)
# Runs from one start spread to about this many times the noise's variance, within these limits.
_SPREAD_TO_NOISE, _NARROWEST_SPREAD, _WIDEST_SPREAD = 10, 1e-4, 0.1


class Aim(NamedTuple):
    """Where a sum should be small.

    Attributes
    ----------
    points : dict
        By step, states as (N, n + 1) rows ``[ξ;1]``.
    caps : dict
        By step, the N values that are known already.
    seed : Aim or None
        One of the states, to begin with.
    """

    points: dict[int, Floats]
    caps: dict[int, Floats]
    seed: "Aim | None" = None

    @property
    def mean_cap(self) -> float:
        return float(np.concatenate(list(self.caps.values())).mean())


class Objective:
    """The logarithm of the mean value at the aim.

    Attributes
    ----------
    capped : bool
        Whether a value counts as ``(value⁻² + cap⁻²)^−½``, a smooth least of the two.
    holds_weights : bool
        Whether the gradient leaves out the weights of newborn terms.
    barrier : float
        Keeps each term's curvature in the input away from 0. The loss is a bound only without it.
    of_modes, of_pairs : dict
        By step, what merges each term's modes, and what merges the pooled pair.
    masses : list of ndarray
        By step, each term's part of the loss in the last call.
    loss, mean_value : float
        The loss, and the mean of the lesser of value and cap, in the last call.
    """

    def __init__(self, layout: Layout, aim: Aim) -> None:
        self.layout, self.aim, self.capped = layout, aim, False
        self.holds_weights, self.barrier = False, 0.0
        self._later_means: dict[int, Floats] = {}
        self._order = order = layout.steps[0].stage.safe.order
        steps = list(enumerate(layout.steps))
        width = _SMOOTHING / (order * len(steps))
        self.of_modes = {
            k: Merger(s.count, order, width, _first_spread(s, aim))
            for k, s in steps
            if len(s.groups) > 1
        }
        self.of_pairs = {
            k: Merger(1, order, width, _WIDEST_SPREAD) for k, s in steps if s.pooled is not None
        }
        self.masses: list[Floats] = []
        self.loss = self.mean_value = np.inf

    @np.errstate(all="ignore")
    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        """The loss, infinite if a term is unbounded, and its gradient."""
        layout, values = self.layout, self.layout.values(theta)
        variances = np.ones(len(layout.owners))
        try:
            matrices, tapes = self._matrices(values, variances)
        except np.linalg.LinAlgError:
            return np.inf, theta
        discounts = estimate_discounts(layout.ranks, values[layout.owners], variances)
        levels = self._levels(values, discounts.values)
        self.loss, sources = self._loss(matrices, levels)
        gradient = self._gradient(values, matrices, tapes, levels, discounts, sources)
        gradient *= layout.slopes(theta)
        return (self.loss, gradient) if np.isfinite(self.loss + gradient.sum()) else (np.inf, theta)

    @np.errstate(all="ignore")
    def guess_weights(self, theta: Floats) -> Floats:
        """Replace small weights by those that suit independent tries, if that lowers the loss."""
        loss, guessed = self(theta)[0], theta.copy()
        for k, logs in self._later_means.items():
            means = np.nan_to_num(np.exp(logs)).clip(1e-8, 1)
            total = np.expm1(min(means.sum(), _MOST_TRIES))
            self.layout.steps[k].weights.of(guessed)[:] = np.arcsinh(
                np.sqrt(total * means / means.sum())
            )
        for trial in (guessed, (guessed + theta) / 2):
            if self(trial)[0] < loss:
                return trial
        return theta

    def refit_mergers(self, theta: Floats) -> Floats:
        """Merge for the moments at θ from now on, as far as that lowers the loss."""
        steps, loss = self.layout.steps, self(theta)[0]
        mergers = [(merger, steps[k].mode_offsets) for k, merger in self.of_modes.items()]
        mergers += [(merger, steps[k].pair_offsets) for k, merger in self.of_pairs.items()]
        if not np.isfinite(loss):
            return theta
        trials = [[merger.refitted(weight) for merger, _ in mergers] for weight in _BLENDS]
        trials.append([(merger.metric, block.of(theta)) for merger, block in mergers])
        moved = theta.copy()
        for trial in trials:
            for (merger, block), (metric, offsets) in zip(mergers, trial, strict=True):
                merger.metric = metric
                block.of(moved)[:] = offsets
            if self(moved)[0] <= loss:
                break
        return moved

    def _matrices(
        self, values: Floats, variances: Floats
    ) -> tuple[list[Floats], list[list[StepTape]]]:
        order = self._order
        terms, matrices, tapes = np.empty((0, order, order)), [], []
        for k, step in reversed(list(enumerate(self.layout.steps))):
            if step.stage.goal is not None:
                born = -step.weights.of(values) @ terms.reshape(-1, order * order)
                terms = np.concatenate([terms, born.reshape(1, order, order)])
            own = [
                step_back(step, j, terms, values, variances, self.barrier)
                for j in range(len(step.groups))
            ]
            terms = own[0].matrices
            if k in self.of_modes:
                parts = np.array([tape.matrices for tape in own])
                terms = self.of_modes[k].matrices(parts, step.mode_offsets.of(values))
            if (i := step.pooled) is not None:
                pair, offsets = terms[i : i + 2, None], step.pair_offsets.of(values)
                terms = with_pair_replaced(terms, i, self.of_pairs[k].matrices(pair, offsets))
            matrices.append(terms)
            tapes.append(own)
        return matrices[::-1], tapes[::-1]

    def _levels(self, values: Floats, discounts: Floats) -> list[Floats]:
        level, levels = np.empty(0), []
        for k, step in reversed(list(enumerate(self.layout.steps))):
            if step.stage.goal is not None:
                weights = step.weights.of(values)
                total = 1 + weights.sum()
                born = weights @ (np.log(weights) - level) - total * np.log(total)
                level = np.append(level, born)
            by_mode = level[:, None] + np.log(step.stage.dynamics.weights)
            for j, groups in enumerate(step.groups):
                for group in groups:
                    by_mode[group.terms, j] += group.discounts.of(discounts).sum(axis=1)
            level = self.of_modes[k].levels(by_mode) if k in self.of_modes else by_mode[:, 0]
            if (i := step.pooled) is not None:
                level = with_pair_replaced(
                    level, i, self.of_pairs[k].levels(level[None, i : i + 2])
                )
            levels.append(level)
        return levels[::-1]

    def _loss(
        self, matrices: list[Floats], levels: list[Floats]
    ) -> tuple[float, dict[int, Floats]]:
        """The loss, and the moments that it puts in at each step aimed at."""
        slopes, counted, least = [], [], []
        for k, points in self.aim.points.items():
            forms = ((points @ matrices[k]) * points).sum(axis=2)
            logs, shares = log_sum(levels[k] - forms.T / 2)
            cap = np.log(self.aim.caps[k])
            least.append(np.minimum(logs, cap))
            if self.capped:
                soft = -np.logaddexp(-2 * logs, -2 * cap) / 2
                shares *= np.exp(2 * (soft - logs))[:, None]
                logs = soft
            counted.append(logs)
            slopes.append(shares.T)
        total, parts = log_sum(np.concatenate(counted)[None])
        self.mean_value = float(np.exp(np.concatenate(least)).mean())
        sources, first = {}, 0
        for (k, points), slope in zip(self.aim.points.items(), slopes, strict=True):
            masses = slope * parts[:, first : first + len(points)]
            sources[k] = (points.T * masses[:, None]) @ points
            first += len(points)
        return float(total[0] - np.log(first)), sources

    def _gradient(
        self,
        values: Floats,
        matrices: list[Floats],
        tapes: list[list[StepTape]],
        levels: list[Floats],
        discounts: Discounts,
        sources: dict[int, Floats],
    ) -> Floats:
        gradient, moments = np.zeros(len(values)), np.zeros(matrices[0].shape)
        self.masses = []
        for k, step in enumerate(self.layout.steps):
            if k in sources:
                moments = moments + sources[k]
            if (i := step.pooled) is not None:
                pair, gradient[step.pair_offsets.places] = self.of_pairs[k].split(
                    moments[i : i + 1]
                )
                moments = np.concatenate([moments[:i], pair[:, 0], moments[i + 1 :]])
            self.masses.append(moments[:, -1, -1])
            parts = moments[None]
            if k in self.of_modes:
                parts, gradient[step.mode_offsets.places] = self.of_modes[k].split(moments)
            first, *others = (
                step_forward(step, j, tapes[k][j], part, discounts, gradient)
                for j, part in enumerate(parts)
            )
            moments = sum(others, first)
            if step.stage.goal is not None and step.carried:
                weights, born = step.weights.of(values), moments[-1]
                ratios = np.log(weights / (1 + weights.sum())) - levels[k + 1]
                traces = (matrices[k + 1] * born).sum(axis=(1, 2))
                self._later_means[k] = levels[k + 1] - traces / (2 * born[-1, -1])
                if not self.holds_weights:
                    gradient[step.weights.places] = traces / 2 + born[-1, -1] * ratios
                moments = moments[:-1] - weights[:, None, None] * born
        return gradient


def _first_spread(step: StepLayout, aim: Aim) -> float:
    """The variance of the states that a step's modes are first merged for."""
    if sum(map(len, aim.points.values())) > 1:
        return _WIDEST_SPREAD
    noise = max(np.square(mode.L[0, :-1]).sum(axis=1).mean() for mode in step.stage.modes)
    return float(np.clip(_SPREAD_TO_NOISE * noise, _NARROWEST_SPREAD, _WIDEST_SPREAD))
