import json
import math
from fractions import Fraction

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sdpcore.cli.printing import strict_json, table
from sdpcore.output import rounded_down, rounded_up


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.floats(0, 1))
@example(5e-324)
@example(0.1)
@example(math.nextafter(0.25, 1))
@example(math.nextafter(1, 0))
def test_printed_ends_enclose_the_value_closely(value):
    low, exact, high = map(Fraction, (rounded_down(value), value, rounded_up(value)))
    assert low <= exact <= high
    assert high - low <= exact / 1000


@pytest.mark.parametrize(
    ("value", "down", "up"),
    [
        (0.0, "0", "0"),
        (1.0, "1", "1"),
        (0.99996, "0.9999", "1"),
        (0.123412, "0.1234", "0.1235"),
        (1.23412e-30, "1.234e-30", "1.235e-30"),
    ],
)
def test_how_ends_look(value, down, up):
    assert (rounded_down(value), rounded_up(value)) == (down, up)


def test_json_has_no_nan_or_infinity():
    text = strict_json({"a": [math.nan, (math.inf, 0.5)], "name": "é\x1b"})
    assert json.loads(text) == {"a": [None, [None, 0.5]], "name": "é\x1b"}
    assert text.isascii()


def test_columns_line_up():
    assert table(["a", "b"], [["long", 1], ["\n", 22]]) == ["  a     b", "  long  1", "  \\n    22"]
