"""From rows to jobs: formulas, conditions, windows, labels, the cache and the spec."""

import json
import os
import pickle
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lbsim.config.errors import ConfigError
from lbsim.traces import TraceSpec, cache, empirical_sizes, load_trace
from lbsim.traces.read import detect_format

TEXT = """\
arrival,size,class,http.status,wait (s),ok
2024-03-01T10:00:00,1,GET /a,200,4,true
2024-03-01T10:01:00,2,GET /b,404,3,FALSE
2024-03-01T10:02:00,3,PUT /a,200,2,True
2024-03-01T10:03:00,4,GET /a,500,1,false
"""


def test_ties_keep_the_order_of_the_file(load):
    rows = "".join(f"{k % 2 + 5},{k + 1},{k + 101}\n" for k in range(100))
    trace = load("arrival,size,estimate\n" + rows)
    assert trace.arrival.tolist() == [0] * 50 + [1] * 50
    assert trace.size.tolist() == [*range(1, 101, 2), *range(2, 101, 2)]
    assert np.array_equal(trace.estimate, trace.size + 100)


@pytest.mark.parametrize(
    ("formula", "sizes"),
    [
        ("wait (s)", [4, 3, 2, 1]),
        ("2 * (Size + `wait (s)`) - 1", [9] * 4),
        ("http.status / 100 / size", [2, 2.02, 2 / 3, 1.25]),
        ("max(size, `wait (s)`, 3.5)", [4, 3.5, 3.5, 4]),
        ("-size * -0.5", [0.5, 1, 1.5, 2]),
        ("1 / (size - 1)", [1, 0.5, 1 / 3]),
    ],
)
def test_formulas(load, formula, sizes):
    assert load(TEXT, size=formula).size.tolist() == sizes


@pytest.mark.parametrize(
    ("where", "sizes"),
    [
        ("http.status == 200", [1, 3]),
        ("http.status = '200' AND size > 1", [3]),
        ("200 < http.status <= 404 or size == 4", [2, 4]),
        ("http.status not in [200, 500]", [2]),
        ("class != 'GET /a'", [2, 3]),
        ('class.startswith("GET") and not class.endswith("b")', [1, 4]),
        ("class.contains('T /a') && ok == true", [1, 3]),
        ("arrival >= '2024-03-01 10:02'", [3, 4]),
        ("arrival < '2024-03-01T11:00+01:00' + '90s'", [1, 2]),
    ],
)
def test_conditions(load, where, sizes):
    trace = load(TEXT, where=where)
    assert (trace.size.tolist(), trace.arrival[0], trace.warnings) == (sizes, 0, ())


@pytest.mark.parametrize("key", ["size", "where"])
@pytest.mark.parametrize(
    "text",
    [
        *["__import__('os').getcwd()", "size.__class__", "size ** 9 ** 9", "[size] * 9", "size[0]"],
        *["lambda: size", "size +", "size # x", "3", "-" * 1500 + "size", "(" * 999, "size\0"],
        *[
            "size > 1 & size < 3",
            "size * 1e999",
            "size > '10ms'",
            "size.upper()",
            "``",
            "f'{size}'",
        ],
    ],
    ids=range(18),
)
def test_anything_off_the_whitelist_is_refused(load, key, text):
    with pytest.raises(ConfigError, match=f"^trace.csv: {key}: "):
        load(TEXT, **{key: text + " " * (text == "3")})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"size": "sise"}, "did you mean 'size'"),
        ({"size": "arrival"}, "it holds dates"),
        ({"where": "size > 9"}, "no row has"),
        ({"where": "class > 9"}, "unreadable 'class'"),
        ({"estimate": "class"}, "no job has a usable estimate"),
        ({"key": "size + 1"}, "give one column"),
        ({"window": [500, 600]}, "within 0 to 180"),
        ({"window": "soon"}, "not a time"),
        ({"window": [-1, 5]}, "not a time"),
        ({"window": [1, 2, 3]}, r"\[start, end\]"),
        ({"arival": "x"}, "did you mean 'arrival'"),
        ({"size_unit": "weeks"}, "choose from d, h, min"),
        ({"resample": 0.5}, "block length"),
        ({"encoding": "zip"}, "unknown"),
        ({"separator": ";;"}, "one character"),
        ({"time_format": "%Q"}, "time_format"),
        ({"path": "absent.csv"}, "absent.csv: there is no such file"),
        ({"path": "."}, "folder"),
        ({"path": 3}, "path or a DataFrame"),
    ],
)
def test_bad_settings(load, keys, message):
    with pytest.raises(ConfigError, match=message):
        load(TEXT, **keys)


@pytest.mark.parametrize(
    ("window", "sizes"),
    [
        ([60, 180], [2, 3]),
        ("1m..3m", [2, 3]),
        (120, [1, 2]),
        ([61, float("inf")], [3, 4]),
        ("2m..", [3, 4]),
        ([datetime(2024, 3, 1, 10, 1), "2024-03-01T10:03:00Z"], [2, 3]),
    ],
)
def test_a_window_includes_its_start_only(load, window, sizes):
    trace = load(TEXT, window=window)
    assert (trace.arrival.tolist(), trace.size.tolist()) == ([0, 60], sizes)


def test_classes_keys_and_missing_estimates(load):
    trace = load("arrival,size,estimate,class,key\n3,1,,NA,x\n1,1,9,b,y\n2,1,-1,,\n4,1,2,B,y\n")
    assert [trace.class_names[code] for code in trace.job_class] == ["b", "(none)", "NA", "B"]
    assert (trace.job_class.dtype, trace.key.dtype) == (np.int32, np.int64)
    assert trace.key.tolist() == [0, 1, 2, 0]
    assert trace.estimate.tolist() == [9, 9, 9, 2]
    assert trace.warnings == (
        "2 jobs have no usable estimate, so each is given the largest one, 9 (first at line 2)",
        "'B' and 'b' are treated as two classes; spell them alike if they are the same class",
        "1 job has no key, so each is given a key of its own (first at line 4)",
    )
    assert pickle.loads(pickle.dumps(trace)).digest == trace.digest


def test_too_many_classes_are_refused_and_can_be_left_out(load):
    text = "arrival,size,class\n" + "".join(f"{k},1,c{k}\n" for k in range(257))
    with pytest.raises(ConfigError, match="257 values, over the limit of 256"):
        load(text)
    assert load(text, **{"class": ""}).job_class is None


def test_a_file_is_read_once_whatever_is_swept(tmp_path, monkeypatch):
    reads, read_table = [], detect_format.read_table
    monkeypatch.setattr(
        detect_format, "read_table", lambda spec: reads.append(1) or read_table(spec)
    )
    (tmp_path / "t.csv").write_text(TEXT)
    axes = [{}, {"window": 61}, {"size": "http.status"}, {"where": "size > 1"}, {"scale": "sizes"}]
    traces = [load_trace(TraceSpec.parse({"path": "t.csv", **keys}, tmp_path)) for keys in axes]
    empirical_sizes({"path": "t.csv"}, tmp_path)
    assert (len(reads), len({trace.digest for trace in traces})) == (1, 4)


def test_an_edit_is_seen_even_with_the_same_size_and_date(tmp_path):
    path = tmp_path / "t.csv"
    for size in range(1, 6):
        path.write_text(f"arrival,size\n0,{size}\n")
        os.utime(path, (1e9, 1e9))
        assert load_trace(TraceSpec.parse(path, Path())).size.tolist() == [size]


def test_an_edited_dataframe_is_another_trace():
    frame = pd.DataFrame({"arrival": [0.0], "size": [1.0]})
    before = TraceSpec.parse(frame, Path())
    first = load_trace(before)
    frame.loc[0, "size"] = 2.0
    after = TraceSpec.parse(frame, Path())
    assert (first.size[0], load_trace(after).size[0]) == (1, 2)
    assert str(before) != str(after)


def test_the_cache_forgets_the_least_recently_used():
    store, made = cache.Cache(entries=9, megabytes=2), []
    for key in "abacab":
        store.get(key, lambda key=key: made.append(key) or np.zeros(1 << 20, np.uint8))
    assert made == list("abcb")


def test_a_spec_survives_json():
    keys = {"path": "logs/a.csv", "class": "label", "window": ["1h", 7200], "resample": True}
    spec = TraceSpec.parse(keys, Path("base"))
    assert (json.loads(json.dumps(spec.table())), str(spec)) == (keys, "logs/a.csv")


def test_empirical_sizes_need_no_arrivals(tmp_path):
    (tmp_path / "s.csv").write_text("name,cost\na,1\nb,0\nc,3\nd,8\nTotal,12\n")
    keys = {"path": "s.csv", "size": "cost"}
    sizes, digest, warnings = empirical_sizes(keys, tmp_path)
    assert (sizes.tolist(), len(warnings)) == ([1, 3, 8], 2)
    scaled, other, _ = empirical_sizes({**keys, "where": "cost < 5", "mean": 1}, tmp_path)
    assert (scaled.tolist(), other != digest) == (pytest.approx([0.5, 1.5]), True)
    assert empirical_sizes(keys, tmp_path)[0].tolist() == [1, 3, 8]
    for bad in ({"mean": -1}, {"mean": "x"}, {"window": 5}):
        with pytest.raises(ConfigError, match=next(iter(bad))):
            empirical_sizes(keys | bad, tmp_path)


@pytest.mark.parametrize("text", ["size\n1.5\n2\n", "size\n1,5\n2\n", "Service time\n1.5\n2\n"])
def test_empirical_sizes_from_one_column(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    assert empirical_sizes({"path": "s.csv", "size": 1}, tmp_path)[0].tolist() == [1.5, 2]


def test_a_bare_list_of_sizes_needs_no_column(tmp_path):
    (tmp_path / "s.txt").write_text("1.5\n2\n")
    assert empirical_sizes({"path": "s.txt"}, tmp_path)[0].tolist() == [1.5, 2]
