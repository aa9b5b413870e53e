"""The first jobs of a recorded run, each as a bar from its arrival to its finish."""

from typing import Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lbsim.config.errors import ConfigError, brief
from lbsim.report.facets import Layout, Options, choose_layout, select, table_of
from lbsim.report.plots.palette import INK, named_styles
from lbsim.report.plots.panel_grid import PanelGrid
from lbsim.report.wording import value_text
from lbsim.results.results import Results

MOST_JOBS = 300
_MOST_CLASSES = 10


def gantt(
    results: Results, jobs: int = 30, *, replication: int = 0, **options: Unpack[Options]
) -> Figure:
    """Plot the first measured jobs by server, with a panel a point. It needs `record_jobs`.

    A bar runs from a job's first start to its finish, so it includes any time preempted.
    """
    table = select(table_of(results, "jobs", "set record_jobs = true"), results.axes, options)
    if not (isinstance(jobs, int | np.integer) and 1 <= jobs <= MOST_JOBS):
        raise ConfigError(f"jobs must be a whole number from 1 to {MOST_JOBS}; got {brief(jobs)}")
    if "hue" in options:
        raise ConfigError("hue: a Gantt chart's colours are the classes; use col or row")
    if replication not in range(last := table["replication"].max() + 1):
        raise ConfigError(f"replication must be from 0 to {last - 1}; got {brief(replication)}")
    table = table[table["replication"] == replication].groupby("point").head(jobs)
    unit = results.units.of("time", table["finish"])
    table = table.assign(
        **{name: table[name] / unit.size for name in ("arrival", "start", "finish")}
    )
    roles = choose_layout(table, results.axes, options)
    layout = Layout(None, (*roles.cols, *filter(None, [roles.hue])), roles.rows)
    height = 0.9 + min(0.11 * table.groupby("point").size().max(), 7)
    # Warm-ups differ, and one scale over jobs that are far apart in time would hide them all.
    arrivals = table.groupby("point")["arrival"]
    share_x = bool(arrivals.min().max() <= arrivals.max().min())
    grid = PanelGrid(results, table, layout, {**options, "share_y": False}, (4.2, height), share_x)
    names = table["class"].unique().tolist()
    colours = {n: s.colour for n, s in zip(names, named_styles([""] * len(names)), strict=True)}
    grid.explain("waiting to start", linestyle="-", linewidth=1, marker="|")
    for name in names[:_MOST_CLASSES]:
        meaning = "first start to finish" + f": {value_text(name)}" * (len(names) > 1)
        grid.explain(meaning, linestyle="-", linewidth=5, color=colours[name])
    if table["finish"].isna().any():
        grid.explain("dropped or unfinished", marker="x")
    for panel, rows in grid.panels.items():
        _draw_jobs(panel, rows.assign(colour=rows["class"].map(colours)))
    return grid.finish(unit.label("time"), "jobs, by server")


def _draw_jobs(panel: Axes, rows: pd.DataFrame) -> None:
    rows = rows.sort_values(["server", "job"])
    rows = rows.assign(lane=np.arange(len(rows)) + 0.6 * pd.factorize(rows["server"])[0])
    done, lost = rows[rows["finish"].notna()], rows[rows["finish"].isna()]
    panel.hlines(done["lane"], done["arrival"], done["start"], colors=INK, linewidth=1)
    panel.plot(done["arrival"], done["lane"], "|", color=INK, markersize=5)
    panel.plot(lost["arrival"], lost["lane"], "x", color=INK, markersize=5, gid="dropped")
    lengths = done["finish"] - done["start"]
    panel.barh(done["lane"], lengths, 0.75, done["start"], color=done["colour"].tolist() or None)
    lanes = rows.groupby("server")["lane"].agg(["min", "max"])
    for edge in lanes["min"].iloc[1:]:
        panel.axhline(edge - 0.8, color="#bbbbbb", linewidth=0.7)
    lanes = lanes.iloc[:: -(-len(lanes) // 30)]
    panel.set_yticks(lanes.mean(axis=1), [str(server) for server in lanes.index])
    panel.grid(False, axis="y")
    panel.use_sticky_edges = False
    panel.set_ylim(rows["lane"].max() + 1, -1)
