import json
import math
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from lbsim.cli.trace import trace
from lbsim.config.errors import ConfigError
from lbsim.traces import TraceSpec, load_trace

TEXT = "t,cost (ms),estimate,class\n0,1000,2000,a\n1,3000,1500,[b]\x1b[2J\n2,0,1,a\n4,2000,2000,a\n"
MAPPING = ("--arrival", "t", "--size", "cost (ms)", "--size-unit", "ms")


@pytest.fixture(autouse=True)
def in_a_folder_with_a_trace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("log.csv").write_text(TEXT)


def run(*arguments, file="log.csv"):
    return CliRunner().invoke(trace, [file, *arguments], catch_exceptions=False).stdout


def test_the_figures():
    facts = json.loads(run(*MAPPING, "--json", "--no-picture"))
    assert (facts["rows"], facts["jobs"], facts["span"]) == (4, 3, 4)
    assert facts["skipped"] == [
        {"reason": "with a size of 0 or less", "count": 1, "first": "line 4"}
    ]
    assert (facts["sizes"]["mean"], facts["sizes"]["p50"], facts["sizes"]["max"]) == (2, 2, 3)
    assert facts["sizes"]["cv"] == pytest.approx(math.sqrt(2 / 3) / 2)
    arrivals = facts["arrivals"]
    assert (arrivals["mean_rate"], arrivals["offered_cores"], arrivals["gap_cv"]) == (
        0.75,
        1.5,
        0.5,
    )
    assert facts["estimates"] == pytest.approx(
        {"bias": 1, "sigma": math.log(2) * math.sqrt(2 / 3), "too_low_share": 1 / 3}
    )
    assert not list(Path().glob("*.png"))


def test_peak_rate_and_dispersion():
    times = [*(k / 15 for k in range(15)), 1.2, 1.4, 1.6, 1.8, 2]
    Path("log.csv").write_text("arrival,size\n" + "".join(f"{time},1\n" for time in times))
    arrivals = json.loads(run("--json", "--no-picture"))["arrivals"]
    assert (arrivals["interval"], arrivals["peak_rate"], arrivals["dispersion"]) == (1, 15, 5)


def test_the_printed_config_reads_the_same_jobs():
    file = "a 'b' $x^$ é.csv"
    Path("log.csv").rename(file)
    options = *MAPPING, "--where", 'class != "c"', "--window", "0..2s"
    text = run(*options, file=file)
    config = tomllib.loads(text[text.index("# Save") :])
    assert load_trace(TraceSpec.parse(config["trace"], Path())).size.tolist() == [1, 3]
    assert "4 read, 2 kept, 1 skipped, 0 left out by where, 1 left out by window" in text
    assert r"[b]\x1b[2J 50.0%" in text


def test_unknown_columns_are_listed_with_a_suggestion():
    with pytest.raises(ConfigError, match=r't \(0\), cost.*perhaps arrival = "t", size = "cost'):
        run()


def test_a_picture_replaces_only_its_own_kind():
    theirs = Path("log-trace.png")
    theirs.write_bytes(b"\x89PNG mine")
    for _ in range(2):
        assert "log-trace-2.png" in run(*MAPPING)
    assert Path("log-trace-2.png").read_bytes().startswith(b"\x89PNG")
    for name in ("log-trace.png", "log.csv", "absent/x.png"):
        with pytest.raises(ConfigError, match=name):
            run(*MAPPING, "--picture", name)
    assert (theirs.read_bytes(), Path("log.csv").read_text()) == (b"\x89PNG mine", TEXT)


def test_a_trace_of_one_job():
    Path("log.csv").write_text("arrival,size\n5,2\n")
    text = run()
    assert "1 read, 1 kept" in text
    assert "load =" not in text
