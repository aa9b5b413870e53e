"""The servers of a tier. A try takes a thread, does its own work, and then makes its calls."""

import numpy as np

from lbsim.engine.job import DROPPED, NEVER, REFUSED, SERVED, VANISHED, Job
from lbsim.engine.requests.backend import Backend
from lbsim.engine.requests.lists import Lists
from lbsim.engine.requests.records import CALLING, ERROR, PRESENT, THREADLESS, Try
from lbsim.engine.requests.timers import PATIENCE, RESUME
from lbsim.engine.requests.traffic import FAR
from lbsim.engine.servers.incidents import HANGS, REFUSES
from lbsim.engine.setup import Setup
from lbsim.engine.tiers.paths import Paths
from lbsim.engine.tiers.plan import TierPlan
from lbsim.engine.tiers.tree import CallTree
from lbsim.jit import Floats, outlined

_UNLIMITED = 2**31 - 1


class TierBackend(Backend):
    """A server has the tries in its cluster, those that wait for a thread, and those that call.

    Dispatchers see all three, and `capacity` counts all three.
    """

    switches = (*Backend.switches, "stops", "interrupts", "has_threads", "is_bounded", "shares")

    def serve_tier(
        self, tree: CallTree, paths: Paths, aside: Lists, plan: TierPlan, setup: Setup
    ) -> None:
        """Finish setting up. `aside` is shared, and has two lists for each server of all tiers."""
        threads = plan.threads and plan.threads * len(setup.speeds) // setup.queues
        self.is_leaf = not plan.steps
        """`call_next` would find that out too, but only after loads that hold up a branch."""
        self.tree, self.paths, self.aside = tree, paths, aside
        self.stops, count = self.cluster.stops, self.cluster.count
        self.shares = self.cluster.shares
        self.interrupts = self.stops or self.cancels
        """Whether a try may have to leave while it waits for its calls."""
        self.has_threads = threads is not None
        self.free_threads = np.full(count, threads or _UNLIMITED, np.int64)
        self.is_bounded = bool(setup.queue_capacity) or setup.uneven_capacity is not None
        self.capacities = np.full(count, setup.queue_capacity or _UNLIMITED, np.int64)
        if setup.uneven_capacity is not None:
            self.capacities[:] = setup.uneven_capacity
        self.balancer.servers.count_all_present()
        self.freed = -1
        """The server at which a thread may be free to hand over, or -1."""
        self.threads = threads or _UNLIMITED
        self.threadless_time = np.zeros(count)
        """By server, the times at which waits for a thread ended, less their starts."""
        self.thread_time = 0.0
        """The same for the holds of threads, over all servers."""

    def thread_counts(self) -> Floats:
        """Return the tries that wait for a thread at each server, and those that hold one."""
        present = self.balancer.servers.present
        holding = self.threads - self.free_threads if self.has_threads else present
        return np.array([present - holding, holding], np.float64)

    def times_so_far(self) -> tuple[Floats, float]:
        """Return the integrals of those counts: the first by server, and the second in all."""
        waiting, holding = self.thread_counts() * self.clock()
        return self.threadless_time + waiting, self.thread_time + float(holding.sum())

    def clock(self) -> float:
        return self.traffic.epoch + self.traffic.now

    def threadless(self, server: int) -> int:
        return 2 * (self.first + server)

    def calling(self, server: int) -> int:
        return 2 * (self.first + server) + 1

    def reach(self, job: Job) -> None:
        attempt = self.traffic.tries[job.slot]
        server, attempt.reached = attempt.server, self.traffic.now
        present = self.balancer.servers.present
        if self.cluster.refuses(server):
            self.turn_out(job, REFUSED)
        elif self.is_bounded and present[server] >= self.capacities[server]:
            self.turn_out(job, DROPPED)
        else:
            present[server] += 1
            self.cluster.longest = max(self.cluster.longest, present[server])
            if not self.has_threads or self.free_threads[server]:
                self.take_thread(job)
            else:
                attempt.stage = THREADLESS
                self.threadless_time[server] -= self.clock()
                self.aside.append(self.threadless(server), job.slot)
                self.balancer.servers.threadless_work[server] += job.estimate
            if self.shows_truth:
                self.balancer.see_admitted(server, job)
            if self.impatient and job.started == NEVER:
                self.traffic.set_for_try(job, FAR, PATIENCE, attempt.patience)

    def take_thread(self, job: Job) -> None:
        if self.has_threads:
            self.free_threads[self.traffic.tries[job.slot].server] -= 1
        self.thread_time -= self.clock()
        self.join(job)

    def give_thread_back(self, server: int) -> None:
        if self.has_threads:
            self.free_threads[server] += 1
            self.freed = server
        self.thread_time += self.clock()

    def end_wait_for_thread(self, server: int, job: Job) -> None:
        line, work = self.threadless(server), self.balancer.servers.threadless_work
        self.aside.remove(line, job.slot)
        self.threadless_time[server] += self.clock()
        work[server] = work[server] - job.estimate if self.aside.first(line) else 0.0

    def hand_over(self) -> None:
        """Give threads that have fallen free to the tries that have waited longest for one."""
        if self.has_threads and self.freed >= 0:
            self.fill_threads(self.freed)
            self.freed = -1

    @outlined
    def fill_threads(self, server: int) -> None:
        while self.may_hand_over(server):
            job = self.traffic.try_pool.jobs[self.aside.first(self.threadless(server))]
            self.end_wait_for_thread(server, job)
            self.take_thread(job)
            if self.shows_truth:
                self.balancer.see_change(server, job, False)

    def may_hand_over(self, server: int) -> bool:
        """A server's events of this instant go first, or a newcomer might preempt a finisher."""
        if self.aside.first(self.threadless(server)) == 0 or self.free_threads[server] == 0:
            return False
        return self.events.time_of(self.first + server) > self.traffic.horizon

    def fire(self, server: int) -> int:
        modes = self.cluster.incidents.modes[server] if self.stops else 0
        slot = self.cluster.fire(server)
        if self.has_threads:
            self.freed = server
        job, fate = self.traffic.try_pool.at(slot), self.cluster.fate
        self.schedule(server, False)
        if self.stops and modes != self.cluster.incidents.modes[server]:
            self.see_outage(server, modes, self.cluster.incidents.modes[server])
        if slot:
            self.note_service(job, fate)
            if fate != SERVED or self.is_leaf or not self.tree.call_next(job):
                return slot if self.depart(job, fate) else 0
            self.traffic.tries[slot].stage = CALLING
            if self.interrupts:
                self.aside.append(self.calling(server), slot)
                self.traffic.clear(job, FAR)
        self.show_change(server, job, False)
        return 0

    def schedule(self, server: int, may_be_sooner: bool) -> None:
        state, events, ending = self.cluster.server.states[server], self.events, self.tree.ending
        owner = self.first + server
        ending[owner] = max(state.running, state.group) if self.shares else state.running
        if events.update(owner, state.due, may_be_sooner) and self.tree.looks_ahead:
            self.tree.look_ahead(ending[events.leader(owner, 16)], ending[events.leader(owner, 4)])

    def resume(self, job: Job) -> bool:
        """Go on with a try whose calls have ended. Return whether it is to be replied to."""
        attempt, visit = self.traffic.tries[job.slot], self.tree.visits[job.slot]
        if self.cluster.is_down(attempt.server):
            return False
        if self.stops:
            visit.stalled += self.clock() - visit.answered
        if not visit.has_failed and self.tree.call_next(job):
            return False
        return self.depart(job, ERROR if visit.has_failed else SERVED)

    @outlined
    def take_out(self, job: Job, fate: int) -> None:
        attempt = self.traffic.tries[job.slot]
        if self.cancels and attempt.stage == PRESENT:
            self.cluster.cancel(job)
            self.schedule(attempt.server, False)
            self.note_service(job, fate)
        if self.depart(job, fate):
            self.reply(job)

    def depart(self, job: Job, fate: int) -> bool:
        """Let a try that is not in the cluster leave. Return whether it is to be replied to."""
        attempt = self.traffic.tries[job.slot]
        server = attempt.server
        if self.has_threads and attempt.stage == THREADLESS:
            self.end_wait_for_thread(server, job)
        else:
            self.give_thread_back(server)
        if self.interrupts and attempt.stage == CALLING:
            self.aside.remove(self.calling(server), job.slot)
            self.tree.abort_calls(job.slot)
            self.traffic.clear(job, FAR)
        self.balancer.servers.present[server] -= 1
        if self.shows_truth:
            self.balancer.see_change(server, job, True)
        return self.leave(job, fate)

    @outlined
    def see_outage(self, server: int, before: int, after: int) -> None:
        """Do to the tries outside the cluster what an outage's start or end does to those in it."""
        jobs = self.traffic.try_pool.jobs
        if after & REFUSES or before & ~after & HANGS:
            for line in (self.threadless(server), self.calling(server)):
                while self.aside.first(line):
                    self.take_out(
                        jobs[self.aside.first(line)], REFUSED if after & REFUSES else VANISHED
                    )
        elif after == 0:
            slot = self.aside.first(self.calling(server))
            while slot:
                if not self.tree.is_calling(jobs[slot]):
                    self.traffic.clear(jobs[slot], FAR)
                    self.traffic.set_for_try(jobs[slot], FAR, RESUME, 0.0)
                slot = self.aside.after(slot)

    def see_made(self, job: Job, request: Job) -> None:
        self.traffic.tries[job.slot].wait = NEVER  # Until it has been served.
        self.tree.begin_visit(job, request)

    def see_retired(self, job: Job, attempt: Try) -> None:
        if attempt.outcome != SERVED:  # A winner's path goes to its caller.
            self.paths.discard(self.tree.visits[job.slot].path)
            self.tree.visits[job.slot].path = 0
