"""Join the shortest queue."""

from lbsim.plugin import Dispatch, Job, Routing, Servers, ShortestOf, System


class Jsq(Dispatch):
    """Join the shortest queue: picks the server with the fewest jobs, whatever its speed."""

    def choose(self, servers: Servers, job: Job) -> int:
        return servers.shortest()

    def routing(self, system: System) -> Routing:
        return ShortestOf(None)
