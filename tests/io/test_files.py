import json
import tomllib

import numpy as np
import pytest

from sdpcore.examples import example, example_names, example_text
from sdpcore.io.problem_file import load_problem
from sdpcore.io.schema import problem_from_dict, problem_to_dict
from sdpcore.io.text import read_json
from sdpcore.model import (
    Ball,
    Box,
    Ellipsoid,
    Gaussian,
    GaussianMixture,
    LinearSystem,
    Mode,
    Polytope,
    QuadraticSet,
    ReachAvoid,
    SwitchedSystem,
)
from sdpcore.model.checks.limits import MAX_PROBLEM_BYTES
from tests.model.cases import FIXTURES, ellipse, example_data, face, planar, refusal

EVERY_FEATURE = ReachAvoid(
    name="every feature, größer",
    source="Format 1, which every later release must open",
    horizon=3,
    objective="terminal",
    system=[
        LinearSystem([[1, 0.25], [0, 1]], [0.125, 0.5], Gaussian([[0.01, 0.002], [0.002, 0.02]])),
        LinearSystem([[1, 0.1], [0, 0]], [0.5, 1], Gaussian(np.full((2, 2), 0.01), [0.02, 0])),
        SwitchedSystem(
            [
                Mode(0.75, np.eye(2), [0, 1], Gaussian(np.diag([0.01, 0.02]))),
                Mode(0.25, np.diag([0.9, 1]), [0, 0], Gaussian(np.diag([0.04, 0]), [0.1, 0])),
            ]
        ),
    ],
    inputs=[Ball(0, 0.5), Box(0.1, 0.1), QuadraticSet(np.diag([-1, 0.25]))],
    safe=[
        Box([-2, -np.inf], [2, np.inf]),
        Ellipsoid([0, 0.1], [[4, 1], [1, 3]]),
        Polytope([[1, 1], [-1, 1], [0, -1], [1, 0]], [2, 2, 1.5, np.inf]),
        QuadraticSet([ellipse(np.eye(2), [0, 0], 4), face([0, -1], 1)]),
    ],
    target=Ball([0.5, 0], 0.4),
    obstacles=[Ball([-1, 0], 0.2), Box([1.2, -0.2], [1.4, 0.2])],
)


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, name="problem.json"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_problem(tmp_path / name)

    return write_and_load


@pytest.mark.parametrize("suffix", ["json", "toml"])
def test_format_1_still_opens(suffix):
    assert load_problem(FIXTURES / f"problem-v1.{suffix}") == EVERY_FEATURE


@pytest.mark.parametrize("suffix", ["json", "toml"])
def test_saving_and_loading_is_exact(tmp_path, suffix):
    noise = GaussianMixture([1 / 3, 2 / 3], [Gaussian(np.eye(2) / 7), Gaussian(1e-300 * np.eye(2))])
    awkward = planar(
        system=LinearSystem(np.eye(2) * np.pi, [[1e22, 0], [5e-324, 1]], noise),
        name='null "q" \\ \n\t\x00\x1b\x7f\u2028 😀 \udc80 [[{',
    )
    for problem in [EVERY_FEATURE, awkward, *map(example, example_names())]:
        problem.save(tmp_path / f"saved.{suffix}")
        assert load_problem(tmp_path / f"saved.{suffix}") == problem


def test_saved_files_are_standard(tmp_path):
    for name in ("a.json", "a.toml"):
        EVERY_FEATURE.save(tmp_path / name)
    data = json.loads((tmp_path / "a.json").read_bytes(), parse_constant=pytest.fail)
    assert data == problem_to_dict(EVERY_FEATURE)
    assert data["safe"][0] == {"box": {"lower": [-2, None], "upper": [2, None]}}
    data = tomllib.loads((tmp_path / "a.toml").read_text("utf-8"))
    assert data["safe"][0] == {"box": {"lower": [-2, -np.inf], "upper": [2, np.inf]}}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("suffix", ["json", "toml"])
def test_encodings_and_line_ends_change_nothing(tmp_path, load, suffix, encoding, newline):
    problem = planar(name="Größe, café")
    problem.save(tmp_path / f"clean.{suffix}")
    text = (tmp_path / f"clean.{suffix}").read_text("utf-8").replace("\n", newline)
    assert load(text.encode(encoding), "no-suffix") == problem


def test_a_stray_windows_byte_spoils_no_other_letter(load):
    content = example_text("gusts").encode().replace(b"gusts", "größer ".encode() + b"caf\xe9")
    assert load(content).name == "größer café"


def test_an_unknown_code_page_is_not_guessed(load):
    content = example_text("gusts").replace("gusts", "порывы").encode("cp1251")
    assert "line 2: is not UTF-8 text" in refusal(load, content)


def test_letter_case_and_quoted_numbers_change_nothing():
    def shouted(data):
        if isinstance(data, dict):
            return {key.swapcase(): shouted(value) for key, value in data.items()}
        return list(map(shouted, data)) if isinstance(data, list) else str(data).upper()

    data = example_data("gusts") | {"name": "", "source": "", "horizon": 6.0, "version": 1}
    assert problem_from_dict(shouted(data)) == problem_from_dict(data)


def test_dimensions_that_matlab_drops_are_restored():
    data = {
        "horizon": 1,
        "system": {"modes": {"weight": 1, "A": 1, "B": [1, 2], "noise": {"cov": 0.1, "mean": []}}},
        "inputs": {"quadratics": [[-1, 0, 0], [0, -1, 0], [0, 0, 1]]},
        "safe": {"box": {"lower": None, "upper": 3}},
        "target": {"polytope": {"A": [1, -1], "b": [1, 0]}},
        "obstacles": {"ball": {"center": 2, "radius": 0.5}},
    }
    assert problem_from_dict(data) == ReachAvoid(
        horizon=1,
        system=LinearSystem([[1]], [[1, 2]], Gaussian([[0.1]])),
        inputs=QuadraticSet([np.diag([-1, -1, 1])]),
        safe=Box([-np.inf], [3]),
        target=Polytope([[1], [-1]], [1, 0]),
        obstacles=[Ball([2], 0.5)],
    )


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        ("system modes 1 noise cov", [[1, 2], [2, 1]], "system.modes[1].noise.cov: must be posi"),
        ("system modes 0 noise cov", 1, "system.modes[0].noise.cov: has shape (1, 1)"),
        ("system modes 0 A 1 0", float("nan"), "system.modes[0].A[1][0]: must be a finite"),
        ("system modes 0 A 1 0", None, "system.modes[0].A[1][0]: expected a number, got None"),
        ("system modes 0 A 1 0", True, "system.modes[0].A[1][0]: expected a number, got True"),
        ("system modes 0 weight", 0.7, "system.modes: the weights must sum to 1, but sum to 0.9"),
        ("system A", 1, "system: give either modes, or A"),
        ("safe ball radius", "1,000", "safe.ball.radius: expected a number, got '1,000'; write"),
        ("safe ball centre", 0, "safe.ball.centre: unknown key; did you mean 'center'?"),
        ("safe box", {}, "safe: a set has exactly one"),
        ("safe", {"ball": {"center": [0, 0]}}, "safe.ball.radius: is missing"),
        ("safe", {"quadratics": [[0, 1], [2, 0]]}, "safe.quadratics[0]: must be symmetric"),
        ("obstacles", [{"ball": 1}], "obstacles[0].ball: expected a table"),
        ("horizn", 1, "horizn: unknown key; did you mean 'horizon'?"),
        ("Horizon", 1, "horizon: the key is repeated"),
        ("\x1b[2J\n", 1, "\\x1b[2J: unknown key"),
        ("version", 3, "version: this release reads versions up to 2, not 3"),
        ("horizon", 1e12, "horizon: must be at most"),
        ("obstacles", [0] * 1001, "obstacles: 1,001 entries are above the limit"),
    ],
)
def test_errors_give_the_whole_path(keys, value, message):
    data = holder = example_data("gusts")
    *parents, last = (int(key) if key.isdigit() else key for key in keys.split(" "))
    for key in parents:
        holder = holder[key]
    holder[last] = value
    assert refusal(problem_from_dict, data).startswith(message)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.json", '{\n"horizon": 1\n"name": ""}', "line 3, column 1: not valid JSON"),
        ("a.json", '{"a": {"b": 1, "b": 2}}', "the key 'b' is repeated"),
        ("a.json", '{"a": {"b": [1', "truncated"),
        ("a.json", "[" * 100_000, "nesting: 100,000 levels are above the limit of 32"),
        ("a.json", "1" * 5000, "too many digits"),
        ("a.json", '{"a": [1,\n]}', "trailing comma"),
        ("a.json", " \n", "empty"),
        ("a.json", "[]", "expected a table"),
        ("a.toml", "a = 1\nb = ?\n", "line 2"),
        ("a.toml", "a = 1\nb = [", "line 2"),
        ("a.toml", "a = 1\na = 2\n", "a key is repeated (at line 2"),
        ("a.toml", "# ]]]\na = " + "[" * 33, "nesting"),
        ("a.toml", "a." * 100_000 + "a = 1", "nesting"),
        ("a.toml", "#" * 3_000_000, "above the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_files_are_refused_by_name_and_cause(load, name, content, cause):
    message = refusal(load, content, name)
    assert f"{name}: " in message and cause in message


def test_unreadable_and_oversized_files_are_refused(tmp_path):
    with open(tmp_path / "large.json", "wb") as stream:
        stream.truncate(MAX_PROBLEM_BYTES + 1)
    assert "above the limit" in refusal(load_problem, tmp_path / "large.json")
    assert "above the limit of 10" in refusal(read_json, FIXTURES / "problem-v1.json", 10)
    for path in (tmp_path, tmp_path / "missing.json", "a\0b"):
        assert "cannot be read" in refusal(load_problem, path)
    assert refusal(load_problem, 3).startswith("path: ")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("p.toml", 'name = "é"\nhorizon =\u00a05\n', "U+00A0, no-break space; write a plain space"),
        ("p.toml", "horizon\u00a0= 5\n", "U+00A0"),
        ("p.toml", "A = [1,\u202f2]\n", "U+202F"),
        ("p.toml", "A = [−1]\n", "U+2212, minus sign; write -"),
        ("p.toml", "name = “cart”\n", 'left double quotation mark; write "'),
        ("p.json", '{"horizon":\u00a05}', "U+00A0"),
    ],
)
def test_a_pasted_character_is_named(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text, encoding="utf-8")
    assert cause in refusal(load_problem, tmp_path / name)


@pytest.mark.parametrize(("key", "advice"), [("Bw", "'G'"), ("c", "'offset'"), ("Q", "cov")])
def test_keys_of_other_tools_are_translated(key, advice):
    data = example_data("ball-2x2")
    data["system"][key] = 1
    assert advice in refusal(problem_from_dict, data)
