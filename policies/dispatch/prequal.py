"""Prequal: Wydrowski, Kleinberg, Rumble and Archer, NSDI 2024."""

import math

import numpy as np

from lbsim.plugin import Field, Job, Servers, System, Time

from ._probed import _Probed
from ._sorted import add_sorted, remove_sorted

_RECENT_PROBES = 64


class Prequal(_Probed):
    """Google's Prequal: probes servers, and picks the lowest latency among the less busy ones.

    Each job sends `probes` probes to distinct servers, for the jobs after it to use. A probe holds
    its server's jobs in flight and recent latency at that level, and replaces an older probe of
    that server. It is hot above the `quantile` of the last 64 probes' counts. A job takes the cold
    probe of least latency, else the one of fewest jobs, and adds 1 to its count; with under two
    probes it goes at random. Probes leave after `max_age`, when the `pool` overflows, after `reuse`
    uses, and at `removals` a job: the oldest and the worst in turn.

    `max_age` is in the unit of job sizes; the default is Prequal's 1 second. How a server estimates
    its latency is lbsim's choice, and it matters: the median of its last `samples` replies (16 a
    core) that are younger than `memory` (30 mean service times), each scaled to the probed level.

    A server that is down answers no probe, so it leaves the pool. The paper says that Prequal keeps
    a server that fails fast from drawing jobs, but not how. Here a failed try removes its server's
    probe, and its time counts only if it is above the median, so that it never looks fast.

    Left out: the delay and cost of probes, probing while idle, and the synchronous mode.
    """

    probes: int = Field(3, ge=1, le=256)
    pool: int = Field(16, ge=2, le=256)
    quantile: float = Field(2**-0.25, ge=0, le=1)
    max_age: Time = Field(1.0, ge=1e-30, le=1e30)
    removals: float = Field(1.0, ge=0)
    reuse: float | None = Field(None, ge=1, le=1e9)

    def check(self, system: System) -> None:
        if system.view != "fresh":
            raise ValueError(
                f"it cannot be combined with view = {system.view}: it asks the servers itself, and "
                "its probes age by max_age; remove view"
            )
        if not self.removals < self.probes <= self.pool:
            raise ValueError(
                f"probes = {self.probes} must be above removals = {self.removals:g}, or the pool "
                f"stays empty, and at most pool = {self.pool}; change one"
            )
        super().check(system)

    def setup(self, system: System) -> None:
        super().setup(system)
        # By default, probes bring twice the uses that jobs need, net of repeats and removals.
        gain = (1 - self.pool / system.servers) * self.probes - self.removals
        self.budget = self.reuse or (min(max(2 / gain, 1.0), 1e9) if gain > 0 else 1e9)
        # The pool, oldest first.
        self.targets, self.in_flight, self.uses_left = np.zeros((3, self.pool), np.int64)
        self.latencies, self.probed_at = np.zeros((2, self.pool))
        self.probed = np.zeros(self.probes, np.int64)
        self.held = self.removed = self.heard = 0
        self.removals_due = 0.0
        self.recent, self.ranked = np.zeros((2, _RECENT_PROBES))
        self.cut = max(math.ceil(self.quantile * _RECENT_PROBES) - 1, 0)

    def choose(self, servers: Servers, job: Job) -> int:
        while self.held and servers.now - self.probed_at[0] > self.max_age:
            self.discard(0)
        best = self.extreme(servers, 1) if self.held > 1 else -1
        server = int(self.targets[best]) if best >= 0 else servers.random()
        self.tag(servers, server, job)
        place = self.find(server)
        if place >= 0:
            self.in_flight[place] += 1
            self.uses_left[place] -= 1
            if not self.uses_left[place]:
                self.discard(place)
        self.removals_due += self.removals
        while self.removals_due >= 1:
            self.removals_due -= 1
            if self.held:
                self.discard(self.extreme(servers, -1) if self.removed % 2 else 0)
                self.removed += 1
        for sent in range(min(self.probes, servers.available_count)):
            target = servers.random()
            while target in self.probed[:sent]:
                target = servers.random()
            self.probed[sent] = target
            if servers.responds(target):
                self.probe(servers, target, servers.length(target) + (target == server))
        return server

    def failure(self, servers: Servers, server: int, job: Job, elapsed: float) -> None:
        place = self.find(server)
        if place >= 0:
            self.discard(place)
        pace = self.pace(servers, server, job, elapsed)
        if servers.responds(server) and pace > self.median_pace(server):
            self.add_sample(servers, server, pace)

    def extreme(self, servers: Servers, sign: int) -> int:
        """Return the best usable probe (1; the newest on a tie) or the worst (-1; the oldest)."""
        limit = self.ranked[self.cut] if self.quantile < 1 else np.inf
        found, least = -1, (np.inf, 0.0, 0, 0)
        for place in range(self.held):
            jobs = self.in_flight[place]
            heat = float(jobs) if jobs > limit else 0.0
            rank = (sign * heat, sign * self.latencies[place], sign * jobs, -sign * place)
            if rank < least and (sign < 0 or servers.available(int(self.targets[place]))):
                found, least = place, rank
        return found

    def find(self, server: int) -> int:
        for place in range(self.held):
            if self.targets[place] == server:
                return place
        return -1

    def probe(self, servers: Servers, server: int, jobs: int) -> None:
        older = self.find(server)
        if older >= 0 or self.held == self.pool:
            self.discard(max(older, 0))
        place = self.held
        self.targets[place], self.in_flight[place] = server, jobs
        self.latencies[place] = self.latency_at(servers, server, jobs)
        self.probed_at[place] = servers.now
        self.uses_left[place] = int(self.budget + servers.uniform())  # Rounded at random.
        self.held += 1
        self.remember(jobs)

    def discard(self, gone: int) -> None:
        self.held -= 1
        for place in range(gone, self.held):
            self.targets[place] = self.targets[place + 1]
            self.in_flight[place] = self.in_flight[place + 1]
            self.uses_left[place] = self.uses_left[place + 1]
            self.latencies[place] = self.latencies[place + 1]
            self.probed_at[place] = self.probed_at[place + 1]

    def remember(self, jobs: int) -> None:
        """Put a count in the place of the oldest one."""
        oldest = self.heard % _RECENT_PROBES
        remove_sorted(self.ranked, _RECENT_PROBES, self.recent[oldest])
        self.recent[oldest] = jobs
        add_sorted(self.ranked, _RECENT_PROBES - 1, self.recent[oldest])
        self.heard += 1
