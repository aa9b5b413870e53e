"""What makes one run better than another: first the constraints, then the objective."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from lbsim.config.own_metrics import OwnMetric
from lbsim.config.percentiles import percentile_of
from lbsim.decide.plan.targets import Bound
from lbsim.results import metrics
from lbsim.results.compare.paired import Sample, difference
from lbsim.results.failures import COUNT_FAILURES, counts_failures, failed_share, only_drops
from lbsim.results.metrics import Row

_MOST_FAILURES = 0.01
_FAR = 50
_RISK = 0.01
"""A search makes many comparisons, so each one uses a 99% interval."""


@dataclass(frozen=True)
class Gap:
    """By how much one run is worse than another in the objective, with a paired half-width."""

    excess: float
    doubt: float
    margin: float
    """The excess that is too small to matter."""

    @property
    def is_worse(self) -> bool:
        return self.excess > max(self.margin, self.doubt)

    @property
    def is_far_worse(self) -> bool:
        """Whether finer steps are unlikely to close the gap."""
        return self.excess > _FAR * self.margin + self.doubt

    @property
    def is_better(self) -> bool:
        return -self.excess > max(self.margin, self.doubt)


@dataclass(frozen=True)
class Goal:
    """The objective, the share of it that is too small to matter, and the constraints."""

    metric: str
    tolerance: float
    bounds: tuple[Bound, ...] = ()
    own: OwnMetric | None = None
    """How to read the objective, if it is one of the user's own metrics."""

    @property
    def sign(self) -> int:
        is_high = self.own.is_better_high if self.own else metrics.is_better_high(self.metric)
        return -1 if is_high else 1

    def limiting_failures(self, runs: Iterable[Sample]) -> "Goal":
        """Add a limit on failures, as a short timeout alone would make any latency look good.

        The limit lies above the fewest failures of these runs, which no value seems able to avoid.
        """
        rows = [run.row for run in runs if not metrics.obstacle(run.row, self.metric)]
        failing = [row for row in rows if failed_share(row) > 0]
        asked = [self.metric, *(bound.metric for bound in self.bounds)]
        is_counted = not set(asked).isdisjoint(COUNT_FAILURES) or (
            "loss_rate" in asked and failing and all(map(only_drops, failing))
        )
        if is_counted or not failing or (self.own and self.own.failures):
            return self
        # A percentile says nothing if more requests fail than lie beyond it.
        percentile = percentile_of(self.metric)
        allowed = min(_MOST_FAILURES, 1 - percentile.share if percentile else 1)
        fewest = min(rows, key=failed_share)
        doubt = _or_zero(metrics.half_width(fewest, "failure_rate"))
        unavoidable = failed_share(fewest) + doubt if failed_share(fewest) > allowed / 2 else 0
        limit = float(f"{unavoidable + allowed:.3g}")
        return replace(self, bounds=(*self.bounds, Bound("failure_rate", limit, is_implied=True)))

    def obstacle(self, run: Sample) -> str:
        """Return why a run has no figure to compare, such as `unstable`, or ""."""
        return metrics.obstacle(run.row, self.metric)

    def broken(self, run: Sample, caution: float = 0.0) -> list[Bound]:
        """Return the constraints that a run misses, if it is `caution` half-widths worse."""
        return [bound for bound in self.bounds if _overshoot(bound, run.row, caution) > 0]

    def rank(self, run: Sample) -> tuple[float, float]:
        """Return a key that sorts the best run first. A constraint must be met with confidence."""
        if self.obstacle(run):
            return math.inf, math.inf
        overshoot = sum(max(_overshoot(bound, run.row, 1.0), 0) for bound in self.bounds)
        return min(overshoot, 1e300), self.sign * run.row[self.metric]

    def gap(self, run: Sample, best: Sample) -> Gap:
        """Compare a run with the best."""
        if self.obstacle(run) or self.obstacle(best):
            return Gap(math.inf if self.obstacle(run) else -math.inf, 0.0, 0.0)
        found = difference(run, best, self.metric, _RISK)
        doubt = found.difference_ci
        if math.isnan(doubt):
            doubt = _spread(run.each(self.metric), best.each(self.metric))
        return Gap(self.sign * found.difference, doubt, self.tolerance * self.scale(best))

    def scale(self, run: Sample) -> float:
        """Return what the tolerance is a share of. Of 99.9% attained, the 0.1% missed matters."""
        value = float(run.row[self.metric])
        is_fraction = self.metric in metrics.FRACTIONS or metrics.is_share(run.row, self.metric)
        return abs(1 - value if self.sign < 0 and is_fraction else value)

    def is_as_good(self, run: Sample, best: Sample) -> bool:
        """Tell whether a run is not clearly worse than the best, and meets the same constraints."""
        is_allowed = set(self.broken(run)) <= set(self.broken(best))
        return is_allowed and not self.gap(run, best).is_worse

    def hides_failures(self, run: Sample) -> bool:
        """Tell whether some requests fail, and the objective leaves them out."""
        is_counted = self.own.failures if self.own else counts_failures(self.metric, run.row)
        return failed_share(run.row) > 0 and not is_counted


def _overshoot(bound: Bound, row: Row, caution: float) -> float:
    """Return by what share of its limit a constraint is missed; below 0 if it is met."""
    if metrics.obstacle(row, bound.metric):
        return math.inf
    beyond = (row[bound.metric] - bound.limit) * (-1 if bound.is_floor else 1)
    # A run that saw no failure at all may be too short to prove it, but it is not at fault.
    doubt = _or_zero(metrics.half_width(row, bound.metric)) * (row[bound.metric] != 0)
    return float(beyond + caution * doubt) / abs(bound.limit)


def _spread(one: NDArray[np.float64], other: NDArray[np.float64]) -> float:
    """Return a rough half-width of a difference whose interval is withheld, as in a short run.

    It is never shown, and only keeps the search from taking noise for a difference.
    """
    if len(one) != len(other) or len(one) < 2:
        return 0.0
    error = float(np.std(one - other, ddof=1)) / math.sqrt(len(one))
    return _or_zero(error * float(stdtrit(len(one) - 1, 1 - _RISK / 2)))


def _or_zero(half_width: float) -> float:
    return 0.0 if math.isnan(half_width) else half_width
