"""Keeps single tries, for the `tries` table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError
from lbsim.config.settings import MAX_RECORDED_JOBS
from lbsim.engine.job import Job
from lbsim.engine.requests.records import Try
from lbsim.jit import Int32, Native, Record, records


class TryEntry(Record):
    """A try of a measured request. A time that never came is infinite."""

    request: int
    sent: float
    reached: float
    started: float
    left: float
    ended: float
    size: float
    work: float
    tier: int
    ordinal: Int32
    host: Int32
    fate: Int32
    outcome: Int32


class TryLog(Native):
    """A buffer that the kernel fills, and that is emptied between its calls."""

    def __init__(self, replications: int) -> None:
        self._kept: list[NDArray[Any]] = []
        self._room = MAX_RECORDED_JOBS // replications
        self.entries = records(TryEntry, 0)
        self.count = 0

    def add(self, job: Job, attempt: Try, epoch: float) -> None:
        entry = self.entries[self.count]
        self.count += 1
        entry.request, entry.ordinal, entry.host = attempt.request_number, attempt.ordinal, job.host
        entry.tier, entry.started, entry.size = attempt.tier, job.started, job.true_size
        entry.sent, entry.reached = epoch + attempt.sent, epoch + attempt.reached
        entry.left, entry.ended = epoch + attempt.left, epoch + attempt.ended
        entry.work, entry.fate, entry.outcome = attempt.work, attempt.fate, attempt.outcome

    def prepare(self, most: int) -> None:
        """Empty the buffer, and make it hold `most` entries."""
        if self.count:
            self._kept.append(np.asarray(self.entries)[: self.count].copy())
        self._room -= self.count
        if self._room < 0:
            raise ConfigError(
                f"record_jobs would keep over {MAX_RECORDED_JOBS:,} tries; lower jobs, "
                "replications or retries, or turn record_jobs off"
            )
        self.count = 0
        if len(self.entries) < most:
            self.entries = records(TryEntry, 2 * most)

    def recorded(self) -> NDArray[Any]:
        """Return the entries in order of request and try."""
        self.prepare(0)
        return in_order(*self._kept, np.asarray(self.entries)[:0])


def in_order(*parts: NDArray[Any]) -> NDArray[Any]:
    """Join entries, in order of request, tier and try."""
    entries = np.concatenate(parts)
    return entries[np.lexsort([entries[key] for key in ("sent", "ordinal", "tier", "request")])]
