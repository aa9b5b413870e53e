"""Critical paths: the calls that a request's answer had to wait for, one after another."""

from lbsim.jit import Int32, Native, Record, grown, records


class Stretch(Record):
    """One call on a path, less the time in its own calls."""

    service: float
    wait: float
    other: float
    tier: Int32
    next: Int32


class Paths(Native):
    """A path is a ring of stretches, named by one of them, so two join in O(1). 0 is no path.

    The stretches that are not in use form a stack, from `vacant`.
    """

    def __init__(self, room: int) -> None:
        self.stretches = records(Stretch, room)
        self.capacity, self.touched, self.vacant = room, 1, 0

    def grow(self) -> None:
        self.capacity *= 2
        self.stretches = grown(self.stretches, self.capacity)

    def room(self) -> int:
        return self.capacity - self.touched

    def extend(self, path: int, tier: int, service: float, wait: float, other: float) -> int:
        """Return a path with one more stretch."""
        slot = self.take()
        stretch = self.stretches[slot]
        stretch.service, stretch.wait, stretch.other = service, wait, other
        stretch.tier, stretch.next = tier, slot
        return self.join(path, slot)

    def join(self, first: int, second: int) -> int:
        if first == 0 or second == 0:
            return first + second
        ours, theirs = self.stretches[first], self.stretches[second]
        ours.next, theirs.next = theirs.next, ours.next
        return second

    def discard(self, path: int) -> None:
        if path:
            self.stretches[path].next, self.vacant = self.vacant, self.stretches[path].next

    def take(self) -> int:
        slot = self.vacant
        if slot:
            self.vacant = self.stretches[slot].next
            return slot
        self.touched += 1
        return self.touched - 1
