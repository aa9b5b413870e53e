"""The difference between two points, paired by replication.

Replications with one number and one seed get the same jobs, so much of their noise cancels.
Those with different numbers are independent, so the interval holds whatever the runs' lengths.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from lbsim.config.own_metrics import OwnMetrics
from lbsim.config.percentiles import percentile_of
from lbsim.results import metrics
from lbsim.results.failures import with_outcomes
from lbsim.results.metrics import Row
from lbsim.results.tables import Tables

_FEWEST_BEYOND = 10
"""The jobs beyond a percentile that make one replication's estimate of it more than a maximum."""


@dataclass(frozen=True)
class Sample:
    """A point's row of the summary, and its rows of `replications` by column."""

    row: Row
    columns: dict[str, NDArray[np.float64]]
    replications: int
    own_metrics: OwnMetrics = field(default_factory=dict)

    def each(self, metric: str) -> NDArray[np.float64]:
        """Return each replication's estimate, after control variates as in the summary."""
        plain = self.columns.get(metric, np.empty(0))
        return self.columns.get(f"{metric}_adjusted", plain)

    def is_adjusted(self, metric: str) -> bool:
        """Tell whether control variates have changed the estimates."""
        return not np.array_equal(self.each(metric), self.columns[metric])


@dataclass(frozen=True)
class Difference:
    """One point less another, and over it. A half-width is NaN where there is no interval."""

    difference: float = math.nan
    difference_ci: float = math.nan
    ratio: float = math.nan
    ratio_ci: float = math.nan

    @property
    def is_clear(self) -> bool:
        return abs(self.difference) > self.difference_ci


def samples(results: Tables) -> list[Sample]:
    """Return a sample for each row of the summary."""
    summary, table = with_outcomes(results.summary), with_outcomes(results.replications)
    places = table.groupby("point").indices if len(table) else {}
    own_metrics = results.own_metrics
    columns = {
        name: table[name].to_numpy(np.float64)
        for name in table.columns
        if metrics.is_metric(name.removesuffix("_adjusted")) or name in own_metrics
    }
    found = []
    for row in summary.to_dict("records"):
        own = np.asarray(places.get(row["point"], []), np.int64)
        each = {name: column[own] for name, column in columns.items()}
        found.append(Sample(row, each, len(own), own_metrics))
    return found


def widening(replications: int, risk: float) -> float:
    """Return the factor that turns a 95% half-width into one that fails with chance `risk`."""
    # One replication's interval rests on batches, of which there are at least two.
    degrees = max(replications - 1, 1)
    return float(stdtrit(degrees, 1 - risk / 2) / stdtrit(degrees, 0.975))


def difference(one: Sample, other: Sample, metric: str, risk: float = 0.05) -> Difference:
    """Compare two points. The intervals miss the truth with chance `risk`."""
    if metrics.obstacle(one.row, metric) or metrics.obstacle(other.row, metric):
        return Difference()
    value, base = one.row[metric], other.row[metric]
    # A metric of the user's may be negative, and a ratio would then point the wrong way.
    has_ratio = base > 0 and value >= 0
    ratio = value / base if has_ratio else math.nan
    return Difference(
        value - base,
        _half_width(one, other, metric, 1.0, risk),
        ratio,
        _half_width(one, other, metric, ratio, risk) / base if has_ratio else math.nan,
    )


def is_far_above(one: Sample, other: Sample, metric: str, risk: float) -> bool:
    """Tell whether a percentile that has no interval is clearly above one that has.

    If the slowest jobs come in few clusters, a percentile's interval has no upper end. But each
    replication's own percentile then errs low, so those still give it a lower end.
    """
    percentile, each = percentile_of(metric), one.each(metric)
    if not (percentile and len(each) > 1 and each.min() > 0):
        return False
    if (1 - percentile.share) * one.row["jobs"] < _FEWEST_BEYOND * len(each):
        return False
    logs = np.log(each)
    error = logs.std(ddof=1) / math.sqrt(len(each)) * stdtrit(len(each) - 1, 1 - risk / 2)
    lowest = min(math.exp(logs.mean() - error), each.min(), one.row[metric])
    margin = metrics.half_width(other.row, metric) * widening(other.replications, risk)
    return bool(lowest > other.row[metric] + margin + metrics.resolution(metric, lowest))


def _half_width(one: Sample, other: Sample, metric: str, weight: float, risk: float) -> float:
    """Return the half-width of one's estimate less `weight` times the other's."""
    own, others = (metrics.half_width(sample.row, metric) for sample in (one, other))
    if not own + others > 0:
        return math.nan
    first, second = one.each(metric), other.each(metric)
    count = min(one.replications, other.replications)
    # A few replications that all agree on a yes or a no have no spread, but prove little.
    if (
        metric != "recovered"
        and len(first) == len(second) > 1
        and np.isfinite(first + second).all()
    ):
        # The slopes of control variates were fitted to these very runs, and hide some of the noise.
        spent = 1 + (count > 3 and (one.is_adjusted(metric) or other.is_adjusted(metric)))
        error = float(np.std(first - weight * second, ddof=spent)) / math.sqrt(count)
        width = error * float(stdtrit(count - spent, 0.975))
    else:
        width = math.hypot(own, weight * others)
    floor = metrics.resolution(metric, one.row[metric])
    if metrics.is_share(one.row, metric):
        floor = metrics.rare_share(one.row, metric)
    return max(width * widening(count, risk), floor)
