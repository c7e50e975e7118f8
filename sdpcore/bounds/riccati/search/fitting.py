"""One task for the pool: search the multipliers of one sum, and make its terms."""

from collections import deque
from dataclasses import dataclass
from itertools import islice
from math import log
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.backends import SolverChain
from sdpcore.bounds.report import BlockReport
from sdpcore.bounds.riccati.certificate.averaging import Averaging
from sdpcore.bounds.riccati.certificate.leaps import can_skip, stages_between
from sdpcore.bounds.riccati.certificate.stages import Stage
from sdpcore.bounds.riccati.certificate.sums import TermSum, sum_values
from sdpcore.bounds.riccati.search.finishing import Finisher
from sdpcore.bounds.riccati.search.gradient.objective import Aim, Objective
from sdpcore.bounds.riccati.search.layout import Layout
from sdpcore.bounds.riccati.search.lbfgs import descend
from sdpcore.bounds.riccati.search.selecting import missed_activity, noise_across, select
from sdpcore.bounds.riccati.search.stops import Stops, best_stops

# A descent ends when this many evaluations lowered the loss by less than `_PROGRESS`,
_WINDOW = 8
_PROGRESS = 3e-4
# or by so little that `_HOPE` times as much would not bring it below what is known.
_HOPE = 8
_WORTHWHILE = 0.999  # times the known mean
_UNDERFLOW = -700.0
_WARM_UP = 25  # evaluations
_SEED_DEPTH = 0.02  # times its cap: a deeper seed gives a term too sharp to spread
_WITH_WEIGHTS_HELD = 30  # evaluations
_BETWEEN_REFITS = 20  # evaluations
# A limit's activity is its multiplier times its noise. Averaging less than this gains little.
_ACTIVE = 0.03
# Weights of the log-det barrier, in the order tried, each shared among all steps and inputs.
_BARRIERS = (1.0, 0.2, 0.04)


class Fitted(NamedTuple):
    """A sum that passes the check, or None if none is below the caps; and the SDP blocks."""

    terms: TermSum | None
    blocks: list[BlockReport]


@dataclass(frozen=True, eq=False)
class SumFitter:
    """What all sums of a piece share.

    Attributes
    ----------
    most_terms : int
        Of a sum at any one step.
    evaluations : int
        The most that a descent may take.
    solver_chain : SolverChain or None
        For the steps with several modes. With None they are merged in closed form only.
    automatic : bool
        Whether to leave out the blocks of a sum that is not below its caps.
    """

    stages: list[Stage]
    most_terms: int
    evaluations: int
    solver_chain: SolverChain | None
    automatic: bool

    def fit(self, aim: Aim) -> Fitted:
        stops: Stops = tuple(range(len(self.stages)))
        if (
            list(aim.points) == [0]
            and stops[1:]
            and all(can_skip(self.stages, k) for k in stops[1:])
        ):
            stops = best_stops(len(stops), lambda each: self._optimise(aim, each)[0].loss)
        objective, theta = self._optimise(aim, stops)
        if not np.isfinite(objective.loss):
            return Fitted(None, [])
        if self.automatic and not _helps(objective):
            return Fitted(None, [])

        finishers = [Finisher(objective, theta, None)]
        if objective.of_modes and self.solver_chain is not None:
            finishers.append(Finisher(objective, theta, self.solver_chain.open()))
        sums = [found for each in finishers if (found := each.finish(stops)) is not None]
        best = min(sums, key=lambda each: _mean_value(each, aim), default=None)
        return Fitted(best, finishers[-1].blocks)

    def _optimise(self, aim: Aim, stops: Stops) -> tuple[Objective, Floats]:
        """The best θ found, and an objective that was last called there."""
        objective = Objective(Layout(stages_between(self.stages, stops), self.most_terms), aim)
        theta = _finite_start(objective)
        if sum(map(len, aim.points.values())) > 1:
            # Far above the caps, the capped loss is flat.
            objective.aim = aim.seed or aim
            enough = log(_SEED_DEPTH * aim.seed.mean_cap) if aim.seed else _UNDERFLOW
            theta = _descend(objective, theta, _WARM_UP, enough)
            if aim.seed and self.automatic and not _helps(objective):
                return Objective(objective.layout, aim), theta
            objective.aim, objective.capped = aim, True
        theta = self._search(objective, theta)
        if np.isfinite(objective.loss) and (layout := _reselected(objective, theta)):
            other = Objective(layout, aim)
            other.capped = objective.capped
            moved = self._search(other, layout.carry_over(objective.layout, theta))
            if other.loss < objective.loss:
                return other, moved
        return objective, theta

    def _search(self, objective: Objective, theta: Floats) -> Floats:
        merges = objective.of_modes or objective.of_pairs
        if objective.of_modes and self.stages[0].inputs.order > 1:
            theta = _centred(objective, theta, min(_BETWEEN_REFITS, self.evaluations // 2))
        if merges:
            theta = objective.refit_mergers(theta)
        if objective.layout.steps[0].count > 1 and not objective.capped:
            # Free weights would let one term settle at 1, and hide all the others.
            objective.holds_weights = True
            evaluations = min(_WITH_WEIGHTS_HELD, self.evaluations // 2)
            theta = objective.guess_weights(_descend(objective, theta, evaluations))
            objective.holds_weights = False
        if not merges:
            theta = _descend(objective, theta, self.evaluations)
            objective(theta)
            return theta
        for _ in range(max(self.evaluations // _BETWEEN_REFITS, 1)):
            before = objective(theta)[0]
            theta = objective.refit_mergers(_descend(objective, theta, _BETWEEN_REFITS))
            wanted = _wanted_progress(objective, objective.loss, _helps(objective))
            wanted *= 4 if self.automatic or _helps(objective) else 1
            if not before - objective.loss > wanted or objective.loss < _UNDERFLOW:
                break
        return theta


def _descend(
    objective: Objective, theta: Floats, evaluations: int, enough: float = _UNDERFLOW
) -> Floats:
    losses: deque[float] = deque(maxlen=_WINDOW + 1)
    best, helps = theta, False
    for point, loss in islice(descend(objective, theta, objective.layout.mobility), evaluations):
        best, helps = point, helps or _helps(objective)
        losses.append(loss)
        wanted = _wanted_progress(objective, loss, helps)
        if loss < enough or (len(losses) > _WINDOW and losses[0] - loss < wanted):
            break
    return best


def _centred(objective: Objective, theta: Floats, evaluations: int) -> Floats:
    """Descend under ever weaker barriers, as an interior-point method does.

    Where the inputs have room to spare, the best multipliers leave a term almost flat in the input.
    A plain descent stalls at that edge, with modes merged for a single run.
    """
    steps = objective.layout.steps
    size = len(steps) * (steps[0].stage.inputs.order - 1)
    for barrier in _BARRIERS:
        objective.barrier = barrier / size
        theta = _descend(objective, objective.refit_mergers(theta), evaluations)
    theta = objective.refit_mergers(theta)
    objective.barrier = 0.0
    return theta


def _wanted_progress(objective: Objective, loss: float, helps: bool) -> float:
    if helps:
        return _PROGRESS * max(1, -loss / 3)
    return max(_PROGRESS, (loss - log(objective.aim.mean_cap)) / _HOPE)


def _helps(objective: Objective) -> bool:
    return objective.mean_value < _WORTHWHILE * objective.aim.mean_cap


def _finite_start(objective: Objective) -> Floats:
    """The usual start; or, if a term is unbounded there, one that leans on the balls alone."""
    start = objective.layout.start
    if np.isfinite(objective(start)[0]):
        return start
    return np.where(start > 0.02, 1 + start, start / 1000)


def _reselected(objective: Objective, theta: Floats) -> Layout | None:
    """A layout that counts more of the noise across the limits that proved active, if any does."""
    layout, changed = objective.layout, {}
    values = layout.values(theta)
    for key, (terms, limits, selection, averaging, tau, _) in layout.groups_by_key().items():
        mode = averaging.dynamics
        noise = [np.linalg.norm(moved) for moved in noise_across(limits, mode.L[0])]
        means = objective.masses[key[0]][terms] @ tau.of(values)
        if len(means) > len(limits):  # a shadow counts for its ball
            means[selection.ball + 1] += means[0]
            means = means[1:]
        activity = means[: len(noise)] * noise
        if (missed := missed_activity(selection, averaging, activity)) > _ACTIVE:
            other = select(limits, mode.L[0], activity)
            still = missed_activity(other, Averaging.select(mode, limits, other), activity)
            if still < missed - _ACTIVE:
                changed[key] = activity
    return Layout(layout.stages, layout.most_terms, changed) if changed else None


@np.errstate(all="ignore")
def _mean_value(found: TermSum, aim: Aim) -> float:
    values = [np.fmin(sum_values(found.matrices[k], aim.points[k]), aim.caps[k]) for k in aim.caps]
    return float(np.concatenate(values).mean())
