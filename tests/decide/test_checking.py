import math

import pandas as pd
import pytest

import lbsim
from lbsim.config.sweep import read_config
from lbsim.decide.check.checking import Check, shared_risk
from lbsim.decide.check.expectations import read_assertions
from lbsim.run.expand import resolve_points

MEAN = {"metric": "mean_response"}
MM1 = {"load": 0.5, "precision": 0.02}
GRID = {
    "servers": 10,
    "precision": 0.03,
    "sweep": {"load": [0.5, 0.7], "dispatch": ["random", "power-of-d(d=2)", "power-of-d(d=3)"]},
}
RATES = {"jobs": 30_000, "sweep": {"arrival_rate": [0.4, 0.6, 1.5]}}
CLASSES = [{"name": "small", "sizes": "exponential(mean=0.5)"}, {"name": "large"}]


def findings(config, *expect, **folders):
    check = Check(read_config({**config, "expect": list(expect)}), **folders)
    return check.run(shared_risk([check]), None, lambda done, total: None).findings


def pairs(config, **expect):
    config = read_config({**config, "expect": [{**MEAN, **expect}]})
    return [
        (assertion.point, assertion.rival)
        for assertion in read_assertions(config, resolve_points(config))
    ]


@pytest.mark.parametrize(
    ("where", "points"),
    [
        ({"dispatch": "Power_Of_D"}, [1, 4]),
        ({"dispatch": {"name": "power-of-d", "d": 3}, "load": 0.7}, [5]),
        ({"dispatch": {"d": 3}}, [2, 5]),
        ({"dispatch.d": [2, 3], "load": [0.5]}, [1, 2]),
        (
            {"servers": 10.0, "sizes": "exponential(mean=1)", "capacity": "none", "load": 0.5},
            [0, 1, 2],
        ),
    ],
)
def test_where_chooses_points(where, points):
    assert [point for point, _ in pairs(GRID, where=where, below=1)] == points


def test_a_rival_is_the_same_point_but_for_the_named_settings():
    assert pairs(GRID, better_than="random") == [(1, 0), (2, 0), (4, 3), (5, 3)]
    assert pairs(GRID, better_than={"load": 0.7}) == [(0, 3), (1, 4), (2, 5)]
    dotted = {"dispatch": "power-of-d", "sweep": {"load": [0.5, 0.7], "dispatch.d": [1, 2, 3]}}
    for rival in ({"dispatch.d": 1}, "power-of-d(d=1)"):
        found = pairs(dotted, where={"dispatch": "power-of-d"}, better_than=rival)
        assert found == [(1, 0), (2, 0), (4, 3), (5, 3)]


def test_a_case_that_differs_in_more_than_is_named_is_no_rival():
    cases = [{"name": "a", "dispatch": "jsq", "servers": 4}, {"name": "b"}]
    config = {"load": 0.5, "sweep": {"case": cases}}
    assert pairs(config, better_than="b") == [(0, 1)]
    with pytest.raises(lbsim.ConfigError, match="name every difference"):
        pairs(config, better_than={"dispatch": "random"})


@pytest.mark.parametrize(
    ("expect", "message"),
    [
        ({}, "expect 1: it expects nothing"),
        ({"near": 1, "below": 2}, "both set"),
        ({"near": "theroy"}, "neither"),
        ({"near": math.nan}, "neither"),
        ({"below": math.inf}, "finite"),
        ({"below": 1, "tolerance": 0.1}, "only with near"),
        ({"belwo": 1}, "did you mean 'below'"),
        ({"below": 1, "metric": "p99_respnse"}, "did you mean"),
        ({"below": 1, "metric": "slo_miss_rate"}, "set slo"),
        ({"below": 1, "metric": "fraction"}, "length = 3"),
        ({"below": 1, "where": {"load": 0.9}}, "matches no point; the points have 0.5, 0.7"),
        ({"below": 1, "where": {"dispatch": ["random", "jsq"]}}, "'jsq' matches no point"),
        ({"below": 1, "where": {"dispatch": "random", "dispatch.d": 2}}, "taken together"),
        ({"below": 1, "where": {"laod": 0.5}}, "did you mean 'load'"),
        ({"below": 1, "where": {"load": []}}, "lists nothing"),
        ({"below": 1, "where": {"class": "gold"}}, "no classes"),
        ({"below": 1, "where": {"server": 10}}, "0 to 9"),
        ({"below": 1, "where": {"quantile_to": 0.55}}, "choose from"),
        ({"better_than": "jsq"}, "matches no point"),
        ({"better_than": "random", "where": {"dispatch": "random"}}, "name another"),
    ],
)
def test_bad_expectations_are_refused_before_a_run(expect, message):
    with pytest.raises(lbsim.ConfigError, match=message):
        pairs(GRID, **expect)


@pytest.mark.parametrize(
    ("settings", "expect", "problem"),
    [
        ({}, {"near": "theory"}, ""),
        ({}, {"near": 2}, ""),
        ({}, {"near": 2.2}, "too low"),
        ({}, {"near": 2.2, "tolerance": 0.1}, ""),
        ({}, {"below": 2.1}, ""),
        ({}, {"below": 1.9}, "not below"),
        ({"jobs": 2000, "precision": 0.1}, {"below": 2}, "too close to call"),
        ({}, {"above": 1.9}, ""),
        ({}, {"above": 2.1}, "not above"),
        ({}, {"status": "unstable"}, "the status is ok"),
        ({}, {"metric": "loss_rate", "below": 0.01}, ""),
        ({}, {"metric": "loss_rate", "below": 1e-9}, "too close to call"),
        ({}, {"metric": "mean_slowdown", "below": 1e9}, "infinite"),
        ({}, {"metric": "fraction", "where": {"length": 2}, "near": 0.25}, ""),
        ({}, {"metric": "fraction", "where": {"length": 2}, "near": 0.125}, "too high"),
        ({}, {"metric": "fraction", "where": {"length": 500}, "near": 0.5}, "not measured"),
        # The smallest tenth of jobs waits 1 like any other, and has a mean size of 0.0518.
        ({"jobs": 50_000}, {"where": {"quantile_to": 0.1}, "near": 1.0518}, ""),
        ({}, {"metric": "utilization", "where": {"server": 0}, "near": 0.5}, ""),
        ({"load": 1.2}, {"status": "unstable"}, ""),
        ({"load": 1.2}, {"above": 1}, "the status is unstable"),
        ({"jobs": 50}, {"below": 100}, "the status is imprecise"),
        ({"replications": 2}, {"metric": "p999_response", "near": 13.8}, "no interval"),
        ({"jobs": 1000, "precision": 0.1}, {"metric": "mean_wait", "near": 1}, "too noisy"),
        ({"arrivals": "mmpp", "precision": 0.1}, {"near": "theory"}, "theory has no value"),
        # Pollaczek and Khinchine: a wait of (0.5 / 0.75) x 1.25 / (2 x 0.5).
        ({"classes": CLASSES}, {"where": {"class": "small"}, "near": 0.5 + 5 / 6}, ""),
        ({"classes": CLASSES}, {"where": {"class": "large"}, "near": 0.5 + 5 / 6}, "too high"),
    ],
)
def test_what_passes(settings, expect, problem):
    (found,) = findings({**MM1, **settings}, {**MEAN, **expect})
    assert problem in found.problem
    assert found.outcome == ("failed" if problem else "passed")


def test_better_than_needs_a_clear_and_fair_win():
    cases = [
        {"name": "plain"},
        {"name": "fast", "speeds": 2},
        {"name": "slow", "speeds": 0.5},
        {"name": "same"},
        {"name": "lossy", "capacity": 2},
    ]
    found = findings({**MM1, "sweep": {"case": cases}}, {**MEAN, "better_than": "plain"})
    said = [one.problem.partition(" (")[0] for one in found]
    assert said == ["", "worse", "too close to call", "better, but drops more jobs"]


def test_a_replay_is_held_to_its_exact_value():
    config = {"trace": pd.DataFrame({"arrival": [0, 0, 0], "size": [1, 1, 1]})}
    found = findings(config, {**MEAN, "near": 2}, {**MEAN, "near": 2.001})
    assert [one.outcome for one in found] == ["passed", "failed"]


def test_many_true_expectations_raise_no_false_alarm():
    config = {"load": 0.5, "jobs": 8000, "warmup": 200, "sweep": {"seed": range(40)}}
    found = findings(config, {**MEAN, "near": 2})
    assert any(abs(one.value - 2) > one.half_width for one in found)
    assert {one.outcome for one in found} == {"passed"}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    findings(RATES, out=folder)
    return folder


class TestBaseline:
    def failures(self, stored, **changes):
        found = findings({**RATES, **changes}, baseline=stored)
        return {(one.where, one.metric): one.problem for one in found if one.outcome == "failed"}

    @pytest.mark.parametrize("changes", [{}, {"seed": 1}, {"sweep": {}, "arrival_rate": 0.6}])
    def test_the_same_system_passes(self, stored, changes):
        assert not self.failures(stored, **changes)

    @pytest.mark.parametrize(("speed", "word"), [(0.995, "worse"), (1.005, "better")])
    def test_pairing_shows_a_change_smaller_than_the_intervals(self, stored, speed, word):
        assert word in self.failures(stored, speeds=speed)["arrival_rate = 0.4", "mean_response"]

    def test_a_new_status_or_point_fails(self, stored):
        assert "unstable" in self.failures(stored, speeds=0.5)["arrival_rate = 0.6", "status"]
        assert list(self.failures(stored, sweep={"arrival_rate": [0.4, 0.5]})) == [
            ("arrival_rate = 0.5", "status")
        ]

    def test_bad_folders(self, stored):
        with pytest.raises(lbsim.ConfigError, match="none of the config's points"):
            findings(MM1, baseline=stored)
        with pytest.raises(lbsim.ConfigError, match="overwrite the baseline"):
            findings(RATES, baseline=stored, out=stored)


def test_every_metric_and_size_band_of_the_results_can_be_named():
    results = lbsim.simulate(load=0.5, jobs=2000, slo=3)
    named = [{"metric": name[:-3]} for name in results.summary if name.endswith("_ci")]
    for key in ("quantile_from", "quantile_to"):
        named.append({"where": {key: results.by_size[key].tolist()}})
    assert all(pairs({"load": 0.5, "slo": 3}, below=1, **expect) for expect in named)
