"""Logs that real proxies wrote, of the same 8,000 requests on 10 one-core FCFS backends.

Their mean work was 80.4 ms. On those requests HAProxy 2.6 gave a mean response of 111.5 ms with
`leastconn`, 184.7 ms with `random(2)` and 259.1 ms in rotation.
"""

from pathlib import Path

import pytest

import lbsim
from lbsim.traces import TraceSpec, prepare_trace

LOGS = Path(__file__).parents[1] / "fixtures" / "logs"
HAPROXY = Path(__file__).parents[2] / "experiments" / "traces" / "haproxy.log.gz"
USUAL, WITH_EXACT_STAMPS = ["round-robin", "power-of-d(d=2)", "jsq"], [391, 296, 210]
pytestmark = pytest.mark.filterwarnings("ignore:.*(duration of 0|queueing twice)")


def means(trace, servers, dispatch):
    config = {"servers": servers, "trace": trace, "replications": 8}
    results = lbsim.sweep({**config, "sweep": {"dispatch": dispatch}}, workers=1)
    return (1000 * results.summary["mean_response"]).tolist()


def test_the_haproxy_log_predicts_the_real_means():
    trace = {"path": HAPROXY, "served": "fcfs"}
    work = prepare_trace(TraceSpec.parse(trace, LOGS)).trace.size
    assert work.mean() == pytest.approx(0.0804, rel=0.01)
    predicted = means(trace, 10, ["least-conn", "haproxy-random", "round-robin"])
    assert predicted == pytest.approx([111.5, 184.7, 259.1], rel=0.05)


@pytest.mark.parametrize("served", ["ps", "ps(cores=2)", "fcfs(cores=2)", "fcfs(cores=16)"])
def test_no_other_model_passes_for_the_haproxy_log(served):
    with pytest.raises(lbsim.ConfigError, match=r'does not fit.*served = "fcfs\(cores=1\)"'):
        prepare_trace(TraceSpec.parse({"path": HAPROXY, "served": served}, LOGS))


def test_whole_seconds_predict_nearly_what_exact_stamps_do():
    predicted = means(LOGS / "nginx-seconds.log.gz", 14, USUAL)
    assert predicted == pytest.approx(WITH_EXACT_STAMPS, rel=0.1)


def test_msec_is_used_where_the_line_has_it():
    log = LOGS / "nginx-msec.log.gz"
    assert prepare_trace(TraceSpec.parse(log, LOGS)).spread is None
    # In rotation, the order of a few jobs that tie moves the mean by some percent.
    assert means(log, 14, USUAL) == pytest.approx(WITH_EXACT_STAMPS, rel=0.04)


@pytest.mark.parametrize("log", [HAPROXY, *sorted(LOGS.glob("*.gz"))], ids=lambda log: log.name)
def test_a_replay_of_the_durations_is_warned_of(log):
    warnings = prepare_trace(TraceSpec.parse(log, LOGS)).trace.warnings
    assert any("counts queueing twice" in text for text in warnings)
