"""Dynamic programming on a grid: an estimate of the optimum for up to three states."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Bools, Floats
from sdpcore.control.grid.grid_policy import GridPolicy
from sdpcore.control.grid.programming import (
    DEFAULT_POINTS,
    GridStep,
    Resolution,
    Window,
    solve_steps,
)
from sdpcore.control.input_grid import MAX_GRID_INPUTS, check_input_grid
from sdpcore.control.policy import Policy, check_problem
from sdpcore.errors import ProblemError
from sdpcore.model.checks.validation import as_array, as_count, as_states, as_step
from sdpcore.model.problem import ReachAvoid
from sdpcore.scaled.useful import with_useful_inputs


class GridReference:
    """The optimal probability as a grid estimates it. It is not a bound: it errs both ways.

    Attributes
    ----------
    problem : ReachAvoid
    policy : Policy
        The grid's optimal policy.

    Examples
    --------
    >>> import sdpcore as sc
    >>> reference = sc.grid_reference(sc.example("ball-1x1"))
    >>> round(reference([0.6]), 1), reference.error([0.6]) < 0.01
    (0.5, True)
    """

    def __init__(self, problem: ReachAvoid, resolution: Resolution, window: Window | None) -> None:
        self.problem, self._resolution, self._window = problem, resolution, window
        self._planned = with_useful_inputs(problem, None if window is None else np.array(window))
        self._steps = solve_steps(self._planned, resolution, window)
        self.policy: Policy = GridPolicy(problem, self._steps)

    def __call__(self, x: ArrayLike, step: int = 0) -> Any:
        """Estimate the optimal probability.

        Parameters
        ----------
        x : array_like, shape (n,) or (N, n)
        step : int
            From 0 to the horizon.

        Returns
        -------
        float, or ndarray of shape (N,)
        """
        states, single, step, undecided = self._read(x, step)
        values = self.problem.in_goal(states, step).astype(float)
        if undecided.any():
            values[undecided] = self._steps[step].best(states[undecided])[0]
        return float(values[0]) if single else values

    def error(self, x: ArrayLike, step: int = 0) -> Any:
        """Estimate how far each value is from the truth.

        This is the difference from a grid half as fine in states and inputs, on a wider window,
        plus the value's change over a cell in directions whose noise the grid cannot resolve,
        where it may jump. Two grids can agree at a state by chance, so trust the largest error
        over many states more than any one.

        Parameters
        ----------
        x : array_like, shape (n,) or (N, n)
        step : int

        Returns
        -------
        float, or ndarray of shape (N,)
        """
        states, single, step, undecided = self._read(x, step)
        errors = np.zeros(len(states))
        if undecided.any():
            fine, states = self._steps[step], states[undecided]
            values, jumps = fine.best(states)[0], np.zeros(len(states))
            blind = np.vstack([fine.lattice.blind_steps(mode.noise.cov) for mode in fine.modes])
            for nudge in np.unique(np.vstack([blind, -blind]), axis=0):
                jumps = np.maximum(jumps, np.abs(fine.best(states, nudge)[0] - values))
            errors[undecided] = np.abs(self._coarse_steps[step].best(states)[0] - values) + jumps
        return float(errors[0]) if single else errors

    def __repr__(self) -> str:
        shape = np.max([step.lattice.shape for step in self._steps], axis=0)
        inputs = max(len(step.inputs) for step in self._steps)
        return (
            f"GridReference(estimate on up to {'x'.join(map(str, shape))} cells, {inputs} inputs)"
        )

    @cached_property
    def _coarse_steps(self) -> list[GridStep]:
        window = self._window
        if window is not None:
            extra = (window[1] - window[0]) / 8
            window = (window[0] - extra, window[1] + extra)
        return solve_steps(self._planned, replace(self._resolution, coarsening=2), window)

    def _read(self, x: ArrayLike, step: int) -> tuple[Floats, bool, int, Bools]:
        """Check a query, and mark the states that have neither won nor lost yet."""
        problem = self.problem
        states, single = as_states(x, problem.state_names, "x")
        step = as_step(step, problem.horizon)
        undecided = problem.is_safe(states, step) & ~problem.in_goal(states, step)
        undecided &= step < problem.horizon
        if self._window is not None:
            outside = undecided & (np.clip(states, *self._window) != states).any(axis=1)
            if outside.any():
                raise ProblemError(f"x: {states[outside][0].tolist()} is outside the grid's window")
        return states, single, step, undecided


def grid_reference(
    problem: ReachAvoid,
    *,
    points: int | None = None,
    input_points: int | None = None,
    window: tuple[ArrayLike, ArrayLike] | None = None,
) -> GridReference:
    """Estimate the optimal probability and policy by dynamic programming on a grid.

    The result is not certified. It is accurate where the noise is at least a cell wide, and
    reports probabilities below about 1e-5 as 0. `GridReference.error` tells how accurate.

    Parameters
    ----------
    problem : ReachAvoid
        With at most three states.
    points : int, optional
        Points on each state axis. By default enough to resolve the noise, within a budget.
    input_points : int, optional
        Points on each input axis. By default chosen likewise. A finite set gives all its points.
    window : (lower, upper), optional
        A box to confine the grid to, needed if the states that can succeed are unbounded. Beyond
        it the value is taken to stay as at its edge, so leave room around the states of interest.

    Returns
    -------
    GridReference
        Call it for values; its `policy` is the grid's controller.

    Raises
    ------
    ProblemError
        If the grid would not fit in memory. Nothing has been allocated by then.

    Examples
    --------
    >>> import sdpcore as sc
    >>> reference = sc.grid_reference(sc.example("ball-1x1"))
    >>> reference.policy([0.6]).round(2).tolist()
    [-0.1]
    """
    check_problem(problem)
    n = problem.n_states
    if n not in DEFAULT_POINTS:
        raise ProblemError(f"problem: a grid handles at most 3 states, and this has {n}")
    if points is not None:
        points = as_count(points, "points", 4, 10**9)
    if input_points is not None:
        input_points = as_count(input_points, "input_points", 2, 10**9)
    for k in range(problem.horizon):
        check_input_grid(problem.inputs_at(k), input_points or 3, "input_points")
    _check_memory(problem, points or DEFAULT_POINTS[n][1], input_points or 3)
    return GridReference(problem, Resolution(points, input_points), _as_window(window, n))


def _as_window(window: tuple[ArrayLike, ArrayLike] | None, n: int) -> Window | None:
    if window is None:
        return None
    corners = as_array(window, "window", 2)
    if corners.size != 2 * n or (n > 1 and corners.shape != (2, n)):
        raise ProblemError(f"window: expected (lower, upper) with {n} numbers each")
    lower, upper = corners.reshape(2, n)
    if not (np.isfinite(corners).all() and (lower < upper).all()):
        raise ProblemError("window: must be finite, with lower below upper")
    return lower, upper


def _check_memory(problem: ReachAvoid, points: int, input_points: int) -> None:
    n, m, steps = problem.n_states, problem.n_inputs, range(problem.horizon)
    # One array is kept for each step and mode; smoothing works on ones up to twice as wide.
    arrays = sum(len(problem.modes_at(k)) for k in steps) + 8 * 2**n
    inputs = len({id(problem.inputs_at(k)) for k in steps}) * (m + n)
    needed = 8 * (arrays * points**n + inputs * min(input_points**m, MAX_GRID_INPUTS))
    allowed = _memory() // 2
    if needed > allowed:
        raise ProblemError(
            f"points: a grid of {points}^{n} cells over {problem.horizon} steps needs up to "
            f"{needed / 2**30:.3g} GiB, but half the memory is {allowed / 2**30:.3g} GiB; "
            "use fewer points"
        )


def _memory() -> int:
    """Return the bytes of memory of this machine or container, or 8 GiB where it will not say."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes, default=2**33)
