"""From time stamps to arrivals: which end a stamp marks, and whether the line has a finer one."""

from dataclasses import dataclass

import numpy as np

from lbsim.config.errors import ConfigError, brief
from lbsim.traces.cells.exact_numbers import Numbers
from lbsim.traces.cells.expressions import Expression
from lbsim.traces.formats.recognition import LogTable
from lbsim.traces.jobs.column_roles import Roles
from lbsim.traces.jobs.time_columns import Quantities, Quantity, tick_of
from lbsim.traces.raw_table import Mask
from lbsim.traces.spec import TraceSpec

# A collector stamps a line within this many seconds, unless the writer buffers its lines.
_LONGEST_DELAY = 0.02
_AGREEING_SHARE = 0.995


@dataclass(frozen=True)
class Starts:
    """Each row's arrival, and the stamp that it comes from."""

    times: Numbers
    column: Expression
    tick: float
    is_end: bool
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stamps:
    """Reads the stamps of one log under one spec."""

    log: LogTable
    spec: TraceSpec
    roles: Roles
    quantities: Quantities
    kept: Mask

    def starts(
        self,
        arrival: Expression,
        stamp: Quantity,
        size: Expression,
        sizes: Quantity,
        is_response: bool,
    ) -> Starts:
        """Return the arrivals; `is_response` tells whether the sizes are logged durations."""
        tick = tick_of(arrival, stamp)
        if self.spec.stamp != "auto":
            is_end = self.spec.stamp == "end"
            times = stamp.numbers.plus(sizes.numbers, -1) if is_end else stamp.numbers
            return Starts(times, arrival, tick, is_end)
        is_end = self.roles.marks_end(arrival)
        may_be_finer = tick >= 1 and not self.spec.arrival and self.log.table.named("log_time")
        durations = self._durations(size, sizes, is_response) if is_end or may_be_finer else None
        if durations is None:
            return Starts(stamp.numbers, arrival, tick, False)
        times = stamp.numbers.plus(durations, -1) if is_end else stamp.numbers
        notes = []
        is_known = self.roles.is_usual(size, "size") or set(size.columns) <= self.log.units.keys()
        if is_end and durations is sizes.numbers and not is_known:
            notes.append(
                f"{brief(arrival.text)} was read as the end of each job, because that is when "
                f"{self.log.format.tool} logs it; set stamp (start or end) to confirm or change "
                "that"
            )
        own = Starts(times, arrival, tick, is_end, tuple(notes))
        return (self._collected(own, durations) if may_be_finer else None) or own

    def _durations(self, size: Expression, sizes: Quantity, is_response: bool) -> Numbers | None:
        """Find the time from each job's start to its end, whatever its size is taken to be."""
        is_the_formats = self.roles.is_usual(size, "size")
        whole = None if is_the_formats and not self.spec.size else self.roles.usual("size")
        if whole and not (is_the_formats and whole.columns == size.columns):
            logged = self.quantities.as_logged(whole)
            return Numbers(np.nan_to_num(logged.values))
        return sizes.numbers if is_response or is_the_formats else None

    def _collected(self, own: Starts, durations: Numbers) -> Starts | None:
        """Use the time in a line's prefix as its end, if it lies in the tick of the line's own."""
        column = Expression("log_time", self.log.table)
        try:
            ends = self.quantities.of("arrival", column)
        except ConfigError:
            return None
        times, tick = ends.numbers.plus(durations, -1), tick_of(column, ends)
        late = (times.values - own.times.values)[self.kept]
        agree = (late > -_LONGEST_DELAY) & (late < 1 + _LONGEST_DELAY)
        if tick >= 1 or np.isnan(late).any() or agree.mean() < _AGREEING_SHARE:
            return None
        return Starts(times, column, tick, True, own.notes)
