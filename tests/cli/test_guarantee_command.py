"""The `guarantee` command."""

import pytest

import sdpcore as sc

BUILDING = "guarantee building --method affine --at 20,20,33,33"


def test_values_reasons_and_files(run):
    data = run(f"{BUILDING} --at 25,20,33,33 -o proof.json --json").data
    assert data["guaranteed"][0] == sc.load_guarantee("proof.json")([20, 20, 33, 33]) > 0.995
    assert data["risk"] == pytest.approx([1 - value for value in data["guaranteed"]])
    assert data["methods"] == ["affine", "exact"]
    assert data["reasons"] == ["", "the start is not safe"]
    assert "at least 0.997" in run(f"{BUILDING} --save-policy policy.json").out
    assert sc.load_policy("policy.json").gains.shape == (6, 1, 4)


def test_a_tiny_risk_is_printed_as_a_risk(run):
    out = run("guarantee anaesthesia --at 3,5,5").out
    assert "a risk of at most" in out and "1.000" not in out


def test_with_no_start_some_are_drawn(run):
    assert "drawn at random" in run("guarantee anaesthesia").out


def test_over_a_box_or_any_set(run):
    box = run("guarantee building --over 19.9,20.1,19.9,20.1,30,35,30,35 --json").data
    ball = '{"ball": {"center": [20, 20, 33, 33], "radius": 0.1}}'
    assert 0.99 < box["worst"] <= 1 - box["worst_risk"]
    assert "every start in the set: at least 0.99" in run("guarantee building --over", ball).out


def test_start_set(run):
    line = f"{BUILDING} --level 0.8 --axes x1,x2 --through 20,20,33,33"
    found = run(f"{line} --json").data["start_set"]
    assert found["contains"] == [True] and found["axes"] == [0, 1] and found["share"] > 0.9
    assert sc.Polytope(**found["polytope"]).contains([20, 20])
    assert "It holds a polytope" in run(line).out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--level 2", "level: must lie"),
        ("--axes 0", "--axes: is for a start set"),
        ("--level 0.5 --over 0,1", "--over: give either"),
        ("--over 0,1", "over: has dimension 1"),
        ("--over {box", "expected a set in JSON"),
        ("--save-policy p.json", "--save-policy: needs exactly one start"),
    ],
)
def test_bad_flags(run, flags, message):
    assert message in run(f"guarantee building {flags}", status=2).err
