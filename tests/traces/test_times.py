"""Dates, epochs and durations."""

from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lbsim.config.errors import ConfigError
from lbsim.traces.cells.aligned_dates import aligned_dates

QUICK = settings(
    derandomize=True,
    max_examples=25,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def arrivals(*cells):
    return "arrival\tsize\n" + "".join(f"{cell}\t1\n" for cell in cells)


def sizes(*cells):
    return "arrival\tsize\n" + "".join(f"{k}\t{cell}\n" for k, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("first", "second", "gap"),
    [
        ("2024-03-01T10:00:00.000000001Z", "2024-03-01T10:00:00.000000004Z", 3e-9),
        ("2024-03-01T10:00:00+05:30", "2024-03-01T04:30:01Z", 1),
        ("2024-03-10T01:59:59-05:00", "2024-03-10T03:00:00-0400", 1),
        ("2024-03-01 10:00:00 +0100 CET", "2024-03-01 09:00:02 UTC", 2),
        ("2024-02-28", "2024-03-01 00:00", 172800),
        ("2024-03-01 10:00:00,25", "2024/3/1 10:00:01", 0.75),
        ("20240301T100000Z", "20240301T100100Z", 60),
        ("[10/Oct/2000:13:55:36 -0700]", "10/Oct/2000:20:55:37 +0000", 1),
        ("Fri, 01 Mar 2024 10:00:00 GMT", "Sat, 02 Mar 2024 10:00:00 GMT", 86400),
        ("Mar 1, 2024 @ 10:00:00.100", "March 1, 2024 10:00:01", 0.9),
        ("3/12/2024 11:59 PM", "3/13/2024 12:01 AM", 120),
        ("12/03/2024 10:00", "13/03/2024 10:00", 86400),
        ("01.02.2024 10:00", "02.02.2024 10:00", 86400),
        ("09:59:59.5", "10:00:00", 0.5),
        ("1700000000.1", "1700000000.3", 0.2),
        ("1700000000.000000001", "1700000000.000000004", 3e-9),
        ("1700000000001", "1700000000004", 3e-3),
        ("1700000000000001", "1700000000000004", 3e-6),
        ("1700000000000000001", "1700000000000000004", 3e-9),
        ("600000000", "2500000000000", 2499400000000),
    ],
)
def test_gap_between_two_stamps(load, first, second, gap):
    assert load(arrivals(first, second)).arrival.tolist() == [0, gap]


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        *[("12ms", 0.012), ("1.5 S", 1.5), ("250µs", 0.00025), ("7ns", 7e-9), ("1h30m", 5400)],
        *[("1,5 min", 90), ("2-03:04:05", 183845), ("100:00:00", 360000), ("01:02.5", 62.5)],
        *[("1-12:30", 131400), ("1 days 00:00:01.5", 86401.5)],
    ],
)
def test_durations(load, cell, seconds):
    assert load(sizes(cell)).size.tolist() == [seconds]


@pytest.mark.parametrize(
    ("text", "message", "keys", "role", "expected"),
    [
        (arrivals("1/2/2024", "2/2/2024"), "day_first", {"day_first": True}, "arrival", 86400),
        (arrivals("1/2/2024", "2/2/2024"), "day_first", {"day_first": False}, "arrival", 2678400),
        (
            arrivals("24/03/01", "24/03/02"),
            "time_format",
            {"time_format": "%y/%m/%d"},
            "arrival",
            86400,
        ),
        (
            arrivals(20240301100059, 20240301100100),
            "time_format",
            {"time_format": "%Y%m%d%H%M%S"},
            "arrival",
            1,
        ),
        (sizes("12:30"), "size_unit", {"size_unit": "s"}, "size", 750),
        (sizes("12:30"), "size_unit", {"size_unit": "minutes"}, "size", 45000),
        (sizes("1s", "5"), "size_unit", {"size_unit": "ms"}, "size", 0.005),
    ],
)
def test_an_ambiguous_time_needs_the_setting(load, text, message, keys, role, expected):
    with pytest.raises(ConfigError, match=message):
        load(text)
    assert getattr(load(text, **keys), role)[-1] == expected


def test_times_with_and_without_a_zone_are_refused(load):
    with pytest.raises(ConfigError, match=r"have a zone \(line 2.*none \(line 3"):
        load(arrivals("2024-03-01T10:00:00+02:00", "2024-03-01T10:00:01"))


def test_impossible_dates_are_skipped(load):
    trace = load(arrivals("2024-03-01", "2024-02-30", "0001-01-01", "now", "2024", "2024-03-02"))
    assert trace.arrival.tolist() == [0, 86400]
    assert trace.warnings == (
        "skipped 4 rows with an unreadable time (first at line 3: '2024-02-30')",
    )


def test_a_unit_never_rescales_a_value_that_has_its_own(load):
    assert load(sizes("12ms"), size_unit="ms").size.tolist() == [0.012]
    with pytest.raises(ConfigError, match="mixes times with plain numbers"):
        load("end,size\n2024-03-01,500\n", arrival="end - size", arrival_unit="ms")


def test_a_difference_of_stamps_is_exact_and_in_their_unit(load):
    text = "start,end\n1700000000000000001,1700000000000000004\n1700000001000000000,"
    trace = load(text + "1700000001000000000\n", arrival="start", size="end - start")
    assert trace.size.tolist() == [3e-9]


def test_doubtful_units_and_clocks_are_warned_of(load):
    assert "read as ms since 1970" in load(arrivals(1700000000001, 1700000000004)).warnings[0]
    named = load("arrival,time_ms\n2024-03-01,5\n", size="time_ms")
    assert 'set size_unit = "ms"' in named.warnings[0]
    assert "midnight" in load(arrivals("23:59:59", "00:00:01")).warnings[0]
    stray = load(arrivals(0, *range(1700000000, 1700000030)))
    assert "between line 2 and line 3" in stray.warnings[0]


def test_a_date_and_a_time_in_two_columns(load):
    text = "date,time,size\n2024-03-01,23:59:59.9,1\n2024-03-02,00:00:00.1,1\n"
    assert load(text, arrival="date + time").arrival.tolist() == [0, 0.2]


@QUICK
@given(st.lists(st.integers(0, 10**14), min_size=1, max_size=8))
def test_adding_an_epoch_changes_nothing(load, nanoseconds):
    expected = [float(Fraction(n - min(nanoseconds), 10**9)) for n in sorted(nanoseconds)]
    for epoch in (0, 1_700_000_000):
        cells = [f"{epoch + n // 10**9}.{n % 10**9:09}" for n in nanoseconds]
        assert load(arrivals(*cells)).arrival.tolist() == expected


@QUICK
@given(st.lists(st.tuples(st.integers(0, 10**14), st.integers(-720, 720)), min_size=1, max_size=8))
def test_zones_agree_with_the_standard_library(load, stamps):
    times = [
        (datetime(2023, 1, 1, tzinfo=UTC) + timedelta(microseconds=elapsed)).astimezone(
            timezone(timedelta(minutes=offset))
        )
        for elapsed, offset in stamps
    ]
    expected = [(time - min(times)).total_seconds() for time in sorted(times)]
    trace = load(arrivals(*(time.isoformat() for time in times)))
    assert trace.arrival.tolist() == pytest.approx(expected, rel=1e-15, abs=0)


@QUICK
@given(
    st.lists(st.datetimes(datetime(1700, 1, 1), datetime(2250, 1, 1)), min_size=1, max_size=8),
    st.lists(st.integers(0, 720), min_size=8, max_size=8),
    st.sampled_from([-1, 1]),
    st.sampled_from(
        ["%d/%b/%Y:%H:%M:%S.%f %z", "[%d/%b/%Y:%H:%M:%S.%f%z]", "%Y-%m-%d %H:%M:%S.%f%z"]
    ),
)
def test_dates_read_as_a_matrix_agree_with_the_standard_library(times, offsets, sign, layout):
    zones = [timezone(timedelta(minutes=sign * (1 + offset))) for offset in offsets]
    times = [time.replace(tzinfo=zone) for time, zone in zip(times, zones, strict=False)]
    ticks, has_zone = aligned_dates("\n".join(time.strftime(layout) for time in times))
    since = [time - datetime(1970, 1, 1, tzinfo=UTC) for time in times]
    assert (ticks.tolist(), has_zone) == ([1000 * (s // timedelta.resolution) for s in since], True)


@pytest.mark.parametrize("odd", ["30/Feb", "01/Mxr", "0x/Mar", "00/Mar"])
def test_an_impossible_date_among_aligned_ones_is_skipped(load, odd):
    trace = load(arrivals(*(f"{day}/2024:10:00:00" for day in ("28/Feb", odd, "01/Mar"))))
    assert (trace.arrival.tolist(), len(trace.warnings)) == ([0, 172800], 1)


@pytest.mark.parametrize(
    ("cells", "tick"),
    [
        (["2024-03-01T10:00:00", "2024-03-01T10:10:00"], 1),
        (["2024-03-01T10:00:00.000", "2024-03-01T10:00:01.000"], 0.001),
        ([f"2024-03-01T10:00:{second:02}.000" for second in range(40)], 1),
        ([f"2024-03-01T10:{minute:02}:00" for minute in range(40)], 60),
        ([1700000000000, 1700000001000], 0.001),
    ],
)
def test_a_coarse_tick_needs_more_than_a_few_round_stamps(load, cells, tick):
    assert load(arrivals(*cells)).tick == tick
