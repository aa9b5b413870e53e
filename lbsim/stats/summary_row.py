"""A row of `summary` or `classes`: each estimate, its interval if that holds, and its formula."""

import math
from dataclasses import replace
from typing import Any

from lbsim.config.percentiles import percentile_of
from lbsim.model.failures import abandons, times_out
from lbsim.stats.doubts import Doubt
from lbsim.stats.intervals import TOO_FEW, Mean
from lbsim.stats.limits import INFINITE, LOST_BEHIND, UNSTEADY, no_limit
from lbsim.stats.pooled import Pooled
from lbsim.stats.precision import WIDEST_TRUSTED, allowing_for_stopping
from lbsim.stats.transient import failures_drift
from lbsim.theory.agreement import contradicts

_MEANS = ("mean_response", "mean_wait", "mean_slowdown", "mean_jobs")
_OUTCOMES = ("throughput", "goodput", "failure_rate", "tries", "wasted_work")
_RATES = ("utilization", "loss_rate", "affinity", "hit_rate", *_OUTCOMES)


def summary_row(
    pooled: Pooled, status: str, doubt: Doubt | None, theory: dict[str, float], kind: str
) -> dict[str, Any]:
    """Return the row. `theory` has the formulas' values, which are of this `kind`."""
    row: dict[str, Any] = {}
    withheld: dict[str, list[str]] = {}
    contradicted = []
    for name, measured in pooled.metrics.items():
        formula = theory.get(name, math.nan)
        mean = _as_shown(pooled, name, measured, status, formula)
        mean = allowing_for_stopping(pooled, name, mean)
        half_width = math.nan if mean.withheld else mean.half_width
        if mean.withheld:
            is_whole = mean.withheld in (UNSTEADY, INFINITE) or ", so " in mean.withheld
            mend = "" if is_whole else f", so {_how_to_see_more(pooled, status)}"
            withheld.setdefault(mean.withheld + mend, []).append(name)
        if contradicts(mean.value, half_width, formula, kind) and doubt is None:
            contradicted.append(name)
        if doubt and doubt.error and name in ("mean_response", "mean_wait"):
            half_width += doubt.error
        row |= {name: mean.value, f"{name}_ci": half_width, f"{name}_theory": formula}
        if name in pooled.own_values:
            row |= pooled.own_values[name].columns(name)
    return row | {
        "jobs": int(pooled.counts().sum()),
        "warmup": pooled.length.warmup,
        "unfinished": int(pooled.unfinished.sum()),
        "starved": int(pooled.starved.sum()) if doubt and doubt.starves else 0,
        "status": status,
        "withheld": "; ".join(f"{', '.join(names)}: {why}" for why, names in withheld.items()),
        "theory_kind": kind,
        "theory_contradicted": ", ".join(contradicted),
    }


def _how_to_see_more(pooled: Pooled, status: str) -> str:
    if not pooled.is_steady and status != "unstable":
        return "raise replications"
    return "lower precision, or raise jobs if that is set" if status == "ok" else "raise jobs"


def _is_fading(pooled: Pooled) -> bool:
    """Tell whether the outcomes of requests are still changing as the queues grow."""
    if pooled.model.tiers and pooled.unfinished.any():
        return True
    if not (abandons(pooled.model) and pooled.sums["served"].any()):
        return False
    failures = pooled.request_metrics["failure_rate"]
    has_yet_to_fail = times_out(pooled.model) and not pooled.sums["dropped"].any()
    is_vague = failures.half_width > WIDEST_TRUSTED * (1 - failures.value)
    return has_yet_to_fail or is_vague or failures_drift(pooled)


def _as_shown(pooled: Pooled, name: str, mean: Mean, status: str, formula: float) -> Mean:
    """Withhold the interval of an average that tends to no finite value."""
    reason = no_limit(pooled, name)
    if reason == LOST_BEHIND:
        return replace(mean, value=math.nan, withheld=reason)
    # How much of a steady run comes after a collapse depends on its length alone.
    if status == "collapsed" and pooled.is_steady:
        return replace(mean, withheld=UNSTEADY)
    if status == "unstable" and (name not in _RATES or (name in _OUTCOMES and _is_fading(pooled))):
        return replace(mean, withheld=UNSTEADY)
    if reason or math.isinf(formula) or (status == "infinite-mean" and name in _MEANS):
        return replace(mean, withheld=reason or INFINITE)
    if status == "infinite-mean" and mean.withheld and percentile_of(name):
        # Such a percentile follows the largest job that was drawn, and can be far too low.
        return replace(mean, value=math.nan)
    if (
        name == "mean_wait"
        and mean.value == 0
        and pooled.metrics["wait_probability"].half_width > 0
    ):
        return replace(mean, withheld=TOO_FEW)
    return mean
