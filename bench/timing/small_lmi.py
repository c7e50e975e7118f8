"""A Lyapunov LMI, built and solved as a user would write it in each tool.

Minimise tr P with P ⪰ I and AᵀP + P A ⪯ -I.
"""

from itertools import combinations_with_replacement

import cvxpy as cp
import numpy as np
import picos

import sdpcore as sc
from sdpcore.arrays import Floats
from sdpcore.backends import solving
from sdpcore.backends.checking import CheckedSolution


def stable_matrix(n: int) -> Floats:
    A = np.random.default_rng(n).normal(size=(n, n))
    return A - (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n)


def lyapunov_program(A: Floats) -> sc.Program:
    eye = np.eye(len(A))
    i, j = np.array(list(combinations_with_replacement(range(len(A)), 2))).T
    basis = eye[i, :, None] * eye[j, None] + eye[j, :, None] * eye[i, None]
    flow = basis @ A
    return sc.lmi(2.0 * (i == j), [[-eye, *basis], [-eye, *(-flow - flow.swapaxes(1, 2))]])


def with_sdpcore(A: Floats) -> CheckedSolution:
    vars(solving._local).clear()  # Drop the kept set-up, so that each call starts from nothing.
    solution = sc.solve(lyapunov_program(A))
    assert solution.status == "optimal"
    return solution


def with_cvxpy(A: Floats) -> float:
    P, eye = cp.Variable(A.shape, symmetric=True), np.eye(len(A))
    problem = cp.Problem(cp.Minimize(cp.trace(P)), [P >> eye, A.T @ P + P @ A << -eye])
    return problem.solve(solver=cp.CLARABEL, max_threads=1)


def with_picos(A: Floats) -> float:
    P, eye, M = picos.SymmetricVariable("P", len(A)), picos.I(len(A)), picos.Constant(A)
    problem = picos.Problem()
    problem.minimize = picos.trace(P)
    problem.add_list_of_constraints([P >> eye, M.T * P + P * M << -eye])
    problem.solve(solver="cvxopt")
    return problem.value
