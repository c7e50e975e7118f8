"""Choose the runs that chains are aimed along, and carry the chains through the horizon."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.context import BuildContext
from sdpcore.bounds.lmi.aimed import Aims
from sdpcore.bounds.lmi.batches import carry, join_batches
from sdpcore.bounds.lmi.certificate.terms import Terms
from sdpcore.bounds.lmi.cost import TermCost
from sdpcore.bounds.lmi.recursion import Batch, CarriedBatch
from sdpcore.bounds.min_noise import NO_NOISE, MinNoiseSolver, Run, min_noise_solver, square_root
from sdpcore.scaled.scaling import sample_states

_CANDIDATES_PER_CHAIN = 3
_CHAINS_CHOSEN_TOGETHER = 64
# Chains that need this much noise, in standard deviations, lower the mean bound most.
_USEFUL_COSTS = (1.0, 3.0)
# Beyond this many standard deviations a probability underflows, and blocks are ill-conditioned.
_FARTHEST = 38.0
_WIDEST_MEASURE = 2.0
_NARROW_START = 0.2


class ChainBuilder:
    """Chooses where to aim, and carries chains through the horizon."""

    def __init__(self, context: BuildContext, cost: TermCost) -> None:
        self._context, self._cost = context, cost
        self._solver = min_noise_solver(context.steps, context.options.solver_chain)
        self._roots = _measure_roots(self._solver)
        self._count = 0
        self._carried: list[CarriedBatch] = []

    def aimed_at(self, states: Floats) -> list[Run]:
        return self._plan(self._context.scaling.normalise(states))

    def spread(self, count: int, probes: Floats) -> list[Run]:
        """Runs whose chains promise the lowest mean bound at the (N, n) `probes`."""
        context = self._context
        drawn = sample_states(
            context.problem, context.scaling, _CANDIDATES_PER_CHAIN * count, context.rng
        )
        runs = self._plan(context.scaling.normalise(drawn))
        wanted = context.rng.uniform(*_USEFUL_COSTS, len(runs))
        far = [i for i, run in enumerate(runs) if run.cost > wanted[i] and run.slope.any()]
        if far:
            moved = self._plan(np.array([self._nearer(runs[i], wanted[i]) for i in far]))
            for i, run in zip(far, moved, strict=True):
                runs[i] = run
        points, group = (
            context.scaling.normalise(probes),
            _CANDIDATES_PER_CHAIN * _CHAINS_CHOSEN_TOGETHER,
        )
        groups = [runs[first : first + group] for first in range(0, len(runs), group)]
        choose = partial(_most_promising, points=points)
        if len(groups) == 1:
            return choose(runs)
        chosen = context.pool.map(choose, groups, seconds=3e-4 * len(runs), label="aims")
        return [run for each in chosen for run in each]

    def add(self, runs: Sequence[Run], widths: Floats | None = None) -> None:
        """One chain per run. `widths` stretch ν, for chains that aim at one state each."""
        context, first = self._context, self._count
        self._count += len(runs)
        batches = [
            Batch(
                "chains",
                range(first, self._count)[part],
                context.steps,
                context.options.solver_chain,
                aims=self._aims(runs[part], None if widths is None else widths[part]),
            )
            for part in self._cost.split(len(runs))
        ]
        self._carried += carry(context, self._cost, batches)

    def piece(self) -> Terms:
        """The chains made so far."""
        return join_batches("chains", self._context.scaling, self._carried, summed=False)

    def _plan(self, starts: Floats) -> list[Run]:
        context = self._context
        tasks = [starts[part] for part in self._cost.split(len(starts))]
        seconds = 2e-4 * context.problem.horizon * len(starts)
        found = context.pool.map(self._solver.runs, tasks, seconds=seconds, label="aims")
        return [run for part in found for run in part]

    def _nearer(self, run: Run, cost: float) -> Floats:
        """A start that needs about `cost` noise, or as near to one as the run is still open."""
        problem, scaling = self._context.problem, self._context.scaling
        move = (cost - run.cost) * run.slope / (run.slope @ run.slope)
        starts = run.states[0] + np.linspace(1, 0, 11)[:, None] * move
        states = scaling.origin + scaling.scale * starts
        is_open = problem.is_safe(states, 0) & ~problem.in_goal(states, 0)
        return starts[is_open.argmax()]

    def _aims(self, runs: Sequence[Run], widths: Floats | None) -> Aims:
        """ν follows the run with its noise taken away, and spreads as noise gathers."""
        F, S, n = self._solver.F, self._solver.S, self._context.problem.n_states
        states, noise = np.array([run.states for run in runs]), np.array([r.noise for r in runs])
        offsets = np.zeros_like(states)
        for k, (root, next_root) in enumerate(zip(self._roots, self._roots[1:], strict=False)):
            gap = offsets[:, k] @ (F[k, :, :n] @ root).T - noise[:, k] @ S[k].T
            offset = np.linalg.solve(next_root, gap.T).T
            length = np.linalg.norm(offset, axis=1, keepdims=True)
            offsets[:, k + 1] = offset * _FARTHEST / np.maximum(length, _FARTHEST)
        roots = np.tile(self._roots, (len(runs), 1, 1, 1))
        if widths is not None:
            roots *= widths[:, None, None, None]
            roots[:, 0] *= _NARROW_START
            offsets /= widths[:, None, None]
        return Aims(states, np.array([run.inputs for run in runs]), roots, offsets)


def _measure_roots(solver: MinNoiseSolver) -> Floats:
    """Roots of the covariance gathered up to each step; step 0 has that of one step's noise."""
    n = solver.F.shape[1]
    roots = [np.zeros((n, n))]
    for F, S in zip(solver.F, solver.S, strict=True):
        carried = F[:, :n] @ roots[-1]
        roots.append(square_root(carried @ carried.T + S @ S.T, _WIDEST_MEASURE))
    return np.array([roots[1], *roots[1:]])


def _most_promising(runs: list[Run], points: Floats) -> list[Run]:
    """Choose greedily, taking a chain to be ``exp(-cost² / 2)`` with its run's cost linearised."""
    costs = np.array([run.cost + (points - run.states[0]) @ run.slope for run in runs])
    promised = np.exp(-(np.clip(costs, 0, _FARTHEST) ** 2) / 2)
    # A run without noise promises nothing, so it comes last; rounding keeps the order stable.
    preference = np.array([1e-9 * (run.cost > NO_NOISE) for run in runs])
    chosen, known = [], np.ones(len(points))
    for _ in range(len(runs) // _CANDIDATES_PER_CHAIN):
        gains = np.round(np.maximum(known - promised, 0).mean(axis=1), 7) + preference
        best = int(gains.argmax())
        chosen.append(runs[best])
        known = np.minimum(known, promised[best])
        preference[best] = -np.inf
    return chosen
