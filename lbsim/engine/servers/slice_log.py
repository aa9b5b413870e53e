"""Records when each of a few jobs was served, and with what share of a core.

Nothing changes at a server between two visits. So each visit logs what ran since the one before,
as the engine's own records have it, and no discipline needs any code for this.
"""

import numpy as np

from lbsim.engine.job import Job
from lbsim.engine.servers.server import Server
from lbsim.engine.servers.state import SAME_INSTANT
from lbsim.jit import Int32, Native, Record, outlined, records

MOST_SLICES = 20_000
_LARGEST_GROUP = 4096
_MOST_STEPS = 20_000_000
"""The jobs that it may look at in all, as every visit walks through those in service."""
_TRIES_KEPT_APART = 4


class Slice(Record):
    """A stretch in which a job was served at one rate. Times count from the start of the run."""

    job: int
    start: float
    end: float
    share: float
    """Of one core."""
    rate: float
    """The work done in a unit of time."""
    goal: float
    """The work at which a quantum ends, which tells it from the job's next one."""
    try_number: Int32
    host: Int32


class SliceLog(Native):
    """Follows the jobs that `watch` names. If it runs out of room it stops for good."""

    switches = ("rises", "quanta", "shares", "multicore")

    def __init__(self, server: Server, rises: bool, quanta: bool, shares: bool) -> None:
        self.server = server
        self.rises, self.quanta, self.shares = rises, quanta, shares
        self.multicore = server.multicore
        self.watched_at = np.zeros(len(server.states), np.int32)
        self.slots = np.zeros(_LARGEST_GROUP, np.int32)
        self.start = self.end = self.clock_rate = 0.0
        self.watch(0, 0)

    def watch(self, first: int, count: int) -> None:
        """Follow `count` jobs, from the one numbered `first`, which has not yet arrived."""
        self.first, self.watched = first, count
        self.room = MOST_SLICES if count else 0
        self.entries = records(Slice, self.room)
        self.count = 0
        self.steps_left = _MOST_STEPS
        """Below 0 once it has stopped."""
        self.open_visits = np.zeros(count, np.int32)
        """By job: its visits to servers that have not been seen to end."""
        self.latest = np.full(count * _TRIES_KEPT_APART, -1, np.int32)

    def number_of(self, job: Job) -> int:
        return job.number

    def try_of(self, job: Job) -> int:
        return 0

    @outlined
    def see_move(self, job: Job, change: int) -> None:
        """Count a job that has joined the server being visited (1), or left it (-1)."""
        place = self.number_of(job) - self.first
        if 0 <= place < self.watched and (change > 0 or self.steps_left >= 0):
            self.open_visits[place] += change
            self.watched_at[self.server.index] += change

    @outlined
    def see_visit(self, start: float, end: float, clock_rate: float) -> None:
        """Log what the server being visited has done since its last visit."""
        is_watched = self.watched_at[self.server.index] > 0 and self.steps_left >= 0
        if is_watched and end > start and clock_rate > 0:
            self.start, self.end, self.clock_rate = start, end, clock_rate
            self.add_all()

    def add_all(self) -> None:
        server = self.server
        state = server.states[server.index]
        if self.rises:
            slot = state.running
            while slot:
                self.add(server.pool.jobs[slot], 1.0, self.start, 0.0)
                slot = server.pool.jobs[slot].left
            if state.sharing and server.free_cores:
                self.add_group(server.free_cores / state.weight)
        elif self.shares and state.sharing:
            self.add_group(min(state.sharing, server.cores) / state.weight)
        elif self.multicore:
            for core in range(state.active):
                self.add_running(server.running_jobs.at(server.index, core))
        elif state.running:
            self.add_running(server.pool.jobs[state.running])

    def add_running(self, job: Job) -> None:
        start, goal = self.start, 0.0
        if self.quanta:
            # Its core may have been held idle at first, for a context switch.
            server, goal = self.server, job.run_goal
            began = job.run_end - server.time_for(job, goal - job.attained)
            late = self.end - (server.clock - began) / self.clock_rate
            rounding = 64 * SAME_INSTANT * max(job.run_end / self.clock_rate, self.end)
            start = late if late > start + rounding else start
            start = self.end if start > self.end - rounding and start > self.start else start
        if start < self.end:
            self.add(job, 1.0, start, goal)

    def add_group(self, share_of_weight: float) -> None:
        """Walk the heap of the sharing jobs, breadth first."""
        state, jobs = self.server.states[self.server.index], self.server.pool.jobs
        if state.sharing > _LARGEST_GROUP:
            self.steps_left = -1
            return
        self.slots[0], found = state.group, 1
        for at in range(state.sharing):
            job = jobs[self.slots[at]]
            self.add(job, job.run_goal * share_of_weight, self.start, 0.0)
            for child in (job.left, job.right):
                if child:
                    self.slots[found] = child
                    found += 1

    @outlined
    def add(self, job: Job, share: float, start: float, goal: float) -> None:
        """Extend the job's last slice if this one only continues it, or else begin a new one."""
        self.steps_left -= 1
        number, ordinal = self.number_of(job), self.try_of(job)
        if not 0 <= number - self.first < self.watched:
            return
        rate = share * self.clock_rate / self.server.time_for(job, 1.0)
        place = (number - self.first) * _TRIES_KEPT_APART + ordinal % _TRIES_KEPT_APART
        if self.latest[place] >= 0:
            last = self.entries[self.latest[place]]
            is_alike = abs(last.rate - rate) <= 1e-12 * rate and abs(last.share - share) <= 1e-12
            is_next = start - last.end <= 64 * SAME_INSTANT * start
            if is_alike and is_next and last.goal == goal and last.try_number == ordinal:
                last.end = self.end
                return
        if self.count == self.room:
            self.steps_left = -1
            return
        entry = self.entries[self.count]
        entry.job, entry.try_number, entry.host = number, ordinal, job.host
        entry.start, entry.end, entry.goal = start, self.end, goal
        entry.share, entry.rate = share, rate
        self.latest[place] = self.count
        self.count += 1
