"""Plots with a mark for each point of a sweep: a metric, or its ratio to a baseline."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lbsim.config.units import Unit
from lbsim.report.estimates import estimates, in_units, ratio_estimates
from lbsim.report.facets import (
    Options,
    check_setting,
    choose_layout,
    default_x,
    is_numeric,
    levels,
    policy_axis,
    select,
    table_of,
)
from lbsim.report.plots import marks
from lbsim.report.plots.palette import INK
from lbsim.report.plots.panel_grid import PanelGrid, text_inches
from lbsim.report.plots.scales import wants_log
from lbsim.report.wording import drawable, metric_name
from lbsim.results.compare.scenarios import NAMED_POLICIES
from lbsim.results.results import Results
from lbsim.theory.agreement import contradicts


def metric(
    results: Results,
    metric: str = "mean_response",
    x: str | None = None,
    *,
    log: bool | None = None,
    **options: Unpack[Options],
) -> Figure:
    """Plot a column of `summary` against a swept setting, with intervals and theory."""
    table = estimates(table_of(results, "summary"), metric)
    if "servers" in results.axes:
        table = table.assign(refined=table.get(f"{metric}_refined", np.nan))
    return _plot(results, table, results.axes, x, metric, log, options)


def classes(
    results: Results,
    metric: str = "mean_response",
    x: str | None = None,
    *,
    log: bool | None = None,
    **options: Unpack[Options],
) -> Figure:
    """Plot a metric for each class of job; `class` can be given any role of a swept setting."""
    table = estimates(table_of(results, "classes", "set classes"), metric)
    return _plot(results, table, (*results.axes, "class"), x, metric, log, options)


def tiers(
    results: Results,
    metric: str = "utilization",
    x: str | None = None,
    *,
    log: bool | None = None,
    **options: Unpack[Options],
) -> Figure:
    """Plot a column of `tiers`; `tier` can be given any role of a swept setting."""
    table = estimates(table_of(results, "tiers", "set tiers"), metric)
    return _plot(results, table, (*results.axes, "tier"), x, metric, log, options)


def ratio(
    results: Results,
    baseline: Any = None,
    metric: str = "mean_response",
    x: str | None = None,
    *,
    by: str | None = None,
    log: bool | None = None,
    **options: Unpack[Options],
) -> Figure:
    """Plot each policy's metric over the baseline's, with the intervals of paired runs."""
    table, label = ratio_estimates(results, baseline, metric, by)
    return _plot(results, table, results.axes, x, metric, log, options, ratio_label=label)


def _plot(
    results: Results,
    table: pd.DataFrame,
    names: tuple[str, ...],
    x: str | None,
    metric: str,
    log: bool | None,
    options: Options,
    ratio_label: str = "",
) -> Figure:
    table, label, unity = select(results, table, names, options), ratio_label, bool(ratio_label)
    if not unity:
        table, unit = in_units(results, table, metric)
        label = unit.label(metric_name(metric))
    if x is None:
        given = (options.get("hue"), options.get("col"), options.get("row"))
        x = default_x(table, [name for name in names if name not in given] or names)
        if x not in table:
            x = names[-1]
    else:
        check_setting("x", x, names)
    layout = choose_layout(table, names, options, taken=[x])
    if log is None:
        log = wants_log(table["value"])
    scale = "log" if log and (table["value"] > 0).any() else "linear"
    if is_numeric(table, x):
        grid = PanelGrid(results, table, layout, options)
        x_unit = results.units.of_axis(x, levels(table, x))
        _draw_lines(grid, table, x, x_unit, scale)
        for panel in grid.panels if unity else ():
            panel.axhline(1, color=INK, linewidth=0.8, zorder=1)
        return grid.finish(x_unit.label(x), label)
    if "hue" not in options and x == policy_axis(names):
        layout = choose_layout(table, names, {**options, "hue": x})
    rows = table[x].nunique() * (1 if layout.hue in (None, x) else table[layout.hue].nunique() / 2)
    grid = PanelGrid(results, table, layout, {**options, "share_y": True}, (3.1, 0.9 + 0.27 * rows))
    _draw_dots(grid, table, x, scale)
    for panel in grid.panels if unity else ():
        panel.axvline(1, color=INK, linewidth=0.8, zorder=1)
    names_itself = x in (*NAMED_POLICIES, "class", "tier")
    return grid.finish(label, "" if names_itself else x, name_colours=layout.hue != x)


def _draw_lines(grid: PanelGrid, table: pd.DataFrame, x: str, x_unit: Unit, scale: str) -> None:
    has_theory = bool(marks.theory_kinds(table))
    for panel in grid.panels:
        panel.set(xscale="log" if wants_log(table[x]) else "linear", yscale=scale)
    for series in grid.series():
        rows = series.rows.sort_values(x)
        at = rows[x].to_numpy(float) / x_unit.size
        if rows["theory"].count() < rows["value"].count():
            marks.draw_guide(series, rows, at, is_faint=has_theory)
        marks.draw_theory(grid, series, rows, at)
        if x == "servers" and "refined" in rows:
            refined = rows.assign(theory=rows["refined"], kind="refined")
            refined["contradicted"] = [
                state == "ok" and contradicts(value, ci, theory, "limit")
                for state, value, ci, theory in refined[
                    ["state", "value", "ci", "theory"]
                ].to_numpy()
            ]
            marks.draw_theory(grid, series, refined, at)
        marks.draw_points(grid, series, rows, at)
        marks.ring_failures(grid, series, rows, at)
        marks.draw_voids(grid, series, rows, at)


def _draw_dots(grid: PanelGrid, table: pd.DataFrame, x: str, scale: str) -> None:
    """Give each name a line of its own, where even a long one can be read."""
    places = {name: place for place, name in enumerate(levels(table, x))}
    labels = [drawable(grid.level_text(x, name)) for name in places]
    for panel in grid.panels:
        panel.set(xscale=scale, ylim=(len(places) - 0.5, -0.5))
        if scale == "linear" and len(grid.panels) > 1:
            panel.locator_params(axis="x", nbins=5)
        panel.set_yticks(range(len(places)), labels)
        if grid.hue not in (None, x):
            panel.grid(False, axis="y")
            for place in range(1, len(places)):
                panel.axhline(place - 0.5, color="#bbbbbb", linewidth=0.7)
    for series in grid.series():
        rows = series.rows
        at = rows[x].map(places).to_numpy(float) + 0.7 * series.place * (grid.hue != x)
        marks.draw_dots(grid, series, rows, at)
    grid.widen(text_inches(labels))
