"""Tables fit their width, and every word and estimate in them stays whole."""

import io
import re
import unicodedata
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lbsim.report.text_table import print_definitions, print_table, print_text, table_lines

WHOLE = [
    *(
        "ok",
        "jsq",
        "envoy-least-request(choices=2,",
        "bias=0.5)",
        "日本語のテキスト",
        "e\u0301te\u0301",
    ),
    *("28.24 ± 0.12 ms", "1,234.5 ± 6.7", "0.00123 ± 0.00045 min", "50 µs", "(no interval)"),
]
CELLS = st.lists(st.sampled_from(WHOLE), min_size=1, max_size=5)


def columns_of(line):
    wide = sum(unicodedata.east_asian_width(letter) in "WF" for letter in line)
    return sum(not unicodedata.combining(letter) for letter in line) + wide


@st.composite
def tables(draw):
    count = draw(st.integers(1, 10))
    rows = draw(st.lists(st.lists(CELLS, min_size=count, max_size=count), min_size=1, max_size=4))
    return rows, draw(st.integers(0, count - 1))


@settings(max_examples=60)
@given(tables(), st.sampled_from([40, 80, 80, 132]))
def test_any_table_fits_and_loses_nothing(table, width):
    rows, keys = table
    headers = [f"column_{at}_" for at in range(len(rows[0]))]
    lines = table_lines(headers, [list(map(" ".join, row)) for row in rows], width, labels=keys)
    text = "\n".join(lines)
    assert max(map(columns_of, lines)) <= width
    assert all(header in text for header in headers)
    # What names several rows in turn may stand once, above them.
    named = {piece for row in rows for cell in row[: max(keys, 1)] for piece in cell}
    counts = Counter(piece for row in rows for cell in row[max(keys, 1) :] for piece in cell)
    assert all(text.count(piece) >= counts[piece] + (piece in named) for piece in WHOLE)


def test_every_value_can_be_traced_to_its_row_and_column():
    headers = ["load", "dispatch", *(f"metric_{at}" for at in range(9))]
    names = [(load, policy) for load in ("0.5", "0.9") for policy in ("random", "jsq", "p2c")]
    truth = {
        (*name, h): f"{n}{at}.25 ± 0.12 ms"
        for n, name in enumerate(names, 1)
        for at, h in enumerate(headers[2:])
    }
    rows = [[*name, *(truth[*name, header] for header in headers[2:])] for name in names]
    read = {}
    for block in "\n".join(table_lines(headers, rows, 80, groups=1, labels=1)).split("\n\n"):
        top, _, *body = (re.split(r"  +", line) for line in block.splitlines())
        for cells in body:
            read |= {(*cells[:2], h): cell for h, cell in zip(top[2:], cells[2:], strict=True)}
    assert read == truth


def test_settings_become_headings_before_cells_wrap():
    headers = ["sizes", "policy", "mean_response", "empty", "verdict"]
    laws = ["lognormal(p50=20ms, p99=400ms)", "exponential"]
    rows = [[law, p, "28.24 ± 0.12 ms", "", "too close"] for law in laws for p in ("a", "b", "c")]
    assert table_lines(headers, rows, 40, groups=1, labels=1)[:4] == [
        "  policy  mean_response    verdict",
        "─" * 36,
        "sizes = lognormal(p50=20ms, p99=400ms)",
        "  a       28.24 ± 0.12 ms  too close",
    ]


def test_only_a_word_wider_than_the_terminal_is_divided():
    lines = table_lines(["case", "value"], [["z" * 200, "1 ± 2"], ["界" * 50, "y" * 90]], 80)
    assert max(map(columns_of, lines)) <= 80
    assert ["".join(lines).count(letter) for letter in "z界y"] == [200, 50, 90]


@pytest.mark.parametrize("is_terminal", [False, True])
def test_tables_fit_in_a_pipe_too_and_prose_only_in_a_terminal(is_terminal, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("TERM", "dumb")
    monkeypatch.setattr("sys.stdout.isatty", lambda: is_terminal)
    sentence = "It takes 28.24 ± 0.12 ms. " * 9 + "\x1b[2J"
    print_table(["name", "note"], [["a", sentence]])
    print_definitions([("a", sentence), ("a_term(that_is=long, " * 5, sentence)], margin=20)
    tables = capsys.readouterr().out
    print_text(sentence)
    prose = capsys.readouterr().out
    assert max(map(len, tables.splitlines())) <= 80
    assert (max(map(len, prose.splitlines())) <= 80) == is_terminal
    assert (tables + prose).count("28.24 ± 0.12 ms") == 36
    assert "\x1b" not in tables + prose


def test_an_ascii_stream_gets_stand_ins(monkeypatch):
    monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    print_table(["case", "mean"], [["日本", "1 ± 2"]])
    stream.seek(0)
    assert stream.read().splitlines()[1:] == ["-" * 11, "??  1 ? 2"]
