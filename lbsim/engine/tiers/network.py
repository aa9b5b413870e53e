"""All tiers, behind the methods of one service."""

from collections.abc import Sequence

import numpy as np

from lbsim.engine.indexes import EventTree
from lbsim.engine.requests.lists import Lists
from lbsim.engine.requests.timers import ABORT, ALARM, CALL, DEADLINE, HEDGE, REPLY, RETRY
from lbsim.engine.tiers.callers import Callers
from lbsim.engine.tiers.tier import FIRE, RESCORE, SETTLE, START, Tier
from lbsim.engine.tiers.tree import USER
from lbsim.jit import Native, grouped_by_layout

_SPARE_STEPS = 16
"""Arrays grow before they are down to so many events, as finding the room takes a while."""


class Alike(Native):
    """Tiers that have the same policies and features, and so share their machine code."""

    switches = ("has_rest",)

    def __init__(self, groups: Sequence[Sequence[Tier]], count: int) -> None:
        self.members, self.member_count = list(groups[0]), len(groups[0])
        numbered = {tier.frontend.tier: tier for tier in self.members}
        self.is_member = np.isin(range(count), list(numbered)).astype(np.int32)
        self.tiers = [numbered.get(number, self.members[0]) for number in range(count)]
        """By number. A member fills the places of the tiers that are not."""
        self.has_rest = len(groups) > 1
        if self.has_rest:
            self.rest = Alike(groups[1:], count)

    def act(self, tier: int, kind: int, owner: int) -> int:
        if self.has_rest and not self.is_member[tier]:
            return self.rest.act(tier, kind, owner)
        return self.tiers[int(tier)].act(kind, owner)

    def room(self) -> int:
        room = self.members[0].room()
        for place in range(1, self.member_count):
            room = min(room, self.members[place].room())
        return min(room, self.rest.room()) if self.has_rest else room


class Network(Native):
    """Passes each event to its tier. One event makes at most `stride` calls or tries."""

    def __init__(
        self, tiers: list[Tier], callers: Callers, events: EventTree, aside: Lists, seed: int
    ) -> None:
        self._services = tiers
        self.users, self.events, self.aside, self.seed = callers, events, aside, seed
        self.traffic, self.tree, self.entrance = callers.traffic, callers.tree, callers.entrance
        self.count = len(tiers)
        widest = int(np.diff(self.tree.first_callees).max(initial=0))
        self.stride = max(widest, *(tier.fanout for tier in tiers)) + 1
        sizes = [tier.cluster.count for tier in tiers]
        self.tiers_of_servers = np.repeat(np.arange(self.count, dtype=np.int32), sizes)
        alarms = [tier.frontend.monitor.fleet.alarms if tier.monitored else 0 for tier in tiers]
        self.alarm_ends = np.cumsum(alarms)
        self.alike = Alike(grouped_by_layout(tiers, shared=(callers, events, aside)), self.count)

    @property
    def services(self) -> Sequence[Tier]:
        return self._services

    def grow(self, room: int) -> None:
        """Allow for `room` requests, and as many calls and tries."""
        self.entrance.pool.grow(room)
        self.tree.grow(room)
        self.aside.grow(2 * self.events.count, room)
        for tier in self._services:
            tier.grow(room)

    def replenish(self) -> int:
        """Make room in all but the pools, and return how many more events those can take."""
        for tier in self._services:
            tier.replenish(self.stride)
        while self.users.paths.room() < _SPARE_STEPS * self.stride:
            self.users.paths.grow()
        return min(self.traffic.room(), self.entrance.pool.room()) // self.stride

    def shift(self, amount: float) -> None:
        """Follow the clock to a new origin."""
        self.entrance.pool.shift(amount)
        for tier in self._services:
            tier.shift(amount)

    def room(self) -> int:
        shared = min(self.entrance.pool.room(), self.users.paths.room())
        return min(shared, self.alike.room()) // self.stride

    def survey(self, is_start: bool) -> None:
        for tier in range(self.count):
            self.alike.act(tier, START if is_start else RESCORE, 0)

    def settle(self) -> None:
        for tier in range(self.count):
            self.alike.act(tier, SETTLE, 0)

    def admit(self) -> None:
        """Take the next request from the source, and call the first tier for it."""
        self.entrance.now, self.entrance.epoch = self.traffic.now, self.traffic.epoch
        request = self.users.source.take()
        seed = self.tree.seed_at(self.seed, request.number)
        call = self.tree.make(request, 0, USER, request.slot, seed)
        call.true_size, call.estimate = request.true_size, request.estimate
        self.traffic.requests[call.slot].user_number = request.number
        self.alike.act(0, CALL, call.slot)

    def fire(self, server: int) -> int:
        self.tree.prefetch_ending(server)
        return self.alike.act(self.tiers_of_servers[server], FIRE, server)

    def ring(self, kind: int, owner: int) -> None:
        if kind in (CALL, ABORT, DEADLINE, RETRY, HEDGE):
            tier = self.tree.links[owner].tier
        elif kind == ALARM:
            tier = 0
            while owner >= self.alarm_ends[tier]:
                tier += 1
        else:
            tier = self.traffic.tries[owner].tier
        if self.alike.act(tier, kind, owner):
            self.alike.act(tier, REPLY, owner)

    def follow_up(self) -> None:
        """Do nothing: every event has a timer."""
