"""The first jobs of a recorded run, a row each, with a bar for each slice of service."""

from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from lbsim.config.errors import ConfigError, brief
from lbsim.report.facets import Layout, Options, choose_layout, select, table_of
from lbsim.report.plots.palette import COLOURS, INK, named_styles
from lbsim.report.plots.panel_grid import PanelGrid
from lbsim.report.schedule import job_label, share_text, slices_of, visits_of
from lbsim.report.wording import value_text
from lbsim.results.results import Results

MOST_JOBS = 300
_BAR, _THINNEST = 0.76, 0.1
_ROW_INCHES, _MOST_INCHES = 0.15, 8.0
_MOST_LABELS = 55
_FEW_ROWS = 12
"""With no more rows than this, there is room to write the shares."""
_FEW_SLICES = 600
"""With more than this, the white lines between quanta would hide them."""
_WAITING, _PALE = "#8a8a8a", 0.35


def gantt(
    results: Results, jobs: int = 30, *, replication: int = 0, **options: Unpack[Options]
) -> Figure:
    """Plot when the first measured jobs waited and ran, with a panel a point.

    It needs `record_jobs`. A bar is a slice of service, and its height is the job's share of a
    core. A job whose slices were not recorded has one pale bar from its first start to its finish.
    """
    table = select(
        results, table_of(results, "jobs", "set record_jobs = true"), results.axes, options
    )
    if not (isinstance(jobs, int | np.integer) and 1 <= jobs <= MOST_JOBS):
        raise ConfigError(f"jobs must be a whole number from 1 to {MOST_JOBS}; got {brief(jobs)}")
    if "hue" in options:
        raise ConfigError("hue: a Gantt chart's colours are the classes; use col or row")
    if replication not in range(last := table["replication"].max() + 1):
        raise ConfigError(f"replication must be from 0 to {last - 1}; got {brief(replication)}")
    table = table[table["replication"] == replication].groupby("point").head(jobs)
    visits = visits_of(results, table)
    slices = slices_of(results, visits)
    unit = results.units.of("time", visits["left"])
    visits[["arrival", "start", "left"]] /= unit.size
    slices[["start", "end"]] /= unit.size
    names = visits["class"].unique().tolist()
    colours = {n: s.colour for n, s in zip(names, named_styles([""] * len(names)), strict=True)}
    visits["colour"] = visits["class"].map(colours)
    visits["is_rough"] = (visits["left"] > visits["start"]) & ~visits.index.isin(slices["visit"])
    grid = _grid(results, visits, options)
    grid.explain("arrival, and waiting", linestyle="-", linewidth=1, marker="|", color=_WAITING)
    for name in names[: len(COLOURS)]:
        meaning = "running" if len(slices) else "first start to finish"
        look = {"color": colours[name], "alpha": 1 if len(slices) else _PALE}
        meaning += f": {value_text(name)}" * (len(names) > 1)
        grid.explain(meaning, linestyle="-", linewidth=7, **look)
    first = {"linestyle": "-", "color": colours[names[0]]}
    if (slices["share"] < 1 - 1e-9).any():
        grid.explain("sharing: the height is the share of a core", linewidth=3, **first)
    if len(slices) and visits["is_rough"].any():
        grid.explain("first start to finish", linewidth=7, alpha=_PALE, **first)
    if visits["is_lost"].any():
        grid.explain("left without finishing", marker="x")
    if np.isinf(visits["left"]).any():
        grid.explain("unfinished when the run ended", marker=">")
    for panel, rows in grid.panels.items():
        _draw_panel(panel, rows, slices[slices["visit"].isin(rows.index)])
    return grid.finish(unit.label("time"), "job")


def _grid(results: Results, visits: pd.DataFrame, options: Options) -> PanelGrid:
    roles = choose_layout(visits, results.axes, options)
    layout = Layout(None, (*roles.cols, *filter(None, [roles.hue])), roles.rows)
    rows = visits.groupby("point").size().max()
    height = 0.9 + min(_ROW_INCHES * (rows + min(rows, _FEW_ROWS) / 2), _MOST_INCHES)
    # Warm-ups differ, and one scale over jobs that are far apart in time would hide them all.
    arrivals = visits.groupby("point")["arrival"]
    share_x = bool(arrivals.min().max() <= arrivals.max().min())
    return PanelGrid(results, visits, layout, {**options, "share_y": False}, (4.6, height), share_x)


def _draw_panel(panel: Axes, rows: pd.DataFrame, slices: pd.DataFrame) -> None:
    rows = rows.sort_values(["server", "job", "try_number"])
    rows = rows.assign(lane=np.arange(len(rows)) + 0.6 * pd.factorize(rows["server"])[0])
    times = np.concatenate([rows["arrival"], rows["left"], slices["end"]])
    rows = rows.assign(until=rows["left"].clip(upper=times[np.isfinite(times)].max()))
    waits_until = rows["until"].mask(rows["is_rough"], rows["start"])
    panel.hlines(rows["lane"], rows["arrival"], waits_until, _WAITING, linewidth=1, zorder=1)
    panel.plot(rows["arrival"], rows["lane"], "|", color=INK, markersize=6, zorder=3)
    lost, unfinished = rows[rows["is_lost"]], rows[np.isinf(rows["left"])]
    panel.plot(lost["until"], lost["lane"], "x", color=INK, markersize=5, gid="dropped")
    panel.plot(unfinished["until"], unfinished["lane"], ">", color=INK, markersize=4)
    rough = rows[rows["is_rough"]]
    _draw_bars(panel, rough.assign(end=rough["until"], share=1.0), "rough", alpha=_PALE)
    bars = slices.join(rows[["lane", "colour"]], on="visit")
    _draw_bars(panel, bars, "slices")
    if len(bars) <= _FEW_SLICES:
        _part_quanta(panel, bars)
    if len(rows) <= _FEW_ROWS:
        _write_shares(panel, bars, rows["until"].max() - rows["arrival"].min())
    _label_rows(panel, rows)


def _draw_bars(panel: Axes, bars: pd.DataFrame, name: str, alpha: float = 1.0) -> None:
    half = np.maximum(_BAR * bars["share"], _THINNEST) / 2
    x = bars[["start", "end", "end", "start"]].to_numpy(float)
    y = bars["lane"].to_numpy()[:, None] + np.outer(half, [-1, -1, 1, 1])
    shapes = PolyCollection(list(np.stack([x, y], axis=2)), facecolors=bars["colour"].tolist())
    shapes.set(gid=name, zorder=2, linewidth=0, alpha=alpha)
    panel.add_collection(shapes)


def _part_quanta(panel: Axes, bars: pd.DataFrame) -> None:
    """Draw a line where one slice follows another with nothing else to show for it."""
    before = bars.groupby("visit")[["end", "share"]].shift()
    joins = bars[(before["end"] == bars["start"]) & (before["share"] == bars["share"])]
    half = _BAR * joins["share"] / 2
    panel.vlines(joins["start"], joins["lane"] - half, joins["lane"] + half, "white", linewidth=0.8)


def _write_shares(panel: Axes, bars: pd.DataFrame, span: float) -> None:
    has_room = (bars["end"] - bars["start"] > span / 18) & (bars["share"] <= 0.51)
    for bar in bars[has_room].to_dict("records"):
        place = (bar["start"] + bar["end"]) / 2, bar["lane"] - _BAR * bar["share"] / 2
        panel.text(*place, share_text(bar["share"]), fontsize=7, ha="center", va="bottom")


def _label_rows(panel: Axes, rows: pd.DataFrame) -> None:
    """Write job numbers on the left, and servers on the right if there are several."""
    named = rows.iloc[:: -(-len(rows) // _MOST_LABELS)]
    panel.set_yticks(named["lane"], list(map(job_label, named["job"], named["try_number"])))
    panel.tick_params(axis="y", length=0, labelsize=9 if len(rows) <= _FEW_ROWS else 7.5)
    lanes = rows.groupby("server")["lane"].agg(["min", "max"])
    for edge in lanes["min"].iloc[1:]:
        panel.axhline(edge - 0.8, color="#bbbbbb", linewidth=0.7)
    if lanes.index.tolist() != [0]:
        for server, lane in lanes.iloc[:: -(-len(lanes) // _MOST_LABELS)].mean(axis=1).items():
            text = "no server" if server == -1 else f"server {server}"
            where = panel.get_yaxis_transform()
            panel.text(1.01, lane, text, transform=where, va="center", fontsize=8, color=INK)
    panel.grid(False, axis="y")
    panel.use_sticky_edges = False
    panel.set_ylim(rows["lane"].max() + 0.8, -0.9)
