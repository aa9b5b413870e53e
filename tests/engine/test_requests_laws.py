"""What must hold of any run with requests, whatever its policy; known traps; and bad input."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from replay import random_trace, replay
from request_cases import random_settings, simulate_and_listen, with_jobs

import lbsim

pytestmark = [pytest.mark.usefixtures("interpreted"), pytest.mark.filterwarnings("ignore")]

POLICIES = ["random", "jsq", "jiq", "power-of-d", "least-work", "peak-ewma", "haproxy-random"]


def most_at_once(starts, ends):
    return max(((starts <= time) & (time < ends)).sum() for time in starts)


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), dispatch=st.sampled_from(POLICIES))
def test_laws(seed, dispatch):
    point = random_settings(seed, dispatch={"name": dispatch}, users=None)
    point = with_jobs(point, seed, count=20, ties=seed % 2)
    results, _, dispatchers, subsets = simulate_and_listen(point)
    jobs, tries = results.jobs, results.tries

    assert jobs["job"].tolist() == list(range(20))
    assert (jobs["ended"] - jobs["arrival"]).between(0, point.get("timeout", 1e9) + 1e-9).all()
    numbered = [(job, place) for job, count in enumerate(jobs["tries"]) for place in range(count)]
    assert list(zip(tries["request"], tries["try_number"], strict=True)) == numbered
    assert jobs["tries"].max() <= 1 + point.get("retries", 0) + ("hedge" in point)
    winners = tries[tries["outcome"] == "answered"]
    assert winners["request"].tolist() == jobs["job"][jobs["outcome"] == "answered"].tolist()
    assert "unfinished" not in {*jobs["outcome"], *tries["outcome"], *tries["fate"]}

    placed = tries[tries["server"] >= 0]
    for (dispatcher, server), own in placed.groupby([placed["request"].map(dispatchers), "server"]):
        assert not subsets or server in subsets[dispatcher * (point["dispatchers"] > 1)]
        assert most_at_once(own["reached"], own["ended"]) <= point.get("max_conns", math.inf)


@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_the_work_of_the_tries_is_the_time_that_cores_are_busy(seed):
    point = random_settings(
        seed, dispatch={"name": "jsq"}, users=None, outages=None, slowdowns=None
    )
    point["discipline"] = {**point["discipline"]}
    point["discipline"].pop("switch_cost", None)
    tries = simulate_and_listen(with_jobs(point, seed, count=20))[0].tries.dropna(subset="reached")
    for _, own in tries.groupby("server"):
        edges = np.unique([own["reached"], own["left"]])
        present = [((own["reached"] <= time) & (time < own["left"])).sum() for time in edges[:-1]]
        busy = np.diff(edges) @ np.minimum(present, point["cores"])
        assert own["work"].sum() == pytest.approx(busy)


def test_joining_a_queue_is_no_reply():
    summary = replay([(time, 0.01) for time in range(9)], timeout=0.001).summary
    assert summary[["failure_rate", "goodput"]].to_numpy().tolist() == [[1, 0]]


def test_a_response_counts_earlier_tries_and_back_offs():
    outage = {"start": 0.5, "duration": 1}
    summary = replay([(0, 1)], outages=outage, retries=1, backoff=3).summary
    assert summary[["mean_response", "p99_response"]].iloc[0].tolist() == pytest.approx([4.5] * 2)


def test_there_is_no_hidden_timeout():
    assert replay([(0, 1e9), (1, 1)], retries=1).jobs["finish"].tolist() == [1e9, 1e9 + 1]


def test_a_server_that_fails_fast_draws_the_tries():
    trace = random_trace(1, 150, rate=2.5, ties=False)
    results = replay(trace, servers=4, dispatch="least-conn", outages={"servers": [0]})
    assert results.by_server["try_share"][0] > 0.4
    assert results.summary["failure_rate"][0] == pytest.approx(results.by_server["try_share"][0])


def test_fresh_sizes_of_a_trace_are_rows_of_the_same_class():
    trace = random_trace(1, 30, rate=0.1, ties=False)
    tries = replay(trace, error_rate=1, retries=4, try_sizes="fresh").tries
    class_of_size = dict(zip(trace["size"], trace["class"], strict=True))
    assert tries["size"].map(class_of_size).tolist() == trace["class"].repeat(5).tolist()
    assert tries.groupby("request")["size"].nunique().mean() > 3.5


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"retries": 10**9}, "retries.*1,000"),
        ({"retries": 1.5}, "retries.*integer"),
        ({"timeout": 0}, "timeout.*greater than 0"),
        ({"timeout": "5/s"}, "timeout.*a rate, not a time"),
        ({"try_timeout": math.nan}, "try_timeout.*finite"),
        ({"patience": 0}, "patience.*capacity"),
        ({"patience": "exponental"}, "patience.*did you mean 'exponential'"),
        ({"cancel": "sometimes"}, "'never', 'queued' or 'always'"),
        ({"error_rate": 1.5}, "error_rate.*1"),
        ({"backoff": math.nan}, "backoff.*not a time"),
        ({"backoff": "jitter(bas=1)"}, "did you mean 'base'"),
        ({"retry_budget": "10%"}, "choose from envoy, grpc, tokens"),
        ({"retry_budget": "tokens(ratio=nan)"}, "ratio.*finite"),
        ({"hedge": "p100"}, 'hedge.*such as "p95"'),
        ({"hedge": 1, "servers": 1}, "raise servers"),
        ({"hedge": 1, "subset": 1}, "raise subset"),
        ({"network": -1}, "network.*not a time"),
        ({"health": "haproxy"}, "choose from checks"),
        ({"health": "checks(interval=1e-9)"}, "raise its interval"),
        ({"slow_start": 5}, "set outages or health"),
        ({"max_conns": 0}, "max_conns"),
        ({"subset": 5}, "subset = 5 is more than servers = 4"),
        ({"dispatcher_shares": [1, 2]}, "one share for each dispatcher"),
        ({"dispatch": "central-queue", "max_conns": 2}, "cannot be combined"),
        ({"load": None, "users": 3, "health": "nginx"}, "raise think"),
    ],
    ids=str,
)
def test_bad_input_is_refused(bad, message):
    with pytest.raises(lbsim.ConfigError, match=message):
        lbsim.simulate(**{"load": 0.5, "servers": 4, "workers": 1, **bad})
