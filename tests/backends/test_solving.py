"""`solve` says optimal, infeasible or unbounded only when it is so."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.backends import open_backend
from sdpcore.backends.conformance import programs
from sdpcore.backends.sizes import largest_cliques
from sdpcore.sdp.cones import geometry
from sdpcore.sdp.program import Cones
from tests.sdp.programs import CASES

pytestmark = pytest.mark.filterwarnings("error")
quick = settings(derandomize=True, deadline=None, max_examples=40)


def saying(*arguments, **keywords):
    """A back end that gives this answer to everything."""
    return type("Liar", (), {"solve": lambda *_: sc.Solution(*arguments, **keywords)})


def at_least(rows, bounds, cost=(1,)):
    return sc.lmi(cost, inequalities=(-np.array(rows, float), -np.array(bounds, float)))


@pytest.mark.parametrize(
    ("program", "liar"),
    [
        (at_least([[1]], [1]), saying("optimal", [2], z=[1])),
        (at_least([[1]], [1]), saying("optimal", [2], z=[2])),
        (at_least([[1]], [1]), saying("optimal", [0], z=[1])),
        (at_least([[1]], [1]), saying("optimal", [1])),
        (at_least([[1]], [1]), saying("optimal")),
        (at_least([[1]], [1]), saying("optimal", [1e308], z=[1e308])),
        # A multiplier of the wrong sign makes the largest x look like the least.
        (at_least([[1], [-1]], [1, -2]), saying("optimal", [2], z=[0, -1])),
        # Small numbers in one row, or large ones in another, hide nothing.
        (at_least([[1e-9], [1]], [1e-9, 0]), saying("optimal", [0], z=[0, 1])),
        (at_least([[1], [1], [-1]], [1, 0, -1e9]), saying("optimal", [0], z=[0, 1, 0])),
        (at_least([[1]], [1], [1e-9]), saying("optimal", [2], z=[0])),
        (at_least([[1]], [1]), saying("infeasible")),
        (at_least([[1]], [1e9]), saying("infeasible", z=[1])),
        (at_least([[1e-9], [1]], [1, 0]), saying("infeasible", z=[1, 0])),
        (at_least([[1], [1]], [1, 2]), saying("infeasible", z=[1, -1])),
        (at_least([[1]], [1]), saying("unbounded", ray=[-1])),
        (at_least([[1e-9]], [1]), saying("unbounded", ray=[-1])),
        (at_least([[1]], [1]), saying("unbounded", ray=[1])),
    ],
)
def test_a_false_or_unproved_claim_is_not_repeated(program, liar):
    solution = sc.solve(program, liar)
    assert solution.status == "inaccurate" and f"Liar said {solution.claim}" in solution.message


def test_a_true_optimum_counts_whatever_the_solver_calls_it():
    solution = sc.solve(at_least([[1]], [1]), saying("limit", [1], z=[1]))
    assert (solution.status, solution.claim, solution.residuals[:3]) == (
        "optimal",
        "limit",
        (0,) * 3,
    )


def test_certificates_are_returned_and_hold():
    solution = sc.solve(program := programs.infeasible())
    assert (solution.status, solution.x, solution.objective) == ("infeasible", None, np.inf)
    products = sum(np.tensordot(program.block(k), Z) for k, Z in enumerate(solution.duals))
    assert products == pytest.approx([-1, 0], abs=1e-7)
    assert min(np.linalg.eigvalsh(solution.duals).ravel()) > -1e-12
    solution = sc.solve(programs.unbounded())
    assert (solution.status, solution.objective) == ("unbounded", -np.inf) and solution.ray > 0


def test_a_ray_with_no_feasible_point_is_infeasible():
    program = at_least([[0, 1], [0, -1]], [1, 0], [1, 0])
    assert sc.solve(program).status == "infeasible"
    assert sc.solve(program, saying("unbounded", ray=[-1, 0])).status == "inaccurate"


@quick
@given(st.integers(0, 999), st.integers(0, 7), st.sampled_from(["clarabel", "scs", "auto"]))
def test_no_scaling_gets_a_wrong_answer_called_optimal(seed, digits, backend):
    """A program built round a known optimum, with its rows and variables then scaled."""
    rng = np.random.default_rng(seed)
    Q = np.linalg.qr(rng.normal(size=(4, 4)))[0]
    slack, dual = Q[:, :2] @ Q[:, :2].T, Q[:, 2:] @ Q[:, 2:].T
    F, x = np.array([programs.symmetric(4, seed + k) for k in range(4)]), rng.normal(size=4)
    F[0] = np.eye(4)
    cost, block = np.tensordot(F, dual), np.array([slack - np.tensordot(x, F, 1), *F])
    D, units = 10 ** (rng.uniform(-0.5, 0.5, (2, 4)) * [[digits], [2 * digits]])
    block *= np.outer(D, D) * np.r_[1, units][:, None, None]
    options = {"max_iters": 2000} if backend == "scs" else None
    solution = sc.solve(sc.lmi(cost * units, [block]), backend, options)
    assert solution.status not in ("infeasible", "unbounded")
    assert solution.status == "optimal" or digits > 1 or backend == "scs"
    if solution.status == "optimal":
        assert solution.objective == pytest.approx(cost @ x, abs=1e-4, rel=1e-4)


@quick
@given(st.integers(0, 9999))
def test_points_moved_into_a_cone_and_its_dual_make_no_obtuse_angle(seed):
    cones, rng = Cones(1, 2, (1, 3), (2, 3, 2), 2), np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        rows = geometry(cones).into_cone(rng.normal(size=cones.rows))
        z = geometry(cones).into_dual(rng.normal(size=cones.rows))
        assert geometry(cones).into_cone(rows) == pytest.approx(rows)
    assert np.add.reduceat(rows * z, [0, 1, 2, 3, 4, 7, 10, 16, 19, 22]).min() > -1e-12


def test_auto_goes_on_after_an_answer_that_fails_the_check(monkeypatch):
    def wrong(self, program):
        return sc.Solution(sc.backends.Status.OPTIMAL, program.cost, z=0 * program.constant)

    monkeypatch.setattr("sdpcore.backends.solvers.clarabel.Clarabel.solve", wrong)
    program, optimum = CASES["pencil-3"]
    assert sc.solve(program).objective == pytest.approx(optimum)
    assert sc.solve(program, "clarabel").status == "inaccurate"


def test_the_users_limit_ends_the_call():
    solution = sc.solve(CASES["pencil-7"].program, solver_options={"max_iter": 2})
    assert (solution.status, solution.iterations) == ("limit", 2)


def test_a_large_block_goes_to_qics_and_never_overfills_clarabel():
    program, optimum = programs.largest_eigenvalue(programs.symmetric(130, 0))
    assert "too large for clarabel" in open_backend("clarabel").solve(program).message
    assert list(largest_cliques(programs.banded(130).program)) == [3]
    pytest.importorskip("qics")
    solution = sc.solve(program)
    assert (solution.backend, solution.objective) == ("qics", pytest.approx(optimum))


def test_our_schur_complement_for_qics_is_the_definition():
    pytest.importorskip("qics")
    from scipy.sparse import coo_matrix

    from sdpcore.backends.solvers.qics import _Semidefinite

    rng = np.random.default_rng(0)
    A = rng.normal(size=(9, 6, 6)) * (rng.random((9, 6, 6)) < np.linspace(0, 0.3, 9)[:, None, None])
    A, X = A + A.swapaxes(1, 2), programs.symmetric(6, 1)
    found = _Semidefinite(6).base_congr(coo_matrix(A.reshape(9, -1)), X, None)
    assert found == pytest.approx(np.einsum("iab,jab->ij", A, X @ A @ X))


@pytest.mark.parametrize("backend", ["clarabel", "scs", "qics"])
def test_equalities_alone_and_a_cost_of_zero(backend):
    pytest.importorskip(backend)
    solution = sc.solve(sc.lmi([1, 1], equalities=([[1, 0], [1, 2]], [1, 5])), backend)
    assert solution.status == "optimal" and solution.x == pytest.approx([1, 2], abs=1e-5)
    program = replace(CASES["pencil-3"].program, cost=np.zeros(1))
    assert sc.solve(program, backend).status == "optimal"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"program": "a.dat-s"}, "program: expected a Program"),
        ({"backend": "csdp"}, "backend: 'csdp' is not one of"),
        ({"backend": saying("error")()}, "pass the class Liar"),
        ({"backend": "sdpcore:Missing"}, "cannot import"),
        ({"tolerance": 0}, "tolerance"),
        ({"solver_options": {"max_itre": 1}}, "did you mean 'max_iter'"),
    ],
)
def test_bad_arguments_are_named(keywords, message):
    with pytest.raises(sc.ProblemError, match=message):
        sc.solve(**{"program": CASES["ball"].program} | keywords)
