"""The method as a user meets it: tightness, windows, tolerances and odd models."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import sdpcore as sc
from sdpcore.bounds.planes import refinement
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.recursion import StepLayout, tabulate
from sdpcore.bounds.planes.certificate.table_piece import Planes
from tests.bounds.planes.truths import half_space_optimum

CART = [[1, 0.25], [0, 1]], [0.03125, 0.25]


def planes(problem, **options):
    return sc.upper_bound(problem, "planes", workers=1, **options)


def cart(push=1.0, speed=1.0, final_speed=0.1, **changes):
    parts = {
        "system": sc.LinearSystem(*CART, sc.Gaussian(1e-3 * np.eye(2))),
        "inputs": sc.Box([-push], [push]),
        "safe": sc.Box([-1, -speed], [1, speed]),
        "target": sc.Box([-0.1, -final_speed], [0.1, final_speed]),
        "horizon": 4,
    }
    return sc.ReachAvoid(**parts | changes)


def one_step(target, noise, **changes):
    parts = {
        "system": noise and sc.LinearSystem(np.eye(2), None, noise),
        "safe": sc.Box([-1, -1], [1, 1]),
        "objective": "terminal",
    }
    return sc.ReachAvoid(**parts | changes, target=target, horizon=1)


@pytest.mark.parametrize(
    ("name", "start", "attained", "most"),
    [
        ("car-park", [7.0, 5.0], 0.2274, 0.24),
        ("switched-2d", [0.5, 0.5], 0.4092, 0.42),
        ("cart-pushed", [0.3, 0.0], 0.5835, 0.64),
        ("ball-2x2", [0.4, 0.4], 0.6236, 0.63),
    ],
)
def test_the_bound_is_close_to_what_a_controller_attains(name, start, attained, most):
    bound = planes(sc.example(name), at=start)
    assert attained - 0.01 < bound(start) < most
    assert bound.method_at(start) == "planes"


@pytest.mark.parametrize("round_target", [False, True])
def test_halving_the_spacing_cuts_the_gap_fourfold_at_an_edge(round_target):
    sigma, states = 0.1, np.random.default_rng(0).uniform(-0.6, 0.6, (2000, 2))
    if round_target:
        target = sc.Ball([0, 0], 0.3)
        truth = stats.ncx2.cdf(9, 2, (states**2).sum(axis=1) / sigma**2)
    else:
        target = sc.Box([-0.3, -0.3], [0.3, 0.3])
        truth = (stats.norm.cdf(0.3, states, sigma) - stats.norm.cdf(-0.3, states, sigma)).prod(1)
    problem, gaps = one_step(target, sc.Gaussian(sigma**2 * np.eye(2))), []
    for cells in (50, 100, 200):
        lattice = NodeLattice(np.full(2, -0.7123), 1.4 / cells * np.eye(2), (cells + 1,) * 2)
        tables = tabulate(problem, lambda *_, lattice=lattice: StepLayout(lattice))
        gaps.append(Planes.of(problem, *tables).evaluate(states, 0) - truth)
    assert np.min(gaps) >= 0
    for summary in (np.mean(gaps, axis=1), np.max(gaps, axis=1)):
        assert (summary[:-1] / summary[1:] > 3.3).all()


def test_a_seam_between_an_obstacle_and_a_wall_lets_nothing_through():
    sigma, start = 0.3, [0.45, 0.0]
    problem = one_step(
        None,
        sc.Gaussian(sigma**2 * np.eye(2)),
        objective="stay",
        obstacles=[sc.Box([0.5, -1], [1, 1])],
    )
    truth = np.diff(stats.norm.cdf([[-1, -1], [0.5, 1]], start, sigma), axis=0).prod()
    assert truth <= planes(problem, at=start)(start) < truth + 0.004


@pytest.mark.parametrize("correlation", [0.0, 0.9, -1.0])
def test_correlated_and_singular_noise_are_bounded_closely(correlation):
    noise = sc.Gaussian(0.004 * np.array([[1, correlation], [correlation, 1]]), mean=[0.01, 0])
    normal, start = np.array([1.0, 0.2]), np.array([[0.4, 0.0]])
    problem = cart(
        system=sc.LinearSystem(*CART, noise),
        safe=sc.Box([None] * 2, [None] * 2),
        target=sc.Polytope(normal[None], [0.0]),
        objective="terminal",
        horizon=3,
    )
    truth = half_space_optimum(problem, normal, 0.0, np.array([[-1.0], [1.0]]), start)
    assert 0.3 < truth <= planes(problem, at=start)(start) < truth + 0.03


def test_a_jump_in_the_value_does_not_lift_the_plateau_beside_it():
    line = [sc.LinearSystem(1, 1, sc.Gaussian(variance)) for variance in (0.0, 0.09)]
    problem = sc.ReachAvoid(
        system=line,
        inputs=sc.Box([-0.2], [0.2]),
        safe=[sc.Box([-2], [2]), sc.Box([-0.1], [0.1]), sc.Box([-2], [2])],
        target=sc.Box([-0.1], [0.1]),
        objective="terminal",
        horizon=2,
    )
    truth = 2 * stats.norm.cdf(1 / 3) - 1
    assert truth <= planes(problem)([0.05]) < truth + 0.01


def test_finite_inputs_are_not_replaced_by_their_hull():
    problem = one_step(
        sc.Ball([0, 0], 0.2),
        None,
        system=sc.LinearSystem(np.eye(2), np.eye(2), sc.Gaussian(0.01 * np.eye(2))),
        inputs=sc.FiniteSet([[-0.3, 0], [0.3, 0]]),
    )
    truth = stats.ncx2.cdf(4, 2, 9)
    assert truth <= planes(problem, at=[0, 0])([0, 0]) < truth + 0.005


def test_modes_share_one_input():
    noise, target = sc.Gaussian(0.01), sc.Box([-0.1], [0.1])
    system = sc.SwitchedSystem([sc.Mode(0.5, 1, 1, noise), sc.Mode(0.5, 1, -1, noise)])
    problem = one_step(
        target, None, system=system, inputs=sc.Box([-1], [1]), safe=sc.Box([-1], [1])
    )
    truth = stats.norm.cdf(1) - 0.5
    assert truth <= planes(problem, at=[0.5])([0.5]) < truth + 0.01


@pytest.mark.parametrize("limit", ["push", "speed", "final_speed"])
def test_limits_that_never_bind_do_not_matter(limit):
    sizes, start = [1e3, 1e30] + [np.inf] * (limit != "push"), [0.45, 0.0]
    values = [planes(cart(**{limit: size}, horizon=3), at=start)(start) for size in sizes]
    assert np.ptp(values) < 0.01


def test_a_free_input_leaves_the_risk_of_the_last_step():
    system = sc.LinearSystem(*CART, sc.Gaussian(0.01 * np.eye(2)))
    problem = cart(1e30, np.inf, system=system, objective="terminal", horizon=3)
    last = (2 * stats.norm.cdf(1) - 1) ** 2
    assert last - 0.15 < planes(problem, at=[0.3, 0])([0.3, 0]) < last + 0.01


def test_units_and_origin_do_not_matter():
    def bound(unit, origin):
        problem = one_step(
            sc.Ball([origin] * 2, 0.2 * unit),
            sc.Gaussian(0.01 * unit**2 * np.eye(2)),
            safe=sc.Ball([origin] * 2, unit),
        )
        return planes(problem)([origin + 0.1 * unit, origin])

    truth = stats.ncx2.cdf(4, 2, 1)
    for unit, origin in [(1, 0), (1e-12, 0), (1e12, 0), (1, 1e6)]:
        assert truth <= bound(unit, origin) < truth + 0.02


def test_a_window_holds_everywhere_and_is_tight_only_near_its_start():
    problem, states = cart(), np.random.default_rng(0).uniform(-1, 1, (500, 2))
    window, whole = planes(problem, at=[0.35, 0]), planes(problem)
    for step in range(4):
        assert (window(states, step) > whole(states, step) - 0.03).all()
    assert window([-0.35, 0]) > 0.99 and whole([-0.35, 0]) < 0.6
    assert window([0.35, 0]) <= whole([0.35, 0])


def test_a_hopeless_problem_gets_a_small_bound_everywhere():
    bound = planes(cart(target=sc.Box([5, 5], [6, 6]), speed=np.inf))
    assert bound([[0, 0], [0.5, 1e20]]).max() < 1e-4


def test_a_tolerance_asks_for_finer_tables():
    problem = one_step(sc.Ball([0, 0], 0.2), sc.Gaussian(0.01 * np.eye(2)))
    gaps = [planes(problem, at=[0.1, 0], tolerance=t)([0.1, 0]) for t in (None, 2e-4)]
    gaps = np.array(gaps) - stats.ncx2.cdf(4, 2, 1)
    assert 0 < gaps[1] < 3e-4 < gaps[0] < 0.005


def test_a_tolerance_that_cannot_fit_is_refused_but_auto_goes_coarser(monkeypatch):
    monkeypatch.setattr(refinement, "SECONDS", 0.1)
    problem = one_step(sc.Box([-0.5, -0.5], [0.5, 0.5]), sc.Gaussian(4e-4 * np.eye(2)))
    with pytest.raises(sc.ProblemError, match=r"^tolerance: planes reach no less than 8e-06"):
        planes(problem, tolerance=1e-9)
    tracemalloc.start()
    with pytest.raises(sc.ProblemError, match=r"^tolerance: 1e-05 needs tables that would not fit"):
        planes(problem, tolerance=1e-5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8
    bound = sc.upper_bound(problem, tolerance=1e-5, workers=1)
    assert any("would not fit in memory" in note for note in bound.report.notes)
    assert 0.25 <= bound([0.5, 0.5]) < 0.3


def test_parts_refuse_a_tolerance_that_cannot_fit_too(monkeypatch):
    monkeypatch.setattr(refinement, "SECONDS", 0.1)
    system = sc.LinearSystem(
        np.eye(4), None, sc.Gaussian(np.kron(np.eye(2), 1e-4 + 3e-4 * np.eye(2)))
    )
    safe, target = (sc.Box([-half] * 4, [half] * 4) for half in (1, 0.5))
    problem = one_step(target, None, system=system, safe=safe)
    with pytest.raises(sc.ProblemError, match=r"^tolerance: 1e-05 needs tables that would not fit"):
        planes(problem, tolerance=1e-5)


def test_refining_goes_on_after_coarse_tables_were_capped_at_one(monkeypatch):
    monkeypatch.setattr(refinement, "SECONDS", 1.0)
    # The noise enters with the input, and neither is along an axis. A controller attains 0.58.
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    B, faces = turn @ np.array(CART[1])[:, None], np.vstack([turn.T, -turn.T])
    problem = cart(
        system=sc.LinearSystem(turn @ CART[0] @ turn.T, B, sc.Gaussian(0.1 * B @ B.T)),
        safe=sc.Polytope(faces, [1] * 4),
        target=sc.Polytope(faces, [0.1] * 4),
    )
    start = turn @ [0.3, 0]
    assert 0.58 < planes(problem, at=start)(start) < 0.64


def test_auto_adds_no_terms_to_tables_that_have_settled():
    problem = one_step(sc.Ball([0, 0], 0.2), sc.Gaussian(0.01 * np.eye(2)))
    near, far = (sc.upper_bound(problem, at=[[0.1, 0], x], workers=1) for x in ([0, 0], [0.6, 0]))
    assert "riccati" not in [piece.method for piece in near.pieces]
    assert far([0.6, 0]) < 1e-4


def test_three_coupled_states_are_refused():
    problem = sc.example("ball-3x2")
    coupled = sc.LinearSystem(np.ones((3, 3)), None, sc.Gaussian(np.eye(3)))
    with pytest.raises(sc.ProblemError, match=r"^method: planes need"):
        planes(dataclasses.replace(problem, system=coupled, inputs=None))
