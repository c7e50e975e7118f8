import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sdpcore as sc
from sdpcore.control.grid import grid_reference
from sdpcore.control.simulation import simulate
from sdpcore.errors import ProblemError
from sdpcore.examples import example
from sdpcore.model.sets import Ball, Box, Polytope
from sdpcore.model.system import Gaussian, LinearSystem, Mode, SwitchedSystem
from tests.control.cases import planar

FIXTURE = Path(__file__).parents[1] / "fixtures" / "policy-v1-grid.json"


def balls(n, shift=0.0, unit=1.0, horizon=1):
    center = np.full(n, shift)
    return planar(
        system=LinearSystem(np.eye(n), unit * np.eye(n), Gaussian(1e-3 * unit**2 * np.eye(n))),
        inputs=Ball(np.zeros(n), 0.1),
        safe=Ball(center, unit),
        target=Ball(center, 0.1 * unit),
        horizon=horizon,
    )


@pytest.mark.parametrize(("n", "tolerance"), [(1, 0.001), (2, 0.005), (3, 0.02)])
def test_one_step_matches_the_noncentral_chi_square(n, tolerance):
    states = Ball(np.zeros(n), 0.35).sample(300, 0)
    distances = np.linalg.norm(states, axis=1)
    exact = np.where(distances <= 0.1, 1, stats.ncx2.cdf(10, n, (distances - 0.1) ** 2 / 1e-3))
    reference = grid_reference(balls(n))
    worst = np.abs(reference(states) - exact).max()
    assert worst < tolerance
    assert worst <= reference.error(states).max() < 10 * tolerance


def test_units_and_origin_do_not_matter():
    states = Ball([0, 0], 0.5).sample(50, 0)
    plain, moved = (
        grid_reference(balls(2, *scaling, 2), points=50) for scaling in [(0, 1), (1e6, 1e3)]
    )
    np.testing.assert_allclose(moved(1e6 + 1e3 * states), plain(states), atol=1e-3)


def test_decided_states_and_the_last_step():
    reference = grid_reference(balls(1, horizon=2))
    assert reference(0.05) == 1.0
    assert reference([0.05, 0.15, 1.5], step=2).tolist() == [1, 0, 0]
    assert reference.error([0.05, 1.5]).tolist() == [0, 0]
    assert reference(0.2, step=1) == pytest.approx(0.5, abs=1e-3)
    assert "estimate" in repr(reference)


def test_modes_share_one_input():
    modes = [
        Mode(0.6, [[1]], [[1]], Gaussian([[0.01]])),
        Mode(0.4, [[-2]], [[1]], Gaussian([[0.04]], [0.1])),
    ]
    problem = planar(
        system=SwitchedSystem(modes),
        inputs=Box([-0.5], [0.5]),
        safe=Box([-1], [1]),
        target=Box([-0.2], [0.2]),
        objective="terminal",
        horizon=1,
    )
    x, u = np.linspace(-1, 1, 41)[:, None], np.linspace(-0.5, 0.5, 1001)
    exact = sum(
        weight * (stats.norm.cdf(0.2, mean, sd) - stats.norm.cdf(-0.2, mean, sd))
        for weight, mean, sd in [(0.6, x + u, 0.1), (0.4, -2 * x + u + 0.1, 0.2)]
    )
    np.testing.assert_allclose(grid_reference(problem)(x), exact.max(axis=1), atol=1e-3)


def test_noise_along_one_slanted_line():
    line = np.array([0.1, 0.05])
    problem = planar(
        system=LinearSystem(np.eye(2), np.zeros((2, 1)), Gaussian(np.outer(line, line))),
        inputs=Box([0], [0]),
        safe=Box([-1, -1], [1, 1]),
        target=None,
        objective="stay",
        horizon=1,
    )
    states = problem.safe.sample(500, 0)
    exact = stats.norm.cdf(((1 - states) / line).min(axis=1))
    exact -= stats.norm.cdf(((-1 - states) / line).max(axis=1))
    np.testing.assert_allclose(grid_reference(problem)(states), exact, atol=0.015)


def test_the_error_covers_a_jump_that_no_noise_smooths():
    problem = planar(
        system=LinearSystem([[1]], [[1]], Gaussian([[0]])),
        inputs=Box([-0.1], [0.1]),
        safe=Box([-1], [1]),
        target=Box([-0.1], [0.1]),
    )
    states = 0.4 + np.append(np.linspace(-1e-3, 1e-3, 400), [-0.1, 0.1])
    reference = grid_reference(problem)
    errors = reference.error(states)
    assert (np.abs(reference(states) - (states <= 0.4)) <= errors + 0.05).all()
    assert errors[-2:].max() < 1e-4


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("obstacle", [-0.27, 0.1]),
        ("gusts", [0.4, 0.3]),
        ("funnel", [-0.6, 0.0]),
        ("double-integrator", [0.6, 0.4]),
        ("ball-3x1", [0.4, 0.05, 0.05]),
    ],
)
def test_its_policy_attains_its_value(name, start):
    problem = example(name)
    reference = grid_reference(problem, points=70 if len(start) == 2 else 40, input_points=9)
    lower, upper = simulate(problem, reference.policy, start, runs=6000).interval
    assert 0.05 < reference(start) < 0.95
    assert lower - 0.015 < reference(start) < upper + 0.015


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["first-hit", "terminal", "stay"]))
def test_random_problems_agree_with_simulation(seed, objective):
    rng = np.random.default_rng(seed)

    def system():
        modes = []
        for weight in (0.3, 0.7):
            factor = 0.15 * rng.normal(size=(2, rng.integers(1, 3)))
            noise = Gaussian(factor @ factor.T, 0.1 * rng.normal(size=2))
            A = rng.normal(size=(2, 2)) * [0.8, 0.8 * rng.integers(2)]
            modes.append(Mode(weight, A, rng.normal(size=(2, 1)), noise))
        return SwitchedSystem(modes)

    problem = planar(
        system=[system() for _ in range(3)],
        inputs=[Box([-0.3 * rng.random()], [0.2]) for _ in range(3)],
        safe=Polytope([[1, 1], [-1, 1], [0, -1]], [1, 1, 0.8]),
        target=None if objective == "stay" else Ball(0.2 * rng.normal(size=2), 0.4),
        obstacles=[Ball([0.6, -0.3], 0.2)],
        objective=objective,
    )
    reference, starts = (
        grid_reference(problem, points=80, input_points=7),
        problem.safe.sample(4, rng),
    )
    lower, upper = simulate(problem, reference.policy, starts, 3000, confidence=0.9999).interval
    values, errors = reference(starts), reference.error(starts) + 0.005
    assert (lower - errors <= values).all()
    assert (values <= upper + errors).all()


def test_an_unbounded_safe_set_needs_no_window_if_the_target_is_bounded():
    states = Ball([0, 0], 0.6).sample(100, 0)
    free = grid_reference(planar(safe=Box([None, None], [None, None])), input_points=9)
    np.testing.assert_allclose(
        free(states), grid_reference(planar(), input_points=9)(states), atol=1e-3
    )


def test_a_half_plane_needs_a_window():
    problem = planar(safe=Box([None, None], [1, None]), target=None, objective="stay", horizon=2)
    with pytest.raises(ProblemError, match=r"^window: .*unbounded"):
        grid_reference(problem)
    reference = grid_reference(problem, window=([0.5, -0.2], [1.5, 0.2]))
    np.testing.assert_allclose(reference([[0.5, 0.2], [0.99, 0]]), 1, atol=2e-3)
    with pytest.raises(ProblemError, match="outside the grid's window"):
        reference([0, 0])


def test_a_target_out_of_reach_has_value_zero():
    assert grid_reference(planar(target=Ball([5, 5], 0.1)))([0.7, 0.7]) == 0


def test_a_grid_too_large_is_refused_before_it_is_allocated():
    problem = balls(3)
    tracemalloc.start()
    with pytest.raises(ProblemError, match=r"^points: .*GiB"):
        grid_reference(problem, points=5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.parametrize(
    ("field", "changes"),
    [
        ("problem", {"problem": balls(4)}),
        ("problem", {"problem": "ball-2x2"}),
        ("points", {"points": 1}),
        ("input_points", {"input_points": 2.5}),
        ("input_points", {"input_points": 10**5}),
        ("window", {"window": ([0], [1])}),
        ("window", {"window": ([0, 1], [1, 0])}),
    ],
)
def test_bad_arguments_are_named(field, changes):
    with pytest.raises(ProblemError, match=f"^{field}: "):
        grid_reference(**{"problem": planar()} | changes)


def test_no_input_and_finite_inputs_match_their_closed_forms():
    noise, line = Gaussian(0.01), Box([-1], [1])
    parts = {"safe": line, "target": Box([-0.1], [0.1]), "objective": "terminal", "horizon": 1}
    drifting = sc.ReachAvoid(system=LinearSystem(1, None, noise, offset=[0.3]), **parts)
    switching = sc.ReachAvoid(
        system=LinearSystem(1, 1, noise), inputs=sc.FiniteSet([[-0.3], [0.3]]), **parts
    )
    for problem in (drifting, switching):
        reference = grid_reference(problem)
        assert reference([-0.1]) == pytest.approx(stats.norm.cdf(3) - stats.norm.cdf(1), abs=1e-3)
        assert reference.error([-0.1]) < 0.005
        assert reference.policy([-0.1]).tolist() == [0.3] * problem.n_inputs


def test_a_set_on_one_state_and_huge_limits_act_as_an_open_box():
    def value(safe, push):
        system = LinearSystem([[1, 0.25], [0, 1]], [0.03125, 0.25], Gaussian(1e-3 * np.eye(2)))
        target, inputs = Box([-0.1, -0.1], [0.1, 0.1]), Box([-push], [push])
        problem = sc.ReachAvoid(system=system, inputs=inputs, safe=safe, target=target, horizon=2)
        return grid_reference(problem, points=120, window=([-1, -3], [1, 3]))([0.35, 0])

    walls = Box([-1, None], [1, None])
    assert value(Ball([0], 1).on([0]), 5) == pytest.approx(value(walls, 5), abs=0.01)
    assert value(Box([-1, -1e30], [1, 1e30]), 5) == pytest.approx(value(walls, 5), abs=0.01)
    assert value(walls, 1e30) == pytest.approx(value(walls, 1e3), abs=0.01)


def test_a_saved_policy_gives_the_same_inputs(tmp_path):
    policy, states = (
        grid_reference(balls(2, horizon=2), points=40).policy,
        Ball([0, 0], 1).sample(200, 0),
    )
    policy.save(tmp_path / "policy.json")
    loaded = sc.load_policy(tmp_path / "policy.json")
    for step in range(2):
        assert (loaded(states, step) == policy(states, step)).all()


def test_the_saved_fixture_opens():
    inputs = sc.load_policy(FIXTURE)([[-0.35], [0.25]])
    assert inputs.ravel() == pytest.approx([0.1, -0.1])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data, step: step.update(cells=[2**26]), "the policy has over"),
        (lambda data, step: step.update(cells=[7]), "values: expected packed numbers"),
        (lambda data, step: step.update(values="not packed"), "values: expected packed numbers"),
        (lambda data, step: step.update(spacing=[0.0]), "spacing: must lie"),
        (lambda data, step: data["problem"]["inputs"]["ball"].update(radius=0.05), "admissible"),
    ],
)
def test_a_damaged_policy_is_refused(tmp_path, change, cause):
    data = json.loads(FIXTURE.read_text())
    change(data, data["policy"]["steps"][0])
    (tmp_path / "policy.json").write_text(json.dumps(data))
    with pytest.raises(ProblemError, match=cause):
        sc.load_policy(tmp_path / "policy.json")
