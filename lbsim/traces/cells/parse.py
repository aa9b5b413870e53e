"""Read a column's cells as numbers, durations or dates."""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import Any, Literal

import numpy as np

from lbsim.config.errors import ConfigError
from lbsim.config.units import SECONDS
from lbsim.traces.cells.column_words import is_blank
from lbsim.traces.cells.dates import count_dates, read_dates, typed_times
from lbsim.traces.cells.decimals import decimal_mark, plain_number
from lbsim.traces.cells.durations import TwoPartClockError, duration
from lbsim.traces.cells.exact_numbers import CLOCK_SIZED, Floats, Numbers, finest_digits
from lbsim.traces.raw_table import Column, Mask, Table

_FLOAT_DIGITS = 15


@dataclass(frozen=True)
class Notation:
    """The settings that decide how a cell is read."""

    decimal: str | None
    day_first: bool | None
    time_format: str | None
    unit: str | None
    unit_key: str


@dataclass(frozen=True)
class Parsed:
    """A column's values. Durations and dates are in seconds; numbers are as written."""

    numbers: Numbers
    kind: Literal["number", "duration", "date"]
    unreadable: Mask


def parse_column(table: Table, column: Column, notation: Notation) -> Parsed:
    """Read every cell as the kind that most of the first ones are."""
    series = column.series() if column.series else None
    if series is not None and series.dtype.kind in ("fmM" if notation.time_format else "iufmM"):
        return _typed(series)
    filled = (cell for cells in column.labels() for cell in cells if not is_blank(cell))
    sample = list(islice(filled, 200))
    numbers = sum(not math.isnan(_number(cell)) for cell in sample)
    for time_format in dict.fromkeys([notation.time_format, None]):
        dates = count_dates(sample, time_format)
        if dates > (len(sample) / 2 if time_format else numbers):
            times = read_dates(table, column, notation.day_first, time_format)
            return Parsed(times, "date", _unreadable(column, times.values))
    return _quantities(table, column, notation)


def _typed(series: Any) -> Parsed:
    none = np.zeros(len(series), bool)
    if series.dtype.kind in "mM":
        return Parsed(typed_times(series), "date" if series.dtype.kind == "M" else "duration", none)
    values = series.to_numpy(np.float64, na_value=np.nan, copy=True)
    values[np.isinf(values)] = np.nan
    numbers = Numbers(values)
    if series.dtype.kind in "iu" and 2**53 <= numbers.largest() < 2**63:
        numbers = Numbers(values, series.fillna(0).to_numpy(np.int64))
    return Parsed(numbers, "number", none)


def _quantities(table: Table, column: Column, notation: Notation) -> Parsed:
    mark = notation.decimal or decimal_mark(table, column)

    @lru_cache(maxsize=1 << 16)
    def read(cell: str) -> tuple[float, bool]:
        plain = plain_number(cell, mark) if len(cell) < 100 else ""
        if not math.isnan(number := _number(plain)):
            return number, False
        try:
            seconds = duration(plain, notation.unit)
        except TwoPartClockError:
            row = int(column.test(cell.strip().__eq__).argmax())
            raise ConfigError(
                f"{table.quote(column, row)} may be MM:SS or HH:MM; "
                f'set {notation.unit_key} = "s" for the first or "min" for the second'
            ) from None
        return (math.nan, False) if seconds is None else (seconds, True)

    values, timed = np.empty(table.rows), np.zeros(table.rows, bool)
    start = 0
    for chunk in column.chunks():
        cells = chunk.split("\n")
        rows = slice(start, start := start + len(cells))
        floats = _floats(cells) if mark == "." else None
        if floats is None:
            floats, timed[rows] = np.array(list(map(read, cells))).T
        values[rows] = floats
    values[np.isinf(values)] = np.nan
    unreadable = _unreadable(column, values)
    if not timed.any():
        return Parsed(_with_all_digits(column, values, mark), "number", unreadable)
    bare = ~timed & (np.abs(values) > 0)
    if bare.any() and notation.unit is None:
        raise ConfigError(
            f"{table.quote(column, int(timed.argmax()))} has a unit and "
            f"{table.quote(column, int(bare.argmax()))} has none; set {notation.unit_key} for it"
        )
    values[bare] = Numbers(values[bare]).times(SECONDS[notation.unit or "s"]).values
    return Parsed(Numbers(values), "duration", unreadable)


def _floats(cells: list[str]) -> Floats | None:
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _unreadable(column: Column, values: Floats) -> Mask:
    """Mark the cells that gave no value though they hold something."""
    lost = np.isnan(values)
    if lost.any():
        start = 0
        for chunk in column.chunks():
            cells = chunk.split("\n")
            part = lost[start : (start := start + len(cells))]
            part[[row for row in np.flatnonzero(part) if is_blank(cells[row])]] = False
    return lost


def _with_all_digits(column: Column, values: Floats, mark: str) -> Numbers:
    """Read time stamps again as ticks if they have more digits than a float holds."""
    missing = np.isnan(values)
    typical = 0.0 if missing.all() else float(np.median(np.abs(values[~missing][:10_000])))
    digits = min(finest_digits(2 * Numbers(values).largest()), 9)
    is_finer = typical >= CLOCK_SIZED and digits >= 0 and 10.0**-digits <= np.spacing(typical) * 8
    longest = (max(map(len, chunk.split("\n"))) for chunk in column.chunks())
    if not is_finer or all(length <= _FLOAT_DIGITS for length in longest):
        return Numbers(values)
    ticks, start = np.zeros(len(values), np.int64), 0
    for cells in column.labels():
        rows = slice(start, start := start + len(cells))
        if mark != "." or _floats(cells) is None:
            cells = [plain_number(cell, mark) for cell in cells]
        ticks[rows] = [
            0 if is_missing else round(Decimal(cell).scaleb(digits))
            for cell, is_missing in zip(cells, missing[rows].tolist(), strict=True)
        ]
    return Numbers(values, ticks, digits)
