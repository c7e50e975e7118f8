"""A limit that never binds must not matter, whether it is 1e3, 1e30 or infinite."""

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.control.mpc.planner import MpcPolicy, MpcTuning
from sdpcore.control.mpc.scaled_problem import ScaledProblem
from sdpcore.model.allowance import widened
from sdpcore.parallel.pool import Pool
from sdpcore.scaled.scaling import fit_scaling
from sdpcore.scaled.steps import build_steps
from sdpcore.scaled.useful import with_useful_inputs
from sdpcore.synthesis.candidates import _best_input_range
from tests.model.cases import DIAMOND, planar

NOISE = sc.Gaussian(1e-3 * np.eye(2))
A = [[1, 0.25], [0, 1]]


def cart(**changes):
    parts = {
        "system": sc.LinearSystem(A, [0.03125, 0.25], NOISE),
        "inputs": sc.Box([-1], [1]),
        "safe": sc.Box([-1, None], [1, None]),
        "target": sc.Box([-0.1, -0.1], [0.1, 0.1]),
        "horizon": 4,
    }
    return sc.ReachAvoid(**parts | changes)


def stay(safe):
    return cart(safe=safe, target=None, objective="stay"), [0.55, 1]


CASES = {
    "safe speed": lambda L: (cart(safe=sc.Box([-1, -L], [1, L])), [0.5, 0]),
    "slanted": lambda L: (
        cart(safe=sc.Polytope([[1, 0.1], [-1, -0.1], [0, 1], [0, -1]], [1, 1, L, L])),
        [0.5, 0],
    ),
    "safe ball": lambda L: (cart(safe=sc.Ball([0, 0], min(L, 1e99))), [0.5, 0]),
    "target speed": lambda L: (
        cart(target=sc.Box([-0.1, -L], [0.1, L]), objective="terminal"),
        [0.75, 0],
    ),
    "stay": lambda L: stay(sc.Box([-1, -L], [1, L])),
    "one side": lambda L: stay(sc.Box([-L, -L], [1, L])),
    "input": lambda L: (
        planar(inputs=sc.Box([-0.1, -min(L, 1e99)], [0.1, min(L, 1e99)])),
        [0.4, 0.5],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_bound_is_the_same(case):
    values = []
    for limit in (1e3, 1e30, np.inf):
        problem, start = CASES[case](limit)
        bound = sc.upper_bound(problem, "chains", at=start, terms=1, workers=1)
        bound.verify()
        values.append(bound(start))
    assert max(values) < 0.9
    assert np.ptp(values) < 0.01


def test_a_dropped_limit_still_decides_the_states_beyond_it(tmp_path):
    sc.upper_bound(
        cart(safe=sc.Box([-1, -1e20], [1, 1e20])), "slabs", at=[0.35, 0], terms=2, workers=1
    ).save(tmp_path / "b.json")
    bound = sc.load_bound(tmp_path / "b.json")
    bound.verify()
    assert bound([0.35, 0]) < 0.72
    assert bound.method_at([0, 2e20]) == "exact"


def test_distant_limits_that_can_bind_are_kept():
    unstable = sc.LinearSystem(2 * np.eye(2), np.eye(2), NOISE)
    limit = sc.Box([-1e20] * 2, [1e20] * 2)
    problems = [
        planar(system=unstable, safe=limit, horizon=100),
        planar(safe=sc.Box([1e12] * 2, [1e12 + 9] * 2), target=None, objective="stay"),
    ]
    assert all(np.isfinite(widened(each).safe.bounding_box()).all() for each in problems)


def test_inputs_are_cut_only_where_they_must_fail():
    wide = sc.Box([-1e30] * 2, [1e30] * 2)
    # From one side of the unit disc to the other takes an input of 2.
    assert 2 < widened(planar(inputs=wide)).inputs.upper.max() <= 8
    cancelling = sc.LinearSystem(np.eye(2), [[1, -1], [1, -1]], NOISE)
    assert widened(planar(system=cancelling, inputs=wide)).inputs.upper.min() >= 1e30
    # A fast enough cart needs any input to stay on the track.
    assert widened(cart(inputs=sc.Box([-1e30], [1e30]))).inputs.upper >= 1e30


@pytest.mark.parametrize(
    "inputs",
    [
        sc.Box([0, -1], [1e30, 1]),
        sc.Ball([0, 0], 1e30),
        sc.Ellipsoid([0, 0], np.diag([1e60, 1])),
        sc.Polytope([[1, 0.01], [-1, -0.01], [0, 1], [0, -1]], [0.1, 0.1, 1e30, 1e30]),
        sc.Polytope(DIAMOND, [1, 1e30, 1e30, 1e30]),
        sc.Polytope(np.vstack([np.eye(2), -np.eye(2)]), [1e30, 1, 1e30, 1]),
    ],
)
def test_the_useful_inputs_are_a_moderate_subset(inputs):
    useful = with_useful_inputs(planar(inputs=inputs)).inputs
    assert 2 < np.abs(useful.bounding_box()).max() < 100
    assert inputs.contains(useful.sample(200, 0)).all()


def test_ordinary_inputs_are_all_useful():
    problem = cart()
    assert with_useful_inputs(problem) is problem


def test_a_system_with_no_input_is_scaled_like_one_whose_input_is_zero():
    without = cart(system=sc.LinearSystem(A, None, NOISE), inputs=None)
    scaling = fit_scaling(without)
    np.testing.assert_allclose(scaling.scale, fit_scaling(cart(inputs=sc.Box([0], [0]))).scale)
    assert scaling.encloses_inputs(without)
    assert build_steps(without, scaling)[0].dynamics.F.shape == (1, 3, 3)


@pytest.mark.parametrize(
    "inputs",
    [sc.Box(-0.5, 1e30), sc.Polytope([[-2], [1]], [1, 1e30])],
    ids=["box", "polytope"],
)
def test_half_spaces_bend_with_an_input_that_is_limited_on_one_side(inputs):
    bound = sc.upper_bound(cart(inputs=inputs), "slabs", at=[0.35, 0], terms=2, workers=1)
    assert bound([0.35, 0]) == pytest.approx(0.235, abs=0.002)  # as with a limit of 20


def test_controllers_work_on_a_slanted_input_limit_when_the_others_are_huge():
    inputs = sc.Polytope([[-1, -1], [1, 0], [0, 1]], [0.06, 1e30, 1e30])
    nearest = inputs.project([[-1, -1], [-3, 1], [2e30, 0]])
    assert nearest[:2] == pytest.approx(np.array([[-0.03, -0.03], [-2.03, 1.97]]))
    assert nearest[2, 0] == pytest.approx(1e30)
    problem = cart(
        system=sc.LinearSystem(np.eye(2), np.eye(2), NOISE), inputs=inputs, objective="terminal"
    )
    for policy in sc.lqg_policy(problem), MpcPolicy(ScaledProblem.of(problem), MpcTuning()):
        assert sc.simulate(problem, policy, [0.35, 0], runs=200, workers=1).probability > 0.6
    single = np.float32([-0.1, 0.04])  # outside by one rounding
    assert sc.simulate(problem, lambda x, step: single, [0.35, 0], runs=2, workers=1).runs == 2


def test_a_far_input_limit_does_not_keep_the_plan_from_the_near_one():
    problem, start = cart(inputs=sc.Box(-0.6, 1e30)), np.array([[0.35, 0]])
    with Pool(1) as pool:
        rng = np.random.default_rng(0)
        scaled = _best_input_range(ScaledProblem.of(problem, start), start, pool, rng)
    policy = MpcPolicy(scaled, MpcTuning())
    assert sc.simulate(problem, policy, start[0], runs=200, workers=1).probability > 0.25


def test_a_far_input_limit_does_not_cost_the_guarantee():
    system = sc.LinearSystem(A, [0.03125, 0.25], NOISE, offset=[0, -0.15])
    problem = cart(system=system, inputs=sc.Box(0, 1e30))
    assert sc.guarantee(problem, at=[0.25, 0], method="affine", workers=1)([0.25, 0]) > 0.49
