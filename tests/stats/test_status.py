"""With default settings, a right answer or a reason why not."""

import numpy as np
import pandas as pd
import pytest

import lbsim


def row_of(**settings):
    return lbsim.simulate(**settings).summary.iloc[0]


@pytest.mark.parametrize(
    ("point", "reason"),
    [
        ({"load": 1.0}, "The load is 1, so the servers cannot keep up."),
        ({"load": 50, "servers": 10}, "The load is 50"),
        ({"load": 0.7, "servers": 2, "speeds": [1, 0.4]}, "gives server 1 a load of 1.22"),
        ({"load": 0.7, "discipline": "round-robin(quantum=0.5, switch_cost=0.25)"}, "switch costs"),
        # Both probes miss the one fast server too often, which only the data can show.
        (
            {"load": 0.8, "servers": 10, "speeds": [20, *[1] * 9], "dispatch": "power-of-d"},
            "A queue grows without end",
        ),
    ],
    ids=str,
)
def test_unstable_points_are_found_quickly(point, reason):
    row = row_of(**point)
    assert (row.status, reason in row.note) == ("unstable", True)
    assert row.jobs < 10**6
    assert np.isnan([row.mean_response_ci, row.p99_response_ci, row.mean_response_theory]).all()


def test_an_overloaded_point_ends_within_the_memory_limit():
    row = row_of(load=3, jobs=10**11, warmup=0, replications=1, memory_limit=0.01)
    assert row.status == "unstable"
    assert 0 < row.unfinished <= 0.01 * 2**30 / 256


def test_jobs_that_never_finish_are_counted():
    row = row_of(load=2, discipline="srpt", jobs=5000, warmup=0, replications=1)
    assert (row.jobs, row.unfinished > 100) == (5000, True)


def test_a_high_priority_can_be_stable_in_an_unstable_system():
    classes = [{"name": "high"}, {"name": "low"}]
    results = lbsim.simulate(
        load=1.2, classes=classes, discipline="priority(preemptive=true)", jobs=10**5
    )
    assert results.classes["status"].tolist() == ["ok", "unstable"]
    high = results.classes.iloc[0]
    assert high.mean_response == pytest.approx(1 / (1 - 0.6), abs=2 * high.mean_response_ci)


def test_an_infinite_mean_is_not_given_an_interval():
    point = {"load": 0.5, "sizes": "pareto(alpha=1.5)", "dispatch": "power-of-d"}
    row = row_of(**point)
    assert (row.status, row.mean_response_theory) == ("infinite-mean", np.inf)
    assert np.isnan(row.mean_response_ci)
    shared = row_of(**point, discipline="ps", max_jobs=10**6)
    assert (shared.status, shared.mean_response_theory) == ("imprecise", pytest.approx(2))
    assert row_of(**point, capacity=5, max_jobs=10**5).status != "infinite-mean"


@pytest.mark.parametrize(
    ("point", "reason"),
    [
        ({"load": 0.95, "max_jobs": 10**5}, "Raise max_jobs"),
        ({"load": 0.5, "jobs": 5000, "precision": 0.001}, "not 0.1%"),
        ({"load": 0.99, "jobs": 2000, "warmup": 0}, "Raise jobs"),
        ({"load": 0.99, "servers": 20_000, "jobs": 100_000, "warmup": 0}, "still drifting"),
        (
            {"load": 0.99, "servers": 2000, "jobs": 10**5, "warmup": 0, "replications": 1},
            "no confidence interval",
        ),
        ({"load": 0.95, "servers": 2000, "jobs": 500, "warmup": 40_000}, "drifting"),
        ({"load": 0.3, "sizes": "pareto(alpha=2.3)", "jobs": 20_000}, "rare huge jobs"),
        (
            {
                "load": 0.3,
                "sizes": "discrete(values=[1, 1e5], weights=[1, 1e-8])",
                "max_jobs": 10**6,
            },
            "rare huge",
        ),
        (
            {"load": 0.5, "arrivals": "diurnal(period=1e7)", "jobs": 20_000, "warmup": 1000},
            "cycles",
        ),
    ],
    ids=str,
)
def test_imprecise_points_say_why(point, reason):
    row = row_of(**point)
    assert row.status == "imprecise"
    assert reason in row.note


def test_the_budget_is_kept():
    row = row_of(load=0.98, max_jobs=200_000)
    assert 100_000 < row.jobs + 8 * row.warmup <= 200_000


def test_the_warm_up_grows_with_servers_and_load():
    rows = {
        (servers, load): row_of(servers=servers, load=load, precision=0.03)
        for servers, load in [(10, 0.5), (300, 0.5), (300, 0.9)]
    }
    for (_, load), row in rows.items():
        assert row.status == "ok"
        assert row.mean_response == pytest.approx(1 / (1 - load), abs=2 * row.mean_response_ci)
    # In service times, M/M/1 at load 0.9 is still 4% short of its mean after 300.
    assert rows[300, 0.9].warmup / 270 > 300
    assert rows[300, 0.9].warmup > 5 * rows[300, 0.5].warmup > 25 * rows[10, 0.5].warmup


def test_an_automatic_run_is_the_fixed_run_that_it_reports():
    automatic = lbsim.simulate(load=0.8, precision=0.02, workers=2)
    row = automatic.summary.iloc[0]
    assert row.mean_response_ci <= 0.02 * row.mean_response
    fixed = lbsim.simulate(load=0.8, jobs=row.jobs // 8, warmup=row.warmup, workers=1)
    pd.testing.assert_frame_equal(automatic.summary, fixed.summary, rtol=1e-9, atol=0)
    assert len(automatic.replications) == 8
