"""Known formats need no mapping."""

import gzip
import sys
from pathlib import Path

import pandas as pd
import pytest

from lbsim.config.errors import ConfigError
from lbsim.traces import TraceSpec, load_trace

ENVOY = """\
[2024-03-01T10:00:00.310Z] "POST /a?b=1 HTTP/2" 204 - 154 0 226 100 "-" "go 1" "i" "x" "10.0.0.1:80"
[2024-03-01 10:00:00.400][1][info][main] starting
[2024-03-01T10:00:01.310Z] "GET /b HTTP/1.1" 503 UF,URX 0 91 30 - "-" "curl" "i2" "x" "-"
[2024-03-01T10:00:02.310Z] "GET /b HTTP/1.1" 200 - via_upstream - "-" 0 9 4 3 "-" "c" "i" "x" "h" o
"""
HAPROXY = """\
Mar  1 10:00:00 lb haproxy[7]: 10.0.1.2:3317 [01/Mar/2024:10:00:00.655] in app/s1 10/0/30/69/109 \
200 2750 - - ---- 1/1/1/1/0 0/0 {example.org} {} "GET /a HTTP/1.1"
::1:3318 [01/Mar/2024:10:00:01.155] in~ app/s2 0/5/1/14/+20 200 +98 - - ---- 1/1/1/1/0 0/0 "PUT /b"
"""
NGINX = """\
10.0.0.1 - - [01/Mar/2024:10:00:09 +0100] "GET /a HTTP/1.1" 200 5 "-" "Agent/1.234 \\"x\\"" 1.000
10.0.0.2 - u [01/Mar/2024:10:00:10 +0100] "GET / HTTP/1.1" 200 5 "-" "b" "10.100.200.1" 10.000 9.000
10.0.0.3 - - [01/Mar/2024:10:00:11 +0100] "" 400 0 "-" "-" uct="0.001" rt=0.500 urt="0.400"
"""
SACCT = """\
JobID|JobName|Submit|End|Elapsed|Timelimit|State|NCPUS
1|"odd|2024-03-01T10:00:00|2024-03-02T12:00:00|1-02:00:00|2-00:00:00|COMPLETED|2
1.batch|batch|2024-03-01T10:00:00|2024-03-02T12:00:00|1-02:00:00||COMPLETED|2
2_1|b|2024-03-01T10:01:00|2024-03-01T10:07:00|05:30|UNLIMITED|FAILED|4
3|c|2024-03-01T10:02:00|Unknown|00:00:00|10:00|PENDING|1
4|d|2024-03-01T10:03:00|Unknown|00:09:00|10:00|RUNNING|1
"""
SWF = """\
; Version: 2.2
 1  5 0 100 8 -1 -1 8 300 -1 1 1 1 -1 -1 -1 -1 -1
 1  5 0  60 8 -1 -1 8 300 -1 2 1 1 -1 -1 -1 -1 -1
 2  9 0  -1 8 -1 -1 8 300 -1 5 1 1 -1 -1 -1 -1 -1
 3 12 0  40 2 -1 -1 2  30 -1 0 2 1 -1 -1 -1 -1 -1
"""
JMETER = """\
timeStamp,elapsed,label,responseCode,responseMessage,success,Latency
1547676358000,700,b,200,OK,true,600
1547676357000,1000,a,500,Error,false,900
1547676357000,1700,all,200,"Number of samples in transaction : 2, number of failing",true,0
"""
JSONL = """\
{"arrival": 1700000000.000000001, "size": 2, "tags": [1], "x": {"y": {"z": 7}}}
not json

{"size": "3ms", "arrival": 1700000000.000000003, "x": {"y": {"z": 8}}, "late": true,}
{"arrival": 1700000001, "size": null}
"""


@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode())])
@pytest.mark.parametrize(
    ("text", "arrival", "size"),
    [
        (ENVOY, [0, 1, 2], [0.226, 0.03, 0.004]),
        (HAPROXY, [0, 0.5], [0.109, 0.02]),
        (NGINX, [0, 8, 10.5], [10, 1, 0.5]),
        (SACCT, [0, 60], [93600, 330]),
        (SWF, [0, 7], [100, 40]),
        (JMETER, [0, 1], [1, 0.7]),
        ('[\n {"arrival": 1,\n  "size": 2},\n {"arrival": 4, "size": 5}\n]', [0, 3], [2, 5]),
    ],
    ids=["envoy", "haproxy", "nginx", "sacct", "swf", "jmeter", "json array"],
)
def test_recognised_by_content(load, pack, text, arrival, size):
    trace = load(pack(text), "log")
    assert (trace.arrival.tolist(), trace.size.tolist()) == (arrival, size)


def test_slurm_steps_unfinished_jobs_and_limits(load):
    trace = load(SACCT)
    assert trace.estimate.tolist() == [172800, 172800]
    assert trace.warnings == (
        "skipped 1 row for a job step (line 3)",
        "skipped 2 rows for an unfinished job (first at line 5)",
        "1 job has no usable estimate, so each is given the largest one, 172800 (first at line 4)",
    )
    raw = load("JobID|Submit|ElapsedRaw|TimelimitRaw|\n1|2024-03-01T10:00:00|90|2|\n")
    assert (raw.size.tolist(), raw.estimate.tolist()) == ([90], [120])


def test_a_formats_estimate_goes_only_with_its_own_size(load):
    assert load(SWF, size="run_time").estimate.tolist() == [300, 30]
    work = load(SWF, size="run_time * processors")
    assert (work.size.tolist(), work.estimate) == ([800, 80], None)


def test_a_formats_unit_follows_sums_and_is_never_applied_twice(load):
    assert load(HAPROXY, size="Ta - Tw - t_request").size.tolist() == [0.099, 0.015]
    with pytest.raises(ConfigError, match="set size_unit"):
        load(JMETER, size="elapsed / 1000")
    assert load(JMETER, size="elapsed / 1000", size_unit="s").size.tolist() == [1, 0.7]


def test_nginx_stamps_the_end_whatever_the_size_is(load):
    assert load(NGINX, size="status").arrival.tolist() == [0, 8, 10.5]
    assert load(NGINX, stamp="end").arrival.tolist() == [0, 8, 10.5]
    assert load(NGINX, stamp="start").arrival.tolist() == [0, 1, 2]
    with pytest.raises(ConfigError, match=r"add \$request_time"):
        load(NGINX.split(" 1.000")[0])


def test_json_lines(load):
    trace = load(JSONL, size="x.y.z", size_unit="s")
    assert (trace.arrival.tolist(), trace.size.tolist()) == ([0, 2e-9], [7, 8])
    assert trace.warnings == (
        "skipped 1 row with no valid JSON object (line 2)",
        "skipped 1 row with no size (line 5)",
    )
    assert load(JSONL, where="late == true", size_unit="s").size.tolist() == [0.003]


def test_a_json_field_that_appears_late_lines_up(load):
    rows = [f'{{"arrival": {k}, "size": 1, "pad": "{"x" * 999}"}}' for k in range(1500)]
    rows[1400] = '{"arrival": 1400, "size": 7, "rare": 1}'
    assert load("\n".join(rows), where="rare == 1").size.tolist() == [7]


@pytest.mark.parametrize("group", ["?P", "?"])
def test_a_pattern(load, group):
    pattern = rf"at ({group}<arrival>\S+) took ({group}<size>\S+)"
    trace = load("at 5 took 12ms\nrestart\nat 7 took 1s\n", pattern=pattern)
    assert (trace.arrival.tolist(), trace.size.tolist()) == ([0, 2], [0.012, 1])
    assert trace.warnings == ("skipped 1 row not matching the pattern (line 2)",)


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("(", "not a regular expression"),
        ("(?P<size>(?R))", "not a regular expression"),
        (r"(\d+)", "named groups"),
        ("(?P<size>a{1000000000})", "too large"),
        ("(?P<size>((a?){999}){999})", "too large"),
        ("(?x)(?P<size>((a?) #\n {999}) #\n {999})", "too large"),
        ("(?P<size>(a|aa)+$)", "takes too long at line 1"),
        ("(?P<size>b)", "skipped 1 row not matching"),
    ],
)
def test_a_bad_pattern_is_refused(load, monkeypatch, pattern, message):
    monkeypatch.setattr("lbsim.traces.formats.patterns._SECONDS_A_BLOCK", 0.05)
    with pytest.raises(ConfigError, match=message):
        load("a" * 100 + "!", pattern=pattern)


def test_a_key_that_would_do_nothing_is_refused(load):
    with pytest.raises(ConfigError, match="separator does not apply"):
        load(JSONL, separator=";")


def test_typed_columns_of_a_dataframe():
    start = pd.to_datetime([1700000000000000004, 1700000000000000001, None], utc=True)
    frame = pd.DataFrame(
        {
            "took": pd.to_timedelta([1500, 20, 1], unit="ms"),
            "epoch": pd.array([1700000000000000004, 1700000000000000001, None], "Int64"),
            "class": [2.0, None, 1.0],
            "tags": [[1], [], {}],
        },
        index=start.tz_convert("Asia/Tokyo").rename("arrival"),
    )
    for keys in ({}, {"arrival": "epoch", "stamp": "start"}):
        trace = load_trace(TraceSpec.parse({"path": frame, "size": "took", **keys}, Path()))
        assert (trace.arrival.tolist(), trace.size.tolist()) == ([0, 3e-9], [0.02, 1.5])
        assert trace.class_names == ("(none)", "2")
        assert trace.warnings == ("skipped 1 row with no time (row 3)",)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_parquet(load, tmp_path, pack):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {
        "arrival": [1700000000000000001, None, 1700000000000000004],
        "cost": [{"cpu": 1.5, "io": 1}, {"cpu": 2.0, "io": 1}, {"cpu": 2.5, "io": 2}],
        "class": ["b", "a", "a"],
        "tags": [[1], [], [2, 3]],
    }
    parquet.write_table(pyarrow.table(columns), tmp_path / "written")
    saved = (tmp_path / "written").read_bytes()
    trace = load(pack(saved), size="cost.cpu + cost.io")
    assert (trace.arrival.tolist(), trace.size.tolist()) == ([0, 3e-9], [2.5, 4.5])
    assert trace.job_class.tolist() == [1, 0]
    with pytest.raises(ConfigError, match="not a whole Parquet file"):
        load(pack(saved[:-20]))


def test_parquet_without_pyarrow_says_what_to_install(load, monkeypatch):
    load(JMETER)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ConfigError, match="pip install pyarrow"):
        load(b"PAR1....")


def test_a_proxy_log_tells_its_servers_and_its_resolution(tmp_path):
    line = "1.2.3.4:5 [21/Dec/2026:09:28:14.{}] f b/{} 0/0/0/1/{} 200 52 - - ---- 1/1/0/0/0 0/0"
    rows = [("317", "b", 14), ("300", "a", 5), ("400", "<NOSRV>", 7), ("500", "b", 9)]
    (tmp_path / "log").write_text("\n".join(line.format(*row) for row in rows))
    jobs = load_trace(TraceSpec.parse("log", tmp_path))
    assert (jobs.server.tolist(), jobs.server_names) == ([0, 1, -1, 1], ("a", "b"))
    assert (jobs.tick, jobs.size_tick, jobs.stamp_is_end) == (0.001, 0.001, False)
    assert (jobs.stamp_is_clock, jobs.in_seconds, jobs.size_is_response) == (True, True, True)


def test_known_formats_as_other_programs_save_them(load):
    seconds = JMETER.replace("000,", ",").replace(",1,a", ",1000,a")
    assert load(seconds).arrival.tolist() == [0, 1]
    quoted = '"JobID"|"Submit"|"Elapsed"\n"1"|"2024-03-01T10:00:00"|"00:02:00"\n'
    assert load(quoted).size.tolist() == [120]
