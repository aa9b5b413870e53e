"""Runs that are as long as their objective needs. M/M/1's response is exponential."""

import json
import math
import re

import numpy as np
import pytest
from click.testing import CliRunner

import lbsim
from lbsim.cli import main


def row_of(**settings):
    return lbsim.simulate(workers=1, **{"load": 0.5, **settings}).summary.iloc[0]


def exact(share):
    return -2 * math.log(1 - share)


def test_the_mean_as_objective_and_more_percentiles_change_no_run():
    plain, named = row_of(), row_of(objective="mean_response", percentiles=[75])
    assert named[plain.index].equals(plain)


def test_a_percentile_is_run_to_its_precision():
    plain, row = row_of(precision=0.02), row_of(precision=0.02, objective="p99.5_response")
    assert plain.p99_response_ci > 0.02 * plain.p99_response
    assert (row.status, row.note) == ("ok", "")
    assert row.p995_response_ci <= 0.02 * row.p995_response
    assert row.p995_response_theory == pytest.approx(exact(0.995))
    assert row.p995_response == pytest.approx(exact(0.995), abs=1.5 * row.p995_response_ci)


def test_a_share_is_run_to_five_percent_of_its_rarer_side():
    misses, met = (row_of(slo=8, objective=name) for name in ("slo_miss_rate", "slo_attainment"))
    assert 0.02 < misses.slo_miss_rate_ci / misses.slo_miss_rate <= 0.05
    assert misses.slo_miss_rate == pytest.approx(math.exp(-4), abs=1.5 * misses.slo_miss_rate_ci)
    assert met.jobs == misses.jobs > row_of(slo=8, precision=0.05).jobs


def test_a_share_that_is_never_seen_ends_with_a_bound():
    row = row_of(slo=1000, objective="slo_miss_rate")
    assert (row.status, row.slo_miss_rate) == ("ok", 0)
    assert 0 < row.slo_miss_rate_ci <= 0.05 * 0.001
    assert "under 0.1%, so it was only measured to within 0.005 percentage points" in row.note
    assert row.jobs < 10**7


@pytest.mark.parametrize("objective", ["mean_slowdown", "failure_rate", "tries", "p10_wait"])
def test_an_infinite_or_constant_objective_leaves_the_length_to_the_mean(objective):
    row, plain = row_of(objective=objective), row_of()
    assert (row.status, row.jobs, row.mean_response) == ("ok", plain.jobs, plain.mean_response)
    assert ("its true value is infinite" in row.note) == (objective == "mean_slowdown")


def test_an_easy_objective_still_needs_a_mean_that_can_be_trusted():
    row = row_of(load=0.9, objective="goodput", precision=0.1)
    assert row.status == "ok"
    assert row.mean_response_ci <= 0.1 * row.mean_response


def test_each_hint_for_a_short_run_leads_to_an_ok():
    short = {"objective": "p99_response", "max_jobs": 400_000}
    row = row_of(**short)
    assert row.status == "imprecise"
    assert row.note.startswith("The objective, p99_response, is known to")
    less = float(re.search(r"Raise max_jobs.* precision = ([\d.]+)\.$", row.note)[1])
    assert row_of(**short, precision=less).status == "ok"
    assert row_of(**short | {"max_jobs": 10**8}).status == "ok"


def test_a_fixed_run_needs_an_interval_and_only_a_precision_that_is_given():
    assert row_of(jobs=5000, objective="p99_response").status == "ok"
    assert row_of(jobs=5000, objective="p99_response", precision=0.03).status == "imprecise"
    row = row_of(jobs=5000, objective="p9999_response")
    assert (row.status, "has no interval" in row.note) == ("imprecise", True)


def test_a_percentile_at_a_gap_is_given_up_with_the_reason():
    sizes = "discrete(values=[1, 10], weights=[1, 1])"
    row = row_of(load=1e-6, sizes=sizes, objective="p50_response")
    assert row.status == "imprecise"
    assert "hardly any response is between" in row.note
    assert row.jobs < 10**7


def test_percentiles_are_those_of_the_recorded_jobs(interpreted):
    classes = [{"name": "a"}, {"name": "b", "sizes": 3}]
    short = {"jobs": 150, "warmup": 10, "replications": 2, "record_jobs": True}
    asked = [25, "p80_wait", "p70_slowdown"]
    results = lbsim.simulate(load=0.8, classes=classes, percentiles=asked, workers=1, **short)
    jobs = results.jobs.eval("response = finish - arrival").eval("wait = start - arrival")
    jobs["slowdown"] = jobs["response"] / jobs["size"]
    rows = [(results.summary.iloc[0], jobs)]
    rows += [(row, jobs[jobs["class"] == row["class"]]) for _, row in results.classes.iterrows()]
    for row, own in rows:
        for name in ("p95_response", "p25_response", "p80_wait", "p70_slowdown"):
            percent, measure = name[1:].split("_")
            truth = np.percentile(own[measure], int(percent), method="inverted_cdf")
            assert row[name] == pytest.approx(truth)


@pytest.mark.slow
def test_the_first_tier_has_the_percentiles_of_the_whole(interpreted):
    tiers = [{"name": "web", "calls": ["db"]}, {"name": "db"}]
    short = {"jobs": 60, "warmup": 5, "replications": 2}
    results = lbsim.simulate(load=0.3, tiers=tiers, objective="p75_response", workers=1, **short)
    for name in ("p75_response", "p95_response"):
        assert results.tiers[name][0] == pytest.approx(results.summary[name][0], rel=0.01)


CONFIG = """
load = 0.7
jobs = 20000
objective = "p90_response"
percentiles = [25]
[sweep]
discipline = ["fcfs", "lcfs"]
[[expect]]
metric = "p25_response"
where = {discipline = "fcfs"}
near = "theory"
"""


def test_the_objective_is_stored_and_is_what_commands_compare(tmp_path):
    (config := tmp_path / "config.toml").write_text(CONFIG)
    first = lbsim.sweep(config, tmp_path / "out", workers=1, report=False)
    resumed = lbsim.sweep(config, tmp_path / "out", workers=1, report=False)
    for results in (first, resumed, lbsim.load(tmp_path / "out")):
        assert results.objective == "p90_response"
        assert results.settings == first.settings
        assert list(results.compare()["value"]) == list(first.summary["p90_response"])

    def compared(source, *flags):
        done = CliRunner().invoke(main, ["compare", str(source), "--json", "--workers=1", *flags])
        return sorted(row["value"] for row in json.loads(done.stdout))

    assert compared(tmp_path / "out") == sorted(first.summary["p90_response"])
    assert compared(config, "--objective=p25_response") == sorted(first.summary["p25_response"])
    assert compared(config, "--metric=p60_response")[1] == pytest.approx(
        -math.log(0.4) / 0.3, rel=0.04
    )
    checked = CliRunner().invoke(main, ["check", str(config), "--baseline", str(tmp_path / "out")])
    assert checked.exit_code == 0, checked.output


def test_a_sweep_of_objectives_is_ranked_by_the_mean():
    axes = {"objective": ["p50_response", "p75_response"]}
    results = lbsim.sweep({"load": 0.5, "jobs": 100, "sweep": axes}, workers=1)
    assert results.objective == "mean_response"
    assert list(results.summary["objective"]) == axes["objective"]
