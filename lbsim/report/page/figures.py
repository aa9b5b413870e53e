"""Chooses the figures that suit a sweep, and as much of it as each can show."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lbsim.report.estimates import telling_metrics
from lbsim.report.facets import by_tier, default_hue, default_x, is_numeric, levels, varied
from lbsim.report.page.captions import CAPTIONS, OF_A_METRIC
from lbsim.report.page.ranking import is_one_scenario
from lbsim.report.page.standings import headline_metric
from lbsim.report.plots import curves, metrics
from lbsim.report.plots.call_graph import graph
from lbsim.report.plots.gantt import gantt
from lbsim.report.plots.heatmap import heatmap
from lbsim.report.plots.overview import MOST_POINTS, overview
from lbsim.report.plots.time_spent import time_spent
from lbsim.report.plots.timeline import telling_rows, timeline
from lbsim.report.tiers import NO_TIMES, has_graph
from lbsim.report.wording import metric_name, value_text
from lbsim.results.compare.matching import setting_of
from lbsim.results.compare.scenarios import NAMED_POLICIES, policy_axes
from lbsim.results.results import Results

_MOST_COLOURS, _MOST_NAMES, _MOST_PANELS = 12, 24, 6
_MOST_SERVERS = 200
_WITHOUT_HUE = {"heatmap": _MOST_PANELS, "gantt": _MOST_PANELS, "graph": 2, "time_spent": 12}
"""The figures whose colours are not a setting's, and how many panels or bars they hold."""
_OF_STEADY_POINTS = ("tails", "latency", "slowdown")
_BESIDE_AN_OVERVIEW = ("overview", "graph", "time_spent", "gantt")


@dataclass(frozen=True)
class PageFigure:
    """A figure of the report."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    is_folded: bool = False
    """Whether the page shows it only when the reader asks."""


def page_figures(results: Results) -> Iterator[PageFigure]:
    """Yield the figures that have something to show, the most telling first."""
    figures = list(_figures(results, varied(results.summary, results.axes)))
    has_overview = any(figure.name == "overview" for figure in figures)
    unfolded = (*_BESIDE_AN_OVERVIEW, *["timeline"] * (len(results.incidents) > 0))
    for figure in figures:
        yield replace(figure, is_folded=has_overview and figure.name not in unfolded)


def _figures(results: Results, axes: list[str]) -> Iterator[PageFigure]:
    summary = results.summary
    steady = _steady(results)
    if has_graph(results):
        points = summary[summary["point"].isin(results.tiers["point"])]
        yield _page_figure(results, "graph", graph, points, axes)
        if not points["status"].isin(NO_TIMES).all():
            yield _page_figure(results, "time_spent", time_spent, points, axes)
    if axes and (summary["status"] != "failed").any():
        yield from _across_points(results, axes)
    if len(results.classes) and results.classes["class"].nunique() > 1:
        x = default_x(results.classes, [*axes, "class"])
        draw = partial(metrics.classes, x=x)
        yield _page_figure(results, "classes", draw, results.classes, [*axes, "class"], [x])

    def by_point(name: str, draw: Callable[..., Figure], table: str) -> list[PageFigure]:
        if not len(rows := getattr(results, table)):
            return []
        rows, keys = by_tier(rows, ["point"])
        series = rows.drop_duplicates(list(keys))
        return [_page_figure(results, name, draw, series, [*axes, *keys[1:]])]

    if len(results.timeline):
        draw = partial(timeline, metric=telling_rows(results.timeline))
        yield from by_point("timeline", draw, "timeline")
    if len(steady):
        yield from by_point("tails", curves.tails, "tails")
        yield from by_point("latency", curves.latency, "latency")
    if len(steady) and any(name.startswith(("discipline", "estimates")) for name in axes):
        yield from by_point("slowdown", curves.slowdown, "by_size")
    if _are_uneven(results.by_server, "utilization", 0.1):
        yield from by_point("servers", curves.servers, "by_server")
    if _are_uneven(results.by_server, "try_share", of_mean=0.2):
        yield from by_point("try_share", partial(curves.servers, metric="try_share"), "by_server")
    if _are_uneven(results.by_server, "failure_rate", 0.01):
        draw = partial(curves.servers, metric="failure_rate")
        yield from by_point("server_failures", draw, "by_server")
    yield from by_point("gantt", gantt, "jobs")


def _across_points(results: Results, axes: list[str]) -> Iterator[PageFigure]:
    summary, objective = results.summary, results.objective
    x = default_x(summary, axes)
    names = list(dict.fromkeys([headline_metric(results), *telling_metrics(results)]))
    if not is_numeric(summary, x):
        draw = partial(overview, metrics=names)
        yield _page_figure(results, "overview", draw, summary, axes, [x])
        return
    for metric in names:
        draw = partial(metrics.metric, metric=metric, x=x)
        # The user's metric may be named as another figure is, such as `latency`.
        name = f"own_{metric}" if metric in results.own_metrics else metric
        yield _page_figure(results, name, draw, summary, axes, [x], metric)
        # With one scenario it would be the same picture on another scale.
        if metric == objective and policy_axes(axes) and not is_one_scenario(results):
            draw = partial(metrics.ratio, metric=metric, x=x)
            yield _page_figure(results, "ratio", draw, summary, axes, [x], metric)
    long = [name for name in axes if is_numeric(summary, name) and summary[name].nunique() > 2]
    long = [name for name in long if setting_of(name) not in NAMED_POLICIES]
    if len(long) >= 2:
        draw = partial(heatmap, metric=objective, x=long[0], y=long[1])
        yield _page_figure(results, "heatmap", draw, summary, axes, long[:2], objective)


def _steady(results: Results) -> "pd.Series[int]":
    """Return the points whose distributions mean something."""
    summary = results.summary
    return summary["point"][
        summary["status"].isin(["ok", "imprecise", "infinite-mean", "metastable"])
    ]


def _are_uneven(by_server: pd.DataFrame, metric: str, gap: float = 0, of_mean: float = 0) -> bool:
    """Tell whether two servers of a point clearly differ by `gap` and a share of their mean."""
    if metric not in by_server or not 0 < by_server["server"].max() < _MOST_SERVERS:
        return False
    value = by_server[metric]
    doubt = by_server.get(f"{metric}_ci", 0 * value).fillna(0)
    table, keys = by_tier(by_server, ["point"])
    pools = [table[key] for key in keys]
    highest, lowest = (value - doubt).groupby(pools).max(), (value + doubt).groupby(pools).min()
    mean = value.groupby(pools).mean()
    return bool((highest - lowest > gap + of_mean * mean).any())


def _page_figure(
    results: Results,
    name: str,
    draw: Callable[..., Figure],
    table: pd.DataFrame,
    axes: Sequence[str],
    taken: Sequence[str] = (),
    metric: str = "",
) -> PageFigure:
    """Keep as many values of each setting as the figure has room for, and say which."""
    free = [axis for axis in varied(table, axes) if axis not in taken]
    room = {axis: _MOST_NAMES for axis in taken if axis in axes and not is_numeric(table, axis)}
    is_coloured_by_x = bool(room) and bool(policy_axes(taken))
    has_hue = name not in (*_WITHOUT_HUE, "overview") and not is_coloured_by_x
    if has_hue and (hue := default_hue(table, free)):
        room[hue] = _MOST_COLOURS
        free.remove(hue)
    panels = {axis: table[axis].nunique() for axis in free}
    most_panels = _WITHOUT_HUE.get(name, _MOST_PANELS)
    if name == "overview":
        most_panels = MOST_POINTS // min(table[taken[0]].nunique(), _MOST_NAMES)
    while math.prod(panels.values()) > most_panels:
        longest = max(panels, key=panels.__getitem__)
        panels[longest] = min(panels[longest] - 1, most_panels)
    where: dict[str, list[Any]] = {}
    for axis, most in {**room, **panels}.items():
        if len(values := levels(table, axis)) > most:
            if name in _OF_STEADY_POINTS:
                values = levels(table[table["point"].isin(_steady(results))], axis) or values
            places = np.unique(np.linspace(len(values) - 1, 0, most).round().astype(int))
            where[axis] = [values[place] for place in places]
            table = table[table[axis].isin(where[axis])]
    parts = [
        f"{axis} = {'; '.join(value_text(results.units.label(axis, value)) for value in kept)}"
        for axis, kept in where.items()
    ]
    words = metric_name(metric)
    title, caption = (
        text.format(metric=words, Metric=words[:1].upper() + words[1:])
        for text in CAPTIONS.get(name, OF_A_METRIC)
    )
    caption += f" Only part of the sweep is shown: {' and '.join(parts)}." * bool(parts)
    return PageFigure(name, title, caption.strip(), partial(draw, results, where=where))
