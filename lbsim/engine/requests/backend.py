"""The servers' end of a try: it arrives, is served or taken out, and is replied to."""

from typing import ClassVar

from lbsim.engine.balancing.balancer import Balancer
from lbsim.engine.indexes import EventTree
from lbsim.engine.job import NEVER, SERVED, VANISHED, Job
from lbsim.engine.requests.records import CANCELLED, ERROR, OUTBOUND, PAST, PRESENT, Try
from lbsim.engine.requests.rules import RequestRules
from lbsim.engine.requests.sink import LastServed, RequestSink
from lbsim.engine.requests.timers import PATIENCE, REPLY
from lbsim.engine.requests.traffic import FAR, NEAR, Traffic
from lbsim.jit import Native, outlined, uniform_at


class Backend(Native):
    """Works the cluster, and keeps its servers' next events in a tree."""

    switches: ClassVar[tuple[str, ...]] = (
        "shows_truth",
        "errs",
        "impatient",
        "cancels",
        "announces_returns",
    )

    def __init__(
        self,
        traffic: Traffic,
        balancer: Balancer,
        sink: RequestSink,
        rules: RequestRules,
        seed: int,
        events: EventTree,
        first: int = 0,
    ) -> None:
        """Its servers are those of `events` from number `first` on."""
        self.traffic, self.balancer, self.sink = traffic, balancer, sink
        self.cluster, self.events, self.first = balancer.servers.cluster, events, first
        assert isinstance(self.cluster.sink, LastServed)
        self.last = self.cluster.sink
        self.shows_truth = not balancer.servers.is_local
        self.announces_returns = self.cluster.crashes and balancer.idles
        self.errs, self.error_rate, self.seed = rules.error_rate > 0, rules.error_rate, seed
        self.impatient, self.cancels = rules.patience is not None, rules.cancels
        self.stops_service = rules.cancel == "always"
        self.joined = 0

    def reach(self, job: Job) -> None:
        """Let a try arrive at its server."""
        attempt = self.traffic.tries[job.slot]
        attempt.reached = self.traffic.now
        if self.join(job):
            if self.shows_truth:
                self.balancer.see_admitted(attempt.server, job)
            if self.impatient and job.started == NEVER:
                self.traffic.set_for_try(job, FAR, PATIENCE, attempt.patience)
        else:
            self.turn_out(job, self.cluster.fate)

    def join(self, job: Job) -> bool:
        """Hand a try to its server's discipline. Return False if it is turned away."""
        traffic, attempt = self.traffic, self.traffic.tries[job.slot]
        # Disciplines go by the order of arrival, which need not be that of sending.
        job.number, job.arrived, job.arrival = self.joined, traffic.now, traffic.epoch + traffic.now
        self.joined += 1
        if not self.cluster.admit(attempt.server, job):
            return False
        attempt.stage = PRESENT
        self.schedule(attempt.server, True)
        return True

    def fire(self, server: int) -> int:
        """Carry out a server's next event. Return the slot of a try to reply to, or 0."""
        slot = self.cluster.fire(server)
        job, fate = self.traffic.try_pool.jobs[slot], self.cluster.fate
        self.schedule(server, False)
        if slot:
            self.note_service(job, fate)
        self.show_change(server, job, slot != 0)
        return slot if slot and self.leave(job, fate) else 0

    def note_service(self, job: Job, fate: int) -> None:
        """Note the service of a try that has just left the cluster."""
        attempt = self.traffic.tries[job.slot]
        if fate == SERVED:
            attempt.work = self.last.own_time
            attempt.wait = (job.arrived - attempt.reached) + self.last.wait
        else:
            attempt.work = self.cluster.server.time_for(job, job.attained)

    def show_change(self, server: int, job: Job, has_left: bool) -> None:
        """Tell the dispatchers of a server's own event, if their view shows those."""
        if self.shows_truth:
            self.balancer.see_change(server, job, has_left)
            if self.announces_returns and self.cluster.came_back:
                self.balancer.announce_all(server)

    def reply(self, job: Job) -> None:
        self.traffic.set_for_try(job, FAR, REPLY, self.traffic.tries[job.slot].way_back)

    def cancel(self, job: Job) -> None:
        """Learn that nobody waits for a try any longer."""
        if self.traffic.tries[job.slot].stage == OUTBOUND:
            self.turn_out(job, CANCELLED)
        elif self.stops_service or job.started == NEVER:
            self.take_out(job, CANCELLED)

    @outlined
    def take_out(self, job: Job, fate: int) -> None:
        """Remove a try that is at its server."""
        if self.cancels:
            server = self.traffic.tries[job.slot].server
            self.cluster.cancel(job)
            self.schedule(server, False)
            self.note_service(job, fate)
            if self.shows_truth:
                self.balancer.see_change(server, job, True)
            self.turn_out(job, fate)

    @outlined
    def turn_out(self, job: Job, fate: int) -> None:
        """End a try unserved, wherever it was, and tell its dispatcher."""
        if self.leave(job, fate):
            self.reply(job)

    def leave(self, job: Job, fate: int) -> bool:
        """Note how a try has ended here. Return whether a dispatcher is to get a reply."""
        traffic, attempt = self.traffic, self.traffic.tries[job.slot]
        attempt.stage, attempt.fate, attempt.left = PAST, fate, max(traffic.now, attempt.reached)
        if self.errs and fate == SERVED and uniform_at(self.seed, attempt.place) < self.error_rate:
            attempt.fate = ERROR
        if self.cancels:
            traffic.clear(job, FAR)
        if attempt.request == 0:
            traffic.clear(job, NEAR)
            self.retire(job, attempt)
        return attempt.request != 0 and fate != VANISHED

    def retire(self, job: Job, attempt: Try) -> None:
        """Hand a try that is over at both ends to the sink, and free its slot."""
        self.sink.add_try(job, attempt, self.traffic.epoch)
        self.see_retired(job, attempt)
        self.traffic.retire(job)

    def see_made(self, job: Job, request: Job) -> None:
        """Learn of a new try, before it is sent."""

    def see_retired(self, job: Job, attempt: Try) -> None:
        """Learn that a try's slot is about to be freed."""

    def schedule(self, server: int, may_be_sooner: bool) -> None:
        due = self.cluster.server.states[server].due
        self.events.update(self.first + server, due, may_be_sooner)
