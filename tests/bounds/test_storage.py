"""Saved bounds: they come back whole, edits are caught, and bad files get our own errors."""

import copy
import json
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from functools import cache
from math import erf
from pathlib import Path
from tempfile import TemporaryDirectory
from warnings import catch_warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpcore as sc
from tests.bounds.cases import GRID_ERROR, excess, random_problem, states_of

FIXTURES = Path(__file__).parent.parent / "fixtures"


@cache
def saved(name, method, terms):
    with TemporaryDirectory() as folder:
        sc.upper_bound(sc.example(name), method, terms=terms).save(Path(folder, "bound.json"))
        return Path(folder, "bound.json").read_text()


def load(text):
    with TemporaryDirectory() as folder:
        Path(folder, "bound.json").write_text(text)
        return sc.load_bound(Path(folder, "bound.json"))


def edited(text, path, change):
    data = node = json.loads(text)
    for key in path[:-1]:
        node = node[key]
    node[path[-1]] = change(node[path[-1]])
    return json.dumps(data)


def paths(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node[:3])
    for key, child in children:
        yield (*path, key)
        if isinstance(child, dict | list):
            yield from paths(child, (*path, key))


def times(factor):
    return lambda value: (np.array(value) * factor).tolist()


@pytest.mark.parametrize(("method", "terms"), [("sum", 1), ("sum", 9), ("auto", 4)])
@pytest.mark.parametrize("seed", range(6))
def test_a_bound_comes_back_whole(tmp_path, method, terms, seed):
    problem = random_problem(seed)
    bound, states = sc.upper_bound(problem, method, terms=terms), states_of(problem)
    bound.save(tmp_path / "bound.json")
    loaded = sc.load_bound(tmp_path / "bound.json")
    loaded.verify()
    assert (loaded.problem, loaded.report) == (problem, bound.report)
    for step in range(problem.horizon + 1):
        assert np.array_equal(loaded(states, step), bound(states, step))


def test_a_target_that_is_the_safe_set_object_survives_saving(tmp_path):
    ball = sc.example("ball-2x2")
    sc.upper_bound(replace(ball, target=ball.safe, objective="terminal"), "sum").save(
        tmp_path / "b"
    )
    sc.load_bound(tmp_path / "b").verify()


@pytest.mark.parametrize("kind", ["sum", "cover", "chains", "slabs", "switched", "stay"])
def test_format_1_opens_verifies_and_keeps_its_values(kind):
    bound = sc.load_bound(FIXTURES / f"bound-v1-{kind}.json")
    bound.verify()
    expected = json.loads((FIXTURES / "values-v1.json").read_text())[f"bound-v1-{kind}.json"]
    assert bound(expected["states"]) == pytest.approx(expected["values"], rel=1e-6, abs=0)


def test_verify_loads_no_solver(tmp_path):
    (tmp_path / "bound.json").write_text(saved("rendezvous", "auto", 4))
    script = (
        "import sys, sdpcore; sdpcore.load_bound('bound.json').verify();"
        "print([m for m in ('clarabel', 'scs', 'scipy.optimize') if m in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.stdout.strip(), done.stderr) == (b"[]", b"")


STEP = ("pieces", 0, "steps")


@pytest.mark.parametrize(("method", "terms"), [("sum", 1), ("sum", 10), ("chains", 5)])
@pytest.mark.parametrize(
    ("path", "change"),
    [
        ((*STEP, 0, "terms"), times(1.05)),
        ((*STEP, 3, "terms"), times(0.5)),
        ((*STEP, 6, "terms"), lambda terms: [[*term[:-1], term[-1] + 0.1] for term in terms]),
        ((*STEP, 2, "tau"), times(0)),
        ((*STEP, 2, "tau"), times(-1)),
        ((*STEP, 2, "tau"), times(1e99)),
        ((*STEP, 2, "rho"), times(0)),
        ((*STEP, 2, "shares"), times([1, 1e-3])),
        ((*STEP, 2, "shares"), times(-1)),
        (("pieces", 0, "frame", "input_scale"), times(0.5)),
        (("pieces", 0, "frame", "scale"), times(0.5)),
        (("problem", "target", "ball", "radius"), times(1.2)),
        (("problem", "inputs", "ball", "radius"), times(1.2)),
        (("problem", "system", "modes", 0, "B"), times(1.5)),
        (("problem", "system", "modes", 0, "noise", "cov"), times(4)),
        (("problem", "safe"), lambda _: {"box": {"lower": [-1, -1], "upper": [1, 1]}}),
        (("problem", "horizon"), lambda horizon: horizon + 1),
    ],
)
def test_an_edit_that_breaks_the_proof_is_caught(method, terms, path, change):
    with pytest.raises(sc.CertificateError):
        load(edited(saved("gusts", method, terms), path, change)).verify()


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (("pieces", 0, "cells", "upper"), times(0.5)),
        (("pieces", 0, "cells"), lambda _: None),
        (("pieces", 0, "method"), lambda _: "chains"),
    ],
)
def test_a_cover_cannot_be_narrowed_or_passed_off(path, change):
    with pytest.raises(sc.CertificateError):
        load(edited(saved("ball-2x2", "sum", 10), path, change)).verify()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "line 1"),
        (lambda text: edited(text, ["version"], lambda _: 3), "version: 3 is newer"),
        (lambda text: json.dumps(json.loads(text)["problem"]), "not a saved bound"),
        (lambda text: "[1, 2]", "not a saved bound"),
    ],
)
def test_other_files_get_a_clear_message(spoil, message):
    with pytest.raises(sc.ProblemError, match=message):
        load(spoil(saved("ball-1x1", "sum", 1)))


junk = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=5,
)


@settings(derandomize=True, deadline=None, max_examples=400)
@given(st.data(), st.sampled_from([("sum", 3), ("auto", 2)]), junk)
@pytest.mark.filterwarnings("error")
def test_any_edit_gives_our_own_error_or_a_sound_bound(data, kind, value):
    text = saved("ball-1x1", *kind)
    original = json.loads(text)
    path = data.draw(st.sampled_from(list(paths(original))))
    with suppress(sc.SdpcoreError):
        bound = load(edited(text, path, lambda _: copy.deepcopy(value)))
        assert 0 <= bound(np.zeros(bound.problem.n_states) + 0.7) <= 1
        bound.verify()
        assert path[0] == "problem" or excess(bound).min() >= -GRID_ERROR


def test_a_bound_with_the_largest_inputs_comes_back(tmp_path):
    problem = replace(sc.example("ball-1x1"), inputs=sc.Box([-1e99], [1e99]), horizon=1)
    with catch_warnings(action="ignore", category=sc.SolverWarning):
        sc.upper_bound(problem, terms=1).save(tmp_path / "bound.json")
    loaded = sc.load_bound(tmp_path / "bound.json")
    loaded.verify()
    assert loaded([0.9]) >= erf(np.sqrt(5))  # The input centres the noise on the target.


def test_a_bound_that_would_not_load_leaves_the_old_file(tmp_path):
    bound, path = sc.upper_bound(sc.example("ball-1x1"), "sum"), tmp_path / "bound.json"
    bound.save(path)
    before, (piece,) = path.read_bytes(), bound.pieces
    huge = replace(bound, pieces=(replace(piece, matrices=piece.matrices * 1e200),))
    with pytest.raises(sc.OutputError, match=r"could not be read back: steps\[0\]"):
        huge.save(path)
    assert path.read_bytes() == before
