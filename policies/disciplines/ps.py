"""Processor sharing."""

from lbsim.plugin import Discipline, Field, Job, Order, Server, System


class Ps(Discipline):
    """Processor sharing: all jobs share the server, in proportion to their class's weight.

    With several cores, each of k jobs runs at min(1, cores / k) of a core's speed. With a `limit`,
    only so many jobs share, and the rest wait in order of arrival.
    """

    switches = ("is_limited",)
    limit: int | None = Field(None, ge=1, le=10**9)
    is_limited = False

    def check(self, system: System) -> None:
        if self.limit is not None and self.limit < system.cores:
            raise ValueError(
                f"limit = {self.limit} would leave some of the queue's {system.cores} cores idle; "
                f"use at least {system.cores}"
            )
        if system.cores > 1 and len(set(system.class_weights)) > 1:
            raise ValueError(
                "the classes' weights need one core, as a heavy job's share could be more than "
                "a core; set cores = 1 (and no central queue), or equal weights"
            )

    def setup(self, system: System) -> None:
        self.is_limited = self.limit is not None
        self.places = self.limit or 0

    def arrive(self, server: Server, job: Job) -> None:
        if self.is_limited and server.sharing == self.places:
            server.append(job)
        else:
            server.share(job, job.weight)

    def depart(self, server: Server, job: Job) -> None:
        if self.is_limited and server.queued:
            first = server.popleft()
            server.share(first, first.weight)

    def order(self, system: System) -> Order | None:
        if self.limit is None:
            return Order.PS
        if self.limit == system.cores:
            return Order.FCFS
        return Order.BLIND if len(set(system.class_weights)) == 1 else None

    def runs_to_completion(self) -> bool:
        return self.limit == 1

    def blocked_by(self, system: System) -> int | None:
        return self.limit
