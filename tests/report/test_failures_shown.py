"""Failure is never hidden behind latency: in rankings, plans, checks and reports."""

import math
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lbsim
from lbsim.config.errors import ConfigError
from lbsim.config.sweep import read_config
from lbsim.decide.check.expectations import read_assertions
from lbsim.decide.check.findings import judge_assertions
from lbsim.decide.plan.targets import parse_target
from lbsim.report import terminal
from lbsim.report.notes import request_notes
from lbsim.report.numbers import percent
from lbsim.report.page import points_table
from lbsim.report.page.figures import page_figures
from lbsim.report.page.headline import answer
from lbsim.report.page.ranking import ranking
from lbsim.results.failures import OUTCOMES
from lbsim.run.assemble import assemble
from lbsim.run.expand import resolve_points
from lbsim.run.point import PointResult

TIMEOUTS = {
    "load": 0.5,
    "slo": 3,
    "jobs": 20_000,
    "warmup": 1000,
    "sweep": {"timeout": ["none", 1, 1e-12]},
}


@pytest.fixture(scope="module")
def timeouts():
    """An M/M/1 whose responses are exponential of mean 2, cut off never, at 1 and at once."""
    return lbsim.sweep(TIMEOUTS, workers=1)


def changed(results, point, **values):
    summary = results.summary.copy()
    for name, value in values.items():
        summary.loc[point, name] = value
    return replace(results, summary=summary)


def unrun(config):
    config = read_config(config)
    points = resolve_points(config)
    return assemble(config, points, [PointResult.failed("")] * len(points))


def problems(results, *expect):
    config = read_config({**TIMEOUTS, "expect": list(expect)})
    assertions = read_assertions(config, resolve_points(config))
    return [found.problem for found in judge_assertions(assertions, results, 0.01)]


def test_a_timeout_cannot_win_unremarked(timeouts):
    table = timeouts.ranking()
    assert table["verdict"].tolist() == [
        "best, but fails more requests",
        "worse, but fails fewer requests",
        "none succeeded",
    ]
    late = math.exp(-0.5)
    assert table["failure_rate"].tolist() == pytest.approx([late, 0, 1], abs=0.01)
    assert table["goodput"].tolist() == pytest.approx([0.5 * (1 - late), 0.5, 0], abs=0.005)
    first, _, fastest, *_ = answer(timeouts).sentences
    assert first.startswith("timeout = none has the highest share of requests within the SLO")
    assert f"but fails {table['failure_rate'][0]:.1%} of requests" in fastest
    assert list(ranking(timeouts)[0].outcomes) == ["goodput", "failures", "tries"]


@pytest.mark.parametrize("metric", ["goodput", "failure_rate", "slo_attainment", "wasted_work"])
def test_metrics_that_count_failures_put_the_patient_first(timeouts, metric):
    table = timeouts.ranking(metric)
    assert table["point"].tolist() == [0, 1, 2]
    truth = {"goodput": 0.5, "slo_attainment": 1 - math.exp(-1.5)}.get(metric, 0)
    assert table["value"][0] == pytest.approx(truth, abs=0.01)


def test_a_close_call_still_says_who_fails_more(timeouts):
    mean = timeouts.summary["mean_response"][0]
    verdicts = changed(timeouts, 1, mean_response=mean * 0.9999).ranking()["verdict"]
    assert verdicts[0] == "too close to call, and fails more requests"


def test_results_of_the_first_release_show_drops_as_failures():
    new = lbsim.sweep({"load": 0.5, "jobs": 20_000, "slo": 1, "sweep": {"capacity": [1, 2]}})
    added = "^(goodput|failure_rate|tries|wasted_work|slo_attainment)"
    tables = {name: getattr(new, name) for name in ("summary", "replications")}
    old = replace(new, **{n: t.drop(columns=t.filter(regex=added)) for n, t in tables.items()})
    for metric in ("mean_response", "slo_attainment"):
        then, now = (results.ranking(metric, by="capacity") for results in (old, new))
        shown = ["value", *OUTCOMES, "verdict"]
        pd.testing.assert_frame_equal(then[shown], now[shown])


def test_a_point_with_no_success_breaks_nothing(timeouts, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    terminal.print_summary(timeouts)
    header, _, *rows = capsys.readouterr().out.splitlines()
    assert header.split()[-4:] == ["goodput", "failures", "tries", "status"]
    assert "none succeeded" in rows[2]
    assert "100%" in rows[2].split()
    assert set(OUTCOMES) <= set(timeouts.brief())
    cells = points_table.columns(timeouts.summary, timeouts.axes, timeouts.units)
    assert {c.heading: c.texts[2] for c in cells}["mean response time"] == "none succeeded"
    figures = {figure.name: figure.draw() for figure in page_figures(timeouts)}
    panels = {panel.get_title().replace("\n", " "): panel for panel in figures["overview"].axes}
    assert {"goodput", "share of requests that fail", "share of requests within the SLO"} <= {
        *panels
    }
    panel = panels["mean response time"]
    marks = {line.get_gid(): list(line.get_ydata()) for line in panel.lines}
    assert marks["failing"] + marks["none succeeded"] == list(panel.get_yticks()[1:])


def test_two_regimes_pass_nowhere_unremarked(timeouts):
    fragile = changed(timeouts, 0, status="metastable")
    assert fragile.ranking("goodput")["verdict"][0] == "best, but can collapse"
    assert parse_target("goodput > 0.1")[0].side(fragile.summary.iloc[0], 1) == "misses"
    claim = {"where": {"timeout": "none"}, "metric": "goodput", "above": 0.4}
    assert "metastable" in problems(fragile, claim)[0]
    assert problems(fragile, claim, {"where": claim["where"], "status": "metastable"}) == ["", ""]
    fallen = changed(timeouts, 0, status="collapsed")
    assert fallen.ranking().set_index("point")["verdict"][0] == "collapsed"
    assert problems(fallen, claim) == [""]
    assert "collapsed" in problems(fallen, claim | {"metric": "mean_response"})[0]


def test_a_quick_recovery_of_few_runs_is_no_plain_win(timeouts):
    found = changed(timeouts, 0, recovered=1, recovered_ci=0.37, recovery_time=9)
    found = changed(found, 1, recovered=0.5, recovered_ci=0.34, recovery_time=2)
    found = changed(found, 2, recovered=0, recovered_ci=0.37)
    found = changed(found, [0, 1], recovery_time_ci=0.5)
    assert found.ranking("recovery_time")["verdict"].tolist() == [
        "best, but recovers less often",
        "worse, but recovers more often",
        "not recovered",
    ]
    assert "fails to recover in 100% of runs at timeout = 1e-12" in answer(found).sentences[-2]


def test_a_plan_does_not_meet_latency_by_timing_out():
    # At speed s, a share exp(1 - s) of the responses is over 1.
    settings = {"arrival_rate": 1, "timeout": 1, "slo": 3, "precision": 0.02, "workers": 1}
    (row,) = lbsim.plan(target="p99_response < 1", find="speed", **settings).to_dict("records")
    assert row["misses_at"] < 1 + math.log(100) < row["speed"] < 7
    assert row["verdict"] == "found, but fails requests"
    assert '"failure_rate < 0.01" was added' in row["note"]


@pytest.mark.parametrize(
    ("settings", "target", "best"),
    [
        ({"timeout": 2}, "p99_response < 9", math.exp(-2)),
        ({"error_rate": 0.5, "retries": 2}, "failure_rate < 10%", 0.125),
        ({"timeout": 9, "slo": 2}, "slo_attainment > 99%", 1 - math.exp(-2)),
    ],
)
def test_failures_that_no_server_prevents_stop_a_plan_at_once(settings, target, best):
    row = lbsim.plan(target=target, arrival_rate=5, **settings).iloc[0]
    assert (row["verdict"], row["runs"]) == ("cannot be met", 0)
    assert f"is {best:.4g} at best" in row["note"]


@pytest.mark.parametrize("target", ["hit_rate > 0.5", "recovered > 0.5", "wasted_work < 0.1"])
def test_a_plan_refuses_a_metric_that_its_points_lack(target):
    with pytest.raises(ConfigError, match="a point has no"):
        lbsim.plan(target=target, arrival_rate=5)


def test_choices_compete_and_conditions_make_scenarios():
    outage = {"share": 0.5, "mode": "hang", "start": "1min", "duration": "500ms"}
    axes = {"outages": [[], [outage]], "hedge": ["none", "20ms", "p95"]}
    base = {"servers": 2, "load": 0.5, "timeout": "1s", "try_sizes": "fresh"}
    results = unrun({**base, "sweep": axes})
    policies = [results.units.label("policy", name) for name in results.compare("20ms")["policy"]]
    assert policies == ["hedge = none", "hedge = 20 ms", "hedge = p95"] * 2
    assert request_notes(results) == ["Each try of a request draws a new size (try_sizes = fresh)."]
    assert unrun({**base, "sweep": {"outages": axes["outages"]}}).compare()["policy"].tolist() == [
        "outages = none",
        "outages = hang on 50% from 1 min for 500 ms",
    ]


def test_a_baseline_budget_in_any_spelling():
    results = unrun({"load": 0.5, "retries": 1, "sweep": {"retry_budget": ["none", "tokens"]}})
    assert results.compare("Tokens(cap=10)")["verdict"][1] == "baseline"


def test_a_server_that_fails_fast_shows(interpreted):
    config = {"servers": 3, "load": 0.5, "dispatch": "jsq", "outages": [{"mode": "refuse"}]}
    results = lbsim.sweep({**config, "jobs": 60, "warmup": 10, "replications": 2})
    share = results.by_server["try_share"]
    assert share[0] == pytest.approx(results.summary["failure_rate"][0])
    assert share[0] > 0.4
    assert "try_share" in [figure.name for figure in page_figures(results)]
    assert float(answer(results).sentences[1].split("%")[0]) == pytest.approx(100 * share[0], abs=1)


@given(st.floats(0, 1), st.floats(0, 1))
def test_a_share_is_never_rounded_to_none_or_all(share, half_width):
    text = percent(share, half_width)
    assert (float(text.strip("<>%")) in (0, 100)) == (share in (0, 1))
    assert float(text.strip("<>%")) == pytest.approx(100 * share, rel=0.06, abs=1e-4)
