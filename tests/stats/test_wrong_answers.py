"""Ways in which a run can look right and be wrong. Each gets the right answer, or says why not."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from replay import replay

import lbsim
from lbsim.model.heavy_tails import infinite_mean, slowdown_diverges
from lbsim.model.resolve import Resolver
from lbsim.plugin import Dispatch, RandomSplit


class KeyModulo(Dispatch):
    """Declares nothing, so that only the data can show a hot server."""

    def choose(self, servers, job):
        return job.key % servers.count


class FalselyRandom(Dispatch):
    """Takes the shorter of two queues, but declares a random split."""

    def choose(self, servers, job):
        return int(servers.length(1) < servers.length(0))

    def routing(self, system):
        return RandomSplit()


def row_of(**point):
    return lbsim.simulate(**point).summary.iloc[0]


def assert_holds(row, exact, metric="mean_response"):
    assert row[metric] == pytest.approx(exact, abs=1.75 * row[f"{metric}_ci"])


def slow(factor):
    return [{"servers": [0], "factor": factor}]


def beside_a_full_server(servers, load, factor, capacity):
    """Return the mean response of M/M/1 queues beside one overloaded M/M/1/K."""
    chances = (load * factor) ** np.arange(capacity + 1.0)
    jobs = chances @ np.arange(capacity + 1) / chances.sum()
    return (jobs + (servers - 1) * load / (1 - load)) / (1 / factor + (servers - 1) * load)


@pytest.mark.parametrize("policy", [{}, {"dispatch": KeyModulo, "keys": "zipf(count=200, s=0)"}])
def test_one_slow_server_among_many_is_given_time_to_fill(policy):
    row = row_of(servers=200, load=0.3, capacity=60, slowdowns=slow(5), precision=0.05, **policy)
    assert row.status == "ok"
    assert_holds(row, beside_a_full_server(200, 0.3, 5, 60))


def test_a_server_that_would_take_too_long_to_fill_is_named():
    # The right mean is 3.086, and it takes 12 million arrivals to fill the buffer.
    assert beside_a_full_server(2000, 0.3, 4, 1000) == pytest.approx(3.086, abs=1e-3)
    point = {"servers": 2000, "load": 0.3, "capacity": 1000, "slowdowns": slow(4)}
    row = row_of(**point, jobs=80_000, warmup=40_000)
    assert (row.status, "has not settled" in row.note) == ("imprecise", True)


def test_an_overloaded_server_is_found_from_its_measured_load():
    point = {"load": 0.3, "dispatch": KeyModulo, "keys": "zipf(count=100, s=0)"}
    row = row_of(servers=100, **point, slowdowns=slow(4.5), precision=0.1)
    assert row.status == "unstable"
    load = float(row.note.partition("Server 0 has a load of ")[2].split()[0].rstrip("."))
    assert load == pytest.approx(1.35, abs=0.05)


def test_a_nearly_full_server_is_not_hidden_by_many_idle_ones():
    point = {"load": 0.3, "dispatch": KeyModulo, "keys": "zipf(count=1000, s=0)", "precision": 0.1}
    row = row_of(servers=1000, **point, slowdowns=slow(3.3), max_jobs=3_000_000)
    assert (row.status, "server 0" in row.note) == ("imprecise", True)


def test_huge_jobs_that_outlast_the_run_are_allowed_for():
    point = {"servers": 500, "load": 0.5, "sizes": "lognormal(sigma=2)", "discipline": "ps"}
    assert_holds(row_of(**point, jobs=10_000, warmup=5000), 2)


def test_a_closed_system_with_heavy_thinks_starts_in_equilibrium():
    point = {"users": 200, "cores": 10, "think": "pareto(alpha=1.2, mean=20)"}
    row = row_of(**point, replications=100, jobs=8000, warmup=2000)
    assert row.status == "ok"
    assert_holds(row, 1.614)


def test_replications_that_differ_for_good_ask_for_more_of_them():
    row = row_of(users=40, cores=2, think="discrete(values=[10, 1e9], weights=[1, 1e-8])")
    assert (row.status, row.note.endswith("Raise replications.")) == ("imprecise", True)
    assert row.jobs < 10**7


@pytest.mark.parametrize("discipline", ["lcfs", "srpt"])
def test_starvation_is_named_and_never_wins_unremarked(discipline):
    results = lbsim.sweep({"users": 20, "think": 0, "sweep": {"discipline": ["fcfs", discipline]}})
    fair, row = (results.summary.iloc[point] for point in (0, 1))
    assert (fair.status, fair.starved, row.status) == ("ok", 0, "imprecise")
    assert row.note.startswith("Jobs starve")
    assert "Raise" not in row.note
    if discipline == "lcfs":
        assert row.starved == 18 * 8
        assert row.mean_response + row.mean_response_ci == pytest.approx(20, rel=0.01)
        assert results.ranking()["verdict"].tolist() == [
            "best, but starves jobs",
            "worse, but the winner starves jobs",
        ]


def test_a_winner_that_drops_jobs_says_so_though_its_rival_drops_more():
    config = {"load": 0.9, "capacity": 3, "jobs": 20_000, "sweep": {"speeds": [1, 2]}}
    config["arrival_rate"] = config.pop("load")
    assert lbsim.sweep(config).ranking(by="speeds")["verdict"][0] == "best, but drops jobs"


def test_a_run_that_disagrees_with_an_exact_formula_is_not_ok():
    row = row_of(servers=2, load=0.7, dispatch=FalselyRandom, jobs=20_000, warmup=1000)
    assert (row.status, "exact formula gives a mean response of 3.333" in row.note) == (
        "imprecise",
        True,
    )


def test_a_limit_is_marked_where_the_simulation_contradicts_it():
    config = {"load": 0.9, "dispatch": "power-of-d", "sweep": {"servers": [10, 1000]}}
    few, many = lbsim.sweep({**config, "precision": 0.02}).summary["theory_contradicted"]
    assert ("mean_response" in few, "mean_response" in many) == (True, False)


@pytest.mark.parametrize(
    "point",
    [
        {"arrivals": "mmpp(ratio=20, share=1e-5, burst=30)"},
        {"slowdowns": [{"factor": 50, "every": 1e4, "duration": 100}]},
    ],
    ids=str,
)
def test_a_run_that_met_few_bursts_is_not_ok(point):
    assert row_of(load=0.3, jobs=10_000, warmup=5000, **point).status == "imprecise"


def test_time_averages_allow_for_gaps_that_were_never_drawn():
    row = row_of(load=0.3, arrivals="discrete(values=[1, 1e8], weights=[1, 5e-9])", jobs=10_000)
    assert row.throughput == pytest.approx(0.45, rel=1e-3)
    assert_holds(row, 0.3, "throughput")


def test_percentiles_under_an_infinite_mean_hold_or_are_withheld():
    row = row_of(load=0.8, sizes="pareto(alpha=1.5)", jobs=2_000_000)
    assert row.status == "infinite-mean"
    assert_holds(row, 231, "p90_response")
    assert np.isnan([row.p99_response, row.p999_response, row.p99_response_ci]).all()
    assert (
        "p99_response, p999_response, p99_wait, p99_slowdown: it depends on rare jobs"
        in row.withheld
    )


def test_a_rare_wait_has_an_interval_that_holds_or_none():
    exact = 1.4724e-4  # Erlang's C formula.
    point = {"load": 0.75, "cores": 100, "sweep": {"seed": range(12)}}
    short = lbsim.sweep(point).summary
    assert (short["mean_wait_ci"].isna() == short["withheld"].str.contains("mean_wait")).all()
    both = pd.concat([short, lbsim.sweep({**point, "jobs": 250_000}).summary]).dropna(
        subset="mean_wait_ci"
    )
    assert len(both) >= 8
    assert (abs(both["mean_wait"] - exact) > both["mean_wait_ci"]).sum() <= 2


@pytest.mark.parametrize(
    ("point", "metric", "exact"),
    [
        ({"capacity": 16}, "loss_rate", 0.5**17 / (1 - 0.5**17)),
        ({"slo": 20}, "slo_miss_rate", math.exp(-10)),
    ],
)
def test_a_share_that_was_never_seen_gets_an_upper_bound(point, metric, exact):
    summary = lbsim.sweep(
        {"load": 0.5, "jobs": 4000, **point, "sweep": {"seed": range(20)}}
    ).summary
    assert (summary[metric] == 0).sum() >= 10
    assert (abs(summary[metric] - exact) <= summary[f"{metric}_ci"]).all()
    assert summary[f"{metric}_ci"].median() < 0.005


def test_a_loss_that_cannot_happen_has_no_bound():
    assert np.isnan(row_of(load=0.5, jobs=4000).loss_rate_ci)


@settings(max_examples=15)
@given(st.lists(st.floats(0.01, 100), min_size=1, max_size=30))
def test_percentiles_of_few_jobs_are_exact(interpreted, sizes):
    row = replay([(0, size) for size in sizes]).summary.iloc[0]
    expected = np.quantile(np.cumsum(sizes), [0.5, 0.9, 0.99], method="inverted_cdf")
    assert [row.p50_response, row.p90_response, row.p99_response] == pytest.approx(expected)


def test_percentiles_of_many_jobs_stay_within_the_extremes():
    classes = [
        {"name": "a", "sizes": "constant(mean=25)"},
        {"name": "b", "sizes": "constant(mean=0.3)"},
    ]
    rows = lbsim.simulate(load=0.01, cores=100, classes=classes, jobs=5000).classes
    for name in ("p50_response", "p999_response"):
        assert rows[name].tolist() == pytest.approx([25, 0.3], rel=1e-9)


@pytest.mark.parametrize(
    ("gap", "point", "words"),
    [
        (1 / 1.3, {}, "The load is 1.3"),
        (5, {"load": 2}, "The load is 2"),
        (0.7, {"servers": 2, "dispatch": KeyModulo}, "Server 0 has a load of 1.4"),
        (1.1, {}, ""),
    ],
)
def test_an_overloaded_replay_says_that_delay_grows_with_the_trace(interpreted, gap, point, words):
    trace = pd.DataFrame({"arrival": np.arange(200) * gap, "size": 1.0, "key": "hot"})
    row = replay(trace, **point).summary.iloc[0]
    assert words in row.note
    assert row.note.startswith("The queues grow throughout the replay") == bool(words)


@pytest.mark.parametrize(("limit", "is_infinite"), [(2, True), (3, True), (8, False)])
def test_limited_sharing_has_an_infinite_mean_if_few_huge_jobs_fill_it(limit, is_infinite):
    # At load 0.7 it takes 1, 1 and 3 huge jobs, and a tail index of 1.5 is too heavy for 1 or 2.
    point = {"load": 0.7, "sizes": "pareto(alpha=1.5)", "discipline": f"ps(limit={limit})"}
    assert bool(infinite_mean(Resolver().model(point))) == is_infinite


@pytest.mark.parametrize(
    ("discipline", "diverges"),
    [("ps(limit=4)", True), ("gittins", True), ("nudge", True), ("ps", False), ("srpt", False)],
)
def test_the_mean_slowdown_is_infinite_where_tiny_jobs_wait(discipline, diverges):
    assert slowdown_diverges(Resolver().model({"load": 0.7, "discipline": discipline})) == diverges
