"""What a formula says of a queue in the long run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lbsim.config.errors import ConfigError
from lbsim.theory.job_counts import Tail, known_probability
from lbsim.workload.distributions.base import Distribution, Floats

Kind = Literal["exact", "limit", "approximation", ""]


def root_of_decreasing(function: Callable[[float], float], guess: float) -> float:
    """Find where a function that is positive near zero, and decreasing, crosses zero."""
    from scipy.optimize import brentq

    low = high = guess
    while function(high) > 0:
        low, high = high, 4 * high
    while function(low) <= 0:
        low, high = low / 4, low
        if low < guess * 1e-200:
            return 0.0
    return float(brentq(function, low, high, xtol=1e-14 * low, rtol=1e-13, disp=False))


@dataclass(frozen=True)
class Delay:
    """The distribution of a response time or a wait."""

    sf: Callable[[float], float]
    """The chance of exceeding a time t >= 0."""
    scale: float
    """A typical positive value, from which to search."""
    isf: Callable[[float], float] | None = None
    """The inverse of `sf`, if it has a closed form."""

    @classmethod
    def exponential(cls, rate: float, chance: float = 1.0) -> "Delay":
        """Build a delay that is exponential with this chance, and otherwise zero."""
        return cls(
            lambda t: chance * math.exp(-rate * t), 1 / rate, lambda p: math.log(chance / p) / rate
        )

    def quantile(self, q: float) -> float:
        """Return the time that a share `q` of jobs do not exceed."""
        if not 0 <= q < 1:
            raise ConfigError(f"q = {q!r}: give a share from 0 to below 1, such as 0.99")
        if self.sf(0.0) <= 1 - q:
            return 0.0
        if self.isf:
            return self.isf(1 - q)
        return root_of_decreasing(lambda t: self.sf(t) - (1 - q), self.scale)

    def faster(self, speed: float) -> "Delay":
        """Divide the delay by `speed`."""
        isf = self.isf
        return Delay(
            lambda t: self.sf(t * speed), self.scale / speed, isf and (lambda p: isf(p) / speed)
        )


@dataclass(frozen=True, kw_only=True)
class SteadyState:
    """The long-run behaviour of a queue, or of one class in it. What is not known is None."""

    source: str
    kind: Kind = "exact"
    throughput: float
    utilization: float
    mean_service: float
    mean_wait: float
    """The mean response less the mean service time."""
    mean_slowdown: float | None = None
    loss_rate: float | None = 0.0
    wait_probability: float | None = None
    """The share of served jobs that cannot start at once."""
    variance_jobs: float | None = None
    variance_response: float | None = None
    response: Delay | None = field(default=None, repr=False)
    wait: Delay | None = field(default=None, repr=False)
    tail: Tail | None = field(default=None, repr=False)
    """The share of time with at least so many jobs present."""
    classes: "tuple[SteadyState, ...]" = field(default=(), repr=False)
    is_one_server: bool = field(default=False, repr=False)
    """Whether it is one server that idles only when empty, so that P0 is 1 - utilization."""

    @property
    def mean_response(self) -> float:
        """The mean time from arrival to completion."""
        return self.mean_wait + self.mean_service

    @property
    def mean_jobs(self) -> float:
        """The mean number of jobs present, by Little's law."""
        return self.throughput * self.mean_response

    @property
    def mean_waiting(self) -> float:
        """The mean number of jobs present but not in service: Lq."""
        return self.throughput * self.mean_wait

    def probability(self, jobs: ArrayLike) -> Floats:
        """Return the share of time with exactly so many jobs present: Pn, or P0 for 0."""
        busy = self.utilization if self.is_one_server else None
        return known_probability(self.source, self.tail, busy, jobs)

    def faster(self, speed: float) -> "SteadyState":
        """Speed up both arrivals and service by one factor."""
        if speed == 1:
            return self
        return replace(
            self,
            throughput=self.throughput * speed,
            mean_service=self.mean_service / speed,
            mean_wait=self.mean_wait / speed,
            variance_response=self.variance_response and self.variance_response / speed**2,
            response=self.response and self.response.faster(speed),
            wait=self.wait and self.wait.faster(speed),
            classes=tuple(part.faster(speed) for part in self.classes),
        )

    def means_only(self) -> "SteadyState":
        """Keep what every order of service gives alike, when it leaves the count of jobs alone."""
        return replace(
            self,
            mean_slowdown=None,
            wait_probability=None,
            variance_response=None,
            response=None,
            wait=None,
        )


def slowdown(wait: float, sizes: Distribution) -> float:
    """Return the mean slowdown when a job's wait does not depend on its own size."""
    return 1 + wait * sizes.moment(-1) if wait else 1.0


def of_classes(classes: Sequence[SteadyState]) -> SteadyState:
    """Add up the classes that share one queue."""
    whole = _per_job(classes, [part.throughput for part in classes])
    return replace(
        whole,
        throughput=sum(part.throughput for part in classes),
        utilization=sum(part.utilization for part in classes),
        classes=tuple(classes),
    )


def of_servers(queues: Sequence[SteadyState], shares: Sequence[float]) -> SteadyState:
    """Describe the average server, given each kind's share of servers, and as much of the jobs."""
    if len(queues) == 1:
        return queues[0]
    flows = [share * queue.throughput for queue, share in zip(queues, shares, strict=True)]
    tails = [queue.tail for queue in queues if queue.tail]

    def tail(lengths: ArrayLike) -> Floats:
        return np.asarray(np.average([each(lengths) for each in tails], axis=0, weights=shares))

    by_class = zip(*(queue.classes for queue in queues), strict=False)
    return replace(
        _per_job(queues, flows),
        throughput=sum(flows),
        utilization=average([queue.utilization for queue in queues], shares) or 0.0,
        loss_rate=average([queue.loss_rate for queue in queues], shares),
        tail=tail if len(tails) == len(queues) else None,
        classes=tuple(of_servers(parts, shares) for parts in by_class),
    )


def _per_job(parts: Sequence[SteadyState], flows: Sequence[float]) -> SteadyState:
    return replace(
        parts[0],
        mean_service=average([part.mean_service for part in parts], flows) or 0.0,
        mean_wait=average([part.mean_wait for part in parts], flows) or 0.0,
        mean_slowdown=average([part.mean_slowdown for part in parts], flows),
        wait_probability=average([part.wait_probability for part in parts], flows),
        response=blend([part.response for part in parts], flows),
        wait=blend([part.wait for part in parts], flows),
        variance_jobs=None,
        variance_response=None,
        tail=None,
    )


def average(values: Sequence[float | None], weights: Sequence[float]) -> float | None:
    """Return the weighted mean, or None if any value is not known."""
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return None
    if math.inf in known or not any(weights):
        return max(known)
    return sum(value * weight for value, weight in zip(known, weights, strict=True)) / sum(weights)


def blend(delays: Sequence[Delay | None], weights: Sequence[float]) -> Delay | None:
    """Return the weighted mixture, or None if any delay is not known."""
    known = [delay for delay in delays if delay]
    if len(known) < len(delays):
        return None
    return Delay(lambda t: average([d.sf(t) for d in known], weights) or 0.0, known[0].scale)
