"""What all sources do: turn the rows of a drawn chunk into jobs."""

from typing import Protocol

import numpy as np

from lbsim.engine.job import LOOSE, NEVER, Job
from lbsim.engine.job_pool import JobPool
from lbsim.jit import Native, prefetch_at
from lbsim.workload.chunks import Chunk
from lbsim.workload.workload import Workload

_AHEAD = 16


class Keeper(Protocol):
    """What keeps the clock and the pool of a source's jobs: the cluster, or the requests."""

    pool: JobPool
    now: float
    epoch: float


class Source(Native):
    """Makes jobs. A subclass says when each arrives."""

    switches = ("stamps", "keyed", "classed")

    def __init__(self, workload: Workload, keeper: Keeper, uses: frozenset[str]) -> None:
        self.keeper = keeper
        self.stamps = not uses.isdisjoint(("arrival", "started"))
        self.keyed = "key" in uses
        self.classed = not uses.isdisjoint(("priority", "weight"))
        self.priorities = np.array([kind.priority for kind in workload.classes], np.int32)
        self.weights = np.array([kind.weight for kind in workload.classes], np.float64)
        self.arrived = self.cursor = 0

    def load(self, chunk: Chunk) -> None:
        """Take up a new chunk."""
        self.times, self.sizes, self.estimates = chunk.times, chunk.sizes, chunk.estimates
        self.classes, self.keys = chunk.classes, chunk.keys
        self.cursor = 0

    def make_room(self, room: int) -> None:
        """Follow the job pool, which has grown to `room` slots."""

    def shift(self, amount: float) -> None:
        """Follow the clock to a new origin."""
        raise NotImplementedError

    def next_arrival(self) -> float:
        """Return when the next job arrives, unless one that leaves first brings that forward."""
        raise NotImplementedError

    def take(self) -> Job:
        """Return the job that arrives now."""
        raise NotImplementedError

    def see_leave(self, job: Job) -> None:
        """Learn that a job has finished or was dropped. A lazy loop does not tell."""

    def prefetch(self) -> None:
        """Start to load the coming rows, for a loop too slow for the processor to see a stream."""
        prefetch_at(self.times, self.cursor + _AHEAD)
        prefetch_at(self.sizes, self.cursor + _AHEAD)
        prefetch_at(self.estimates, self.cursor + _AHEAD)
        prefetch_at(self.classes, self.cursor + _AHEAD)

    def new_job(self) -> Job:
        """Fill in a job, without the fields that nothing reads."""
        job, now = self.keeper.pool.take(), self.keeper.now
        job.number, job.arrived, job.job_class = self.arrived, now, self.classes[self.cursor]
        job.true_size, job.estimate = self.sizes[self.cursor], self.estimates[self.cursor]
        job.attained, job.place = 0.0, LOOSE
        if self.stamps:
            job.arrival, job.started = self.keeper.epoch + now, NEVER
        if self.keyed:
            job.key = self.keys[self.cursor]
        if self.classed:
            job.priority, job.weight = self.priorities[job.job_class], self.weights[job.job_class]
        self.arrived += 1
        self.cursor += 1
        return job
