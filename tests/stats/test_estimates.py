"""Estimates beside NumPy on the recorded jobs, and beside published and textbook values."""

import numpy as np
import pandas as pd
import pytest
from replay import replay

import lbsim


def assert_near(row, metric, expected, own_error=0.0):
    """Allow 3.5 standard errors, and insist that those are small enough to tell."""
    error = np.hypot(row[f"{metric}_ci"] / 2, own_error)
    assert error < 0.015 * expected
    assert row[metric] == pytest.approx(expected, abs=3.5 * error)


@pytest.fixture(scope="module")
def recorded():
    point = {"servers": 3, "speeds": [1, 2], "load": 0.55, "sizes": "lognormal(sigma=1.5)"}
    point |= {"jobs": 20_000, "warmup": 500, "slo": 4, "capacity": 30, "variance_reduction": False}
    results = lbsim.simulate(**point, record_jobs=True)
    jobs = results.jobs.dropna(subset="finish").copy()
    jobs["response"] = jobs["finish"] - jobs["arrival"]
    jobs["wait"] = jobs["start"] - jobs["arrival"]
    jobs["slowdown"] = jobs["response"] / (jobs["finish"] - jobs["start"])
    return results, jobs, lbsim.simulate(**point)


def test_recording_jobs_changes_no_number(recorded):
    results, _, unrecorded = recorded
    pd.testing.assert_frame_equal(results.summary, unrecorded.summary, check_exact=True)


def test_the_summary_is_that_of_the_jobs(recorded):
    results, jobs, _ = recorded
    row = results.summary.iloc[0]
    for name in ("response", "wait", "slowdown"):
        assert row[f"mean_{name}"] == pytest.approx(jobs[name].mean(), rel=1e-6)
        assert row[f"p99_{name}"] == pytest.approx(jobs[name].quantile(0.99), rel=0.008)
    for name, share in {"p50": 0.5, "p90": 0.9, "p999": 0.999}.items():
        assert row[f"{name}_response"] == pytest.approx(jobs["response"].quantile(share), rel=0.008)
    assert row.wait_probability == pytest.approx((jobs["wait"] > 0).mean())
    assert row.slo_miss_rate == pytest.approx((jobs["response"] > 4).mean())
    assert row.loss_rate == pytest.approx(1 - len(jobs) / 160_000)
    assert row.loss_rate > 0


def test_the_other_tables_are_those_of_the_jobs(recorded):
    results, jobs, _ = recorded
    for table, key in ((results.replications, "replication"), (results.by_server, "server")):
        np.testing.assert_allclose(table["mean_response"], jobs.groupby(key)["response"].mean())
    slower = [(jobs["response"] >= value).mean() for value in results.latency["response"]]
    np.testing.assert_allclose(results.latency["fraction"], slower, atol=1e-5)
    ordered = jobs.sort_values("size")
    for group in results.by_size.itertuples():
        members = ordered[
            round(group.quantile_from * len(jobs)) : round(group.quantile_to * len(jobs))
        ]
        assert group.mean_size == pytest.approx(members["size"].mean(), rel=0.005)
        assert group.mean_response == pytest.approx(members["response"].mean(), rel=0.01)
        assert group.size_to == pytest.approx(members["size"].max(), rel=0.01)


@pytest.mark.parametrize("size", [1.0, 0.3, 1e-9, 7e11])
def test_percentiles_of_a_constant(interpreted, size):
    row = replay([(2 * k * size, size) for k in range(20)]).summary.iloc[0]
    assert [row.p50_response, row.p999_response] == pytest.approx([size, size], rel=0.008)
    assert row.p99_wait == 0


@pytest.mark.parametrize(
    ("d", "load", "servers", "mean_jobs"),
    [(2, 0.7, 10, 1.2193), (2, 0.9, 100, 2.3931), (3, 0.9, 20, 2.0517)],
)
def test_published_supermarket_means(d, load, servers, mean_jobs):
    point = {"servers": servers, "load": load, "dispatch": f"power-of-d(d={d})"}
    row = lbsim.simulate(**point, precision=0.004).summary.iloc[0]
    assert_near(row, "mean_response", mean_jobs / load, own_error=0.003 / load)


def test_mitzenmachers_tail():
    tails = lbsim.simulate(servers=5000, load=0.7, dispatch="power-of-d", jobs=10**6).tails
    for row in tails[1:4].to_dict("records"):
        assert row["fraction_theory"] == pytest.approx(0.7 ** (2 ** row["length"] - 1))
        assert_near(row, "fraction", row["fraction_theory"])


@pytest.mark.parametrize(
    ("point", "metric", "expected"),
    [
        ({"load": 0.5}, "p90_response", 2 * np.log(10)),
        ({"load": 0.5, "cores": 5}, "wait_probability", 0.13037),
        ({"arrival_rate": 4.5, "cores": 5, "capacity": 10}, "loss_rate", 0.075699),
        ({"arrival_rate": 1.2, "capacity": 10}, "mean_response", 6.92614),
        ({"load": 0.8, "arrivals": "constant"}, "mean_response", 2.69273),
        ({"users": 20, "think": 15}, "mean_response", 5.95543),
        ({"load": 0.5, "discipline": "srpt", "estimates": "exponential"}, "mean_response", 1.6583),
    ],
    ids=str,
)
def test_textbook_values(point, metric, expected):
    row = lbsim.simulate(**point, jobs=400_000).summary.iloc[0]
    assert_near(row, metric, expected)
    assert row[f"{metric}_theory"] == pytest.approx(expected, rel=1e-4)
    assert (row.status, row.theory_kind) == ("ok", "exact")


def test_no_formula_is_shown_for_a_view_that_it_does_not_describe(interpreted):
    point = {"servers": 9, "load": 0.5, "view": "stale(period=5)", "jobs": 20, "warmup": 0}
    sweep = {**point, "replications": 1, "sweep": {"dispatch": ["random", "power-of-d"]}}
    theory = lbsim.sweep(sweep).summary["mean_response_theory"]
    np.testing.assert_array_equal(theory, [2, np.nan])


def test_control_variates_narrow_the_interval_and_leave_plain_averages():
    point = {
        "servers": 100,
        "load": 0.9,
        "dispatch": "power-of-d",
        "jobs": 200_000,
        "warmup": 20_000,
    }
    plain, adjusted = lbsim.simulate(**point, variance_reduction=False), lbsim.simulate(**point)
    assert adjusted.summary["mean_response_ci"][0] < 0.5 * plain.summary["mean_response_ci"][0]
    assert adjusted.replications["mean_response"].equals(plain.replications["mean_response"])
    assert_near(adjusted.summary.iloc[0], "mean_response", 2.3931 / 0.9, own_error=0.003)


def test_control_variates_are_off_for_sizes_with_a_wild_variance():
    results = lbsim.simulate(load=0.5, sizes="pareto(alpha=2.5)", jobs=20_000, warmup=100)
    plain = results.replications["mean_response"].mean()
    assert results.summary["mean_response"][0] == pytest.approx(plain)


def test_intervals_cover():
    sweep = {"load": 0.7, "precision": 0.05, "sweep": {"seed": range(150)}}
    summary = lbsim.sweep(sweep).summary
    for metric in ("mean_response", "p99_response", "mean_jobs", "wait_probability"):
        misses = abs(summary[metric] - summary[f"{metric}_theory"]) > summary[f"{metric}_ci"]
        assert misses.sum() <= 150 * 0.05 + 3 * np.sqrt(150 * 0.05 * 0.95), metric


@pytest.mark.parametrize("setting", ["sizes", "arrivals"])
def test_control_variates_do_not_reach_for_values_that_were_never_drawn(setting):
    rare = "discrete(values=[0.9, 1.1, 1e7], weights=[1, 1, 1e-8])"
    point = {"load": 0.7, setting: rare, "jobs": 20_000, "warmup": 1000}
    plain, default = lbsim.simulate(**point, variance_reduction=False), lbsim.simulate(**point)
    assert default.summary.mean_response[0] == plain.summary.mean_response[0]


@pytest.mark.parametrize(("huge", "chance"), [(1e5, 1e-8), (1e4, 1e-8), (1e3, 2e-7)])
def test_the_interval_allows_for_a_size_that_was_never_drawn(huge, chance):
    sizes = f"discrete(values=[1, {huge}], weights=[1, {chance}])"
    row = lbsim.simulate(load=0.5, sizes=sizes, max_jobs=200_000).summary.iloc[0]
    mean, second = 1 + huge * chance, 1 + huge**2 * chance
    exact = mean + 0.5 / mean * second / (2 * 0.5)
    assert row.status == "imprecise"
    assert exact - row.mean_response == pytest.approx(row.mean_response_ci, rel=0.1)


def test_a_replays_interval_is_that_of_its_replications_however_the_load_varies():
    arrivals = np.append(np.arange(2000.0), 2000 + np.arange(2000) * 0.13)
    results = replay(pd.DataFrame({"arrival": arrivals, "size": 1.0}), servers=10, replications=30)
    each = results.replications["mean_response"]
    assert results.summary["mean_response_ci"][0] == pytest.approx(2.045 * each.sem(), rel=0.25)
