"""Ask which columns to use. A hint names a column only if no other could be meant."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from http import HTTPStatus
from itertools import chain, islice, pairwise
from typing import Any

from lbsim.traces.cells.column_words import Meaning, is_blank, meaning_of, stem_and_unit
from lbsim.traces.cells.dates import count_dates
from lbsim.traces.cells.durations import TwoPartClockError, duration
from lbsim.traces.formats.recognition import LogTable
from lbsim.traces.jobs.time_columns import SERIAL_DATES, looks_like_epoch
from lbsim.traces.raw_table import Column, printable

_LISTED = 40
_LISTED_CANDIDATES = 8
_SAMPLED_ROWS = 500
_EXAMINED = 200
_STATUS_CODES = {*map(int, HTTPStatus), 499}


@dataclass(frozen=True)
class _Candidate:
    column: Column
    cells: list[str]
    """The first cells that are not blank."""
    rows: int
    numbers: list[float]
    meaning: Meaning

    @classmethod
    def of(cls, column: Column) -> "_Candidate":
        sample = list(islice(chain.from_iterable(column.labels()), _SAMPLED_ROWS))
        cells = [cell for cell in sample if not is_blank(cell)]
        numbers = [number for number in map(_number, cells) if math.isfinite(number)]
        numbers = numbers if 2 * len(numbers) > len(cells) else []
        return cls(column, cells, len(sample), numbers, meaning_of(column.name))

    @property
    def is_sparse(self) -> bool:
        return 2 * len(self.cells) < self.rows

    @property
    def is_clock(self) -> bool:
        is_epoch = bool(self.numbers) and all(map(looks_like_epoch, self.numbers))
        is_epoch &= self.meaning in ("start", "end", "time", "")
        return is_epoch or 2 * count_dates(self.cells[:20]) > len(self.cells[:20])

    @property
    def may_be_time(self) -> bool:
        steps = {after - before for before, after in pairwise(self.numbers)}
        rises = len(steps) > 1 and min(steps) >= 0 and not self.meaning
        return (
            self.is_clock
            or rises
            or (self.meaning in ("start", "end", "time") and bool(self.cells))
        )

    @property
    def may_be_size(self) -> bool:
        if (
            not self.numbers
            or self.is_clock
            or self.meaning in ("start", "end", "label", "estimate")
        ):
            return False
        if not self.meaning and 200 in self.numbers and set(self.numbers) <= _STATUS_CODES:
            return False
        falls = any(after < before for before, after in pairwise(self.numbers))
        return (
            falls
            or self.meaning in ("duration", "work")
            or (len(self.numbers) < 4 and not self.may_be_time)
        )

    @property
    def has_own_unit(self) -> bool:
        return not any(map(_is_plain, self.cells))

    def __str__(self) -> str:
        values = ", ".join(printable(cell[:30]) for cell in self.cells[:3])
        remarks = ["; not a time"] * (self.meaning == "count")
        remarks += [f"; in only {len(self.cells)} of the first {self.rows} rows"] * self.is_sparse
        return f"{printable(self.column.name[:60])} ({values}{''.join(remarks)})"


def ask_for_mapping(log: LogTable, missing: list[str], given: Mapping[str, Any]) -> str:
    """Word the error for a table in which the arrival or the size has no column."""
    table, known = log.table, log.format
    candidates = [_Candidate.of(column) for column in table.columns[:_EXAMINED]]
    times = [one for one in candidates if one.may_be_time]
    # Where there are dates, a column of plain numbers is no rival.
    times = [one for one in times if one.is_clock or one.meaning] or times
    sizes = [one for one in candidates if one.may_be_size]
    sizes.sort(key=lambda one: (one.meaning not in ("duration", "work"), one.meaning == "count"))
    if known.advice:
        # Only in a text log can a duration have a name that does not say so.
        meanings = ("duration", "") if known.patterns else ("duration",)
        return _ask_in_format(
            log, missing, times, [one for one in sizes if one.meaning in meanings]
        )
    # A column named size is taken for granted only beside one named arrival.
    if "arrival" in missing and "size" not in {*missing, *given} and _has_rival(sizes):
        missing = [*missing, "size"]
    shown = [
        f"{printable(column.name[:60])} ({printable(column.cell(0)[:30])})"
        for column in table.columns[:_LISTED]
    ]
    more = ", ..." if len(table.columns) > _LISTED else ""
    unnamed = " or ".join(role for role in missing if not table.named(role))
    keys, questions = _suggest(times, sizes, missing, given)
    estimates = [one for one in candidates if one.meaning == "estimate" and one.numbers]
    if len(estimates) == 1 and "arrival" in missing and not table.named("estimate"):
        keys["estimate"] = estimates[0].column.name
    return " ".join(
        [
            f"no column is named {unnamed}. Its columns, with their first values, are",
            f"{', '.join(shown)}{more}.",
            *_listed("time", times if "arrival" in missing else []),
            *_listed("size", sizes if "size" in missing else []),
            f"Say which to use{', perhaps ' if keys else ''}{_as_toml(keys)}"
            + "".join(f"; {question}" for question in questions),
        ]
    )


def _ask_in_format(
    log: LogTable, missing: list[str], times: list[_Candidate], sizes: list[_Candidate]
) -> str:
    tool, advice = log.format.tool, log.format.advice
    if "size" not in missing:
        listed = "".join(f" {sentence}" for sentence in _listed("time", times))
        return f"it has none of the times of {tool}.{listed} Set arrival and stamp, or {advice}"
    if not sizes:
        return f"it has no durations; {advice}"
    unit = (
        ""
        if all(one.column in log.units or one.has_own_unit for one in sizes)
        else " and size_unit (s, ms, us or ns)"
    )
    return (
        f"it does not say which column is the duration. {_listed('size', sizes)[0]} "
        f"Set size{unit} to choose, or {advice}"
    )


def _suggest(
    times: list[_Candidate], sizes: list[_Candidate], missing: list[str], given: Mapping[str, Any]
) -> tuple[dict[str, str], list[str]]:
    """Return the keys that are sure enough, and ask for the rest without naming a value."""
    keys: dict[str, str] = {}
    questions = []
    starts, ends = ([one for one in times if one.meaning == end] for end in ("start", "end"))
    submits = [one for one in starts if not stem_and_unit(one.column.name)[0].startswith("start")]
    time = _only(submits or starts or [one for one in times if one.is_clock] or times)
    named = [one for one in sizes if one.meaning in ("duration", "work")]
    size = _only(named or [one for one in sizes if one.meaning != "count" and one is not time])
    if "arrival" in missing and time:
        keys |= _role("arrival", time)
        if time.meaning == "end" and "stamp" not in given:
            keys["stamp"] = "end"
    elif "arrival" in missing:
        questions.append("set arrival to the column that holds the timestamp")
    start = _only([one for one in starts if one not in submits] or starts)
    is_span = "size" in missing and not named and bool(start and _only(ends))
    if is_span and start:
        keys["size"] = f"{_in_formula(ends[0].column)} - {_in_formula(start.column)}"
    elif "size" in missing and size:
        keys |= _role("size", size)
    elif "size" in missing:
        questions.append("set size to the column that holds the duration or the work")
    is_time = not is_span and not (size and size.meaning == "work")
    has_unit = "size_unit" in {*keys, *given} or (size and size.has_own_unit)
    if "size" in missing and is_time and not has_unit:
        questions.append("set size_unit to its unit (s, ms, us or ns)")
    if "arrival" in missing and is_time and not (time and time.meaning in ("start", "end")):
        questions.append("set stamp to say whether the timestamp is the job's start or its end")
    least, most = SERIAL_DATES
    if time and time.numbers and all(least < number < most for number in time.numbers):
        questions.append("if the times are a spreadsheet's serial dates, set arrival_unit to d")
    elif "arrival" in missing and time and not (time.is_clock or time.has_own_unit):
        questions += ["set arrival_unit to the timestamp's unit"] * (
            "arrival_unit" not in {*keys, *given}
        )
    return keys, questions


def _only(candidates: list[_Candidate]) -> _Candidate | None:
    filled = [one for one in candidates if not one.is_sparse]
    return filled[0] if len(filled) == 1 else None


def _role(role: str, candidate: _Candidate) -> dict[str, str]:
    unit = stem_and_unit(candidate.column.name)[1]
    return {role: candidate.column.name} | ({f"{role}_unit": unit} if unit else {})


def _has_rival(sizes: list[_Candidate]) -> bool:
    return any(one.meaning == "duration" for one in sizes)


def _listed(role: str, candidates: list[_Candidate]) -> list[str]:
    names = " or ".join(map(str, candidates[:_LISTED_CANDIDATES]))
    return [f"The {role} could be {names}."] if names else []


def _as_toml(keys: dict[str, str]) -> str:
    return ", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())


def _in_formula(column: Column) -> str:
    return column.name if column.name.isidentifier() else f"`{printable(column.name)}`"


def _is_plain(cell: str) -> bool:
    return not any(letter.isalpha() and letter not in "eE" for letter in cell) and ":" not in cell


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        pass
    try:
        seconds = duration(cell[:100], "s")
    except TwoPartClockError:
        seconds = None
    return math.nan if seconds is None else seconds
