"""Envoy's default balancer."""

import numpy as np

from lbsim.plugin import Cyclic, Floats, Job, Routing, Servers, System

from ._deadlines import _Deadlines

_LEAST_RAMP = 0.1


class EnvoyRoundRobin(_Deadlines):
    """Envoy's weighted round robin, which takes the servers in earliest-deadline-first order.

    Of servers that are due together, the lighter goes first. Weights 5, 1, 1 give 0 0 0 0 1 2 0,
    so a heavy server gets its jobs in bursts. Envoy starts at a random place in that cycle, and
    so do several dispatchers. A server that is not available loses its turns. Under `slow_start`
    a weight grows from a tenth.

    Left out: priorities, zones, and the new start of the schedule whenever a server comes or goes.
    """

    def setup(self, system: System) -> None:
        self.start_schedule(system, system.servers)
        self.ramps = np.ones(system.servers)

    def choose(self, servers: Servers, job: Job) -> int:
        while True:
            server = self.take_earliest(servers, self.periods)
            ramp = max(servers.ramp(server), _LEAST_RAMP)
            has_returned, self.ramps[server] = ramp < self.ramps[server], ramp
            if not has_returned:
                self.postpone(server, 1 / ramp)
                return server
            # It joins the schedule at a random phase of its new, longer period.
            self.postpone(server, servers.uniform() * (1 / ramp - 1))

    def routing(self, system: System) -> Routing | None:
        return Cyclic() if self.takes_plain_turns(system) else None

    def shares(self, system: System) -> Floats:
        return self.weight_shares(system)
