"""The servers: admits jobs, carries out each server's events, and sends off the jobs that leave."""

from typing import Any, ClassVar

from lbsim.engine.job import (
    DROPPED,
    GONE,
    LEAVING,
    LOOSE,
    NEVER,
    QUEUED,
    REFUSED,
    SERVED,
    VANISHED,
    Job,
)
from lbsim.engine.job_pool import SAME_RANK, JobPool
from lbsim.engine.random_streams import Streams
from lbsim.engine.servers.caches import Caches
from lbsim.engine.servers.discipline import Discipline
from lbsim.engine.servers.incidents import HANGS, REFUSES
from lbsim.engine.servers.rank_pieces import RankPieces
from lbsim.engine.servers.ranked import Ranked
from lbsim.engine.servers.removal import Removal
from lbsim.engine.servers.rising_ranks import RISING_NEEDS, RisingRanks
from lbsim.engine.servers.state import SERVERS_IN_CACHE, ServerState
from lbsim.engine.servers.timekeeper import ALARM, JOB_LOST, RUN_ENDS, SPEED_CHANGES, Timekeeper
from lbsim.engine.setup import Setup
from lbsim.engine.sink import Sink
from lbsim.jit import either, grown, outlined, prefetch


class Cluster(Timekeeper):
    """All servers. Each is brought forward on its own, so it may lag behind `now`."""

    switches: ClassVar[tuple[str, ...]] = (
        *Timekeeper.switches,
        "books",
        "slices",
        "rises",
        "hands_back",
        "crashes",
        "withdraws",
        "cached",
        "uneven_room",
    )

    def __init__(
        self,
        setup: Setup,
        discipline: Discipline,
        streams: Streams,
        room: int,
        sink: Sink,
        pool: JobPool | None = None,
    ) -> None:
        pool = JobPool(room) if pool is None else pool
        self.crashes = any(incident.loses_jobs for incident in setup.incidents)
        uses = setup.uses | ({"cancel", "shed"} if self.crashes else set())
        if not uses.isdisjoint(("cancel", "popright")):
            pool.link_back()
        self.discipline: Any = discipline
        self.rises = False
        if isinstance(discipline, Ranked) and discipline.rank_rises:
            self.rises, uses = True, uses - {"start"} | RISING_NEEDS
            self.discipline = RisingRanks(RankPieces(discipline, pool.capacity), setup.queues)
        super().__init__(setup, uses, pool, streams)
        self.sink = sink
        self.books = "book" in uses
        self.slices = "start_slice" in uses
        self.withdraws = "cancel" in uses and discipline.defines("withdraw")
        if "cancel" in uses:
            self.removal = Removal(self.server, self.runs, self.shares)
        self.cached = setup.cache is not None
        if setup.cache is not None:
            self.caches = Caches(setup.cache, len(setup.speeds))
            if self.pooled:
                self.server.hosts.keep(self.caches)
        self.capacity = setup.queue_capacity or 2**62
        self.uneven_room = setup.uneven_capacity is not None
        if setup.uneven_capacity is not None:
            self.capacities = setup.uneven_capacity
        self.outgrows_cache = self.count > SERVERS_IN_CACHE
        self.completed = self.dropped = 0
        self.hands_back = "requests" in uses
        """Whether it is the caller that releases the slot of a job that has left."""
        self.fate = SERVED
        """Why the last job left. It is kept if jobs are handed back, or can be shed or lost."""
        self.came_back = False
        """Whether the last event was the end of a server's refusing."""

    def restart_averages(self) -> None:
        super().restart_averages()
        if self.cached:
            self.caches.restart_counts()

    def busy_time(self, span: float) -> float:
        """Return the busy time of all settled cores since the restart, `span` ago."""
        if self.uneven:
            return float(self.server_times(span)[1].sum())
        at_least = self.time_at_length[: self.longest + 1][::-1].cumsum()[::-1]
        return float(at_least[1 : self.cores + 1].sum())

    def make_room(self, room: int) -> None:
        """Grow the job pool to `room` slots."""
        if room > self.pool.capacity:  # Another cluster may share the pool, and have grown it.
            self.pool.grow(room)
        if self.server.parks:
            self.server.parking.make_room(room)
        if self.rises:
            self.discipline.ranks.pieces = grown(self.discipline.ranks.pieces, room)

    def room(self) -> int:
        """Return how many arrivals are sure to overflow no array."""
        return min(self.pool.room(), self.depth - self.longest - 3)

    def prefetch(self, later: int, sooner: int) -> None:
        """Start to load a server, and the first jobs of another that was asked for earlier."""
        prefetch(self.server.states[later])
        prefetch(self.pool.jobs[self.server.states[sooner].running])
        prefetch(self.pool.jobs[self.server.states[sooner].line_head])

    def catch_up(self, index: int) -> None:
        """Carry out a server's events up to now."""
        while self.server.states[index].due <= self.horizon:
            self.fire(index)

    def admit(self, index: int, job: Job) -> bool:
        """Give a job to a server that is up to date. Return False if it is dropped."""
        state = self.server.states[index]
        job.host = index
        if self.crashes and self.incidents.modes[index] & REFUSES:
            self.turn_away(job, REFUSED, 0.0)
            return False
        leaving = self.server.leavers[index].number if self.loses else 0
        if state.length - leaving >= (
            self.capacities[index] if self.uneven_room else self.capacity
        ):
            self.turn_away(job, DROPPED, 0.0)
            return False
        if self.cached and not self.pooled:
            self.caches.look_up(index, job)
        self.visit(index, self.now, True)
        state.length += 1
        state.job_time -= self.now
        self.longest = max(self.longest, state.length)
        if self.logs_slices:
            self.slice_log.see_move(job, 1)
        if self.tracks_work:
            state.work += job.estimate
        self.discipline.arrive(self.server, job)
        if job.place == LOOSE:
            raise ValueError("it neither started, shared nor queued a job that arrived")
        self.reschedule(state)
        return True

    def fire(self, index: int) -> int:
        """Carry out a server's next event. Return the slot of the job that left, or 0."""
        state = self.server.states[index]
        previous = state.changed
        if self.crashes:
            self.came_back = False
        self.visit(index, min(state.due, self.now), self.alarms or self.slowed)
        if self.loses and state.event == JOB_LOST:
            return self.lose_next(state)
        if self.slowed and state.event == SPEED_CHANGES:
            modes = self.incidents.modes[index]
            self.incidents.change(index)
            if self.crashes:
                self.change_mode(state, modes, self.incidents.modes[index])
            self.plan(state)
            return 0
        if self.alarms and state.event == ALARM:
            state.alarm = NEVER
            if self.rises:
                job = self.pool.jobs[self.discipline.next_finished(self.server)]
                if job.slot:
                    return self.finish(state, job, self.wait_of(state, job))
            else:
                self.discipline.alarm(self.server)
            self.reschedule(state)
            return 0
        if self.runs and (not self.shares or state.event == RUN_ENDS):
            job = self.pool.at(state.running)
            if self.books:
                return self.finish(state, job, self.wait_of(state, job))
            job.attained = job.run_goal
            self.server.vacate(job)
            if self.slices and job.attained < job.true_size:
                self.discipline.expire(self.server, job)
                self.reschedule(state)
                return 0
            return self.finish(state, job, self.wait_of(state, job))
        if self.shares:
            return self.end_share(state, previous)
        return 0

    @outlined
    def cancel(self, job: Job) -> None:
        """Take a job out of its server, which must be up to date. The sink is not told."""
        index = 0 if self.pooled else job.host
        state = self.server.states[index]
        self.visit(index, self.now, True)
        if self.loses and job.place == LEAVING:
            leavers = self.server.leavers[index]
            leavers.heap = self.pool.remove(leavers.heap, job)
            leavers.number -= 1
            self.count_out(state, job, job.attained)
        else:
            in_service = job.place != QUEUED
            self.take_out(job)
            self.count_out(state, job, job.attained)
            self.tell_withdrawn(state, job, in_service)
        self.plan(state)
        if not self.hands_back:
            self.pool.release(job)
        job.place = GONE

    @outlined
    def change_mode(self, state: ServerState, before: int, after: int) -> None:
        """Have a server lose all its jobs if it has begun to refuse, or ceased to hang."""
        self.came_back = before & ~after & REFUSES != 0
        if after & REFUSES or before & ~after & HANGS:
            while self.server.length:
                job = self.removal.next_to_clear()
                in_service = job.place != QUEUED
                self.take_out(job)
                # The discipline must see the job's own rank, and a length without it.
                self.server.leavers[self.server.index].number += 1
                self.tell_withdrawn(state, job, in_service)
                self.server.leavers[self.server.index].number -= 1
                job.place = LOOSE
                self.server.dismiss(job, REFUSED if after & REFUSES else VANISHED)

    def take_out(self, job: Job) -> None:
        if self.rises:
            self.discipline.take_out(self.server, self.removal, job)
        else:
            self.removal.take_out(job)
            if self.books and self.server.free_cores and self.server.queued:
                self.server.start(self.server.popleft())

    def tell_withdrawn(self, state: ServerState, job: Job, in_service: bool) -> None:
        job.place = GONE
        if self.rises:
            self.take_up(state)
        elif self.withdraws:
            self.discipline.withdraw(self.server, job, in_service)
            self.take_up(state)
        elif in_service:
            self.discipline.depart(self.server, job)
            self.take_up(state)

    def lose_next(self, state: ServerState) -> int:
        """Send off one of the jobs that the server has shed or lost."""
        leavers = self.server.leavers[self.server.index]
        job = self.pool.jobs[leavers.heap]
        leavers.heap = self.pool.merge(job.left, job.right)
        leavers.number -= 1
        self.count_out(state, job, job.attained)
        self.plan(state)
        self.turn_away(job, int(job.rank), state.changed - job.arrived)
        return job.slot

    def turn_away(self, job: Job, fate: int, stay: float) -> None:
        self.dropped += 1
        self.sink.add_dropped(job, stay)
        self.let_go(job, fate)

    def count_out(self, state: ServerState, job: Job, work_done: float) -> None:
        state.length -= 1
        state.job_time += state.changed
        if self.logs_slices:
            self.slice_log.see_move(job, -1)
        if self.tracks_work:
            state.work = state.work + (work_done - job.estimate) if state.length else 0.0

    def end_share(self, state: ServerState, previous: float) -> int:
        job = self.pool.jobs[state.group]
        weight = job.run_goal
        wait = self.wait_of(state, job)
        if not self.slowed:
            # If one rate held all its life, this stays exact for a job too small for the clock.
            stretch = self.crowding(state) / weight
            excess = either(stretch > 1 + 1e-12, stretch - 1, 0.0)
            # So does it for one that only a tie of ranks held up, behind another that is tiny.
            blur = 2 * SAME_RANK * job.rank * self.crowding(state) * state.slowness
            is_steady = (job.arrived == previous) | (state.changed - job.arrived < blur)
            wait = either(is_steady, job.true_size * state.slowness * excess, wait)
        state.group = self.pool.merge(job.left, job.right)
        state.sharing -= 1
        state.level = either(state.sharing > 0, job.rank, 0.0)
        state.weight = either(state.sharing > 0, state.weight - weight, 0.0)
        return self.finish(state, job, wait)

    def wait_of(self, state: ServerState, job: Job) -> float:
        alone = job.arrived + self.server.time_for(job, job.true_size)
        return either(state.changed > self.horizon_of(alone), state.changed - alone, 0.0)

    def finish(self, state: ServerState, job: Job, wait: float) -> int:
        self.count_out(state, job, job.true_size)
        self.completed += 1
        self.sink.add_served(job, self.server.time_for(job, job.true_size), wait)
        if self.books:
            self.server.end_booked(job)
        job.place = GONE
        self.discipline.depart(self.server, job)
        self.reschedule(state)
        self.let_go(job, SERVED)
        return job.slot

    def let_go(self, job: Job, fate: int) -> None:
        if self.hands_back or self.loses:
            self.fate = fate
        if self.hands_back:
            job.place = GONE
        else:
            self.pool.release(job)  # Its fields stay readable until the next slot is taken.
