"""Mean gaps to the grid's optimum on the bundled problems."""

from dataclasses import replace

import numpy as np
import pytest

import sdpcore as sc
from tests.bounds.cases import GRID_ERROR, excess, states_of

BALLS = ["ball-1x1", "ball-2x1", "ball-2x2", "ball-3x1", "ball-3x2"]
OTHERS = ["double-integrator", "integrator-chain-2", "funnel", "obstacle", "gusts"]
GAPS = {
    ("sum", 1): [0.37, 0.35, 0.47, 0.18, 0.34, 0.3, 0.35, 0.45, 0.4, 0.6],
    ("chains", 50): [0.10, 0.06, 0.115, 0.02, 0.055, 0.25, 0.05, 0.16, 0.13, 0.26],
    ("auto", None): [0.001, 0.003, 0.006, 0.006, 0.02, 0.004, 0.003, 0.004, 0.004, 0.006],
}
PUBLISHED_TERMS = [10, 50, 50, 90, 90] + [20] * 5
SLOW = {"ball-2x1", "ball-3x2", "integrator-chain-2"}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in BALLS + OTHERS],
)
def test_every_method_is_sound_and_within_its_gap(name):
    problem, place = sc.example(name), (BALLS + OTHERS).index(name)
    for (method, terms), gaps in [*GAPS.items(), (("sum", PUBLISHED_TERMS[place]), [0.7] * 10)]:
        bound = sc.upper_bound(problem, method=method, terms=terms)
        bound.verify()
        over = excess(bound)
        assert bound.report.failed == 0
        assert over.min() >= -GRID_ERROR, (method, terms)
        assert over.mean() <= gaps[place], (method, terms)
        if method == "auto" and problem.n_states <= 2:
            assert over.max() <= 0.05


def test_ten_integrators_are_mostly_hopeless():
    problem = sc.example("integrator-chain-10")
    assert sc.upper_bound(problem)(states_of(problem, 2000)).mean() < 0.15


def test_chains_stay_small_and_useful_with_forty_states():
    problem, state = sc.example("integrator-chain-40"), 8.7 * np.eye(40)[0]
    chain, slab = (sc.upper_bound(problem, m, terms=1, at=state) for m in ("chains", "slabs"))
    chain.verify()
    # One face decides here, so the slab is nearly exact.
    assert 0.9 * slab(state) <= chain(state) <= 0.02
    assert chain.report.failed == 0


@pytest.mark.parametrize("dense", [False, True])
def test_chains_on_a_few_coordinates_keep_the_slope_of_the_expectation(dense):
    n, rng = 20, np.random.default_rng(0)
    A = 0.9 * np.linalg.qr(rng.normal(size=(n, n)))[0] if dense else np.eye(n)
    problem = sc.ReachAvoid(
        system=sc.LinearSystem(A, np.eye(n, 1), sc.Gaussian(1e-3 * np.eye(n))),
        inputs=sc.Ball([0], 0.1),
        safe=sc.Ball(np.zeros(n), 1.0),
        target=sc.Ball(np.zeros(n), 0.1),
        horizon=5,
    )
    bound = sc.upper_bound(problem, "chains", terms=4)
    bound.verify()
    assert bound.report.failed == 0 and bound(states_of(problem)).mean() < 0.01


def test_aiming_tightens_a_tail():
    problem, state = sc.example("ball-3x1"), [0.5, 0.6, -0.5]
    spread, aimed = (sc.upper_bound(problem, "chains", terms=3, at=at) for at in (None, state))
    assert aimed(state) < min(spread(state) / 10, 1e-15)


def test_auto_covers_modes_whose_dynamics_differ():
    noise = sc.Gaussian(1e-3 * np.eye(2))
    turns = [np.array([[0.98, -s], [s, 0.98]]) for s in (0.2, -0.1)]
    system = sc.SwitchedSystem([sc.Mode(0.5, A, np.eye(2), noise) for A in turns])
    problem = replace(sc.example("ball-2x2"), system=system)
    state = [0.0, 0.97]
    bound = sc.upper_bound(problem, at=state)
    assert sc.grid_reference(problem)(state) - 1e-4 <= bound(state) < 0.1
