"""Small programs whose optima are known in closed form."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdpcore.arrays import Floats
from sdpcore.sdp.program import Cones, Program, assemble


class Case(NamedTuple):
    program: Program
    optimum: float


def upper(matrix: Floats) -> Floats:
    """The upper triangle by columns, spelled out so as not to rely on the code under test."""
    return np.array([matrix[i, j] for j in range(len(matrix)) for i in range(j + 1)])


def symmetric(order: int, seed: int) -> Floats:
    matrix = np.random.default_rng(seed).normal(size=(order, order))
    return matrix + matrix.T


def dense(cones: Cones, cost: ArrayLike, constant: ArrayLike, matrix: ArrayLike) -> Program:
    cost, constant, matrix = (np.array(each, float) for each in (cost, constant, matrix))
    rows, columns = np.nonzero(matrix)
    return assemble(cones, cost, constant, rows, columns, matrix[rows, columns])


def largest_eigenvalue(matrix: Floats, metric: Floats | None = None) -> Case:
    """Minimise t with t metric - matrix semidefinite."""
    metric = np.eye(len(matrix)) if metric is None else metric
    cones = Cones(semidefinite=(len(matrix),))
    optimum = np.linalg.eigvals(np.linalg.solve(metric, matrix)).real.max()
    return Case(dense(cones, [1.0], -upper(matrix), upper(metric)[:, None]), optimum)


def pencil(order: int) -> Case:
    root = symmetric(order, 1)
    return largest_eigenvalue(symmetric(order, 2), np.eye(order) + root @ root / order)


def positive_part(order: int, seed: int = 3) -> Case:
    """Minimise tr X with X and X - M semidefinite: the sum of M's positive eigenvalues."""
    matrix, size = symmetric(order, seed), order * (order + 1) // 2
    program = dense(
        Cones(semidefinite=(order, order)),
        upper(np.eye(order)),
        np.r_[np.zeros(size), -upper(matrix)],
        np.vstack([np.eye(size)] * 2),
    )
    return Case(program, np.linalg.eigvalsh(matrix).clip(0).sum())


def linear() -> Case:
    """Minimise x + 2 y with x + y = 3, x <= 2 and y >= 0."""
    cones = Cones(zero=1, nonnegative=2)
    return Case(dense(cones, [1, 2], [-3, 2, 0], [[1, 1], [-1, 0], [0, 1]]), 4.0)


def ball() -> Case:
    """Minimise (1, 2, 2) @ x within 2 of (1, 0, -1)."""
    matrix = np.vstack([np.zeros(3), np.eye(3)])
    return Case(dense(Cones(second_order=(4,)), [1, 2, 2], [2, -1, 0, 1], matrix), -7.0)


def exponential() -> Case:
    """Minimise z with 2 exp(1 / 2) <= z."""
    return Case(dense(Cones(exponential=1), [1], [1, 2, 0], [[0], [0], [1]]), 2 * np.exp(0.5))


def every_cone(with_exponential: bool) -> Case:
    """With t >= λmax, u = t + 1, u >= 0 and r >= |(u, 3)|, minimise r, or z >= 4 exp(r / 4)."""
    eigenvalue = pencil(4)
    block = np.c_[eigenvalue.program.coefficients, np.zeros((10, 3))]
    matrix = [[1, -1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0], *block]
    constant = [1, 0, 0, 0, 3, *eigenvalue.program.constant]
    r = np.hypot(eigenvalue.optimum + 1, 3)
    if not with_exponential:
        cones = Cones(1, 1, (3,), (4,))
        return Case(dense(cones, [0, 0, 1], constant, np.array(matrix)[:, :3]), r)
    matrix += [[0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 1]]
    program = dense(Cones(1, 1, (3,), (4,), 1), [0, 0, 0, 1], [*constant, 0, 4, 0], matrix)
    return Case(program, 4 * np.exp(r / 4))


def scrambled() -> Case:
    """Entries in random order, each split in two, with explicit zeros among them."""
    (program, optimum), rng = positive_part(3, seed=5), np.random.default_rng(0)
    matrix = program.matrix.toarray()
    rows, columns = np.indices(matrix.shape).reshape(2, -1)
    share, order = rng.integers(-3, 4, matrix.size), rng.permutation(2 * matrix.size)
    values = np.r_[share, matrix.ravel() - share]
    entries = np.tile(rows, 2)[order], np.tile(columns, 2)[order], values[order]
    return Case(assemble(program.cones, program.cost, program.constant, *entries), optimum)


def idle_variable() -> Case:
    """A variable that appears nowhere, and a block of order one."""
    cones = Cones(semidefinite=(1, 2))
    return Case(dense(cones, [0, 1], [-1, 0, 3, 0], [[0, 1], [0, 1], [0, 0], [0, 1]]), 3.0)


def banded(order: int) -> Case:
    """Sparse enough for a chordal decomposition."""
    return largest_eigenvalue(np.triu(np.tril(symmetric(order, 4), 2), -2))


def infeasible() -> Program:
    """t I - M and -t I + M - I cannot both be semidefinite."""
    matrix, eye = symmetric(3, 6), upper(np.eye(3))
    constant = np.r_[-upper(matrix), upper(matrix) - eye]
    return dense(Cones(semidefinite=(3, 3)), [1], constant, np.r_[eye, -eye][:, None])


def unbounded() -> Program:
    eye = upper(np.eye(3))
    return dense(Cones(semidefinite=(3,)), [-1], -upper(symmetric(3, 7)), eye[:, None])


def known_optima() -> dict[str, Case]:
    """Every case with an optimum, by name."""
    return {
        "linear": linear(),
        "ball": ball(),
        "pencil-3": pencil(3),
        "pencil-7": pencil(7),
        "positive-part-4": positive_part(4),
        "banded-32": banded(32),
        "symmetric-cones": every_cone(False),
        "scrambled": scrambled(),
        "idle-variable": idle_variable(),
        "exponential": exponential(),
        "every-cone": every_cone(True),
    }
