"""Join the idle queue."""

import numpy as np

from lbsim.plugin import Dispatch, Job, Servers, System


class Jiq(Dispatch):
    """Join the idle queue: picks a server that has reported itself idle, or else a random one.

    A core that falls idle puts its server on the list of one random dispatcher. An entry is used
    once, and is not withdrawn if the server gets a job from elsewhere. Messages take no time.
    Under a `local` view a server is idle when it has answered all of this dispatcher's jobs;
    under a `stale` one, reports come with the snapshots. A server that is not available keeps its
    entry for a later job.
    """

    switches = ("restricted",)

    def check(self, system: System) -> None:
        if system.servers * system.cores * system.dispatchers > 10**8:
            raise ValueError("servers x cores x dispatchers is over 100,000,000; lower one")

    def setup(self, system: System) -> None:
        self.entries = np.zeros(system.servers * system.cores, np.int32)
        self.listed = np.zeros(system.servers, np.int32)
        self.length = 0
        self.restricted = system.restricted
        self.last_job = self.last_server = -1

    def idle(self, servers: Servers, server: int) -> None:
        if self.listed[server] < servers.cores_of(server):
            self.listed[server] += 1
            self.entries[self.length] = server
            self.length += 1

    def choose(self, servers: Servers, job: Job) -> int:
        if self.restricted:
            return self.choose_available(servers, job)
        if self.length == 0:
            return servers.random()
        return self.use(int(servers.uniform() * self.length))

    def choose_available(self, servers: Servers, job: Job) -> int:
        if job.number == self.last_job:  # It is asked again, as slow start held that server back.
            self.idle(servers, self.last_server)
        self.last_job = -1
        for undrawn in range(self.length, 0, -1):
            place = int(servers.uniform() * undrawn)
            server = int(self.entries[place])
            if servers.available(server):
                self.last_job, self.last_server = job.number, server
                return self.use(place)
            self.entries[place], self.entries[undrawn - 1] = self.entries[undrawn - 1], server
        return servers.random()

    def use(self, place: int) -> int:
        """Take an entry off the list, and return its server."""
        server = int(self.entries[place])
        self.length -= 1
        self.entries[place] = self.entries[self.length]
        self.listed[server] -= 1
        return server
