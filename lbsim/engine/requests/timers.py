"""The timers of requests and tries, and the messages between dispatchers and servers."""

from typing import Any

import numpy as np

from lbsim.engine.job import NEVER
from lbsim.engine.requests.lists import Lists
from lbsim.engine.servers.state import SAME_INSTANT
from lbsim.jit import Int32, Native, Record, grown, outlined, records

REPLY, ABORT, CANCEL, RESUME, REACH, ALARM = range(6)
DEADLINE, TRY_TIMEOUT, PATIENCE, RETRY, HEDGE, CALL = range(6, 12)
"""What a timer is for. At one instant they go off in this order, and each kind by its number."""

MOST_LANES = 256
_KIND_SHIFT = 56
_BEHIND, _AHEAD = -1, -2
"""The place of a timer that is behind another in its lane, and of one that is ahead of the heap."""


class Timer(Record):
    time: float
    order: int
    handle: Int32
    owner: Int32


class Queued(Record):
    """A timer in a lane. Lanes are numbered from 1, and 0 says that its handle is in none."""

    time: float
    order: int
    lane: Int32
    owner: Int32


class Timers(Native):
    """A binary heap from place 1. Each handle has at most one timer, cleared in O(log n).

    Timers of one fixed delay go off in the order in which they are set, and most are cleared before
    that. So they may stand in a *lane*, of which only the first is in the heap.

    A message with no delay mostly goes off before any other timer is set. So a timer that comes
    before all others waits at place 0, and enters the heap only if it gets company.
    """

    def __init__(self, handles: int) -> None:
        self.heap = records(Timer, handles + 2)
        self.heap[1].time = NEVER
        self.places = np.zeros(handles, np.int32)
        self.count = 0
        self.first = 1
        """The place of the first timer: 0 while one is ahead of the heap."""
        self.lanes, self.queued = Lists(MOST_LANES, handles), records(Queued, handles)

    def grow(self, handles: int) -> None:
        self.heap, self.places = grown(self.heap, handles + 2), grown(self.places, handles)
        self.lanes.grow(MOST_LANES, handles)
        self.queued = grown(self.queued, handles)

    def shift(self, amount: float) -> None:
        """Follow the clock to a new origin."""
        running: Any = self.heap[self.first : self.count + 1]
        running["time"] -= amount
        np.asarray(self.queued)["time"][self.places == _BEHIND] -= amount

    @property
    def next_time(self) -> float:
        return self.heap[self.first].time

    @property
    def next_kind(self) -> int:
        return self.heap[self.first].order >> _KIND_SHIFT

    def pop(self) -> int:
        """Clear the first timer, and return its owner."""
        owner = self.heap[self.first].owner
        self.clear(self.heap[self.first].handle)
        return owner

    def set(self, handle: int, time: float, kind: int, number: int, owner: int) -> None:
        """Set a timer that is clear. One that would never go off stays clear."""
        order = (int(kind) << _KIND_SHIFT) + int(number)
        if time < NEVER and self.first and self.precedes(time, order, self.heap[1]):
            self.put(0, time, order, handle, owner)
            self.first, self.places[handle] = 0, _AHEAD
        elif time < NEVER:
            self.insert(time, order, handle, owner)

    def set_in_lane(
        self, lane: int, handle: int, time: float, kind: int, number: int, owner: int
    ) -> None:
        """Do the same for a timer that comes after all that were set in its lane."""
        if time < NEVER:
            timer = self.queued[handle]
            timer.time, timer.order = time, (int(kind) << _KIND_SHIFT) + int(number)
            timer.lane, timer.owner = lane, owner
            self.places[handle] = _BEHIND
            self.lanes.append(lane, handle)
            if self.lanes.first(lane) == handle:
                self.insert(time, timer.order, handle, owner)

    def clear(self, handle: int) -> None:
        """Stop a timer, if it is set."""
        place = int(self.places[handle])
        if place == _BEHIND:
            self.leave_lane(handle)
        elif place == _AHEAD:
            self.first, self.places[handle] = 1, 0
        elif place:
            self.remove(handle, place)

    def leave_lane(self, handle: int) -> None:
        self.lanes.remove(self.queued[handle].lane, handle)
        self.queued[handle].lane = self.places[handle] = 0

    @outlined
    def remove(self, handle: int, place: int) -> None:
        self.places[handle] = 0
        last, lane = self.heap[self.count], self.queued[handle].lane
        self.count -= 1
        if place <= self.count:
            self.settle(place, last.time, last.order, last.handle, last.owner)
        elif self.count == 0:
            last.time = NEVER
        if lane:
            self.leave_lane(handle)
            first = self.lanes.first(lane)
            if first:
                timer = self.queued[first]
                self.insert(timer.time, timer.order, first, timer.owner)

    def insert(self, time: float, order: int, handle: int, owner: int) -> None:
        if self.first == 0:
            ahead, self.first = self.heap[0], 1
            self.push(ahead.time, ahead.order, ahead.handle, ahead.owner)
        self.push(time, order, handle, owner)

    def push(self, time: float, order: int, handle: int, owner: int) -> None:
        self.count += 1
        self.settle(self.count, time, order, handle, owner)

    @outlined
    def settle(self, place: int, time: float, order: int, handle: int, owner: int) -> None:
        """Put a timer in the heap, which has a hole at `place`."""
        while place > 1 and self.precedes(time, order, self.heap[place >> 1]):
            self.move(place >> 1, place)
            place >>= 1
        while 2 * place <= self.count:
            child = 2 * place
            if child < self.count:
                right = self.heap[child + 1]
                child += self.precedes(right.time, right.order, self.heap[child])
            if self.precedes(time, order, self.heap[child]):
                break
            self.move(child, place)
            place = child
        self.put(place, time, order, handle, owner)

    def put(self, place: int, time: float, order: int, handle: int, owner: int) -> None:
        timer = self.heap[place]
        timer.time, timer.order, timer.handle, timer.owner = time, order, handle, owner
        self.places[handle] = place

    def precedes(self, time: float, order: int, other: Timer) -> bool:
        if abs(time - other.time) > SAME_INSTANT * time:
            return time < other.time
        return order < other.order

    def move(self, source: int, target: int) -> None:
        timer = self.heap[source]
        self.put(target, timer.time, timer.order, timer.handle, timer.owner)
