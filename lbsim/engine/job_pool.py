"""The pool that holds the jobs in the system, and the heaps threaded through it."""

from typing import Any

import numpy as np

from lbsim.engine.job import GONE, LOOSE, NEVER, Job
from lbsim.jit import Native, either, grown, records

SAME_RANK = 2.0**-41
"""Ranks that differ by less than this share differ by rounding alone."""


class JobPool(Native):
    """Jobs in one array with a free list. Jobs link by slot, so that the array can grow."""

    switches = ("linked",)

    def __init__(self, capacity: int) -> None:
        self.jobs = records(Job, capacity)
        self.jobs[0].run_end = self.jobs[0].rank = NEVER
        self.capacity = capacity
        self.touched = 1
        self.vacant = 0
        self.linked = False

    def link_back(self) -> None:
        """Keep each job's parent in its heap, or the job before it in its line. Call it first."""
        self.linked = True
        self.above = np.zeros(self.capacity, np.int32)

    def grow(self, capacity: int) -> None:
        self.jobs = grown(self.jobs, capacity)
        if self.linked:
            self.above = grown(self.above, capacity)
        self.capacity = capacity

    def shift(self, amount: float) -> None:
        """Follow the clock to a new origin."""
        jobs: Any = self.jobs[: self.touched]
        for column in ("arrived", "run_end"):
            jobs[column] -= amount

    def room(self) -> int:
        """Return how many arrivals are sure to fit."""
        return self.capacity - self.touched - 2

    def at(self, slot: int) -> Job:
        """Return a job. Its `slot` is written, so that compiled code need not wait to load it."""
        job = self.jobs[slot]
        job.slot = slot
        return job

    def take(self) -> Job:
        slot = self.vacant
        if slot:
            self.vacant = self.jobs[slot].left
        else:
            slot = self.touched
            self.touched += 1
        return self.at(slot)

    def release(self, job: Job) -> None:
        job.place = GONE
        job.left = self.vacant
        self.vacant = job.slot

    def put(self, job: Job, place: int) -> None:
        if job.place != LOOSE:
            raise ValueError("it used a job that is already queued, running or finished")
        job.place = place

    def precedes(self, job: Job, rank: float, other: Job, other_rank: float) -> bool:
        """Order by rank, and by arrival where the ranks differ by rounding alone."""
        if abs(rank - other_rank) > SAME_RANK * min(abs(rank), abs(other_rank)):
            return rank < other_rank
        return job.number < other.number

    def insert(self, heap: int, job: Job, rank: float) -> int:
        """Add a job to a heap, and return the new root."""
        job.rank = rank
        job.left = 0
        job.right = 0
        return self.merge(heap, job.slot)

    def remove(self, heap: int, job: Job) -> int:
        """Take any job out of a heap, and return the new root. The pool must be linked.

        Its ancestors' subtrees shrink by one, which turns O(log k) of their light children heavy.
        So the amortised bound of `merge` holds.
        """
        parent, rest = self.above[job.slot], self.merge(job.left, job.right)
        if parent == 0:
            return rest
        self.above[rest] = parent
        node = self.jobs[parent]
        if node.left == job.slot:
            node.left = rest
        else:
            node.right = rest
        return heap

    def merge(self, first: int, second: int) -> int:
        """Merge two skew heaps, ordered by rank and then by arrival, in amortised O(log k)."""
        if first == 0 or second == 0:
            if self.linked:
                self.above[first + second] = 0
            return first + second
        root = 0
        parent = 0
        while first:
            ours, theirs = self.jobs[first], self.jobs[second]
            swaps = self.precedes(theirs, theirs.rank, ours, ours.rank)
            first, second = either(swaps, second, first), either(swaps, first, second)
            if parent:
                self.jobs[parent].left = first
            else:
                root = first
            if self.linked:
                self.above[first] = parent
            parent = first
            node = self.jobs[parent]
            first = node.right
            node.right = node.left
        self.jobs[parent].left = second
        if self.linked:
            self.above[second] = parent
        return root
