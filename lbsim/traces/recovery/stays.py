"""When each job was at its server, and the work that this implies.

Job j arrives at a(j) and ends at e(j), on a server with c cores.

- Under PS, each of n jobs present runs at min(1, c / n), and its work is the integral of that over
  its stay. Any log can be explained so, and a replay gives its durations back.
- Under FCFS, j starts at the later of a(j) and the c-th latest end among the jobs before it, and
  its work is e(j) less that. A replay gives the durations back unless some job ends before its
  start, having overtaken c others. Rounding and jitter make some do so by a little: either two
  arrivals were logged in the wrong order, or two ends. The smaller error is assumed.

Either way the work adds up to the integral of min(n, c), and a job costs O(log n).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lbsim.jit import Floats, Kernel, Native

_WORTH_A_KERNEL = 500
_FCFS, _PS = range(2)


@dataclass(frozen=True)
class Stays:
    """Jobs in order of arrival. The results are in that order too."""

    arrival: Floats
    duration: Floats
    server: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.arrival)

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_] | slice) -> "Stays":
        """Return some of the jobs."""
        return Stays(self.arrival[rows], self.duration[rows], self.server[rows])

    def lifetimes(self) -> tuple[Floats, Floats, NDArray[np.intp]]:
        """Return each server's first arrival, its last, and its number of jobs."""
        jobs = np.bincount(self.server)
        first, last = np.full(len(jobs), np.inf), np.zeros(len(jobs))
        np.minimum.at(first, self.server, self.arrival)
        np.maximum.at(last, self.server, self.arrival)
        return first, last, jobs

    @cached_property
    def found(self) -> Floats:
        """The jobs that each one found at its server, without those that came at that instant."""
        return self._walk(_PS, 1, self._by_server)[1]

    def ps_work(self, cores: int) -> Floats:
        """Return each job's work under processor sharing."""
        return self._walk(_PS, cores, self._by_server)[0]

    def fcfs_work(self, cores: int) -> tuple[Floats, Floats]:
        """Return each job's work under FCFS, and the error in the log's times that it needs.

        The error is -1 for a job that ends in its turn.
        """
        work, error = self._walk(_FCFS, cores, self._by_server)
        if (error == 0).any():
            # Jobs that arrive at one instant were not served in the order of the file.
            del work, error
            order = np.lexsort((self.duration, self.arrival, self.server))
            return self._walk(_FCFS, cores, order)
        return work, error

    @cached_property
    def _by_server(self) -> NDArray[np.intp]:
        return np.argsort(self.server, kind="stable")

    def _walk(self, task: int, cores: int, order: NDArray[np.intp]) -> tuple[Floats, Floats]:
        walk = _Walk(self, order, cores)
        (Kernel(walk) if len(self) > _WORTH_A_KERNEL else walk.run)(task)
        return walk.work, walk.seen


class _Walk(Native):
    """Goes through the jobs a server at a time, with a heap of those present by their ends."""

    def __init__(self, stays: Stays, order: NDArray[np.intp], cores: int) -> None:
        self.arrival = np.ascontiguousarray(stays.arrival, np.float64)
        self.duration = np.ascontiguousarray(stays.duration, np.float64)
        self.server = np.ascontiguousarray(stays.server, np.int32)
        self.order, self.count, self.cores = order, len(order), cores
        self.work, self.seen = np.zeros(len(order)), np.zeros(len(order))
        self.heap, self.present = np.zeros(len(order) + 1, np.int64), 0
        self.now, self.lost = 0.0, 0.0
        self.latest, self.latest_start = 0, 0.0

    def run(self, task: int) -> None:
        for place in range(self.count):
            job = self.order[place]
            if task == _FCFS:
                self.queue(job)
            else:
                self.share(job)
            if place + 1 == self.count or self.server[self.order[place + 1]] != self.server[job]:
                if task == _PS:
                    self.share_until(np.inf)
                self.present = 0

    def queue(self, job: int) -> None:
        arrival, end = self.arrival[job], self.end(job)
        start = max(arrival, self.end(self.heap[1])) if self.present == self.cores else arrival
        if start <= end:
            if self.present == self.cores:
                self.pop()
            self.push(job)
            self.work[job], self.seen[job] = self.duration[job] - (start - arrival), -1.0
            self.latest, self.latest_start = job, start
            return
        lead = arrival - self.arrival[self.latest]
        self.seen[job] = min(lead, start - end)
        if lead < start - end:
            self.work[job] = max(end - max(arrival, self.latest_start), 0.0)
            self.work[self.latest] -= self.work[job]
            self.latest_start = max(self.latest_start, end)

    def share(self, job: int) -> None:
        arrival = self.arrival[job]
        is_tied = self.present > 0 and arrival == self.arrival[self.latest]
        self.share_until(arrival)
        if self.present:
            self.advance(arrival)
        else:
            self.now, self.lost = arrival, 0.0
        self.seen[job] = self.seen[self.latest] if is_tied else float(self.present)
        self.work[job] = self.duration[job] + self.lost
        self.latest = job
        self.push(job)

    def share_until(self, time: float) -> None:
        while self.present and self.end(self.heap[1]) <= time:
            job = self.heap[1]
            self.advance(self.end(job))
            self.work[job] -= self.lost
            self.pop()

    def advance(self, time: float) -> None:
        """Add to `lost`, the time that a job present since the server was idle has not run."""
        self.lost += (time - self.now) * max(1.0 - self.cores / self.present, 0.0)
        self.now = time

    def end(self, job: int) -> float:
        return float(self.arrival[job] + self.duration[job])

    def push(self, job: int) -> None:
        self.present += 1
        node = self.present
        while node > 1 and self.end(job) < self.end(self.heap[node // 2]):
            self.heap[node] = self.heap[node // 2]
            node //= 2
        self.heap[node] = job

    def pop(self) -> None:
        job, node = self.heap[self.present], 1
        self.present -= 1
        while 2 * node <= self.present:
            child = 2 * node
            if child < self.present and self.end(self.heap[child + 1]) < self.end(self.heap[child]):
                child += 1
            if self.end(job) <= self.end(self.heap[child]):
                break
            self.heap[node] = self.heap[child]
            node = child
        self.heap[node] = job
