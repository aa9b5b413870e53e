"""Peak EWMA, from Finagle and Linkerd."""

import math

import numpy as np

from lbsim.plugin import Dispatch, Field, Job, Servers, System, Time


class PeakEwma(Dispatch):
    """Linkerd's peak EWMA: draws two servers, and picks the lower recent latency x (jobs + 1).

    Each dispatcher keeps a latency for each server, from its own replies. A slower reply replaces
    it; a faster one pulls it down by 1 - exp(-elapsed / decay). Reading it counts as a reply of
    zero, so a shunned server is tried again. The first drawn wins a tie. It has no weights.

    `decay` and the `initial` latency are in the unit of job sizes; the defaults are Linkerd's, in
    seconds. If a size of 1 stands for 10 ms, they are decay=1000 and initial=3.

    A failed try counts as a reply after the time that it took, as in Linkerd by default. So a
    server that times out is shunned, and one that fails at once looks fast and draws more jobs.

    Left out: Linkerd's optional penalty for failures, Finagle's for a busy server with no latency
    yet, and the times of hedged tries that lost. In a run without requests, a dropped job tells
    the dispatcher nothing.
    """

    decay: Time = Field(10.0, ge=1e-30, le=1e30)
    initial: Time = Field(0.03, ge=1e-30, le=1e30)

    def setup(self, system: System) -> None:
        self.latencies = np.full(system.servers, self.initial)
        self.updated = np.zeros(system.servers)

    def choose(self, servers: Servers, job: Job) -> int:
        if servers.available_count == 1:
            return servers.random()
        first = servers.random()
        second = int(servers.uniform() * (servers.count - 1))
        second += second >= first
        while second == first or not servers.available(second):
            second = servers.random()
        return first if self.cost(servers, first) <= self.cost(servers, second) else second

    def reply(self, servers: Servers, server: int, job: Job, response: float) -> None:
        self.observe(servers, server, response)

    def failure(self, servers: Servers, server: int, job: Job, elapsed: float) -> None:
        self.observe(servers, server, elapsed)

    def cost(self, servers: Servers, server: int) -> float:
        self.observe(servers, server, 0.0)
        return float(self.latencies[server] * (servers.length(server) + 1))

    def observe(self, servers: Servers, server: int, response: float) -> None:
        kept = math.exp(-max(servers.now - self.updated[server], 0.0) / self.decay)
        self.latencies[server] = response + kept * max(self.latencies[server] - response, 0.0)
        self.updated[server] = servers.now
