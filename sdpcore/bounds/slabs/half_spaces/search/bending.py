"""Which programs to solve: the least noise where a run needs some, else the nearest failure."""

from itertools import cycle

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.slabs.half_spaces.certificate.check import first_arrival, is_stationary
from sdpcore.bounds.slabs.half_spaces.certificate.piece import add_up
from sdpcore.bounds.slabs.half_spaces.search.costates import CostateProgram, Row, ScaledRuns
from sdpcore.model.problem import ReachAvoid

# A state, or one arrival step of it, is settled once its bound is below these.
_SETTLED_AIM, _SETTLED_SAMPLE = 1e-20, 0.02
# An arrival step is worth a program of its own if it has this share of the sum.
_LEAST_SHARE = 1e-3
_MOST_FRUITLESS_SAMPLES, _LEAST_MEAN_GAIN = 50, 1e-4
_LEAST_SECONDS_PER_AIM = 0.1
# One stride is taken from each start, and more from the best few.
_STARTS, _WALKS, _STRIDES = 16, 3, 8
# A walk stops when a stride gains less than this, in standard deviations.
_LEAST_STRIDE = 0.01
# A row with this margin proves nothing of use.
_WIDEST_MARGIN = 6.0


def seconds_per_program(problem: ReachAvoid, end: int) -> float:
    """Fitted to Clarabel's times on one core, from 2 to 100 states and 2 to 1,000 steps."""
    n = problem.n_states + problem.n_inputs
    limits = [problem.safe_at(end).constraints(), problem.inputs_at(0).constraints()]
    entries = sum(np.count_nonzero(each.normals) + each.quadratics.size for each in limits)
    return 4e-4 + end * (3e-5 + 1e-5 * n + 2e-6 * entries + 6e-7 * n**2 + 4e-8 * n**3)


class HalfSpaceSearch:
    """Finds rows for some scaled states, shape (N, n), within a budget of estimated seconds.

    Attributes
    ----------
    rows : list of Row
    """

    def __init__(self, runs: ScaledRuns, states: Floats, rng: np.random.Generator) -> None:
        self._runs, self._states, self._rng = runs, states, rng
        problem = runs.problem
        self._last, self._first = problem.horizon, first_arrival(problem)
        self._stationary = is_stationary(problem)
        self._seconds_per_step = seconds_per_program(problem, self._last) / self._last
        self._programs: dict[tuple[int, bool], CostateProgram] = {}
        # The least margin so far of each event, at each state.
        self._margins = np.full((2 * self._last, len(states)), np.inf)
        self._seconds = 0.0
        self.rows: list[Row] = []

    def aim_at_each(self, known: Floats, seconds: float) -> None:
        """Give each state in turn its share of what is left of the budget."""
        order = self._rng.permutation(len(self._states)).tolist()
        for done, index in enumerate(order):
            share = max(seconds / (len(order) - done), min(seconds, _LEAST_SECONDS_PER_AIM))
            self._seconds = share
            if min(known[index], self._values([index])[0]) > _SETTLED_AIM:
                self._aim(index, known[index], _SETTLED_AIM, walk=True)
            seconds -= share - self._seconds

    def aim_at_sample(self, known: Floats, seconds: float) -> None:
        """Aim at one unsettled state after another, while that lowers the others' bounds.

        Two rules take turns. One picks the state furthest from all earlier aims, since hard states
        lie towards the edges. The other picks the lowest bound, which a better direction often
        turns into a settled one.
        """
        self._seconds, fruitless, values = seconds, 0, known.copy()
        distances = np.square(self._states - self._states.mean(axis=0)).sum(axis=1)
        for by_value in cycle((False, True)):
            if self._seconds <= 0 or fruitless >= _MOST_FRUITLESS_SAMPLES:
                return
            distances[values <= _SETTLED_SAMPLE] = 0
            index = int(distances.argmax())
            if by_value and (doubtful := (distances > 0) & (values < 1)).any():
                index = int(np.where(doubtful, values, np.inf).argmin())
            if not distances[index] > 0:
                return
            count, fruitless = len(self.rows), fruitless + 1
            self._aim(index, values[index], _SETTLED_SAMPLE, walk=False)
            if len(self.rows) > count:
                gains = np.maximum(values - self._values(slice(None)), 0)
                values -= gains
                fruitless *= gains.sum() - gains[index] < _LEAST_MEAN_GAIN * len(gains)
            away = np.square(self._states - self._states[index]).sum(axis=1)
            distances = np.minimum(distances, away)

    def _values(self, states: list[int] | slice) -> Floats:
        return add_up(self._margins[:, states], self._first, self._last)

    def _aim(self, index: int, known: float, settled: float, walk: bool) -> None:
        from scipy.special import ndtr

        if self._first == self._last:
            self._solve(index, self._last, True, walk)
            return
        # The arrival with the largest term is solved next, until the terms are too large to help.
        solved, tried_survival = np.zeros(self._last, dtype=bool), False
        while self._seconds > 0 and (value := self._values([index])[0]) > settled:
            survival, arrival = ndtr(self._margins[:, index]).reshape(-1, 2).T
            # Arrivals at or after the step by which runs have failed anyway need no term.
            cutoff = self._cutoff(survival, arrival * solved, min(known, value))
            terms = np.where(solved, 0, arrival)[:cutoff]
            if not cutoff or (arrival * solved)[:cutoff].sum() >= min(known, 0.999):
                return
            step = cutoff - int(terms[::-1].argmax())
            if terms[step - 1] <= max(_LEAST_SHARE * value, settled / self._last):
                return
            solved[step - 1] = True
            if not self._solve(index, step, True, walk):
                if not walk:
                    return
                walk = False
            elif not tried_survival:
                tried_survival = True
                self._solve(index, self._last, False, False)

    def _cutoff(self, survival: Floats, solved: Floats, value: float) -> int:
        """How many arrival steps count, in the sum that promises most."""
        promised = np.r_[survival, 0] + np.r_[0, solved.cumsum()]
        promised[:-1][survival > 0.5] = np.inf
        return int(
            np.flatnonzero(promised <= promised.min() + 0.5 * min(value, promised[:-1].min()))[0]
        )

    def _solve(self, index: int, end: int, arrives: bool, walk: bool) -> bool:
        """Add the event's best row at a state. Returns whether a run needs noise to meet it."""
        if self._seconds <= 0:
            return False
        if (end, arrives) not in self._programs:
            self._programs[end, arrives] = CostateProgram(self._runs, end, arrives)
            self._seconds -= 1e-4 * end
        program, state = self._programs[end, arrives], self._states[index]
        self._spend(end)
        row = program.least_noise(state)
        found = row or (self._walk(program, end, state) if walk else None)
        if found is not None:
            self._add(found)
        return row is not None

    def _spend(self, end: int) -> None:
        self._seconds -= 4e-4 + self._seconds_per_step * end

    def _walk(self, program: CostateProgram, end: int, state: Floats) -> Row | None:
        """The nearest failure that is found from several directions of noise."""

        def stride(costates: Floats | None) -> tuple[float, Row | None]:
            if self._seconds <= 0:
                return np.inf, None
            self._spend(end)
            row = program.furthest(state, costates)
            margin = np.inf if row is None else row.margins(state[None]).item()
            return margin if margin < np.inf else np.inf, row

        affordable = int(self._seconds / (4e-4 + self._seconds_per_step * end) / 2)
        starts = [None, *self._straight_starts(end, min(affordable, _STARTS) - 1)]
        walks = sorted(map(stride, starts), key=lambda walk: walk[0])
        # Starts that met the same face would walk the same way.
        walks = list({round(margin, 4): (margin, row) for margin, row in walks}.values())
        best, least = None, _WIDEST_MARGIN
        for margin, row in walks[:_WALKS]:
            before = np.inf
            for _ in range(_STRIDES):
                if row is None or margin > before - _LEAST_STRIDE:
                    break
                before, (margin, row), last = margin, stride(row.costates), row
                for value, found in ((before, last), (margin, row)):
                    best, least = (found, value) if value < least else (best, least)
        return best

    def _straight_starts(self, end: int, count: int) -> list[Floats]:
        """Costates without bends, shape (end, n) each, from some normals of the last set."""
        runs = self._runs
        last = runs.goals[end] or runs.safe[end]
        normals = np.vstack([-last.matrix[:, :-1], last.matrix[last.faces :, :-1]])
        costates = [self._rng.permutation(normals[normals.any(axis=1)])[: max(count, 0)]]
        for step in runs.steps[end - 1 : 0 : -1]:
            costates.append(costates[-1] @ step.A)
        return list(np.stack(costates[::-1], axis=1))

    def _add(self, row: Row) -> None:
        claims = row.end if self._stationary else 1
        events = 2 * (row.end - 1 - np.arange(claims)) + (row.goal is not None)
        self._margins[events] = np.fmin(self._margins[events], row.margins(self._states, claims))
        self.rows.append(row)
