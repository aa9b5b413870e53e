"""Coarse stamps make bursts that never were, so arrivals are spread over their stamp's tick.

Given how many arrive in a tick, Poisson arrivals are independent and uniform within it. A stamp
of the end moves its arrival by as much. A proxy writes each line as the request ends, so its ends
get the tick's random times in the order of the lines, which keeps slow requests together.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lbsim.traces.profile import time_text
from lbsim.traces.trace import Trace

Rows = NDArray[np.int64]
Floats = NDArray[np.float64]
_MANY_TIES = 1 / 3


def spread_width(trace: Trace, wanted: bool | None) -> tuple[float, list[str]]:
    """Return the time over which each arrival is spread, 0 for none, and any warning."""
    if wanted is not None:
        is_idle = wanted and not trace.tick
        return trace.tick * wanted, [
            "spread has no effect, because the timestamps are not rounded"
        ] * is_idle
    if not (trace.tick and trace.span):
        return 0.0, []
    stamps = np.sort(trace.arrival + trace.size) if trace.stamp_is_end else trace.arrival
    is_coarse = len(trace) - 1 > round((stamps[-1] - stamps[0]) / trace.tick) > 0
    if is_coarse and trace.stamp_is_clock:
        return trace.tick, []
    tied = np.count_nonzero(np.diff(stamps) < trace.tick / 2) / len(trace)
    # Quiet hours can make the mean gap long, though short jobs crowd into the other ticks.
    if is_coarse or (trace.stamp_is_clock and tied > _MANY_TIES and trace.tick > trace.size.mean()):
        tick = time_text(trace.tick, trace.stamp_is_clock)
        return 0.0, [
            f"its times are whole multiples of {tick}, and {tied:.0%} of the jobs have the same "
            "time as the job before. If the times were rounded, this creates false bursts and "
            "overstates delay, so set spread = true. If they are exact, set spread = false"
        ]
    return 0.0, []


@dataclass(frozen=True)
class Spread:
    """How the arrivals of one trace are placed."""

    width: float
    by_end: NDArray[np.int32] | None = None
    """The jobs in the order in which they ended, if that is known."""
    ticks: Floats | None = None
    """The number of each one's tick, in that order."""

    @classmethod
    def of_ends(cls, trace: Trace, ends: Trace) -> "Spread":
        """Keep the log's order within each tick. `ends` is the log read with ends as arrivals."""
        by_arrival = np.argsort(np.round(ends.arrival - ends.size, 7), kind="stable")
        if not np.array_equal(ends.size[by_arrival], trace.size):
            return cls(trace.tick)
        by_end = np.empty(len(trace), np.int32)
        by_end[by_arrival] = np.arange(len(trace), dtype=np.int32)
        return cls(trace.tick, by_end, np.round(ends.arrival / trace.tick))

    def arrivals(
        self, arrival: Floats, rng: np.random.Generator, most: int
    ) -> Iterator[tuple[Rows, Floats]]:
        """Yield the rows and their new times, in order of those, at most `most` at once."""
        in_order = self._in_order(rng)
        rows, times = np.empty(0, np.int64), np.empty(0)
        for first in range(0, len(arrival), most):
            last = min(first + most, len(arrival))
            shares = rng.random(last - first) if in_order is None else in_order[first:last]
            rows = np.append(rows, np.arange(first, last))
            times = np.append(times, arrival[first:last] + self.width * shares)
            order = np.argsort(times)
            rows, times = rows[order], times[order]
            # The rest may yet be passed by jobs that are still to be placed.
            ready = len(times) if last == len(arrival) else int(times.searchsorted(arrival[last]))
            for start in range(0, ready, most):
                part = slice(start, min(start + most, ready))
                yield rows[part], times[part]
            rows, times = rows[ready:], times[ready:]

    def once(self, trace: Trace, rng: np.random.Generator) -> tuple[Rows, Trace]:
        """Return the rows in their new order, and a trace of their times and sizes, from 0."""
        ((rows, times),) = self.arrivals(trace.arrival, rng, len(trace))
        server = None if trace.server is None else trace.server[rows]
        bare = replace(trace, estimate=None, job_class=None, key=None, server=server)
        return rows, replace(bare, arrival=times - times[0], size=trace.size[rows])

    def _in_order(self, rng: np.random.Generator) -> Floats | None:
        """Return how far into its tick each job ends, such that they end in the log's order."""
        if self.by_end is None or self.ticks is None:
            return None
        ends = rng.random(len(self.ticks))
        ends += self.ticks
        ends.sort()
        ends -= self.ticks
        shares = np.empty(len(ends))
        shares[self.by_end] = ends
        return shares
