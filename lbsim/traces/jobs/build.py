"""Turn the rows of a table into jobs."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError, brief, within
from lbsim.traces.cells.column_words import stem_and_unit
from lbsim.traces.cells.dates import one_date
from lbsim.traces.cells.exact_numbers import CLOCK_SIZED, Floats, Numbers
from lbsim.traces.cells.expressions import Expression, setting_seconds
from lbsim.traces.jobs.classes_and_keys import class_codes, key_codes, look_alikes, server_codes
from lbsim.traces.jobs.column_roles import format_of, is_usual, map_roles
from lbsim.traces.jobs.skipped_rows import RowFilter
from lbsim.traces.jobs.time_columns import Quantities, Quantity
from lbsim.traces.raw_table import Skip, Table
from lbsim.traces.spec import TraceSpec
from lbsim.traces.trace import Trace, content_digest

Rows = NDArray[np.intp]
_HOUR, _DAY = 3600, 86400


@dataclass(frozen=True)
class Reading:
    """A trace, and how it was read from its source."""

    trace: Trace
    format: str
    mapping: dict[str, str]
    rows: int
    skips: tuple[Skip, ...]
    left_out: dict[str, int]


class Jobs:
    """The steps from a table to jobs under one spec."""

    def __init__(self, table: Table, version: Hashable, spec: TraceSpec) -> None:
        self._table = table
        self._spec = spec
        self._quantities = Quantities(table, version, spec)
        self._filter = RowFilter(table)
        self._notes = list(table.warnings)
        self._units: dict[str, str] = {}
        self._facts: dict[str, Any] = {}

    def sizes(self) -> tuple[Floats, tuple[str, ...]]:
        """Return the usable sizes in the order of the file, and the warnings."""
        spec = self._spec
        if len(self._table.columns) == 1 and spec.size is None:
            spec = spec.model_copy(update={"size": "field1"})
        roles = map_roles(self._table, spec, ("size",))
        self._filter.keep_where(self._spec.where, self._quantities)
        size = self._quantities.of("size", roles["size"])
        self._filter.keep_sized(size)
        return size.numbers.values[self._filter.kept], self._warnings()

    def reading(self) -> Reading:
        """Return the jobs in order of arrival."""
        roles = map_roles(self._table, self._spec, ("arrival", "size"))
        self._filter.keep_where(self._spec.where, self._quantities)
        rows, arrival, size = self._timed(roles)
        estimate = self._estimates(roles["estimate"], rows) if "estimate" in roles else None
        with within("class"):
            classes, names = class_codes(roles["class"], rows) if "class" in roles else (None, ())
        self._notes += look_alikes(names)
        with within("key"):
            key, keyless = key_codes(roles["key"], rows) if "key" in roles else (None, rows[:0])
        self._note_rows(keyless, "no key: each is given one of its own")
        with within("server"):
            server, servers = (
                server_codes(roles["server"], rows) if "server" in roles else (None, ())
            )
        facts = np.array(list(self._facts.values()), np.float64)
        digest = content_digest(arrival, size, estimate, classes, key, server, facts, names=names)
        jobs = arrival, size, estimate, classes, names, key, digest, self._warnings()
        return Reading(
            Trace(*jobs, server, servers, **self._facts, format_name=self._table.format),
            self._table.format,
            {role: _spelling(expression) for role, expression in roles.items()} | self._units,
            self._table.rows + sum(skip.count for skip in self._table.skips),
            tuple(self._filter.skips),
            self._filter.left_out,
        )

    def _warnings(self) -> tuple[str, ...]:
        return *map(str, self._filter.skips), *self._notes

    def _timed(self, roles: dict[str, Expression]) -> tuple[Rows, Floats, Floats]:
        """Return the rows that are jobs, in order, with their arrivals and sizes."""
        stamp = self._quantities.of("arrival", roles["arrival"])
        # In arrival = "start", size = "end - start", both count in one unit.
        shares_clock = not set(roles["size"].columns).isdisjoint(roles["arrival"].columns)
        usual_unit = stamp.unit if shares_clock and roles["size"].is_sum else None
        size = self._quantities.of("size", roles["size"], usual_unit)
        if size.kinds == {"date"} and roles["size"].is_column:
            raise ConfigError('size: it holds dates; give a difference, such as "end - start"')
        self._note_units(roles, stamp, size)
        self._filter.keep_known("time", stamp)
        self._filter.keep_sized(size)
        self._note_midnight(stamp)
        rows = np.flatnonzero(self._filter.kept)
        times = self._starts(roles["arrival"], stamp, size)
        self._facts = {
            "tick": stamp.numbers.resolution(),
            "size_tick": size.numbers.resolution(),
            "stamp_is_end": times is not stamp.numbers,
            "stamp_is_clock": stamp.is_epoch or "date" in stamp.kinds,
            "in_seconds": bool(size.unit or size.kinds != {"number"}),
            "size_is_response": format_of(self._table).logs_responses
            and is_usual(self._table, roles["size"], "size"),
        }
        sizes = size.numbers.values
        del stamp, size
        times = times.take(rows) if len(rows) < self._table.rows else times
        if self._spec.window:
            with within("window"):
                inside = self._inside_window(times)
            self._filter.left_out["window"] = len(rows) - int(inside.sum())
            rows, times = rows[inside], times.take(inside)
        arrival = times.since_earliest()
        del times
        if (arrival[1:] < arrival[:-1]).any():
            order = np.argsort(arrival, kind="stable")
            rows, arrival = rows[order], arrival[order]
        sizes = sizes[rows]
        if not np.isfinite(arrival[-1] + sizes.sum()):
            raise ConfigError("its times or sizes are too large to add up; check the columns")
        self._note_gap(arrival, rows)
        return rows, arrival, sizes

    def _starts(self, expression: Expression, stamp: Quantity, size: Quantity) -> Numbers:
        if self._spec.stamp == "end":
            return stamp.numbers.plus(size.numbers, -1)
        lag = format_of(self._table).logged_after
        if lag and self._spec.stamp == "auto" and is_usual(self._table, expression, "arrival"):
            seconds = self._quantities.of_column(self._table.column(lag)).values
            return stamp.numbers.plus(Numbers(np.nan_to_num(seconds)), -1)
        return stamp.numbers

    def _inside_window(self, times: Numbers) -> NDArray[np.bool_]:
        def seconds(edge: float | str, open_edge: float) -> float:
            if not isinstance(edge, str):
                return edge
            if (date := one_date(edge)) is None:
                return setting_seconds(edge) if edge else open_edge
            if first.values[0] < CLOCK_SIZED:
                raise ConfigError(f"the trace has no dates, so give seconds for {brief(edge)}")
            return float(date.plus(first, -1).values[0])

        first, elapsed = times.take(np.array([times.earliest()])), times.since_earliest()
        start, end = map(seconds, self._spec.window, (0, np.inf))
        inside = (elapsed >= start) & (elapsed < end)
        if not inside.any():
            raise ConfigError(
                f"no job arrives from {start:g} to {end:g} seconds after the first; "
                f"choose a start and a later end within 0 to {elapsed.max():g}"
            )
        return inside

    def _estimates(self, expression: Expression, rows: Rows) -> Floats | None:
        found = self._quantities.of("estimate", expression, self._units.get("size_unit"))
        estimate = found.numbers.values[rows]
        missing = ~(np.isfinite(estimate) & (estimate > 0))
        if missing.all():
            problem = f"no job has a usable estimate in {brief(expression.text)}"
            if self._spec.estimate:
                raise ConfigError(f"{problem}; choose another column, or leave estimate out")
            self._notes.append(f"{problem}, so the trace is read as having none")
            return None
        # Never the true size: a policy would then know more than the real scheduler did.
        largest = float(estimate.max(where=~missing, initial=0))
        estimate[missing] = largest
        self._note_rows(rows[missing], f"no usable estimate: each gets the largest, {largest:g}")
        return estimate

    def _note_rows(self, rows: Rows, fault: str) -> None:
        if len(rows):
            jobs = "1 job has" if len(rows) == 1 else f"{len(rows):,} jobs have"
            self._notes.append(f"{jobs} {fault} (first at {self._table.place(int(rows.min()))})")

    def _note_units(self, roles: dict[str, Expression], stamp: Quantity, size: Quantity) -> None:
        used, named = {}, {}
        for role, quantity in (("arrival", stamp), ("size", size)):
            if quantity.unit:
                self._units[f"{role}_unit"] = quantity.unit
            is_bare = quantity.unit is None and quantity.kinds == {"number"}
            used[role] = None if is_bare else quantity.unit or "s"
            if is_bare and roles[role].is_column:
                named[role] = stem_and_unit(roles[role].columns[0].name)[1]
        if len({unit or named.get(role) or "s" for role, unit in used.items()}) > 1:
            self._notes += [
                f"{brief(roles[role].text)} was read as seconds, though its name says {unit}; "
                f'set {role}_unit = "{unit}"'
                for role, unit in named.items()
                if unit not in (None, "s")
            ]
        if stamp.is_epoch and stamp.unit != "s" and not (used["size"] or named.get("size")):
            self._notes.append(
                f"arrivals were read as {stamp.unit} since 1970, and sizes as seconds; "
                "set arrival_unit and size_unit to confirm or change that"
            )

    def _note_midnight(self, stamp: Quantity) -> None:
        if stamp.kinds == {"duration"} and stamp.numbers.largest() < _DAY:
            rows = np.flatnonzero(self._filter.kept)
            # Spreadsheets save a time with a fraction as MM:SS.0, which wraps every hour.
            period = _HOUR if stamp.numbers.largest() < _HOUR else _DAY
            falls = np.diff(stamp.numbers.values[rows]) < -period / 2
            self._note_rows(
                rows[1:][falls],
                "a time far before the row above; if the clock has wrapped, as at midnight, "
                'add the date, as in arrival = "date + time"',
            )

    def _note_gap(self, arrival: Floats, rows: Rows) -> None:
        gaps = np.diff(arrival)
        if len(gaps) >= 20 and gaps.max() > 0.9 * arrival[-1] and np.count_nonzero(gaps) >= 10:
            edge = int(gaps.argmax())
            self._notes.append(
                f"one gap, between {self._table.place(rows[edge])} and "
                f"{self._table.place(rows[edge + 1])}, is over 90% of the span, which misleads "
                "load; if a time is wrong, leave it out with where or window"
            )


def _spelling(expression: Expression) -> str:
    return expression.columns[0].name if expression.is_column else expression.text
