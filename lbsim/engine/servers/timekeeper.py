"""The clock, the time averages, and each server's next event."""

from typing import Any, ClassVar

import numpy as np

from lbsim.engine.job import NEVER
from lbsim.engine.job_pool import JobPool
from lbsim.engine.random_streams import Streams
from lbsim.engine.servers.cores import Hosts
from lbsim.engine.servers.incidents import HANGS, REFUSES, Incidents
from lbsim.engine.servers.server import Server
from lbsim.engine.servers.slice_log import SliceLog
from lbsim.engine.servers.state import SAME_INSTANT, ServerState
from lbsim.engine.setup import Setup
from lbsim.jit import Floats, Native, either, grown, records

RUN_ENDS, SHARE_ENDS, ALARM, SPEED_CHANGES, JOB_LOST = range(5)
_FIRST_DEPTH = 256


class Timekeeper(Native):
    """The half of a cluster that follows time. A server is visited, changed, and then planned."""

    switches: ClassVar[tuple[str, ...]] = (
        "runs",
        "shares",
        "alarms",
        "timed",
        "slowed",
        "stops",
        "loses",
        "tracks_work",
        "mixed",
        "multicore",
        "uneven",
        "pooled",
        "tells_time",
        "logs_slices",
    )
    slice_log: SliceLog

    def __init__(self, setup: Setup, uses: frozenset[str], pool: JobPool, streams: Streams) -> None:
        self.pool = pool
        self.runs = not uses.isdisjoint(("book", "start", "start_slice"))
        self.shares = "share" in uses
        self.alarms = "set_alarm" in uses
        self.timed = "elapsed" in uses
        self.loses = "shed" in uses
        self.tracks_work = "work" in uses
        self.tells_time = not uses.isdisjoint(("now", "started"))
        self.logs_slices = False
        self.slowed = bool(setup.incidents)
        self.stops = any(incident.mode for incident in setup.incidents)
        self.mixed = self.runs + self.shares > 1 or self.alarms or self.slowed or self.loses

        self.count = count = setup.queues
        self.cores = setup.cores_per_queue
        """The most at any server."""
        self.multicore = self.cores > 1
        self.uneven = setup.uneven_cores is not None
        if setup.uneven_cores is not None:
            self.each_cores = setup.uneven_cores
        self.now = self.horizon = self.epoch = self.last_shift = 0.0
        self.longest = 0
        self.depth = _FIRST_DEPTH
        self.time_at_length = np.zeros(self.depth)
        hosts = None
        self.pooled = setup.host_cores is not None
        if setup.host_cores is not None:
            hosts = Hosts(setup.speeds, setup.host_cores, streams.dispatch)
        states = records(ServerState, count)
        self.server = Server(states, pool, self.cores, hosts, streams.discipline, uses)
        self.columns()["speed"] = setup.speeds[:count]
        self.columns()["slowness"] = 1 / self.columns()["speed"]
        self.columns()["alarm"] = NEVER
        self.columns()["due"] = NEVER
        if self.slowed:
            self.incidents = Incidents(setup.incidents, count, streams.incidents)
            self.columns()["due"] = self.incidents.next_change
            self.columns()["event"] = SPEED_CHANGES

    def columns(self) -> Any:
        """Return the servers' states as a NumPy structured array."""
        return self.server.states

    def restart_averages(self) -> None:
        """Forget the time averages so far. The jobs stay."""
        self.time_at_length[:] = 0.0
        self.columns()["job_time"] = self.columns()["length"] * -self.now
        self.columns()["idle_time"] = 0.0

    def server_times(self, span: float) -> Floats:
        """Return each settled server's job-time and busy time since the restart, `span` ago."""
        states = self.columns()
        job_time = states["job_time"] + states["length"] * self.now
        cores = self.each_cores if self.uneven else self.cores
        return np.maximum([job_time, span * cores - states["idle_time"]], 0.0)

    def deepen(self) -> None:
        """Allow for longer queues."""
        self.depth *= 4
        self.time_at_length = grown(self.time_at_length, self.depth)

    def rebase(self, moves_jobs: bool = True) -> float:
        """Move the origin of the clock to now, and return by how much. A pool may be shared."""
        shift = self.last_shift = self.now
        for column in ("due", "changed", "alarm"):
            self.columns()[column] -= shift
        self.columns()["job_time"] += self.columns()["length"] * shift
        if moves_jobs:
            self.pool.shift(shift)
        if self.slowed:
            self.incidents.shift(shift)
        self.epoch += shift
        self.horizon -= shift
        self.now = 0.0
        return shift

    def horizon_of(self, time: float) -> float:
        """Return the last time that is the same instant as `time`."""
        return time * (1 + SAME_INSTANT) + self.last_shift * SAME_INSTANT

    def cores_of(self, index: int) -> int:
        if self.uneven:
            return int(self.each_cores[index])
        return self.cores if self.multicore else 1

    def clock_rate(self, index: int) -> float:
        """Return the share of its speed that a server has had since it last changed."""
        return float(self.incidents.rates[index]) if self.slowed else 1.0

    def is_down(self, index: int) -> bool:
        """Tell whether a server, which must be up to date, refuses, hangs or is paused."""
        return bool(self.incidents.modes[index]) if self.stops else False

    def refuses(self, index: int) -> bool:
        return bool(self.incidents.modes[index] & REFUSES) if self.stops else False

    def hangs(self, index: int) -> bool:
        return bool(self.incidents.modes[index] & HANGS) if self.stops else False

    def crowding(self, state: ServerState) -> float:
        """Return the weight that each busy core of a shared server carries."""
        if self.multicore:
            return state.weight / min(state.sharing, self.server.cores)
        return state.weight

    def visit(self, index: int, time: float, may_be_idle: bool) -> None:
        """Account for the time since a server last changed, and turn `self.server` to it."""
        state = self.server.states[index]
        previous = state.changed
        elapsed = time - previous
        cores = self.cores_of(index)
        busy = min(state.length, cores)
        self.time_at_length[state.length] += elapsed
        if self.multicore:
            state.idle_time += elapsed * (cores - busy)
        elif may_be_idle:
            state.idle_time += either(state.length == 0, elapsed, 0.0)
        state.changed = time
        self.server.index = index
        if self.uneven:
            self.server.cores = cores
        if self.tells_time:
            self.server.now = self.epoch + time
        self.server.clock = time
        if self.slowed:
            elapsed *= self.incidents.rates[index]
            self.incidents.clocks[index] += elapsed
            self.server.clock = self.incidents.clocks[index]
            if self.tells_time:
                self.server.slowdown = 1 / (self.incidents.rates[index] or 1.0)
        if self.timed:
            self.server.unseen_time[index] += elapsed
        if self.tracks_work:
            state.work -= elapsed * busy * state.speed
        if self.shares and state.sharing:
            state.level += elapsed * (state.speed / self.crowding(state))
        if self.logs_slices:
            rate = self.clock_rate(index)
            self.slice_log.see_visit(self.epoch + previous, self.epoch + time, rate)

    def reschedule(self, state: ServerState) -> None:
        self.take_up(state)
        self.plan(state)

    def take_up(self, state: ServerState) -> None:
        """Take up what the discipline has just decided."""
        if self.timed:
            self.server.unseen_time[self.server.index] = 0.0
        if self.runs and self.shares and state.active and state.sharing:
            raise ValueError("it started a job on a server that is being shared")

    def plan(self, state: ServerState) -> None:
        """Find the next event of the server that is being visited."""
        due, event, clock = NEVER, RUN_ENDS, self.server.clock
        if self.runs:
            due = self.pool.jobs[state.running].run_end
        if self.shares and state.sharing:
            to_go = max(self.pool.jobs[state.group].rank - state.level, 0.0)
            due = clock + to_go * (self.crowding(state) * state.slowness)
            event = SHARE_ENDS
        if self.alarms and state.alarm + (state.changed + self.last_shift) * SAME_INSTANT < due:
            due, event = state.alarm, ALARM
        if self.slowed:
            index = self.server.index
            rate, change = self.incidents.rates[index], self.incidents.next_change[index]
            due = state.changed + max(due - clock, 0.0) / rate if rate else NEVER
            # A job that ends as an outage begins, but for rounding, must not be held through it.
            if self.horizon_of(change) < due:
                event = SPEED_CHANGES
            due = min(due, change)
        if self.loses and self.server.leavers[self.server.index].number:
            due, event = state.changed, JOB_LOST
        state.due = due
        if self.mixed:
            state.event = event
