"""gRPC's `weighted_round_robin`, as its proposal A58 describes it.

A server's weight is qps / (utilization + penalty x errors / qps), all from its last report. The
server takes its rates and its busy share as averages that fade by exp(-age / memory).
"""

import math

import numpy as np

from lbsim.plugin import Field, Job, Servers, System, Time

from ._ordered import _Ordered, new_line

_MEMORY_IN_SERVICES = 100
_CHANGED, _BUSY_SHARE, _BUSY_TIME, _QUERIES, _ERRORS = range(5)


class GrpcWeightedRoundRobin(_Ordered):
    """gRPC's weighted round robin, with weights computed from the servers' load reports.

    Reports ride on replies. Every `period`, a dispatcher starts a new schedule by earliest
    deadline, with each server at a random phase. A weight counts once its server has reported for
    `blackout`, and until `expiry` after its last report; a server with none gets the mean weight.
    Errors lower a weight by `penalty`. It evens out utilization, and never looks at a queue.

    Times are in the unit of job sizes; the defaults are gRPC's, in seconds. How a server measures
    itself is up to the application: here over about `memory` (100 mean service times).

    Left out: reports out of band, and the stride scheduler of gRPC's libraries. gRPC stops picking
    a server that it cannot connect to, which `health` must stand for.
    """

    period: Time = Field(1.0, ge=1e-30, le=1e30)
    blackout: Time = Field(10.0, ge=0, le=1e30)
    expiry: Time = Field(180.0, ge=1e-30, le=1e30)
    penalty: float = Field(1.0, ge=0, le=1e6)
    memory: Time | None = Field(None, ge=1e-30, le=1e30)

    def check(self, system: System) -> None:
        if system.view != "fresh":
            raise ValueError(
                f"it cannot be combined with view = {system.view}: it reads no queue lengths, and "
                "each dispatcher already has only the reports on its own replies; remove view"
            )

    def setup(self, system: System) -> None:
        service = system.shared("service", lambda: system.sizes.mean / system.speeds.mean())
        self.fading = float(self.memory or _MEMORY_IN_SERVICES * service)
        self.meters = system.shared("meters", lambda: np.zeros((system.servers, 5)))
        self.reported, self.first_report, self.periods = np.zeros((3, system.servers))
        self.last_report = np.full(system.servers, -np.inf)
        self.use_line(new_line(np.zeros(system.servers), np.arange(system.servers)))
        self.next_schedule = -np.inf

    def choose(self, servers: Servers, job: Job) -> int:
        if servers.now >= self.next_schedule:
            self.schedule(servers)
        server = self.take_earliest(servers, self.periods)
        self.move(server, self.rank_of(server) + self.periods[server], self.stamp_for(server))
        return server

    def schedule(self, servers: Servers) -> None:
        total, known = 0.0, 0
        for server in range(servers.count):
            if self.has_weight(servers, server):
                total, known = total + self.reported[server], known + 1
        for server in range(servers.count):
            is_weighted = known > 1 and self.has_weight(servers, server)
            self.periods[server] = total / known / self.reported[server] if is_weighted else 1.0
            self.move(server, servers.uniform() * self.periods[server], self.stamp_for(server))
        self.next_schedule = (np.floor(servers.now / self.period) + 1) * self.period

    def has_weight(self, servers: Servers, server: int) -> bool:
        is_fresh = servers.now - self.last_report[server] < self.expiry
        return bool(is_fresh and servers.now - self.first_report[server] >= self.blackout)

    def reply(self, servers: Servers, server: int, job: Job, response: float) -> None:
        self.report(servers, server, 0.0)

    def failure(self, servers: Servers, server: int, job: Job, elapsed: float) -> None:
        if servers.responds(server):
            self.report(servers, server, 1.0)

    def report(self, servers: Servers, server: int, errors: float) -> None:
        self.score(servers, server)
        meter = self.meters[server]
        meter[_QUERIES] += 1
        meter[_ERRORS] += errors
        if meter[_BUSY_TIME] > 0:
            span = -self.fading * math.expm1(-servers.now / self.fading)
            burden = meter[_BUSY_TIME] + self.penalty * span * meter[_ERRORS] / meter[_QUERIES]
            self.reported[server] = meter[_QUERIES] / burden
            if servers.now - self.last_report[server] >= self.expiry:
                self.first_report[server] = servers.now
            self.last_report[server] = servers.now

    def score(self, servers: Servers, server: int) -> float:
        """Bring the server's own meter, which all dispatchers share, up to now."""
        meter = self.meters[server]
        faded = -math.expm1(-max(servers.now - meter[_CHANGED], 0.0) / self.fading)
        meter[_BUSY_TIME] += faded * (meter[_BUSY_SHARE] * self.fading - meter[_BUSY_TIME])
        meter[_QUERIES] *= 1 - faded
        meter[_ERRORS] *= 1 - faded
        meter[_CHANGED] = servers.now
        meter[_BUSY_SHARE] = min(servers.length(server) / servers.cores_of(server), 1.0)
        return 0.0
