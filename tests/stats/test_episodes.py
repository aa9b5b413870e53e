"""Warm starts, recovery and collapse."""

import re

import numpy as np
import pytest
from scipy.stats import binomtest

import lbsim
from lbsim import plot
from lbsim.model.amplification import amplification
from lbsim.model.resolve import Resolver
from lbsim.stats.episodes import binomial

SURGE = {"start": 50, "duration": 100, "factor": 3}
STORM = {"servers": 4, "load": 0.6, "try_timeout": 40, "retries": 3, "replications": 4}


def run(**point):
    return lbsim.simulate(**point, workers=1)


def row(**point):
    return run(**point).summary.iloc[0]


def test_time_0_finds_the_steady_state_unless_warmup_is_0():
    point = {"servers": 100, "load": 0.8, "until": 10, "timeline": 5}
    warm, cold = run(**point), run(**point, warmup=0)
    # An M/M/1 queue holds 4 jobs, with a variance of 20.
    assert abs(warm.timeline["mean_jobs"][0] - 4) < 4 * np.sqrt(20 / 3200)
    assert cold.timeline["mean_jobs"][0] < 0.8
    assert warm.replications["jobs"].tolist() == cold.replications["jobs"].tolist()
    assert warm.timeline["jobs"].sum() == warm.summary["jobs"][0]


@pytest.mark.parametrize("source", [{"load": 0.5}, {"users": 3, "think": 4}], ids=str)
def test_the_jobs_from_time_0_to_until_are_measured(interpreted, source):
    point = {**source, "warmup": 20, "replications": 2, "record_jobs": True}
    short, long = run(**point, until=30).jobs, run(**point, until=60).jobs
    assert short["arrival"].min() >= 0
    assert short["job"].min() > 5
    assert short["finish"].tolist() == long.loc[long["arrival"] < 30, "finish"].tolist()


def test_a_backlog_takes_as_long_to_drain_as_its_work():
    # A load of 1.5 leaves 5,000 of work, which drains at 0.5.
    surge = {**SURGE, "duration": 10_000}
    point = {"load": 0.5, "sizes": "constant", "surges": surge, "until": 25_000}
    found, coarse = row(**point), row(**point, timeline=0)
    assert (found["status"], found["recovered"]) == ("ok", 1)
    assert abs(found["recovery_time"] - 10_000) < found["recovery_time_ci"] < 200
    assert coarse["recovery_time"] == found["recovery_time"]


@pytest.mark.parametrize(
    "point", [{"load": 0.9}, {"servers": 20, "load": 0.5, "sizes": "lognormal(sigma=1.5)"}], ids=str
)
def test_noise_is_no_incident(point):
    found = row(**point, surges={**SURGE, "factor": 1})
    assert (found["recovered"], found["recovery_time"]) == (1, 0)


def test_a_run_that_ends_too_soon_says_so_and_its_mend_works():
    point = {"servers": 10, "load": 0.5, "surges": SURGE}
    for until in (120, 200):
        found = row(**point, until=until)
        assert found["status"] == "imprecise"
        assert "Leave until out" in found["note"]
        assert np.isnan(found["recovered_ci"])
    assert row(**point)[["status", "recovered"]].tolist() == ["ok", 1]


@pytest.mark.parametrize(("factor", "status"), [(1.5, "ok"), (3, "unstable")])
def test_a_change_that_lasts_is_no_recovery(factor, status):
    found = row(servers=10, load=0.5, surges={"start": 50, "factor": factor})
    assert (found["status"], found["recovered"]) == (status, 0)
    assert "is permanent" in found["note"]


def test_recovery_is_not_judged_with_nothing_before():
    found = row(servers=10, load=0.5, warmup=0, surges={**SURGE, "start": 0})
    assert np.isnan(found["recovered"])
    assert "Leave warmup out" in found["note"]


@pytest.mark.parametrize("hits", [0, 1, 20, 32])
def test_the_share_has_the_exact_binomial_interval(hits):
    low, high = binomtest(hits, 32).proportion_ci()
    assert binomial(hits, 32) == pytest.approx((hits / 32, max(high - hits / 32, hits / 32 - low)))


def test_a_storm_collapses_and_a_loaded_folder_marks_its_incident(tmp_path):
    config = {**STORM, "surges": {"start": 100, "duration": 200, "factor": 3}, "until": 1500}
    lbsim.sweep(config, out=tmp_path, workers=1, report=False)
    results = lbsim.load(tmp_path)
    assert results.summary.loc[0, ["status", "recovered"]].tolist() == ["collapsed", 0]
    assert results.timeline.iloc[-1][["goodput", "failure_rate", "tries"]].tolist() == [0, 1, 4]
    panels = plot.timeline(results).axes
    assert [panel.get_ylabel()[:4] for panel in panels] == ["mean", "99th", "good", "shar"]
    for panel in panels:
        (span,) = (patch for patch in panel.patches if patch.get_gid() == "incident")
        assert (span.get_x(), span.get_width()) == (100, 200)


def test_a_collapse_that_fills_memory_is_cut_and_says_so():
    found = row(**STORM, surges=SURGE, until=20_000, memory_limit=0.001)
    assert (found["status"], found["recovered"]) == ("collapsed", 0)
    assert "memory_limit" in found["note"]


@pytest.mark.filterwarnings("ignore:Some points were simulated")
def test_rivals_of_different_lengths_are_pointed_out():
    config = {"servers": 10, "load": 0.5, "surges": SURGE, "replications": 4}
    config["sweep"] = {"capacity": [10, "none"]}
    (warning,) = lbsim.sweep(config, workers=1).warnings
    until = float(re.findall(r"until = (\d+)", warning)[0])
    results = lbsim.sweep({**config, "until": until}, workers=1)
    assert (results.warnings, results.summary["recovered"].tolist()) == ((), [1, 1])


def test_until_alone_leaves_nothing_to_recover_from():
    found = row(load=0.5, until=3)
    assert found["recovered"] == 1
    assert "incident" not in found["note"]


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({}, "metastable"),
        ({"load": 0.24}, "ok"),
        ({"capacity": 10}, "ok"),
        ({"capacity": 100}, "metastable"),
        ({"try_timeout": 6}, "collapsed"),
        ({"try_timeout": 6, "capacity": 20}, "collapsed"),
        ({"try_timeout": 1e6}, "metastable"),
    ],
    ids=str,
)
def test_a_steady_run_knows_its_regimes(change, status):
    # With a timeline it shares the kernel of the storm above.
    assert row(**{**STORM, **change}, jobs=20_000, timeline=1)["status"] == status


@pytest.mark.parametrize("load", [0.26, 0.4, 0.6, 0.9, 0.99])
@pytest.mark.parametrize("hedge", [None, 5])
def test_each_mend_brings_an_overload_under_capacity(load, hedge):
    system = amplification(Resolver().model({**STORM, "load": load, "hedge": hedge}))
    (ratio,) = re.findall(r"ratio=([\d.]+)", system.mend())
    assert load * (1 + float(ratio)) < 1
    for retries in re.findall(r"retries = (\d+)", system.mend()):
        assert load * (1 + int(retries) + bool(hedge)) < 1


@pytest.mark.parametrize(("ratio", "is_enough"), [(0.1, True), (0.9, False)])
def test_a_budget_is_advised_only_if_the_one_in_force_is_too_lax(ratio, is_enough):
    point = {"load": 0.6, "try_timeout": 40, "retries": 3, "retry_budget": f"tokens(ratio={ratio})"}
    mend = amplification(Resolver().model(point)).mend()
    assert ("tokens(ratio=0.1)" in mend) != is_enough
