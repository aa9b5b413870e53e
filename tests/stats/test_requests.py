"""The figures and the status of runs whose requests can fail. Compiled runs share one kernel."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lbsim
from lbsim.model.formulas import prediction_for
from lbsim.model.resolve import Resolver
from lbsim.stats.verdict import foregone_verdict

HEAVY = {"load": 0.5, "sizes": "pareto(alpha=1.5)"}
ERRORS = {"load": 0.9, "error_rate": 0.2, "retries": 2}
HEDGED = {"load": 0.8, "servers": 4, "hedge": 1}


def row_of(**point):
    return lbsim.simulate(**point, workers=1).summary.iloc[0]


@pytest.mark.parametrize(
    ("point", "status", "words"),
    [
        (ERRORS, "unstable", "The load is 1.12, counting retries"),
        (ERRORS | {"retry_budget": "grpc"}, None, ""),
        (ERRORS | {"timeout": 20}, None, ""),
        (HEDGED, "unstable", "The load is 1.09, counting hedges"),
        (HEDGED | {"cancel": "queued"}, None, ""),
        ({"load": 1.5, "timeout": 5}, "unstable", "goodput tends to 0"),
        ({"load": 1.5, "timeout": 5, "cancel": "queued"}, None, ""),
        ({"load": 1.5, "patience": 5}, None, ""),
        ({"load": 1.5, "patience": 5, "discipline": "ps"}, "unstable", "The load is 1.5"),
        ({"load": 1.5, "discipline": "codel(target=1, interval=10)"}, None, ""),
        ({"load": 0.7, "servers": 2, "speeds": [1, 0.4], "max_conns": 4}, None, ""),
        (HEAVY | {"error_rate": 0.1}, "infinite-mean", "tail index 1.5"),
        (HEAVY | {"timeout": 5}, None, ""),
        (HEAVY | {"patience": 5}, None, ""),
    ],
    ids=str,
)
def test_verdicts_from_the_settings(point, status, words):
    model = Resolver().model(point)
    verdict = foregone_verdict(model, prediction_for(model))
    assert (verdict and verdict.status) == status
    assert not verdict or words in verdict.note


@pytest.mark.parametrize(
    "point",
    [
        {"timeout": 5, "retries": 1},
        {"error_rate": 0.1, "retries": 1, "retry_budget": "tokens"},
        {"hedge": "p95"},
        {"hedge": 1},
        {"max_conns": 2},
        {"subset": 2},
        {"discipline": "codel(target=1, interval=10)"},
        {"outages": [{"every": 100, "duration": 10, "mode": "refuse"}]},
        {"surges": [{"start": 10, "duration": 10, "factor": 2}]},
    ],
    ids=str,
)
def test_no_formula_of_a_plain_queue_is_shown(point):
    prediction = prediction_for(Resolver().model({"load": 0.5, "servers": 4, **point}))
    assert prediction is None or (prediction.metrics, prediction.tail) == ({}, None)


@settings(max_examples=8)
@given(
    st.fixed_dictionaries(
        {"seed": st.integers(0, 99), "retries": st.integers(1, 2)},
        optional={
            "timeout": st.just(4),
            "try_timeout": st.just(2),
            "cancel": st.sampled_from(["queued", "always"]),
            "error_rate": st.just(0.3),
            "hedge": st.just(1),
            "network": st.just("exponential(mean=0.2)"),
            "capacity": st.just(1),
        },
    )
)
def test_every_figure_follows_from_the_single_requests_and_tries(interpreted, rules):
    # At a load that retries could not make an overload, so that no trial of one is run.
    point = {"servers": 3, "speeds": [1, 2], "load": 0.1, "classes": [{"name": "a"}, {"name": "b"}]}
    length = {"jobs": 40, "warmup": 5, "replications": 2, "record_jobs": True, "slo": 1.5}
    results = lbsim.simulate(**point, **length, **rules, variance_reduction=False, workers=1)
    jobs = results.jobs.set_index(["replication", "job"])
    tries = results.tries.join(jobs["class"], on=["replication", "request"])
    assert tries.groupby(["replication", "request"]).size().tolist() == jobs["tries"].tolist()
    for _, row in pd.concat([results.summary, results.classes]).iterrows():
        names = [row["class"]] if isinstance(row["class"], str) else ["a", "b"]
        own, sent = jobs[jobs["class"].isin(names)], tries[tries["class"].isin(names)]
        expected = {
            "failure_rate": (own.outcome != "answered").mean(),
            "loss_rate": (own.outcome == "dropped").mean(),
            "tries": len(sent) / len(own),
            "wasted_work": sent.work[sent.outcome != "answered"].sum() / sent.work.sum(),
            "slo_attainment": (own.finish - own.arrival <= 1.5).mean(),
            "mean_response": (own.finish - own.arrival).mean(),
        }
        assert row[list(expected)].to_dict() == pytest.approx(expected)
    outcomes = pd.crosstab(tries.server, tries.outcome)
    failures = outcomes.drop(columns=["answered", "outrun"], errors="ignore").sum(axis=1)
    assert results.by_server.jobs.tolist() == outcomes.answered.tolist()
    assert results.by_server.tries.tolist() == outcomes.sum(axis=1).tolist()
    assert results.by_server.failures.tolist() == failures.tolist()


def test_tries_that_a_hung_server_keeps_are_listed_and_saved(interpreted, tmp_path):
    config = {"servers": 2, "dispatch": "round-robin", "load": 0.1, "try_timeout": 50}
    config |= {"outages": [{"mode": "hang"}], "jobs": 20, "warmup": 0, "replications": 1}
    lbsim.sweep(config | {"record_jobs": True}, tmp_path, report=False, workers=1)
    results = lbsim.load(tmp_path)
    hung = results.tries.query("server == 0")
    assert (len(hung), *set(hung.fate), *set(hung.outcome)) == (10, "unfinished", "timed-out")
    assert results.by_server.failure_rate.tolist() == [1, 0]
    assert results.summary.failure_rate.item() == 0.5


def test_a_plain_run_that_drops_jobs_shows_its_failures():
    results = lbsim.simulate(load=1.2, capacity=10, slo=5, jobs=20_000, workers=1)
    row = results.summary.iloc[0]
    assert (row.failure_rate, row.goodput, row.tries) == (row.loss_rate, row.throughput, 1)
    assert row.failure_rate_theory == pytest.approx(0.2 * 1.2**10 / (1.2**11 - 1))
    assert abs(row.slo_attainment - row.slo_attainment_theory) < 2 * row.slo_attainment_ci
    assert results.by_server.failures.item() == round(row.loss_rate * row.jobs)
    assert "goodput" not in lbsim.simulate(load=0.5, jobs=100, workers=1).summary


def test_a_timeout_is_ok_and_right():
    row = row_of(load=0.5, timeout=2, classes=[{"name": "only"}])
    assert row.status == "ok"
    assert abs(row.failure_rate - math.exp(-1)) < 2 * row.failure_rate_ci < 0.02 * (1 - 1 / math.e)
    assert abs(row.goodput - (1 - math.exp(-1)) / 2) < 2 * row.goodput_ci
    assert row.theory_contradicted == ""


def test_failures_that_were_never_seen_are_bounded():
    row = row_of(load=0.5, timeout=200, slo=100)
    assert (row.failure_rate, row.slo_attainment) == (0, 1)
    assert 3 / row.jobs < row.failure_rate_ci < 1e-3
    assert 3 / row.jobs < row.slo_attainment_ci < 1e-3


def test_a_run_in_which_nothing_succeeds():
    row = row_of(load=0.5, sizes="constant(mean=10ms)", timeout="1ms")
    assert (row.failure_rate, row.goodput, row.wasted_work, row.status) == (1, 0, 1, "imprecise")
    assert "requests failed" in row.note
    assert "raise timeout" in row.note
    assert np.isnan([row.mean_response, row.p99_response]).all()
    assert 0 < row.goodput_ci < 0.05
    assert row.jobs < 10**6


def test_an_overload_that_never_cancels_ends_with_no_goodput():
    row = row_of(load=1.5, timeout=5, replications=2)
    assert (row.status, row.goodput, row.goodput_theory, row.failure_rate) == ("unstable", 0, 0, 1)
    assert row.jobs < 10**6


def test_a_timeout_makes_the_mean_finite_but_not_the_queue():
    row = row_of(**HEAVY, timeout=5, precision=0.1)
    assert row.status == "ok"
    assert np.isnan(row.mean_jobs_ci)
    assert "mean_jobs: its true value is infinite" in row.withheld


def test_requests_that_are_still_building_up_are_not_ok(interpreted):
    """The server has settled, but no answer comes back while the measured requests arrive."""
    point = {"load": 0.1, "sizes": "constant", "arrivals": "constant", "network": 200}
    row = row_of(**point, jobs=10, warmup=25, replications=2)
    assert (row.status, row.throughput) == ("imprecise", 0)
    assert "requests in progress are still building up" in row.note
