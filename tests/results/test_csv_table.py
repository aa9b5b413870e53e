import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lbsim.results.csv_table import column_types, read_csv, write_csv

AWKWARD = ["NA", "nan", "None", "1e3", "007", "True", "", " ", " a ", "a\nb", "a\rb", "a\r\nb", '"']
AWKWARD += ["a,b", "#", "a\0b", "\ufeffa", "'", "''", "'=1", "''=1", "'tis", "é漢😀", "\\", "\x1a"]
FORMULAS = ["=1+1", "+1", "-x", "@SUM(A1)", "\tx", "\rx", " =1", "\n=1"]


def written(table):
    file = io.BytesIO()
    write_csv(table, column_types(table), file)
    return file.getvalue()


def assert_round_trip(table):
    back = read_csv(written(table), column_types(table))
    pd.testing.assert_frame_equal(back, table, check_exact=True)
    return back


@pytest.mark.parametrize("name", AWKWARD + FORMULAS)
def test_text_comes_back_unchanged(name):
    assert_round_trip(pd.DataFrame({"first": [name, name], "point": [0, 1], "last": [name, "a"]}))


def test_a_spreadsheet_finds_no_formula_and_numbers_stay_numbers():
    content = written(pd.DataFrame({"name": [*FORMULAS, "'tis"], "value": -1.5}))
    _, *rows = csv.reader(io.StringIO(content.decode(), newline=""))
    assert rows == [[f"'{text}", "-1.5"] for text in FORMULAS] + [["'tis", "-1.5"]]


@given(
    st.lists(
        st.tuples(
            st.text("'=+-@ \t\r\n\",a\0") | st.text(),
            st.floats(),
            st.integers(-(2**63), 2**63 - 1),
            st.booleans(),
        ),
        min_size=1,
    )
)
def test_any_table_comes_back_bit_for_bit(rows):
    table = pd.DataFrame(rows, columns=["text", "float", "int", "bool"])
    back = assert_round_trip(table)
    assert list(map(repr, back["float"])) == list(map(repr, table["float"]))


def test_a_long_table_comes_back():
    assert_round_trip(pd.DataFrame({"name": "a", "value": np.random.default_rng(0).random(12_000)}))


def test_other_types_and_empty_tables_come_back():
    table = pd.DataFrame(
        {
            "small": np.array([1, -2], np.int32),
            "huge": np.array([1, 2**64 - 1], np.uint64),
            "mixed": [True, 100],
            "gappy": ["=a", np.nan],
            "blank": [np.nan, np.nan],
            "text": ["a", "b"],
        }
    )
    assert_round_trip(table)
    assert_round_trip(table.drop(columns=["mixed", "gappy"]).take([]).reset_index(drop=True))
