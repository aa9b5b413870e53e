"""A trace, seen as the log of some servers."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lbsim.traces.profile import time_text
from lbsim.traces.recovery.fit import Clock, Fit, Fitter
from lbsim.traces.recovery.stays import Stays
from lbsim.traces.spread import Spread
from lbsim.traces.trace import Trace

_HAND_WRITTEN_JOBS = 100
_RARE_OVERLAP = 0.02
_JOBS_TO_JUDGE_A_SERVER = 50
_LEAST_SHARE_OF_THE_BUSIEST = 0.02


class Log:
    """The jobs that reached a server. If the trace names none, all went to the same one."""

    def __init__(self, trace: Trace, spread: bool | None) -> None:
        self.trace = trace
        self.is_long = len(trace) >= _HAND_WRITTEN_JOBS
        is_exact = not trace.stamp_is_clock and (not self.is_long or spread is False)
        self.tick, self.size_tick = (0.0, 0.0) if is_exact else (trace.tick, trace.size_tick)
        self.clock = Clock(max(self.tick, self.size_tick), trace.in_seconds)
        self.stays = _stays(trace)

    @cached_property
    def fitter(self) -> Fitter:
        return self._keen_fitter.allowing_bursts()

    @cached_property
    def rises(self) -> bool | None:
        """Whether durations rise with the jobs in flight; None if the log cannot show it."""
        fitter = self._keen_fitter
        if fitter.can_tell and fitter.shows_queueing:
            return True
        # Much queueing can hide among many unnamed servers, or behind coarse stamps.
        is_blurred = self.trace.server is None or self.is_too_coarse(self.stays.duration.mean())
        if len(self.stays) >= _HAND_WRITTEN_JOBS and fitter.overlap < _RARE_OVERLAP:
            return False
        return False if fitter.can_tell and not is_blurred else None

    @cached_property
    def _keen_fitter(self) -> Fitter:
        stays = self.stays
        if self.is_too_coarse(float(stays.duration.mean())):
            # With an end's stamp rounded, a long job would seem to arrive at a quieter moment.
            stays = _stays(Spread(self.tick).once(self.trace, np.random.default_rng(0))[1])
        return Fitter(stays, self.clock)

    def is_too_coarse(self, mean_work: float) -> bool:
        """Tell whether rounding hides which jobs were at a server together."""
        trace = self.trace
        # Round times that are few, or plain numbers, may well be exact unless many share one.
        is_logged = trace.stamp_is_clock and self.is_long
        is_rounded = is_logged or self.tick * len(trace) > 2 * (trace.span + self.tick)
        return is_rounded and self.clock.resolution > mean_work

    def time(self, time: float) -> str:
        """Write one of its times."""
        return time_text(time, self.trace.in_seconds)

    @cached_property
    def likeliest(self) -> Fit | None:
        """The model to suggest; None if no model fits or the log is too coarse for any."""
        if self.trace.server is None or self.is_too_coarse(float(self.stays.duration.mean())):
            return None
        best = self.fitter.best
        if self.rises and best is self.fitter.unqueued:
            return None
        is_sound = best.fits or best is self.fitter.proven
        return best if is_sound and not self.is_too_coarse(best.mean_work) else None

    @cached_property
    def in_service(self) -> NDArray[np.intp]:
        """The codes of as many servers as most jobs had to choose from: those with most jobs."""
        stays, named = self.stays, len(self.trace.server_names)
        if not named or len(stays) < _JOBS_TO_JUDGE_A_SERVER * np.sqrt(named):
            return np.arange(named)
        first, last, jobs = stays.lifetimes()
        gap = (last - first) / np.maximum(jobs - 1, 1)
        counts = (jobs > 1) & (gap * _LEAST_SHARE_OF_THE_BUSIEST <= gap[jobs.argmax()])
        times = stays.arrival[:: len(stays) // 1000 + 1]
        begun, ended = (np.sort(edge[counts]) for edge in (first - gap, last + gap))
        count = int(np.median(begun.searchsorted(times, "right") - ended.searchsorted(times)))
        return np.sort(np.argsort(-jobs, kind="stable")[: max(count, 1)])


def _stays(trace: Trace) -> Stays:
    if trace.server is None:
        return Stays(trace.arrival, trace.size, np.zeros(len(trace), np.int32))
    stays = Stays(trace.arrival, trace.size, trace.server)
    return stays.take(trace.server >= 0) if trace.server.min() < 0 else stays
