"""HAProxy's `balance leastconn`."""

import numpy as np

from lbsim.plugin import Job, Servers, System

from ._ordered import Line, _Ordered, new_line
from ._weighted import _Weighted

_LIGHTEST, _HEAVIEST = 1 / 16, 256


class HaproxyLeastconn(_Ordered, _Weighted):
    """HAProxy's leastconn: picks an idle server, or else the lowest (jobs + 1) / weight.

    Loads are compared as whole numbers of 256ths, so near ones tie if weights are large. A tie goes
    to the server whose load has been the same for longest. Idle servers thus take turns whatever
    their weights, and at a light load slow servers get more jobs than under NGINX's `least-conn`.
    Dispatchers that share a view share one order, as HAProxy's threads do. `slow_start` ramps the
    weight, so a server that has come back gets a job whenever it is idle, but seldom a second.

    Left out: backup servers, and the ramp of `maxconn` under slow start.
    """

    def setup(self, system: System) -> None:
        self.weight_of = system.shared("unit weights", lambda: self.unit_weights(system))
        # A little over, so that a whole quotient is not rounded down.
        self.scale = max(_HEAVIEST, self.weight_of.max()) * (1 + 1e-14)

        def idle_line() -> Line:
            start = system.rng().integers(system.servers) if system.dispatchers > 1 else 0
            return new_line(np.zeros(system.servers), np.roll(np.arange(system.servers), start))

        self.use_line(idle_line() if system.view == "local" else system.shared("line", idle_line))

    def choose(self, servers: Servers, job: Job) -> int:
        return self.first_available(servers)

    def failure(self, servers: Servers, server: int, job: Job, elapsed: float) -> None:
        # A try that was turned away is in no length, but HAProxy counted it for a moment.
        self.move(server, self.rank_of(server), self.stamp_for(server))

    def score(self, servers: Servers, server: int) -> float:
        jobs = servers.length(server)
        weight = max(self.weight_of[server] * servers.ramp(server), _LIGHTEST)
        load = np.floor((jobs + 1) * self.scale / weight) if jobs else 0.0
        if load != self.rank_of(server):
            self.move(server, load, self.stamp_for(server))
        return float(load)
