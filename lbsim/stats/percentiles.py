"""Percentiles, from the replications' histograms, with Woodruff's intervals.

The share of jobs beyond a percentile has an interval like any other ratio. Its two ends, mapped
back through the histogram, are the ends of the percentile's interval.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lbsim.config.percentiles import Percentile
from lbsim.jit import Floats
from lbsim.measure.histogram import PER_OCTAVE, cumulate, quantiles
from lbsim.measure.outcome import Outcome
from lbsim.measure.tally import RESPONSE, SLOWDOWN, WAIT
from lbsim.stats.intervals import TOO_FEW, Mean, ratio_of_any_width, student

TALLIED_AS = {"response": RESPONSE, "wait": WAIT, "slowdown": SLOWDOWN}
"""Each measure's place among a tally's histograms."""
_BEHIND_HUGE_JOBS = "it depends on rare jobs that are larger than any that the run drew"

_FEWEST_BEYOND = 10
_MOST_DOUBT = 2.0
"""The widest half-width of the share beyond a percentile, over that share, that still holds."""
_ENOUGH_TO_SEE_A_GAP = 100_000
_EMPTY = 0.01
"""Jobs this thin, as a share of the tail for each unit of log response, leave a gap."""
_NEAR = 0.1


@dataclass(frozen=True)
class Histograms:
    """One measure of the jobs of some classes, in each replication."""

    edges: Floats
    below: Floats
    """By replication, the jobs below each edge."""
    extremes: Floats
    """By replication, the least and the greatest value."""
    values: list[Floats] | None
    """By replication, the values themselves, if there are few."""

    @classmethod
    def of(cls, outcomes: Sequence[Outcome], classes: slice, measure: int) -> "Histograms":
        edges, below = cumulate([[h[measure] for h in o.histograms[classes]] for o in outcomes])
        ends = np.array([outcome.extremes[classes, measure] for outcome in outcomes])
        extremes = np.stack([ends[..., 0].min(axis=1), ends[..., 1].max(axis=1)], axis=1)
        values = [
            kept[:, measure]
            if classes.start is None
            else kept[kept[:, -1] == classes.start, measure]
            for outcome in outcomes
            if (kept := outcome.values) is not None
        ]
        return cls(edges, below, extremes, values if len(values) == len(outcomes) else None)

    def quantiles(self, shares: Floats, replications: slice = slice(None)) -> Floats:
        """Return the least values with these shares of the jobs at or under them."""
        below, extremes = self.below[replications].sum(axis=0), self.extremes[replications]
        if not below[-1]:
            return shares * np.nan
        if self.values is None:
            found = quantiles(self.edges, below, shares)
            return np.asarray(found.clip(extremes[:, 0].min(), extremes[:, 1].max()))
        values = np.sort(np.concatenate(self.values[replications]))
        ranks = np.ceil(shares * len(values) * (1 - 1e-12)).astype(np.int64)
        return np.asarray(values[ranks.clip(1, len(values)) - 1])


def percentiles(
    wanted: Sequence[Percentile], seen: Histograms, is_random: bool, stuck: float
) -> dict[str, Mean]:
    """Return one measure's percentiles. `stuck` is the share of jobs that may be wrongly quick."""
    edges, below = seen.edges, seen.below
    shares = np.array([each.share for each in wanted])
    values = seen.quantiles(shares)
    places = np.minimum(edges.searchsorted(values), len(edges) - 1) * (values > 0)
    _, sampled = ratio_of_any_width(below[:, -1:] - below[:, places], below[:, -1:])
    beyond = 1 - shares
    doubt = np.nan_to_num(sampled) / beyond
    # The share is skewed, so its interval is taken on a log scale.
    sides = np.array([[1], [-1]])
    ends = beyond + sides * np.hypot(beyond * np.expm1(sides * doubt), stuck)
    lowest, highest = seen.quantiles(1 - ends)
    each = np.array([seen.quantiles(shares, slice(k, k + 1)) for k in range(len(below))])
    spread = student(len(below) - 1) * each.std(axis=0) / np.sqrt(max(len(below) - 1, 1))
    half_widths = np.where(sampled > 0, np.maximum(highest - values, values - lowest), spread)
    half_widths = np.maximum(half_widths, values / PER_OCTAVE / 2)
    half_widths[~(is_random & (half_widths > 0))] = np.nan
    # In each case the upper end of the interval lies beyond all that was seen.
    is_scarce = (
        (beyond * below[:, -1].sum() < _FEWEST_BEYOND) | (doubt > _MOST_DOUBT) | (ends[1] <= 0)
    )
    reasons = np.where(stuck > beyond / 2, _BEHIND_HUGE_JOBS, np.where(is_scarce, TOO_FEW, ""))
    return {
        name: Mean(float(values[k]), float(half_widths[k]), each[:, k], str(reasons[k]) * is_random)
        for k, name in enumerate(percentile.name for percentile in wanted)
    }


def gap_beside(
    percentile: Mean, share: float, edges: Floats, by_replication: Floats
) -> tuple[float, float] | None:
    """Return a stretch of a percentile's interval in which hardly any job lies, if there is one.

    If 1% of jobs are slow and the rest quick, the 99th percentile falls on either side by chance,
    however long the run. `by_replication` has the jobs below each edge.
    """
    below = by_replication.sum(axis=0)
    tail = min(share, 1 - share) * below[-1]
    if tail < _ENOUGH_TO_SEE_A_GAP:
        return None
    for reach in (percentile.half_width, -percentile.half_width):
        low, high = sorted(percentile.value + reach * part for part in (0.25, 0.75))
        under, up_to = np.interp([low, high], edges, below)
        is_inside = low > 0 and under > 0 and up_to < below[-1]
        is_near = abs(under - share * below[-1]) < _NEAR * tail
        if is_inside and is_near and up_to - under < _EMPTY * tail * math.log(high / low):
            return low, high
    return None
