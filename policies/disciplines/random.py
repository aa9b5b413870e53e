"""Service in random order."""

import math

import numpy as np

from lbsim.plugin import Discipline, Job, Order, Server, System


class Random(Discipline):
    """A waiting job drawn uniformly, without preemption.

    The waiting jobs race with exponential timers. These have no memory, so each is as likely to
    win the next race; a fixed random rank would instead starve the unlucky.
    """

    def setup(self, system: System) -> None:
        self.race_clock = np.zeros(system.servers)

    def arrive(self, server: Server, job: Job) -> None:
        if server.free_cores:
            self.race_clock[server.index] = 0.0
            server.start(job)
        else:
            server.push(job, self.race_clock[server.index] - math.log1p(-server.uniform(job)))

    def depart(self, server: Server, job: Job) -> None:
        if server.queued:
            self.race_clock[server.index] = server.first_rank
            server.start(server.pop())

    def order(self, system: System) -> Order:
        return Order.RANDOM

    def runs_to_completion(self) -> bool:
        return True
