"""Least work left."""

from lbsim.plugin import Dispatch, Job, LeastWorkOf, Routing, Servers, System


class LeastWork(Dispatch):
    """Least work left: picks the server that will be free first, by the jobs' estimated sizes.

    A server with a free core is always preferred, and among those the one with the most.
    """

    def score(self, servers: Servers, server: int) -> float:
        return servers.work_score(server)

    def choose(self, servers: Servers, job: Job) -> int:
        server = servers.shortest()  # Quicker, and the same while any core is free.
        return server if servers.length(server) < servers.cores_of(server) else servers.best()

    def routing(self, system: System) -> Routing:
        return LeastWorkOf(None)
