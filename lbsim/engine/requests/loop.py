"""The event loop of runs whose requests can time out, fail or be tried more than once.

It takes, in order of time, the servers' events, the timers and the arrivals; at one instant, in
that order too.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from lbsim.engine.indexes import EventTree
from lbsim.engine.job import NEVER
from lbsim.engine.loop import ADMIT, DRAIN, SETTLE, START
from lbsim.engine.requests.service import Service
from lbsim.engine.requests.timers import REPLY
from lbsim.engine.requests.traffic import Traffic
from lbsim.engine.requests.users import Waiters
from lbsim.jit import Native

MOST_STEPS = 2**17
"""The events of one call. One request can have thousands, so arrivals do not bound them."""


class Servicing(Protocol):
    """A service, or a network of them. `Service` says what each method does."""

    @property
    def traffic(self) -> Traffic: ...
    @property
    def users(self) -> Waiters: ...
    @property
    def events(self) -> EventTree: ...
    @property
    def services(self) -> Sequence[Service]: ...
    def grow(self, room: int) -> None: ...
    def replenish(self) -> int: ...
    def shift(self, amount: float) -> None: ...
    def room(self) -> int: ...
    def survey(self, is_start: bool) -> None: ...
    def settle(self) -> None: ...
    def admit(self) -> None: ...
    def fire(self, server: int) -> int: ...
    def ring(self, kind: int, owner: int) -> None: ...
    def follow_up(self) -> None: ...


class RequestLoop(Native):
    """The root of a kernel. It has the tasks of `Loop`, but may need several calls for one."""

    def __init__(self, service: Servicing) -> None:
        self.service, self.traffic, self.events = service, service.traffic, service.events
        self.users, self.source = service.users, service.users.source
        self.cluster = service.services[0].cluster
        dues = [each.cluster.columns()["due"] for each in service.services]
        self.events.fill(np.concatenate(dues))
        self.stop = 0
        """The row of the chunk at which `ADMIT` ends."""
        self.is_done = 1
        """0 if the last call ran out of steps, room or draws."""

    def rebase(self) -> None:
        """Move the origin of the clock to now. All servers must be settled."""
        shift = self.traffic.now
        for part in (self.service, self.traffic, self.source):
            part.shift(shift)
        self.events.times -= shift

    def run(self, task: int) -> None:
        self.is_done = int(task >= START)
        if self.is_done:
            self.service.survey(task == START)
        left = MOST_STEPS
        while not self.is_done:
            steps = min(left, self.service.room())
            if steps <= 0:
                break
            left -= steps
            for _ in range(steps):
                if not self.step(task):
                    self.is_done = 1
                    break
                self.service.follow_up()
        if task == SETTLE:
            self.service.settle()
        self.users.sink.flush()

    def step(self, task: int) -> bool:
        """Carry out the next event. Return False if the task has none left."""
        traffic, timers, limit = self.traffic, self.traffic.timers, self.traffic.now
        if task == ADMIT:
            if self.source.cursor == self.stop:
                return False
            limit = self.source.next_arrival()
        elif task == DRAIN:
            if self.is_empty():
                return False
            limit = NEVER
        soonest = min(self.events.times[1], timers.next_time)
        if soonest < NEVER and soonest <= traffic.horizon_of(limit):
            traffic.move_to(min(soonest, limit))
            if self.events.times[1] <= traffic.horizon_of(soonest):
                kind, owner = REPLY, self.service.fire(int(self.events.owners[1]))
                if not owner:
                    return True
            else:
                kind, owner = timers.next_kind, timers.pop()
            self.service.ring(kind, owner)
            return True
        if task != ADMIT or limit == NEVER:
            return False
        traffic.move_to(limit)
        self.service.admit()
        return True

    def is_empty(self) -> bool:
        has_requests = self.source.arrived > self.users.ended
        return not has_requests and self.traffic.tries_made == self.traffic.tries_over
