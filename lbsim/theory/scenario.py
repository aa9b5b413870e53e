"""A system as theory sees it, and what theory says of it."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from lbsim.config.percentiles import USUAL_PERCENTILES, Percentile, in_order
from lbsim.theory.client_rules import ClientRules
from lbsim.theory.declared import Order, Routing
from lbsim.theory.job_counts import Tail
from lbsim.theory.steady_state import Kind
from lbsim.workload.arrivals import Arrivals, Poisson
from lbsim.workload.distributions import Distribution, Exponential, mix
from lbsim.workload.estimates import BlindEstimates, Estimates, ExactEstimates

_BY_SIZE = frozenset({Order.SJF, Order.PSJF, Order.SRPT})
BY_PRIORITY = frozenset({Order.PRIORITY, Order.PREEMPTIVE_PRIORITY})
IN_TURN = frozenset({Order.FCFS, Order.LCFS, Order.RANDOM})
"""Orders that never preempt, and look at neither sizes nor classes."""


@dataclass(frozen=True)
class JobClass:
    """A share of the jobs. Priority 1 is the highest."""

    share: float = 1.0
    sizes: Distribution = field(default_factory=Exponential)
    priority: int = 1
    weight: float = 1.0


class ServerKind(NamedTuple):
    """So many servers that are alike."""

    number: int
    speed: float
    cores: int
    capacity: int | None


@dataclass(frozen=True)
class Scenario:
    """The settings that formulas depend on. None for `routing` or `order` declares nothing."""

    servers: int = 1
    cores: int = 1
    speeds: tuple[float, ...] = (1.0,)
    capacity: int | None = None
    arrival_rate: float | None = None
    arrivals: Arrivals = field(default_factory=Poisson)
    users: int | None = None
    think: Distribution | None = None
    classes: tuple[JobClass, ...] = field(default_factory=lambda: (JobClass(),))
    estimates: Estimates = field(default_factory=ExactEstimates)
    routing: Routing | None = None
    order: Order | None = Order.FCFS
    slo: float | None = None
    requests: ClientRules | None = None
    kinds: tuple[ServerKind, ...] = ()
    """The servers, if they differ in cores or capacity; those two fields are then not used."""
    percentiles: tuple[Percentile, ...] = in_order(USUAL_PERCENTILES)

    @cached_property
    def shares(self) -> list[float]:
        """Each class's share of the jobs, summing to 1."""
        total = sum(part.share for part in self.classes)
        return [part.share / total for part in self.classes]

    @property
    def laws(self) -> list[Distribution]:
        """Each class's sizes."""
        return [part.sizes for part in self.classes]

    @cached_property
    def sizes(self) -> Distribution:
        """The sizes of all jobs together."""
        return mix(self.laws, self.shares)

    @cached_property
    def speed_counts(self) -> Counter[float]:
        """The number of servers of each speed."""
        rounds, rest = divmod(self.servers, len(self.speeds))
        counts = Counter(self.speeds[:rest])
        counts.update({speed: rounds * n for speed, n in Counter(self.speeds).items()})
        return +counts

    @property
    def load(self) -> float:
        """The work that arrives over the work that all cores can do; 0 in a closed system."""
        total_speed = self.cores * sum(speed * n for speed, n in self.speed_counts.items())
        if self.kinds:
            total_speed = sum(kind.number * kind.speed * kind.cores for kind in self.kinds)
        return (self.arrival_rate or 0.0) * self.sizes.mean / total_speed

    @cached_property
    def acts_as(self) -> Order | None:
        """The simplest order that serves these jobs as `order` does."""
        if self.order in BY_PRIORITY and len({part.priority for part in self.classes}) == 1:
            return Order.FCFS
        blind = isinstance(self.estimates, BlindEstimates)
        if self.order in _BY_SIZE and (blind or self.estimates.exact) and self._one_size:
            return Order.FCFS
        if self.order is Order.SJF and blind:
            # Only the means and the count of jobs are ever taken from this order.
            return Order.RANDOM
        return self.order

    @property
    def _one_size(self) -> bool:
        return self.sizes.cv2 < 1e-12 and len(self.sizes.atoms()[0]) == 1

    @property
    def weighted(self) -> bool:
        """Whether classes get unequal shares of a processor."""
        return self.order is Order.PS and len({part.weight for part in self.classes}) > 1

    @property
    def markovian(self) -> bool:
        """Whether every busy core completes jobs at one rate, whatever has gone before."""
        order = self.acts_as
        sees_sizes = order in _BY_SIZE and not isinstance(self.estimates, BlindEstimates)
        may_idle = order is None or (self.weighted and self.cores > 1)
        return self.sizes.memoryless and not (sees_sizes or may_idle)

    @property
    def symmetric(self) -> bool:
        """Whether the count of jobs depends on the sizes only through their mean."""
        sharing = self.order is Order.PS and not self.weighted
        return sharing or (self.order is Order.PREEMPTIVE_LCFS and self.cores == 1)

    @property
    def may_lock_step(self) -> bool:
        """Whether closed users may keep the phases they start with, as nothing varies smoothly."""
        laws = [self.sizes] if self.think is None else [self.sizes, self.think]
        return all(len(part.atoms()[0]) for law in laws for _, part in law.components())

    @property
    def closed_product_form(self) -> bool:
        """Whether a closed system's count of jobs is as if sizes and thinking were exponential."""
        return self.markovian or (self.symmetric and not self.may_lock_step)


@dataclass(frozen=True)
class Prediction:
    """The best formulas for a scenario, under the names of the result columns."""

    kind: Kind = ""
    source: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    classes: tuple[dict[str, float], ...] = ()
    tail: Tail | None = None
    """The share of servers with at least so many jobs; NaN at lengths too far out to compute."""
    tail_kind: Literal["exact", "limit", "reference", ""] = ""
    reason: str = ""
    """Why there is no formula, if there is none."""
    tiers: tuple[dict[str, float], ...] = ()
    """Each tier's metrics, of this `kind`. A call's response includes that of its own calls."""
