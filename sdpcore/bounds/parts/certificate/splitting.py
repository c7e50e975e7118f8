"""Cut a problem into its independent parts. docs/methods/parts.md has the argument."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from sdpcore.arrays import Bools, Ints
from sdpcore.model.noise import Gaussian
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.schedule import as_schedule
from sdpcore.model.sets import Box, Set
from sdpcore.model.system import Mode, SwitchedSystem

States = tuple[int, ...]
"""The indices of a part's states."""


def dynamic_links(problem: ReachAvoid) -> Bools:
    """Which states, (n, n), must share a part: through A, the noise, or the choice of mode."""
    n = problem.n_states
    links, switching = np.eye(n, dtype=bool), np.zeros(n, dtype=bool)
    for modes in distinct_modes(problem):
        rows = [np.column_stack([m.A, m.B, m.noise.cov, m.noise.mean]) for m in modes]
        for mode, own in zip(modes, rows, strict=True):
            links |= (mode.A != 0) | (mode.noise.cov != 0)
            switching |= (own != rows[0]).any(axis=1)
    return links | links.T | np.outer(switching, switching)


def are_independent(problem: ReachAvoid, groups: Sequence[States]) -> bool:
    """Whether the groups share no state, and no state of one is linked to any outside it."""
    owner = np.full(problem.n_states, -1)
    for place, states in enumerate(groups):
        owner[list(states)] = place
    disjoint = np.count_nonzero(owner >= 0) == sum(map(len, groups))
    return disjoint and not (dynamic_links(problem) & (owner != owner[:, None])).any()


def distinct_modes(problem: ReachAvoid) -> list[tuple[Mode, ...]]:
    return list({id(m): m for m in map(problem.modes_at, range(problem.horizon))}.values())


def inputs_acting_on(problem: ReachAvoid, states: States) -> Ints:
    """The indices of the inputs that move these states at some step."""
    acts = np.zeros(problem.n_inputs, dtype=bool)
    for modes in distinct_modes(problem):
        for mode in modes:
            acts |= mode.B[list(states)].any(axis=0)
    return np.flatnonzero(acts)


def coordinates_tested(region: Set) -> Bools:
    """For each limit of a set, (limits, dim), the coordinates that it depends on."""
    constraints = region.constraints()
    outputs = [constraints.normals != 0, constraints.quadratics[:, :-1].any(axis=2)]
    if constraints.round is not None:
        outputs.append(np.ones((1, len(constraints.output)), dtype=bool))
    return np.concatenate(outputs) @ (constraints.output != 0)


def lies_on(region: Set, states: States) -> bool:
    """Whether a set depends on these coordinates only."""
    return not np.delete(coordinates_tested(region), list(states), axis=1).any()


def part_system(problem: ReachAvoid, states: States) -> SwitchedSystem | list[SwitchedSystem]:
    """The dynamics of an independent part, with the inputs that act on it."""
    rows, inputs = np.array(states), inputs_acting_on(problem, states)
    block = np.ix_(rows, rows)

    def cut(modes: tuple[Mode, ...]) -> SwitchedSystem:
        parts = [
            (
                m.A[block],
                m.B[np.ix_(rows, inputs)],
                Gaussian(m.noise.cov[block], m.noise.mean[rows]),
            )
            for m in modes
        ]
        whole = [Mode(1.0, *part) for part in parts]
        if len(set(whole)) == 1:
            return SwitchedSystem(whole[:1])
        return SwitchedSystem([Mode(m.weight, *p) for m, p in zip(modes, parts, strict=True)])

    systems = {id(modes): cut(modes) for modes in distinct_modes(problem)}
    schedule = [systems[id(problem.modes_at(k))] for k in range(problem.horizon)]
    return schedule if len(systems) > 1 else schedule[0]


def relaxed_part(problem: ReachAvoid, states: States) -> ReachAvoid:
    """A part's own problem, which is no harder than its share of the whole.

    Sets become their shadows. An obstacle is kept only if it depends on this part alone.
    """
    inputs = inputs_acting_on(problem, states).tolist()
    on_states = cache(lambda region: region.shadow(list(states)))
    on_inputs = cache(lambda region: region.shadow(inputs))
    part = ReachAvoid(
        system=part_system(problem, states),
        inputs=Box(np.zeros(len(inputs)), np.zeros(len(inputs))) if inputs else None,
        safe=each_step(on_states, problem.safe),
        target=each_step(on_states, problem.target),
        obstacles=[on_states(each) for each in problem.obstacles if lies_on(each, states)],
        objective=problem.objective,
        horizon=problem.horizon,
    )
    if inputs:
        # The zero box only holds their place: widened inputs may exceed the largest limit that
        # the constructor takes from a user.
        own = as_schedule(problem.inputs, "inputs", problem.horizon, lambda s, _: on_inputs(s))
        part._store(inputs=own)
    return part


def each_step(change: Callable[[Set], Set], schedule: Any) -> Any:
    """Apply `change` to one set for all steps, to each set of a list, or to none."""
    if isinstance(schedule, tuple):
        return [change(region) for region in schedule]
    return None if schedule is None else change(schedule)
