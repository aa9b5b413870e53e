"""Preemptive shortest job first."""

from lbsim.plugin import Job, Order, Ranked, System


class Psjf(Ranked):
    """Preemptive shortest job first: serves the job with the smallest estimated original size."""

    preemptive = True

    def rank(self, job: Job) -> float:
        return job.estimate

    def order(self, system: System) -> Order:
        return Order.PSJF
