"""Least attained service, also called foreground-background."""

from lbsim.plugin import Discipline, Job, Order, Server, System


class Las(Discipline):
    """Least attained service: the jobs with the least service share the server. One core only.

    Jobs with equal service form a group. An arrival parks the group in service, and joins it on
    catching up.
    """

    def check(self, system: System) -> None:
        if system.cores > 1:
            raise ValueError("it is defined for one core; set cores = 1 (and no central queue)")

    def arrive(self, server: Server, job: Job) -> None:
        if server.level > 0:
            server.park()
        server.share(job, 1.0)
        self.watch(server)

    def depart(self, server: Server, job: Job) -> None:
        if server.sharing == 0 and server.length:
            server.unpark()
        self.watch(server)

    def alarm(self, server: Server) -> None:
        server.unpark()
        self.watch(server)

    def watch(self, server: Server) -> None:
        """Set the alarm for when the group in service reaches the one parked last."""
        behind = server.parked_level - server.level
        server.set_alarm(behind * max(server.sharing, 1) / server.speed)

    def order(self, system: System) -> Order:
        return Order.LAS
