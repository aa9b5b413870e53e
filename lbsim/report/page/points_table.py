"""The report's table of points, and its warnings."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lbsim.config.units import Unit
from lbsim.report.estimates import VOID, estimates
from lbsim.report.facets import is_numeric
from lbsim.report.notes import point_notes, withheld_notes
from lbsim.report.terminal import column_unit, number
from lbsim.report.wording import metric_name, value_text
from lbsim.results.metrics import is_shown
from lbsim.results.results import Results
from lbsim.results.units import Units

MOST_ROWS = 2000
_MOST_WARNINGS = 20
_METRICS = (
    "mean_response",
    "mean_wait",
    "p99_response",
    "utilization",
    "loss_rate",
    "slo_miss_rate",
    "affinity",
)
_VOID_WORDS = {"unstable": "unbounded", "infinite-mean": "infinite", "failed": ""}


@dataclass(frozen=True)
class Column:
    """A heading, its cells' text and, if it sorts as numbers, those."""

    heading: str
    texts: list[str]
    keys: list[float] | None = None


def columns(table: pd.DataFrame, names: tuple[str, ...], units: Units) -> list[Column]:
    """Return the columns of `summary` or `classes` that have something to say."""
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
    for metric in _METRICS:
        if metric == "mean_response" or is_shown(table, metric):
            unit = column_unit(table, metric, units)
            rows = estimates(table, metric)[
                ["value", "ci", "theory", "kind", "state", "contradicted"]
            ]
            found += _metric_columns(metric, rows.to_dict("records"), unit)
    if "jobs" in table:
        found.append(Column("jobs", [f"{n:,}" for n in table["jobs"]], table["jobs"].tolist()))
    return [column for column in found if any(column.texts)]


def _metric_columns(metric: str, rows: list[dict[Any, Any]], unit: Unit) -> list[Column]:
    texts, keys, spelt = [], [], []
    for row in rows:
        is_void = row["state"] in VOID and math.isnan(row["value"])
        text, formula = number(row["value"], row["ci"], unit), number(row["theory"], unit=unit)
        texts.append(_VOID_WORDS[row["state"]] if is_void else text)
        spelt.append(
            formula and f"{formula} ({row['kind']}{', contradicted' * row['contradicted']})"
        )
        keys.append(math.inf if is_void else row["value"])
    found = [Column(metric_name(metric), texts, keys)]
    if metric == "mean_response":
        theory = [row["theory"] for row in rows]
        gaps = [row["value"] / row["theory"] - 1 if row["theory"] else math.nan for row in rows]
        percents = ["" if math.isnan(gap) else f"{gap:+.1%}" for gap in gaps]
        found += [Column("theory", spelt, theory), Column("off theory", percents, gaps)]
    return found


def cautions(results: Results) -> list[str]:
    """Return the warnings about the input, then what is wrong at each doubtful point."""
    texts = [
        *results.warnings,
        *point_notes(results, _MOST_WARNINGS),
        *withheld_notes(results, _METRICS),
    ]
    return list(map(value_text, texts))
