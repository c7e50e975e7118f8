import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from sdpcore.control.lqg import lqg_policy
from sdpcore.control.simulation import simulate
from sdpcore.errors import ProblemError
from sdpcore.model.sets import Ball, Box
from sdpcore.model.system import Gaussian, LinearSystem, Mode, SwitchedSystem
from tests.control.cases import planar


def idle(x, step):
    return np.zeros(np.shape(x))


def homing(x, step):
    """For one state only, though it would also run, wrongly, on a batch."""
    return -0.1 * x / max(np.linalg.norm(x), 0.1)


def test_one_step_matches_the_noncentral_chi_square():
    result = simulate(planar(horizon=1), idle, [0.12, 0], runs=100_000, vectorized=True)
    lower, upper = result.interval
    assert lower < stats.ncx2.cdf(10, 2, 14.4) < upper < lower + 0.01


def test_modes_bring_their_own_weight_dynamics_and_noise():
    modes = [
        Mode(0.3, [[2.0]], [[1.0]], Gaussian([[0.04]], [0.1])),
        Mode(0.7, [[-1.0]], [[0.0]], Gaussian([[0.0]], [0.2])),
    ]
    problem = planar(
        system=SwitchedSystem(modes),
        inputs=Box([-1], [1]),
        safe=Box([-5], [5]),
        target=Box([1.0], [2.0]),
        horizon=1,
    )
    lower, upper = simulate(problem, lambda x, step: -0.2, 0.5, runs=20_000).interval
    assert lower < 0.3 * stats.norm.sf(1.0, 0.9, 0.2) < upper


@pytest.mark.parametrize(
    ("changes", "start", "outcome", "steps"),
    [
        ({}, 0.0, "success", 0),
        ({}, -0.25, "success", 1),
        ({}, -0.95, "missed", 3),
        ({}, 0.7, "unsafe", 2),
        ({}, -1.1, "unsafe", 0),
        ({"objective": "terminal"}, 0.0, "missed", 3),
        ({"objective": "terminal"}, -0.6, "success", 3),
        ({"objective": "stay", "target": None}, 0.3, "success", 3),
        ({"objective": "stay", "target": None}, 0.5, "unsafe", 3),
        ({"obstacles": [Ball([-0.2, 0], 0.05)]}, -0.4, "unsafe", 1),
        ({"obstacles": [Ball([0, 0], 0.05)]}, 0.0, "unsafe", 0),
    ],
)
def test_outcomes_of_a_steady_drift(changes, start, outcome, steps):
    drift = LinearSystem(np.eye(2), np.eye(2), Gaussian(np.zeros((2, 2)), [0.2, 0]))
    result = simulate(planar(system=drift, **changes), idle, [start, 0], 2, trajectories=True)
    assert result.outcomes.tolist() == [outcome] * 2
    assert result.probability == (outcome == "success")
    path = result.trajectories[0, :, 0]
    np.testing.assert_allclose(path[: steps + 1], start + 0.2 * np.arange(steps + 1), atol=1e-12)
    assert np.isnan(path[steps + 1 :]).all()
    assert np.isfinite(result.inputs[0, :, 0]).sum() == steps


@pytest.mark.parametrize("start", [[0, 0], [0.15, 0], [2, 0]])
def test_interval_is_clopper_pearson(start):
    result = simulate(planar(), idle, start, runs=200, confidence=0.9)
    expected = stats.binomtest(result.successes, 200).proportion_ci(0.9, method="exact")
    assert result.interval == pytest.approx(tuple(expected), abs=1e-9)


def test_policies_meet_the_same_noise_whichever_runs_have_finished():
    first, second = (
        simulate(planar(), policy, [0.2, 0], runs=300, rng=5, trajectories=True)
        for policy in (idle, homing)
    )
    noises = [np.diff(each.trajectories, axis=1) - each.inputs for each in (first, second)]
    shared = np.isfinite(noises[0] + noises[1])
    assert 0 < shared[:, -1].sum() < np.isfinite(noises[0][:, -1]).sum()
    np.testing.assert_allclose(noises[0][shared], noises[1][shared], atol=1e-12)
    other = simulate(planar(), idle, [0.2, 0], runs=300, rng=6, trajectories=True)
    assert not np.isclose(other.trajectories[:, 1], first.trajectories[:, 1]).all()


@pytest.mark.parametrize("policy", [homing, lambda x, step: -np.array([[0, 0.1], [0.05, 0]]) @ x])
def test_a_function_of_one_state_is_never_given_a_batch(policy):
    result = simulate(planar(), policy, [0.6, 0.5], runs=2, trajectories=True)
    for states, inputs in zip(result.trajectories, result.inputs, strict=True):
        np.testing.assert_array_equal(inputs, [policy(x, 0) for x in states[:-1]])


def test_a_policy_may_overwrite_its_argument_and_reuse_its_answer():
    answer = np.empty(2)

    def careless(x, step):
        answer[:] = homing(x, step)
        x[:] = 0
        return answer

    results = [simulate(planar(), policy, [0.3, 0.2], runs=200) for policy in (careless, homing)]
    assert 0 < results[0].successes == results[1].successes < 200


def test_many_starts_across_chunks():
    starts = [[0, 0], [0.12, 0], [2, 0], [0.12, 0]]
    result = simulate(planar(horizon=1), idle, starts, 9000, trajectories=True, vectorized=True)
    exact = stats.ncx2.cdf(10, 2, 14.4)
    np.testing.assert_allclose(result.probability, [1, exact, 0, exact], atol=0.015)
    np.testing.assert_array_equal(result.trajectories[:, -1, 0], starts)
    np.testing.assert_array_equal((result.outcomes == "success").sum(axis=1), result.successes)
    assert len(np.unique(result.trajectories[[1, 3], :, 1, 0])) == 18_000
    assert result.interval[0].shape == (4,)


def test_memory_does_not_grow_with_the_runs():
    problem = planar(horizon=1)
    tracemalloc.start()
    simulate(problem, idle, [0.2, 0], runs=1_000_000, vectorized=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6


def runaway(**changes):
    """The second state doubles at every step, and passes 1e100 at about step 333."""
    system = LinearSystem(np.diag([0, 2]), [1, 0], Gaussian(0.01 * np.eye(2)))
    fields = {"system": system, "inputs": Box([-1], [1]), "horizon": 400, "target": None}
    return planar(**fields | {"objective": "stay"} | changes)


def test_a_free_state_may_overflow():
    problem = runaway(safe=Box([-1, None], [1, None]))
    assert simulate(problem, lambda x, step: 0, [0, 1], runs=3).successes == 3
    assert simulate(problem, lqg_policy(problem), [0, 1], runs=3).successes == 3


def test_an_overflow_that_matters_is_named_unless_the_run_is_lost():
    safe = Box([-1, 0], [1, None])
    with pytest.raises(ProblemError, match=r"^problem: the state x2 overflows"):
        simulate(runaway(safe=safe), lambda x, step: 0, [0, 1], runs=3)
    problem = runaway(safe=safe, objective="terminal", target=Ball([0, 0], 1))
    result = simulate(problem, lambda x, step: 0, [0, 1], runs=3, trajectories=True)
    assert result.outcomes.tolist() == ["missed"] * 3


def test_each_input_is_judged_by_its_own_limits():
    problem = planar(inputs=Box([-1e9, -1e-6], [1e9, 1e-6]))
    with pytest.raises(ProblemError, match="outside the input set"):
        simulate(problem, lambda x, step: [0, 1e-5], [0.5, 0], runs=2)


def test_a_system_with_no_input_needs_no_policy():
    problem = planar(system=LinearSystem(np.eye(2), None, Gaussian(1e-3 * np.eye(2))), inputs=None)
    result = simulate(problem, None, [0.12, 0], runs=500, trajectories=True)
    assert result.inputs.shape == (500, 3, 0)
    assert result.successes == simulate(planar(), idle, [0.12, 0], runs=500).successes
    assert result.successes == simulate(problem, lambda x, step: [], [0.12, 0], runs=500).successes
    with pytest.raises(ProblemError, match=r"^policy: expected a function"):
        simulate(planar(), None, [0.12, 0])


def test_the_noise_of_a_seed_is_that_of_the_first_release():
    result = simulate(planar(), idle, [0.15, 0], runs=20_000, rng=3, vectorized=True)
    assert result.successes == 3496


@pytest.mark.parametrize("policy", [homing, lambda x, step: homing(x, step), lqg_policy(planar())])
def test_parts_workers_and_executors_change_nothing(policy, monkeypatch):
    job = (planar(), policy, [[0.3, 0.1], [0.2, 0.2]], 600, 4, 0.99, True)
    whole = simulate(*job)
    monkeypatch.setattr("sdpcore.control.runs._PART_SECONDS", 0)
    parts = simulate(*job)
    np.testing.assert_allclose(parts.trajectories, whole.trajectories, atol=1e-14)
    with ThreadPoolExecutor(2) as executor:
        for pool in ({"workers": 2}, {"executor": executor}):
            shared = simulate(*job, **pool)
            np.testing.assert_array_equal(shared.trajectories, parts.trajectories)
            np.testing.assert_array_equal(shared.successes, whole.successes)


def test_our_policies_go_to_the_executor_and_a_lambda_stays_here():
    class Counting(ThreadPoolExecutor):
        calls = 0

        def submit(self, *arguments):
            self.calls += 1
            return super().submit(*arguments)

    with Counting(1) as executor:
        simulate(planar(), lambda x, step: [0, 0], [0.2, 0], 10, executor=executor)
        assert executor.calls == 0
        simulate(planar(), lqg_policy(planar()), [0.2, 0], 10, executor=executor)
        assert executor.calls == 1


def test_single_precision_counts_as_round_off():
    result = simulate(planar(), lambda x, step: np.float32([-0.1, 0]), [0.3, 0], runs=50)
    assert result.successes > 40


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([0.10001, 0], "outside the input set"),
        ([np.nan, 0], "outside the input set"),
        ([np.inf, 0], "outside the input set"),
        (0.0, "shape"),
        ([0, 0, 0], "shape"),
        (None, "real numbers"),
        ([1j, 0], "real numbers"),
        ([[0], 0], "real numbers"),
    ],
)
def test_bad_inputs_are_refused(answer, message):
    with pytest.raises(ProblemError, match=f"^policy: .*{message}"):
        simulate(planar(), lambda x, step: answer, [0.5, 0], runs=2)


def test_each_step_has_its_own_input_set():
    problem = planar(inputs=[Ball([0, 0], radius) for radius in (0.1, 0.1, 0.05)])
    with pytest.raises(ProblemError, match="at step 2"):
        simulate(problem, homing, [0.8, 0], runs=2)


@pytest.mark.parametrize(
    ("field", "changes"),
    [
        ("problem", {"problem": "ball-2x2"}),
        ("policy", {"policy": np.eye(2)}),
        ("start", {"start": [0, 0, 0]}),
        ("runs", {"runs": 0}),
        ("rng", {"rng": -1}),
        ("confidence", {"confidence": 99}),
        ("confidence", {"confidence": "high"}),
        ("trajectories", {"trajectories": True, "runs": 10**9}),
    ],
)
def test_bad_arguments_are_named(field, changes):
    with pytest.raises(ProblemError, match=f"^{field}: "):
        simulate(**{"problem": planar(), "policy": idle, "start": [0.5, 0]} | changes)
