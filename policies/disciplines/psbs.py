"""Practical size-based scheduling (Dell'Amico, Carra and Michiardi)."""

import numpy as np

from lbsim.plugin import Discipline, Job, Server, System


class Psbs(Discipline):
    """Serves the job that would finish first under weighted processor sharing. One core only.

    Finished jobs stay in that virtual system until they end there too. Jobs that have ended there
    but not in truth are late: they share the server by weight, ahead of all others. So a job with
    too low an estimate cannot block the server, as it does under SRPT.
    """

    def check(self, system: System) -> None:
        if system.cores > 1:
            raise ValueError("it is defined for one core; set cores = 1 (and no central queue)")

    def setup(self, system: System) -> None:
        self.virtual_time = np.zeros(system.servers)
        self.virtual_weight = np.zeros(system.servers)
        self.late = np.zeros(system.servers, np.int64)

    def arrive(self, server: Server, job: Job) -> None:
        self.catch_up(server)
        self.virtual_weight[server.index] += job.weight
        server.push(job, self.virtual_time[server.index] + job.estimate / job.weight)
        self.serve(server)

    def depart(self, server: Server, job: Job) -> None:
        self.catch_up(server)
        if self.late[server.index]:
            self.late[server.index] -= 1
        else:
            server.remember(job)
        self.serve(server)

    def withdraw(self, server: Server, job: Job, in_service: bool) -> None:
        """Take a cancelled job out of the virtual system too, which it would otherwise clog."""
        self.catch_up(server)
        if in_service and self.late[server.index]:
            self.late[server.index] -= 1
        else:
            self.virtual_weight[server.index] -= job.weight
        self.serve(server)

    def alarm(self, server: Server) -> None:
        """End the first job of the virtual system."""
        self.catch_up(server)
        self.virtual_time[server.index] = min(server.first_remembered, server.first_rank)
        if server.first_remembered <= server.first_rank:
            self.virtual_weight[server.index] -= server.forget()
        else:
            job = server.pop()
            self.virtual_weight[server.index] -= job.weight
            self.late[server.index] += 1
            server.share(job, job.weight)
        self.serve(server)

    def catch_up(self, server: Server) -> None:
        """Advance the virtual time, and put the running job back among the others."""
        weight = self.virtual_weight[server.index]
        if weight:
            self.virtual_time[server.index] += server.elapsed * server.speed / weight
        if server.free_cores == 0:
            job = server.running(0)
            server.stop(job)
            server.push(job, job.rank)

    def serve(self, server: Server) -> None:
        first_end = min(server.first_remembered, server.first_rank)
        to_go = first_end - self.virtual_time[server.index]
        if first_end == np.inf:
            self.virtual_time[server.index] = self.virtual_weight[server.index] = 0.0
        else:
            to_go *= self.virtual_weight[server.index] / server.speed
        server.set_alarm(to_go)
        if server.queued and server.sharing == 0:
            server.start(server.pop())
