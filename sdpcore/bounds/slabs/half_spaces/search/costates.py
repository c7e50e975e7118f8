"""Cone programs whose variables are a half-space's costates and multipliers.

They are the duals of programs over runs of the mean dynamics, in scaled coordinates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdpcore.arrays import Floats, Ints
from sdpcore.backends import resolve
from sdpcore.bounds.slabs.half_spaces.search.cones import ConeSet, cone_set
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set
from sdpcore.scaled.scaling import Scaling
from sdpcore.sdp.program import Cones, assemble

# A run may also cross every state limit by this much per unit of noise, so one always exists.
_ELASTICITY = 1e-3
# Costates and multipliers below these shares of their neighbours are the solver's error.
_NEGLIGIBLE_COSTATE, _NEGLIGIBLE_MULTIPLIER = 1e-5, 1e-6
# The dual of a lone input face must be at least this share of the terms that add up to it.
_DUAL_FLOOR = 1e-4

Entries = tuple[Ints, Ints, Floats]


class MeanStep(NamedTuple):
    """``ξ⁺ = A ξ + B v + offset + L w`` with w standard normal and v in `inputs`.

    `lone_faces`, shape (count,), are the indices of the faces of `inputs` whose opposite limit is
    too far to be in the programs.
    """

    A: Floats
    B: Floats
    offset: Floats
    L: Floats
    inputs: ConeSet
    lone_faces: Ints


@dataclass(frozen=True, eq=False)
class Row:
    """A half-space that ends at step E, not yet certified.

    Attributes
    ----------
    safe : list of ndarray
        Multipliers of the safe sets at steps 1 to E.
    goal : ndarray or None
        Those of the goal at step E, if the row arrives.
    costates : ndarray, shape (E, n)
        On reaching steps 1 to E, in scaled coordinates.
    directions : ndarray, shape (E, n)
    levels, variances : ndarray, shape (E,)
        The claims at steps 0 to E − 1, in scaled coordinates.
    """

    safe: list[Floats]
    goal: Floats | None
    costates: Floats
    directions: Floats
    levels: Floats
    variances: Floats

    @property
    def end(self) -> int:
        return len(self.safe)

    def margins(self, states: Floats, claims: int = 1) -> Floats:
        """Standard deviations to spare, shape (claims, N), at scaled states by the first claims."""
        slack = self.levels[:claims, None] - self.directions[:claims] @ states.T
        return slack / np.sqrt(self.variances[:claims, None] + 1e-30)


class ScaledRuns:
    """The data that all programs of one problem share.

    Attributes
    ----------
    steps : list of MeanStep
    safe, goals : list of ConeSet
        For steps 0 to T; a goal is None where there is none, or where it is the safe set.
    noise_unit : float
        The largest entry of any L.
    """

    def __init__(self, problem: ReachAvoid, scaling: Scaling) -> None:
        self.problem, self.scaling = problem, scaling
        sets: dict[int, ConeSet] = {}
        means: dict[tuple[int, int], MeanStep] = {}

        def scaled(region: Set) -> ConeSet:
            if id(region) not in sets:
                sets[id(region)] = cone_set(region, scaling.origin, scaling.scale)
            return sets[id(region)]

        self.steps = []
        for step in range(problem.horizon):
            key = (id(problem.modes_at(step)), id(problem.inputs_at(step)))
            if key not in means:
                means[key] = _mean_step(problem, scaling, step)
            self.steps.append(means[key])
        times = range(problem.horizon + 1)
        self.safe = [scaled(problem.safe_at(step)) for step in times]
        goals = (None if problem.target is None else problem.goal_at(step) for step in times)
        self.goals = [None if goal is None else scaled(goal) for goal in goals]
        self.noise_unit = max(np.abs(mean.L).max(initial=0) for mean in means.values()) or 1.0
        # Always Clarabel: these programs are small and many, and the bound then does not depend
        # on the back end.
        self.backend = next(iter(resolve("clarabel").open()))


class CostateProgram:
    """The half-spaces of one event: safe up to `end`, and if it `arrives`, in the goal there."""

    def __init__(self, runs: ScaledRuns, end: int, arrives: bool) -> None:
        self._runs, self._end, n = runs, end, runs.problem.n_states
        m, steps, goal = (
            runs.problem.n_inputs,
            runs.steps[:end],
            runs.goals[end] if arrives else None,
        )
        # Variables: the costates, then the duals of the safe sets, the goal and the input sets.
        on_states = [*runs.safe[1 : end + 1], *([goal] if goal else [])]
        self._sets = [*on_states, *(step.inputs for step in steps)]
        self._starts = end * n + np.cumsum([0, *(len(each.matrix) for each in self._sets)])
        self._state_sets = len(on_states)
        places = [*range(end), *([end - 1] if goal else [])]

        # Equations: costate = Aᵀ next costate + the cuts' normals, and the same for the inputs.
        equations = [_block(np.eye(n), k * n, k * n) for k in range(end)]
        equations += [_block(-steps[k].A.T, (k - 1) * n, k * n) for k in range(1, end)]
        equations += [_block(-steps[k].B.T, end * n + k * m, k * n) for k in range(end)]
        rows = [*(k * n for k in places), *(end * n + k * m for k in range(end))]
        for each, row, start in zip(self._sets, rows, self._starts.tolist(), strict=False):
            equations.append(_block(each.matrix[:, :-1].T, row, start))
        self._equations, self._equation_count = _joined(equations), end * (n + m)
        offsets = [-step.offset for step in steps]
        self._cost = np.concatenate([*offsets, *(each.matrix[:, -1] for each in self._sets)])

        spans = list(zip(self._sets, self._starts.tolist(), strict=False))
        faces = [start + np.arange(each.faces) for each, start in spans]
        balls = [start + np.arange(each.faces, len(each.matrix)) for each, start in spans]
        self._in_cones, self._faces = np.concatenate(faces + balls), sum(map(len, faces))
        self._balls = tuple(size for each in self._sets for size in each.balls)
        self._heads = np.concatenate([s + each.heads for each, s in spans[: len(on_states)]])
        noise = [_block(step.L.T / runs.noise_unit, k * n, k * n) for k, step in enumerate(steps)]
        self._noise = _joined(noise)
        self._dual_floors = [
            self._dual_floor(k, places) for k in range(end) if len(steps[k].lone_faces)
        ]

    def _dual_floor(self, step: int, places: list[int]) -> Entries:
        """Keep the duals of lone faces above zero, which the solver's error could otherwise cross.

        A costate that favours the huge limit at all is charged for the whole of it.
        """
        steps, own = self._runs.steps, self._state_sets + step
        lone = steps[step].lone_faces
        pushes = [steps[step].B @ self._sets[own].matrix[lone, :-1].T]
        for later in steps[step + 1 : self._end]:
            pushes.append(later.A @ pushes[-1])
        rows = np.searchsorted(self._in_cones[: self._faces], self._starts[own] + lone)
        entries = []
        for each, start, place in zip(self._sets, self._starts, places, strict=False):
            if place >= step and len(each.matrix):
                effects = np.abs(each.matrix[:, :-1] @ pushes[place - step])
                i, j, values = _block(np.maximum.reduceat(effects, each.heads).T, 0, 0)
                entries.append((rows[i], start + each.heads[j], -_DUAL_FLOOR * values))
        return _joined([_block(np.empty((0, 0)), 0, 0), *entries])

    def least_noise(self, state: Floats) -> Row | None:
        """The half-space of the run that needs the least noise; None if a run needs none."""
        size, (rows, columns, values) = self._end * len(state), self._noise
        first = self._equation_count + len(self._in_cones)
        crossing = _row(first + 1 + size, self._heads, _ELASTICITY)
        cones = Cones(self._equation_count, self._faces, (*self._balls, size + 2))
        x = self._solve(state, cones, first, [(first + 1 + rows, columns, values), crossing])
        return None if x is None or self._cost_at(state) @ x > -1e-7 else self._to_row(x)

    def furthest(self, state: Floats, costates: Floats | None) -> Row | None:
        """The half-space that stops a run first, as the noise grows along another row's normal.

        With no `costates`, it is the one met first as all state limits are drawn in, each by the
        deviation of the noise across it.
        """
        if costates is None:
            columns, weights = self._heads, self._deviations()
        else:
            steps, weights = self._runs.steps, np.zeros((self._end, len(state)))
            for k, costate in enumerate(costates[: self._end]):
                weights[k] = steps[k].L @ (steps[k].L.T @ costate)
            columns, weights = np.arange(weights.size), weights.ravel()
        if not 0 < (size := np.abs(weights).max(initial=0)) < np.inf:
            return None
        row, cones = self._equation_count, Cones(self._equation_count + 1, self._faces, self._balls)
        x = self._solve(state, cones, row, [_row(row, columns, -weights / size)])
        return None if x is None else self._to_row(x)

    def _deviations(self) -> Floats:
        """Of the noise gathered since step 0, across each face and ball of the state sets."""
        covariance, found = np.zeros_like(self._runs.steps[0].A), []
        for k, each in enumerate(self._sets[: self._state_sets]):
            if k < self._end:
                A, L = self._runs.steps[k].A, self._runs.steps[k].L
                covariance = A @ covariance @ A.T + L @ L.T
            normals = each.matrix[:, :-1]
            variances = np.abs((normals @ covariance * normals).sum(axis=1))
            found.append(np.sqrt(np.maximum.reduceat(variances, each.heads)))
        return np.concatenate(found)

    def _cost_at(self, state: Floats) -> Floats:
        cost = self._cost.copy()
        cost[: len(state)] -= self._runs.steps[0].A @ state
        return cost

    def _solve(self, state: Floats, cones: Cones, one: int, extra: list[Entries]) -> Floats | None:
        """The least slack at the state, with more entries, and a constant 1 in the row `one`."""
        duals = self._in_cones
        signs = (cones.zero + np.arange(len(duals)), duals, np.ones(len(duals)))
        floors = [(cones.zero + i, j, values) for i, j, values in self._dual_floors]
        entries, cost = _joined([self._equations, signs, *floors, *extra]), self._cost_at(state)
        if not np.abs(np.r_[entries[2], cost]).max() < 1e12:
            return None
        constant = np.eye(1, cones.rows, one)[0]
        return self._runs.backend.solve(assemble(cones, cost, constant, *entries)).x

    def _to_row(self, x: Floats) -> Row | None:
        runs, n, count = self._runs, self._runs.problem.n_states, self._state_sets
        costates, *duals = np.split(x, self._starts[:-1])
        costates = costates.reshape(self._end, n)
        sizes = np.abs(costates).max(axis=1)
        weights = [
            z[each.heads].max(initial=0) for z, each in zip(duals, self._sets[:count], strict=False)
        ]
        sizes = np.maximum(sizes, weights[: self._end])
        sizes[-1] = max(sizes[-1], weights[-1])
        if not (largest := sizes.max()) > 0:
            return None
        end = int(np.flatnonzero(sizes > _NEGLIGIBLE_COSTATE * largest)[-1]) + 1
        arrives = count > self._end == end and weights[-1] > _NEGLIGIBLE_COSTATE * sizes[-1]

        def multipliers(index: int, size: float) -> Floats:
            z = np.where(np.abs(duals[index]) > _NEGLIGIBLE_MULTIPLIER * size, duals[index], 0)
            return z @ self._sets[index].to_multipliers / largest

        steps, costates = runs.steps[:end], costates[:end] / largest
        # What each step adds to the level: its cuts, the inputs' help and the offset.
        gains = [
            z @ each.matrix[:, -1] / largest for z, each in zip(duals, self._sets, strict=True)
        ]
        levels = np.add(gains[:end], gains[count : count + end])
        levels -= [step.offset @ costate for step, costate in zip(steps, costates, strict=True)]
        levels[-1] += gains[count - 1] if arrives else 0
        variances = [np.sum((d @ step.L) ** 2) for step, d in zip(steps, costates, strict=True)]
        return Row(
            [multipliers(k, sizes[k]) for k in range(end)],
            multipliers(count - 1, sizes[-1]) if arrives else None,
            costates,
            np.array([d @ step.A for step, d in zip(steps, costates, strict=True)]),
            levels[::-1].cumsum()[::-1],
            np.cumsum(variances[::-1])[::-1],
        )


def _mean_step(problem: ReachAvoid, scaling: Scaling, step: int) -> MeanStep:
    modes, inputs = problem.modes_at(step), problem.inputs_at(step)
    origin, scale = scaling.origin, scaling.scale[:, None]
    A, B, mean, covariance = (
        np.average(parts, axis=0, weights=[mode.weight for mode in modes])
        for parts in zip(*((m.A, m.B, m.noise.mean, m.noise.cov) for m in modes), strict=True)
    )
    # An input is scaled by its effect, unless its limits are narrower than that.
    lower, upper = inputs.bounding_box()
    rest, effect = np.clip(0, lower, upper), np.linalg.norm(B / scale, axis=0)
    unit = np.minimum(
        1 / np.maximum(effect, 1e-100), np.where(upper > lower, upper - lower, np.inf)
    )
    unit = np.where(unit < 1e99, unit, 1)
    values, vectors = np.linalg.eigh(covariance / scale / scale.T)
    cones = cone_set(inputs, rest, unit)
    return MeanStep(
        A * scale.T / scale,
        B * unit / scale,
        (A @ origin - origin + B @ rest + mean) / scaling.scale,
        vectors * np.sqrt(np.maximum(values, 0)),
        cones,
        cones.lone_faces((lower - rest) / unit, (upper - rest) / unit),
    )


def _block(matrix: Floats, row: int, column: int) -> Entries:
    rows, columns = matrix.nonzero()
    return row + rows, column + columns, matrix[rows, columns]


def _row(row: int, columns: Ints, values: Floats | float) -> Entries:
    return np.full(len(columns), row), columns, np.broadcast_to(values, len(columns))


def _joined(parts: list[Entries]) -> Entries:
    rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return rows, columns, values
