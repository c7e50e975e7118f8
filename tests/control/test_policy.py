"""What every policy promises."""

import pickle
from functools import cache

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from sdpcore.bounds.upper import upper_bound
from sdpcore.control.greedy import control_grid_policy, greedy_policy
from sdpcore.control.grid import grid_reference
from sdpcore.control.lqg import lqg_policy
from sdpcore.control.policy import Policy
from sdpcore.errors import ProblemError
from tests.control.cases import INPUTS, inside, planar
from tests.pool_tasks import blas_threads

MAKERS = {
    "lqg": lqg_policy,
    "grid": lambda problem: grid_reference(problem, points=12, input_points=4).policy,
    "one term": lambda problem: greedy_policy(upper_bound(problem, method="sum", terms=1)),
    "chains": lambda problem: greedy_policy(upper_bound(problem, method="chains", terms=3)),
    "control grid": lambda problem: control_grid_policy(
        upper_bound(problem, method="sum", terms=1), 5
    ),
}
INPUT_SETS = [each for name, each in INPUTS.items() if name != "distant ball"]


@cache
def changing_inputs(maker):
    """A policy for a problem that has another kind of input set at every step."""
    return MAKERS[maker](planar(inputs=INPUT_SETS, horizon=len(INPUT_SETS)))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("maker", MAKERS)
def test_inputs_are_admissible_however_far_away(maker):
    directions = np.random.default_rng(0).normal(size=(4, 2))
    states = np.vstack([size * directions for size in (0, 0.2, 3, 1e12, 1e99)])
    for step, input_set in enumerate(INPUT_SETS):
        assert inside(input_set, changing_inputs(maker)(states, step))


@pytest.mark.parametrize("maker", MAKERS)
def test_one_state_a_batch_and_a_pickled_copy_agree(maker):
    policy, states = changing_inputs(maker), np.array([[0.3, 0.1], [-0.05, 0.1]])
    copy = pickle.loads(pickle.dumps(policy))
    for step in range(len(INPUT_SETS)):
        assert policy(states[0], step).shape == (2,)
        np.testing.assert_allclose([copy(x, step) for x in states], policy(states, step), atol=1e-4)
    assert policy(np.empty((0, 2)), 0).shape == (0, 2)


@pytest.mark.parametrize(
    ("field", "x", "step"),
    [("x", [1], 0), ("x", [np.nan, 0], 0), ("step", [0, 0], 3), ("step", [0, 0], -1)],
)
def test_bad_arguments_are_named(field, x, step):
    with pytest.raises(ProblemError, match=f"^{field}"):
        lqg_policy(planar())(x, step)


def test_a_large_batch_runs_on_one_blas_thread():
    class Reporting(Policy):
        def _inputs(self, states, step):
            return np.full((len(states), 2), max(blas_threads()))

    with threadpool_limits(2, user_api="blas"):
        assert (Reporting(planar())(np.zeros((500, 2))) == 1).all()
        assert 2 in blas_threads()
