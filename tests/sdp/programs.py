"""Programs whose optima are known in closed form, and a check of a point that uses no solver."""

from dataclasses import dataclass

import numpy as np

from sdpcore.sdp.program import Cones, Program, assemble


@dataclass(frozen=True)
class Case:
    program: Program
    optimum: float


def upper(matrix):
    """The upper triangle by columns, spelled out so as not to rely on the code under test."""
    return np.array([matrix[i, j] for j in range(len(matrix)) for i in range(j + 1)])


def symmetric(order, seed):
    matrix = np.random.default_rng(seed).normal(size=(order, order))
    return matrix + matrix.T


def dense(cones, cost, constant, matrix):
    matrix = np.array(matrix, float)
    rows, columns = np.nonzero(matrix)
    return assemble(cones, cost, constant, rows, columns, matrix[rows, columns])


def dense_matrix(program):
    pattern = program.pattern
    matrix = np.zeros((pattern.cones.rows, pattern.variables))
    columns = np.repeat(np.arange(pattern.variables), np.diff(pattern.indptr))
    matrix[pattern.indices, columns] = program.coefficients
    return matrix


def largest_eigenvalue(matrix, metric=None):
    """Minimise t with t metric - matrix semidefinite."""
    metric = np.eye(len(matrix)) if metric is None else metric
    cones = Cones(semidefinite=(len(matrix),))
    optimum = np.linalg.eigvals(np.linalg.solve(metric, matrix)).real.max()
    return Case(dense(cones, [1.0], -upper(matrix), upper(metric)[:, None]), optimum)


def dense_pencil(order):
    root = symmetric(order, 1)
    return largest_eigenvalue(symmetric(order, 2), np.eye(order) + root @ root / order)


def positive_part(order, seed=3):
    """Minimise tr X with X and X - M semidefinite: the sum of M's positive eigenvalues."""
    matrix, size = symmetric(order, seed), order * (order + 1) // 2
    program = dense(
        Cones(semidefinite=(order, order)),
        upper(np.eye(order)),
        np.r_[np.zeros(size), -upper(matrix)],
        np.vstack([np.eye(size)] * 2),
    )
    return Case(program, np.linalg.eigvalsh(matrix).clip(0).sum())


def linear():
    """Minimise x + 2 y with x + y = 3, x <= 2 and y >= 0."""
    cones = Cones(zero=1, nonnegative=2)
    return Case(dense(cones, [1, 2], [-3, 2, 0], [[1, 1], [-1, 0], [0, 1]]), 4.0)


def ball():
    """Minimise (1, 2, 2) @ x within 2 of (1, 0, -1)."""
    matrix = np.vstack([np.zeros(3), np.eye(3)])
    return Case(dense(Cones(second_order=(4,)), [1, 2, 2], [2, -1, 0, 1], matrix), -7.0)


def exponential():
    """Minimise z with 2 exp(1 / 2) <= z."""
    return Case(dense(Cones(exponential=1), [1], [1, 2, 0], [[0], [0], [1]]), 2 * np.exp(0.5))


def every_cone(with_exponential):
    """With t >= λmax, u = t + 1, u >= 0 and r >= |(u, 3)|, minimise r, or z >= 4 exp(r / 4)."""
    eigenvalue = dense_pencil(4)
    block = np.c_[dense_matrix(eigenvalue.program), np.zeros((10, 3))]
    matrix = [[1, -1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0], *block]
    constant = [1, 0, 0, 0, 3, *eigenvalue.program.constant]
    r = np.hypot(eigenvalue.optimum + 1, 3)
    if not with_exponential:
        cones = Cones(1, 1, (3,), (4,))
        return Case(dense(cones, [0, 0, 1], constant, np.array(matrix)[:, :3]), r)
    matrix += [[0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 1]]
    program = dense(Cones(1, 1, (3,), (4,), 1), [0, 0, 0, 1], [*constant, 0, 4, 0], matrix)
    return Case(program, 4 * np.exp(r / 4))


def scrambled():
    """Entries in random order, each split in two, with explicit zeros among them."""
    case = positive_part(3, seed=5)
    program, rng = case.program, np.random.default_rng(0)
    matrix = dense_matrix(program)
    rows, columns = np.indices(matrix.shape).reshape(2, -1)
    share = rng.integers(-3, 4, matrix.size)
    order = rng.permutation(2 * matrix.size)
    entries = np.tile(rows, 2), np.tile(columns, 2), np.r_[share, matrix.ravel() - share]
    shuffled = [part[order] for part in entries]
    return Case(
        assemble(program.pattern.cones, program.cost, program.constant, *shuffled), case.optimum
    )


def idle_variable():
    """A variable that appears nowhere, and a block of order one."""
    cones = Cones(semidefinite=(1, 2))
    return Case(dense(cones, [0, 1], [-1, 0, 3, 0], [[0, 1], [0, 1], [0, 0], [0, 1]]), 3.0)


def banded(order):
    """Sparse enough for a chordal decomposition."""
    return largest_eigenvalue(np.triu(np.tril(symmetric(order, 4), 2), -2))


def infeasible():
    """t I - M and -t I + M - I cannot both be semidefinite."""
    matrix, eye = symmetric(3, 6), upper(np.eye(3))
    constant = np.r_[-upper(matrix), upper(matrix) - eye]
    return dense(Cones(semidefinite=(3, 3)), [1], constant, np.r_[eye, -eye][:, None])


def unbounded():
    eye = upper(np.eye(3))
    return dense(Cones(semidefinite=(3,)), [-1], -upper(symmetric(3, 7)), eye[:, None])


SYMMETRIC_CASES = {
    "linear": linear(),
    "ball": ball(),
    "pencil-3": dense_pencil(3),
    "pencil-7": dense_pencil(7),
    "positive-part-4": positive_part(4),
    "banded-24": banded(24),
    "symmetric-cones": every_cone(False),
    "scrambled": scrambled(),
    "idle-variable": idle_variable(),
}
CASES = SYMMETRIC_CASES | {"exponential": exponential(), "every-cone": every_cone(True)}


def violation(program, x):
    """How far the rows at x are from their cones."""
    cones, rows = program.pattern.cones, list(program.constant + dense_matrix(program) @ x)

    def take(count):
        return np.array([rows.pop(0) for _ in range(count)])

    gaps = [0.0, *abs(take(cones.zero)), *-take(cones.nonnegative)]
    for size in cones.second_order:
        t, *v = take(size)
        gaps.append(np.linalg.norm(v) - t)
    for order in cones.semidefinite:
        block = np.zeros((order, order))
        for j in range(order):
            block[: j + 1, j] = take(j + 1)
        gaps.append(-np.linalg.eigvalsh(block, "U")[0])
    for _ in range(cones.exponential):
        a, b, c = take(3)
        gaps.append(b * np.exp(a / b) - c)
    return max(gaps)
