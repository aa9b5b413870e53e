"""What the commands print. Users' text is always passed as text, never as markup."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from lbsim.config.units import NO_UNIT, Unit
from lbsim.report.notes import point_notes, withheld_notes
from lbsim.results.metrics import is_contradicted, is_shown, obstacle, withheld
from lbsim.results.results import Results
from lbsim.results.units import Units

_MOST_ROWS = 200
_MOST_NOTES = 12
_RESPONSES = ("mean_response", "p99_response")
_MARKS = {"limit": "limit", "approximation": "approx."}


def number(value: float, half_width: float = math.nan, unit: Unit = NO_UNIT) -> str:
    """Write an estimate, given in seconds, to the digits that its interval supports."""
    if value == 0 and half_width > 0:
        return f"under {unit.after(f'{half_width / unit.size:.2g}')}"
    digits = _digits(value / unit.size, half_width / unit.size)
    return unit.after(digits) if math.isfinite(value) else digits


def measured(units: Units, metric: str, value: float, half_width: float = math.nan) -> str:
    """Write an estimate of a metric, in the unit that suits it if the unit is known."""
    return number(value, half_width, units.of(metric, value or half_width))


def column_unit(table: pd.DataFrame, metric: str, units: Units) -> Unit:
    """Return one unit for a column of `summary` or `classes`, so that its rows can be compared."""
    return units.of(metric, table[table["status"] != "unstable"].get(metric, math.nan))


def _digits(value: float, half_width: float) -> str:
    if math.isnan(value):
        return ""
    if not half_width > 0 or not 1e-4 <= max(abs(value), half_width) < 1e9:
        plain = f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
        return f"{plain} ± {half_width:.2g}" if half_width > 0 else plain
    digits = max(1 - math.floor(math.log10(half_width)), 0)
    return f"{value:,.{digits}f} ± {half_width:,.{digits}f}"


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table without its empty columns. In a pipe, no cell is wrapped."""
    cells = [[_printable(cell) for cell in row] for row in rows]
    kept = [column for column in range(len(headers)) if any(row[column] for row in cells)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column in kept:
        table.add_column(Text(headers[column]), overflow="fold")
    for row in cells:
        table.add_row(*(Text(row[column]) for column in kept))
    # Where the output cannot carry a character, a stand-in is better than no results.
    getattr(sys.stdout, "reconfigure", lambda errors: None)(errors="replace")
    Console(width=None if sys.stdout.isatty() else 1000).print(table)


def print_json(value: object) -> None:
    """Print strict JSON: NaN is null, and infinity is the text "inf"."""
    print(json.dumps(_json_ready(value), indent=2, allow_nan=False))


def print_summary(results: Results) -> None:
    """Print a row a point, simulation beside theory, then what to do about doubtful points."""
    rows, units = results.summary.head(_MOST_ROWS).to_dict("records"), results.units
    extras = [
        name
        for name in ("loss_rate", "slo_miss_rate", "affinity")
        if is_shown(results.summary, name)
    ]
    mean, tail = (column_unit(results.summary, name, units) for name in _RESPONSES)
    print_table(
        [*results.axes, "mean response", "theory", "p99 response", *extras, "status"],
        [
            [
                *(units.label(axis, row[axis]) for axis in results.axes),
                _estimate(row, "mean_response", mean),
                _theory(row, "mean_response", mean),
                _estimate(row, "p99_response", tail),
                *(_estimate(row, name, NO_UNIT) for name in extras),
                row["status"],
            ]
            for row in rows
        ],
    )
    if len(results.summary) > len(rows):
        print(f"... and {len(results.summary) - len(rows):,} more points, in summary.csv")
    print_notes(results, _RESPONSES)


def print_point(results: Results) -> None:
    """Print every metric of a single point."""
    (row,), units = results.summary.to_dict("records"), results.units
    metrics = {str(name): units.of(str(name), row[name]) for name in row if f"{name}_ci" in row}
    print_table(
        ["metric", "simulated (95%)", "theory"],
        [[name, _estimate(row, name, u), _theory(row, name, u)] for name, u in metrics.items()],
    )
    if len(results.classes):
        mean, tail = (column_unit(results.classes, name, units) for name in _RESPONSES)
        print()
        print_table(
            ["class", "mean response", "theory", "p99 response", "status"],
            [
                [
                    kind["class"],
                    _estimate(kind, "mean_response", mean),
                    _theory(kind, "mean_response", mean),
                    _estimate(kind, "p99_response", tail),
                    kind["status"],
                ]
                for kind in results.classes.to_dict("records")
            ],
        )
    length = f"; {row['jobs']:,} jobs measured, warm-up {row['warmup']:,}" if "jobs" in row else ""
    print(f"\nstatus: {row['status']}{length}")
    if row["note"]:
        print(_printable(row["note"]))
    for text in withheld_notes(results, metrics):
        print(text)


def print_notes(results: Results, shown: Iterable[str] = ()) -> None:
    """Say what is wrong at the doubtful points, and why any metrics `shown` have no interval."""
    if texts := point_notes(results, _MOST_NOTES) + withheld_notes(results, shown):
        print("", *map(_printable, texts), sep="\n")


def print_warnings(results: Results) -> None:
    """Print the warnings about the input, on standard error."""
    for text in results.warnings:
        print(f"Warning: {_printable(text)}", file=sys.stderr)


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
    if row["status"] == "unstable" and name.endswith(("response", "wait", "slowdown", "jobs")):
        return "unbounded"
    if obstacle(row, name) == "infinite-mean":
        return "infinite"
    text = number(row.get(name, math.nan), row.get(f"{name}_ci", math.nan), unit)
    return f"{text} (no interval)" if text and name in withheld(row) else text


def _theory(row: dict[Any, Any], name: str, unit: Unit) -> str:
    value = number(row.get(f"{name}_theory", math.nan), unit=unit)
    marks = [_MARKS.get(row.get("theory_kind", "")), "contradicted" * is_contradicted(row, name)]
    said = ", ".join(filter(None, marks))
    return f"{value} ({said})" if value and said else value


def _printable(value: object) -> str:
    """Show control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(value))


def _json_ready(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
