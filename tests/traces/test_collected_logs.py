"""A log gives the same jobs compressed, under a collector's prefix, or rotated into many files."""

import bz2
import gzip
import io
import json
import lzma
import tarfile

import pytest

from lbsim.config.errors import ConfigError
from lbsim.traces import TraceSpec, load_trace
from lbsim.traces.read import decompress

PACKS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zstd": decompress.zstd.compress,
}
COMBINED = '192.0.2.1 - - [14/Mar/2025:10:00:0{} +0000] "GET / HTTP/1.1" 200 5 "-" "a" {}'
NGINX = [COMBINED.format(1, "0.250"), COMBINED.format(3, "1.500")]
ENDS = ["2025-03-14T10:00:01.900000123Z", "2025-03-14T10:00:03.200000123Z"]
ENVOY = [
    json.dumps({"start_time": f"2025-03-14T10:00:0{start}Z", "duration": ms, "upstream_host": "a"})
    for start, ms in [("1.650", 250), ("1.700", 1500)]
]
STAMPED = {
    "cri": lambda time, line: f"{time} stdout F {line}",
    "cri in parts": lambda time, line: f"{time} stdout P {line[:9]}\n{time} stdout F {line[9:]}",
    "docker": lambda time, line: json.dumps(
        {"log": f"{line}\n", "stream": "stdout", "time": time}, separators=(",", ":")
    ),
    "kubectl": lambda time, line: f"[pod/web-1/proxy] {time} {line}",
    "rfc 5424": lambda time, line: f'<134>1 {time} lb proxy 7 - [a b="c"] {line}',
    "rsyslog": lambda time, line: f"{time} lb proxy[7]: {line}",
}
UNSTAMPED = ["<190>Mar  4 10:00:01 lb proxy: ", "Mar 14 10:00:01 proxy[7]: ", "web-1  | "]


def jobs(trace):
    return trace.arrival.tolist(), trace.size.tolist()


@pytest.mark.parametrize("lines", [NGINX, ENVOY], ids=["text", "json"])
@pytest.mark.parametrize("wrap", STAMPED.values(), ids=STAMPED)
def test_a_prefix_gives_its_finer_stamp(load, wrap, lines):
    trace = load("\n".join([wrap(ENDS[0], "starting up"), *map(wrap, ENDS, lines)]))
    assert jobs(trace) == ([0, 0.05], [0.25, 1.5])
    assert trace.tick <= 0.001


@pytest.mark.parametrize("prefix", UNSTAMPED)
def test_a_prefix_with_no_stamp(load, prefix):
    assert jobs(load("\n".join(prefix + line for line in NGINX))) == ([0, 0.75], [0.25, 1.5])
    assert jobs(load("\n".join(prefix + line for line in ENVOY))) == ([0, 0.05], [0.25, 1.5])


def test_the_stamp_of_a_buffered_line_is_not_used(load):
    trace = load("\n".join(STAMPED["cri"](ENDS[1], line) for line in NGINX))
    assert (jobs(trace), trace.tick) == (([0, 0.75], [0.25, 1.5]), 1)


def test_prefixes_and_odd_lines_keep_in_step_over_many_blocks(load):
    lines = []
    for row in range(6000):
        end = f"10:{row // 600:02}:{row // 10 % 60:02}"
        line = COMBINED.format(1, f"rt=0.{row % 7 + 1:03}").replace("10:00:01", end)
        line = line[:60] if row % 1000 == 999 else line
        lines.append(f"2025-03-14T{end}.{row % 10}0{row % 7 + 1}Z stdout F {line}")
    trace = load("\n".join(lines))
    rows = [row for row in range(6000) if row % 1000 != 999]
    assert jobs(trace) == ([row / 10 for row in rows], [(row % 7 + 1) / 1000 for row in rows])
    assert trace.warnings == ("skipped 6 rows not matching the pattern (first at line 1000)",)


@pytest.mark.parametrize(("name", "pack"), PACKS.items(), ids=PACKS)
def test_compression(load, monkeypatch, name, pack):
    packed = b"".join(pack(f"{line}\n".encode()) for line in NGINX)
    assert jobs(load(packed, "log")) == ([0, 0.75], [0.25, 1.5])
    for damaged in (packed[:-9], packed[:12] + bytes(20) + packed[32:]):
        with pytest.raises(ConfigError, match=f"{name} data is damaged"):
            load(damaged)
    monkeypatch.setattr(decompress, "_ALWAYS_UNZIPPED", 1 << 16)
    with pytest.raises(ConfigError, match="unzips to over 200 times"):
        load(pack(b"arrival,size\n" + b"1,1\n" * 200_000))


def test_other_binary_files_are_named(load):
    with tarfile.open(fileobj=(tar := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("access.log"))
    with pytest.raises(ConfigError, match="tar archive"):
        load(tar.getvalue())
    with pytest.raises(ConfigError, match="Gatling"):
        load(b"\0\0\0\0\x063.13.1\0\0\0\0")


@pytest.fixture
def load_files(tmp_path):
    folder = tmp_path / "logs [old]"
    folder.mkdir()

    def write_and_load(files, path="*", **keys):
        for name, text in files.items():
            pack = gzip.compress if name.endswith(".gz") else bytes
            (folder / name).write_bytes(pack(text.encode()))
        return load_trace(TraceSpec.parse({"path": path, **keys}, folder))

    return write_and_load


def test_rotated_files(load_files):
    files = {"a.log": "", "a.log.1": f"oops\n{NGINX[1]}", "a.log.2.gz": NGINX[0], "b.log": "x"}
    trace = load_files(files, "a.log*")
    assert jobs(trace) == ([0, 0.75], [0.25, 1.5])
    assert trace.warnings == ("skipped 1 row not matching the pattern (line 1 of a.log.1)",)
    assert len(load_files({"a.log": NGINX[1]}, "a.log*")) == 3


def test_each_file_has_its_own_header(load_files):
    trace = load_files({"1.csv": "arrival,size\n0,1\n", "2.csv": "size;key;arrival\n0;x;1\n2;y;3"})
    assert jobs(trace) == ([0, 3], [1, 2])
    assert trace.warnings[0] == "skipped 1 row with a size of 0 or less (line 2 of 2.csv)"


def test_a_name_with_wildcards_may_be_a_file(load_files):
    assert len(load_files({"a[1].log": NGINX[0], "a1.log": "\n".join(NGINX)}, "a[1].log")) == 1


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "no file matches"),
        ({"a": "", "b": ""}, "no rows"),
        ({"a": NGINX[0], "b": ENVOY[0]}, "a is nginx and b is envoy"),
        ({"a.1": NGINX[0], "a.1.gz": NGINX[0]}, "the same jobs twice"),
        ({"a": NGINX[0], "b": "<html>"}, "b: it is XML"),
        ({"a": "\n".join(NGINX), "b": "\n".join(NGINX)}, "over 3 rows"),
    ],
)
def test_files_that_are_not_one_log(load_files, monkeypatch, files, message):
    monkeypatch.setattr(decompress, "MOST_ROWS", 3)
    with pytest.raises(ConfigError, match=message):
        load_files(files)


def test_the_files_of_a_glob_share_the_limit_on_growth(load_files, monkeypatch):
    monkeypatch.setattr(decompress, "_ALWAYS_UNZIPPED", 1 << 20)
    text = "arrival,size,note\n1,1," + "x" * 400_000
    with pytest.raises(ConfigError, match=r"2.gz: it unzips"):
        load_files({f"{number}.gz": text for number in range(3)})


SAMPLE = '<httpSample t="5" ts="1741946400000"/>'
SPAN = {"startTimeUnixNano": "1741946401000000000", "endTimeUnixNano": "1741946402000000000"}
WIDE = {**SPAN, "attributes": [{"key": str(key), "value": "1"} for key in range(2001)]}


def otlp(spans):
    return json.dumps({"resourceSpans": [{"scopeSpans": [{"spans": spans}]}]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'<!DOCTYPE a [<!ENTITY b SYSTEM "b.txt">]><a>{SAMPLE}&b;</a>', "DOCTYPE"),
        (f"<a>{SAMPLE}" + "<a>" * 200, "nested over 100 deep"),
        (f"<a>{SAMPLE}\n</b>", "line 2 is not valid XML"),
        (f"<a>{SAMPLE * 9}</a>", "over 8 rows"),
        ("<a><sample " + " ".join(f'a{k}=""' for k in range(2001)) + "/></a>", "2,000 fields"),
        (otlp([SPAN] * 9), "over 8 rows"),
        (otlp([WIDE]), "2,000 fields"),
        ('{\n"log":' + "[" * 100_000, "line 1 does not start a valid JSON object"),
        ("\t".join(f"a{k}:1" for k in range(2001)), "2,000 fields"),
        ("#Fields: " + " ".join(f"a{k}" for k in range(2001)) + "\n" + "1 " * 2001, "2,000 fields"),
        (NGINX[0] + "x" * 32_000, "over 32,000 characters"),
    ],
    ids=range(11),
)
def test_the_limits_hold_in_every_syntax(load, monkeypatch, text, message):
    monkeypatch.setattr(decompress, "MOST_ROWS", 8)
    with pytest.raises(ConfigError, match=message):
        load(text)


def test_xml_that_was_cut_short_keeps_its_jobs(load):
    trace = load(f"<testResults>\n{SAMPLE}\n{SAMPLE}\n<httpSam")
    assert (len(trace), "cut short" in trace.warnings[0]) == (2, True)
