"""A part's problem is no harder than its share of the whole."""

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.bounds.parts.certificate.splitting import relaxed_part
from sdpcore.model.allowance import widened
from sdpcore.model.checks.limits import MAX_INPUT
from tests.bounds.planes.truths import random_set

WALKS = sc.LinearSystem(np.eye(3), np.eye(3), sc.Gaussian(0.04 * np.eye(3)))


def test_the_largest_inputs_that_a_problem_takes_are_taken_by_its_parts():
    problem = sc.ReachAvoid(
        system=WALKS,
        inputs=sc.Box([-0.1, -MAX_INPUT, -0.1], [0.1, MAX_INPUT, 0.1]),
        safe=sc.Box([-1, None, -1], [1, None, 1]),
        objective="stay",
        horizon=1,
    )
    bound = sc.upper_bound(problem, "planes", at=[0.9, 0, 0], workers=1)
    bound.verify()
    assert 0.841344 < bound([0.9, 0, 0]) < 0.845  # one deviation from the wall


@pytest.mark.parametrize("seed", range(8))
def test_a_state_that_is_safe_or_in_the_goal_is_so_in_each_part(seed):
    rng = np.random.default_rng(seed)

    def on_some_states(size):
        rows = np.eye(3)[rng.permutation(3)[: rng.integers(1, 3)]]
        rows += (rng.random(rows.shape) < 0.2) * rng.normal(size=rows.shape)
        return random_set(rng, len(rows), size, 0.2).on(rows)

    problem = sc.ReachAvoid(
        system=WALKS,
        inputs=sc.Ball(np.zeros(3), 0.1),
        safe=on_some_states(1.0),
        target=on_some_states(0.6),
        obstacles=[on_some_states(0.2) for _ in range(2)],
        horizon=1,
    )
    states = rng.normal(size=(2000, 3))
    for group in [(1,), (2, 0)]:
        part = relaxed_part(widened(problem), group)
        assert part.is_safe(states[problem.is_safe(states, 1)][:, group], 1).all()
        assert part.in_goal(states[problem.in_goal(states, 1)][:, group], 1).all()
