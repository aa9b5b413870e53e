"""`Results.table`: the summary as a table for a paper, with nothing doubtful left unmarked."""

import math
from collections.abc import Sequence
from typing import Any

from lbsim.config.errors import ConfigError, unknown
from lbsim.config.spec import normal_key
from lbsim.config.units import Unit
from lbsim.results import metrics
from lbsim.results.failures import can_fail, failed_share, with_outcomes
from lbsim.results.markup import Cell, Grid, Markup, latex, markdown
from lbsim.results.metric_names import metric_name
from lbsim.results.metrics import Row
from lbsim.results.rounding import rounded
from lbsim.results.tables import Tables

_FORMATS = {"markdown": markdown, "latex": latex}
_STATUSES = {
    "imprecise": "Imprecise: the run was too short for its interval to be trusted.",
    "unstable": "Unstable: the queues grow without bound.",
    "infinite-mean": "The mean response time is infinite.",
    "collapsed": "Collapsed: an overload keeps itself going.",
    "metastable": "Metastable: an overload, once begun, would keep itself going.",
}
_IN_PLACE = {"infinite-mean": "infinite", "no value": ""}
_INEXACT = {
    "limit": "The formula is a limit for many servers.",
    "approximation": "The formula is an approximation.",
}
_ONE_RUN = "One run, which has no interval."
_LEAVES_OUT = "Over 1% of the requests failed or were dropped, and are left out."
_NOTABLE_FAILURES = 0.01
_WITHOUT_INTERVAL = 2


def paper_table(
    results: Tables, form: str, names: str | Sequence[str] | None, across: str | None, theory: bool
) -> Markup:
    """Return a row for each point, or for each group of points that differ only `across`."""
    if (write := _FORMATS.get(normal_key(form))) is None:
        raise unknown("format", form, _FORMATS)
    if across is not None and (across := normal_key(across)) not in results.axes:
        raise unknown("axis", across, results.axes)
    table = _Table(results, across)
    chosen = table.usual_metrics() if names is None else table.checked(names)
    return write(table.grid(chosen, theory))


class _Table:
    def __init__(self, results: Tables, across: str | None) -> None:
        self._results, self._across, self._own = results, across, results.own_metrics
        self._summary = with_outcomes(results.summary)
        self._axes = [axis for axis in results.axes if axis != across]
        self._points: dict[tuple[str, ...], dict[str, Row]] = {}
        """By the labels of a row, and by that of a column."""
        for row in self._summary.to_dict("records"):
            labels = tuple(self._label(axis, row) for axis in self._axes)
            self._points.setdefault(labels, {})[self._label(across, row) if across else ""] = row

    def usual_metrics(self) -> list[str]:
        if self._across:
            return [self._results.objective]
        names = [self._results.objective, "mean_response", "p99_response", *self._own]
        names += ["failure_rate"] * can_fail(self._results.summary)
        return [name for name in dict.fromkeys(names) if name in self._summary]

    def checked(self, names: str | Sequence[str]) -> list[str]:
        listed = names if isinstance(names, list | tuple) else [names]
        if not listed:
            raise ConfigError('metrics lists nothing; give, say, ["mean_response", "p99_response"]')
        chosen = list(dict.fromkeys(metrics.metric_named(name, self._own) for name in listed))
        for name in (name for name in chosen if name not in self._summary):
            mend = metrics.how_to_get(name) or "no point has a value of it"
            raise ConfigError(f"these results have no {name}; {mend}")
        return chosen

    def grid(self, chosen: Sequence[str], with_theory: bool) -> Grid:
        groups = list(self._points.values())
        headings, columns, caption = list(self._axes), [], []
        for name in chosen:
            unit = self._unit(name)
            title = unit.label(metric_name(name))
            if self._across and len(chosen) == 1:
                caption.append(f"The table gives the {title} for each {self._across}.")
                title = ""
            for level in dict.fromkeys(level for group in groups for level in group):
                rows, heading = [group.get(level) for group in groups], [level, title]
                headings.append(": ".join(filter(None, heading)))
                columns.append([self._cell(row, name, unit) if row else Cell() for row in rows])
                formulas = [_formula(row, name, unit) if row else Cell() for row in rows]
                if with_theory and any(cell != Cell() for cell in formulas):
                    headings.append("theory")
                    columns.append(formulas)
        cells = [cell for column in columns for cell in column]
        if any(cell.number and cell.number.half_width for cell in cells):
            caption.append("A ± is followed by the half-width of a 95% confidence interval.")
        lines = [
            [*map(Cell, labels), *(column[at] for column in columns)]
            for at, labels in enumerate(self._points)
        ]
        return Grid(headings, lines, len(self._axes), " ".join(caption))

    def _label(self, axis: str, row: Row) -> str:
        value: Any = self._results.units.label(axis, row[axis])
        if isinstance(value, bool):
            return str(value).lower()
        return f"{value:,.12g}" if isinstance(value, float) else str(value)

    def _unit(self, name: str) -> Unit:
        summary = self._summary
        return self._results.units.of(name, summary[summary["status"] != "unstable"].get(name, 0))

    def _cell(self, row: Row, name: str, unit: Unit) -> Cell:
        value, width = (row.get(key, math.nan) / unit.size for key in (name, f"{name}_ci"))
        if (obstacle := metrics.obstacle(row, name)) and not width > 0:
            return Cell(_IN_PLACE.get(obstacle, obstacle))
        notes = [_STATUSES.get(row["status"], "")]
        if metrics.is_of_successes(name, self._own) and failed_share(row) > _NOTABLE_FAILURES:
            notes.append(_LEAVES_OUT)
        if reason := metrics.withheld(row).get(name):
            notes.append(f"No interval: {reason.partition(', so ')[0]}.")
        elif metrics.is_single_run(row):
            notes.append(_ONE_RUN)
        marked = tuple(filter(None, notes))
        is_share = metrics.is_share(row, name) or name in metrics.FRACTIONS
        if value == 0 and width > 0:
            return Cell("<", rounded(width, digits=2), marked)
        if value == 1 and 0 < width < 1 and is_share:
            return Cell(">", rounded(1 - width, width)._replace(half_width=""), marked)
        number = rounded(value, digits=_WITHOUT_INTERVAL) if reason else rounded(value, width)
        return Cell("", number, marked)


def _formula(row: Row, name: str, unit: Unit) -> Cell:
    value = row.get(f"{name}_theory", math.nan) / unit.size
    if not math.isfinite(value):
        return Cell("infinite" * (value > 0))
    notes = [_INEXACT.get(row["theory_kind"], "")]
    notes += ["The simulation contradicts the formula."] * metrics.is_contradicted(row, name)
    found = rounded(value, row.get(f"{name}_ci", math.nan) / unit.size)
    return Cell("", found._replace(half_width=""), tuple(filter(None, notes)))
