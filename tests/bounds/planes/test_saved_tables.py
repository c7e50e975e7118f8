"""Saved tables: they come back the same, and a changed file fails or is refused in time."""

import dataclasses
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.bounds.planes.certificate.lattice import NodeLattice
from sdpcore.bounds.planes.certificate.operations import pushes
from sdpcore.model.allowance import widened

FIXTURE = Path(__file__).parents[2] / "fixtures" / "bound-v2-planes.json"
STATES = [[0.35, 0.0], [-0.2, 0.3], [0.9, 0.9]]
VALUES = [0.02816, 0.95381, 1e-05]


def edited(tmp_path, change):
    data = json.loads(FIXTURE.read_text())
    change(data, data["pieces"][0]["steps"])
    (tmp_path / "edited.json").write_text(json.dumps(data))
    return tmp_path / "edited.json"


def test_the_fixture_opens_and_verifies():
    bound = sc.load_bound(FIXTURE)
    assert bound(STATES) == pytest.approx(VALUES, abs=1e-4)
    bound.verify()


def test_a_saved_bound_is_small_and_comes_back_the_same(tmp_path):
    bound = sc.upper_bound(sc.example("funnel"), "planes", workers=1)
    bound.save(tmp_path / "bound.json")
    assert (tmp_path / "bound.json").stat().st_size < 10_000
    loaded, states = (
        sc.load_bound(tmp_path / "bound.json"),
        np.random.default_rng(0).normal(size=(99, 2)),
    )
    loaded.verify()
    for step in range(4):
        assert (loaded(states, step) == bound(states, step)).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda data, steps: data["pieces"][0]["means"].__setitem__(1, 0.0),
        lambda data, steps: steps[2].update(origin=[0.0, 0.0]),
        lambda data, steps: steps[3].update(nodes=[5, 5]),
        lambda data, steps: steps[1].update(axes=[[0.1, 0], [0, 0.1]]),
        lambda data, steps: data["problem"]["inputs"]["box"].update(upper=[2.0]),
        lambda data, steps: data["problem"]["target"]["box"].update(upper=[0.2, 0.2]),
    ],
)
def test_a_changed_file_fails_to_verify(tmp_path, change):
    bound = sc.load_bound(edited(tmp_path, change))
    with pytest.raises(sc.CertificateError, match="do not give the tables that were saved"):
        bound.verify()


def test_a_small_change_verifies_and_gives_the_tables_of_the_changed_problem(tmp_path):
    saved = sc.load_bound(FIXTURE)
    opened = sc.load_bound(edited(tmp_path, lambda data, steps: data["problem"].pop("obstacles")))
    opened.verify()
    states = np.random.default_rng(0).uniform(-1, 1, (500, 2))
    states = states[saved.problem.is_safe(states, 0)]
    gains = opened(states) - saved(states)
    assert gains.min() > -1e-3 and gains.max() > 0.01


def test_verify_allows_for_a_row_of_nodes_that_another_machine_sets_to_1():
    bound = sc.load_bound(FIXTURE)
    (piece,) = bound.pieces
    piece.means = piece.means + [1 / min(table.values.shape) for table in piece.tables]
    bound.verify()


def test_the_polygon_of_a_disc_does_not_depend_on_the_axes_that_a_library_picks(monkeypatch):
    def corners():
        pushes._supporting_lines.cache_clear()
        lattice, far = NodeLattice(np.zeros(2), np.eye(2), (2, 2)), np.full(2, 9.0)
        return pushes.push_polygon(sc.Ball([0, 0], 5), np.eye(2), lattice, -far, far)

    def turned(*arguments, svd=np.linalg.svd):
        axes, lengths, rest = svd(*arguments)
        return axes @ [[0.6, 0.8], [-0.8, 0.6]], lengths, rest

    usual = corners()
    monkeypatch.setattr(np.linalg, "svd", turned)
    distances = np.linalg.norm(corners()[:, None] - usual, axis=2)
    assert distances.min(axis=1).max() < 1e-6


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data, steps: steps.pop(), "steps: expected a list of length 4"),
        (lambda data, steps: steps[0].pop("axes"), "exactly the keys"),
        (lambda data, steps: steps[0].update(axes=[[1, 2], [2, 4]]), "must be invertible"),
        (lambda data, steps: steps[0].update(nodes=[1, 9]), "nodes"),
        (lambda data, steps: steps[0].update(nodes=[10**5, 10**5]), "are over 8,000,000"),
        (lambda data, steps: steps[0].update(divisions=-1), "divisions"),
        (lambda data, steps: steps[3].update(axes=[[1e-9, 0], [0, 1]]), "the noise spans"),
        (lambda data, steps: steps[3].update(axes=[[1e-4, 0], [0, 1e-4]]), "over 8,000,000 nodes"),
        (lambda data, steps: steps[2].update(divisions=10**5), "over 100,000 inputs"),
    ],
)
def test_a_damaged_or_huge_file_is_refused_in_little_memory(tmp_path, change, cause):
    path = edited(tmp_path, change)
    tracemalloc.start()
    with pytest.raises(sc.CertificateError, match=cause):
        sc.load_bound(path).verify()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


def test_tables_do_not_verify_for_an_easier_problem():
    bound = sc.load_bound(FIXTURE)
    easier = dataclasses.replace(bound.problem, inputs=sc.Box([-1.00001], [1.00001]))
    with pytest.raises(sc.CertificateError, match="too low for this problem"):
        bound.pieces[0].verify(widened(easier))
