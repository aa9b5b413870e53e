"""Tells a result from an artefact: the average of an endless queue is only the run's length."""

import numpy as np
import pandas as pd

from lbsim.config.errors import unknown
from lbsim.config.units import Unit
from lbsim.report.facets import rivals, table_of
from lbsim.report.wording import metric_name
from lbsim.results import metrics
from lbsim.results.compare.scenarios import By
from lbsim.results.failures import can_fail, further_metrics, outcomes, with_outcomes
from lbsim.results.results import Results

VOID = (
    *("unstable", "infinite-mean", "failed", "collapsed"),
    *(metrics.NONE_SUCCEEDED, metrics.NOT_RECOVERED),
)
"""The states of a reading that has no value."""
NOTABLE_FAILURES = 0.01
"""The share of failed requests above which a figure marks a latency."""

_RATES = (
    *("utilization", "throughput", "loss_rate", "affinity", "goodput", "failure_rate", "tries"),
    *("wasted_work", "slo_attainment", "hit_rate", "recovered"),
    *("visits", "tries_per_call", "thread_use"),
)
"""The metrics that have a limit even where the queues have none."""


def metrics_of(table: pd.DataFrame) -> list[str]:
    """Return the columns that are estimates."""
    return [name for name in table.columns if f"{name}_ci" in table]


def telling_metrics(results: Results) -> list[str]:
    """Return the metrics that are worth drawing for a sweep, the objective first."""
    summary = results.summary
    names = outcomes(summary) + [name for name in further_metrics(summary) if name != "affinity"]
    table = with_outcomes(summary) if names else summary
    # Where nothing fails, goodput is only the arrival rate.
    dull = {"failure_rate": 0, "tries": 1, "slo_miss_rate": 0}
    witness = {"goodput": "failure_rate"}
    names = [
        name
        for name in names
        if (column := witness.get(name, name)) not in dull or table[column].max() > dull[column]
    ]
    own = [name for name in results.own_metrics if name in summary and summary[name].count()]
    return list(dict.fromkeys([results.objective, *own, "mean_response", "p99_response", *names]))


def estimates(table: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Add what is drawn of a metric to the rows: its `value`, `ci`, `theory`, `state` and more."""
    if can_fail(table) or metric not in metrics_of(table):
        table = with_outcomes(table)
    if metric not in metrics_of(table):
        raise unknown("metric", metric, metrics_of(table))
    needed = {
        "status",
        "withheld",
        "theory_contradicted",
        "mean_response",
        "mean_response_ci",
        "failure_rate",
        "recovered",
        metric,
        f"{metric}_ci",
        f"{metric}_max",
        f"{metric}_theory",
    }
    rows = table[[name for name in needed if name in table]].to_dict("records")
    obstacle = pd.Series([metrics.obstacle(row, metric) for row in rows], table.index)
    firmness = table["status"].where(table["status"].isin(["imprecise", "metastable"]), "ok")
    is_void = obstacle.isin(VOID) & (metric not in _RATES)
    failed = table.get("failure_rate", table[metric] * 0)
    leaves_out: bool | pd.Series[bool] = metrics.is_of_successes(metric)
    if f"{metric}_max" in table:
        leaves_out = table[f"{metric}_jobs"] < table["jobs"] - table["unfinished"]
    return table.assign(
        hides_failures=(failed > NOTABLE_FAILURES) & leaves_out,
        # Intervals are drawn within these. Only a metric of the user's own can be negative.
        floor=-np.inf if f"{metric}_max" in table else 0,
        ceiling=1 if metric in metrics.FRACTIONS else np.inf,
        contradicted=[metrics.is_contradicted(row, metric) for row in rows],
        value=table[metric].mask(is_void),
        ci=table[f"{metric}_ci"],
        theory=table.get(f"{metric}_theory", table[metric] * np.nan).mask(is_void),
        kind=table["theory_kind"].fillna("") if "theory_kind" in table else "",
        state=obstacle.where(obstacle.isin(VOID), firmness),
    )


def ratio_estimates(
    results: Results, baseline: object, metric: str, by: By
) -> tuple[pd.DataFrame, str]:
    """Return the estimates of each point over its baseline, and their name."""
    table = estimates(table_of(results, "summary"), metric)
    if baseline is None and by is None:
        by = rivals(results) or None
    compared = results.compare(baseline=baseline, metric=metric, by=by).set_index("point")
    found = compared.loc[table["point"]].set_axis(table.index)
    is_baseline = found["verdict"] == "baseline"
    shaky = table.loc[is_baseline & (table["state"] == "imprecise"), "value"]
    inherits_doubt = found["baseline_value"].isin(shaky) & (table["state"] == "ok")
    names = set(found["baseline"]) - {""}
    base = names.pop() if len(names) == 1 else baseline if isinstance(baseline, str) else "baseline"
    base = results.units.label("policy", base)
    table = table.assign(
        value=found["ratio"],
        ci=found["ratio_ci"],
        theory=np.nan,
        ceiling=np.inf,
        state=table["state"].mask(inherits_doubt, "imprecise"),
        is_baseline=is_baseline,
    )
    return table, f"{metric_name(metric)}\n÷ that of {base}"


def breakdown_estimates(results: Results, table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Add the same columns to rows of a breakdown; each row has the status of its point."""
    status = table["point"].map(results.summary.set_index("point")["status"])
    table = table.assign(
        value=table[column],
        ci=table.get(f"{column}_ci", np.nan),
        theory=table.get(f"{column}_theory", np.nan),
        kind=table["theory_kind"].fillna("") if "theory_kind" in table else "",
        state=status,
    )
    # Tails span decades, so only a gap that shows on a log scale is marked.
    gap = abs(table["value"] - table["theory"])
    is_far = (gap > 2.5 * table["ci"]) & (gap > table["value"] / 4) & (table["kind"] != "reference")
    return table.assign(contradicted=is_far & (status == "ok"))


def in_units(results: Results, table: pd.DataFrame, metric: str) -> tuple[pd.DataFrame, Unit]:
    """Turn estimates from seconds into the unit that suits those of steady points."""
    steady = table.loc[table["state"] != "unstable", "value"]
    unit = results.units.of(metric, steady if len(steady) else table["value"])
    scaled = [name for name in ("value", "ci", "theory", "refined") if name in table]
    return table.assign(**{name: table[name] / unit.size for name in scaled}), unit
