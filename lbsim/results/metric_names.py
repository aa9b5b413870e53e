"""The metrics' names in words."""

from lbsim.config.percentiles import percentile_of

_QUANTITIES = {"response": "response time", "wait": "wait", "slowdown": "slowdown"}
_METRICS = {
    "mean_jobs": "mean jobs per server",
    "wait_probability": "share of jobs that wait",
    "loss_rate": "share of jobs dropped",
    "slo_miss_rate": "share of jobs that miss the SLO",
    "share": "share of all jobs",
    "try_share": "share of all tries",
    "failure_rate": "share of requests that fail",
    "tries": "tries per request",
    "wasted_work": "share of work wasted",
    "slo_attainment": "share of requests within the SLO",
    "visits": "calls per request",
    "tries_per_call": "tries per call",
    "thread_use": "share of threads in use",
    "hit_rate": "cache hit rate",
    "recovered": "share of runs that recover",
    "recovery_time": "time to recover",
}


def metric_name(metric: str) -> str:
    """Return a result column's name in words."""
    statistic, _, quantity = metric.partition("_")
    if found := percentile_of(metric):
        statistic = "median" if found.share == 0.5 else f"{_ordinal(100 * found.share)}-percentile"
    elif statistic != "mean" or quantity not in _QUANTITIES:
        return _METRICS.get(metric, metric)
    return f"{statistic} {_QUANTITIES[quantity]}"


def _ordinal(number: float) -> str:
    digits = f"{number:.9g}"
    endings = {} if digits in ("11", "12", "13") else {"1": "st", "2": "nd", "3": "rd"}
    return digits + endings.get(digits[-1], "th")
