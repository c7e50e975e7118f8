"""Our MATLAB reader against SciPy's, on the files from MATLAB itself that SciPy ships."""

import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from sdpcore.io.matfile import parse_mat

SAMPLES = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"


def real_matrices(name, value):
    if scipy.sparse.issparse(value):
        value = value.toarray()
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for key in value.dtype.names:
            if not key.startswith("_"):  # SciPy's own names for repeated fields
                yield from real_matrices(f"{name}.{key}", value[key].item())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size:
        yield name, value


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="this SciPy comes without its test data")
def test_every_real_matrix_is_the_one_that_scipy_reads():
    compared = 0
    patterns = ("test*_[4-7].[0-5]*.mat", "logical_sparse.mat", "*_endian.mat", "test_mat4*.mat")
    for path in (path for pattern in patterns for path in SAMPLES.glob(pattern)):
        if "hdf5" in path.name or "func" in path.name:
            continue
        for variable, value in scipy.io.loadmat(path).items():
            for name, matrix in real_matrices(variable, value):
                found = parse_mat(path.read_bytes(), name, "")
                np.testing.assert_array_equal(found, matrix, err_msg=f"{path.name}:{name}")
                compared += 1
    assert compared > 40


@pytest.mark.parametrize("n", [1, 3, 8, 16])
def test_a_sparse_logical_matrix_has_a_byte_for_each_value(n):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def integers(*values):
        return element(5, struct.pack(f"<{len(values)}i", *values))

    body = element(6, struct.pack("<II", 0x205, n)) + integers(n, n) + element(1, b"A")
    body += integers(*range(n)) + integers(*range(n + 1)) + element(9, b"\1" * n)
    content = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + element(14, body)
    np.testing.assert_array_equal(parse_mat(content, None, "A"), np.eye(n))
