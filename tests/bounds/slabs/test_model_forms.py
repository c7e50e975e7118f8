"""Slabs on cylinders, finite input sets, systems with no input, and limits that never bind."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import sdpcore as sc
from tests.bounds.slabs.truths import cart, checked, value_at

WIDE = [1e3, 1e9, 1e30, np.inf]
A, B = np.kron(np.eye(2), [[1, 0.25], [0, 1]]), np.kron(np.eye(2), [[0.03125], [0.25]])
NOISE, START = sc.Gaussian(1e-3 * np.eye(4)), np.array([0.3, 0, 0.3, 0])
DEVIATION = (1e-3 * (3 + 0.25**2 + 0.5**2)) ** 0.5
# Three steps of full thrust move a cart by this much.
REACH = 0.28125


def pad(turn=None, **fields):
    """Two carts that must end on a round pad, in coordinates turned by a matrix."""
    turn = np.eye(4) if turn is None else turn
    defaults = {
        "system": sc.LinearSystem(turn @ A @ turn.T, turn @ B, NOISE),
        "inputs": sc.Ball([0, 0], 1),
        "safe": sc.Ball([0, 0], 2).on(turn.T[[0, 2]]),
        "target": sc.Ball([0, 0], 0.1).on(turn.T[[0, 2]]),
    }
    return sc.ReachAvoid(**(defaults | fields), objective="terminal", horizon=3)


def test_a_cylinder_has_finite_shadows_along_all_its_outputs():
    half_plane = norm.cdf((0.1 + REACH - 0.3 * 2**0.5) / DEVIATION)
    tables = checked(pad(), at=START, terms=2).pieces[0].evaluate(START[None], 0)
    assert tables == pytest.approx(half_plane, abs=2e-3)

    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    bound, start = checked(pad(turn), at=turn @ START, terms=3), turn @ START
    assert half_plane <= bound(start) <= half_plane + 1e-4
    along_a_row = norm.cdf((0.1 + REACH - 0.45) / DEVIATION)
    tables = bound.pieces[0].evaluate((turn @ [0.45, 0, 0, 0])[None], 0)
    assert tables == pytest.approx(along_a_row, abs=2e-3)


def test_a_finite_input_set_counts_as_its_hull():
    problem = pad(inputs=sc.FiniteSet([[0, 0], [-1, 0], [0, -1], [1, 1]]))
    half_plane = norm.cdf((0.1 + (REACH - 0.6) / 2**0.5) / DEVIATION)
    bound = checked(problem, at=START, terms=2)
    assert half_plane <= bound(START) <= half_plane + 1e-4
    assert bound.pieces[0].evaluate(START[None], 0) == pytest.approx(half_plane, abs=1e-3)


def test_no_input_is_an_input_of_zero():
    free = sc.LinearSystem([[0.9]], None, sc.Gaussian([[0.01]]))
    problem = sc.ReachAvoid(system=free, safe=sc.Box([-1], [1]), objective="stay", horizon=1)
    assert 0 <= checked(problem)(0.95) - norm.cdf(1.45) < 1e-3


@pytest.mark.parametrize("limit", WIDE)
def test_a_speed_limit_that_never_binds(limit):
    problem = cart(safe=sc.Box([-1, -limit], [1, limit]))
    assert 0.71 < checked(problem, at=[0.35, 0], terms=1)([0.35, 0]) <= 0.719
    problem = replace(problem, target=sc.Box([-0.1, -limit], [0.1, limit]), horizon=2)
    assert value_at(problem, [0.3, 0]) == pytest.approx(0.0493, abs=1e-4)


@pytest.mark.parametrize("limit", [1e3, 1e9, 1e30, 1e99])
def test_an_input_limit_that_never_binds(limit):
    problem = replace(sc.example("descent-2"), horizon=10, inputs=sc.Box([-limit], [limit]))
    assert value_at(problem, [2, 0]) == pytest.approx(0.0093, abs=1e-4)


def test_a_wide_input_that_no_limit_holds_back_may_do_anything():
    problem = cart(inputs=sc.Box([-1e30], [1e30]), horizon=1, target=sc.Box([-1, None], [0, None]))
    assert value_at(problem, [0.9, 50]) > 0.999
