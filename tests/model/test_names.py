"""State names in tables and files, and the advice for first attempts at the model forms."""

import itertools
import json

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.io.schema import problem_from_dict, problem_to_dict
from tests.model.cases import planar, refusal

EYE = np.eye(2)
PROBLEM = planar(
    system=sc.LinearSystem(EYE, EYE, sc.Gaussian([1e-3, 1e-3]), states=["cart.x", "v"]),
    target=sc.Box(0.4, 0.6).on("cart.x"),
)
DATA = problem_to_dict(PROBLEM)
LIMITS = {"lower": 0.4, "upper": 0.6}


class Labelled:
    """As much of a pandas row or table as the library uses."""

    iloc = None

    def __init__(self, columns):
        self.columns = columns

    def keys(self):
        return list(self.columns)

    def __getitem__(self, names):
        return Labelled({name: self.columns[name] for name in names})

    def __array__(self, dtype=None, copy=None):
        return np.array(list(self.columns.values())).T


def test_labelled_states_are_read_by_name():
    policy = sc.lqg_policy(PROBLEM)
    wanted = policy([0.45, 0.1], 0).tolist()
    assert policy(Labelled({"v": 0.1, "cart.x": 0.45}), 0).tolist() == wanted
    assert policy(Labelled({"t": [7], "v": [0.1], "cart.x": [0.45]}), 0).tolist() == [wanted]
    assert policy(Labelled({"a": 0.45, "b": 0.1}), 0).tolist() == wanted


def test_a_lone_name_with_a_dot_is_not_a_file():
    assert problem_from_dict(DATA | {"target": {"box": LIMITS, "on": "cart.x"}}) == PROBLEM


@pytest.mark.parametrize(
    ("header", "on", "corner"),
    [
        ("cart.x,v", None, [2, 1]),
        ("a,b", None, [2, 1]),
        ("v,cart.x", ["v", "cart.x"], [1, 2]),
        ("V [m/s],cart.x", None, None),
        ("cart.x,v", [1, 0], None),
    ],
)
def test_a_header_must_not_contradict_the_order_of_a_matrix(tmp_path, header, on, corner):
    (tmp_path / "pad.csv").write_text(f"{header}\n0,0\n2,0\n2,1\n")
    path = tmp_path / "problem.json"
    path.write_text(json.dumps(DATA | {"target": {"polytope": {"vertices": "pad.csv"}, "on": on}}))
    if corner:
        assert sc.load_problem(path).target.bounding_box()[1] == pytest.approx(corner)
    else:
        message = refusal(sc.load_problem, path)
        assert "vertices: pad.csv: the header names the columns in another order" in message


def test_points_may_come_from_an_iterator_or_a_python_set():
    corners = sc.FiniteSet([[0, 0], [0, 1], [1, 0], [1, 1]])
    assert sc.FiniteSet(itertools.product([0, 1], repeat=2)) == corners
    assert sc.FiniteSet({(1, 1), (0, 1), (1, 0), (0, 0)}) == corners
    assert "above the limit" in refusal(sc.FiniteSet, itertools.count())


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"target": {"box": LIMITS}}, "say which with 'on'"),
        ({"target": {"box": LIMITS | {"on": "v"}}}, "'on' goes beside the kind of set"),
        ({"target": {"vertices": [[0, 0]]}}, "polytope: {vertices: ...}"),
        ({"inputs": {"finite": [[0, 0]]}}, "is 'points'"),
    ],
)
def test_a_near_miss_in_a_file_is_told_what_to_write(change, advice):
    assert advice in refusal(problem_from_dict, DATA | change)


def test_a_list_of_numbers_is_not_a_list_of_input_sets():
    assert "FiniteSet(points)" in refusal(planar, inputs=[[0, 0], [0, 1], [1, 0]])
