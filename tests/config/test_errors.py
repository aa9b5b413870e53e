import pytest
from hypothesis import given
from hypothesis import strategies as st

import lbsim
from lbsim.config.errors import misspelt, unknown
from lbsim.config.names import SETTINGS


@pytest.mark.parametrize(
    ("typed", "other"),
    [
        ("median", "mean"),
        ("patience", "timeline"),
        ("timeout", "timeline"),
        ("size", "true_size"),
        ("service", "servers"),
        ("p95_response", "p99_response"),
        ("p9999_response", "p999_response"),
        ("max_response", "mean_response"),
        ("nonpreemptive", "preemptive"),
        ("unstable", "stable"),
        ("rate", "ratio"),
        ("k", "d"),
    ],
)
def test_a_name_with_another_meaning_is_not_suggested(typed, other):
    assert str(unknown("key", typed, [other])) == f"unknown key {typed!r}; choose from {other}"


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("speed", "speeds"), ("ArrivalRate", "arrival_rate"), ("dissipline", "discipline")],
)
def test_a_misspelling_is_known(typed, meant):
    assert misspelt(typed, SETTINGS) == meant


@given(st.sampled_from([name for name in SETTINGS if len(name) > 3]), st.integers(0, 20))
def test_any_one_slip_is_known(name, place):
    at = place % (len(name) - 1)
    head, first, second, tail = name[:at], name[at], name[at + 1], name[at + 2 :]
    for middle in (second, first * 2 + second, "x" + second, second + first):
        assert misspelt(head + middle + tail, [name]) == name


@pytest.mark.parametrize(
    ("settings", "ending"),
    [
        ({"view": "stale(period=0)"}, "period = 0: it must be greater than 0"),
        ({"view": "stale(period=1e-40)"}, "greater than or equal to 1e-30"),
        ({"slo": 1e40}, "less than or equal to 1e30"),
        ({"dispatch": "peak-ewma(decay=-1)"}, "greater than or equal to 1e-30"),
        ({"servers": 10**7}, "less than or equal to 4,000,000"),
        ({"precision": 0}, "greater than or equal to 0.00001"),
        ({"warmup": -1}, "greater than or equal to 0"),
    ],
)
def test_limits_are_written_for_people(settings, ending):
    with pytest.raises(lbsim.ConfigError) as caught:
        lbsim.simulate(load=0.5, **settings)
    assert str(caught.value).endswith(ending)
