"""Class priorities."""

from lbsim.plugin import Job, Order, Ranked, System


class Priority(Ranked):
    """Serves priority 1 first, and each priority in order of arrival. It may be preemptive."""

    preemptive: bool = False

    def rank(self, job: Job) -> float:
        return job.priority

    def order(self, system: System) -> Order:
        return Order.PREEMPTIVE_PRIORITY if self.preemptive else Order.PRIORITY
