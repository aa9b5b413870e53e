"""A metric over two swept settings, as a grid of coloured numbers."""

from typing import Any, Unpack, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from lbsim.config.errors import ConfigError
from lbsim.report.estimates import NOTABLE_FAILURES, VOID, estimates, in_units, ratio_estimates
from lbsim.report.facets import (
    Layout,
    Options,
    check_setting,
    is_numeric,
    levels,
    select,
    split_panels,
    table_of,
    varied,
)
from lbsim.report.plots.palette import INK, VOID_GREY
from lbsim.report.plots.panel_grid import PanelGrid, text_inches
from lbsim.report.plots.scales import short_number, tidy_ticks, wants_log
from lbsim.report.wording import drawable, metric_name
from lbsim.results.results import Results

_MOST_LABELLED = 16
"""The most rows or columns whose cells still carry their numbers."""
_SIGNS = {"*": "imprecise", "‡": "metastable", "†": f"over {NOTABLE_FAILURES:.0%} of requests fail"}
_VOID_WORDS = {state: state.removesuffix("-mean").replace(" ", "\n") for state in VOID}


def heatmap(
    results: Results,
    metric: str = "mean_response",
    x: str | None = None,
    y: str | None = None,
    *,
    baseline: Any = None,
    **options: Unpack[Options],
) -> Figure:
    """Plot a metric over two swept settings; with `baseline`, its ratio to that policy's."""
    if baseline is None:
        table, label = estimates(table_of(results, "summary"), metric), metric_name(metric)
    else:
        table, label = ratio_estimates(results, baseline, metric, None)
        table = table[~table["is_baseline"]]
    table = select(results, table, results.axes, options)
    if baseline is None:
        table, unit = in_units(results, table, metric)
        label = unit.label(label)
    doubts = {sign: table["state"] == state for sign, state in _SIGNS.items()}
    doubts["†"] = table["hides_failures"] & table["value"].notna()
    signs = (np.where(has, sign, "") for sign, has in doubts.items())
    table = table.assign(marks=["".join(own) for own in zip(*signs, strict=True)])
    x, y, layout = _roles(table, results.axes, x, y, options)
    across, up = _ordered(table, x), _ordered(table, y)[::-1]
    size = (min(0.6 + 0.55 * len(across), 9), min(0.7 + 0.42 * len(up), 7))
    grid = PanelGrid(results, table, layout, {**options, "share_y": True}, size)
    colours = _colours(table["value"].dropna(), is_ratio=baseline is not None)
    x_labels = [drawable(grid.level_text(x, name)) for name in across]
    y_labels = [drawable(grid.level_text(y, name)) for name in up]
    for panel, rows in grid.panels.items():
        value, state, marks = (
            rows.pivot(index=y, columns=x, values=name).reindex(index=up, columns=across)
            for name in ("value", "state", "marks")
        )
        _draw_grid(panel, value.to_numpy(float), state.to_numpy(), marks.to_numpy(), colours)
        _label_cells(panel, x_labels, y_labels)
    label = drawable(label, min(int(10 * size[1]), 30))
    bar = grid.figure.colorbar(colours, ax=list(grid.panels), label=label, pad=0.02)
    tidy_ticks(bar.ax.yaxis)
    grid.widen(0.9 + text_inches(y_labels))
    if not is_numeric(table, x):
        taller = text_inches(x_labels) / 2
        grid.figure.set_figheight(grid.figure.get_figheight() + taller)
    if notes := [f"{sign} {_SIGNS[sign]}" for sign, has in doubts.items() if has.any()]:
        grid.figure.supxlabel("    ".join(notes), fontsize=9)
    return grid.finish(x, y)


def _roles(
    table: pd.DataFrame, names: tuple[str, ...], x: str | None, y: str | None, options: Options
) -> tuple[str, str, Layout]:
    col, row = options.get("col"), options.get("row")
    if "hue" in options:
        raise ConfigError("hue: a heat map's colours are its values; use x, y, col or row")
    for role, name in (("x", x), ("y", y), ("col", col), ("row", row)):
        if name is not None:
            check_setting(role, name, names)
    free = [name for name in varied(table, names) if name not in (x, y, col, row)]
    free.sort(key=lambda name: (not is_numeric(table, name), -table[name].nunique()))
    if len(free) < (x, y).count(None) or (x and x == y):
        raise ConfigError("a heat map needs two swept settings; for one, use plot.metric")
    x, y = x or free.pop(0), y or free.pop(0)
    return x, y, Layout(None, *split_panels(table, free, col, row))


def _ordered(table: pd.DataFrame, name: str) -> list[Any]:
    return sorted(levels(table, name)) if is_numeric(table, name) else levels(table, name)


def _colours(values: "pd.Series[float]", is_ratio: bool) -> ScalarMappable:
    import seaborn as sns

    if is_ratio:
        reach = max(np.exp(np.abs(np.log(values[values > 0].to_numpy())).max(initial=0)), 1.05)
        return ScalarMappable(LogNorm(1 / reach, reach, clip=True), "RdBu_r")
    low, high = (values.min(), values.max()) if len(values) else (0, 1)
    norm = LogNorm(low, high) if wants_log(values) else Normalize(low, high)
    return ScalarMappable(norm, sns.color_palette("mako_r", as_cmap=True))


def _draw_grid(panel: Axes, value: Any, state: Any, marks: Any, colours: ScalarMappable) -> None:
    import seaborn as sns

    is_labelled = max(value.shape) <= _MOST_LABELLED
    panel.grid(False)
    panel.set_facecolor(VOID_GREY)
    panel.pcolormesh(
        np.ma.masked_invalid(value),
        norm=cast(Normalize, colours.norm),
        cmap=colours.cmap,
        edgecolors="white",
        linewidth=is_labelled,
    )
    for (down, across), number in np.ndenumerate(value if is_labelled else value[:0]):
        if np.isfinite(number):
            text = short_number(number) + marks[down, across]
            is_dark = sns.utils.relative_luminance(colours.to_rgba(number)) < 0.3
        else:
            text, is_dark = _VOID_WORDS.get(state[down, across], ""), False
        colour = "white" if is_dark else INK
        panel.text(across + 0.5, down + 0.5, text, color=colour, size=8, ha="center", va="center")


def _label_cells(panel: Axes, across: list[str], up: list[str]) -> None:
    for axis, names in ((panel.xaxis, across), (panel.yaxis, up)):
        step = -(-len(names) // _MOST_LABELLED)
        labels = names[::step]
        is_crowded = axis is panel.xaxis and max(map(len, labels)) > 6
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
        axis.set_ticks(np.arange(0.5, len(names), step), labels, **slant)
    panel.set(xlim=(0, len(across)), ylim=(len(up), 0))
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
