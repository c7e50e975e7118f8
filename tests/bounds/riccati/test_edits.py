"""Saved Riccati bounds read back whole, and edited ones fail."""

import copy
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sdpcore as sc
from sdpcore.bounds.riccati.certificate.stages import build_stages
from sdpcore.bounds.riccati.search import cost
from tests.bounds.cases import states_of
from tests.bounds.riccati.plants import cart, riccati

FIXTURES = Path(__file__).parents[2] / "fixtures"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A first-hit bound with two modes, two of whose terms are pooled."""
    path = tmp_path_factory.mktemp("riccati") / "bound.json"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cost, "_MOST_TERMS", 3)
        bound = riccati(replace(sc.example("gusts"), horizon=4), [0.4, 0.4])
    bound.save(path)
    return bound, json.loads(path.read_text())


def reopened(data, folder):
    (folder / "edited.json").write_text(json.dumps(data))
    return sc.load_bound(folder / "edited.json")


def test_a_saved_bound_gives_the_same_values(saved, tmp_path):
    bound, data = saved
    again, states = reopened(data, tmp_path), states_of(bound.problem)
    again.verify()
    assert data["version"] == 2 and len(data["pieces"][0]["sums"][0][0]["pooling"]) == 2
    for k in range(5):
        assert again(states, k) == pytest.approx(bound(states, k), rel=1e-12, abs=0)
    assert again([0.4, 0.4]) < 0.9


def scaled(factor):
    return lambda value: (np.array(value) * factor).tolist()


def lowered(terms):
    return [[*term[:-1], term[-1] + 0.02] for term in terms]


EDITS = [
    *(((k, "terms"), lowered) for k in range(4)),
    ((3, "goal", 0, "tau"), scaled(0.9)),
    ((3, "goal", 1, "tau"), scaled(-1)),
    ((3, "goal", 0, "tau"), lambda tau: [[*tau[0], 1.0]]),
    ((3, "goal", 0, "rank"), lambda _: 0),
    ((3, "goal", 0, "rank"), lambda _: 3),
    ((3, "goal", 0, "ball"), lambda _: 7),
    ((3, "goal", 0, "lines"), lambda _: [0]),
    ((3, "goal"), lambda goal: goal[:1]),
    ((1, "goal"), lambda _: []),
    ((1, "safe"), lambda _: []),
    ((1, "weights"), scaled(0)),
    ((1, "weights"), scaled(-1)),
    ((1, "inputs"), scaled(0.5)),
    ((1, "shares"), scaled([10, 1])),
    ((1, "shares"), scaled(-1)),
    ((1, "terms"), lambda terms: terms[:-1]),
    ((1, "step"), lambda _: 2),
    ((0, "pooling"), scaled([50, 1])),
    ((0, "pooling"), lambda _: []),
    ((0, "pooled"), lambda first: first + 1),
    ((0, "pooled"), lambda _: None),
    ((0, "terms"), scaled(1e90)),
    ((), lambda steps: steps[:-1]),
    ((), lambda steps: steps[1:]),
    ((), lambda steps: [steps[0], *steps[2:]]),
]


@pytest.mark.parametrize(("path", "change"), EDITS)
def test_an_edited_certificate_fails(saved, path, change, tmp_path):
    data = copy.deepcopy(saved[1])
    *outer, last = ("pieces", 0, "sums", 0, *path)
    holder = data
    for key in outer:
        holder = holder[key]
    holder[last] = change(holder[last])
    with pytest.raises(sc.CertificateError):
        reopened(data, tmp_path).verify()


@pytest.mark.parametrize(
    "changes",
    [
        {"inputs": sc.Box([-1.01], [1.01])},
        {"target": sc.Box([-0.101, -0.1], [0.1, 0.1])},
        {"objective": "first-hit"},
        {"horizon": 5},
        {
            "system": sc.LinearSystem(
                [[1, 0.25], [0, 1]], [[0.03125], [0.25]], sc.Gaussian(2.9e-3 * np.eye(2))
            )
        },
    ],
)
def test_a_certificate_fails_for_an_easier_problem(changes):
    with pytest.raises(sc.CertificateError):
        riccati(cart(), [0.35, 0]).pieces[0].verify(cart(**changes))


def test_a_limit_cannot_be_averaged_twice():
    piece = riccati(cart(), [0.35, 0]).pieces[0]
    limits = build_stages(cart(), piece.scaling)[-1].goal
    selection = piece.sums[0].multipliers[-1].goal[0].selection
    assert selection.fits(limits) and not selection._replace(lines=(0, 0)).fits(limits)


def test_a_leap_fails_once_an_input_can_act():
    def walk(B):
        system = sc.LinearSystem(np.eye(2), B, sc.Gaussian(0.01 * np.eye(2)))
        return cart(system=system)

    piece = riccati(walk(np.zeros((2, 1))), [0, 0]).pieces[0]
    assert piece.sums[0].stops == [0]
    with pytest.raises(sc.CertificateError, match="leaves out a step"):
        piece.verify(walk([[1e-30], [0]]))


@pytest.mark.parametrize("name", ["modes", "leap"])
def test_files_of_version_2_still_open(name):
    expected = json.loads((FIXTURES / "values-v2-riccati.json").read_text())[name]
    bound = sc.load_bound(FIXTURES / f"bound-v2-riccati-{name}.json")
    bound.verify()
    assert bound(expected["states"]) == pytest.approx(expected["values"], rel=1e-9)
