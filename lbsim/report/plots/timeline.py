"""The timeline figure: metrics by window of time, with the incidents marked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lbsim.config.errors import ConfigError, brief, unknown
from lbsim.config.units import Unit
from lbsim.report.estimates import breakdown_estimates, in_units, metrics_of
from lbsim.report.facets import Options, choose_layout, select, table_of
from lbsim.report.plots.curves import draw_band, set_y_scale
from lbsim.report.plots.panel_grid import PanelGrid
from lbsim.report.wording import drawable, metric_name, settings_text
from lbsim.results.results import Results

_LATENCIES = ("mean_response", "p99_response")
_OUTCOMES = ("goodput", "failure_rate")
_REMARKABLE = ("unstable", "infinite-mean", "collapsed", "metastable")
_INCIDENT = "#e6b422"
_ROW = "metric of the row"


def timeline(
    results: Results,
    metric: str | Sequence[str] = "mean_response",
    *,
    log: bool | None = None,
    **options: Unpack[Options],
) -> Figure:
    """Plot a metric, or a row for each of a list, by window of time, and mark the incidents.

    A window's requests are those that arrived in it. Latency leaves out those that failed, so if
    any did, a latency that is named alone has p99, goodput and failures drawn under it.
    """
    table = select(
        results, table_of(results, "timeline", "set timeline = 100"), results.axes, options
    )
    names = _rows_for(table, metric)
    parts = {n: in_units(results, breakdown_estimates(results, table, n), n) for n in names}
    layout = choose_layout(table, results.axes, options)
    titled = layout.rows + layout.cols
    if len(names) == 1:
        grid = PanelGrid(
            results, parts[names[0]][0].assign(**{_ROW: names[0]}), layout, options, (4.2, 2.6)
        )
    else:
        rows = pd.concat([part.assign(**{_ROW: name}) for name, (part, _) in parts.items()])
        rows = rows.sort_values("point", kind="stable", ignore_index=True)
        stacked = replace(layout, rows=(*layout.rows, _ROW))
        grid = PanelGrid(results, rows, stacked, {**options, "share_y": False}, (4.2, 1.5))
    clock = results.units.of("time", table["time"])
    of_panel = {panel: rows[_ROW].iloc[0] for panel, rows in grid.panels.items()}
    for panel, rows in grid.panels.items():
        settings = results.units.labels({name: rows[name].iloc[0] for name in titled})
        title = drawable(settings_text(settings, "\n"), 38) * (of_panel[panel] == names[0])
        panel.set_title(title, fontsize=10)
        _mark_incidents(grid, panel, results.incidents, clock)
    for series in grid.series():
        draw_band(grid, series, (series.rows["time"] + series.rows["width"] / 2) / clock.size)
        state = series.rows["state"].iloc[0]
        if state in _REMARKABLE and of_panel[series.panel] == names[0]:
            grid.remark(series, state)
    for name, (part, _) in parts.items():
        panels = [panel for panel in grid.panels if of_panel[panel] == name]
        _scale(panels, part["value"], log if name in _LATENCIES or len(names) == 1 else False, name)
        if len(names) > 1 and options.get("share_y", True):
            for panel in panels:
                panel.set_ylim(top=max(other.get_ylim()[1] for other in panels))
    figure = grid.finish(clock.label("time"), "metric")
    for panel, name in of_panel.items():
        if panel.get_ylabel():
            panel.set_ylabel(
                drawable(parts[name][1].label(metric_name(name)), 36 if len(names) == 1 else 18)
            )
    figure.align_ylabels()
    return figure


def _rows_for(table: pd.DataFrame, metric: str | Sequence[str]) -> list[str]:
    """Return the metrics to draw, from the top."""
    names = list(metric) if isinstance(metric, list | tuple) else [metric]
    if not names:
        raise ConfigError(f"metric names nothing to draw; got {brief(metric)}")
    for name in names:
        if name not in (known := metrics_of(table)):
            raise unknown("metric", name, known)
    has_failures = "failure_rate" in table and (table["failure_rate"] > 0).any()
    if has_failures and isinstance(metric, str) and metric in _LATENCIES:
        names += ["p99_response", *_OUTCOMES]
    return [str(name) for name in dict.fromkeys(names)]


def telling_rows(table: pd.DataFrame) -> list[str]:
    """Return the rows that tell the most of a timeline."""
    rows = _rows_for(table, "mean_response")
    rows += ["p99_response"] * ("p99_response" in table and len(rows) == 1)
    return rows + ["tries"] * bool("tries" in table and (table["tries"] > 1).any())


def _scale(panels: list[Axes], values: "pd.Series[float]", log: bool | None, name: str) -> None:
    # These fall to 0, for which a log scale has no place.
    set_y_scale(panels, values, bool(log) if name in _OUTCOMES else log)
    for panel in (
        panel for panel in panels if name in _OUTCOMES and panel.get_yscale() == "linear"
    ):
        # A curve at 0 is the news of a collapse, and the axis would hide it.
        top = min(panel.get_ylim()[1], 1.05 if name == "failure_rate" else np.inf)
        panel.set_ylim(-0.04 * top, top)


def _mark_incidents(grid: PanelGrid, panel: Axes, incidents: pd.DataFrame, clock: Unit) -> None:
    rows = grid.panels[panel]
    last = (rows["time"] + rows["width"]).max()
    own = incidents[incidents["point"].isin(rows["point"].unique()) & (incidents["start"] < last)]
    for start, end in own[["start", "end"]].drop_duplicates().to_numpy():
        span = start / clock.size, np.fmin(end, last) / clock.size
        # The edge keeps a short incident from vanishing.
        panel.axvspan(*span, color=_INCIDENT, alpha=0.25, linewidth=0.8, zorder=0.6, gid="incident")
        grid.explain(
            "incident", marker="s", markersize=10, color=_INCIDENT, alpha=0.4, markeredgewidth=0
        )
