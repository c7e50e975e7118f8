"""Given anything, the readers return a value or raise ProblemError, and warn of nothing."""

import io
import json
import shutil

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import example, given
from hypothesis import strategies as st

from sdpcore.errors import ProblemError
from sdpcore.io.matfile import parse_mat
from sdpcore.io.problem_file import load_problem
from sdpcore.io.schema import problem_from_dict, problem_to_dict
from sdpcore.io.tables import load_states
from sdpcore.model import Polytope, QuadraticSet
from tests.model.cases import FIXTURES, planar, seeded

pytestmark = pytest.mark.filterwarnings("error")

WORDS = st.sampled_from(
    ["ball", "box", "quadratics", "modes", "A", "cov", "lower", "inf", "1", "stay", "x.npy"]
)
EXTREMES = st.sampled_from([0.0, 1.0, -1.0, 0.3, 1e100, -1e100, 1e-100, 5e-324, -1e-300, 1e17])
LEAVES = EXTREMES | st.none() | st.booleans() | st.integers() | st.floats() | WORDS | st.text()
VALUES = st.recursive(
    LEAVES | st.just(10**400),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=10,
)
EDITS = st.lists(
    st.tuples(st.integers(0, 10**6), st.integers(0, 3), st.binary(max_size=3)), max_size=3
)


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except ProblemError as error:
        assert str(error).isprintable() and len(str(error)) < 600
        return None


def places(data):
    for key in data if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


def damaged(content, edits):
    for position, length, replacement in edits:
        start = position % len(content)
        content = content[:start] + replacement + content[start + length :]
    return content


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    for path in FIXTURES.glob("problem-v1.*"):
        shutil.copy(path, folder)
    return folder


@seeded(300)
@given(st.lists(st.tuples(st.integers(0, 10**6), VALUES), min_size=1, max_size=2))
def test_any_value_in_any_place(changes):
    data = json.loads((FIXTURES / "problem-v1.json").read_bytes())
    spots = list(places(data))
    for position, value in changes:
        holder, key = spots[position % len(spots)]
        holder[key] = value
    if problem := outcome(problem_from_dict, data, FIXTURES):
        assert problem_from_dict(problem_to_dict(problem)) == problem


@seeded(300)
@given(st.sampled_from(["json", "toml", "npy", "mat", "csv"]), EDITS)
def test_any_damage_to_any_file(folder, suffix, edits):
    path = folder / f"problem-v1.{suffix}"
    clean = path.read_bytes()
    path.write_bytes(damaged(clean, edits))
    try:
        outcome(load_problem, path if suffix == "toml" else folder / "problem-v1.json")
    finally:
        path.write_bytes(clean)


@seeded(300)
@given(
    st.sampled_from([np.eye(2), scipy.sparse.eye(2).tocsc()]),
    st.sampled_from([("5", "A"), ("5", "sys.A"), ("4", "A")]),
    st.data(),
)
def test_any_damage_to_an_uncompressed_mat_file(matrix, layout, data):
    (version, name), stream = layout, io.BytesIO()
    variables = {"A": matrix} if name == "A" else {"sys": {"A": matrix}}
    scipy.io.savemat(stream, variables, format=version)
    content = bytearray(stream.getvalue())
    places = st.integers(128 if version == "5" else 0, len(content) - 1)
    for _ in range(2):
        content[data.draw(places)] = data.draw(st.integers(0, 255))
    outcome(parse_mat, bytes(content), name, "A")


@seeded(200)
@given(st.binary() | st.text("012,.;-e \t\n\"#x[]{}=:'").map(str.encode))
def test_any_bytes(folder, content):
    (folder / "any").write_bytes(content)
    outcome(load_problem, folder / "any")
    outcome(load_states, folder / "any", 2)


@seeded(80)
@given(st.lists(st.lists(EXTREMES, min_size=9, max_size=9), min_size=1, max_size=2), st.booleans())
@example([[0, 1e100, 0, -1e-300, -1e-300, 1, 1, 0, 0]], False)
def test_input_sets_of_extreme_numbers(rows, quadratic):
    stack = np.reshape(rows, (-1, 3, 3))
    if quadratic:
        inputs = QuadraticSet(np.triu(stack) + np.triu(stack, 1).transpose(0, 2, 1))
    else:
        inputs = outcome(Polytope, stack[:, :, :2].reshape(-1, 2), stack[:, :, 2].ravel())
    outcome(lambda: planar(inputs=inputs))
