"""Shortest remaining processing time."""

from lbsim.plugin import Job, Order, Ranked, System


class Srpt(Ranked):
    """Shortest remaining processing time, by the estimated sizes, with preemption.

    A job that outlasts its estimate has a rank below zero, and blocks its core until it ends.
    """

    preemptive = True

    def rank(self, job: Job) -> float:
        return job.estimate - job.attained

    def order(self, system: System) -> Order:
        return Order.SRPT
