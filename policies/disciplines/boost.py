"""Boost (Yu and Scully, "Strongly Tail-Optimal Scheduling in the Light-Tailed M/G/1")."""

import math

from lbsim.plugin import Field, Job, Ranked, Rate, System

from ._tail_decay import tail_decay


class Boost(Ranked):
    """First come, first served, but short jobs are treated as if they had arrived earlier.

    A job that takes the time s, by its estimate and the servers' mean speed, is moved forward by
    -ln(1 - exp(-gamma s)) / gamma. The tail of M/G/1 is lightest when `gamma` is the rate at which
    that of FCFS decays: the root of gamma = arrival rate x (E[exp(gamma s)] - 1). That is the
    default, taken for one core at the system's load.
    """

    gamma: Rate | None = Field(None, ge=1e-30, le=1e30)
    preemptive: bool = False

    def check(self, system: System) -> None:
        self.decay_rate(system)

    def decay_rate(self, system: System) -> float:
        if self.gamma is not None:
            return self.gamma
        if system.load is None or system.load >= 1:
            raise ValueError("gamma has a default only at a load below 1; give one, such as 0.1")
        if (decay := tail_decay(system.sizes, system.load)) is None:
            raise ValueError("gamma has no default for heavy-tailed sizes; give one, such as 0.1")
        return decay * float(system.speeds.mean())

    def setup(self, system: System) -> None:
        self.decay = self.decay_rate(system)
        self.speed = float(system.speeds.mean())

    def rank(self, job: Job) -> float:
        exponent = max(self.decay * job.estimate / self.speed, 1e-300)
        return job.arrival + math.log(-math.expm1(-exponent)) / self.decay

    def blocked_by(self, system: System) -> int:
        return system.cores  # A boost is soon used up, so preemption saves few jobs.
