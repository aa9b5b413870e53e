"""Draws one series: its points, intervals, formula and marks of doubt."""

from typing import Any

import numpy as np
import pandas as pd

from lbsim.report.estimates import NOTABLE_FAILURES
from lbsim.report.plots.palette import INK, THEORY_LINES
from lbsim.report.plots.panel_grid import PanelGrid, Series
from lbsim.report.plots.scales import STRIP
from lbsim.results.metrics import NONE_SUCCEEDED, NOT_RECOVERED

VOID_MARKS = {
    "unstable": ("unstable", "x"),
    "infinite-mean": ("infinite", "*"),
    "failed": ("failed", "$?$"),
    "collapsed": ("collapsed", "+"),
    NONE_SUCCEEDED: ("no request succeeded", "$∅$"),
    NOT_RECOVERED: ("no run recovered", "$∞$"),
}
_THEORY_TICKS = {"exact": "|", "limit": "3", "approximation": "4"}
_MOST_MARKERS = 40


def draw_points(
    grid: PanelGrid, series: Series, rows: pd.DataFrame, at: Any, sideways: bool = False
) -> None:
    """Draw estimates with their 95% intervals; the doubtful are hollow."""
    at, colour = np.asarray(at, float), series.style.colour
    value, ci = rows["value"].to_numpy(float), rows["ci"].to_numpy(float)
    state = rows["state"].to_numpy()
    has_bar = np.isfinite(value + ci)
    if has_bar.any():
        grid.explain("simulated, with 95% interval", marker="o", markersize=4.5)
        bars = series.panel.hlines if sideways else series.panel.vlines
        floor, ceiling = np.asarray(rows.get("floor", 0)), np.asarray(rows.get("ceiling", np.inf))
        low, high = np.clip([value - ci, value + ci], floor, ceiling)
        bars(at[has_bar], low[has_bar], high[has_bar], colors=[colour], linewidth=1.1, zorder=3)
    size = 4.5 if len(rows) <= _MOST_MARKERS else 2.5
    for is_firm in (True, False):
        chosen = np.isfinite(value) & ((state == "ok") == is_firm)
        if not chosen.any():
            continue
        series.panel.plot(
            *_oriented(at[chosen], value[chosen], sideways),
            linestyle="none",
            marker=series.style.marker,
            markersize=size,
            color=colour,
            markerfacecolor=colour if is_firm else "white",
            zorder=4,
            gid="simulated" if is_firm else "imprecise",
        )
    for doubt in ("imprecise", "metastable"):
        if (np.isfinite(value) & (state == doubt)).any():
            grid.explain(doubt, marker="o", markersize=4.5, markerfacecolor="white")


def draw_dots(grid: PanelGrid, series: Series, rows: pd.DataFrame, at: Any) -> None:
    """Draw estimates along horizontal lines, at the heights `at`, with all their marks."""
    for kind in theory_kinds(rows):
        look: dict[str, Any] = {"marker": _THEORY_TICKS[kind], "markersize": 11, "mew": 0.9}
        grid.explain(THEORY_LINES[kind][0], **look)
        theory = rows["theory"].where(rows["kind"] == kind)
        series.panel.plot(theory, at, linestyle="none", color=INK, gid=kind, **look)
    for draw in (draw_contradicted, draw_points, ring_failures, draw_voids):
        draw(grid, series, rows, at, sideways=True)


def ring_failures(
    grid: PanelGrid, series: Series, rows: pd.DataFrame, at: Any, sideways: bool = False
) -> None:
    """Ring the latencies that leave out many failed requests."""
    chosen = (rows["hides_failures"] & rows["value"].notna()).to_numpy()
    if chosen.any():
        look: dict[str, Any] = {"marker": "o", "markersize": 11, "mfc": "none", "mew": 0.8}
        grid.explain(f"over {NOTABLE_FAILURES:.0%} of requests fail, and are left out", **look)
        places = _oriented(np.asarray(at)[chosen], rows["value"].to_numpy()[chosen], sideways)
        series.panel.plot(*places, ls="none", color=series.style.colour, gid="failing", **look)


def draw_voids(
    grid: PanelGrid, series: Series, rows: pd.DataFrame, at: Any, sideways: bool = False
) -> None:
    """Mark the estimates that have no value, beyond the end of the scale."""
    panel = series.panel
    for state, (meaning, marker) in VOID_MARKS.items():
        places = np.asarray(at, float)[(rows["state"] == state).to_numpy()]
        if not len(places):
            continue
        grid.explain(meaning, marker=marker, markersize=7)
        # Series that fail at one place would hide each other, so each has its own height.
        edge = np.full(len(places), 1 - STRIP * (0.5 + 0.9 * series.place * (not sideways)))
        grid.voids[panel] = "x" if sideways else "y"
        panel.plot(
            *_oriented(places, edge, sideways),
            transform=panel.get_yaxis_transform() if sideways else panel.get_xaxis_transform(),
            linestyle="none",
            marker=marker,
            markersize=7,
            markeredgewidth=1.6 if marker in "x+" else 0.5,
            color=series.style.colour,
            clip_on=False,
            gid=state,
        )
        corners = np.column_stack(_oriented(places, places, sideways))
        panel.update_datalim(corners, updatex=not sideways, updatey=sideways)


def draw_theory(grid: PanelGrid, series: Series, rows: pd.DataFrame, at: Any) -> bool:
    """Draw the formula as a line, in the dashes of its kind. Return whether there was one."""
    kinds = [kind for kind in theory_kinds(rows) if kind in THEORY_LINES]
    for kind in kinds:
        meaning, dashes = THEORY_LINES[kind]
        grid.explain(meaning, linestyle=dashes, linewidth=1.3)
        values = rows["theory"].where(rows["kind"] == kind).to_numpy(float)
        known = np.pad(np.isfinite(values), 1)
        series.panel.plot(
            at,
            values,
            linestyle=dashes,
            linewidth=1.3,
            color=series.style.colour,
            # A value with no neighbour makes no line, so it gets a dash of its own.
            marker="_",
            markersize=14,
            markevery=(known[1:-1] & ~known[:-2] & ~known[2:]).tolist(),
            gid=kind,
        )
    draw_contradicted(grid, series, rows, at)
    return bool(kinds)


def draw_contradicted(
    grid: PanelGrid, series: Series, rows: pd.DataFrame, at: Any, sideways: bool = False
) -> None:
    """Strike out the values of a formula that the simulation contradicts."""
    chosen = (rows["contradicted"] & rows["theory"].notna()).to_numpy()
    if chosen.any():
        look: dict[str, Any] = {"marker": r"$\oslash$", "markersize": 7, "markeredgewidth": 0.1}
        grid.explain("theory: contradicted by the simulation", **look)
        places = _oriented(np.asarray(at)[chosen], rows["theory"].to_numpy()[chosen], sideways)
        series.panel.plot(*places, ls="none", color=series.style.colour, gid="contradicted", **look)


def theory_kinds(rows: pd.DataFrame) -> list[str]:
    """Return the kinds of formula that these estimates have."""
    return rows.loc[rows["theory"].notna(), "kind"].drop_duplicates().tolist()


def draw_guide(series: Series, rows: pd.DataFrame, at: Any, is_faint: bool) -> None:
    """Join the points. Beside formulas the line is broad and faint, so as not to pass for one."""
    look: dict[str, Any] = {"linewidth": 3, "alpha": 0.28} if is_faint else {"linewidth": 1.2}
    series.panel.plot(at, rows["value"].to_numpy(float), color=series.style.colour, **look)


def _oriented(at: Any, value: Any, sideways: bool) -> tuple[Any, Any]:
    return (value, at) if sideways else (at, value)
