"""Programs from the user's matrices."""

import clarabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import solve_continuous_lyapunov

import sdpcore as sc
from sdpcore.backends.conformance.programs import symmetric
from tests.sdp.programs import assert_same

EYE = np.eye(2)


def test_the_lyapunov_lmi_meets_the_lyapunov_equation():
    A, eye = np.array([[0, 1, 0], [0, 0, 1], [-1, -3, -2.0]]), np.eye(3)
    basis = [np.outer(e, f) + np.outer(f, e) for k, e in enumerate(eye) for f in eye[k:]]
    block = [-eye, *(-A.T @ E - E @ A for E in basis)]
    solution = sc.solve(sc.lmi([np.trace(E) for E in basis], [block]))
    P = np.tensordot(solution.x, basis, 1)
    assert solution.status == "optimal"
    assert pytest.approx(solve_continuous_lyapunov(A.T, -eye), abs=1e-5) == P
    assert solution.duals[0] == pytest.approx(solve_continuous_lyapunov(A, -eye), abs=1e-5)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 4), st.lists(st.integers(1, 4), min_size=1, max_size=3), st.integers(0, 99))
def test_every_way_to_give_matrices_gives_the_same_program(n, orders, seed):
    rng = np.random.default_rng(seed)
    blocks = [
        np.array([symmetric(k, rng.integers(99)).round() * rng.integers(2) for _ in range(n + 1)])
        for k in orders
    ]
    cost, A, b = rng.normal(size=n), rng.integers(-1, 2, (2, n)), rng.normal(size=2)
    program = sc.lmi(cost, blocks, equalities=(A, b), inequalities=(A[:1], b[0]))
    for k, block in enumerate(blocks):
        assert program.block(k).tolist() == block.tolist()
    for kind in (sparse.csr_matrix, sparse.coo_array, sparse.lil_matrix, np.ndarray.tolist):
        others = [[kind(F0), *(kind(F) if F.any() else None for F in Fs)] for F0, *Fs in blocks]
        other = sc.lmi(cost, others, equalities=(kind(A), b), inequalities=(kind(A[:1]), b[:1]))
        assert_same(program, other)
        assert other.pattern is program.pattern


def test_duals_have_the_signs_of_the_lagrangian():
    """Minimise a + 2 b + 3 c with a + b + c = 3, a <= 1 and c >= 0.5."""
    program = sc.lmi(
        [1, 2, 3],
        [[-0.5, 0, 0, 1]],
        equalities=([1, 1, 1], 3),
        inequalities=([1, 0, 0], 1),
        names=["a", "b", "c"],
    )
    solution = sc.solve(program)
    assert [solution[name] for name in program.names] == pytest.approx([1, 1.5, 0.5], abs=1e-6)
    duals = solution.duals
    assert [*duals.equalities, *duals.inequalities, duals[0].item()] == pytest.approx([-2, 1, 1])


def test_new_numbers_reuse_the_set_up_and_give_a_new_solvers_answer(monkeypatch):
    def make(k):
        return sc.lmi([1], [[symmetric(5, k), np.eye(5)]], inequalities=([1], 50 + k))

    fresh = [sc.backends.open_backend("clarabel").solve(make(k)).x for k in range(3)]
    made, solver = [], clarabel.DefaultSolver
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *a: made.append(1) or solver(*a))
    first = make(0)
    programs = [first, first.with_numbers(constants=[symmetric(5, 1)], h=51), make(2)]
    assert [sc.solve(program).x for program in programs] == fresh and len(made) == 1
    assert_same(first, make(0))
    assert sc.solve(first.with_numbers(cost=[-1])).objective == pytest.approx(-50)


def test_rounding_is_forgiven_and_the_users_arrays_are_not_shared():
    F = np.array([[1, 0.3], [0.1 + 0.2, 1]])
    program = sc.lmi([1], [[F, EYE]])
    F[:] = 9
    assert program.constant == pytest.approx([1, 0.3, 1])


@pytest.mark.parametrize(
    ("blocks", "keywords", "message"),
    [
        ([[EYE]], {}, r"blocks\[0\]: expected 2 matrices"),
        ([[EYE, np.eye(3)]], {}, r"blocks\[0\]\[1\]: expected the block's shape \(2, 2\)"),
        ([[EYE, np.ones((2, 3))]], {}, "expected a square matrix"),
        (
            [[EYE, [[1, 2], [0, 1]]]],
            {},
            r"symmetric, but entries \[0, 1\] and \[1, 0\] differ by 2",
        ),
        ([[EYE, sparse.eye(2, k=1)]], {}, r"blocks\[0\]\[1\]: must be symmetric"),
        ([[EYE, EYE * np.nan]], {}, "got NaN"),
        ([[EYE, np.full((2, 2), np.inf)]], {}, "finite"),
        ([[EYE, EYE * 1j]], {}, "real numbers"),
        ([[EYE, sparse.eye(2) * 1j]], {}, "real numbers"),
        ([[None, sparse.coo_array((10**6, 10**6))]], {}, "limit"),
        ([[None, None]], {}, "not None"),
        ([EYE, EYE], {}, r"got one; a block is \[F0, F1"),
        ("blocks", {}, "blocks: expected a list"),
        ([], {}, "at least one"),
        ([], {"equalities": EYE}, "equalities: expected a pair"),
        ([], {"inequalities": (EYE, [1, 1])}, r"inequalities\[0\]: expected shape \(2, 1\)"),
        ([[EYE, EYE]], {"names": ["a", "b"]}, "names: expected 1"),
    ],
)
def test_bad_input_is_named(blocks, keywords, message):
    with pytest.raises(sc.ProblemError, match=message):
        sc.lmi([1], blocks, **keywords)


@pytest.mark.parametrize(
    "numbers", [{"cost": [1, 2]}, {"b": 1}, {"constants": [np.eye(3)]}, {"constants": []}]
)
def test_new_numbers_must_fit(numbers):
    with pytest.raises(sc.ProblemError, match=f"^{next(iter(numbers))}"):
        sc.lmi([1], [[EYE, EYE]]).with_numbers(**numbers)
