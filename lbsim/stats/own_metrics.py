"""The mean of a user's function of a job, with an interval that holds or the reason why none does.

Nothing is known of the function but its values, so they are examined:

- Their skew may lie on either side. The interval is made for their distance from the least value
  and for that from the greatest, and the wider one is kept.
- Values that are all 0 or 1 are a share. A rare one is bounded, as the share of jobs dropped is.
- Of n values, the largest sqrt(n) give Hill's estimate a of the tail's index. A low one means that
  the mean rests on values too rare to be seen. Otherwise the values beyond the kth largest, x,
  add (k / n) x a / (a - 1) to the mean, and the interval allows for that much with k = 5.
- What unseen huge jobs would add to the mean response is carried over in the ratio of the two
  means' noise, which is how strongly the metric follows the swings of the queues.
- Values that spread as the pth power of the response does, for p of 2 or more, owe more than that
  to huge jobs. They get the allowance of that moment of the sizes, which may be infinite.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lbsim.jit import Floats
from lbsim.measure.metric_tally import BIN_OF_ONE, BINS_AN_OCTAVE, MetricSums
from lbsim.stats.intervals import (
    TOO_FEW,
    Batches,
    Mean,
    batched_ratio,
    independent_batches,
    merged,
)

HEAVY_TAIL = (
    "its values have a heavy tail and their true mean may be far from this or infinite, so cap "
    "them or take their logarithm"
)
UNSEEN_JOBS = (
    "huge jobs that are too rare to be seen may make its true mean infinite, so bound the sizes "
    "or measure a share of the jobs"
)
_ALL_ALIKE = "every job gave it the same value"
FOR_GOOD = (HEAVY_TAIL, UNSEEN_JOBS, _ALL_ALIKE)
"""The reasons for which a run is not made longer."""
_LIGHTEST_HEAVY = 1.8
_HIGHEST_POWER, _MOST_UNSEEN = 3, 0.5
_FEWEST_VALUES, _FEWEST_IN_TAIL, _RARE = 30, 20, 5


@dataclass(frozen=True)
class Run:
    """What a point's own statistics say that bears on any metric of its jobs."""

    batches: Batches
    is_random: bool
    unseen: float
    """The allowance of the mean response for rare inputs, over its plain half-width."""
    of_power: Callable[[int], float]
    """The share that huge jobs would add to the mean of a power of the response."""
    responses: tuple[Floats, Floats]
    """The edges of the response's histogram, and the jobs below each."""
    as_share: Callable[[Mean, float], Mean]
    """Bounds a share of so many jobs if it is rare, and allows for rare inputs."""


class OwnValues:
    """One metric's sums, by replication and batch, over some classes."""

    def __init__(self, parts: Sequence[MetricSums], classes: slice) -> None:
        sums = np.array([part.batches[classes].sum(axis=0) for part in parts])
        self._counts, self._totals = sums[..., 0], sums[..., 1]
        self.jobs = int(self._counts.sum())
        self.least = min(float(part.least[classes].min()) for part in parts)
        self.greatest = max(float(part.greatest[classes].max()) for part in parts)
        self._magnitudes = np.sum([part.magnitudes[classes].sum(axis=0) for part in parts], 0)
        self._are_whole = all(part.are_whole for part in parts)

    def columns(self, name: str) -> dict[str, float]:
        """Return what a row of the summary says of the values, beside their mean."""
        least, greatest = (self.least, self.greatest) if self.jobs else (math.nan, math.nan)
        return {f"{name}_jobs": self.jobs, f"{name}_min": least, f"{name}_max": greatest}

    def mean(self, run: Run) -> Mean:
        """Return the mean over the jobs that were not left out."""
        each = self._totals.sum(axis=1) / self._counts.sum(axis=1)
        mean = Mean(float(self._totals.sum() / self._counts.sum()), math.nan, each)
        if not (self.jobs and (run.is_random or len(each) > 1)):
            return mean
        batches = self._batches(run.batches)
        mean = replace(mean, half_width=self._half_width(batches))
        if self.is_share:
            rarer = run.as_share(replace(mean, value=min(mean.value, 1 - mean.value)), self.jobs)
            return replace(mean, half_width=rarer.half_width)
        if not (run.is_random or mean.half_width > 0):
            return mean
        if reason := self._obstacle(mean, batches, run):
            return replace(mean, withheld=reason)
        power = self._power(*run.responses)
        if math.isinf(unseen := run.of_power(power) if power > 1 else 0.0):
            return replace(mean, withheld=UNSEEN_JOBS)
        errors = self._beyond_sight(), run.unseen * mean.half_width, unseen * self.magnitude
        return replace(
            mean.widened(math.hypot(*errors)), withheld=TOO_FEW * (unseen > _MOST_UNSEEN)
        )

    @property
    def is_share(self) -> bool:
        """Whether every value is 0 or 1. A constant must also be a truth value or an integer."""
        is_binary = {self.least, self.greatest} <= {0, 1}
        is_binary &= self._magnitudes[BIN_OF_ONE] == self._magnitudes.sum()
        return bool(is_binary and (self._are_whole or self.least < self.greatest))

    @property
    def magnitude(self) -> float:
        """The mean of the absolute values, roughly."""
        middles = 2 ** ((np.arange(len(self._magnitudes)) + 0.5 - BIN_OF_ONE) / BINS_AN_OCTAVE)
        return float(self._magnitudes @ middles) / max(self.jobs, 1)

    def _batches(self, most: Batches) -> Batches:
        if most.independent == 1:
            return most
        own = independent_batches(self._totals, self._counts)
        return most._replace(independent=min(own, most.independent))

    def _half_width(self, batches: Batches) -> float:
        if self.least == self.greatest:
            return math.nan
        above = self._totals - self.least * self._counts
        below = self.greatest * self._counts - self._totals
        return float(np.fmax(*(batched_ratio(x, self._counts, batches)[1] for x in (above, below))))

    def _obstacle(self, mean: Mean, batches: Batches, run: Run) -> str:
        """Return why no interval holds, or ""."""
        if self.least == self.greatest:
            return _ALL_ALIKE
        if not math.isfinite(run.unseen):
            return UNSEEN_JOBS
        if self._tail_index < _LIGHTEST_HEAVY:
            return HEAVY_TAIL
        rows = merged(self._counts, batches.independent).ravel()
        is_spread = rows.sum() ** 2 / (rows @ rows) >= min(len(rows) / 2, _FEWEST_VALUES)
        room = min(mean.value - self.least, self.greatest - mean.value)
        is_scarce = self.jobs < _FEWEST_VALUES or not is_spread or mean.half_width > room
        return TOO_FEW * is_scarce

    @cached_property
    def _from_the_top(self) -> Floats:
        """The values in the highest bin, in the two highest, and so on."""
        return np.asarray(np.cumsum(self._magnitudes[::-1]))

    @cached_property
    def _tail_index(self) -> float:
        """Hill's estimate, for values in bins. Infinite if there are too few to show a tail."""
        above = self._from_the_top
        if above[-1] < 5 * _FEWEST_IN_TAIL:
            return math.inf
        lowest = int(above.searchsorted(max(math.sqrt(above[-1]), _FEWEST_IN_TAIL)))
        # In a power law, the bins by which a value passes the lowest one are geometric.
        excess = above[:lowest].sum() / above[lowest]
        return math.log2(1 + 1 / excess) * BINS_AN_OCTAVE if excess else math.inf

    def _beyond_sight(self) -> float:
        """Return what the values that are too rare to be seen a few times add to the mean."""
        return _RARE / self.jobs * self._largest(_RARE) / (self._tail_index - 1)

    def _largest(self, rank: float) -> float:
        """Return the absolute value of this rank from the top, to within its bin."""
        above = self._from_the_top
        place = len(above) - 1 - int(above.searchsorted(min(rank, above[-1])))
        return float(2 ** ((place - BIN_OF_ONE) / BINS_AN_OCTAVE))

    def _power(self, edges: Floats, below: Floats) -> int:
        """Return the power of the response that spreads as the top tenth of the values do."""
        ranks = np.array([_RARE, self._from_the_top[-1] / 10])
        if ranks[1] < _FEWEST_IN_TAIL or below[-1] <= ranks[1]:
            return 1
        high, low = np.interp(below[-1] - ranks, below, edges)
        spread = math.log(self._largest(ranks[0]) / self._largest(ranks[1]))
        return round(min(spread / math.log(high / low), _HIGHEST_POWER)) if high > low > 0 else 1
