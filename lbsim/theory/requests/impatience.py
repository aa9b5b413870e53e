"""M/M/m+G: requests that leave a first-come, first-served queue, or that time out.

Let V be the wait of an arrival that would never leave, and H(v) = E[min(patience, v)]. Above zero,
V has the density

    f(v) = lambda p(m - 1) exp(lambda H(v) - m mu v),

where p(k), the chance of k < m jobs, is in Erlang's proportions. The arrival starts if its
patience is at least V, and it succeeds if V and its service together are within the timeout. A
server that cancels queued jobs caps the patience at the timeout. One core that also cancels the job
in service never holds more work than the timeout, so f is cut off there.

Given V = v > 0, the number of jobs that wait is Poisson with mean lambda H(v), unless the job in
service can be cancelled.

Exponential patience gives Erlang A. Since f is log-concave, it is integrated where it is within
exp(-45) of its peak, by Gauss-Legendre panels that end wherever the integrand has a corner.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lbsim.config.errors import unknown
from lbsim.theory.arguments import (
    DistributionLike,
    NoFormulaError,
    as_distribution,
    check_counts,
    check_positive,
    check_stable,
)
from lbsim.theory.job_counts import JobCounts, listed_tail
from lbsim.theory.markovian import birth_death, erlang_b
from lbsim.theory.requests.state import RequestState
from lbsim.theory.steady_state import Delay, root_of_decreasing
from lbsim.workload.distributions.base import Distribution, Floats

CANCELS = ("never", "queued", "always")

_DEPTH = 45.0
_PANELS = 64
_MOST_ATOMS = 1000
_FEWEST_SUCCESSES = 1e-12
_MOST_CORES_COUNTED = 100_000
_LEAST_CHANCE = 1e-13
"""Below this, the chance of a queue length lies in the part of f that is not integrated."""
_QUANTILES = 1 / (1 + np.exp(np.linspace(-20, 20, 41)))
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def impatient(
    arrival_rate: float,
    service_rate: float = 1.0,
    servers: int = 1,
    *,
    patience: DistributionLike | None = None,
    timeout: float | None = None,
    cancel: str = "never",
) -> RequestState:
    """Solve M/M/m with patience, a timeout or both. `cancel` says what a timeout takes away."""
    check_positive(arrival_rate=arrival_rate, service_rate=service_rate)
    check_positive(timeout=1.0 if timeout is None else timeout)
    check_counts(servers=servers)
    if cancel not in CANCELS:
        raise unknown("cancel", cancel, CANCELS)
    cancel = cancel if timeout else "never"
    if cancel == "always" and servers > 1:
        raise NoFormulaError("lbsim knows no formula for cancelling jobs in service on many cores")
    if patience is None and cancel == "never":
        check_stable(arrival_rate / servers / service_rate)
    law = None if patience is None else as_distribution(patience)
    return _Queue(arrival_rate, service_rate, servers, law, timeout or math.inf, cancel).solve()


@dataclass(frozen=True)
class _Queue:
    rate: float
    service_rate: float
    cores: int
    patience: Distribution | None
    timeout: float
    cancel: str

    @property
    def longest_wait(self) -> float:
        return math.inf if self.cancel == "never" else self.timeout

    def starts(self, waits: Floats) -> Floats:
        """Return the chance that a job stays for each wait."""
        stays = self.patience.sf(waits) if self.patience else 1.0
        return np.asarray(stays * (waits < self.longest_wait))

    def time_queued(self, waits: Floats) -> Floats:
        """Return H."""
        waits, law = np.minimum(waits, self.longest_wait), self.patience
        return law.partial_moment(1, waits) + waits * law.sf(waits) if law else waits

    def log_density(self, waits: Floats) -> Floats:
        return self.rate * self.time_queued(waits) - self.cores * self.service_rate * waits

    @cached_property
    def mode(self) -> float:
        if (spared := self.cores * self.service_rate / self.rate) >= 1:
            return 0.0
        return min(
            float(self.patience.isf(spared)) if self.patience else math.inf, self.longest_wait
        )

    @cached_property
    def peak(self) -> float:
        return float(self.log_density(np.array(self.mode)))

    @cached_property
    def edges(self) -> Floats:
        """The ends of the panels."""

        def height(wait: float) -> float:
            return float(self.log_density(np.array(max(wait, 0.0)))) - self.peak + _DEPTH

        step, mode = 1 / (self.cores * self.service_rate), self.mode
        high = mode + root_of_decreasing(lambda gap: height(mode + gap), step)
        high = min(high, self.timeout) if self.cancel == "always" else high
        low = 0.0
        if height(0.0) < 0:
            low = mode - root_of_decreasing(lambda gap: height(mode - gap), step)
        corners = [np.linspace(low, mode, _PANELS), np.linspace(mode, high, _PANELS)]
        if self.patience:
            if len(atoms := self.patience.atoms()[0]) > _MOST_ATOMS:
                raise NoFormulaError("the patience has too many values to integrate over")
            corners += [atoms, self.patience.ppf(_QUANTILES)]
        return np.unique(np.concatenate(corners).clip(low, high))

    def offered_waits(self, limit: float) -> tuple[Floats, Floats]:
        """Return values of V and their chances, for an integrand that has a corner at `limit`."""
        near = limit - np.append(0.0, 2.0 ** np.arange(6)) / self.service_rate
        corners = np.append(near, self.timeout).clip(self.edges[0], self.edges[-1])
        edges = np.union1d(self.edges, corners)
        halves = np.diff(edges)[:, None] / 2
        waits = (edges[:-1, None] + halves * (1 + _POINTS)).ravel()
        masses = (halves * _WEIGHTS).ravel() * np.exp(self.log_density(waits) - self.peak)
        offered = self.rate / self.service_rate
        one_core_free = erlang_b(self.cores - 1, offered) if self.cores > 1 else 1.0
        chances = np.append(math.exp(-self.peak), self.rate * one_core_free * masses)
        return np.append(0.0, waits), chances / chances.sum()

    def answered_within(self, limit: float) -> float:
        waits, chances = self.offered_waits(limit)
        left = np.maximum(limit - waits, 0.0) * self.service_rate
        return float(chances @ (self.starts(waits) * -np.expm1(-left)))

    def counts(self, free: float, chances: Floats, queued: Floats) -> JobCounts:
        """Build the distribution of jobs, given the chance of a free core, and lambda H(V)."""
        cores, deaths = self.cores, np.arange(1, self.cores) * self.service_rate
        below = listed_tail(free * birth_death(np.full(cores - 1, self.rate), deaths))

        def mixed(of_poisson: Callable[[Floats], Floats], jobs: ArrayLike) -> Floats:
            waiting = np.maximum(np.asarray(jobs, dtype=np.float64) - cores, 0)
            found = of_poisson(waiting[..., None]) @ chances
            return np.where((found > _LEAST_CHANCE) | (waiting == 0), found, np.nan)

        def at_least(jobs: ArrayLike) -> Floats:
            from scipy.special import gammainc

            busy = mixed(lambda k: np.where(k > 0, gammainc(k, queued), 1.0), jobs)
            return np.minimum(below.at_least(jobs) + busy, 1.0)

        def exactly(jobs: ArrayLike) -> Floats:
            from scipy.special import gammaln, xlogy

            busy = mixed(lambda k: np.exp(xlogy(k, queued) - queued - gammaln(k + 1)), jobs)
            return np.where(np.less(jobs, cores), below.exactly(jobs), busy)

        return JobCounts(at_least, exactly)

    def solve(self) -> RequestState:
        from scipy.special import gammainc

        waits, chances = self.offered_waits(self.timeout)
        started = chances * self.starts(waits)
        left = np.maximum(self.timeout - waits, 0.0) * self.service_rate
        answered = started * -np.expm1(-left)
        success = min(float(answered.sum()), 1.0)
        useful = float(started @ gammainc(2, left)) / self.service_rate
        work = (success if self.cancel == "always" else float(started.sum())) / self.service_rate
        is_timed = success > _FEWEST_SUCCESSES
        wait = float(answered @ waits) / success if is_timed else 0.0

        def slower_than(time: float) -> float:
            return 1 - self.answered_within(min(time, self.timeout)) / success

        response = wait + useful / success if is_timed else None
        is_erlang_a = self.patience and self.patience.memoryless and self.timeout == math.inf
        queued = self.rate * self.time_queued(waits)
        has_counts = self.cancel != "always" and self.cores <= _MOST_CORES_COUNTED
        return RequestState(
            source="Erlang A" if is_erlang_a else "M/M/m with impatient requests",
            goodput=self.rate * success,
            failure_rate=1 - success,
            wasted_work=max(round(1 - useful / work, 14), 0.0),
            utilization=min(self.rate * work / self.cores, 1.0),
            mean_jobs=self.rate * work + float(chances @ queued),
            mean_waiting=float(chances @ queued),
            tail=self.counts(chances[0], chances[1:], queued[1:]) if has_counts else None,
            is_one_server=self.cores == 1,
            mean_response=response,
            mean_wait=wait if is_timed else None,
            wait_probability=float(answered[1:].sum()) / success if is_timed else None,
            response=Delay(slower_than, response) if response else None,
        )
