"""Plots with a curve for each point of a sweep: tails, latency, slowdown and servers."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lbsim.config.errors import ConfigError, brief, unknown
from lbsim.config.units import Unit
from lbsim.report.estimates import (
    NOTABLE_FAILURES,
    breakdown_estimates,
    estimates,
    in_units,
    metrics_of,
)
from lbsim.report.facets import Options, by_tier, choose_layout, select, table_of
from lbsim.report.plots import marks
from lbsim.report.plots.panel_grid import PanelGrid, Series
from lbsim.report.plots.scales import wants_log
from lbsim.report.wording import metric_name
from lbsim.results.failures import failed_share
from lbsim.results.results import Results

_RAREST = 1e-5
_SHORTEST_VIEW = 12


def tails(results: Results, *, longest: int | None = None, **options: Unpack[Options]) -> Figure:
    """Plot the share of servers with at least each number of jobs, over the formula's line.

    By default the panels end soon after most tails do; `longest` sets the last length shown.
    """
    if longest is not None and not (isinstance(longest, int | np.integer) and longest > 0):
        raise ConfigError(f"longest must be a whole number above 0; got {brief(longest)}")
    grid, table, _ = _sheet(results, table_of(results, "tails"), "fraction", options)
    seen = table[(table["value"] >= _RAREST) & (table["state"] != "unstable")]
    if longest is None:
        reach = seen.groupby("point")["length"].max()
        typical = max(2 * reach.quantile(0.5, interpolation="lower"), _SHORTEST_VIEW)
        longest = int(max(min(reach.max() + 1, typical), 1)) if len(reach) else 1
    has_theory = bool(marks.theory_kinds(table))
    for series in _drawn(grid, ["unstable"]):
        rows = series.rows[series.rows["length"] <= longest]
        rows = rows.assign(value=rows["value"].where(rows["value"] > 0))
        marks.draw_theory(grid, series, rows, rows["length"].to_numpy())
        if not set(marks.theory_kinds(rows)) - {"reference"}:
            marks.draw_guide(series, rows, rows["length"].to_numpy(), is_faint=has_theory)
        rows = rows.iloc[:: -(-len(rows) // 60)]
        marks.draw_points(grid, series, rows, rows["length"])
    least = np.fmin(seen.loc[seen["length"] <= longest, "value"].min(), 0.5)
    for panel in grid.panels:
        panel.set(xlim=(-0.03 * longest, 1.03 * longest), ylim=(least / 2, 1.5), yscale="log")
        panel.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    return grid.finish("queue length k (with jobs in service)", "share of servers with ≥ k jobs")


def latency(results: Results, **options: Unpack[Options]) -> Figure:
    """Plot the share of jobs slower than each response time, on log axes."""
    table = table_of(results, "latency")
    steady = results.summary[results.summary["status"] != "unstable"]
    unit = results.units.of("response", steady.get("p90_response", table["response"]))
    table = table.assign(response=table["response"] / unit.size)
    grid, table, _ = _sheet(results, table, "fraction", options)
    # Below a few dozen jobs, a tail is mostly noise.
    jobs = table["point"].map(results.summary.set_index("point")["jobs"])
    least = float(np.clip(20 / jobs.max(), _RAREST, 0.01))
    failed = {row["point"]: failed_share(row) for row in results.summary.to_dict("records")}
    for series in _drawn(grid, ["unstable", "collapsed"]):
        draw_band(grid, series, series.rows["response"])
    if max(failed[point] for point in table["point"].unique()) > NOTABLE_FAILURES:
        label = "share of successes that take longer"
    else:
        label = "share of jobs that take longer"
    seen = table[~table["state"].isin(["unstable", "collapsed"])]
    start = seen.loc[seen["value"] < 0.9, "response"].min()
    end = seen.loc[seen["value"] >= least, "response"].max()
    for panel in grid.panels:
        panel.set(xlim=(start / 1.5, max(start, end) * 1.5) if start * end > 0 else (0.1, 10))
        panel.set(ylim=(least, 1.5), xscale="log", yscale="log")
    return grid.finish(unit.label("response time"), label)


def slowdown(results: Results, **options: Unpack[Options]) -> Figure:
    """Plot mean slowdown by job size: each decile, with the top 1% and 0.1% apart."""
    table = table_of(results, "by_size")
    # An infinite mean slowdown comes from jobs of nearly no size, all in the first decile.
    states = estimates(results.summary, "mean_slowdown").set_index("point")["state"]
    is_artefact = (table["quantile_from"] == 0) & (table["point"].map(states) == "infinite-mean")
    table = table.assign(mean_slowdown=table["mean_slowdown"].mask(is_artefact))
    unit = results.units.of("mean_size", table["mean_size"])
    grid, _, _ = _sheet(results, table, "mean_slowdown", options)
    for series in _drawn(grid, ["unstable", "infinite-mean"]):
        rows, sizes = series.rows, series.rows["mean_size"].to_numpy() / unit.size
        series.panel.set(xscale="log", yscale="log")
        marks.draw_guide(series, rows, sizes, is_faint=False)
        marks.draw_points(grid, series, rows, sizes)
        is_void = is_artefact[rows.index]
        marks.draw_voids(grid, series, rows[is_void].assign(state="infinite-mean"), sizes[is_void])
    return grid.finish(unit.label("job size"), "mean slowdown")


def servers(
    results: Results,
    metric: str = "utilization",
    *,
    log: bool | None = None,
    **options: Unpack[Options],
) -> Figure:
    """Plot a metric of each server, to show how evenly a policy spreads the work."""
    grid, table, unit = _sheet(results, table_of(results, "by_server"), metric, options)
    is_mean = metric.startswith("mean_")
    for series in _drawn(grid, ["unstable", "infinite-mean"] * is_mean):
        rows = series.rows
        marks.draw_points(grid, series, rows, rows["server"] + 0.6 * series.place)
        series.panel.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1))
        if rows["state"].iloc[0] == "unstable":
            grid.remark(series, "unstable")
    set_y_scale(grid.panels, table.loc[table["state"] != "unstable", "value"], log)
    name = metric_name(metric).replace(" per server", "").replace("requests", "tries")
    return grid.finish("server", unit.label(name))


def _sheet(
    results: Results,
    table: pd.DataFrame,
    metric: str,
    options: Options,
) -> tuple[PanelGrid, pd.DataFrame, Unit]:
    if metric not in (known := metrics_of(table) + ["share"] * ("share" in table)):
        raise unknown("metric", metric, known)
    table, names = by_tier(table, results.axes)
    table = breakdown_estimates(results, select(results, table, names, options), metric)
    table, unit = in_units(results, table, metric)
    layout = choose_layout(table, names, options)
    return PanelGrid(results, table, layout, options), table, unit


def _drawn(grid: PanelGrid, meaningless: Sequence[str]) -> Iterator[Series]:
    """Yield the series that are results, and name the others above their panels."""
    for series in grid.series():
        if (state := series.rows["state"].iloc[0]) in meaningless:
            grid.remark(series, f"{state}, not drawn")
        else:
            yield series


def draw_band(grid: PanelGrid, series: Series, at: "pd.Series[float]") -> None:
    """Draw a series as a line, within the band of its interval."""
    value, ci = series.rows["value"].to_numpy(float), series.rows["ci"].to_numpy(float)
    is_imprecise = series.rows["state"].iloc[0] == "imprecise"
    series.panel.plot(
        at.to_numpy(),
        value,
        color=series.style.colour,
        linewidth=1.4,
        marker=series.style.marker,
        markersize=4,
        markerfacecolor="white" if is_imprecise else series.style.colour,
        markevery=(int(6 * (series.place + 0.5)) % len(value), max(len(value) // 8, 1)),
        gid="imprecise" if is_imprecise else "simulated",
    )
    if np.isfinite(ci).any():
        look = {"alpha": 0.18, "linewidth": 0, "color": series.style.colour}
        band = series.panel.fill_between(at, value - ci, value + ci, **look)
        band.set_gid("interval")
        grid.explain("95% interval", linestyle="-", linewidth=7, alpha=0.18)
    if is_imprecise:
        grid.explain("imprecise", marker="o", markersize=4.5, markerfacecolor="white")


def set_y_scale(panels: Iterable[Axes], values: "pd.Series[float]", log: bool | None) -> None:
    """Give panels a scale from 0, or a logarithmic one if asked or if the values span decades."""
    positive = values[values > 0]
    is_log = len(positive) > 0 and (wants_log(values) if log is None else log)
    for panel in panels:
        if is_log:
            panel.set(ylim=(positive.min() / 1.3, positive.max() * 1.3), yscale="log")
        else:
            panel.set_ylim(bottom=0)
