import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lbsim
from lbsim.results.compare.matching import Matcher

POLICIES = ["random", "power-of-d(d=1)", "power-of-d(d=2)", "power-of-d(d=3)"]


@pytest.fixture(scope="module")
def results():
    axes = {"load": [0.7, 1.1], "dispatch": POLICIES}
    return lbsim.sweep({"servers": 10, "precision": 0.03, "sweep": axes})


def cases(*tables, **settings):
    named = [{"name": name, **table} for name, table in zip("abcdef", tables, strict=False)]
    return lbsim.sweep({**settings, "sweep": {"case": named}})


def test_differences_agree_with_the_summary_and_a_paired_t_test(results):
    row = results.compare("power-of-d").iloc[3]
    means = results.summary["mean_response"]
    assert row["difference"] == pytest.approx(means[3] - means[2])
    assert row["ratio"] == pytest.approx(means[3] / means[2])
    # Control variates cost one of the seven degrees of freedom.
    fitted = math.sqrt(7 / 6) * stats.t.ppf(0.975, 6) / stats.t.ppf(0.975, 7)
    for metric, suffix, factor in (("mean_response", "_adjusted", fitted), ("mean_jobs", "", 1)):
        each = results.replications.groupby("point")[metric + suffix]
        low, high = stats.ttest_rel(each.get_group(3), each.get_group(2)).confidence_interval()
        found = results.compare("power-of-d", metric)["difference_ci"][3]
        assert found == pytest.approx(factor * (high - low) / 2)


def test_verdicts(results):
    said = results.compare("power-of-d")["verdict"].tolist()
    assert said[:4] == ["worse", "worse", "baseline", "better"]
    assert said[4:] == ["unstable", "unstable", "baseline", "unstable"]
    assert results.compare()["verdict"][1] == "too close to call"


@pytest.mark.parametrize(
    "spelling",
    [
        "Power_of_D",
        "power-of-d( d = 2, replace=true)",
        {"name": "power-of-d", "d": 2},
        {"Dispatch": "power of d(d=2.0)"},
    ],
)
def test_a_baseline_in_any_spelling(results, spelling):
    assert set(results.compare(spelling)["baseline"]) == {"power-of-d(d=2)"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"baseline": "jsq"}, "at no point of the sweep; choose from random"),
        ({"baseline": {"load": 0.7}}, "distinguishes scenarios"),
        ({"metric": "mean_respons"}, "did you mean 'mean_response'"),
        ({"metric": "slo_miss_rate"}, "set slo"),
        ({"by": "lod"}, "did you mean 'load'"),
    ],
)
def test_bad_arguments(results, arguments, message):
    with pytest.raises(lbsim.ConfigError, match=message):
        results.compare(**arguments)


def test_dotted_axes_and_axes_that_the_baseline_names():
    config = {"servers": 10, "load": 0.5, "jobs": 5000}
    dotted = lbsim.sweep({**config, "dispatch": "power-of-d", "sweep": {"dispatch.d": [1, 2]}})
    for baseline in (2, "power-of-d(d=2)", {"dispatch.d": 2}):
        assert dotted.compare(baseline)["verdict"].tolist() == ["worse", "baseline"]
    speeds = lbsim.sweep({**config, "sweep": {"speeds": [1, 2]}})
    assert speeds.compare(1)["ratio"].tolist() == pytest.approx([1, 0.5])
    with pytest.raises(lbsim.ConfigError, match="axis to compare by: speeds"):
        speeds.ranking()


def test_ranking_leaves_the_unstable_unranked(results):
    stable, overloaded = (group for _, group in results.ranking().groupby("load"))
    assert stable["policy"].tolist()[:2] == ["power-of-d(d=3)", "power-of-d(d=2)"]
    assert stable["verdict"].tolist() == ["best", "worse", "worse", "worse"]
    assert overloaded[["rank", "value"]].isna().all(axis=None)
    assert set(overloaded["verdict"]) == {"unstable"}


def test_an_infinite_mean_is_never_crowned():
    found = cases({"sizes": "pareto(alpha=1.5, mean=0.001)"}, {}, load=0.5, jobs=5000)
    assert found.summary["mean_response"].idxmin() == 0
    for metric in ("mean_response", "p50_response"):
        ranking = found.ranking(metric)
        assert ranking["policy"].tolist() == ["b", "a"]
        assert ranking["verdict"].tolist() == ["best", "infinite-mean"]
    assert found.compare()["verdict"][1] == "baseline: infinite-mean"
    # Under FCFS, jobs of nearly no size make the mean slowdown infinite too.
    assert found.ranking("mean_slowdown")["rank"].isna().all()


def test_a_failed_point_is_never_crowned(results):
    summary = results.summary.copy()
    summary.loc[3, "status"] = "failed"
    ranking = replace(results, summary=summary).ranking()
    assert ranking["verdict"].tolist()[:4] == ["best", "worse", "worse", "failed"]


def test_a_win_by_dropping_jobs_is_named_and_throughput_is_better_high():
    found = cases({}, {"capacity": 2}, load=0.7, jobs=20_000)
    assert found.ranking()["verdict"].tolist() == [
        "best, but drops more jobs",
        "worse, but drops fewer jobs",
    ]
    assert found.compare()["verdict"][1] == "better, but drops more jobs"
    assert found.compare(metric="throughput")["verdict"][1] == "worse"
    assert found.ranking("throughput")["policy"].tolist() == ["a", "b"]
    assert found.compare(metric="utilization")["verdict"][1] == "lower"


def test_a_replayed_trace_has_no_interval():
    trace = pd.DataFrame({"arrival": [0, 0, 0], "size": [1, 1, 1]})
    found = cases({}, {"cores": 3}, trace=trace)
    row = found.compare().iloc[1]
    assert (row["difference"], row["ratio"], row["verdict"]) == (-1, 0.5, "better in this run")
    assert math.isnan(row["difference_ci"])
    assert found.ranking()["verdict"].tolist() == ["best in this run", "worse in this run"]


def test_unequal_replications_are_compared_unpaired():
    found = cases({"replications": 4}, {"speeds": 2}, load=0.5, jobs=20_000)
    assert found.compare()["difference_ci"][1] == pytest.approx(
        math.hypot(*found.summary["mean_response_ci"])
    )


def test_intervals_cover_a_known_difference():
    # At load 0.7, two M/M/1 give 1 / 0.3 and an M/M/2 gives 1 / (1 - 0.7^2).
    seeds, apart, pooled = 120, 1 / 0.3, 1 / 0.51
    axes = {"seed": range(seeds), "case": [{"name": "a", "servers": 2}, {"name": "b", "cores": 2}]}
    rows = lbsim.sweep({"load": 0.7, "precision": 0.05, "sweep": axes}).compare().iloc[1::2]
    for name, truth in (("difference", pooled - apart), ("ratio", pooled / apart)):
        covered = (abs(rows[name] - truth) <= rows[f"{name}_ci"]).mean()
        assert abs(covered - 0.95) < 2.6 * math.sqrt(0.95 * 0.05 / seeds)


def test_ranking_allows_for_the_number_of_comparisons(results):
    # Six equal policies in each of 300 scenarios; pair by pair, 30% would show a false gap.
    values = 1 + 0.01 * np.random.default_rng(0).standard_normal((1800, 8))
    points = np.arange(1800)
    summary = results.summary.iloc[[0] * 1800].assign(
        point=points, load=points // 6, dispatch=points % 6, mean_response=values.mean(axis=1)
    )
    each = pd.DataFrame(
        {"point": points.repeat(8), "mean_response": values.ravel(), "loss_rate": 0}
    )
    ranking = replace(results, summary=summary, replications=each).ranking()
    assert 0 < (ranking["verdict"] == "worse").groupby(ranking["load"]).any().mean() <= 0.05


@given(st.integers(1, 50), st.integers(1, 50), st.sampled_from(["power-of-d", "POWER_OF D"]))
def test_specs_match_exactly_when_they_mean_the_same(d, other, name):
    point = {"dispatch": f"power-of-d(d={d})"}
    assert Matcher().has(point, "dispatch", f"{name}(by=jobs, d={other})") == (d == other)
    assert Matcher().has(point, "dispatch.d", other) == (d == other)
