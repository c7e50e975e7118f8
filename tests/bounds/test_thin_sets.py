"""Sets that are thin or barely empty: the bound covers whatever a simulation admits."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.bounds.methods import METHODS
from sdpcore.control.admissible import project
from sdpcore.scaled.thinness import thin_set
from tests.model.cases import FIXTURES, ellipse, face, planar, seeded

pytestmark = pytest.mark.filterwarnings("ignore::sdpcore.SolverWarning")

NAMES = [method.names[0] for method in METHODS]
BARELY_EMPTY = sc.Polytope([[-1, 0], [0, -1], [1, 1]], [-0.1, -0.2, 0.3])


def summed_inputs(inputs):
    system = sc.LinearSystem([[1.0]], [[1.0, 1.0]], sc.Gaussian([[0.01]]))
    sets = {"safe": sc.Box([-2], [2]), "target": sc.Box([0.1], [0.5])}
    return sc.ReachAvoid(system=system, inputs=inputs, horizon=1, **sets)


def nudged(value, places):
    return value + places * np.spacing(value)


def thin_inputs(kind, a, b, places):
    """A set that holds about (a, b) alone, or a segment through it, and is `places` ulps thick."""
    corner = [[-1, 0], [0, -1], [1, 1]], [-a, -b, nudged(a + b, places)]
    if kind == "corner":
        return sc.Polytope(*corner)
    if kind == "corner of quadrics":
        return sc.QuadraticSet([face(*row) for row in zip(*corner, strict=True)])
    if kind == "segment":
        normals = [[1, 1], [-3, -3], [1, 0], [-1, 0]]
        return sc.Polytope(normals, [nudged(a + b, places), -3 * (a + b), 2 * a, 0])
    if kind == "touching discs":
        level = nudged(0.25, places)
        return sc.QuadraticSet([ellipse(np.eye(2), [a + s, b], level) for s in (-0.5, 0.5)])
    return sc.Box([a, b], [a, b])


def assert_covers(problem, policy, start, method, least):
    lower = sc.simulate(problem, policy, start, runs=2000, vectorized=True).interval[0]
    bound = sc.upper_bound(problem, method, at=start, terms=1, workers=1)
    assert least <= lower <= bound(start)
    bound.verify()


@pytest.mark.parametrize("method", NAMES)
def test_an_input_set_that_is_empty_by_one_rounding_error(method):
    bound = sc.upper_bound(summed_inputs(BARELY_EMPTY), method, at=[0], workers=1)
    assert bound([0]) >= 0.9544997  # P(|w| ≤ 2σ)
    bound.verify()


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("kind", ["corner", "corner of quadrics", "segment", "touching discs"])
@seeded(2)
@given(a=st.floats(0.08, 0.12), b=st.floats(0.18, 0.22), places=st.integers(-3, 1))
def test_thin_input_sets(method, kind, a, b, places):
    problem = summed_inputs(thin_inputs(kind, a, b, places))
    (chosen,) = project(problem.inputs, np.array([[a, b]]))
    assert_covers(problem, lambda x, step: np.tile(chosen, (len(x), 1)), [0], method, 0.85)


@pytest.mark.parametrize("method", NAMES)
@pytest.mark.parametrize("role", ["target", "safe", "both", "obstacle"])
@seeded(2)
@given(a=st.floats(0.05, 0.45), b=st.floats(0.05, 0.45))
def test_thin_state_sets_that_a_noiseless_run_hits(method, role, a, b):
    """The run lands on (a, b), which rounding alone puts inside the sets."""
    corner = sc.Polytope([[-1, 0], [0, -1], [1, 1]], [-a, -b, a + b])
    whole, half_plane = sc.Box([-1, -1], [1, 1]), sc.Polytope([[1, 1]], [a + b])
    quadrant = sc.Box([a, b], [1, 1])
    beyond = sc.Polytope([[-1, -1]], [-nudged(a + b, 1)])
    sets = {
        "target": {"safe": whole, "target": corner},
        "safe": {"safe": [whole, corner], "target": whole},
        "both": {"safe": half_plane, "target": quadrant},
        "obstacle": {"safe": whole, "target": quadrant, "obstacles": [beyond]},
    }[role]
    system = sc.LinearSystem(np.zeros((2, 2)), np.eye(2), sc.Gaussian(np.zeros((2, 2))))
    problem = sc.ReachAvoid(system=system, inputs=whole, horizon=1, objective="terminal", **sets)
    assert_covers(problem, lambda x, step: np.tile([a, b], (len(x), 1)), [0, 0], method, 0.99)


def test_a_start_that_rounding_puts_inside_a_set_with_a_far_limit():
    safe, start = sc.Polytope([[1, 1, 1], [1, 0, 0]], [0, 1e12]), [1e6, 5e-11, -1e6]
    system = sc.LinearSystem(np.eye(3), None, sc.Gaussian(np.zeros((3, 3))))
    problem = sc.ReachAvoid(system=system, safe=safe, horizon=2, objective="stay")
    assert safe.contains(start)  # and the run stays where it is
    assert sc.upper_bound(problem, "riccati", at=start, workers=1)(start) == 1


def test_a_false_bound_of_the_first_release_opens_and_fails():
    bound = sc.load_bound(Path(FIXTURES) / "false-bound-v1.json")
    assert bound.problem == summed_inputs(BARELY_EMPTY)
    assert bound([0]) < 1e-30
    with pytest.raises(sc.CertificateError, match="the input set at step 0 is so thin"):
        bound.verify()


ON_OFF = [sign * ellipse(np.diag(row), [0.5, 0.5], 0.25) for row in np.eye(2) for sign in (1, -1)]


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        ({}, None),
        ({"target": sc.Ball([0.9, 0.9], 0.2)}, None),
        ({"safe": sc.Box([-1, -1], [1, 1]), "target": sc.Polytope([[-1, -1]], [-2.5])}, None),
        ({"obstacles": [sc.Ball([0, 0], 0.3)]}, None),
        ({"target": sc.Box([0, -1], [0, 1])}, None),
        ({"inputs": sc.Polytope([[1, 3], [-1, -3], [1, 0], [-1, 0]], [0.1, -0.1, 1, 1])}, None),
        ({"inputs": sc.QuadraticSet(ON_OFF)}, None),
        ({"inputs": BARELY_EMPTY}, "the input set"),
        ({"inputs": thin_inputs("touching discs", 0.1, 0.2, -1)}, "the input set"),
        ({"safe": BARELY_EMPTY}, "the safe set"),
        ({"safe": sc.Box([-1, -1e30], [1, 1e30])}, None),
        ({"safe": sc.Polytope([[1, 1], [-1, -1], [1, 0]], [1e-6, 1e-6, 1e12])}, "the safe set"),
        ({"target": sc.Ball([1.5, 0], nudged(0.5, -2))}, "the safe part of the target"),
        ({"obstacles": [sc.Ball([0, 0], nudged(0.1, 1))]}, "the safe part of the target"),
    ],
)
def test_which_sets_count_as_thin(changes, name):
    assert thin_set(planar(**changes)) == (name and f"{name} at step 0")
