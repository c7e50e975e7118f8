"""How many sums to build, and for which states."""

from dataclasses import replace

import numpy as np

from sdpcore.arrays import TINY, Floats
from sdpcore.bounds.context import BuildContext, Options
from sdpcore.bounds.piece import Piece
from sdpcore.bounds.riccati.certificate.stages import build_stages
from sdpcore.bounds.riccati.certificate.sums import RiccatiSums, TermSum
from sdpcore.bounds.riccati.search.cost import search_budget
from sdpcore.bounds.riccati.search.fitting import SumFitter
from sdpcore.bounds.riccati.search.gradient.objective import Aim
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.scaling import Scaling

_SUMS_WITHOUT_AT = 24
_SUMS_WITH_AT = 200
_POINTS_PER_AIM = 200
_LATER_STEPS = 5
_ROUND = 4
# Another round of sums follows one that lowered the mean bound by this much: in `auto`, and not.
_WORTHWHILE_GAIN = {True: 2e-3, False: 1e-4}
# In `auto`, states with a bound below this are left alone: with `at`, and without.
_SETTLED_AT, _SETTLED = 1e-30, 2e-3
# Where tables have settled, only values below this can still fall by a useful factor.
_TAIL = 0.01
# An input's unit moves a state by at most this much, in scaled coordinates.
_STRONGEST_INPUT = 0.2


def wanted_sums(options: Options) -> int:
    return _SUMS_WITHOUT_AT if options.at is None else min(len(options.at), _SUMS_WITH_AT)


def build_sums(context: BuildContext) -> list[Piece]:
    at = context.options.at
    if context.is_settled:
        if at is None:
            return []
        at = at[context.known(at) < _TAIL]
        if not len(at):
            return []
    builder = SumBuilder(context)
    if at is None:
        builder.spread()
    else:
        builder.aim_at(at)
    return [builder.piece()] if builder.sums else []


class SumBuilder:
    """Aims sums where the bound so far is open, one round after another."""

    def __init__(self, context: BuildContext) -> None:
        self._context, problem, options = context, context.problem, context.options
        self._budget = search_budget(problem, options, wanted_sums(options))
        self._scaling = with_moderate_inputs(problem, context.scaling)
        self._fitter = SumFitter(
            build_stages(problem, self._scaling),
            self._budget.most_terms,
            self._budget.evaluations,
            options.solver_chain if self._budget.with_blocks else None,
            options.automatic,
        )
        if not self._budget.with_blocks and not options.automatic:
            context.notes.append("riccati: SDP blocks are slow at this size; none was solved")
        self.sums: list[TermSum] = []

    def piece(self) -> RiccatiSums:
        return RiccatiSums(self._scaling, list(self.sums))

    def aim_at(self, states: Floats) -> None:
        """A sum for each state, or a cover of them if there are too many."""
        problem = self._context.problem
        is_open = problem.is_safe(states, 0, 1e-9) & ~problem.in_goal(states, 0, -1e-9)
        if self._context.options.automatic:
            states = states[is_open & (self._known(states) > _SETTLED_AT)]
        elif is_open.any():
            states = states[is_open]
        if len(states) <= self._budget.sums:
            self._add([self._aim({0: state[None]}) for state in states])
        else:
            self._cover(states, [])

    def spread(self) -> None:
        """Sums for the whole safe set at step 0, and one for the later steps."""
        probes, options = self._context.probes, self._context.options
        later = self._later_states(probes)
        means = [self._known(probes).mean(), *map(np.mean, later.caps.values())]
        if not options.automatic or max(means) > _SETTLED:
            self._cover(probes, [later] if later.caps and options.terms != 1 else [])

    def _cover(self, states: Floats, others: list[Aim]) -> None:
        """One sum for all states; then rounds of sums that each spread from one state."""
        options = self._context.options
        insists = not options.automatic and (options.terms is not None or options.at is not None)
        self._add([self._aim({0: states}), *others])
        if options.automatic and not self.sums and states.shape[1] <= 2:
            return  # Slabs and tables leave little to gain in a plane.
        left, gain = self._budget.sums - 1 - len(others), np.inf
        known = self._known(states)
        while left > 0 and (insists or gain > _WORTHWHILE_GAIN[options.automatic]):
            count = min(max(_ROUND, len(self.sums) // 2), left, len(states))
            odds = np.maximum(known, 1e-200)
            seeds = self._context.rng.choice(len(states), count, False, odds / odds.sum())
            self._add([self._aim_from(states, known, seed) for seed in seeds])
            lowered = self._known(states)
            left, gain, known = left - count, (known - lowered).mean(), lowered

    def _aim_from(self, states: Floats, known: Floats, seed: int) -> Aim:
        others = np.flatnonzero(known > known[seed] / 100)
        drawn = self._context.rng.permutation(others)[: _POINTS_PER_AIM - 1]
        aim = self._aim({0: states[[seed, *drawn]]})
        return aim._replace(seed=Aim({0: aim.points[0][:1]}, {0: aim.caps[0][:1]}))

    def _later_states(self, probes: Floats) -> Aim:
        """States at a few steps after the first, spread over their safe sets."""
        context, problem, scaling = self._context, self._context.problem, self._context.scaling
        window = (scaling.origin - 3 * scaling.scale, scaling.origin + 3 * scaling.scale)
        steps = np.linspace(1, problem.horizon - 1, min(_LATER_STEPS, problem.horizon - 1))
        states = {}
        for k in steps.round().astype(int).tolist():
            drawn = probes[: _POINTS_PER_AIM // len(steps)]
            if problem.safe_at(k) is not problem.safe_at(0):
                drawn = problem.safe_at(k).sample(len(drawn), context.rng, window)
            if len(drawn := drawn[problem.is_safe(drawn, k) & ~problem.in_goal(drawn, k)]):
                states[k] = drawn
        return self._aim(states)

    def _known(self, states: Floats, step: int = 0) -> Floats:
        return np.minimum(self._context.known(states, step), self.piece().evaluate(states, step))

    def _aim(self, states: dict[int, Floats]) -> Aim:
        aim = Aim({}, {})
        for k, own in states.items():
            own = own[:: -(-len(own) // _POINTS_PER_AIM)]
            aim.points[k] = np.column_stack([self._scaling.normalise(own), np.ones(len(own))])
            aim.caps[k] = np.maximum(self._known(own, k), TINY)
        return aim

    def _add(self, aims: list[Aim]) -> None:
        context, seconds = self._context, len(aims) * self._budget.sum_seconds
        for terms, blocks in context.pool.map(self._fitter.fit, aims, seconds, label="sums"):
            context.blocks += blocks
            if terms is not None:
                self.sums.append(terms)


def with_moderate_inputs(problem: ReachAvoid, scaling: Scaling) -> Scaling:
    """Input coordinates of useful size, also where the limits are huge or leave no room."""
    modes = {id(mode): mode for k in range(problem.horizon) for mode in problem.modes_at(k)}
    effects = [np.abs(mode.B / scaling.scale[:, None]).max(axis=0) for mode in modes.values()]
    effect = np.max(effects, axis=0)
    useful = _STRONGEST_INPUT / effect.clip(1e-90, 1e70)
    scale = np.minimum(scaling.input_scale, useful)
    room = scaling.input_scale - scale
    origin = np.clip(0, scaling.input_origin - room, scaling.input_origin + room)
    least = np.where(effect > 0, 1e-9 * useful, 1.0)
    return replace(scaling, input_origin=origin, input_scale=np.maximum(scale, least))
