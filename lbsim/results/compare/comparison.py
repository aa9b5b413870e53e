"""Policies against a baseline, and ranked in each scenario."""

import math
from dataclasses import asdict
from typing import Any

import pandas as pd

from lbsim.results import metrics
from lbsim.results.compare.paired import Difference, Sample, difference, is_far_above
from lbsim.results.compare.scenarios import By, Scenarios
from lbsim.results.failures import counts_failures, failed_share, failing
from lbsim.results.tables import Tables

TOO_CLOSE = "too close to call"
IN_ONE_RUN = " in this run"
_FRAGILE = {"collapsed": "collapses", "metastable": "can collapse"}
_RISK = 0.05
_RANKING_RISK = 0.025
"""Half of the 5% that is promised, as runs that stop when they look steady err more than t says."""


def compare(results: Tables, baseline: object, metric: str, by: By) -> pd.DataFrame:
    """Return each point's difference from its baseline."""
    scenarios = Scenarios(results, metric, by, baseline)
    metric, baselines, rows = scenarios.metric, scenarios.baselines(), []
    for sample in scenarios.samples:
        base = baselines.get(sample.row["point"])
        found, said = Difference(), "no baseline"
        if base is sample:
            said = "baseline"
            if not metrics.obstacle(sample.row, metric):
                found = Difference(difference=0.0, ratio=1.0)
        elif base:
            found, said = difference(sample, base, metric), verdict(sample, base, metric)
        rows.append(
            {
                **scenarios.heading(sample.row),
                "baseline": scenarios.label(base.row) if base else "",
                "metric": metric,
                "value": _value(sample, metric),
                "baseline_value": _value(base, metric) if base else math.nan,
                **asdict(found),
                **scenarios.outcomes(sample.row),
                "verdict": said,
            }
        )
    return pd.DataFrame(rows)


def ranking(results: Tables, metric: str, by: By) -> pd.DataFrame:
    """Return the policies of each scenario, best first."""
    scenarios = Scenarios(results, metric, by)
    metrics.require_direction(scenarios.metric)
    return pd.DataFrame([row for group in scenarios.each() for row in _ranked(scenarios, group)])


def verdict(one: Sample, other: Sample, metric: str, risk: float = _RISK) -> str:
    """Say how one point compares with another, with any reason to think twice."""
    if reason := metrics.obstacle(one.row, metric):
        return reason
    if reason := metrics.obstacle(other.row, metric):
        return f"baseline: {reason}"
    found = difference(one, other, metric, risk)
    if metrics.is_single_run(one.row) and metrics.is_single_run(other.row):
        if abs(found.difference) <= metrics.resolution(metric, one.row[metric]):
            return TOO_CLOSE
        ending = IN_ONE_RUN
    elif found.is_clear or _are_far_apart(one, other, metric, found, risk):
        ending = ""
    else:
        return "no interval" if math.isnan(found.difference_ci) and found.difference else TOO_CLOSE
    if metric in metrics.NEUTRAL:
        return ("higher" if found.difference > 0 else "lower") + ending
    if (found.difference > 0) == metrics.is_better_high(metric, one.own_metrics):
        return f"better{ending}{_caveat(one, other, metric, 'more')}"
    return f"worse{ending}{_caveat(other, one, metric, 'fewer')}"


def _are_far_apart(one: Sample, other: Sample, metric: str, found: Difference, risk: float) -> bool:
    """Tell whether a difference that has no interval is beyond doubt all the same."""
    higher, lower = (one, other) if found.difference > 0 else (other, one)
    return math.isnan(found.difference_ci) and is_far_above(higher, lower, metric, risk)


def _caveat(winner: Sample, loser: Sample, metric: str, more_or_fewer: str) -> str:
    if _starves(winner):
        return ", but starves jobs" if more_or_fewer == "more" else ", but the winner starves jobs"
    if shortfall := _shortfall(winner, loser, metric, more_or_fewer):
        return f", but {shortfall}"
    if fragile := _FRAGILE.get(winner.row["status"]):
        return f", but {'the winner ' * (more_or_fewer == 'fewer')}{fragile}"
    if winner.row["status"] == "infinite-mean":
        return ", but the winner has an infinite mean"
    return ", but imprecise" * ("imprecise" in (winner.row["status"], loser.row["status"]))


def _shortfall(winner: Sample, loser: Sample, metric: str, more_or_fewer: str = "more") -> str:
    """Say what the winner leaves out of its figure more often than the loser does, or ""."""
    if metric == "recovery_time" and winner.row["recovered"] < loser.row["recovered"]:
        return f"recovers {'less' if more_or_fewer == 'more' else 'more'} often"
    if counts_failures(metric, winner.row) or "failure_rate" not in winner.row:
        return ""
    excess = difference(winner, loser, "failure_rate")
    if excess.difference > 0 and not excess.difference <= excess.difference_ci:
        return failing(winner.row, more_or_fewer)
    return ""


def _starves(sample: Sample) -> bool:
    return bool(sample.row.get("starved", 0) or sample.row.get("unfinished", 0))


def _value(sample: Sample, metric: str) -> float:
    """Return the estimate, unless it only reflects where an endless rise was cut."""
    return math.nan if metrics.obstacle(sample.row, metric) else float(sample.row[metric])


def _ranked(scenarios: Scenarios, group: list[Sample]) -> list[dict[str, Any]]:
    metric = scenarios.metric
    sign = -1 if metrics.is_better_high(metric, group[0].own_metrics) else 1
    ranked = sorted(
        (sample for sample in group if not _exclusion(sample, metric)),
        key=lambda sample: sign * sample.row[metric],
    )
    # The leader is picked after the fact, so every pair counts as a comparison.
    risk = _RANKING_RISK / max(math.comb(len(ranked), 2), 1)
    behind = [verdict(sample, ranked[0], metric, risk) for sample in ranked[1:]]
    rows = []
    for place, sample in enumerate(ranked):
        found = difference(sample, ranked[0], metric, risk) if place else Difference(ratio=1.0)
        said = behind[place - 1] if place else _leader_verdict(ranked, behind, metric)
        if "collapse" not in said and (fragile := _FRAGILE.get(sample.row["status"])):
            said += f", and {fragile}"
        rows.append(_ranking_row(scenarios, sample, place + 1, found, said))
    return rows + [
        _ranking_row(scenarios, sample, math.nan, Difference(), reason)
        for sample in group
        if (reason := _exclusion(sample, metric))
    ]


def _exclusion(sample: Sample, metric: str) -> str:
    is_infinite = sample.row["status"] == "infinite-mean"
    return "infinite-mean" if is_infinite else metrics.obstacle(sample.row, metric)


def _leader_verdict(ranked: list[Sample], behind: list[str], metric: str) -> str:
    leader = ranked[0]
    shortfall = next(filter(None, (_shortfall(leader, rival, metric) for rival in ranked[1:])), "")
    for said in behind:
        if not said.startswith("worse"):
            return f"{said}, and {shortfall}" if shortfall else said
    everything = " ".join(behind)
    best = "best" + IN_ONE_RUN * (IN_ONE_RUN in everything)
    if _starves(leader):
        return f"{best}, but starves jobs"
    if shortfall:
        best += f", but {shortfall}"
    elif metric == "recovery_time" and leader.row["recovered"] < 1:
        best += ", but does not always recover"
    elif failed_share(leader.row) > 0 and not counts_failures(metric, leader.row):
        best += f", but {failing(leader.row)}"
    if fragile := _FRAGILE.get(leader.row["status"]):
        return f"{best}, {'and' if 'but' in best else 'but'} {fragile}"
    is_imprecise = not shortfall and "imprecise" in everything + leader.row["status"]
    return best + (", and is imprecise" if "but" in best else ", but imprecise") * is_imprecise


def _ranking_row(
    scenarios: Scenarios, sample: Sample, rank: float, found: Difference, said: str
) -> dict[str, Any]:
    value = _value(sample, scenarios.metric)
    return {
        **scenarios.heading(sample.row),
        "rank": rank,
        "value": value,
        "value_ci": value * 0 + sample.row.get(f"{scenarios.metric}_ci", math.nan),
        "ratio": found.ratio,
        "ratio_ci": found.ratio_ci,
        **scenarios.outcomes(sample.row),
        "status": sample.row["status"],
        "verdict": said,
    }
