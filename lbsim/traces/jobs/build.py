"""Turn the rows of a table into jobs."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError, brief, within
from lbsim.traces.cells.column_words import meaning_of
from lbsim.traces.cells.dates import one_date
from lbsim.traces.cells.exact_numbers import CLOCK_SIZED, Floats, Numbers
from lbsim.traces.cells.expressions import Expression, setting_seconds
from lbsim.traces.formats.recognition import LogTable
from lbsim.traces.jobs.classes_and_keys import class_codes, key_codes, look_alikes, only_column
from lbsim.traces.jobs.column_roles import Roles
from lbsim.traces.jobs.doubts import Doubts
from lbsim.traces.jobs.servers import mixed_pools, server_codes
from lbsim.traces.jobs.skipped_rows import RowFilter
from lbsim.traces.jobs.stamps import Stamps
from lbsim.traces.jobs.time_columns import Quantities, Quantity
from lbsim.traces.raw_table import Skip
from lbsim.traces.spec import TraceSpec
from lbsim.traces.trace import Trace, content_digest

Rows = NDArray[np.intp]
_HOUR, _DAY = 3600, 86400

_NOTABLE_ZEROS = 0.01
"""Up to this share of the jobs, the size that a 0 is given makes no difference."""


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

    def __init__(self, log: LogTable, version: Hashable, spec: TraceSpec) -> None:
        # A guess at the format gives way to a mapping by hand.
        log = log.if_mistaken if log.if_mistaken and spec.arrival and spec.size else log
        self._log = log
        self._table = log.table
        self._spec = spec
        self._quantities = Quantities(log, version, spec)
        self._filter = RowFilter(log, self._quantities)
        self._roles = Roles(log, spec, self._quantities, self._filter.kept)
        self._notes: list[str] = []
        self._settings: dict[str, str] = {}
        self._facts: dict[str, Any] = {}

    def sizes(self) -> tuple[Floats, tuple[str, ...]]:
        """Return the usable sizes in the order of the file, and the warnings."""
        self._filter.keep_jobs(self._spec.where)
        if len(self._table.columns) == 1 and self._spec.size is None:
            expression = Expression("field1", self._table)
        else:
            expression = self._roles.find(("size",))["size"]
        size = self._quantities.of("size", expression)
        self._keep_sized(expression, size)
        return self._sizes_at(
            size.numbers.values, np.flatnonzero(self._filter.kept)
        ), self._warnings()

    def reading(self) -> Reading:
        """Return the jobs in order of arrival."""
        self._filter.keep_jobs(self._spec.where)
        roles = self._roles.find(("arrival", "size"))
        rows, arrival, size = self._timed(roles)
        estimate = self._estimates(roles["estimate"], rows) if "estimate" in roles else None
        with within("class"):
            classes, names = class_codes(roles["class"], rows) if "class" in roles else (None, ())
        self._notes += look_alikes(names)
        with within("key"):
            key, keyless = key_codes(roles["key"], rows) if "key" in roles else (None, rows[:0])
        self._note_rows(keyless, "no key, so each is given a key of its own")
        server, servers = self._servers(roles.get("server"), rows)
        if server is None and not self._spec.server:
            roles.pop("server", None)
        facts = np.array(list(self._facts.values()), np.float64)
        digest = content_digest(arrival, size, estimate, classes, key, server, facts, names=names)
        jobs = arrival, size, estimate, classes, names, key, digest, self._warnings()
        return Reading(
            Trace(*jobs, server, servers, **self._facts, format_name=self._table.format),
            self._table.format,
            {role: _spelling(expression) for role, expression in roles.items()} | self._settings,
            self._table.rows + sum(skip.count for skip in self._table.skips),
            tuple(self._filter.skips),
            self._filter.left_out,
        )

    def _warnings(self) -> tuple[str, ...]:
        parts = (self._filter, self._roles, self._quantities)
        notes = (note for part in parts for note in part.notes)
        return *map(str, self._filter.skips), *self._table.warnings, *notes, *self._notes

    def _timed(self, roles: dict[str, Expression]) -> tuple[Rows, Floats, Floats]:
        """Return the rows that are jobs, in order, with their arrivals and sizes."""
        stamp = self._quantities.of("arrival", roles["arrival"])
        # In arrival = "start", size = "end - start", both count in one unit.
        shares_clock = not set(roles["size"].columns).isdisjoint(roles["arrival"].columns)
        usual_unit = stamp.unit if shares_clock and roles["size"].is_sum else None
        size = self._quantities.of("size", roles["size"], usual_unit)
        if size.kinds == {"date"} and roles["size"].is_column:
            raise ConfigError('size: it holds dates; give a difference, such as "end - start"')
        self._filter.keep_known("time", stamp)
        self._keep_sized(roles["size"], size)
        self._note_midnight(stamp)
        times = self._starts(roles, stamp, size)
        rows = np.flatnonzero(self._filter.kept)
        sizes = size.numbers.values
        del stamp, size
        self._quantities.forget()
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
        sizes = self._sizes_at(sizes, rows)
        if not np.isfinite(arrival[-1] + sizes.sum()):
            raise ConfigError("its times or sizes are too large to add up; check the columns")
        self._note_gap(arrival, rows)
        return rows, arrival, sizes

    def _starts(self, roles: dict[str, Expression], stamp: Quantity, size: Quantity) -> Numbers:
        """Return each row's arrival, and note how its stamp was read."""
        arrival, kept = roles["arrival"], self._filter.kept
        is_known = self._roles.is_usual(arrival, "arrival")
        doubts = Doubts(self._log, self._spec, arrival, roles["size"], stamp, size, kept, is_known)
        self._notes += doubts.warnings()
        stamps = Stamps(self._log, self._spec, self._roles, self._quantities, kept)
        found = stamps.starts(arrival, stamp, roles["size"], size, self._facts["size_is_response"])
        self._notes += found.notes
        roles["arrival"] = found.column
        units = {
            "arrival_unit": stamp.unit if found.column is arrival else None,
            "size_unit": size.unit,
        }
        self._settings = {key: unit for key, unit in units.items() if unit}
        self._settings |= {"stamp": "end"} if found.is_end else {}
        self._facts |= {
            "tick": found.tick,
            "stamp_is_end": found.is_end,
            "stamp_is_clock": stamp.is_clock,
        }
        return found.times

    def _keep_sized(self, expression: Expression, size: Quantity) -> None:
        known = self._log.format
        is_response = known.response_times and expression.is_sum and not size.is_bare
        is_response &= all(meaning_of(column.name) != "count" for column in expression.columns)
        tick = size.numbers.resolution()
        # A few round durations must not pass for a coarse clock.
        if known.resolution and is_response and self._roles.is_usual(expression, "size"):
            tick = min(tick, known.resolution)
        self._facts |= {
            "size_tick": tick,
            "in_seconds": not size.is_bare,
            "size_is_response": is_response,
        }
        self._filter.keep_sized(size, keeps_zero=is_response)

    def _sizes_at(self, sizes: Floats, rows: Rows) -> Floats:
        """Take the jobs' sizes. A logged 0 is a request shorter than the log's clock can show."""
        sizes = sizes[rows]
        zeros = sizes == 0
        half = (self._facts["size_tick"] or float(sizes.min(where=~zeros, initial=0.001))) / 2
        sizes[zeros] = half
        if zeros.sum() > _NOTABLE_ZEROS * len(zeros):
            note = (
                f"a logged duration of 0, so each is given half of the log's resolution, {half:g} s"
            )
            self._note_rows(rows[zeros], note)
        return sizes

    def _servers(
        self, expression: Expression | None, rows: Rows
    ) -> tuple[NDArray[np.int32] | None, tuple[str, ...]]:
        pool = self._roles.usual("pool")
        if pool:
            self._notes += mixed_pools(pool.columns[0], rows)
        if expression is None:
            return None, ()
        is_within = self._log.format.server_within_pool and self._roles.is_usual(
            expression, "server"
        )
        with within("server"):
            return server_codes(
                only_column(expression), rows, pool.columns[0] if pool and is_within else None
            )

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
        found = self._quantities.of("estimate", expression, self._settings.get("size_unit"))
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
        self._note_rows(
            rows[missing], f"no usable estimate, so each is given the largest one, {largest:g}"
        )
        return estimate

    def _note_rows(self, rows: Rows, fault: str) -> None:
        if len(rows):
            jobs = "1 job has" if len(rows) == 1 else f"{len(rows):,} jobs have"
            self._notes.append(f"{jobs} {fault} (first at {self._table.place(int(rows.min()))})")

    def _note_midnight(self, stamp: Quantity) -> None:
        if stamp.kinds == {"duration"} and stamp.numbers.largest() < _DAY:
            rows = np.flatnonzero(self._filter.kept)
            # Spreadsheets save a time with a fraction as MM:SS.0, which wraps every hour.
            period = _HOUR if stamp.numbers.largest() < _HOUR else _DAY
            falls = np.diff(stamp.numbers.values[rows]) < -period / 2
            self._note_rows(
                rows[1:][falls],
                "a time much earlier than that of the row above; if the clock has wrapped around, "
                'as at midnight, add the date, as in arrival = "date + time"',
            )

    def _note_gap(self, arrival: Floats, rows: Rows) -> None:
        gaps = np.diff(arrival)
        if len(gaps) >= 20 and gaps.max() > 0.9 * arrival[-1] and np.count_nonzero(gaps) >= 10:
            edge = int(gaps.argmax())
            self._notes.append(
                f"one gap, between {self._table.place(rows[edge])} and "
                f"{self._table.place(rows[edge + 1])}, takes up over 90% of the trace, so its "
                "average load is misleading; if a timestamp is wrong, leave that row out with "
                "where or window"
            )


def _spelling(expression: Expression) -> str:
    return expression.columns[0].name if expression.is_column else expression.text
