"""What a dispatcher sees of the servers. In this base class, the fresh view, it is the truth."""

import numpy as np

from lbsim.engine.balancing.random_bits import RandomBits
from lbsim.engine.indexes import LengthIndex, MinTree
from lbsim.engine.job import Job
from lbsim.engine.servers.cluster import Cluster
from lbsim.engine.setup import Setup
from lbsim.jit import Native, scaled_bits

_FREE_CORE = -1e200
_FAR, _NEAR = 12, 5
"""How many draws ahead a server, and then its jobs, are fetched into the cache."""


class Servers(Native):
    """The servers, as the dispatcher in hand sees them. They are numbered from 0."""

    switches = ("lazy", "sorted", "scored", "prefetches", "tracks_work")

    def __init__(self, setup: Setup, cluster: Cluster, seed: int, views: int = 1) -> None:
        self.count = cluster.count
        self.cores = cluster.cores
        self.dispatcher = 0
        self.dispatchers = setup.dispatchers
        self.cluster = cluster
        self.random_bits = RandomBits(seed)
        self.tracks_work = cluster.tracks_work
        self.missing = 0
        self.lazy = setup.lazy
        self.prefetches = setup.lazy and cluster.outgrows_cache
        self.sorted = "shortest" in setup.uses
        self.scored = "score" in setup.uses
        # Dispatchers share one view of the servers, unless views are local.
        self.views = views
        self.view_index = 0
        self.totals = np.zeros(views, np.int64)
        self.by_length = [
            LengthIndex(self.count, cluster.depth) for _ in range(views * self.sorted)
        ]
        self.by_score = [MinTree(np.zeros(self.count)) for _ in range(views * self.scored)]

    @property
    def now(self) -> float:
        """The time since the run began."""
        return self.cluster.epoch + self.cluster.now

    @property
    def total(self) -> int:
        """The sum of all servers' lengths."""
        return int(self.totals[self.view_index])

    def length(self, server: int) -> int:
        """Return the number of jobs at a server, those in service included."""
        self.look_at(server)
        return self.seen_length(server)

    def work(self, server: int) -> float:
        """Return the time that a server's cores need for its jobs, going by their estimates."""
        if not self.tracks_work:
            raise ValueError("it looked at work, though looks_at_work() says that it does not")
        self.look_at(server)
        return max(self.seen_work(server), 0.0) / (self.cores * self.speed(server))

    def work_score(self, server: int) -> float:
        """Return a `score` by work: servers with free cores first, then by when they run dry."""
        length = self.length(server)
        if length < self.cores:
            return _FREE_CORE * (self.cores - length)
        return self.seen_clearing(server, self.cores * self.speed(server))

    def speed(self, server: int) -> float:
        """Return a server's nominal speed, which slowdowns do not change."""
        self.check(server)
        return self.cluster.server.states[server].speed

    def shortest(self) -> int:
        """Return a server with the fewest jobs, in O(1). Ties are broken at random."""
        return self.by_length[self.view_index].pick(self.uniform())

    def best(self) -> int:
        """Return a server with the least `score`, in O(log n). Ties are broken at random."""
        return self.by_score[self.view_index].pick(self.uniform())

    def random(self) -> int:
        """Return a server drawn uniformly."""
        if self.count == 1:
            return 0
        if self.prefetches:
            later = scaled_bits(self.random_bits.peek(_FAR), self.count)
            self.cluster.prefetch(later, scaled_bits(self.random_bits.peek(_NEAR), self.count))
        return scaled_bits(self.random_bits.draw(), self.count)

    def uniform(self) -> float:
        """Return a number drawn uniformly from [0, 1)."""
        return self.random_bits.draw() * 2.0**-53

    # The rest is the engine's.

    def check(self, server: int) -> None:
        if not 0 <= server < self.count:
            self.missing = server
            raise LookupError("there is no such server")

    def look_at(self, server: int) -> None:
        self.check(server)
        if self.lazy:
            self.cluster.catch_up(server)

    def turn_to(self, dispatcher: int) -> None:
        self.dispatcher = dispatcher

    def seen_length(self, server: int) -> int:
        return self.cluster.server.states[server].length

    def seen_work(self, server: int) -> float:
        state = self.cluster.server.states[server]
        done = (self.cluster.now - state.changed) * min(state.length, self.cores) * state.speed
        return state.work - done

    def seen_clearing(self, server: int, rate: float) -> float:
        state = self.cluster.server.states[server]
        return state.changed + state.work / rate

    def note(self, server: int, job: Job, step: int) -> bool:
        """Take in an event that changed a length by `step`. Return whether it shows at once."""
        self.totals[0] += step
        return True

    def shift(self, amount: float) -> None:
        """Follow the clock to a new origin."""
