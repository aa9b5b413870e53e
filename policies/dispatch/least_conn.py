"""NGINX's `least_conn`."""

import numpy as np

from lbsim.plugin import Job, Servers, System

from ._nginx import _Nginx
from ._tied_rounds import _TiedRounds

_SERVERS_A_TREE = 32
"""A tree costs about as much as a scan of so many servers."""
_MOST_LEAVES = 2**21


class LeastConn(_Nginx, _TiedRounds):
    """NGINX's least_conn: picks the server with the fewest jobs per weight; ties go round robin.

    The tied servers play one round of `weighted-round-robin` among themselves. Several
    dispatchers start their turns at random. A connection is a job; workers that share no `zone`
    are `dispatchers` with a `local` view. If servers are few, or can be closed, it scans them all
    for each job, as NGINX does. Otherwise trees give the same choices.

    Left out: backup servers.
    """

    switches = (*_Nginx.switches, "has_trees")

    def needs_score(self, servers: int) -> bool:
        return servers >= _SERVERS_A_TREE

    def setup(self, system: System) -> None:
        super().setup(system)
        if system.dispatchers > 1:
            self.counter_of[: system.rng().integers(system.servers)] -= self.weight_of.sum()
        weights = system.shared("distinct weights", lambda: len(np.unique(self.weight_of)))
        trees = max(weights, 1 if system.view == "local" else system.dispatchers)
        self.has_trees = (
            not (system.restricted or self.penalizes)
            and trees * _SERVERS_A_TREE <= system.servers <= _MOST_LEAVES / system.dispatchers
        )
        if self.has_trees:
            self.plant(system, self.weight_of, self.counter_of)

    def score(self, servers: Servers, server: int) -> float:
        if self.has_trees:
            self.see_jobs(server, servers.length(server))
        return 0.0

    def choose(self, servers: Servers, job: Job) -> int:
        if self.has_trees:
            return self.play_round()
        least, ties = np.inf, 0
        for server in range(servers.count):
            if servers.available(server):
                burden = servers.length(server) / self.weight_of[server]
                if burden < least:
                    least, ties = burden, 0
                self.entrants[ties] = server
                ties += int(burden == least)
        return self.next_among(ties) if ties > 1 else int(self.entrants[0])
