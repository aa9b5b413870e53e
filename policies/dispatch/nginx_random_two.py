"""NGINX's `random two least_conn`."""

import numpy as np

from lbsim.plugin import Job, Servers, System

from ._smooth import _Smooth

_TRIES = 20


class NginxRandomTwo(_Smooth):
    """NGINX's random two: draws two servers, and picks the one with fewer jobs per weight.

    The second wins a tie. If 20 draws all repeat the first server, which takes one weight far
    above all the rest, the job goes by `weighted-round-robin`, as in NGINX.

    Left out: the `least_time` methods, and that draws of unavailable servers count toward the 20.
    """

    def setup(self, system: System) -> None:
        super().setup(system)
        self.borders = system.shared("borders", lambda: self.weight_of.cumsum()[:-1])

    def choose(self, servers: Servers, job: Job) -> int:
        first = self.draw(servers)
        for _ in range(_TRIES):
            second = self.draw(servers)
            if second != first:
                first_burden = servers.length(first) / self.weight_of[first]
                second_burden = servers.length(second) / self.weight_of[second]
                return first if first_burden < second_burden else second
        return self.next_in_turn(servers)

    def draw(self, servers: Servers) -> int:
        if len(self.group_weights) == 1:
            return servers.random()
        for _ in range(_TRIES * servers.count):
            server = int(np.searchsorted(self.borders, servers.uniform() * self.weight_sum))
            if servers.available(server):
                return server
        return servers.random()
