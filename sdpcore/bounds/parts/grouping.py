"""Which states to keep together. Any independent grouping is sound; this one aims to be tight."""

import numpy as np

from sdpcore.arrays import Floats
from sdpcore.bounds.parts.certificate.splitting import (
    States,
    coordinates_tested,
    distinct_modes,
    dynamic_links,
)
from sdpcore.model.problem import ReachAvoid
from sdpcore.model.sets import Set

MOST_TABLE_STATES = 2


def independent_groups(problem: ReachAvoid) -> list[States]:
    """The smallest independent groups, with lone states paired where something ties them."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(dynamic_links(problem), directed=False)
    groups = [tuple(np.flatnonzero(labels == label).tolist()) for label in range(count)]
    lone = [states[0] for states in groups if len(states) == 1]
    if len(lone) < 2:
        return groups
    groups, ties = [states for states in groups if len(states) > 1], _ties(problem)
    while lone:
        state = lone.pop(0)
        partner = max(lone, key=lambda other: ties[state, other], default=None)
        if partner is not None and ties[state, partner] > 0:
            lone.remove(partner)
            groups.append((state, partner))
        else:
            groups.append((state,))
    return sorted(groups)


def state_sets(problem: ReachAvoid) -> list[Set]:
    """The distinct safe sets and goals."""
    steps = range(problem.horizon + 1)
    regions = [*map(problem.safe_at, steps), *map(problem.goal_at, steps)]
    return list({id(each): each for each in regions if each is not None}.values())


def _ties(problem: ReachAvoid) -> Floats:
    """How strongly each two states, (n, n), are tied; a tie among few states counts most."""
    moved = np.any([m.B != 0 for modes in distinct_modes(problem) for m in modes], axis=0)
    rows = [moved.T, *map(coordinates_tested, state_sets(problem))]
    rows += [
        coordinates_tested(each).max(axis=0, keepdims=True, initial=0) for each in problem.obstacles
    ]
    if problem.n_inputs:
        rows.append(coordinates_tested(problem.inputs_at(0)) @ moved.T)
    tied = np.concatenate(rows)
    return (tied / np.maximum(tied.sum(axis=1, keepdims=True), 1)).T @ tied
