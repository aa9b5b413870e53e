"""A file gives the same jobs however it was saved, or a message that names the cause."""

import gzip

import numpy as np
import pytest

from lbsim.config.errors import ConfigError
from lbsim.traces.read import decompress

CLEAN = "arrival,size,class\n10.5,1.25,café\n11,1234.5,b\n13,2,café\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "bom": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32-le")},
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "  \t "),
    "spaces": CLEAN.replace(",", " "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"' + CLEAN.replace(",", '" , "').replace("\n", '"\n"')[:-1],
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace("1234", "1\N{NO-BREAK SPACE}234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "title": "Requests, by day\n\n" + CLEAN,
    "padded details": "Exported,2024-03-01,\nBy,ops,\n,,\n" + CLEAN,
    "group names": "when,what,who\n" + CLEAN,
    "sep line": "sep=;\n" + SEMICOLONS,
    "commented header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "letter case": CLEAN.replace("arrival,size", "ARRIVAL ,Size"),
    "decomposed accents": CLEAN.replace("é", "e\N{COMBINING ACUTE ACCENT}", 1),
    "exponent": CLEAN.replace("1234.5", "1.2345E+03"),
    "wide digits": CLEAN.replace("1.25", "".join(chr(ord(c) + 0xFEE0) for c in "1.25")),
}


@pytest.mark.parametrize("saved", SAME.values(), ids=SAME)
def test_same_jobs_however_saved(load, saved):
    trace = load(saved)
    assert trace.arrival.tolist() == [0, 0.5, 2.5]
    assert trace.size.tolist() == [1.25, 1234.5, 2]
    assert [trace.class_names[code] for code in trace.job_class] == ["café", "b", "café"]
    assert trace.warnings == ()


def test_a_code_page_is_reported_and_can_be_named(load):
    guessed = load(CLEAN.encode("cp1252"))
    assert guessed.class_names == ("b", "café")
    assert "line 2 is not UTF-8" in guessed.warnings[0]
    named = load(CLEAN.replace("café", "чай").encode("cp1251"), encoding="cp1251")
    assert (named.class_names, named.warnings) == (("b", "чай"), ())


def test_skipped_rows_are_counted_by_reason_with_their_first_line(load):
    rows = ["Title", "arrival,size,note", "s,s,", '0,1,"two\nlines"', "", "1,,", "2,0,", "3,-1,"]
    rows += ["4,about 5,", ",1,", "5,1,5,x", "6", "7,2,", "Total,9,"]
    trace = load("\n".join(rows))
    assert (trace.arrival.tolist(), trace.size.tolist()) == ([0, 7], [1, 2])
    assert set(trace.warnings) == {
        "skipped 1 row with an unreadable time (line 3: 's')",
        "skipped 1 row with no size (line 7)",
        "skipped 2 rows with a size of 0 or less (first at line 8)",
        "skipped 1 row with an unreadable size (line 10: 'about 5')",
        "skipped 1 row with no time (line 11)",
        "skipped 1 row with more than 3 fields (line 12)",
        "skipped 1 row with fewer than 3 fields (line 13)",
        "skipped 1 row of totals (line 15)",
    }


def test_rows_and_lines_carry_over_many_blocks(load):
    rows = [f'{k},{k % 7 + 1},"a\nb"' for k in range(120_000)]
    rows[100_000] = "100000,oops,"
    trace = load("arrival,size,note\n" + "\n".join(rows))
    expected = np.delete(np.arange(120_000), 100_000)
    assert np.array_equal(trace.arrival, expected)
    assert np.array_equal(trace.size, expected % 7 + 1)
    assert trace.warnings == ("skipped 1 row with an unreadable size (line 200002: 'oops')",)


def test_a_file_with_no_header_keeps_its_first_row(load):
    text = "job0\t5\t1\t2\njob1\t6\t3\t4\n"
    assert load(text, arrival=2, size="field3 + field4").size.tolist() == [3, 7]
    assert load(text, columns=["id", "arrival", "size"]).size.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ('arrival,size\n0,"1,234"\n1,5\n', [1234, 5], [1.234, 5]),
        ("arrival;size\n0;1,234\n1;5\n", [1234, 5], [1.234, 5]),
        ("arrival;size;x\n0;1.234;1\n1;5;2,5\n", [1.234, 5], [1234, 5]),
        ("arrival;size\n0;1.5\n1;2,5\n", [1.5], [2.5]),
        ("arrival\tsize\tgpus\n0\t1,234\t0,1\n1\t5\t0,1,2\n", [1234, 5], [1.234, 5]),
        ("arrival,size\n0,2.000\n1,250\n", [2, 250], [2000, 250]),
    ],
)
def test_an_ambiguous_mark_needs_the_setting(load, text, point, comma):
    with pytest.raises(ConfigError, match=r"trace.csv: size: line 2: .*set decimal"):
        load(text)
    assert load(text, decimal=".").size.tolist() == point
    assert load(text, decimal=",").size.tolist() == comma


@pytest.mark.parametrize(
    ("cells", "sizes"),
    [
        ("2.000 250.000", [2, 250]),
        ("2.125 250", [2.125, 250]),
        ("2.000 250 0.125", [2, 250, 0.125]),
        ("2.000 250 1.200.000", [2000, 250, 1_200_000]),
    ],
)
def test_other_cells_settle_what_a_point_is(load, cells, sizes):
    rows = "".join(f"{row},{cell}\n" for row, cell in enumerate(cells.split()))
    assert load(f"arrival,size\n{rows}").size.tolist() == sizes


def test_another_column_settles_a_decimal_comma(load):
    assert load("arrival;size\n0;1,234\n0,5;2\n").size.tolist() == [1.234, 2]


def test_a_stray_quote_swallows_no_rows(load):
    text = 'arrival,size,note\n0,1,"open\n1,2,x\n2,3,y\n'
    with pytest.raises(ConfigError, match=r"line 2 .* quotes = false"):
        load(text)
    assert load(text, quotes=False).size.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ("", "it is empty"),
        ("arrival,size\n", "no rows"),
        ("arrival,size\n0,0\n", "none of its rows is usable: skipped 1 row with a size of 0"),
        ("arrival,size\n0,1\n" + "1,2 GB\n" * 9, "only 1 of its rows.*line 3: '2 GB'"),
        ("arrival,size,size\n0,1,2\n", "choose field2 or field3"),
        ("arrival,size\n0,1e308\n1,1e308\n", "too large"),
        (
            "when,Latency (ms)\n0,1\n1,2\n3,1\n",
            r'arrival = "when", size = "Latency \(ms\)", size_u',
        ),
        ("start,end\n0,1\n", 'size = "end - start"'),
        (b"PK\x03\x04....", "workbook"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        ('<?xml version="1.0"?>\n<testResults>', "save it as CSV"),
    ],
    ids=range(12),
)
def test_an_unusable_file_is_refused(load, saved, message):
    with pytest.raises(ConfigError, match=f"^trace.csv: .*{message}"):
        load(saved)


def test_a_gzip_bomb_is_refused(load):
    with pytest.raises(ConfigError, match="line 1 is over 16 MB"):
        load(gzip.compress(b"1" * (1 << 20)) * 4000)
    with pytest.raises(ConfigError, match="unzips to over 200 times"):
        load(gzip.compress(b"arrival,size\n") + gzip.compress(b"1," + b"1" * 10**6 + b"\n") * 4000)


def test_too_many_rows_are_refused(load, monkeypatch):
    monkeypatch.setattr(decompress, "MOST_ROWS", 3)
    with pytest.raises(ConfigError, match="over 3 rows"):
        load(CLEAN)
