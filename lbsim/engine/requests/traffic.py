"""The requests and tries under way, their timers, and the clock."""

from typing import Any

from lbsim.engine.indexes import EventTree
from lbsim.engine.job import Job
from lbsim.engine.job_pool import JobPool
from lbsim.engine.requests.records import Request, Try
from lbsim.engine.requests.timers import Timers
from lbsim.engine.servers.state import SAME_INSTANT
from lbsim.jit import Native, grown, records

NEAR, FAR = range(2)
"""A try's two timers: one for its dispatcher's end, and one for its server's."""
LIMIT, RESEND = range(2, 4)
"""A request's two: one for its timeout, and one for its retry or its hedge."""
_TIMERS_A_SLOT = 4


class Traffic(Native):
    """A request is a job of `pool`, and a try one of `try_pool`, each with a record at its slot.

    The first `alarms` handles of the timers are kept for health rules.
    """

    def __init__(self, room: int) -> None:
        self.now = self.epoch = self.last_shift = 0.0
        self.horizon = 0.0
        """The last time that is the same instant as now."""
        self.pool, self.try_pool = JobPool(room), JobPool(room)
        self.requests, self.tries = records(Request, room), records(Try, room)
        self.alarms = 0
        self.timers = Timers(_TIMERS_A_SLOT * room)
        self.tries_made = self.tries_over = 0

    def reserve_alarms(self, count: int) -> int:
        """Set handles aside, before any timer is set, and return the first of them."""
        self.alarms += count
        self.timers.grow(self.alarms + _TIMERS_A_SLOT * self.pool.capacity)
        return self.alarms - count

    def grow(self, room: int) -> None:
        """Allow for `room` requests, and as many tries."""
        self.pool.grow(room)
        self.try_pool.grow(room)
        self.requests, self.tries = grown(self.requests, room), grown(self.tries, room)
        self.timers.grow(self.alarms + _TIMERS_A_SLOT * room)

    def shift(self, amount: float) -> None:
        """Move the origin of the clock."""
        self.pool.shift(amount)
        self.try_pool.shift(amount)
        tries: Any = self.tries[: self.try_pool.touched]
        for column in ("sent", "reached", "left", "ended"):
            tries[column] -= amount
        self.timers.shift(amount)
        self.now -= amount
        self.epoch += amount
        self.last_shift = amount
        self.move_to(self.now)

    def move_to(self, time: float) -> None:
        """Move the clock, but never back."""
        self.now = max(self.now, time)
        self.horizon = self.horizon_of(self.now)

    def horizon_of(self, time: float) -> float:
        """Return the last time that is the same instant as `time`."""
        return time * (1 + SAME_INSTANT) + self.last_shift * SAME_INSTANT

    def is_alone(self, events: EventTree) -> bool:
        """Tell whether no timer, and none of the servers' events, is due at this instant."""
        return bool(min(events.times[1], self.timers.next_time) > self.horizon)

    def room(self) -> int:
        """Return how many more requests, or tries, are sure to fit."""
        return min(self.pool.room(), self.try_pool.room())

    def retire(self, job: Job) -> None:
        """Free the slot of a try that is over."""
        self.try_pool.release(job)
        self.tries_over += 1

    def set_for_try(self, job: Job, timer: int, kind: int, delay: float) -> None:
        number = self.tries[job.slot].number
        self.timers.set(self.handle(job, timer), self.now + delay, kind, number, job.slot)

    def set_for_request(self, request: Job, timer: int, kind: int, delay: float) -> None:
        handle = self.handle(request, timer)
        self.timers.set(handle, self.now + delay, kind, request.number, request.slot)

    def set_limit(self, job: Job, timer: int, kind: int, limit: float, tier: int) -> None:
        """Set the timeout of a new request or try, which is the same for all of its tier."""
        lane, handle = 1 + 2 * tier + (timer == NEAR), self.handle(job, timer)
        self.timers.set_in_lane(lane, handle, self.now + limit, kind, job.number, job.slot)

    def clear(self, job: Job, timer: int) -> None:
        self.timers.clear(self.handle(job, timer))

    def handle(self, job: Job, timer: int) -> int:
        return self.alarms + _TIMERS_A_SLOT * job.slot + timer
