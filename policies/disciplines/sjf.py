"""Shortest job first."""

from lbsim.plugin import Job, Order, Ranked, System


class Sjf(Ranked):
    """Shortest job first: serves the job with the smallest estimated size, without preemption."""

    def rank(self, job: Job) -> float:
        return job.estimate

    def order(self, system: System) -> Order:
        return Order.SJF
