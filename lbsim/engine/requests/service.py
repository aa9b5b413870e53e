"""The servers with all that stands before them. Each event goes to the part that it concerns."""

from collections.abc import Sequence

from lbsim.engine.job import Job
from lbsim.engine.requests.client import Client
from lbsim.engine.requests.records import TIMED_OUT
from lbsim.engine.requests.timers import (
    ALARM,
    CANCEL,
    DEADLINE,
    HEDGE,
    PATIENCE,
    REACH,
    REPLY,
    RETRY,
)
from lbsim.jit import Native

_SPARE_DEPTH = 32


class Service(Native):
    """The parts never call back: what one has for another that is above it goes by a timer."""

    switches = (
        "networked",
        "travels",
        "cancels",
        "impatient",
        "hedges",
        "monitored",
        "has_deadline",
        "watches_outages",
    )

    def __init__(self, client: Client) -> None:
        self.client, self.frontend, self.backend = client, client.frontend, client.frontend.backend
        self.traffic, self.balancer = client.traffic, self.frontend.balancer
        self.cluster, self.events = self.backend.cluster, self.backend.events
        self.users, self.draws = client.users, self.frontend.draws
        self.networked, self.impatient = self.frontend.networked, self.frontend.impatient
        self.travels = self.networked or self.frontend.limited
        self.cancels, self.monitored = self.backend.cancels, self.frontend.monitored
        self.hedges, self.has_deadline = client.hedges, client.has_deadline
        # With no health rule, the dispatchers learn at once that a server has come back.
        self.watches_outages = bool(client.access.slow_start) and not self.monitored

    @property
    def services(self) -> Sequence["Service"]:
        return (self,)

    def grow(self, room: int) -> None:
        """Follow the pools, which have grown to `room` slots."""
        self.cluster.make_room(room)
        self.client.grow(room)
        if self.frontend.limited:
            self.frontend.connections.grow(room)

    def replenish(self, stride: int = 1) -> int:
        """Make room in all but the pools for events of `stride` tries. Return the pools' room."""
        self.draws.refill(stride)
        while self.cluster.depth - self.cluster.longest < _SPARE_DEPTH * stride:
            self.cluster.deepen()
            for index in self.balancer.servers.by_length:
                index.deepen(self.cluster.depth)
        return self.traffic.room() // stride

    def shift(self, amount: float) -> None:
        """Follow the clock to a new origin, which is now. All servers must be settled."""
        self.cluster.rebase(moves_jobs=False)
        self.balancer.servers.shift(amount)

    def room(self) -> int:
        """Return how many tries are sure to overflow no array."""
        return min(self.cluster.room(), self.traffic.room(), self.draws.room())

    def settle(self) -> None:
        """Bring the servers' time averages up to now."""
        self.cluster.now = self.traffic.now
        for server in range(self.cluster.count):
            self.cluster.visit(server, self.cluster.now, True)

    def survey(self, is_start: bool) -> None:
        self.balancer.survey(is_start)
        if self.monitored and is_start:
            for dispatcher in range(self.balancer.servers.dispatchers):
                self.balancer.servers.turn_to(dispatcher)
                self.frontend.monitor.start()

    def catch_up(self, before_arrival: bool) -> None:
        self.cluster.now = self.traffic.now
        self.balancer.refresh(before_arrival)

    def admit(self) -> None:
        """Take up the source's next request."""
        request = self.users.source.take()
        self.traffic.requests[request.slot].user_number = request.number
        self.catch_up(True)
        self.balancer.assign(request)
        self.client.begin(request)

    def fire(self, server: int) -> int:
        """Carry out a server's next event. Return what `reply` does, or 0."""
        self.catch_up(False)
        was_down = self.watches_outages and self.cluster.is_down(server)
        slot = self.backend.fire(server)
        if self.watches_outages and was_down and not self.cluster.is_down(server):
            self.begin_slow_start(server)
        return self.reply(slot) if slot else 0

    def reply(self, slot: int) -> int:
        """Reply to a try. Return its slot if the reply is the very next event, and has no timer."""
        if not self.networked and self.traffic.is_alone(self.events):
            return slot
        self.backend.reply(self.traffic.try_pool.jobs[slot])
        return 0

    def begin_slow_start(self, server: int) -> None:
        for dispatcher in range(self.balancer.servers.dispatchers):
            self.balancer.servers.turn_to(dispatcher)
            self.frontend.router.slow_start.begin(server, self.balancer.servers.now)

    def ring(self, kind: int, owner: int) -> None:
        """Act on a timer that has gone off."""
        if kind in (DEADLINE, RETRY, HEDGE):
            self.ring_for_request(kind, self.traffic.pool.jobs[owner])
        elif self.monitored and kind == ALARM:
            self.turn_to(self.frontend.monitor.dispatcher_of(owner))
            self.frontend.monitor.ring(owner)
            self.frontend.serve_reopened()
        elif self.travels and kind == REACH:
            self.catch_up(True)
            self.backend.reach(self.traffic.try_pool.jobs[owner])
        elif self.cancels and kind == CANCEL:
            self.catch_up(True)
            self.backend.cancel(self.traffic.try_pool.jobs[owner])
        else:
            self.ring_for_try(kind, self.traffic.try_pool.jobs[owner])

    def follow_up(self) -> None:
        """Carry out the events that the last one has left in hand. Here they all have timers."""

    def ring_for_request(self, kind: int, request: Job) -> None:
        self.turn_to(request.dispatcher)
        if self.has_deadline and kind == DEADLINE:
            self.client.give_up(request, TIMED_OUT)
        elif self.hedges and kind == HEDGE:
            self.client.hedge(request)
        else:
            self.client.send(request)

    def ring_for_try(self, kind: int, job: Job) -> None:
        self.turn_to(job.dispatcher)
        if self.impatient and kind == PATIENCE:
            self.frontend.run_out_of_patience(job)
        else:
            fate = self.traffic.tries[job.slot].fate
            self.client.end_try(job, fate if kind == REPLY else TIMED_OUT)

    def turn_to(self, dispatcher: int) -> None:
        self.catch_up(True)
        self.balancer.servers.turn_to(dispatcher)
