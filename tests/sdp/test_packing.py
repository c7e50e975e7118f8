import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sdpcore.backends.conformance.programs import symmetric, upper
from sdpcore.sdp.packing import coefficient_rows, cone_rows, lower_order, pack, unpack
from sdpcore.sdp.program import Cones, assemble
from tests.sdp.programs import dense_matrix

seeded = settings(derandomize=True, deadline=None, max_examples=30)
counts, sizes = st.integers(0, 3), st.lists(st.integers(1, 5), max_size=3).map(tuple)


def test_each_solver_gets_its_own_order():
    cones, r = Cones(nonnegative=1, semidefinite=(3,)), np.sqrt(2)
    rows = np.r_[7, pack(np.array([[11, 12, 13], [12, 22, 23], [13, 23, 33.0]]))]
    scaled = rows * cones.row_factors
    assert scaled.tolist() == [7, 11, 12 * r, 22, 13 * r, 23 * r, 33]
    assert scaled[lower_order(cones)].tolist() == [7, 11, 12 * r, 13 * r, 22, 23 * r, 33]


@seeded
@given(st.integers(1, 8), st.integers(0, 99))
def test_packing_keeps_the_matrix(order, seed):
    matrix = symmetric(order, seed)
    assert np.array_equal(pack(matrix), upper(matrix))
    assert np.array_equal(unpack(pack(matrix), order), matrix)


@seeded
@given(st.builds(Cones, counts, counts, sizes, sizes, counts))
def test_every_row_is_in_one_cone(cones):
    rows = [row for _, part in cone_rows(cones) for row in np.unique(part)]
    assert rows == list(range(cones.rows))


@seeded
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 2), st.integers(-3, 3)), min_size=1))
def test_repeated_and_unsorted_entries_are_summed(entries):
    rows, columns, values = np.array(entries).T
    expected = np.zeros((6, 3))
    np.add.at(expected, (rows, columns), values)
    program = assemble(Cones(semidefinite=(3,)), np.ones(3), np.ones(6), rows, columns, values)
    assert np.array_equal(coefficient_rows(program).toarray(), expected)
    assert np.array_equal(dense_matrix(program), expected)
