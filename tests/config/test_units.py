import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lbsim.config.errors import ConfigError
from lbsim.config.sweep import read_config
from lbsim.config.units import Dimension, quantity, unit_for
from lbsim.plugin import Dispatch, Field, Rate, Time
from lbsim.run.expand import resolve_points
from lbsim.run.store.keys import point_keys


def points(overrides=(), **table):
    return resolve_points(read_config(table, overrides))


@pytest.mark.parametrize(
    ("text", "value", "dimension"),
    [
        ("20ms", 0.02, "time"),
        (" 45.8 MS", 0.0458, "time"),
        ("1.5s", 1.5, "time"),
        ("10min", 600, "time"),
        ("1h30m", 5400, "time"),
        ("2.5e2us", 0.00025, "time"),
        ("3000/s", 3000, "rate"),
        ("600 / min", 10, "rate"),
        ("3/ms", 3000, "rate"),
    ],
)
def test_quantities(text, value, dimension):
    assert quantity(text) == (value, dimension)


@pytest.mark.parametrize("text", ["", "-", "5", "ms", "5 parsecs", "1e999s", "5/", "5ms/s", 5])
def test_what_is_no_quantity(text):
    assert quantity(text) is None


@settings(derandomize=True, max_examples=100)
@given(st.integers(1, 10**9), st.integers(0, 6))
def test_a_unit_gives_the_very_float_of_the_seconds(digits, places):
    assert quantity(f"{digits}e-{places}ms").value == float(f"{digits}e-{places + 3}")


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(2e-5, "20 µs"), (0.0458, "45.8 ms"), (7.4, "7.4 s"), (600, "10 min"), (0, "0 s")],
)
def test_the_unit_suits_the_value(seconds, text):
    assert unit_for(Dimension.TIME, seconds).text(seconds) == text


@pytest.mark.parametrize(
    ("with_units", "bare"),
    [
        ({"slo": "200ms"}, {"slo": 0.2}),
        ({"load": None, "arrival_rate": "30/min"}, {"load": None, "arrival_rate": 0.5}),
        ({"sizes": "5ms"}, {"sizes": "exponential(mean=0.005)"}),
        ({"sizes": "5ms"}, {"sizes": 0.005}),
        ({"sizes": "uniform(low=0ms, high=1min)"}, {"sizes": "uniform(low=0, high=60)"}),
        ({"sizes": "discrete(values=[1ms, 2])"}, {"sizes": "discrete(values=[0.001, 2])"}),
        ({"sizes": {"name": "pareto", "mean": "3ms"}}, {"sizes": "pareto(mean=0.003)"}),
        ({"classes": [{"sizes": "2ms"}, {}]}, {"classes": [{"sizes": 0.002}, {}]}),
        ({"load": None, "users": 2, "think": "2min"}, {"load": None, "users": 2, "think": 120}),
        ({"load": None, "users": 2, "think": "0s"}, {"load": None, "users": 2}),
        ({"arrivals": "diurnal(period=1d)"}, {"arrivals": "diurnal(period=86400)"}),
        ({"view": "stale(period=50ms)"}, {"view": "stale(period=0.05)"}),
        (
            {"slowdowns": {"factor": 2, "start": "1min", "duration": "5s", "every": "1h"}},
            {"slowdowns": {"factor": 2, "start": 60, "duration": 5, "every": 3600}},
        ),
        (
            {"discipline": "round-robin(quantum=4ms, switch_cost=5us)"},
            {"discipline": "round-robin(quantum=0.004, switch_cost=5e-6)"},
        ),
        (
            {"dispatch": "peak-ewma(decay=1min, initial=5ms)"},
            {"dispatch": "peak-ewma(decay=60, initial=0.005)"},
        ),
        (
            {"dispatch": "prequal(max_age=500ms, memory=2s)"},
            {"dispatch": "prequal(max_age=0.5, memory=2)"},
        ),
        ({"dispatch": "sita(cutoffs=[700ms])"}, {"dispatch": "sita(cutoffs=[0.7])"}),
    ],
)
def test_a_point_depends_only_on_the_seconds(with_units, bare):
    one, other = (points(**{"servers": 2, "load": 0.5, **table})[0] for table in (with_units, bare))
    assert one.model.resolved == other.model.resolved
    assert len(set(point_keys([one.model, other.model]))) == 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"load": "5ms"}, "load: '5ms' is a time, but it takes a plain number"),
        ({"servers": "5/s"}, "servers: '5/s' is a rate, but"),
        ({"speeds": ["1s"]}, "speeds: '1s' is a time, but"),
        ({"sizes": "lognormal(sigma=1s)"}, "sigma: '1s' is a time, but"),
        ({"dispatch": "envoy-least-request(bias=1s)"}, "bias: '1s' is a time, but"),
        ({"slowdowns": {"factor": "2s"}}, "factor: '2s' is a time, but"),
        ({"slo": "5/s"}, "slo: '5/s' is a rate, not a time"),
        ({"sizes": "5/s"}, "sizes: '5/s' is a rate, not a time"),
        ({"load": None, "users": 2, "think": "5/s"}, "think: '5/s' is a rate, not a time"),
        ({"load": None, "arrival_rate": "5ms"}, "is a time, not a rate"),
        ({"slo": "5 mss"}, "cannot read '5 mss'.*20ms"),
        ({"sizes": "5 mss"}, "cannot read '5 mss'.*20ms"),
        ({"slo": "-5ms"}, "slo = -0.005: it must be greater"),
    ],
)
def test_a_unit_in_the_wrong_place_is_refused(table, message):
    with pytest.raises(ConfigError, match=message):
        points(**{"load": 0.5, **table})


def test_axes_with_units_are_numbers():
    found = points(
        ['view.period=["10ms", 2]', 'sizes.mean=["1min"]'],
        load=0.5,
        sizes="5ms",
        view="stale(period=1)",
        sweep={"slo": ["200ms"]},
    )
    assert [point.labels for point in found] == [
        {"slo": 0.2, "view.period": period, "sizes.mean": 60} for period in (0.01, 2)
    ]


def test_two_spellings_of_one_time_on_an_axis_are_refused():
    with pytest.raises(ConfigError, match="one value twice"):
        points(load=0.5, sweep={"slo": ["1000ms", "1s"]})


def test_a_plug_in_takes_units_where_its_types_allow():
    class _Tuned(Dispatch):
        anything: float = Field(1.0, gt=0)
        pause: Time | None = None
        refill: Rate = 1.0
        tries: int = 1
        tag: str = ""

    policy = _Tuned(anything="60/min", pause="5ms", refill="2/ms", tag="5ms")
    assert (policy.anything, policy.pause, policy.refill, policy.tag) == (1, 0.005, 2000, "5ms")
    assert _Tuned(anything="2min").anything == 120
    for key, value in {"pause": "5/s", "refill": "5s", "tries": "5s", "anything": "0s"}.items():
        with pytest.raises(ConfigError, match=key):
            _Tuned(**{key: value})
