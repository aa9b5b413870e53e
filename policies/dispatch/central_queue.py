"""One queue for all servers."""

from lbsim.plugin import Dispatch, Job, Pooled, Routing, Servers, System


class CentralQueue(Dispatch):
    """One shared queue for all servers. A job takes a free core on the fastest server with one."""

    pools = True

    def choose(self, servers: Servers, job: Job) -> int:
        return 0

    def routing(self, system: System) -> Routing:
        return Pooled()
