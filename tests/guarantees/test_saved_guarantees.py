"""Saved guarantees: they come back whole, edits fail `verify`, and format 1 stays readable."""

import json
from pathlib import Path

import numpy as np
import pytest

import sdpcore as sc
from tests.guarantees.affine.random_problems import assert_attained, random_problem

FIXTURES = Path(__file__).parent.parent / "fixtures"
FIXTURE = FIXTURES / "guarantee-v1-affine.json"
START = [0.25, 0.25]


def edited(tmp_path, path, change):
    """The fixture, with `change` applied to the entry at a dotted path."""
    data = entry = json.loads(FIXTURE.read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        entry = entry[key]
    entry[last] = change(entry[last])
    (tmp_path / "edited.json").write_text(json.dumps(data))
    return sc.load_guarantee(tmp_path / "edited.json")


def times(factor):
    return lambda value: (np.array(value) * factor).tolist()


def test_format_1_opens_with_its_values():
    proof = sc.load_guarantee(FIXTURE)
    proof.verify()
    assert proof.over == sc.Box([0.2, 0.25], [0.25, 0.3])
    assert proof.worst_risk == pytest.approx(0.014111, rel=1e-3)
    assert proof.risk(START) == pytest.approx(0.012767, rel=1e-3)
    assert_attained(proof, START)


def test_a_format_1_policy_gives_its_inputs():
    policy = sc.load_policy(FIXTURES / "policy-v1-affine.json")
    assert policy([0.3, 0.2], 1) == pytest.approx([0.0991286797, -0.0987251011])


@pytest.mark.parametrize("seed", range(4))
def test_round_trip(seed, tmp_path):
    problem, start = random_problem(seed)
    proof = sc.guarantee(problem, at=start, method="affine")
    proof.save(tmp_path / "proof.json")
    loaded = sc.load_guarantee(tmp_path / "proof.json")
    loaded.verify()
    starts = [start, 0.9 * start]
    assert loaded.problem == problem and loaded.notes == proof.notes
    assert loaded.risk(starts) == pytest.approx(proof.risk(starts), rel=1e-6)
    if 0 < proof.risk(start) < 1:
        proof.policy_from(start).save(tmp_path / "policy.json")
        assert (
            sc.load_policy(tmp_path / "policy.json")(starts) == proof.policy_from(start)(starts)
        ).all()


def test_verify_runs_no_search(monkeypatch):
    monkeypatch.delattr("sdpcore.guarantees.affine.piece.OffsetSolver")
    monkeypatch.delattr("scipy.optimize.minimize")
    sc.load_guarantee(FIXTURE).verify()


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("pieces.0.risks", times(0.99)),
        ("pieces.0.hull_risk", times(0.99)),
        ("pieces.0.gains", times(0.9)),
        ("pieces.0.gains", times(1e90)),
        ("pieces.0.offsets", times(1.1)),
        ("pieces.0.starts", times(1.2)),
        ("pieces.0.sizes", times(1e-9)),
        ("pieces.0.sizes", times(1e90)),
        ("pieces.0.sides", times(-1)),
        ("pieces.0.sides", times(0)),
        ("problem.system.noise.cov", times(1.05)),
        ("problem.target.ball.radius", times(0.98)),
        ("problem.inputs.box.upper", times(0.9)),
        ("problem.obstacles.0.ball.radius", times(1.3)),
    ],
)
def test_an_edit_fails_verify_and_gives_no_false_value(tmp_path, path, change):
    proof = edited(tmp_path, path, change)
    with pytest.raises(sc.CertificateError, match="is claimed to be"):
        proof.verify()
    if proof(START):
        assert_attained(proof, START, runs=5000)


def test_a_larger_set_does_not_inherit_the_worst(tmp_path):
    assert edited(tmp_path, "over.box.upper", times(1.001)).worst == 0


@pytest.mark.parametrize(
    ("path", "change", "error", "message"),
    [
        ("version", lambda _: 2, sc.ProblemError, "newer than this sdpcore"),
        ("format", lambda _: "sdpcore-bound", sc.ProblemError, "but a saved bound"),
        ("notes", lambda _: [1], sc.ProblemError, "notes: expected"),
        ("at", lambda _: [[1]], sc.ProblemError, "at: has the wrong shape"),
        ("over", lambda _: {"box": 3}, sc.ProblemError, "over.box"),
        ("pieces", lambda pieces: pieces * 101, sc.ProblemError, "pieces: expected"),
        ("pieces.0", lambda _: None, sc.CertificateError, "kind: expected one of affine"),
        ("pieces.0.gains", lambda gains: gains * 9, sc.CertificateError, "gains: expected"),
        ("pieces.0.offsets", lambda rows: rows[1:], sc.CertificateError, "offsets: has the wrong"),
        ("pieces.0.sides", lambda _: [], sc.CertificateError, "sides: expected"),
        ("pieces.0.sizes", times(-1), sc.CertificateError, "sizes: must lie"),
        ("pieces.0.hull_risk", lambda _: "low", sc.CertificateError, "hull_risk: expected"),
        ("pieces.0.starts", lambda rows: rows * 2000, sc.CertificateError, "starts: expected"),
        ("problem.horizon", lambda steps: steps - 1, sc.CertificateError, "gains: expected"),
    ],
)
def test_malformed_files(tmp_path, path, change, error, message):
    with pytest.raises(error, match=message):
        edited(tmp_path, path, change)


def test_a_terminal_goal_cannot_be_claimed_early(tmp_path):
    with pytest.raises(sc.CertificateError, match="where the problem has no goal"):
        edited(tmp_path, "problem.horizon", lambda steps: steps + 1)
