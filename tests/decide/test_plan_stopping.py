"""A plan's runs stop early, and what it shows while it searches."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import lbsim
from lbsim.cli import main
from lbsim.config.units import NO_UNIT
from lbsim.decide.plan.search import Search
from lbsim.decide.plan.sequential import lower_bound
from lbsim.decide.plan.trials import OUT_OF_TIME, StoppedError, Trials
from lbsim.report.plan import bracket


def planned(target, find="servers", **settings):
    trials = []
    table = lbsim.plan(target=target, find=find, on_trial=trials.append, workers=1, **settings)
    return table.iloc[0], trials


def test_runs_far_from_the_limit_are_short_even_near_overload():
    # M/M/1 answers in 1 / (1 - load). To know that to 5% at load 0.99 takes 60 million jobs.
    row, trials = planned("mean_response < 4", "load", precision=0.05)
    assert row["load"] < 0.75 < row["misses_at"]
    (overloaded,) = (trial for trial in trials if 0.98 < trial["load"] < 1)
    assert (overloaded["side"], overloaded["status"]) == ("misses", "imprecise")
    assert overloaded["jobs"] < 500_000
    assert {trial["status"] for trial in trials if trial["side"] == "meets"} == {"ok"}
    assert (trials[-1]["meets_at"], trials[-1]["misses_at"]) == (row["load"], row["misses_at"])


def test_any_percentile_is_a_target_whatever_the_objective():
    # Split at random, the p75 is ln 4 / (1 - 2 / servers): 4.16 with 3 servers, and 2.77 with 4.
    row, trials = planned("p75_response < 3.4", arrival_rate=2, objective="p999_response")
    assert (row["servers"], row["misses_at"]) == (4, 3)
    assert row["value"] == pytest.approx(2 * math.log(4), abs=2 * row["value_ci"])
    assert max(trial["jobs"] for trial in trials if trial["status"] != "unstable") < 200_000


def test_precision_is_that_of_an_objective_that_the_target_names():
    # With 4 servers the p99 is 2 ln 100, exactly the limit, so the run goes on to the end.
    settings = {"arrival_rate": 2, "objective": "P99-response", "precision": 0.02}
    row, trials = planned(f"p99_response < {2 * math.log(100)}", **settings)
    last = [trial for trial in trials if trial["servers"] == 4][-1]
    assert (row["servers"], row["misses_at"], last["side"]) == (5, 3, "unsure")
    assert last["value_ci"] <= 0.02 * last["value"]


@pytest.mark.parametrize("sigma", [0.1, 1, 2])
def test_the_lower_bound_keeps_its_risk_under_skew(sigma):
    samples = np.random.default_rng(1).lognormal(-(sigma**2) / 2, sigma, (2000, 8))
    bounds = np.array([lower_bound(sample, 0.05) for sample in samples])
    assert (bounds > 1).mean() < 0.05 + 2 * math.sqrt(0.05 * 0.95 / 2000)
    # It is exact for the median.
    assert (bounds > math.exp(-(sigma**2) / 2)).mean() == pytest.approx(0.05, abs=0.015)


def test_no_bound_without_two_positive_values():
    assert lower_bound(np.array([3.0]), 0.05) == lower_bound(np.array([0, 9.0]), 0.05) == -math.inf


@given(st.integers(1, 500), st.integers(0, 600), st.integers(1, 1000))
def test_values_that_a_glance_cannot_tell_are_tested_in_full(edge, blur, start):
    tested = []

    def test(value):
        tested.append(value)
        return "misses" if value < edge else "meets"

    def glance(value):
        return None if abs(value - edge) < blur else "misses" if value < edge else "meets"

    search = Search(test, 1, 1000, is_whole=True, glance=glance)
    search.run(start)
    assert (search.misses or 0, search.meets) == (edge - 1, edge)
    assert len(tested) == len(set(tested)) < 22


@pytest.fixture
def time_for_three_values(monkeypatch):
    def check_time(trials):
        if sum(finding.longer is None for finding in trials.findings.values()) == 3:
            raise StoppedError(OUT_OF_TIME, "")

    monkeypatch.setattr(Trials, "_check_time", check_time)


# The mean is 1 / (1 - 20 / servers), so 34 servers are needed.
_CUT_SHORT = ["plan", "--arrival-rate", "20", "--workers", "1", "--target", "mean_response < 2.45"]


def test_out_of_time_gives_the_bracket_and_no_guess(time_for_three_values):
    row, _ = planned("mean_response < 2.45", arrival_rate=20)
    assert (row["verdict"], row["misses_at"], row["servers"]) == ("out of time", 29, 41)
    assert math.isnan(row["estimate"])
    assert "missed at servers = 29 and met at 41" in row["note"]


def test_the_command_shows_its_search_on_standard_error(time_for_three_values):
    result = CliRunner().invoke(main, _CUT_SHORT, catch_exceptions=False)
    assert "30 to 41" in result.stdout
    assert [line.split(":")[0].strip() for line in result.stderr.strip().splitlines()] == [
        "servers = 29 misses the target",
        "servers = 58 meets the target",
        "servers = 41 meets the target",
    ]
    for flag in ("--quiet", "--json"):
        assert CliRunner().invoke(main, [*_CUT_SHORT, flag], catch_exceptions=False).stderr == ""


@pytest.mark.parametrize(
    ("find", "misses", "meets", "text"),
    [
        ("servers", 35, 36, "36"),
        ("tiers.db.servers", math.nan, 50, "at most 50"),
        ("speed", 2.5, math.nan, "over 2.5"),
        ("speed", 2.5, 3, "2.5 to 3"),
        ("load", 0.9, 0.7, "0.7 to 0.9"),
        ("load", math.nan, 0.7, "at least 0.7"),
        ("arrival_rate", 9, math.nan, "under 9"),
        ("load", math.nan, math.nan, ""),
    ],
)
def test_brackets(find, misses, meets, text):
    assert bracket(find, misses, meets, NO_UNIT) == text
