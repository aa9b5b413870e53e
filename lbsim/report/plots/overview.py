"""A whole sweep in one figure: a line for each point, and a panel for each metric."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lbsim.config.errors import ConfigError, brief
from lbsim.report.estimates import estimates, in_units, telling_metrics
from lbsim.report.facets import (
    Layout,
    Options,
    check_setting,
    policy_axis,
    select,
    table_of,
    varied,
)
from lbsim.report.numbers import percent
from lbsim.report.plots import marks
from lbsim.report.plots.palette import INK
from lbsim.report.plots.panel_grid import PanelGrid, text_inches
from lbsim.report.plots.scales import short_number, wants_log
from lbsim.report.wording import drawable, metric_name, settings_text
from lbsim.results.compare.scenarios import NAMED_POLICIES
from lbsim.results.metrics import FRACTIONS
from lbsim.results.results import Results

MOST_POINTS = 60
_MOST_NUMBERS = 120
_LETTERS = 28
_INCHES_A_LINE = 0.16
_MARGINS = np.array([-0.06, 1.4])
"""The ends of a scale, where its values run from 0 to 1. The rest is for the numbers."""
_METRIC, _HEIGHT = "metric of the panel", "height of the line"
_DRAWN = [
    "value",
    "ci",
    "theory",
    "kind",
    "state",
    "contradicted",
    "hides_failures",
    "floor",
    "ceiling",
]


def overview(
    results: Results, metrics: Sequence[str] | None = None, **options: Unpack[Options]
) -> Figure:
    """Plot every point as a dot on a line of its own, with a panel for each metric.

    The lines are named by the policy, or by `hue`, and grouped by the other swept settings. By
    default the metrics are the objective, the mean and p99, and any that count failures.
    """
    summary = table_of(results, "summary")
    points = select(results, summary, results.axes, options)
    for role in options.keys() & {"col", "row"}:
        raise ConfigError(f"{role}: each metric has a panel, and each point a line; use where")
    if len(points) > MOST_POINTS:
        raise ConfigError(
            f"{len(points):,} points are over {MOST_POINTS} lines; keep some with where="
        )
    names = telling_metrics(results) if metrics is None else _names(metrics)
    axes = varied(points, results.axes) or list(results.axes) or ["status"]
    if (hue := options.get("hue")) is not None:
        check_setting("hue", hue, results.axes)
    hue = hue or policy_axis(axes) or axes[-1]
    heights, labels, headings = _lines(results, points, hue, [a for a in axes if a != hue])
    parts, titles = [], []
    for name in names:
        part, unit = in_units(results, estimates(points, name), name)
        parts.append(part[[hue, *_DRAWN]].assign(**{_METRIC: name}).assign(**{_HEIGHT: heights}))
        titles.append(drawable(unit.label(metric_name(name)), _LETTERS))
    top, bottom = -0.3, max(labels) + 1.2
    size = (2.4, 0.55 + _INCHES_A_LINE * (bottom - top))
    table, layout = pd.concat(parts, ignore_index=True), Layout(hue, (_METRIC,), ())
    grid = PanelGrid(results, table, layout, {**options, "share_y": True}, size, share_x=False)
    for series in grid.series():
        marks.draw_dots(grid, series, series.rows, series.rows[_HEIGHT].to_numpy())
    for (panel, rows), title in zip(grid.panels.items(), titles, strict=True):
        panel.set_title(title, fontsize=10)
        _draw_values(panel, rows, has_numbers=len(table) <= _MOST_NUMBERS)
        _name_lines(panel, labels, headings)
        panel.set_ylim(bottom, top)
    grid.widen(1.1 * text_inches(list(labels.values())))
    return grid.finish("", "", name_colours=False)


def _names(metrics: Sequence[str]) -> list[str]:
    names = list(metrics) if isinstance(metrics, list | tuple) else [str(metrics)]
    if not names:
        raise ConfigError(f"metrics names nothing to draw; got {brief(metrics)}")
    return list(dict.fromkeys(map(str, names)))


def _lines(
    results: Results, points: pd.DataFrame, hue: str, others: list[str]
) -> tuple["pd.Series[float]", dict[float, str], set[float]]:
    """Return each point's height, the label at each height, and the heights of the headings."""
    heights, labels, headings = pd.Series(np.nan, points.index), dict[float, str](), set[float]()
    end = 0.0

    def add(text: str) -> float:
        nonlocal end
        label = drawable(text, _LETTERS)
        room = label.count("\n") + 1.4
        end += room
        labels[end - room / 2] = label
        return end - room / 2

    groups = points.groupby(others, sort=False, dropna=False) if others else [((), points)]
    for values, rows in groups:
        if others:
            end += 0.4 * bool(labels)
            scenario = results.units.labels(dict(zip(others, values, strict=True)))
            headings.add(add(settings_text(scenario, "\n")))
        for index, value in zip(rows.index, rows[hue], strict=True):
            text = settings_text(results.units.labels({hue: value}))
            heights[index] = add(text.removeprefix(f"{hue} = " * (hue in NAMED_POLICIES)))
    return heights, labels, headings


def _draw_values(panel: Axes, rows: pd.DataFrame, has_numbers: bool) -> None:
    """Scale a panel to include zero, so that lengths compare, and write the values at its end."""
    known = rows[np.isfinite(rows["value"])]
    value, ci = known["value"].to_numpy(float), known["ci"].fillna(0).to_numpy(float)
    ends = np.concatenate([value, np.fmin(value + ci, known["ceiling"]), known["theory"]])
    ends = ends[np.isfinite(ends)]
    if wants_log(value) and ends.min() > 0:
        low, high = np.log([ends.min(), ends.max()])
        panel.set(xscale="log", xlim=np.exp(low + (high - low) * _MARGINS))
    else:
        low = np.fmax(value - ci, known["floor"].to_numpy(float)).min(initial=0)
        panel.set(xlim=low + (ends.max(initial=0) - low or 1) * _MARGINS)
        panel.locator_params(axis="x", nbins=4)
    look: dict[str, Any] = {"ha": "right", "va": "center_baseline", "size": 8.5, "color": INK}
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    text = percent if rows[_METRIC].iloc[0] in FRACTIONS else short_number
    for number, height in zip(value, known[_HEIGHT], strict=True) if has_numbers else ():
        panel.text(panel.get_xlim()[1], height, text(number), bbox=backing, **look)


def _name_lines(panel: Axes, labels: dict[float, str], headings: set[float]) -> None:
    panel.set_yticks(list(labels), list(labels.values()))
    panel.tick_params(axis="y", length=0)
    for height, tick in zip(labels, panel.yaxis.get_major_ticks(), strict=True):
        tick.label1.set_fontweight("bold" if height in headings else "normal")
        tick.gridline.set_visible(height not in headings)
