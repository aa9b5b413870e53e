"""The report's table of points, and its warnings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lbsim.config.units import Unit
from lbsim.report.estimates import VOID, estimates
from lbsim.report.facets import is_numeric
from lbsim.report.notes import point_notes, withheld_notes
from lbsim.report.numbers import column_unit, metric_text, number, unstable_text
from lbsim.report.tiers import tier_metrics, waiting_text
from lbsim.report.wording import metric_name, value_text
from lbsim.results.failures import further_metrics, outcomes
from lbsim.results.metrics import is_shown
from lbsim.results.results import Results
from lbsim.results.tables import asked_metrics
from lbsim.results.units import Units

MOST_ROWS = 2000
_MOST_WARNINGS = 20
_VOID_WORDS = {"infinite-mean": "infinite", "failed": ""}


@dataclass(frozen=True)
class Column:
    """A heading, its cells' text and, if it sorts as numbers, those."""

    heading: str
    texts: list[str]
    keys: list[float] | None = None


def columns(
    table: pd.DataFrame, names: tuple[str, ...], units: Units, asked: Sequence[str] = ()
) -> list[Column]:
    """Return the columns of `summary`, `classes` or `tiers` that have something to say.

    `asked` has metrics to show besides the usual ones, if the table has them.
    """
    table = table.head(MOST_ROWS)
    found = [
        Column(
            name,
            [value_text(units.label(name, value)) for value in table[name]],
            table[name].tolist() if is_numeric(table, name) else None,
        )
        for name in names
    ]
    found.append(Column("status", table["status"].tolist()))
    for metric in _metrics(table, asked):
        rows = estimates(table, metric)
        unit = column_unit(rows, metric, units)
        rows = rows.filter(
            ["value", "ci", "theory", "kind", "state", "contradicted", "failure_rate"]
            + [metric, "status", "note", "thread_use"] * ("tier" in table)
        )
        found += _metric_columns(metric, rows.to_dict("records"), unit)
    if "jobs" in table:
        found.append(Column("jobs", [f"{n:,}" for n in table["jobs"]], table["jobs"].tolist()))
    return [column for column in found if any(column.texts)]


def _metrics(table: pd.DataFrame, asked: Sequence[str]) -> list[str]:
    def shown(*names: str) -> list[str]:
        return [name for name in names if is_shown(table, name)]

    if "tier" in table:
        names = tier_metrics(table)
    else:
        names = ["mean_response", *shown("mean_wait", "p99_response"), *outcomes(table)]
        names += shown("utilization") + further_metrics(table)
    return list(dict.fromkeys([*names, *(name for name in asked if name in table)]))


def _metric_columns(metric: str, rows: list[dict[Any, Any]], unit: Unit) -> list[Column]:
    texts, keys, spelt = [], [], []
    for row in rows:
        is_void = row["state"] in VOID and math.isnan(row["value"])
        text = metric_text(metric, row["value"], row["ci"], unit)
        formula = number(row["theory"], unit=unit)
        words = {**_VOID_WORDS, "unstable": unstable_text(row, metric)}
        if "note" in row and is_void:
            words["unstable"] = waiting_text(row, metric, unit) or words["unstable"]
        texts.append(words.get(row["state"], row["state"]) if is_void else text)
        spelt.append(
            formula and f"{formula} ({row['kind']}{', contradicted' * row['contradicted']})"
        )
        keys.append(math.inf if is_void else row["value"])
    found = [Column(metric_name(metric), texts, keys)]
    if metric == "mean_response":
        theory = [row["theory"] for row in rows]
        gaps = [row["value"] / row["theory"] - 1 if row["theory"] else math.nan for row in rows]
        percents = ["" if math.isnan(gap) else f"{gap:+z.1%}" for gap in gaps]
        found += [Column("theory", spelt, theory), Column("off theory", percents, gaps)]
    return found


def cautions(results: Results) -> list[str]:
    """Return the warnings about the input, then what is wrong at each doubtful point."""
    texts = [
        *results.warnings,
        *point_notes(results, _MOST_WARNINGS),
        *withheld_notes(results, _metrics(results.summary, asked_metrics(results))),
    ]
    return list(map(value_text, texts))
