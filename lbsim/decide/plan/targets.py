"""The target of a plan, such as `p99_response < 5`, and whether a run meets it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from lbsim.config.errors import ConfigError, brief, within
from lbsim.config.own_metrics import NO_METRICS, OwnMetric, OwnMetrics
from lbsim.config.percentiles import percentile_of
from lbsim.config.units import in_seconds
from lbsim.model.failures import can_fail
from lbsim.model.model import Model
from lbsim.results import metrics
from lbsim.results.failures import COUNT_FAILURES
from lbsim.results.metrics import Row
from lbsim.results.units import dimensions_of_column

Side = Literal["meets", "misses", "unsure"]

_MOST_FAILURES = 0.01
_BOUND = re.compile(
    r"([\w\s-]+?)\s*([<>])=?\s*(-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%|/?\s*[^\W\d][\w. ]*|)"
)


@dataclass(frozen=True)
class Bound:
    """A limit on one metric: from below if the metric is better high, else from above."""

    metric: str
    limit: float
    has_unit: bool = False
    is_implied: bool = False
    """Whether the plan added it to the target."""
    own: OwnMetric | None = None
    """How to read the metric, if it is one of the user's."""

    @property
    def is_floor(self) -> bool:
        return self.own.is_better_high if self.own else metrics.is_better_high(self.metric)

    def __str__(self) -> str:
        return f"{self.metric} {'>' if self.is_floor else '<'} {self.limit:g}"

    def room(self, row: Row) -> float:
        """Return by how much the estimate is on the good side of the limit."""
        is_fragile = row["status"] in metrics.TWO_REGIMES and self.metric != "recovered"
        if is_fragile or metrics.obstacle(row, self.metric):
            return -math.inf
        return float(self.limit - row[self.metric]) * (-1 if self.is_floor else 1)

    def side(self, row: Row, caution: float) -> Side:
        """Say where the interval, made `caution` times as wide, lies."""
        room, doubt = self.room(row), caution * metrics.half_width(row, self.metric)
        if room < -doubt or room == -math.inf:
            return "misses"
        # What makes a run imprecise, such as an empty start, flatters it.
        return "meets" if room >= doubt and row["status"] != "imprecise" else "unsure"


def implied_bounds(bounds: Sequence[Bound], model: Model) -> list[Bound]:
    """Return the bound on failures that a target of latency takes for granted.

    Latency leaves out the requests that fail, so a timeout of 1 s alone would meet `p99 < 1s`.
    """
    names = {bound.metric for bound in bounds}
    counting = {*COUNT_FAILURES, *["loss_rate"] * (not model.has_requests)}
    is_of_successes = any(metrics.is_of_successes(name, model.own_metrics) for name in names)
    if not can_fail(model) or names & counting or not is_of_successes:
        return []
    # A percentile says nothing if more requests fail than lie beyond it.
    tails = [round(1 - each.share, 9) for each in map(percentile_of, names) if each]
    return [Bound("failure_rate", min([_MOST_FAILURES, *tails]), is_implied=True)]


def parse_target(target: object, own: OwnMetrics = NO_METRICS) -> list[Bound]:
    """Read bounds joined by `and`."""
    parts = re.split(r"(?i)\band\b", target[:1000]) if isinstance(target, str) else [""]
    return [_bound(part.strip(), target, own) for part in parts]


def _bound(text: str, target: object, own: OwnMetrics) -> Bound:
    if not (found := _BOUND.fullmatch(text)):
        raise ConfigError(f'cannot read {brief(target)}; write it as in "p99_response < 5"')
    name, sign, digits, unit = found.groups()
    metric, percent = metrics.metric_named(name, own), unit == "%"
    if unit and not percent:
        with within(metric):
            limit = in_seconds(digits + unit, *dimensions_of_column(metric, own))
            if isinstance(limit, str):
                raise ConfigError(f"cannot read {brief(limit)}; give a plain number")
        bound = Bound(metric, limit, has_unit=True, own=own.get(metric))
    else:
        bound = Bound(metric, float(digits) / (100 if percent else 1), own=own.get(metric))
    if not 0 < (abs(bound.limit) if bound.own else bound.limit) < math.inf:
        side = "other than" if bound.own else "above"
        raise ConfigError(f"{brief(text)}: the limit must be a number {side} 0")
    if percent and not (metric in metrics.FRACTIONS or (bound.own and not bound.own.measures)):
        raise ConfigError(f"{brief(text)}: {bound.metric} is not a share; remove the %")
    if (sign == ">") != bound.is_floor:
        better = f"{metric} {'>' if bound.is_floor else '<'} {digits}{unit}"
        if bound.own:
            raise ConfigError(
                f"{brief(text)} asks for a worse system, as {bound.own.better} values of {metric} "
                f'count as better; write "{better}", or change the metric\'s option better'
            )
        raise ConfigError(f'{brief(text)} asks for a worse system; write "{better}"')
    return bound
