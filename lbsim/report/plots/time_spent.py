"""Where a request's time goes: each tier's part of its critical path."""

from typing import Unpack

import pandas as pd
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from lbsim.config.errors import ConfigError
from lbsim.report.facets import Layout, Options, select, table_of, varied
from lbsim.report.plots.palette import COLOURS, INK, named_styles
from lbsim.report.plots.panel_grid import PanelGrid, text_inches
from lbsim.report.tiers import NO_TIMES, PARTS, REQUESTS
from lbsim.report.wording import drawable, settings_text, value_text
from lbsim.results.results import Results

_MOST_BARS, _MOST_TIERS = 60, len(COLOURS)
_OPACITY = dict(zip(PARTS, (1.0, 0.5, 0.18), strict=True))
_COLUMNS = [f"{prefix}_{part}" for prefix in REQUESTS for part in PARTS]


def time_spent(results: Results, **options: Unpack[Options]) -> Figure:
    """Plot each tier's part of the mean response time, of all requests and of the slowest 1%.

    There is a bar for each point, or for each tier if there is only one point. Of calls that are
    made at once, only the one that is waited for longest counts.
    """
    table = select(results, table_of(results, "tiers", "set tiers"), results.axes, options)
    for role in options.keys() & {"hue", "col", "row"}:
        raise ConfigError(f"{role}: the colours are the tiers, and each point has a bar; use where")
    points = results.summary[results.summary["point"].isin(table["point"])]
    if len(points) > _MOST_BARS:
        raise ConfigError(
            f"{len(points):,} points are over {_MOST_BARS} bars; keep some with where="
        )
    times = _times(
        table[table["point"].isin(points.loc[~points["status"].isin(NO_TIMES), "point"])]
    )
    tiers = times["tier"].unique().tolist()
    colours = {t: s.colour for t, s in zip(tiers, named_styles([""] * len(tiers)), strict=True)}
    by = "tier" if len(points) == 1 and tiers else "point"
    names = {t: value_text(t) for t in tiers} if by == "tier" else _point_names(results, points)
    labels = [drawable(name, 44) for name in names.values()]
    height = 0.5 + len(labels) * (0.17 + 0.15 * max(text.count("\n") + 1 for text in labels))
    sides, layout = pd.DataFrame({"prefix": list(REQUESTS)}), Layout(None, ("prefix",), ())
    grid = PanelGrid(results, sides, layout, {**options, "share_y": True}, (3.3, height), False)
    unit = results.units.of("time", times.groupby("point")[_COLUMNS[:3]].sum().sum(axis=1))
    for panel, (prefix, whose) in zip(grid.panels, REQUESTS.items(), strict=True):
        for place, key in enumerate(names):
            rows, end = times[times[by] == key].to_dict("records"), 0.0
            for row, part in ((row, part) for row in rows for part in PARTS):
                if (length := row[f"{prefix}_{part}"] / unit.size) > 0:
                    shade = to_rgba(colours[row["tier"]], _OPACITY[part])
                    panel.barh(place, length, 0.7, end, color=shade, gid=part)
                    end += length
            if not end and by == "point":
                panel.text(0.02, place, "no value", size=9, transform=panel.get_yaxis_transform())
        panel.set_title(whose, fontsize=10)
        panel.set_yticks(range(len(labels)), labels)
        panel.set_ylim(len(labels) - 0.5, -0.5)
        panel.use_sticky_edges = False
        panel.set_xlim(left=0)
        panel.grid(False, axis="y")
    for tier in tiers if by == "point" else ():
        grid.explain(f"at {value_text(tier)}", linestyle="-", linewidth=7, color=colours[tier])
    for part, words in PARTS.items():
        if times[f"path_{part}"].sum() > 0:
            grid.explain(words, linestyle="-", linewidth=7, color=INK, alpha=_OPACITY[part])
    grid.widen(text_inches(labels))
    return grid.finish(unit.label("mean time on the critical path"), "")


def _times(table: pd.DataFrame) -> pd.DataFrame:
    """Return the times of each point and tier, with the least of many tiers taken together."""
    sums = table.groupby("tier", sort=False)[_COLUMNS].sum()
    if len(sums) > _MOST_TIERS:
        kept = (sums / sums.sum()).sum(axis=1).nlargest(_MOST_TIERS - 1).index
        rest = f"{len(sums) - len(kept)} other tiers"
        table = table.assign(tier=table["tier"].where(table["tier"].isin(kept), rest))
        table = table.sort_values("tier", key=lambda tiers: tiers == rest, kind="stable")
    return table.groupby(["point", "tier"], sort=False)[_COLUMNS].sum().reset_index()


def _point_names(results: Results, points: pd.DataFrame) -> dict[int, str]:
    axes = varied(points, results.axes)
    return {
        row["point"]: settings_text(results.units.labels({a: row[a] for a in axes}), "\n")
        + f" ({row['status']})" * (row["status"] != "ok")
        for row in points.to_dict("records")
    }
