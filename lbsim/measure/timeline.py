"""Response, queue length and throughput by window of time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.jit import Floats, Kernel, Native, Record, records
from lbsim.measure.run_length import RunLength
from lbsim.model.model import Model, total_speed
from lbsim.model.time_scales import episode_end, job_rate

_DEFAULT_WINDOWS = 100
_REPLAY_OVERRUN = 4
"""A replay goes on after its last arrival, so it is given this many times the windows."""


@dataclass(frozen=True)
class Windows:
    """`count` windows of `width` from time 0. If `folded`, later cycles fall on the same ones."""

    count: int
    width: float
    folded: bool
    open_ended: bool = False
    """Whether the last window lasts until the run ends, however late that is."""

    def exposure(self, ends: Floats, part: slice = slice(None)) -> Floats:
        """Return, by end and window, the time that the windows of `part` have had by that end."""
        numbers, ends = np.arange(self.count)[part], ends[:, None]
        cycles, rest = np.divmod(ends, self.count * self.width) if self.folded else (0.0, ends)
        longest = np.where(self.open_ended & (numbers == self.count - 1), np.inf, self.width)
        return np.asarray(cycles * self.width + np.clip(rest - numbers * self.width, 0, longest))


def timeline_windows(model: Model, length: RunLength) -> Windows | None:
    """Return the windows of the timeline table, if the point has one."""
    settings, workload = model.settings, model.workload
    period = workload.arrivals.period
    count = settings.timeline
    if count is None and (workload.trace or period or settings.slowdowns):
        count = _DEFAULT_WINDOWS
    if not count:
        return None
    if workload.trace and workload.replays:
        span = workload.trace.span or length.total * workload.sizes.mean / total_speed(settings)
        return Windows(_REPLAY_OVERRUN * count, span / count, folded=False, open_ended=True)
    span = length.total / job_rate(model)
    if period and span > 2 * period and not episode_end(model):
        return Windows(count, period / count, folded=True)
    return Windows(count, span / count, folded=False)


class Window(Record):
    """Sums over the jobs that arrive in a window, leave in it, or are present in it."""

    served: float
    dropped: float
    response: float
    completed: float
    partial_time: float
    spanning: float
    """The change, from the window before, in the number of jobs present throughout."""


class Timeline(Native):
    """Adds each job to its windows in O(1), however many it spans."""

    def __init__(self, windows: Windows) -> None:
        self.count, self.width, self.folded = windows.count, windows.width, windows.folded
        self.windows = records(Window, windows.count + 1)
        # Later times fall in this one. Unless it is open-ended, it is a spare that nobody reads.
        self.last = windows.count - windows.open_ended
        self.arrivals, self.present, self.now = np.zeros(0), 0, 0.0

    def add_present(self, arrivals: Floats, now: float) -> None:
        """Count, from Python, the jobs that are still there at the end."""
        if len(arrivals):
            self.arrivals, self.present, self.now = arrivals.copy(), len(arrivals), now
            Kernel(self)(0)

    def run(self, task: int) -> None:
        for job in range(self.present):
            self.add_presence(self.arrivals[job], 1.0)
        self.add_presence(self.now, -float(self.present))

    def add_dropped(self, arrival: float) -> None:
        self.at(np.floor(arrival / self.width)).dropped += 1

    def add_served(self, arrival: float, response: float) -> None:
        window = self.at(np.floor(arrival / self.width))
        window.served += 1
        window.response += response
        self.add_presence(arrival, 1.0)
        self.add_presence(arrival + response, -1.0)
        self.at(np.floor((arrival + response) / self.width)).completed += 1

    def add_presence(self, time: float, step: float) -> None:
        """Change the number of jobs present by `step`, from `time` on."""
        position = np.floor(time / self.width)
        if not self.folded:
            position = min(position, float(self.last))
        window = self.at(position)
        window.partial_time -= step * (time - position * self.width)
        window.spanning += step
        if self.folded:
            self.windows[0].spanning -= step * np.floor(position / self.count)

    def at(self, position: float) -> Window:
        if self.folded:
            position -= self.count * np.floor(position / self.count)
        return self.windows[int(min(max(position, 0.0), self.last))]


def without_empty_windows(sums: NDArray[Any]) -> NDArray[Any]:
    """Return the windows in which anything happened, with their numbers, if that is smaller."""
    used = np.flatnonzero(sums.view(np.float64).reshape(len(sums), -1).any(axis=1))
    numbered = np.dtype([("number", np.int32), ("sums", sums.dtype)])
    if len(used) * numbered.itemsize >= sums.nbytes:
        return sums
    kept = np.empty(len(used), numbered)
    kept["number"], kept["sums"] = used, sums[used]
    return kept


def window_sums(kept: NDArray[Any], start: int, stop: int) -> Floats:
    """Return the fields of `Window` from window `start` to `stop`, the empty ones included."""
    fields = len(Window.__annotations__)
    if "number" not in (kept.dtype.names or ()):
        return kept[start:stop].view(np.float64).reshape(-1, fields)
    inside = kept[slice(*kept["number"].searchsorted([start, stop]))]
    sums = np.zeros((stop - start, fields))
    sums[inside["number"] - start] = inside["sums"].copy().view(np.float64).reshape(-1, fields)
    return sums
