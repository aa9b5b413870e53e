"""The headline. In M/M/1, LCFS has the mean of FCFS, a lower median and a far higher p99."""

import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lbsim
from lbsim.report.page.headline import answer
from lbsim.report.page.html import report_files
from lbsim.report.page.margins import ratio_words
from lbsim.report.page.ranking import ranking
from lbsim.report.wording import metric_name


@pytest.fixture(scope="module")
def orders():
    config = {"load": 0.7, "slo": 15, "jobs": 20_000, "warmup": 1000, "percentiles": [75]}
    return lbsim.sweep({**config, "sweep": {"discipline": ["fcfs", "lcfs"]}}, workers=1)


def asking(results, **settings):
    """Return the results as a config with these settings would give them; None removes one."""
    changed = ({**point, **settings} for point in results.settings)
    return replace(results, settings=[{k: v for k, v in p.items() if v} for p in changed])


def test_the_objective_leads_and_another_winner_is_named(orders):
    results = asking(orders, objective="p50_response")
    lead, differs, tail = answer(results).sentences
    assert lead.startswith("lcfs has the lowest median response time; the next best takes")
    assert differs == "The winner depends on the metric."
    assert tail.startswith("fcfs has the lowest 99th-percentile response time; lcfs takes")
    low, high = map(float, re.search(r"(\S+) to (\S+) times as long", tail).groups())
    behind = orders.ranking("p99_response").iloc[1]
    assert low <= behind.ratio - behind.ratio_ci < behind.ratio + behind.ratio_ci <= high
    first = ranking(results)[0]
    assert (first.policy, first.heading) == ("lcfs", "median response")
    assert list(first.others) == ["mean response", "99th percentile"]


def test_two_policies_have_no_column_for_the_last(orders):
    found = answer(asking(orders, objective="p50_response"))
    (row,) = found.rows
    assert dict(zip(found.headers, row, strict=True))["runner-up"] == "fcfs"
    assert all(row)


def test_without_an_objective_the_headline_follows_the_slo_but_the_ranking_does_not(orders):
    (lead,) = answer(orders).sentences
    assert lead.startswith("fcfs has the lowest share of jobs that miss the SLO")
    shares = [float(text) / 100 for text in re.findall(r"about ([\d.]+)%", lead)]
    assert shares == pytest.approx(list(orders.summary["slo_miss_rate"]), rel=0.05)
    assert orders.objective == "mean_response"
    assert ranking(orders)[0].heading == "mean response"
    assert "SLO misses" in ranking(orders)[0].others


@pytest.mark.parametrize("settings", [{"slo": None}, {"objective": "mean_response"}], ids=str)
def test_a_tie_on_the_mean_is_followed_by_the_winner_on_p99(orders, settings):
    tie, tail = answer(asking(orders, **settings)).sentences
    assert tie.startswith("No policy clearly has the lowest mean response time")
    assert tail.startswith("fcfs has the lowest 99th-percentile response time")


def test_an_slo_that_nobody_misses_is_no_close_call(orders):
    summary = orders.summary.assign(slo_miss_rate=0.0)
    assert answer(replace(orders, summary=summary)).sentences[0] == "No policy missed the SLO."


def test_a_lead_within_the_noise_overturns_nothing(orders):
    summary = orders.summary.copy()
    summary.loc[0, "p99_response"] = 0.999 * summary.loc[1, "p99_response"]
    results = asking(replace(orders, summary=summary), objective="p50_response")
    assert len(answer(results).sentences) == 1


def test_with_scenarios_the_count_is_of_those_that_the_beaten_policy_wins(sweep):
    summary = sweep.summary.copy()
    summary.loc[0, "p99_response"] = summary.loc[1, "p99_response"] / 3
    found = answer(replace(sweep, summary=summary))
    assert found.sentences[2].startswith(
        "random beats power-of-d(d=2) on the 99th-percentile response time in 1 of the 2 scenarios "
        "that power-of-d(d=2) wins"
    )
    column = found.headers.index("leader by 99th percentile")
    assert [row[column] for row in found.rows] == ["random", "power-of-d(d=2)", "none"]


def test_the_page_shows_the_percentiles_that_were_asked_for(orders, monkeypatch):
    monkeypatch.setattr("lbsim.report.page.html.page_figures", lambda results: [])
    assert "75th-percentile response time" in report_files(orders)["report.html"].decode()


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [
        (1.2275 - 0.0098, 2.150 + 0.023, "1.2 to 2.2 times as long"),
        (1.034, 1.052, "3% to 6% longer"),
        (1.004, 3.1, "1.004 to 3.1 times as long"),
        (0.98, 1.31, "up to 31% longer"),
        (9.57, 123.4, "9.5 to 130 times as long"),
        (1.46, 1.46, "about 1.5 times as long"),
        (0.703, 0.718, "28% to 30% lower"),
    ],
)
def test_ratios_in_words(low, high, words):
    assert ratio_words(low, high, is_time=True) == words


@given(st.floats(1.0001, 1000), st.floats(1.0001, 10))
def test_a_range_in_words_holds_the_interval_and_shows_a_loss(low, spread):
    words = ratio_words(low, low * spread, is_time=True)
    ends = [float(text.replace(",", "")) for text in re.findall(r"\d[\d,.]*", words)]
    least, most = (1 + end / 100 if "%" in words else end for end in ends)
    assert 1 < least <= low * (1 + 1e-9)
    assert low * spread <= most * (1 + 1e-9)


def test_percentiles_in_words():
    names = ("p1_wait", "p12_response", "p993_slowdown")
    assert list(map(metric_name, names)) == [
        "1st-percentile wait",
        "12th-percentile response time",
        "99.3rd-percentile slowdown",
    ]


@pytest.mark.parametrize(("without", "verdict"), [(1, "best"), (0, "no interval")])
def test_only_the_higher_percentile_can_do_without_an_interval(orders, without, verdict):
    summary = orders.summary.copy()
    summary.loc[without, "p99_response_ci"] = float("nan")
    results = asking(replace(orders, summary=summary), objective="p99_response")
    assert results.ranking()["verdict"][0] == verdict
    assert "times as long" not in answer(results).sentences[0]
