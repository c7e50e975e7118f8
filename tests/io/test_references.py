import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from sdpcore.io.problem_file import load_problem
from sdpcore.io.schema import problem_from_dict
from tests.model.cases import example_data, refusal

A = np.array([[1.0, 2], [0, 4]])


@pytest.fixture
def load_a(tmp_path):
    def load(reference, folder=tmp_path):
        data = example_data("ball-2x2")
        data["system"]["A"] = reference
        (folder / "problem.json").write_text(json.dumps(data))
        return load_problem(folder / "problem.json").system.A.tolist()

    return load


@pytest.mark.parametrize("stored", [A, np.asfortranarray(A), A.astype(">f4"), A.astype("i2")])
def test_npy(tmp_path, load_a, stored):
    (tmp_path / "data").mkdir()
    np.save(tmp_path / "data" / "A.npy", stored)
    assert load_a("data/A.npy") == load_a("data\\A.npy") == A.tolist()


def test_csv(tmp_path, load_a):
    (tmp_path / "A.CSV").write_text("p;v\n1,0;2,0\n\n0;4\n")
    assert load_a("A.CSV") == A.tolist()


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("stored", [A, A.astype("u1"), A.astype("f4"), scipy.sparse.csc_matrix(A)])
def test_mat(tmp_path, load_a, stored, compress):
    variables = {"note": "text", "A": stored, "A_discrete": 2 * stored, "s": {"x": 1}}
    scipy.io.savemat(tmp_path / "model.mat", variables, do_compression=compress)
    scipy.io.savemat(tmp_path / "one.mat", {"only": stored}, do_compression=compress)
    assert load_a("model.mat") == load_a("one.mat") == A.tolist()
    assert load_a("model.mat:A_discrete") == (2 * A).tolist()


@pytest.mark.parametrize("compress", [False, True])
def test_fields_of_a_struct(tmp_path, load_a, compress):
    model = {"name": "cart", "A": A, "fine": {"A": scipy.sparse.csc_matrix(2 * A)}}
    scipy.io.savemat(tmp_path / "model.mat", {"sys": model}, do_compression=compress)
    assert load_a("model.mat:sys.A") == A.tolist()
    assert load_a("model.mat:sys.fine.A") == (2 * A).tolist()


@pytest.mark.parametrize("stored", [A, A.astype("i2"), scipy.sparse.csc_matrix(A)])
def test_mat_version_4(tmp_path, load_a, stored):
    scipy.io.savemat(tmp_path / "old.mat", {"z": 1j * A, "note": "text", "A": stored}, format="4")
    assert load_a("old.mat") == A.tolist()
    assert "not a real matrix" in refusal(load_a, "old.mat:z")


@pytest.mark.filterwarnings("error")
def test_a_square_matrix_shows_whether_its_first_row_is_a_header(tmp_path, load_a):
    (tmp_path / "pandas.csv").write_text("0,1\n1.0,2.0\n0.0,4.0\n")
    (tmp_path / "plain.csv").write_text("0,1\n-2,3\n")
    assert load_a("pandas.csv") == A.tolist()
    assert load_a("plain.csv") == [[0, 1], [-2, 3]]


def test_a_polytope_whose_first_row_may_be_a_header(tmp_path, recwarn):
    data = example_data("ball-2x2") | {"safe": {"polytope": {"A": "A.csv", "b": "b.csv"}}}
    (tmp_path / "A.csv").write_text("0,1\n1.0,0.0\n-1.0,0.0\n")
    (tmp_path / "b.csv").write_text("0\n1.0\n1.0\n")
    with pytest.warns(UserWarning, match="A.csv: line 1: the first row, '0,1',") as caught:
        problem_from_dict(data, tmp_path)
    assert [warning.filename for warning in caught] == [__file__]
    (tmp_path / "A.csv").write_text("0.0,1\n1.0,0.0\n-1.0,0.0\n")
    assert problem_from_dict(data, tmp_path).safe.A.tolist() == [[0, 1], [1, 0], [-1, 0]]
    assert not recwarn


def test_a_wrong_length_points_to_a_likely_header(tmp_path):
    data = example_data("ball-2x2") | {"safe": {"ball": {"center": "c.csv", "radius": 1}}}
    (tmp_path / "c.csv").write_text("0\n0.5\n0.5\n")
    assert "c.csv: line 1: the first row, '0'," in refusal(problem_from_dict, data, tmp_path)


def test_unusable_mat_files_say_why(tmp_path, load_a):
    huge = scipy.sparse.csc_matrix((10**6, 1000))
    scipy.io.savemat(tmp_path / "m.mat", {"s": {"A": A}, "z": 1j * A, "huge": huge})
    assert "system.A: m.mat: has no variable 'A'; it has 's', 'z'" in refusal(load_a, "m.mat")
    assert "not a real matrix; it has the fields 'A'" in refusal(load_a, "m.mat:s")
    assert "'s' has no field 'B'; it has 'A'" in refusal(load_a, "m.mat:s.B")
    assert "'z' is not a struct" in refusal(load_a, "m.mat:z.A")
    assert "not a real matrix" in refusal(load_a, "m.mat:z")
    assert "above the limit" in refusal(load_a, "m.mat:huge")
    (tmp_path / "hdf5.mat").write_bytes(b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    assert "'-v7'" in refusal(load_a, "hdf5.mat")
    scipy.io.savemat(tmp_path / "cut.mat", {"A": A}, do_compression=True)
    (tmp_path / "cut.mat").write_bytes((tmp_path / "cut.mat").read_bytes()[:-3])
    assert "truncated" in refusal(load_a, "cut.mat")


def test_unusable_npy_files_say_why(tmp_path, load_a):
    np.save(tmp_path / "objects.npy", A.astype(object))
    assert "pickled objects" in refusal(load_a, "objects.npy")
    for shape, cause in (((10**6, 10**6), "above the limit"), ((2, 2), "truncated")):
        with open(tmp_path / "hollow.npy", "wb") as stream:
            header = {"descr": "<f8", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(stream, header)
        assert cause in refusal(load_a, "hollow.npy")


def test_repeating_a_reference_cannot_multiply_memory(tmp_path, load_a):
    np.save(tmp_path / "A.npy", np.zeros((500, 500), dtype="u1"))
    assert "all references together" in refusal(load_a, ["A.npy"] * 1000)


def test_references_stay_in_the_folder(tmp_path, load_a):
    np.save(tmp_path / "A.npy", A)
    (inner := tmp_path / "inner").mkdir()
    (inner / "link.npy").symlink_to(tmp_path / "A.npy")
    for reference in ("../A.npy", str(tmp_path / "A.npy"), "link.npy"):
        assert "must lie in the folder" in refusal(load_a, reference, inner)
    assert "no such file" in refusal(load_a, "A.npy", inner)


def test_data_without_a_folder_reads_no_file(tmp_path, monkeypatch):
    np.save(tmp_path / "A.npy", A)
    monkeypatch.chdir(tmp_path)
    data = example_data("ball-2x2")
    data["system"]["A"] = "A.npy"
    assert "read from a file" in refusal(problem_from_dict, data)
