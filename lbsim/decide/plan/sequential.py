"""A sequential test: runs a point in ever longer rounds, until it is clear which side it is on.

The rounds are those of any run. Each is judged at the precision that it has reached, so a target
is met only by a round that would be `ok` as an ordinary run of that precision.

Every look at the data is another chance of a wrong verdict. So the last look widens the 95%
interval 1.35 times, which leaves about 0.5% on each side, and earlier looks widen it more: by a
further 0.3 for each halving of the width that is still to come, up to 2.5 times.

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
from lbsim.stats.tier_pools import pool
from lbsim.stats.transient import failures_drift, is_drifting

_LAST_CAUTION, _CAUTION_A_HALVING, _MOST_CAUTION = 1.35, 0.3, 2.5
_NARROWING = 1.6
"""How many times narrower each round's interval should be. That takes about 3 times the jobs."""
_LEAST_RISK, _MOST_RISK = 0.0005, 0.003
_WORSEN_AS_QUEUES_FILL = ("mean_jobs", "utilization", "loss_rate", "failure_rate", "slo_attainment")
"""Besides the metrics of latency."""


@dataclass(frozen=True)
class Finding:
    """How a test ended."""

    row: Row
    side: Side | None
    """None if a glance was too short to tell."""
    bound: Bound
    """The bound that decided it, or that is still in doubt."""


@dataclass
class SequentialTest:
    """One point against a target."""

    model: Model
    bounds: Sequence[Bound]
    finest: float | None
    """The precision at which to give up; None if the settings fix the length of the run."""
    is_glance: bool
    """Whether a longer test will follow, should `max_jobs` cut this one short."""
    row_of: Callable[[PointResult], Row]

    def __post_init__(self) -> None:
        self._run = PointRun(self._at(WIDEST_TRUSTED) if self.finest else self.model)

    def first_length(self) -> RunLength:
        """Return the length of the first round."""
        return self._run.first_length()

    def look(self, length: RunLength, outcomes: Sequence[Outcome]) -> Finding | RunLength:
        """Return the finding after a round, or else the round to run next."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.finest:
                return self._look(length, outcomes, min(self.finest, WIDEST_TRUSTED))
            found = Round(self._run, self.model, length, outcomes)
            return found.longer or self._judged(self.row_of(found.result()), _LAST_CAUTION)

    def _look(
        self, length: RunLength, outcomes: Sequence[Outcome], finest: float
    ) -> Finding | RunLength:
        def judged_at(precision: float) -> Round:
            return Round(self._run, self._at(max(precision, finest)), length, outcomes)

        width = relative_width(pool(self.model, length, outcomes))[0]
        reached = max(width, finest) if width < WIDEST_TRUSTED else WIDEST_TRUSTED
        found = judged_at(reached)
        risk = _LEAST_RISK if found.longer else max(_MOST_RISK * finest / reached, _LEAST_RISK)
        if missed := next((b for b in self.bounds if _is_missed(b, found.pooled, risk)), None):
            row = self.row_of(found.result())
            # Its advice on how to get a precise value is beside the point.
            return Finding(
                {**row, "note": ""} if row["status"] == "imprecise" else row, "misses", missed
            )
        if found.longer:
            return found.longer
        row = self.row_of(found.result())
        caution = _LAST_CAUTION + _CAUTION_A_HALVING * math.log2(reached / finest)
        is_trusted = row["status"] != "imprecise"
        finding = self._judged(row, min(caution, _MOST_CAUTION) if is_trusted else _MOST_CAUTION)
        if finding.side != "unsure":
            return finding
        if is_trusted and (longer := judged_at(reached / _NARROWING).longer):
            return longer
        if self.is_glance and not (is_trusted and reached == finest):
            return replace(finding, side=None)
        return self._judged(row, _LAST_CAUTION) if is_trusted else finding

    def _at(self, precision: float) -> Model:
        settings = self.model.settings.model_copy(update={"precision": precision})
        return replace(self.model, settings=settings)

    def _judged(self, row: Row, caution: float) -> Finding:
        findings = [Finding(row, bound.side(row, caution), bound) for bound in self.bounds]
        return min(findings, key=lambda each: ("misses", "unsure", "meets").index(str(each.side)))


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
