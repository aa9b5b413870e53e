"""What comparisons, plans and checks need to know of each metric."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from lbsim.config.errors import ConfigError, unknown
from lbsim.config.own_metrics import NO_METRICS, OwnMetrics
from lbsim.config.percentiles import USUAL_PERCENTILES, in_order, metric_spelling, percentile_of

Row = Mapping[Any, Any]
"""A row of a result table, by column."""

ROUNDING = 1e-9
"""Relative differences below this are those of floating point."""

MEANS = ("mean_response", "mean_wait", "mean_slowdown", "mean_jobs")
PERCENTILES = {each.name: each.share for each in in_order(USUAL_PERCENTILES)}
"""Those that every point has. `percentile_of` also knows those that a config may add."""
SHARES = (
    "wait_probability",
    "loss_rate",
    "slo_miss_rate",
    "failure_rate",
    "slo_attainment",
    "hit_rate",
)
"""Shares of the jobs or requests that were counted."""
FRACTIONS = (*SHARES, "utilization", "affinity", "wasted_work", "recovered")
"""All that lie between 0 and 1."""
RATES = ("throughput", "goodput")
METRICS = (*MEANS, *PERCENTILES, *FRACTIONS, *RATES, "tries", "recovery_time")
PATH_PARTS = ("service", "wait", "other")
"""The parts of a tier's time on the critical path: `path_` of all requests, `tail_` of the slow."""
ONLY_OF_TIERS = (
    *("visits", "tries_per_call", "mean_threads", "thread_use"),
    *(f"{whose}_{part}" for whose in ("path", "tail") for part in PATH_PARTS),
)
OF_TIERS = (
    *("mean_response", "p50_response", "p95_response", "p99_response"),
    *("mean_wait", "mean_jobs", "utilization"),
    *("tries", "failure_rate", "goodput", "wasted_work", "hit_rate", *ONLY_OF_TIERS),
)
BETTER_HIGH = (*RATES, "affinity", "slo_attainment", "hit_rate", "recovered")
NEUTRAL = ("utilization",)
NEEDS = {
    **dict.fromkeys(("slo_miss_rate", "slo_attainment"), "set slo"),
    "affinity": "set keys",
    "hit_rate": "set cache",
    **dict.fromkeys(
        ("wasted_work", "try_share"),
        "set timeout, hedge, error_rate or another setting of requests",
    ),
    **dict.fromkeys(
        ("recovered", "recovery_time"), "set outages, slowdowns or surges that happen once"
    ),
}
"""The metrics that not every point has, and how to get them."""
OF_SUCCESSES = (*MEANS[:3], *PERCENTILES, "wait_probability", "slo_miss_rate")
"""The metrics of latency, which leave out the requests that failed."""

TWO_REGIMES = ("collapsed", "metastable")
"""The statuses of points at which an overload keeps itself going, or would."""
NONE_SUCCEEDED, NOT_RECOVERED = "none succeeded", "not recovered"

_HALF_BIN = 1 / 256
_FEWEST_EVENTS = 10


def metric_named(name: object, own: Collection[str] = ()) -> str:
    """Return a metric's column name, from any spelling."""
    if not (is_metric(metric := metric_spelling(name)) or metric in own):
        if found := percentile_of(f"{metric}_response"):
            raise ConfigError(f"unknown metric {metric!r}; did you mean {found.name!r}?")
        raise unknown("metric", name, (*METRICS, *own))
    return metric


def is_metric(column: str) -> bool:
    """Tell whether a column is that of a built-in metric, which may be any percentile."""
    return column in METRICS or percentile_of(column) is not None


def is_own(row: Row, metric: str) -> bool:
    """Tell whether a metric is one of the user's, which alone have their greatest value shown."""
    return f"{metric}_max" in row


def is_share(row: Row, metric: str) -> bool:
    """Tell whether a metric is a share of jobs, as one of the user's is if it is 0 or 1 for all."""
    if is_own(row, metric):
        return {row[f"{metric}_min"], row[f"{metric}_max"]} <= {0, 1}
    return metric in SHARES


def is_better_high(metric: str, own: OwnMetrics = NO_METRICS) -> bool:
    """Tell whether more of a metric is better."""
    return own[metric].is_better_high if metric in own else metric in BETTER_HIGH


def is_of_successes(metric: str, own: OwnMetrics = NO_METRICS) -> bool:
    """Tell whether a metric leaves out the requests that failed, as those of latency do."""
    if metric in own:
        return not own[metric].failures
    return metric in OF_SUCCESSES or percentile_of(metric) is not None


def how_to_get(metric: str) -> str:
    """Say which setting gives a metric that some results lack; "" if none is needed."""
    return f'set percentiles = ["{metric}"]' if percentile_of(metric) else NEEDS.get(metric, "")


def require_direction(metric: str) -> None:
    """Refuse a metric that is better neither high nor low."""
    if metric in NEUTRAL:
        raise ConfigError(
            f"{metric} is better neither high nor low, so it cannot rank anything; use another "
            "metric"
        )


def resolution(metric: str, value: float) -> float:
    """Return the error that no length of run removes: percentiles come from a histogram."""
    return abs(value) * (_HALF_BIN if percentile_of(metric) else ROUNDING)


def is_single_run(row: Row) -> bool:
    """Tell whether a point has one outcome and no interval, as a replayed trace has."""
    if "is_single_run" in row:
        return bool(row["is_single_run"])
    # Where few requests succeeded the mean response has no interval, however many runs there were.
    has_no_mean = math.isnan(row["mean_response"]) or row["status"] == "collapsed"
    witness = "failure_rate_ci" if has_no_mean else "mean_response_ci"
    return row["status"] in ("ok", *TWO_REGIMES) and math.isnan(row.get(witness, math.nan))


def rare_share(row: Row, metric: str = "") -> float:
    """Return the share of jobs that an event seldom or never seen in a run may still have."""
    return float(_FEWEST_EVENTS / max(row.get(f"{metric}_jobs", row["jobs"]), 1))


def half_width(row: Row, metric: str) -> float:
    """Return the 95% half-width, also where replications agree; NaN if it is not known."""
    value, width = row.get(metric, math.nan), row.get(f"{metric}_ci", math.nan)
    if is_single_run(row):
        return 0.0
    if is_own(row, metric) and math.isnan(width):
        return math.nan
    # A count that is the same for every request, as where all retries fail, is any whole number.
    whole = value % 1 if metric in ("tries", "tries_per_call", "visits") else value
    if math.isnan(width) and min(abs(whole), abs(whole - 1)) < ROUNDING:
        width = 0.0
    if is_share(row, metric) and width < rare_share(row, metric):
        return rare_share(row, metric)
    return float(width)


def obstacle(row: Row, metric: str) -> str:
    """Return why a point has no value of a metric to compare, or ""."""
    if row["status"] in ("failed", "unstable"):
        return str(row["status"])
    if math.isnan(row.get(metric, math.nan)):
        if metric == "recovery_time":
            return NOT_RECOVERED if row.get("recovered") == 0 else "no value"
        return NONE_SUCCEEDED if row.get("failure_rate") == 1 else "no value"
    if is_own(row, metric):
        return "collapsed" * (row["status"] == "collapsed" and math.isnan(row[f"{metric}_ci"]))
    if row["status"] == "collapsed" and (is_of_successes(metric) or metric == "mean_jobs"):
        return "collapsed"
    diverges = math.isinf(row.get(f"{metric}_theory", 0.0)) or (
        metric == "mean_slowdown"
        and row["mean_response_ci"] > 0
        and math.isnan(half_width(row, metric))
        and "infinite" in withheld(row).get(metric, "infinite")
    )
    if diverges or (row["status"] == "infinite-mean" and metric in MEANS):
        return "infinite-mean"
    return ""


def is_contradicted(row: Row, metric: str) -> bool:
    """Tell whether the simulation contradicts the formula shown beside a metric."""
    return metric in str(row.get("theory_contradicted", "")).split(", ")


def withheld(row: Row) -> dict[str, str]:
    """Return the metrics whose intervals are withheld, each with the reason."""
    groups = (group.partition(": ") for group in str(row.get("withheld", "")).split("; "))
    return {name: reason for names, _, reason in groups if reason for name in names.split(", ")}


def is_shown(table: pd.DataFrame, metric: str) -> bool:
    """Tell whether a metric has a value above 0, or an upper bound, at any point."""
    return any((table[name] > 0).any() for name in (metric, f"{metric}_ci") if name in table)
