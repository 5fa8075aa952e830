"""The bulk parser of plain numbers, against `float`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from online_wiener.core.tables.plain import parsed_columns


@pytest.mark.parametrize("delimiter", ",;\t ")
def test_each_number_has_the_bits_that_float_gives(delimiter):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=3000) * 10.0 ** rng.integers(-3, 7, 3000)
    cells = [f"{each:.{rng.integers(9)}f}" for each in numbers] + ["-.5", "7.", "-0"]
    rows = np.reshape(cells, (-1, 3))
    columns = parsed_columns("".join(delimiter.join(row) + "\n" for row in rows), delimiter, 3)
    for column, expected in zip(columns, rows.T, strict=True):
        assert column.numbers.tobytes() == np.array(list(map(float, expected))).tobytes()
        assert list(column) == list(expected)


@given(
    st.lists(st.text("0019.-/ +", max_size=4), min_size=4, max_size=4), st.text(",\n", min_size=3)
)
def test_what_is_not_declined_is_right(cells, marks):
    text = "".join(cell + mark for cell, mark in zip(cells, marks[:3] + "\n", strict=True))
    if columns := parsed_columns(text, ",", 2):
        rows = [[float(cell or "nan") for cell in line.split(",")] for line in text.splitlines()]
        np.testing.assert_array_equal(np.transpose([each.numbers for each in columns]), rows)


def test_an_empty_cell_is_nan():
    columns = parsed_columns("1,,2.5\n2,-3,\n", ",", 3)
    np.testing.assert_array_equal([c.numbers for c in columns[1:]], [[np.nan, -3], [2.5, np.nan]])


@pytest.mark.parametrize(
    "line",
    [
        "1,2-3",
        "1,-",
        "1,.",
        "1,1.2.3",
        "1,.-2",
        "1,1e3",
        "1,1234567890123456",
        "1,2,3",
        "1 2",
        "1/2",
        ",2",
    ],
)
def test_other_lines_are_declined(line):
    assert parsed_columns(f"0,0\n{line}\n", ",", 2) is None
