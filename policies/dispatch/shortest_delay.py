"""Shortest expected delay."""

from lbsim.plugin import Dispatch, Job, Servers


class ShortestDelay(Dispatch):
    """Picks the server with the lowest expected response time, given its jobs, cores and speed.

    That is (jobs + 1) / (cores x speed), and never less than 1 / speed.
    """

    def score(self, servers: Servers, server: int) -> float:
        turns = max((servers.length(server) + 1) / servers.cores_of(server), 1.0)
        return turns / servers.speed(server)

    def choose(self, servers: Servers, job: Job) -> int:
        return servers.best()
