"""The search is tested on formulas with noise added, and then on the simulator itself."""

import json
import math
import zlib

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import lbsim
from lbsim import ConfigError
from lbsim.cli import main
from lbsim.decide.tune import runs
from lbsim.decide.tune.parameters import Range, read_varied
from lbsim.results.compare.paired import Sample

HEDGED = {"servers": 4, "load": 0.5}


@pytest.fixture
def formula(monkeypatch):
    """Put a function of the parameters in the simulator's place. Its noise is independent."""

    def use(function, noise=0.0, seconds=0.0):
        def run(runner, candidate, length, stage):
            if candidate is None:
                return Sample({"status": "unstable"}, {}, 0)
            runner.runs, runner.seconds_used = runner.runs + 1, runner.seconds_used + seconds
            found = function(*runner.space.values(candidate).values())
            row = {"status": "ok", "note": "", "failure_rate": 0.0, "jobs": 10**6, "warmup": 10}
            row |= found if isinstance(found, dict) else {"mean_response": found}
            seed = length.get("seed", runner.space.config.fixed.get("seed", 0))
            rng = np.random.default_rng([seed, zlib.crc32(repr((candidate, stage)).encode())])
            each = row["mean_response"] * (1 + (noise * 8**0.5 or 1e-7) * rng.normal(size=8))
            row["mean_response"], row["failure_rate_ci"] = each.mean(), 0.0
            row["mean_response_ci"] = stats.t.ppf(0.975, 7) * stats.sem(each)
            return Sample(row, {"mean_response": each}, 8)

        monkeypatch.setattr(runs.Runner, "run", run)

    return use


def tuned(vary, **more):
    (row,) = lbsim.tune(vary=vary, **{**HEDGED, **more}).to_dict("records")
    return row


def bowl(best):
    return lambda x: 1 + math.log(x / best) ** 2


def test_a_real_and_the_range_within_the_tolerance(formula):
    formula(bowl(0.03))
    row = tuned({"hedge": "1ms..2s"})
    # Within 1% means that |log(x / best)| <= 0.1.
    assert row["hedge"] == pytest.approx(0.03, rel=0.05)
    assert -0.11 < math.log(row["hedge_low"] / 0.03) < -0.07
    assert 0.07 < math.log(row["hedge_high"] / 0.03) < 0.11
    assert (row["verdict"], row["note"]) == ("best", "")
    assert tuned({"hedge": (0.001, 2)}, tolerance="9%")["hedge_high"] > 0.03 * math.exp(0.22)


@settings(max_examples=5)
@given(st.integers(2, 299))
def test_any_integer_is_found_exactly(formula, best):
    formula(lambda d: 1 + abs(d - best))
    row = tuned({"dispatch.d": "1..300"}, dispatch="power-of-d")
    assert [row[f"dispatch.d{end}"] for end in ("", "_low", "_high")] == [best] * 3


def test_a_slanting_valley_whose_place_depends_on_a_choice(formula):
    def valley(first, second, cancel):
        x, y = math.log(first / 3), math.log(second / (40 if cancel == "queued" else 15))
        return 1 + 0.1 * (cancel != "queued") + (x - y) ** 2 + 0.2 * (x + y) ** 2

    formula(valley)
    vary = {"dispatch.cutoffs": "[1..10, 11..200]", "cancel": ["never", "queued", "always"]}
    row = tuned(vary, dispatch="sita", servers=3, timeout=100)
    found = row["dispatch.cutoffs[0]"], row["dispatch.cutoffs[1]"], row["cancel"]
    assert valley(*found) < 1.005
    assert row["cancel_as_good"] == ["queued"]


@pytest.mark.slow
def test_the_reported_figure_is_free_of_the_winners_curse(formula):
    formula(lambda choice: 1.0, noise=0.05)
    vary = {"hedge": list(range(1, 11))}
    rows = [tuned(vary, seed=10 * k, jobs=1000, replications=8) for k in range(40)]
    values = [row["value"] for row in rows]
    # The least of ten would be 1.54 standard errors low, which is ten errors of this mean.
    assert abs(np.mean(values) - 1) < 3 * 0.05 / 40**0.5
    assert sum(row["verdict"] == "too close to call" for row in rows) > 20


def test_edges_are_named_only_where_the_setting_goes_on(formula):
    formula(lambda d: 1 / d)
    row = tuned({"dispatch.d": [1, 2, 4]}, dispatch="power-of-d")
    assert row["verdict"] == "best, but at the edge"
    assert "upper end" in row["note"]
    formula(float)
    assert tuned({"dispatch.d": range(1, 5)}, dispatch="power-of-d")["verdict"] == "best"
    assert "lower end" in tuned({"dispatch.d": "2..5"}, dispatch="power-of-d")["note"]
    formula(lambda x: 1 + max(1 - x, 0))
    assert "edge" in tuned({"hedge": "0.1..10"})["verdict"]


def test_nothing_differs(formula):
    formula(lambda x: 1 + x / 1e4)
    row = tuned({"hedge": "1..10"})
    assert (row["verdict"], row["hedge_low"], row["hedge_high"]) == ("no difference", 1, 10)
    formula(lambda x, retries: 1 + (x > 5 and retries > 2))
    assert tuned({"hedge": "1..10", "retries": "0..4"})["verdict"] == "best"


@pytest.mark.parametrize("unavoidable", [0, 0.2])
def test_no_value_wins_by_failing_requests_in_silence(formula, unavoidable):
    formula(lambda t: {"mean_response": t, "failure_rate": unavoidable + 0.5 * math.exp(-t)})
    row = tuned({"timeout": "0.1..30"})
    assert row["timeout"] == pytest.approx(math.log(50), rel=0.02)
    assert row["verdict"] == "best, but fails requests"
    assert "ruled out" in row["note"]
    limit = f"failure_rate < {unavoidable + 0.1}"
    assert tuned({"timeout": "0.1..30"}, subject_to=limit)["timeout"] == pytest.approx(1.61, 0.02)
    row = tuned({"timeout": "0.1..1"}, subject_to=limit)
    assert row["verdict"] == "constraint not met"
    assert math.isnan(row["timeout"])


def test_an_unstable_value_never_wins_and_a_fragile_one_is_flagged(formula):
    formula(lambda x: {"mean_response": x, "status": "unstable" if x < 3 else "ok"})
    assert 3 <= tuned({"hedge": "1..10"})["hedge"] < 3.05
    formula(lambda x: {"mean_response": x, "status": "ok" if 3.3 < x < 3.4 else "unstable"})
    assert 3.3 < tuned({"hedge": "1..10"})["hedge"] < 3.35
    row = tuned({"hedge": "1..2"})
    assert row["verdict"] == "unstable"
    assert math.isnan(row["value"])
    formula(lambda n: {"mean_response": 1 + abs(n - 3), "status": "metastable" if n > 1 else "ok"})
    row = tuned({"retries": "0..5"}, timeout=5)
    assert (row["retries"], row["verdict"]) == (3, "best, but can collapse")
    assert "retries = 1" in row["note"]


def test_a_constraint_may_name_any_percentile(formula):
    formula(lambda x: {"mean_response": x, "p75_response": 1 / x, "p75_response_ci": 0.0})
    row = tuned({"hedge": "1..10"}, subject_to="p75_response < 0.25")
    assert row["hedge"] == pytest.approx(4, rel=0.01)


def test_the_time_limit_holds_and_is_admitted(formula):
    formula(bowl(0.03), seconds=1.0)
    row = tuned({"hedge": "1ms..2s"}, time_limit=10)
    assert row["runs"] <= 11
    assert "out of time" in row["verdict"]


def test_other_axes_are_scenarios_and_a_tier_has_parameters(formula):
    formula(lambda d: 1 + abs(d - 3))
    config = {
        "tiers": [{"name": "web", "calls": ["db"]}, {"name": "db", "dispatch": "power-of-d"}],
        "sweep": {"load": [0.3, 0.6], "tiers.db.dispatch.d": [1, 3, 5]},
    }
    table = lbsim.tune(config, vary={"tiers.db.dispatch.d": None}, servers=6)
    assert table[["load", "tiers.db.dispatch.d"]].to_numpy().tolist() == [[0.3, 3], [0.6, 3]]


@settings(max_examples=40)
@given(st.floats(1e-6, 1e6), st.floats(1.001, 1e6), st.floats(0, 1), st.booleans())
def test_a_position_names_a_value_near_it(low, ratio, position, from_zero):
    span = Range("x", 0.0 if from_zero else low, low * ratio)
    assert span.low <= span.at(position) <= span.high
    assert span.position(span.at(position)) == pytest.approx(position, abs=0.006)


def test_choices_may_be_specs():
    (varied,) = read_varied({"backoff": "none, 5ms, jitter(base=1, cap=2)"}, {})
    assert varied.parameters[0].values == ("none", "5ms", "jitter(base=1, cap=2)")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"hedg": "1..2"}}, "did you mean 'hedge'"),
        ({"vary": {"seed": "1..9"}}, "not a parameter of the system"),
        ({"vary": {"hedge": "2..1"}}, "range is empty"),
        ({"vary": {"hedge": "5..200ms"}}, "same kind of unit"),
        ({"vary": {"hedge": "1..2x"}}, "not a finite number"),
        ({"vary": {"hedge": (1, math.inf)}}, "not a finite number"),
        ({"vary": {"hedge": "3"}}, "nothing to choose from"),
        ({"vary": {"hedge": None}}, "no values"),
        ({"vary": {"hedge": range(1, 10**9, 2)}}, "more than 100 choices"),
        ({"vary": {"cancel": "never,alwys"}}, "cancel = 'alwys'"),
        ({"vary": {"retries": "-3..3"}}, "retries = -3"),
        ({"vary": {"dispatch.d": "1..4"}, "dispatch": "jsq"}, "unknown parameter 'd'"),
        ({"vary": {"dispatch.d": "1.5..4"}, "dispatch": "power-of-d"}, "integer"),
        ({"vary": {"dispatch.cutoffs": "1..4"}, "dispatch": "sita"}, "3 positive sizes"),
        ({"vary": "hedge"}, "give a dict"),
        ({"vary": {"hedge": "1..2"}, "tolerance": 5}, "tolerance = 5"),
        ({"vary": {"hedge": "1..2"}, "time_limit": 0}, "time_limit = 0"),
        ({"vary": {"hedge": "1..2"}, "objective": "utilization"}, "neither high nor low"),
        ({"vary": {"hedge": "1..2"}, "subject_to": "slo_attainment > 0.9"}, "set slo"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ConfigError, match=message):
        lbsim.tune(**HEDGED, **arguments)


def test_the_command(formula):
    formula(bowl(0.03))
    line = ["tune", "--servers", "4", "--load", "0.5", "--vary", "hedge=1ms..2s"]
    printed = CliRunner().invoke(main, line)
    (row,) = json.loads(CliRunner().invoke(main, [*line, "--json"]).stdout)
    assert printed.exit_code == 0
    best, low = 1000 * row["hedge"], 1000 * row["hedge_low"]
    assert f"hedge: {best:g}ms (as good: {low:g}ms to" in printed.stdout
    assert {each["verdict"] for each in row["tried"]} == {"best", "as good", "worse"}
    formula(lambda x: {"mean_response": 1, "status": "unstable"})
    assert CliRunner().invoke(main, line).exit_code == 1


def test_an_overload_that_the_settings_show_is_not_simulated():
    row = tuned({"dispatch.d": "1..3"}, dispatch="power-of-d", load=1.2)
    assert (row["verdict"], row["runs"]) == ("unstable", 0)


def sita_response(cutoff, rate):
    """Pollaczek-Khinchine at two servers, with exponential sizes of mean 1."""
    wait = 0.0
    for part in (stats.gamma.cdf, stats.gamma.sf):
        share, first, second = (math.factorial(k) * part(cutoff, k + 1) for k in range(3))
        wait += share * rate * second / (2 * (1 - rate * first))
    return 1 + wait


@pytest.mark.slow
def test_the_best_sita_cutoff_is_that_of_the_formula():
    def response(cutoff):
        return sita_response(cutoff, 1.2)

    least = optimize.minimize_scalar(response, bounds=(0.9, 3), method="bounded")
    row = tuned(
        {"dispatch.cutoffs": "0.2..20"},
        dispatch="sita",
        servers=2,
        load=0.6,
        time_limit=600,
        workers=1,
    )
    assert response(row["dispatch.cutoffs"]) < 1.005 * least.fun
    assert row["dispatch.cutoffs_low"] < least.x < row["dispatch.cutoffs_high"]
    for end in ("low", "high"):
        assert 1.002 < response(row[f"dispatch.cutoffs_{end}"]) / least.fun < 1.02
    assert abs(row["value"] - response(row["dispatch.cutoffs"])) < 1.5 * row["value_ci"]
    equal_load = stats.gamma.ppf(0.5, 2)
    gain = response(row["dispatch.cutoffs"]) / response(equal_load)
    assert abs(row["ratio"] - gain) < 1.5 * row["ratio_ci"]


@pytest.mark.slow
def test_the_shortest_queue_that_drops_under_one_percent_is_that_of_the_formula():
    # M/M/1/K at load 0.8 drops 1.16% with 13 places, and 0.91% with 14.
    row = tuned({"capacity": "1..60"}, servers=1, load=0.8, time_limit=600, workers=1)
    assert (row["capacity"], row["verdict"]) == (14, "best, but drops jobs")
