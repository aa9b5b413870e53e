"""The part of a server that is the engine's: its records, and how jobs take and leave places."""

import numpy as np

from lbsim.engine.job import (
    LEAVING,
    LOOSE,
    QUEUED,
    RUNNING,
    Job,
)
from lbsim.engine.job_pool import JobPool
from lbsim.engine.servers.cores import Hosts, RunningJobs
from lbsim.engine.servers.parked_groups import ParkedGroups
from lbsim.engine.servers.state import ServerState
from lbsim.jit import Int32, Native, Record, Records, either, records


class Leavers(Record):
    """The jobs that a server has shed or lost. They leave at this instant, one for each event."""

    heap: Int32
    """Their rank is their fate."""
    number: Int32


class Workings(Native):
    """Acts on the server numbered `index`. `Server` offers it to disciplines."""

    switches = (
        "multicore",
        "pooled",
        "tracks_work",
        "stamps",
        "foresees",
        "linked",
        "parks",
        "loses",
    )

    def __init__(
        self,
        states: Records[ServerState],
        pool: JobPool,
        cores: int,
        hosts: Hosts | None,
        seed: int,
        uses: frozenset[str],
    ) -> None:
        self.index = 0
        self.cores = cores
        self.now = 0.0
        self.clock = 0.0
        self.slowdown = 1.0
        """The time that one unit of `clock` now takes, unless it stands still."""
        self.seed = seed
        self.states = states
        self.pool = pool
        self.multicore = cores > 1
        if self.multicore:
            self.running_jobs = RunningJobs(pool, len(states), cores)
        self.pooled = hosts is not None
        if hosts is not None:
            self.hosts = hosts
        self.tracks_work = "work" in uses
        self.unseen_time = np.zeros(len(states) if "elapsed" in uses else 0)
        self.linked = pool.linked
        self.foresees = "book" in uses and cores == 1 and hosts is None and not self.linked
        self.stamps = "started" in uses
        self.parks = "park" in uses
        if self.parks:
            self.parking = ParkedGroups(pool, len(states))
        self.loses = "shed" in uses
        if self.loses:
            self.leavers = records(Leavers, len(states))

    def foresee(self, job: Job) -> None:
        """Book a job on one core, where its end is known at once: the line starts at `running`."""
        self.pool.put(job, QUEUED)
        state = self.states[self.index]
        is_idle = state.running == 0
        last = self.pool.jobs[either(is_idle, 0, state.line_tail)]
        job.run_end = either(is_idle, self.clock, last.run_end) + self.time_for(job, job.true_size)
        job.left, last.left = 0, job.slot
        state.line_tail = job.slot
        state.running = either(is_idle, job.slot, state.running)
        if self.stamps and is_idle:
            job.started = self.now

    def dequeue(self, slot: int) -> Job:
        if slot == 0:
            raise ValueError("it took a job from an empty queue")
        self.states[self.index].queued -= 1
        job = self.pool.jobs[slot]
        job.place = LOOSE
        return job

    def unlink(self, job: Job) -> None:
        """Close the line's gap where a job was."""
        state = self.states[self.index]
        before = 0 if state.line_head == job.slot else self.pool.above[job.slot]
        self.pool.jobs[before].left, self.pool.above[job.left] = job.left, before
        if before == 0:
            state.line_head = job.left
        if job.left == 0:
            state.line_tail = before

    def dismiss(self, job: Job, fate: int) -> None:
        self.pool.put(job, LEAVING)
        leavers = self.leavers[self.index]
        leavers.heap = self.pool.insert(leavers.heap, job, float(fate))
        leavers.number += 1

    def time_for(self, job: Job, work: float) -> float:
        """Return how long a job's core takes over some work."""
        if self.pooled:
            return work * float(self.hosts.slowness[job.host])
        return work * self.states[self.index].slowness

    def update_attained(self, job: Job) -> None:
        left = max(job.run_end - self.clock, 0.0) * self.states[self.index].speed
        job.attained = max(job.attained, job.run_goal - left)

    def occupy(self, job: Job, goal: float, delay: float) -> None:
        state = self.states[self.index]
        if state.active == (self.cores if self.multicore else 1):
            raise ValueError("it started a job while no core was free")
        self.pool.put(job, RUNNING)
        if self.pooled:
            job.host = self.hosts.take(job)
            goal = min(goal, job.true_size)  # Its host's cache may have made it smaller.
        if self.stamps:
            job.started = min(job.started, self.now + delay * self.slowdown)
        job.run_goal = goal
        job.run_end = self.clock + (delay + self.time_for(job, goal - job.attained))
        state.active += 1
        if self.multicore:
            self.running_jobs.settle(self.index, job, state.active - 1, state.active)
            state.running = self.running_jobs.at(self.index, 0).slot
        else:
            state.running = job.slot

    def vacate(self, job: Job) -> None:
        state = self.states[self.index]
        job.place = LOOSE
        state.active -= 1
        state.running = 0
        if self.pooled:
            self.hosts.give_back(job.host)
        if self.multicore and state.active:
            if job.left < state.active:
                last = self.running_jobs.at(self.index, state.active)
                self.running_jobs.settle(self.index, last, job.left, state.active)
            state.running = self.running_jobs.at(self.index, 0).slot
