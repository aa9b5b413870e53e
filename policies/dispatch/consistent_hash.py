"""Consistent hashing, with the bounded loads of Mirrokni, Thorup and Zadimoghaddam."""

import math
from functools import lru_cache

import numpy as np

from lbsim.plugin import Field, Floats, Job, Servers, System

from ._hashed import check_keys
from ._ring import _Ring, mixed

_ROUNDING = 1e-14


class ConsistentHash(_Ring):
    """HAProxy's consistent hashing of the request key. `balance` bounds each server's load.

    The ring has `points` points for a unit of weight. With `balance` f (`hash-balance-factor` over
    100), ceil((jobs in flight + 1) f) places are shared out by weight, at least one each, and the
    job walks the ring to the first server with a free place. As in HAProxy, the walk is long when
    one key fills many servers.

    An ejected server's points leave the ring. A job walks on past servers that its retry avoids.

    Left out: the queue that HAProxy keeps for each server at `maxconn`; here a job walks on.
    """

    balance: float | None = Field(None, ge=1, le=1e6)

    def check(self, system: System) -> None:
        check_keys(system)
        super().check(system)

    def setup(self, system: System) -> None:
        super().setup(system)
        self.position_of_key = _positions(system.key_count)
        self.factor = self.balance or 0.0
        self.weight_below = system.shared("below", lambda: np.append(0.0, self.weight_of.cumsum()))
        self.weight_up = float(self.weight_below[-1])

    def choose(self, servers: Servers, job: Job) -> int:
        point = self.nearest(servers, self.position_of_key[job.key])
        places = 0
        if self.factor:
            places = math.ceil((servers.total + 1) * self.factor * (1 - _ROUNDING))
            if self.restricted:
                self.weight_up = 0.0
                for server in range(servers.count):
                    self.weight_up += self.weight_of[server] * self.is_up(servers, server)
        # There are more places than jobs, but those that are free may all be closed to this job.
        for _ in range(len(self.owners)):
            server = int(self.owners[point])
            if servers.available(server) and (not places or self.has_room(servers, server, places)):
                return server
            point = point + 1 if point + 1 < len(self.owners) else 0
        return servers.random()

    def has_room(self, servers: Servers, server: int, places: int) -> bool:
        each = places * (1 + _ROUNDING) / self.weight_up
        own = int(each * self.weight_below[server + 1]) - int(each * self.weight_below[server])
        return servers.length(server) < max(own, 1)


@lru_cache(maxsize=2)
def _positions(count: int) -> Floats:
    """Return each key's place on the ring: the sdbm hash of its decimal digits, mixed."""
    keys, hashes = np.arange(count, dtype=np.uint32), np.zeros(count, np.uint32)
    for power in reversed(range(len(str(count)))):
        first = 10**power if power else 0
        hashes[first:] = hashes[first:] * 65599 + ord("0") + keys[first:] // 10**power % 10
    return mixed(hashes)
