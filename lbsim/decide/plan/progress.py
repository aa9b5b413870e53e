"""What a plan tells of its search as it goes."""

import math
from dataclasses import dataclass
from typing import Any

from lbsim.decide.plan.search import Search
from lbsim.decide.plan.trials import Trials
from lbsim.results.units import Units


@dataclass(frozen=True)
class Step:
    """One value that was tried, and where the search stands after it."""

    point: int
    points: int
    labels: dict[str, Any]
    units: Units
    trial: dict[str, Any]
    """What a user's `on_trial` is told, besides the labels."""


def trial_of(value: float, search: Search, trials: Trials) -> dict[str, Any]:
    """Describe the run that just ended. Settings that were refused leave its figures blank."""
    finding = trials.findings.get(value)
    row, metric = (finding.row, finding.bound.metric) if finding else ({}, trials.bounds[0].metric)
    status = row.get("status", "refused")
    has_interval = status != "imprecise"
    return {
        trials.variable.name: value,
        "side": search.sides[value],
        "metric": metric,
        "value": math.nan if status == "unstable" else row.get(metric, math.nan),
        "value_ci": row.get(f"{metric}_ci", math.nan) if has_interval else math.nan,
        "status": status,
        "jobs": row.get("jobs", 0),
        "misses_at": search.misses or math.nan,
        "meets_at": search.meets or math.nan,
    }
