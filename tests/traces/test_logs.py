"""Logs in the formats of real tools give the jobs that are known to be in them.

Those in made/ have invented values; real proxies wrote the others.
"""

import gzip
import json
import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from lbsim.config.errors import ConfigError
from lbsim.traces import TraceSpec, load_trace

LOGS = Path(__file__).parents[1] / "fixtures" / "logs" / "made"
TIMES = np.array([0, 1, 2, 4, 5, 7])
SIZES = np.array([0.12, 2, 0.045, 0.3, 1, 0.08])


def read(name, **keys):
    return load_trace(TraceSpec.parse({"path": name, **keys}, LOGS))


def assert_jobs(trace, arrivals, sizes):
    order = np.argsort(arrivals, kind="stable")
    assert trace.arrival == pytest.approx(np.sort(arrivals) - min(arrivals), abs=1e-6)
    assert trace.size == pytest.approx(np.array(sizes)[order], abs=1e-12)


@pytest.mark.parametrize(
    ("name", "tool"),
    {
        "alb.log": "alb",
        "app.ltsv": "nginx",
        "caddy.log": "caddy",
        "elb.log": "elb",
        "envoy-cri.log": "envoy",
        "envoy.json": "envoy",
        "gatling.log": "gatling",
        "haproxy-tcp.log": "haproxy",
        "istio-sidecar.log": "envoy",
        "jaeger.json": "jaeger",
        "jmeter-transactions.jtl": "jmeter",
        "jmeter.xml": "jmeter",
        "k6.json": "k6",
        "nginx-msec.log": "nginx",
        "page.har": "har",
        "postgres.log": "postgres",
        "sparse-column.json": "nginx",
        "traefik.json": "traefik",
        "zipkin.json": "zipkin",
    }.items(),
)
def test_exact_stamps(name, tool):
    trace = read(name)
    assert_jobs(trace, TIMES, SIZES)
    assert (trace.format_name, trace.size_is_response, trace.in_seconds) == (tool, True, True)
    assert 0 < trace.tick <= 0.001


@pytest.mark.parametrize("name", ["nginx.json", "iis.log", "k6.csv"])
def test_whole_second_end_stamps(name):
    trace = read(name)
    assert_jobs(trace, TIMES - SIZES, SIZES)
    assert (trace.tick, trace.stamp_is_end, trace.stamp_is_clock) == (1, True, True)


def test_traefiks_common_log_stamps_the_start():
    trace = read("traefik-clf.log")
    assert_jobs(trace, TIMES, SIZES)
    assert (trace.tick, trace.stamp_is_end) == (1, False)


def test_three_unlabelled_times_are_asked_about():
    with pytest.raises(ConfigError, match=r"extra1 \(0.001.*extra2.*extra3 \(0.120.*Set size"):
        read("nginx-connect-first.log")
    trace = read("nginx-connect-first.log", size="extra3")
    assert_jobs(trace, TIMES - SIZES, SIZES)
    assert (trace.warnings, trace.size_is_response) == ((), True)


def test_a_bare_last_number_is_asked_about():
    with pytest.raises(ConfigError, match=r"Apache.*%D") as error:
        read("apache-D.log")
    assert "NGINX" not in str(error.value)
    trace = read("apache-D.log", **dict(re.findall(r'(\w+) = "(.*?)"', str(error.value))))
    assert_jobs(trace, TIMES, SIZES)
    assert "no unit" in read("apache-D.log", size="last_number").warnings[0]


def test_a_logged_zero_is_a_short_request():
    trace = read("zero-ms.log")
    assert trace.size.tolist() == [0.001, 0.0005, 0.0005, 0.0005, 0.001, 0.0005]
    assert trace.warnings[0].startswith("4 jobs have a logged duration of 0")
    assert len(read("zero-ms.log", size="request_length - 90 + request_time")) == 2


def test_sub_samples_count_once():
    assert_jobs(read("jmeter-subsamples.jtl"), TIMES[:4], SIZES[:4])
    assert len(read("jmeter-subsamples.jtl", where="label != 'Home'")) == 8


@pytest.mark.parametrize("name", ["sacct-shift.txt", "sacct-blank.txt", "sacct-no-submit.txt"])
def test_sacct_in_fixed_width(name):
    assert_jobs(read(name), TIMES[:5], 1000 * SIZES[:5])


def test_sacct_without_the_usual_columns():
    assert_jobs(read("sacct-no-jobid.txt"), 600 * np.arange(30), [600] * 30)
    assert "add Submit" in read("sacct-no-submit.txt").warnings[-1]


def test_a_sidecars_outbound_calls_can_be_asked_for():
    trace = read("istio-sidecar.log", where="upstream_cluster.startswith('outbound')")
    assert trace.size[:3].tolist() == [0.06, 1, 0.022]
    assert "where keeps only rows for a call that is not inbound" in trace.warnings[0]


def lines_of(name):
    content = (LOGS.parent / name).read_bytes()
    return (gzip.decompress(content) if name.endswith(".gz") else content).decode().splitlines()


def test_real_caddy_and_envoy():
    rows = list(map(json.loads, lines_of("caddy-default.log")))
    starts = [row["ts"] - row["duration"] for row in rows]
    assert_jobs(read("../caddy-default.log"), starts, [row["duration"] for row in rows])
    rows = list(map(json.loads, lines_of("envoy-json.log")))
    starts = [datetime.fromisoformat(row["start_time"]).timestamp() for row in rows]
    assert_jobs(read("../envoy-json.log"), starts, [row["duration"] / 1000 for row in rows])


@pytest.mark.parametrize(
    "name", ["haproxy-tcplog.log", "../../../experiments/traces/haproxy.log.gz"]
)
def test_real_haproxy(name):
    rows = [line.split() for line in lines_of(name)]
    starts = [datetime.strptime(row[6], "[%d/%b/%Y:%H:%M:%S.%f]").timestamp() for row in rows]
    trace = read(f"../{name}")
    assert_jobs(trace, starts, [int(row[9].split("/")[-1]) / 1000 or 0.0005 for row in rows])
    assert set(trace.server_names) == {row[8].removeprefix("b/") for row in rows}


def test_real_nginx():
    rows = [dict(re.findall(r"(\w+)=(\S+)", line)) for line in lines_of("nginx-msec.log.gz")]
    starts = [round(float(row["msec"]) - float(row["rt"]), 3) for row in rows]
    sizes = [float(row["rt"]) or 0.0005 for row in rows]
    assert_jobs(read("../nginx-msec.log.gz"), starts, sizes)
    assert (read("../nginx-msec.log.gz").tick, read("../nginx-seconds.log.gz").tick) == (0.001, 1)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("haproxy-default.log", "HAProxy with no durations.*option httplog"),
        ("nginx-default.log", r"no durations; add \$request_time"),
    ],
)
def test_a_default_log_says_what_to_add(name, advice):
    with pytest.raises(ConfigError, match=advice):
        read(f"../{name}")


def test_sub_samples_with_names_of_their_own_are_warned_of(load):
    text = (LOGS / "jmeter-subsamples.jtl").read_text().replace("Home-", "/part/")
    assert "start together in one thread (first at line 3)" in load(text).warnings[0]
    assert load(text, where="label == 'Home'").warnings == ()
