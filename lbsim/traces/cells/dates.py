"""Read dates and times of day as nanoseconds since 1970."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lbsim.config.errors import ConfigError
from lbsim.traces.cells.aligned_dates import aligned_dates
from lbsim.traces.cells.exact_numbers import Numbers, Ticks
from lbsim.traces.raw_table import Column, Table

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"({'|'.join(_MONTHS)})[a-z]{{0,6}}"
_DATE = re.compile(
    r"\s*\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? +)?"
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)(?=T)"
    rf"|(\d\d?)[-/ ]{_MONTH}[-/ ](\d{{4}}|\d\d)|{_MONTH} +(\d\d?),? (\d{{4}})"
    r"|(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d))"
    r"(?:(?:[T:_]|,? +(?:@ |at )?)(?P<hour>\d\d?):?(?P<minute>\d\d)"
    r"(?::?(?P<seconds>\d\d(?:[.,]\d{1,18})?))?\s?(?P<half>[ap]m)?"
    r" ?(?P<utc>Z|UTC|GMT)?(?P<offset>[-+]\d\d(?::?\d\d)?(?: [a-z]{3,5})?)?"
    r"(?:(?<=\d )(?P<zone>(?-i:[A-Z]{2,4}T|MSK)))?)?\]?\s*",
    re.IGNORECASE | re.ASCII,
)
_ISO_SHAPE = re.compile(r"0000-00-00[T ]00:00:00(?:\.0{1,9})?(Z|[-+]00:00)?")
# So that a log in local time, as PostgreSQL's often is, stays right across a change of the clocks.
_ZONES = {
    **{"WET": "+00", "WEST": "+01", "BST": "+01", "CET": "+01", "CEST": "+02", "MET": "+01"},
    **{"MEST": "+02", "EET": "+02", "EEST": "+03", "MSK": "+03", "JST": "+09", "KST": "+09"},
    **{"ACST": "+0930", "ACDT": "+1030", "AEST": "+10", "AEDT": "+11", "NZST": "+12"},
    **{"NZDT": "+13", "AST": "-04", "ADT": "-03", "EST": "-05", "EDT": "-04", "CST": "-06"},
    **{"CDT": "-05", "MST": "-07", "MDT": "-06", "PST": "-08", "PDT": "-07", "AKST": "-09"},
    "AKDT": "-08",
}
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_NOT_A_TIME = np.iinfo(np.int64).min


def count_dates(cells: Sequence[str], time_format: str | None = None) -> int:
    """Count the cells that are written as dates."""
    if time_format:
        return int((_by_format(cells, time_format) != _NOT_A_TIME).sum())
    return sum(bool(_DATE.fullmatch(_plain_spaces(cell))) for cell in cells)


def one_date(text: str) -> Numbers | None:
    """Read a date that a setting gives, which must not need a day order."""
    found = _DATE.fullmatch(text)
    if not found or found["first"]:
        return None
    date = _as_numbers([_from_iso([_iso(found, False)])])
    return None if np.isnan(date.values[0]) else date


def read_dates(
    table: Table, column: Column, day_first: bool | None, time_format: str | None
) -> Numbers:
    """Read a column of dates as seconds since 1970; those with no zone count as UTC."""
    if time_format:
        return _as_numbers(_by_format(cells, time_format) for cells in column.labels())
    parts: list[Ticks] = []
    zoned: set[bool] = set()
    for chunk in column.chunks():
        if aligned := aligned_dates(chunk):
            parts.append(aligned[0])
            zoned.add(aligned[1])
            continue
        cells = chunk.split("\n")
        shapes = [
            _ISO_SHAPE.fullmatch(s) for s in set(chunk.translate(_DIGITS_TO_ZERO).split("\n"))
        ]
        if all(shapes):
            zoned |= {bool(shape[1]) for shape in shapes if shape}
        else:
            found = list(map(_DATE.fullmatch, _plain_spaces(chunk).split("\n")))
            if day_first is None and any(date and date["first"] for date in found):
                day_first = _day_order(table, column)
            cells = [_iso(date, bool(day_first)) if date else "" for date in found]
            zoned |= {_has_zone(cell) for cell in found if cell}
        parts.append(_from_iso(cells))
    if len(zoned) > 1:
        has_zone = column.test(lambda cell: _has_zone(_DATE.fullmatch(cell)))
        has_none = column.test(_DATE.fullmatch) & ~has_zone
        raise ConfigError(
            f"some times have a zone ({table.quote(column, int(has_zone.argmax()))}) and some "
            f"have none ({table.quote(column, int(has_none.argmax()))}); write them all in the "
            "same way"
        )
    return _as_numbers(parts)


def typed_times(series: Any) -> Numbers:
    """Read a Series of datetimes or timedeltas as seconds."""
    if series.dtype.kind == "m":
        return _as_numbers([pd.TimedeltaIndex(series).as_unit("ns").to_numpy().view(np.int64)])
    return _as_numbers([_nanoseconds(pd.DatetimeIndex(pd.to_datetime(series, utc=True)))])


def _plain_spaces(text: str) -> str:
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\N{NARROW NO-BREAK SPACE}", " ")


def _has_zone(date: re.Match[str] | None) -> bool:
    return bool(date and (date["utc"] or date["offset"] or date["zone"] in _ZONES))


def _day_order(table: Table, column: Column) -> bool:
    """Settle 01/02/2024 by the column's other dates; with points the day is first."""
    orders: set[bool] = set()
    example = None
    cells = (cell for chunk in column.chunks() for cell in _plain_spaces(chunk).split("\n"))
    for row, date in enumerate(map(_DATE.fullmatch, cells)):
        if date and date["first"]:
            example = row if example is None else example
            # With a year of two digits, the first number may be the year too.
            if len(date["year"]) == 4 and int(date["second"]) > 12:
                orders.add(False)
            elif len(date["year"]) == 4 and (int(date["first"]) > 12 or date["mark"] == "."):
                orders.add(True)
    if len(orders) != 1:
        raise ConfigError(
            f"cannot tell the day from the month ({table.quote(column, example or 0)}); "
            "set day_first = true or false, or time_format"
        )
    return orders.pop()


def _iso(date: re.Match[str], day_first: bool) -> str:
    parts = date.groups()
    if date["first"]:
        day, month = (date["first"], date["second"])[:: 1 if day_first else -1]
        year = date["year"]
    elif parts[7] or parts[9]:
        day, name, year = parts[6:9] if parts[7] else (parts[10], parts[9], parts[11])
        month = str(_MONTHS.index(name.lower()) + 1)
    else:
        year, month, day = parts[:3] if parts[0] else parts[3:6]
    if len(year) == 2:
        year = ("19" if year >= "69" else "20") + year
    hour = int(date["hour"] or 0)
    if date["half"]:
        hour = hour % 12 + 12 * (date["half"].lower() == "pm")
    seconds = (date["seconds"] or "00").replace(",", ".")[:12]
    zone = (date["offset"] or _ZONES.get(date["zone"], "Z")).partition(" ")[0]
    return f"{year}-{month:0>2}-{day:0>2}T{hour:02}:{date['minute'] or '00'}:{seconds}{zone}"


def _from_iso(cells: list[str]) -> Ticks:
    return _nanoseconds(pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce"))


def _by_format(cells: Sequence[str], time_format: str) -> Ticks:
    try:
        times = pd.to_datetime(list(cells), format=time_format, utc=True, errors="coerce")
    except (ValueError, re.error) as error:
        raise ConfigError(f"time_format is not a strptime format: {error}") from None
    return _nanoseconds(times)


def _nanoseconds(times: Any) -> Ticks:
    """Convert, leaving out the years that do not fit: programs write 0001 or 9999 for `never`."""
    times = times.tz_localize(None)
    fits = (times >= pd.Timestamp(1678, 1, 1)) & (times < pd.Timestamp(2262, 1, 1))
    ticks: Ticks = times.where(fits).as_unit("ns").to_numpy().view(np.int64)
    return ticks


def _as_numbers(parts: Iterable[Ticks]) -> Numbers:
    ticks = np.concatenate(list(parts))
    return Numbers.from_ticks(ticks, 9, ticks == _NOT_A_TIME)
