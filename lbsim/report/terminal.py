"""What the commands print."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich.console import Console

from lbsim.config.units import Unit
from lbsim.report.notes import point_notes, request_notes, withheld_notes
from lbsim.report.numbers import column_unit, metric_text, number, outcome_text, unstable_text
from lbsim.report.text_table import print_table, print_text
from lbsim.report.tiers import about_tiers, has_graph, tier_metrics, waiting_text
from lbsim.report.wording import outcome_heading
from lbsim.results.failures import can_fail, further_metrics, outcomes, with_outcomes
from lbsim.results.metrics import (
    NONE_SUCCEEDED,
    NOT_RECOVERED,
    is_contradicted,
    is_own,
    obstacle,
    withheld,
)
from lbsim.results.results import Results
from lbsim.results.tables import asked_metrics
from lbsim.results.units import Units

_MOST_ROWS = 200
_MOST_NOTES = 12
_RESPONSES = ("mean_response", "p99_response")
_Column = tuple[str, list[Any]]
_IN_WORDS = ("infinite-mean", "collapsed", NONE_SUCCEEDED, NOT_RECOVERED)
_BRIEF_HEADINGS = {
    "visits": "calls",
    "utilization": "busy",
    "thread_use": "threads",
    "tries_per_call": "tries",
    "failure_rate": "failures",
    "hit_rate": "hits",
}
"""The columns of `tiers` that are printed without their intervals, for room."""
_MARKS = {"limit": "limit", "approximation": "approx."}


def print_json(value: object) -> None:
    """Print strict JSON: NaN is null, and infinity is the text "inf"."""
    print(json.dumps(_json_ready(value), indent=2, allow_nan=False))


def print_summary(results: Results) -> None:
    """Print a row a point, simulation beside theory, then what to do about doubtful points."""
    summary, extras = results.summary.head(_MOST_ROWS), further_metrics(results.summary)
    is_crowded = can_fail(summary) or len(extras) > 2
    # The objective leads, unless the table has it in any case.
    lead = [results.objective] * (results.objective not in (*_RESPONSES, *outcomes(summary)))
    extras = [name for name in extras if name not in lead]
    _print_latencies(summary, results.axes, results.units, [] if is_crowded else extras, lead)
    shown = (*lead, *_RESPONSES, *extras, *outcomes(summary))
    asked = [name for name in asked_metrics(results) if name in summary and name not in shown]
    if apart := extras * is_crowded + asked:
        print()
        columns = _estimates(with_outcomes(summary), apart, results.units)
        _print_columns(summary, results.axes, results.units, columns)
    if len(results.summary) > len(summary):
        print(f"... and {len(results.summary) - len(summary):,} more points, in summary.csv")
    _print_tiers(results)
    print_notes(results, [*lead, *_RESPONSES, *asked])


def _print_tiers(results: Results) -> None:
    if not has_graph(results):
        return
    table = results.tiers.head(_MOST_ROWS)
    rows, columns = table.to_dict("records"), []
    for name in tier_metrics(table):
        if name in _BRIEF_HEADINGS:
            columns.append((_BRIEF_HEADINGS[name], [outcome_text(row, name) for row in rows]))
        else:
            unit = column_unit(table, name, results.units)
            ((_, cells),) = _estimates(table, [name], results.units)
            shown = (waiting_text(row, name, unit) for row in rows)
            cells = [own or cell for own, cell in zip(shown, cells, strict=True)]
            columns.append((name.replace("_", " "), cells))
    if (table["status"] != "ok").any():
        columns.append(("status", table["status"].tolist()))
    print()
    _print_columns(table, [*results.axes, "tier"], results.units, columns)
    if len(results.tiers) > len(table):
        print(f"... and {len(results.tiers) - len(table):,} more rows, in tiers.csv")
    if sentences := about_tiers(results):
        print_text("\n".join(["", *sentences]), indent=2)


def _print_latencies(
    table: pd.DataFrame,
    names: Sequence[str],
    units: Units,
    extras: Sequence[str] = (),
    lead: Sequence[str] = (),
) -> None:
    beside, table = outcomes(table), with_outcomes(table)
    rows = table.to_dict("records")
    unit, rate = (column_unit(table, name, units) for name in ("mean_response", "goodput"))
    (_, means), (_, tails) = _estimates(table, _RESPONSES, units)
    _print_columns(
        table,
        names,
        units,
        [
            *_estimates(table, lead, units),
            ("mean response", means),
            ("theory", [_theory(row, "mean_response", unit) for row in rows]),
            ("p99 response", tails),
            *(
                (outcome_heading(name), [outcome_text(row, name, rate) for row in rows])
                for name in beside
            ),
            *_estimates(table, extras, units),
            ("status", table["status"].tolist()),
        ],
    )


def _estimates(table: pd.DataFrame, names: Sequence[str], units: Units) -> list[_Column]:
    rows = table.to_dict("records")
    shown_in = {name: column_unit(table, name, units) for name in names}
    return [(name, [_estimate(row, name, shown_in[name]) for row in rows]) for name in names]


def _print_columns(
    table: pd.DataFrame, names: Sequence[str], units: Units, columns: Sequence[_Column]
) -> None:
    labels = [
        (name, [units.label(name, value) for value in table[name].tolist()]) for name in names
    ]
    headers, cells = zip(*labels, *columns, strict=True)
    print_table(headers, zip(*cells, strict=True), len(names[:-1]), len(names[-1:]))


def print_point(results: Results) -> None:
    """Print every metric of a single point."""
    (row,), units = results.summary.to_dict("records"), results.units
    metrics = {str(name): units.of(str(name), row[name]) for name in row if f"{name}_ci" in row}
    print_table(
        ["metric", "simulated (95%)", "theory"],
        [[name, _estimate(row, name, u), _theory(row, name, u)] for name, u in metrics.items()],
    )
    if len(results.classes):
        print()
        _print_latencies(results.classes, ["class"], units)
    _print_tiers(results)
    length = f"; {row['jobs']:,} jobs measured, warm-up {row['warmup']:,}" if "jobs" in row else ""
    print(f"\nstatus: {row['status']}{length}")
    if row["note"]:
        print_text(row["note"])
    for text in withheld_notes(results, metrics) + request_notes(results):
        print_text(text)


def print_notes(results: Results, shown: Iterable[str] = ()) -> None:
    """Say what is wrong at the doubtful points, and why any metrics `shown` have no interval."""
    texts = point_notes(results, _MOST_NOTES) + withheld_notes(results, shown)
    if texts := texts + request_notes(results):
        print_text("\n".join(["", *texts]), indent=2)


def print_warnings(results: Results) -> None:
    """Print the warnings about the input, on standard error."""
    for text in results.warnings:
        print_text(f"Warning: {text}", err=True, indent=2)


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (points done, all points), which draws a bar if there is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress

    columns = (
        progress.SpinnerColumn(),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("points"),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _estimate(row: dict[Any, Any], name: str, unit: Unit) -> str:
    grows = name.endswith(("response", "wait", "slowdown", "jobs")) or is_own(row, name)
    if row["status"] == "unstable" and grows:
        return unstable_text(row, name)
    if (reason := obstacle(row, name)) in _IN_WORDS:
        return reason.removesuffix("-mean")
    text = metric_text(name, row.get(name, math.nan), row.get(f"{name}_ci", math.nan), unit)
    return f"{text} (no interval)" if text and name in withheld(row) else text


def _theory(row: dict[Any, Any], name: str, unit: Unit) -> str:
    value = number(row.get(f"{name}_theory", math.nan), unit=unit)
    marks = [_MARKS.get(row.get("theory_kind", "")), "contradicted" * is_contradicted(row, name)]
    said = ", ".join(filter(None, marks))
    return f"{value} ({said})" if value and said else value


def _json_ready(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
