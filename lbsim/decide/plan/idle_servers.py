"""The best that a metric can be, with servers so many that no job waits."""

import math

from lbsim.config.percentiles import percentile_of
from lbsim.model.model import Model


def without_waiting(model: Model, metric: str, most_failures: float) -> float:
    """Return a value that no number of servers betters, or NaN if none is known.

    The requests that fail, at most a share `most_failures`, may be the largest.
    """
    rules, slo = model.requests, model.settings.slo
    if model.resolved.keys() & {"fanout", "tiers"}:
        return math.nan  # One size does not decide such a request.
    if metric in model.own_metrics:
        return math.nan
    if metric == "failure_rate":
        return _failing(model, min(rules.timeout or math.inf, rules.try_timeout or math.inf))
    if metric == "slo_attainment" and slo:
        return 1 - _failing(model, slo)
    if "cache" in model.resolved or (rules.fresh_sizes and rules.most_tries > 1):
        return math.nan
    sizes, speed = model.workload.sizes, max(model.settings.speeds)
    picks_victims = rules.times_out or rules.patience or model.sheds or model.crashes
    kept = 1 - most_failures if picks_victims else 1
    if metric.endswith("slowdown"):
        return 1.0
    if metric == "mean_response" and kept == 1:
        return sizes.mean / speed
    if metric == "slo_miss_rate" and slo:
        return float(sizes.sf([slo * speed])[0]) - (1 - kept)
    if (percentile := percentile_of(metric)) and percentile.measure == "response" and kept > 0:
        return float(sizes.ppf([percentile.share * kept])[0]) / speed
    return math.nan


def _failing(model: Model, limit: float) -> float:
    """Return the share of requests whose every try is longer than `limit`, or is an error."""
    rules, too_long = model.requests, 0.0
    if limit < math.inf and "cache" not in model.resolved:
        too_long = float(model.workload.sizes.sf([limit * max(model.settings.speeds)])[0])
    if rules.fresh_sizes:
        too_long **= rules.most_tries
    return too_long + (1 - too_long) * rules.error_rate**rules.most_tries
