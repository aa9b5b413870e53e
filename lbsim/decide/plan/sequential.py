"""A sequential test: runs a point in ever longer rounds, until it is clear which side it is on.

The rounds are those of any run. Each is judged at the precision that it has reached, so a target
is met only by a round that would be `ok` as an ordinary run of that precision.

Every look at the data is another chance of a wrong verdict. So the last look widens the 95%
interval 1.35 times, which leaves about 0.5% on each side, and earlier looks widen it more: by a
further 0.3 for each halving of the width that is still to come, up to 2.5 times. A search for a
speed or a load tries many values ever nearer the limit, so its last look widens it 1.55 times.

Near overload a run takes very long to settle, but a miss is clear long before, as queues that start
empty only get worse. Such a run is too skewed for its interval to hold. By Jensen's inequality,
though, a mean is at least the geometric mean, whatever the skew. So Student's t on the logarithms
of the replications gives a lower bound. Its risk is 0.3% at the last look, and falls in inverse
proportion to the width, down to 0.05%. It also serves under heavy tails, where an interval is wide
only to allow for huge jobs that were not drawn, which cannot make a miss any less of one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from lbsim.decide.plan.targets import Bound, Side
from lbsim.jit import Floats
from lbsim.measure.outcome import Outcome
from lbsim.measure.run_length import RunLength
from lbsim.model.model import Model
from lbsim.model.time_scales import cycle_jobs
from lbsim.results import metrics
from lbsim.results.metrics import Row
from lbsim.run.point import PointResult, PointRun, Round
from lbsim.stats.intervals import merged
from lbsim.stats.pooled import Pooled
from lbsim.stats.precision import WIDEST_TRUSTED, relative_width
from lbsim.stats.rounds import first_length
from lbsim.stats.tier_pools import pool
from lbsim.stats.transient import failures_drift, is_drifting

SHORT_JOBS = 2_000_000
"""The most jobs, in all replications, of a run that counts as short."""

_LAST_CAUTION, _LAST_CAUTION_NEAR_THE_LIMIT = 1.35, 1.55
_CAUTION_A_HALVING, _MOST_CAUTION = 0.3, 2.5
_NARROWING, _NARROWING_OF_LONG_RUNS = 1.6, 1.25
"""How many times narrower the next interval should be. They take about 3 and 1.7 times the jobs."""
_TOKEN_RUN = RunLength(0, 1024)
"""For a point that the settings show to be overloaded, so that it has a row and a note."""
_LEAST_RISK, _MOST_RISK = 0.0005, 0.003
_WORSEN_AS_QUEUES_FILL = ("mean_jobs", "utilization", "loss_rate", "failure_rate", "slo_attainment")
"""Besides the metrics of latency."""


@dataclass(frozen=True)
class Finding:
    """Where a test stands after a round."""

    row: Row
    side: Side
    bound: Bound
    """The bound that decided it, or that is still in doubt."""
    longer: RunLength | None = None
    """The round to run next, unless the test has ended."""


@dataclass
class SequentialTest:
    """One point against a target."""

    model: Model
    bounds: Sequence[Bound]
    finest: float | None
    """The precision at which to give up; None if the settings fix the length of the run."""
    is_whole: bool
    """Whether the search is over whole numbers, which seldom lie very near the limit."""
    row_of: Callable[[PointResult], Row]

    def __post_init__(self) -> None:
        self._run = PointRun(self.model)
        self._last_caution = _LAST_CAUTION if self.is_whole else _LAST_CAUTION_NEAR_THE_LIMIT

    def first_length(self) -> RunLength:
        """Return the length of the first round."""
        run, settings = self._run, self.model.settings
        if self.finest is None or settings.is_episode:
            return run.first_length()
        if run.is_unstable:
            return _TOKEN_RUN
        if run.foregone:
            return run.first_length()
        most = min(settings.max_jobs, SHORT_JOBS)
        return first_length(self._with(precision=WIDEST_TRUSTED, max_jobs=most), None)

    def look(self, length: RunLength, outcomes: Sequence[Outcome]) -> Finding:
        """Test the target on the outcomes of a round."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.finest:
                return self._look(length, outcomes, min(self.finest, WIDEST_TRUSTED))
            found = Round(self._run, self.model, length, outcomes)
            row = self.row_of(found.result())
            if found.longer:
                return Finding(row, "unsure", self.bounds[0], found.longer)
            return self._judged(row, _LAST_CAUTION)

    def _look(self, length: RunLength, outcomes: Sequence[Outcome], finest: float) -> Finding:
        def judged_at(precision: float) -> Round:
            return Round(self._run, self._with(precision=max(precision, finest)), length, outcomes)

        width = relative_width(pool(self.model, length, outcomes))[0]
        reached = max(width, finest) if width < WIDEST_TRUSTED else WIDEST_TRUSTED
        found = judged_at(reached)
        row = self.row_of(found.result())
        risk = _LEAST_RISK if found.longer else max(_MOST_RISK * finest / reached, _LEAST_RISK)
        if missed := next((b for b in self.bounds if _is_missed(b, found.pooled, risk)), None):
            # Its advice on how to get a precise value is beside the point.
            note = "" if row["status"] == "imprecise" else row["note"]
            return Finding({**row, "note": note}, "misses", missed)
        if found.longer:
            status = "imprecise" if row["status"] == "ok" else row["status"]
            return Finding({**row, "status": status}, "unsure", self.bounds[0], found.longer)
        if row["status"] == "imprecise":
            return self._judged(row, _MOST_CAUTION)
        caution = self._last_caution + _CAUTION_A_HALVING * math.log2(reached / finest)
        finding = self._judged(row, min(caution, _MOST_CAUTION))
        if finding.side != "unsure":
            return finding
        is_cheap_to_extend = length.cell and length.total * len(outcomes) > SHORT_JOBS
        narrowing = _NARROWING_OF_LONG_RUNS if is_cheap_to_extend else _NARROWING
        if longer := judged_at(reached / narrowing).longer:
            return replace(finding, longer=longer)
        return self._judged(row, self._last_caution)

    def _with(self, **settings: float) -> Model:
        return replace(self.model, settings=self.model.settings.model_copy(update=settings))

    def _judged(self, row: Row, caution: float) -> Finding:
        findings = [Finding(row, bound.side(row, caution), bound) for bound in self.bounds]
        return min(findings, key=lambda each: ("misses", "unsure", "meets").index(each.side))


def _is_missed(bound: Bound, pooled: Pooled, risk: float) -> bool:
    """Tell whether a bound is missed beyond doubt, even if the run has not settled."""
    worsens = metrics.is_of_successes(bound.metric) or bound.metric in _WORSEN_AS_QUEUES_FILL
    if not (worsens and pooled.is_steady and bound.metric in pooled.metrics):
        return False
    values, limit = pooled.metrics[bound.metric].by_replication, bound.limit
    if bound.is_floor:
        values, limit = 1 - values, 1 - limit
    return lower_bound(values, risk) > limit and not _may_improve(pooled)


def lower_bound(values: Floats, risk: float) -> float:
    """Return a lower confidence bound on the mean of independent, positive, skewed values."""
    if len(values) < 2 or not (values > 0).all():
        return -math.inf
    logs = np.log(values)
    error = logs.std(ddof=1) / math.sqrt(len(logs))
    return float(np.exp(logs.mean() - stdtrit(len(logs) - 1, 1 - risk) * error))


def _may_improve(pooled: Pooled) -> bool:
    """Tell whether the start may be worse than the steady state.

    Users may all begin at once, caches begin cold, a policy may have to learn, and a part of a
    cycle may be its peak.
    """
    model = pooled.model
    if model.settings.users or any(tier.cache for tier in model.tier_models):
        return True
    if pooled.length.jobs < 0.99 * cycle_jobs(model):
        return True
    sums = pooled.sums
    if is_drifting(pooled) and _falls(sums["response"], sums["served"]):
        return True
    return failures_drift(pooled) and _falls(sums["dropped"], pooled.ended)


def _falls(sums: Floats, counts: Floats) -> bool:
    early, late = merged(sums, 2).sum(axis=0) / merged(counts, 2).sum(axis=0)
    return bool(late < early)
