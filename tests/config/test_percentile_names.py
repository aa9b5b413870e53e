import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lbsim import ConfigError
from lbsim.config.percentiles import percentile_of, with_percentiles
from lbsim.config.settings import Settings
from lbsim.config.sweep import read_config
from lbsim.run.expand import resolve_points


def read(percentiles):
    return Settings.from_table({"load": 0.5, "percentiles": percentiles}).percentiles


@pytest.mark.parametrize(
    ("written", "columns"),
    [
        (75, ("p75_response",)),
        ([99.99, "p9999", "P99.99-Response"], ("p9999_response",)),
        ("5, p0.5, p95_wait", ("p5_response", "p005_response", "p95_wait")),
        (np.array([25.0, 99.5]), ("p25_response", "p995_response")),
        ("none", ()),
    ],
    ids=str,
)
def test_each_spelling_gives_the_column(written, columns):
    assert read(written) == columns


@given(st.integers(10_000, 999_999))
def test_a_column_names_the_share_that_was_asked_for(millionths):
    (column,) = read([millionths / 10_000])
    assert percentile_of(column).share == pytest.approx(millionths / 1e6, abs=1e-12)
    assert read([column]) == (column,)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"percentiles": [0.95]}, "write 95 for the share"),
        *(({"percentiles": [bad]}, "between 0 and 100") for bad in (0, 100, True, "p95_size", [5])),
        ({"percentiles": range(10**9)}, "over the limit of 100"),
        ({"objective": "p99"}, "did you mean 'p99_response'"),
        ({"objective": "godput"}, "objective: unknown metric 'godput'; did you mean 'goodput'"),
        ({"objective": "utilization"}, "neither high nor low"),
        ({"objective": "slo_miss_rate"}, "set slo"),
        ({"objective": "recovery_time"}, "set outages"),
        ({"objective": "p99_response", "precision": 0.001}, "0.005 or more"),
        ({"tiers": [{"name": "a", "objective": "goodput"}]}, "objective"),
    ],
    ids=str,
)
def test_bad_input_is_refused_before_any_run(settings, message):
    with pytest.raises(ConfigError, match=message):
        resolve_points(read_config({"load": 0.5, **settings}))


def test_an_objective_need_only_exist_at_some_points():
    config = {"load": 0.5, "objective": "wasted_work", "sweep": {"timeout": ["none", 5]}}
    assert len(resolve_points(read_config(config))) == 2


def test_a_question_adds_its_percentile_to_those_of_the_config():
    asked = with_percentiles({"percentiles": "25, 75"}, ["p80_wait", "p99_response", "goodput"])
    assert read(asked["percentiles"]) == ("p25_response", "p75_response", "p80_wait")
