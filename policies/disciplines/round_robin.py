"""Round-robin time slicing."""

import numpy as np

from lbsim.plugin import Discipline, Field, Job, Order, Server, System, Time

_MOST_SLICES = 10_000


class RoundRobin(Discipline):
    """Time slicing: each job in turn runs for a time of at most `quantum`.

    A core loses `switch_cost` whenever it passes straight from one job to another: not when it
    was idle, nor when a lone job goes on. A job whose slice ends rejoins the line ahead of one
    that arrives at that instant.
    """

    shown = ("quantum",)
    quantum: Time = Field(0.1, gt=0, le=1e30)
    switch_cost: Time = Field(0.0, ge=0, le=1e30)

    def check(self, system: System) -> None:
        least = system.sizes.mean / system.speeds.min() / _MOST_SLICES
        if self.quantum < least * (1 - 1e-9):
            raise ValueError(
                f"quantum = {self.quantum:g} cuts a mean job into over {_MOST_SLICES:,} slices; "
                f"use at least {least:g}, or ps, which is the limit of small quanta"
            )

    def arrive(self, server: Server, job: Job) -> None:
        if server.free_cores:
            server.start_slice(job, self.quantum, 0.0)
        else:
            server.append(job)

    def expire(self, server: Server, job: Job) -> None:
        cost = self.switch_cost if server.queued else 0.0
        server.append(job)
        server.start_slice(server.popleft(), self.quantum, cost)

    def depart(self, server: Server, job: Job) -> None:
        if server.queued:
            server.start_slice(server.popleft(), self.quantum, self.switch_cost)

    def order(self, system: System) -> Order | None:
        return None if self.switch_cost else Order.BLIND

    def overhead(self, system: System) -> float:
        if not self.switch_cost:
            return 0.0
        # A job takes ceil(size / slice) slices, whose mean is the sum of P(size > k x slice).
        # The fastest server needs the fewest, so this errs towards calling a system stable.
        work = self.quantum * system.speeds.max()
        ends = np.arange(50 * _MOST_SLICES) * work * (1 + 1e-12)
        slices = max(float(system.sizes.sf(ends).sum()), system.sizes.mean / work)
        return self.switch_cost * slices
