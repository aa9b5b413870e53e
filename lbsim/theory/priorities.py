"""Classes of Poisson arrivals, served by priority or sharing a server by weight.

With s and s' the load of the levels above a job's own, without and with it, and R the mean work
left in the service that it cannot interrupt, it first waits R / ((1 - s) (1 - s')) (Cobham). With
preemption its own service is then stretched by 1 / (1 - s).
"""

import math
from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace

import numpy as np

from lbsim.config.errors import ConfigError
from lbsim.theory.arguments import (
    DistributionLike,
    NoFormulaError,
    as_distribution,
    check_counts,
    check_positive,
    check_stable,
)
from lbsim.theory.markovian import erlang_c, mmm
from lbsim.theory.steady_state import SteadyState, of_classes, slowdown
from lbsim.workload.distributions import Distribution, mix

_FULL = 1 - 1e-13


@dataclass(frozen=True)
class _Level:
    """The classes of one priority. Loads are per server."""

    rate: float
    sizes: Distribution
    above: float
    through: float

    @property
    def residual(self) -> float:
        """The level's part in the mean work left in service, at the rate that it is served."""
        return self.served * self.rate * self.sizes.moment(2) / 2 if self.served else 0.0

    @property
    def served(self) -> float:
        if self.through < _FULL:
            return 1.0
        return (1 - self.above) / (self.through - self.above) if self.above < _FULL else 0.0

    def wait_behind(self, residual: float) -> float:
        if self.through >= _FULL:
            return math.inf
        return residual / ((1 - self.above) * (1 - self.through))


def _checked(
    arrival_rates: Sequence[float], sizes: Sequence[DistributionLike], **lists: Sequence[float]
) -> list[Distribution]:
    for name, values in {"sizes": sizes, **lists}.items():
        if (
            isinstance(values, str)
            or not isinstance(values, Sized)
            or not 0 < len(values) == len(arrival_rates)
        ):
            raise ConfigError(f"give {name} as a list with one entry for each arrival rate")
    for rate in arrival_rates:
        check_positive(arrival_rates=rate)
    return [as_distribution(spec) for spec in sizes]


def priority(
    arrival_rates: Sequence[float],
    sizes: Sequence[DistributionLike],
    *,
    preemptive: bool = False,
    priorities: Sequence[int] | None = None,
    servers: int = 1,
) -> SteadyState:
    """Solve M/G/1, or M/M/m with one mean size, under priorities; see `.classes` of the result.

    The lowest number goes first; by default the classes are listed from the highest. Preempted
    jobs resume. A class that overloads what is left to it has an infinite wait.
    """
    ranks = range(len(arrival_rates)) if priorities is None else priorities
    laws = _checked(arrival_rates, sizes, priorities=ranks)
    check_counts(servers=servers)
    if servers > 1 and not mix(laws, arrival_rates).memoryless:
        raise NoFormulaError("priority on several servers needs one exponential size for all")
    levels: dict[int, _Level] = {}
    load = 0.0
    for rank in sorted(set(ranks)):
        rates = [rate * (own == rank) for rate, own in zip(arrival_rates, ranks, strict=True)]
        law = mix(laws, rates)
        levels[rank] = _Level(sum(rates), law, load, load := load + sum(rates) * law.mean / servers)
    source = ("preemptive" if preemptive else "non-preemptive") + " priority"
    busy = erlang_c(servers, load * servers) if load < _FULL else 1.0
    classes = []
    for rate, law, rank in zip(arrival_rates, laws, ranks, strict=True):
        level = levels[rank]
        stretched: float | None
        if level.through >= _FULL:
            wait = stretched = math.inf
        elif preemptive and servers > 1:
            wait, stretched = _wait_by_difference(level, servers), None
        elif preemptive:
            first = level.wait_behind(sum(levels[r].residual for r in levels if r <= rank))
            extra = level.above / (1 - level.above)
            wait, stretched = first + extra * law.mean, slowdown(first, law) + extra
        else:
            residual = sum(each.residual for each in levels.values())
            wait = level.wait_behind(residual if servers == 1 else busy * law.mean / servers)
            stretched = slowdown(wait, law)
        classes.append(
            SteadyState(
                source=source,
                throughput=rate * level.served,
                utilization=rate * level.served * law.mean / servers,
                mean_service=law.mean,
                mean_wait=wait,
                mean_slowdown=stretched,
                wait_probability=None if preemptive else busy,
            )
        )
    return _with_counts(of_classes(classes), arrival_rates, laws, servers)


def _with_counts(
    state: SteadyState, rates: Sequence[float], laws: Sequence[Distribution], servers: int
) -> SteadyState:
    """With one exponential size for all, the order of service leaves the count of jobs alone."""
    sizes = mix(laws, rates)
    if sizes.memoryless and state.mean_wait < math.inf:
        state = replace(state, tail=mmm(sum(rates), 1 / sizes.mean, servers).tail)
    return replace(state, is_one_server=servers == 1)


def _wait_by_difference(level: _Level, servers: int) -> float:
    """Under preemption, the levels down to any one are together an M/M/m queue of their own."""
    pace = 1 / level.sizes.mean
    upper, both = (
        mmm(load * servers * pace, pace, servers).mean_waiting if load else 0.0
        for load in (level.above, level.through)
    )
    return (both - upper) / level.rate


def weighted_ps(
    arrival_rates: Sequence[float], sizes: Sequence[DistributionLike], weights: Sequence[float]
) -> SteadyState:
    """Solve one server shared by weight among exponential classes; see `.classes` of the result.

    The mean responses T satisfy T(k) = 1/mu(k) + the sum over classes j of
    lambda(j) w(j) (T(k) + T(j)) / (mu(j) w(j) + mu(k) w(k)).
    """
    laws = _checked(arrival_rates, sizes, weights=weights)
    for weight in weights:
        check_positive(weights=weight)
    if not all(law.memoryless for law in laws):
        raise NoFormulaError("weighted PS has a formula only for exponential sizes")
    means = np.array([law.mean for law in laws])
    check_stable(float(means @ arrival_rates))
    paces = np.divide(weights, means)
    coupling = np.multiply(arrival_rates, weights) / np.add.outer(paces, paces)
    waits = np.linalg.solve(
        np.diag(1 - coupling.sum(axis=1)) - coupling,
        coupling.sum(axis=1) * means + coupling @ means,
    )
    blank = SteadyState(
        source="discriminatory PS", throughput=0, utilization=0, mean_service=0, mean_wait=0
    )
    classes = [
        replace(blank, throughput=rate, utilization=rate * mean, mean_service=mean, mean_wait=wait)
        for rate, mean, wait in zip(arrival_rates, means.tolist(), waits.tolist(), strict=True)
    ]
    return _with_counts(of_classes(classes), arrival_rates, laws, 1)
