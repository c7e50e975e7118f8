"""The conformance suite's programs, and a check of a point that shares no code with ours."""

import numpy as np

from sdpcore.backends.conformance.programs import known_optima

CASES = known_optima()
SYMMETRIC_CASES = {name: c for name, c in CASES.items() if not c.program.cones.exponential}


def assert_same(one, two):
    assert one.cones == two.cones and (one.offset, one.maximise) == (two.offset, two.maximise)
    assert one.cost.tolist() == two.cost.tolist()
    assert one.constant.tolist() == two.constant.tolist()
    assert dense_matrix(one).tolist() == dense_matrix(two).tolist()


def dense_matrix(program):
    pattern = program.pattern
    matrix = np.zeros((pattern.cones.rows, pattern.variables))
    columns = np.repeat(np.arange(pattern.variables), np.diff(pattern.indptr))
    matrix[pattern.indices, columns] = program.coefficients
    return matrix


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
