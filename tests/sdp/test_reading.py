"""The SDPA and CBF readers: files as people write them, damaged files, and round trips."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdpcore as sc
from sdpcore.backends.conformance.programs import dense
from sdpcore.sdp.formats import FORMATS
from sdpcore.sdp.program import Cones
from tests.sdp.programs import CASES, assert_same

quick = settings(derandomize=True, deadline=None, max_examples=60)

# Minimise x + 4 y with [[x, 1], [1, y]] ⪰ 0 and x >= 4, which is 5.
SDPA = "2\n2\n2 -1\n1 4\n0 1 1 2 -1\n1 1 1 1 1\n2 1 2 2 1\n0 2 1 1 4\n1 2 1 1 1\n"
UNTIDY = (
    '\ufeff"Exemple de Bézier\r\n* more\r\n\r\n  2 = mDIM\r\n2=nBLOCK\r\n(2, -1) = bLOCKsTRUCT\r\n'
    "{+1.0D+00,\r\n 4.}\r\n0,1,2,1,-1e0\r\n0 1 1 2 -1\r\n1\t1\t1\t1\t1 * x\r\n2 1 2 2 .1E1\r\n"
    "% the bound\r\n0 2 1 1 4\r\n1 2 1 1 1"
)
CBF = (
    "# Maximise 7 - t - tr X with t >= 2 X[0, 1] = 6.\nVER\n2\n\nOBJSENSE\nMAX\n\nPSDVAR\n1\n2\n\n"
    "VAR\n1 1\nL+ 1\n\nCON\n2 2\nL- 1\nL= 1\n\nOBJFCOORD\n2\n0 0 0 -1\n0 1 1 -1\n\n"
    "OBJACOORD\n1\n0 -1\n\nOBJBCOORD\n7\n\nFCOORD\n2\n0 0 1 0 1\n1 0 1 0 1\n\n"
    "ACOORD\n1\n0 0 -1\n\nBCOORD\n1\n1 -6\n"
)


@pytest.fixture
def read(tmp_path):
    def read(content, name="file.dat-s"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return sc.read_program(tmp_path / name)

    return read


def test_sdpa_as_people_write_it(read):
    program = read(SDPA)
    assert (program.name, sc.solve(program).objective) == ("file", pytest.approx(5))
    for content in (UNTIDY, UNTIDY[1:].encode("latin-1"), gzip.compress(UNTIDY.encode())):
        assert_same(program, read(content, "no-suffix"))


def test_cbf_with_a_matrix_variable_an_offset_and_a_maximum(read):
    solution = sc.solve(read(CBF, "named-wrongly.txt"))
    assert solution.objective == pytest.approx(-5)
    assert solution["X0"] == pytest.approx(np.full((2, 2), 3), abs=1e-3)


@pytest.mark.parametrize(
    ("cone", "constants", "optimum"),
    [
        ("Q", "1 3\n2 4", 5),
        ("QR", "1 3\n2 6", 6),
        ("EXP", "1 2\n2 1", 2 * np.exp(0.5)),
        ("EXP*", "1 3\n2 -2", 2 * np.exp(-2.5)),
        ("SVECPSD", f"1 {3 * 2**0.5}\n2 2", 4.5),
    ],
)
def test_the_least_first_entry_of_each_cbf_cone(read, cone, constants, optimum):
    text = f"VER\n3\nOBJSENSE\nMIN\nVAR\n1 1\nF 1\nCON\n3 1\n{cone} 3\nOBJACOORD\n1\n0 1\n"
    program = read(f"{text}ACOORD\n1\n0 0 1\nBCOORD\n2\n{constants}\n", "cone.cbf")
    assert sc.solve(program).objective == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("name", ["every-cone", "pencil-7"])
def test_a_cbf_file_that_mosek_wrote(name, tmp_path):
    fusion = pytest.importorskip("mosek.fusion")
    from sdpcore.backends.solvers.mosek import fill

    with fusion.Model() as model:
        fill(model, CASES[name].program)
        model.writeTask(str(tmp_path / "model.cbf"))
    solution = sc.solve(sc.read_program(tmp_path / "model.cbf"))
    assert solution.objective == pytest.approx(CASES[name].optimum, abs=1e-5)


@st.composite
def programs(draw, exponential):
    sizes = st.lists(st.integers(1, 3), max_size=3).map(tuple)
    few = st.integers(0, 2)
    cones = Cones(draw(few), draw(few), draw(sizes), (*draw(sizes), 2), draw(few) * exponential)
    rng, n = np.random.default_rng(draw(st.integers(0, 999))), draw(st.integers(1, 4))
    shape = cones.rows + 1, n + 1
    numbers = rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, shape)
    numbers *= rng.random(shape) < draw(st.sampled_from([0.1, 0.5, 1]))
    numbers[-1, 0] = 1
    program = dense(cones, numbers[0, 1:], numbers[1:, 0], numbers[1:, 1:])
    return replace(program, offset=float(numbers[0, 0]), maximise=draw(st.booleans()))


@quick
@given(data=st.data(), name=st.sampled_from(list(FORMATS)))
def test_what_we_write_reads_back_exactly(data, name):
    program = data.draw(programs(FORMATS[name].exponential_cones))
    assert_same(program, FORMATS[name].parse(FORMATS[name].write(program)))


def test_an_edited_file_means_what_it_says_and_not_what_our_comment_does(read):
    text = FORMATS["sdpa"].write(CASES["linear"].program)
    assert read(text).cones.zero == 1
    edited = read(text.replace("0 1 2 2 -3.0", "0 1 2 2 -4.0"))
    assert (edited.cones.zero, edited.cones.nonnegative, edited.constant[1]) == (0, 4, 4)


@pytest.mark.parametrize("name", ["a.dat-s", "a.CBF", "a.dat-s.gz", "a.cbf.gz"])
def test_the_name_chooses_the_format(name, tmp_path):
    sc.write_program(CASES["symmetric-cones"].program, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(b"\x1f\x8b") == name.endswith("gz")
    assert_same(sc.read_program(tmp_path / name), CASES["symmetric-cones"].program)


def test_a_refused_program_leaves_no_file(tmp_path):
    for name, message in [("a.txt", "must end in"), ("a.dat-s", "exponential")]:
        with pytest.raises(sc.ProblemError, match=message):
            sc.write_program(CASES["exponential"].program, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (SDPA, "2\n2\n", "two\n2\n", "line 1: expected the number of variables"),
        (SDPA, "2\n2\n", "9999999999\n2\n", "line 1: .* must be from 1 to 1,000,000"),
        (SDPA, "2 -1\n", "2000000 -1\n", "line 3: .* limit"),
        (SDPA, "2 -1\n", "1e99 -1\n", "line 3: .* limit"),
        (SDPA, "2 -1\n", "2 0\n", "line 3: block sizes"),
        (SDPA, "\n1 4\n", "\n1\n", "line 5: expected 2 costs"),
        (SDPA, "2 1 2 2 1", "3 1 2 2 1", "line 7: matrix must be from 0 to 2, got 3"),
        (SDPA, "2 1 2 2 1", "2 1 2 3 1", "line 7: column must be from 1 to 2"),
        (SDPA, "2 1 2 2 1", "2 1 2 1.5 1", "line 7: column"),
        (SDPA, "2 1 2 2 1", "2 1 2 2", "line 7: expected 'matrix block row column value'"),
        (SDPA, "2 1 2 2 1", "2 1 2 2 nan", "line 7"),
        (SDPA, "2 1 2 2 1", "0 1 2 1 5", "line 7: .* already given on line 5"),
        (SDPA, "2 -1\n", "-2 -1\n", "line 5: a diagonal block"),
        (SDPA, "0 2 1 1 4", "*INTEGER", "line 8: INTEGER is not supported"),
        (SDPA, "0 2 1 1 4", " *INTEGER*", "line 8: INTEGER is not supported"),
        (SDPA, "0 1 1 2 -1", "{ {0, -1}, {-1, 0} }", "line 5: .* dense SDPA"),
        (SDPA, "2\n2\n2 -1", '{"horizon": 2}', "line 1: this is JSON"),
        (CBF, "VER\n2", "VER\n9", "line 3: the version"),
        (CBF, "L+ 1", "L+ 2", "line 13: VAR has 1 scalars, but its cones hold 2"),
        (CBF, "L- 1", "@0:POW 1", "line 18: cone '@0:POW'"),
        (CBF, "PSDVAR\n1\n2", "PSDVAR\n1\n99999", "line 10: .* limit"),
        (CBF, "OBJBCOORD\n7", "INT\n1\n0", "line 30: integer variables"),
        (CBF, "BCOORD\n1\n1 -6", "BCOORD\n2\n1 -6", "line 44: the file ends after 1 of 2"),
        (CBF, "1 -6", "2 -6", "line 44: constraint must be from 0 to 1"),
        (CBF, "OBJSENSE\nMAX", "", "no OBJSENSE"),
    ],
    ids=lambda value: value[:12],
)
def test_damage_is_found_with_its_line(read, text, old, new, message):
    with pytest.raises(sc.ProblemError, match=f"file.dat-s: .*{message}"):
        read(text.replace(old, new, 1))


def test_damaged_and_oversized_gzip(read, monkeypatch):
    with pytest.raises(sc.ProblemError, match="gzip data is damaged"):
        read(gzip.compress(SDPA.encode())[:-12])
    monkeypatch.setattr("sdpcore.sdp.formats.MAX_DATA_BYTES", 1000)
    with pytest.raises(sc.ProblemError, match="unzipped size"):
        read(gzip.compress(b" " * 10**5))


@pytest.mark.filterwarnings("error")
@settings(quick, max_examples=200)
@given(data=st.data(), name=st.sampled_from(list(FORMATS)))
def test_any_edit_gives_a_program_or_one_line(data, name):
    ours = FORMATS[name].write(CASES["symmetric-cones"].program)
    words = data.draw(st.sampled_from([ours, SDPA if name == "sdpa" else CBF]))
    words = words.replace("\n", " \n ").split(" ")
    junk = st.sampled_from(["", "\n", "-1", "0", "3", "1e999", "1e15", "0.5", "F", "CON", "٣", "*"])
    for _ in range(data.draw(st.integers(1, 3))):
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(junk | st.text(max_size=3))
    text = " ".join(words[: data.draw(st.none() | st.integers(1, len(words)))])
    try:
        program = FORMATS[name].parse(text)
    except sc.ProblemError as error:
        assert str(error).startswith("line ") and "\n" not in str(error)
    else:
        assert np.isfinite(program.matrix @ program.cost + program.constant).all()
