"""Bad tiers are refused before anything runs, with the tier, the setting and the mend."""

import math

import pytest

import lbsim
from lbsim.config.sweep import read_config
from lbsim.config.tiers import read_tiers
from lbsim.run.expand import resolve_points


@pytest.fixture(autouse=True)
def nothing_runs(monkeypatch):
    def fail(*_):
        pytest.fail("it was not refused")

    monkeypatch.setattr("lbsim.measure.simulation.Simulation.__init__", fail)


def two(web=(), db=()):
    return [{"name": "web", "calls": ["db"], **dict(web)}, {"name": "db", **dict(db)}]


def assert_refused(message, **settings):
    with pytest.raises(lbsim.ConfigError, match=message):
        lbsim.simulate(load=0.5, workers=1, **settings)


@pytest.mark.parametrize(
    ("tiers", "message"),
    [
        *[(bad, "entry 1: each tier must be a table with a name") for bad in (5, "a", [[]], [{}])],
        ([{"name": "a"}, {"name": 5}], "entry 2: each tier must be a table with a name"),
        ([], "0 tiers; give from 1 to 64"),
        ([{"name": f"t{k}"} for k in range(65)], "65 tiers; give from 1 to 64"),
        ([{"name": ""}], "give 1 to 60 printable characters"),
        ([{"name": "a.b"}], "with no dot"),
        ([{"name": "a"}, {"name": "A"}], "another tier is named 'A' too; rename one"),
        (two({"calls": []}), "tiers.db is never reached from web.*add it to a tier's calls"),
        (two(db={"calls": "web"}), "calls of web, db lead back.*lower the chance of the call"),
        (
            two(db={"calls": {"to": "db", "chance": 0.5}, "servers": 2, "fanout": 2}),
            "calls of db lead back",
        ),
        (two(db={"calls": {"to": "db", "chance": 1 - 1e-7}}), "most of them to db.*100,000"),
        (two(*[{"servers": 1000, "fanout": 1000}] * 2), "1,001,000 visits.*lower fanout"),
    ],
)
def test_bad_graphs(tiers, message):
    assert_refused(message, tiers=tiers)


@pytest.mark.parametrize(
    ("calls", "message"),
    [
        *[(bad, "is not a call; write calls =") for bad in (5, True, [None], [[]], [[["db"]]])],
        (["dbb"], "unknown tier 'dbb'; choose from db, web"),
        ([{"to": 5}], "to = 5.*string"),
        ([{"chance": 0.5}], "to is missing"),
        ([{"to": "db", "p": 0.5}], "unknown key 'p'; choose from chance, to"),
        *[([{"to": "db", "chance": bad}], "chance") for bad in (2, -1, "x", True, math.nan)],
        (["db"] * 257, "over 256 calls; use fanout"),
    ],
)
def test_bad_calls(calls, message):
    assert_refused(f"tiers.web: calls: .*{message}", tiers=two({"calls": calls}))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *[({key: 1}, f"{key} is a setting of the whole run; move") for key in ("load", "tiers")],
        ({"server": 3}, "did you mean 'servers'"),
        ({"servers": "many"}, "servers = 'many'.*integer"),
        ({"threads": [1, 2]}, r"threads.*list them under \[sweep\]"),
        ({"threads": 0}, "threads = 0.*1"),
        ({"fanout": 1.5}, "fanout = 1.5.*integer"),
        ({"fanout": 10**6, "servers": 10**6}, "fanout.*10,000"),
        ({"fanout": 2}, "servers = 1; lower fanout"),
        ({"fanout": 3, "servers": 4, "subset": 2}, "subset = 2; lower fanout"),
        ({"quorum": 2}, "lower quorum, or raise fanout"),
        ({"sizes": "lognorml"}, "sizes: .*did you mean 'lognormal'"),
        ({"dispatch": "jqs"}, "dispatch: .*did you mean 'jsq'"),
        ({"hedge": 1}, "raise servers, or remove hedge"),
        ({"outages": {"servers": [5]}}, "outages names server 5"),
    ],
)
def test_bad_settings_of_a_tier(settings, message):
    assert_refused(f"tiers.db: .*{message}", tiers=two(db=settings))


def test_retries_of_a_call_back_that_would_never_end():
    again = {"calls": {"to": "db", "chance": 0.5}, "retries": 3, "error_rate": 0.9}
    assert_refused("retries", tiers=two(db=again))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("tiers.db", 1, "name a setting of the tier too, as in tiers.db.servers"),
        ("tiers.dbb.servers", 1, "tiers.dbb.servers: unknown tier 'dbb'; choose from db, web"),
        ("tiers.db.server", 1, "tiers.db.server: .*did you mean 'servers'"),
        ("tiers.db.load", 1, "tiers.db.load: .*move it to the top level"),
        ("tiers.db.name", 1, "tiers.db.name: .*cannot be varied"),
        ("tiers.db.servers.d", 1, "servers has no parameters to vary"),
        ("tiers.web.calls.chance", 1, "calls has no parameters to vary"),
        ("tiers.db.dispatch.d", 1, "tiers.db.dispatch.d: .*not set; set dispatch"),
        ("tiers.db.servers", 0, "tiers.db: servers = 0"),
    ],
)
def test_bad_axes_and_overrides(key, value, message):
    config = {"load": 0.5, "tiers": two()}
    with pytest.raises(lbsim.ConfigError, match=message):
        lbsim.sweep({**config, "sweep": {key: [value]}}, workers=1)
    with pytest.raises(lbsim.ConfigError, match=message):
        lbsim.sweep({**config, **read_config(config, [f"{key}={value}"]).fixed}, workers=1)


def test_an_axis_of_a_tier_needs_tiers():
    with pytest.raises(lbsim.ConfigError, match="there are none; set tiers"):
        lbsim.sweep({"load": 0.5, "sweep": {"tiers.db.servers": [1]}}, workers=1)


@pytest.mark.parametrize("nothing", [None, "none", []])
def test_calls_can_be_turned_off_as_other_settings_can(nothing):
    assert read_tiers([{"name": "web", "calls": nothing}])[0].steps == ()


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"servers": 0}, "servers = 0"),
        ({"cancel": "sometimes"}, "cancel = 'sometimes'"),
        ({"dispatch": "nearest"}, ".{0,30}'nearest'"),
        ({"dispatch": "power-of-d(d=0)"}, "dispatch"),
        ({"network": -1}, "network"),
    ],
)
def test_a_bad_value_is_blamed_on_the_place_where_it_was_written(bad, message):
    assert_refused(f"^(?!.*tiers){message}", tiers=two(), **bad)
    assert_refused(f"^tiers.web: {message}", tiers=two(bad))
    assert_refused(f"^tiers.db: {message}", tiers=two(db=bad))


def test_optional_words_are_read_in_any_case():
    words = {"timeout": 1, "retries": 1, "cancel": " Always", "try_sizes": "FRESH"}
    (point,) = resolve_points(read_config({"load": 0.5, "tiers": two(db=words), **words}))
    assert {(t.settings.cancel, t.settings.try_sizes) for t in point.model.tier_models} == {
        ("always", "fresh")
    }


def test_the_outages_of_a_tier_are_limited_by_the_requests_not_by_its_calls():
    seldom = {"calls": [{"to": "db", "chance": 1e-6}]}
    pauses = {"mode": "pause", "every": 10, "duration": 1}
    config = read_config({"load": 0.5, "tiers": two(seldom, {"outages": pauses})})
    (point,) = resolve_points(config)
    assert point.model.has_incidents
    flicker = {"outages": pauses | {"every": 1e-5, "duration": 1e-5}}
    assert_refused("^tiers.db: outages would happen over 10,000", tiers=two(seldom, flicker))
    assert_refused("^outages would happen over 10,000", **flicker)
    assert_refused("^outages would happen over 10,000", servers=2, fanout=2, **flicker)
