"""Last come, first served."""

from lbsim.plugin import Job, Order, Ranked, System


class Lcfs(Ranked):
    """Last come, first served. If preemptive, an arrival interrupts the job in service."""

    preemptive: bool = False

    def rank(self, job: Job) -> float:
        return -job.number

    def order(self, system: System) -> Order:
        return Order.PREEMPTIVE_LCFS if self.preemptive else Order.LCFS
