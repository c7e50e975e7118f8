import pytest

from sdpcore.io.tables import load_states
from tests.model.cases import refusal


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, n=2, encoding="utf-8", names=None):
        (tmp_path / "states.csv").write_bytes(text.encode(encoding))
        return load_states(tmp_path / "states.csv", n, names).tolist()

    return write_and_load


@pytest.mark.parametrize(
    "text",
    [
        "-0.5,2\n1.25,0.03",
        "position, speed\r\n-0.5, 2\r\n\r\n,\r\n1.25, 3e-2,\r\n",
        "My states\n\np;v\n-0,5;2\n;\n1,25;0,03\n",
        "sep=;\n-0.5;2\n1.25;0.03\n",
        "p\tv\n−0,5\t2\n1,25\t0,03\n",
        "# p v\n -0.5   2\n# 1, 2; 3\n  1.25  0.03\n",
        '"p; m","v"\n"-0,5","2"\n"1,25","0,03"\n',
        ",0,1\n0,-0.5,2\n1,1.25,0.03\n",
        ",p,v\n0,-0.5,2\n1,1.25,0.03\n",
        "label,X2,x1,upper\nfirst,2,-0.5,1\nsecond,0.03,1.25,0\n",
    ],
)
def test_forms_of_the_same_states(load, text):
    assert load(text) == [[-0.5, 2], [1.25, 0.03]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_any_encoding_of_the_header_will_do(load, encoding):
    assert load("путь,скорость\n1,2\n", encoding=encoding) == [[1, 2]]


@pytest.mark.parametrize("row", ["1,2,3,4,5\n", "1  2 3 4 5\n"])
def test_too_many_cells_are_refused(load, row):
    assert "5,000,005 cells are above the limit" in refusal(load, row * 1_000_001, n=5)


def test_a_comma_in_a_single_column_is_a_decimal_mark_only_on_evidence(load):
    assert load("x\n0,5\n1,5\n", n=1) == [[0.5], [1.5]]
    assert load("0,05\n1,5\n", n=1) == [[0.05], [1.5]]
    assert load("0,5\n1,5\n", n=2) == [[0, 5], [1, 5]]
    assert load("States\n0,5\n1,5\n", n=2) == [[0, 5], [1, 5]]
    assert load("00,05\n01,10\n", n=2) == [[0, 5], [1, 10]]
    assert "decimal points" in refusal(load, "0,5\n1,5\n", n=1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n\n3\n", "line 3: has 1 values, but line 1 has 2"),
        ("p,v\n1,2\n3,four\n", "line 3: 'four' is not a number"),
        ("1,2x\n3,4\n", "line 1: '2x' is not a number"),
        (",2.5\n3,4\n", "line 1: a cell is empty"),
        ("nan,nan\n1,2\n", "line 1: a state must be finite"),
        ("NA,NA\n1,2\n", "line 1: 'NA' is not a number"),
        ("#DIV/0!,#DIV/0!\n1,2\n", "line 1: '#DIV/0!' is not a number"),
        ("1,2\n#N/A,2\n", "line 2: '#N/A' is not a number"),
        ("1.234;2\n", "line 1: '1.234' is ambiguous"),
        ("1,234\t2\n", "line 1: '1,234' is ambiguous"),
        ("1.234;2\n0,5;1\n", "different decimal marks"),
        ("1.234,5;2\n", "thousands"),
        ("1,2,3\n", "has 3 columns, but a state has 2"),
        ("p,v\n", "holds no numbers"),
    ],
)
def test_doubtful_tables_are_refused(load, text, cause):
    assert cause in refusal(load, text)


@pytest.mark.parametrize(
    ("names", "text"),
    [
        (["p", "v"], "v,note,p\n2,a,1\n"),
        (["p", "v"], "V [m/s];P (m)\n2;1\n"),
        (["p", "v"], "Starts\nv,p\nm/s,m\n2,1\n"),
        (["p", "v"], "v,p,note\n2,1,\n"),
        (["p", "v"], "x2,x1\n2,1\n"),
        (["p", "v"], "p,speed\n1,2\n"),
        (["p", "v"], "# v p\n2 1\n"),
        (["x", "X"], "X,x\n2,1\n"),
        (["x2", "x1"], "x1,x2\n2,1\n"),
        (["2θ", "na"], "na,2θ\n2,1\n"),
        (["cart_x[0]", "cart_x[1]"], "cart_x[1],cart_x[0]\n2,1\n"),
    ],
)
def test_a_header_of_state_names_picks_the_columns(load, names, text):
    assert load(text, names=names) == [[1, 2]]


@pytest.mark.parametrize(
    ("header", "cause"), [("v,pos", "has no column 'p'"), ("p,p", "repeats the column 'p'")]
)
def test_a_header_that_contradicts_the_order_is_refused(load, header, cause):
    assert cause in refusal(load, f"{header}\n1,2\n", names=["p", "v"])


def test_a_first_state_that_may_be_a_header_is_kept_with_a_warning(load):
    with pytest.warns(UserWarning, match="states.csv: line 1: the first row, '0,1'"):
        assert load("0,1\n0.5,0.25\n") == [[0, 1], [0.5, 0.25]]
