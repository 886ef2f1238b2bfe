"""Text grids give the same array however they were saved, or a message that names the line."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from prmeasured.formats.text import grid


def read(text, encoding="utf-8"):
    return grid("a.csv", text.encode(encoding))[0]


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    values=arrays(
        float, st.tuples(st.integers(2, 5), st.integers(2, 5)), elements=st.floats(-9, 1e9)
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    style=st.sampled_from(["{!r}", "{:.17e}", '"{!r}"', "{!r:>26}"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Scan 12, 5 µm; 9 keV", "# 1 2 3", "% x", "sep=;"]),
    trailing=st.booleans(),
)
def test_the_same_array_in_any_dialect(values, marks, style, encoding, newline, title, trailing):
    separator, decimal = marks
    rows = [
        separator.join(style.format(v).replace(".", decimal) for v in row)
        for row in values.tolist()
    ]
    text = newline.join([title, *(row + separator * trailing for row in rows), "end of scan"])
    assert np.array_equal(read(text, encoding), values)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n5,7,9\n,,\n8,6,4\n,,\n",
        "A title,,\n5,7,9\n8,6,4",
        "Scan 12 2024 7\n5 7 9\n8 6 4  # the last row",
        "5, 7, 9\n8, 6, 4",
        "5.0D+00 7 +9\n8 6. 4",
        ",5,7,9,\n,8,6,4,",
    ],
)
def test_ordinary_untidiness(text):
    assert read(text).tolist() == [[5, 7, 9], [8, 6, 4]]


def test_row_and_column_numbers_are_not_pixels():
    values = np.arange(20.0).reshape(4, 5) ** 2
    rows = [",".join(map(str, [i, *row])) for i, row in enumerate(values.tolist())]
    found, notes = grid("a.csv", "\n".join([",0,1,2,3,4", *rows]).encode())
    assert np.array_equal(found, values)
    assert len(notes) == 2


def test_empty_cells_are_gaps():
    assert np.isnan(read("5,,9\n8,6,NaN\n#N/A,1,2")).nonzero()[1].tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("5,7,9\n8,6\n1,2,3", "line 2 has 2 values"),
        ("5,7,9\n1,2,3\n8,6", "line 3 has 2 values"),
        ("5,7O,9\n8,6,4", "line 1 holds '7O'"),
        ("5,7O\n8,6\n1,2", "line 1 holds '7O'"),
        ("5;1,234;9\n8;6;4", "thousands"),
        ("5;1.234;9\n8;6;4", "thousands"),
        ("5;1,5;9\n8;6.5;4", "line 2 holds '6.5'"),
        ("5,,9\n,,\n8,6,4", "line 2 is either"),
        ("#DIV/0!,7,9\n8,6,4", "line 1 holds '#DIV/0!'"),
        ("only words", "no grid"),
    ],
)
def test_what_is_unclear_is_refused(text, cause):
    with pytest.raises(ValueError, match=f"^a.csv: .*{cause}"):
        read(text)
