"""The tiers as boxes, each filled as far as it is busy, and their calls as arrows."""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any, Unpack

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle

from lbsim.config.dotted_keys import each_tier
from lbsim.config.errors import ConfigError
from lbsim.config.tiers import read_tiers
from lbsim.report.facets import Layout, Options, select, table_of, varied
from lbsim.report.numbers import percent
from lbsim.report.plots.palette import INK
from lbsim.report.plots.panel_grid import PanelGrid
from lbsim.report.tiers import bottleneck
from lbsim.report.wording import drawable, value_text
from lbsim.results.metrics import Row
from lbsim.results.results import Results

_WIDTH, _HEIGHT = 1.5, 0.95
_ACROSS, _DOWN = 2.3, 1.3
"""A box, and the steps from one box to the next, in inches."""
_LONGEST_ROW = 6
"""A deeper graph runs down the page."""
_BUSY, _BOTTLENECK = "#0173b2", "#d55e00"

_Calls = dict[tuple[int, int], str]
_Spot = tuple[float, float]


def graph(results: Results, **options: Unpack[Options]) -> Figure:
    """Draw the tiers and their calls, with the bottleneck marked, in a panel for each point.

    An arrow has the step at which the call is made, if there are several, and its chance.
    """
    table = select(results, table_of(results, "tiers", "set tiers"), results.axes, options)
    for role in options.keys() & {"hue", "row"}:
        raise ConfigError(f"{role}: each point has a graph of its own; use col or where")
    cols = tuple(name for name in results.axes if name == options.get("col"))
    rows = tuple(name for name in varied(table, results.axes) if name not in cols)
    grid = PanelGrid(results, table, Layout(None, cols, rows), {**options, "share_y": True})
    spots: list[_Spot] = []
    for panel, own in grid.panels.items():
        spots += _draw_graph(panel, own, results.settings[own["point"].iloc[0]])
    xs, ys = zip(*spots, strict=True)
    across, down = (min(xs) - 1.3, max(xs) + 1.0), (max(ys) + 0.6, min(ys) - 0.85)
    for panel in grid.panels:
        panel.set(xlim=across, ylim=down)
        panel.set_axis_off()
    height, width = grid.shape
    heading = 0.2 * len(cols + rows) + 0.2
    grid.figure.set_size_inches(
        width * (across[1] - across[0] + 0.2),
        height * (down[0] - down[1] + heading) + 0.3 * ("title" in options),
    )
    return grid.finish("", "")


def _draw_graph(panel: Axes, rows: pd.DataFrame, settings: Mapping[str, Any]) -> list[_Spot]:
    """Return the places that the panel must have room around."""
    tiers, calls = each_tier(settings), _calls(settings)
    spots, found = _spots(len(tiers), calls), bottleneck(rows) if len(tiers) > 1 else None
    marks = {}
    if found:
        word = "bottleneck" + "?" * (len(found.tiers) > 1) if found.resource else "overloaded"
        marks = dict.fromkeys(found.tiers, word)
    boxes = [
        _draw_tier(panel, spot, row, tier, marks.get(row["tier"], ""))
        for spot, row, tier in zip(spots, rows.to_dict("records"), tiers, strict=True)
    ]
    (x, y), reach = spots[0], list(spots)
    _draw_arrow(panel, (x - 1.25, y), (x - _WIDTH / 2, y), 0.0, "")
    for (caller, callee), text in calls.items():
        start, end = spots[caller], spots[callee]
        if caller == callee:
            x, top = start[0] + _WIDTH / 2, start[1] - _HEIGHT / 2
            _draw_arrow(panel, (x - 0.05, top), (x - 0.45, top), 1.2, text)
            continue
        if abs(end[0] - start[0] - _ACROSS) < 1e-9 and (callee, caller) not in calls:
            _draw_arrow(
                panel, (start[0] + _WIDTH / 2, start[1]), (end[0] - _WIDTH / 2, end[1]), 0.0, text
            )
            continue
        is_blocked = (callee, caller) in calls or any(_is_between(s, start, end) for s in spots)
        length = abs(complex(*end) - complex(*start))
        clearance = 0.25 if length < 1.5 * _ACROSS else 0.8 if start[0] != end[0] else 1.1
        bend = -2 * clearance / length * is_blocked
        _draw_arrow(panel, start, end, bend, text, patchA=boxes[caller], patchB=boxes[callee])
        reach.append(_middle(start, end, bend / 2))
    return reach


def _calls(settings: Mapping[str, Any]) -> _Calls:
    """Return the text of the arrow between each caller and each tier that it calls."""
    tables = read_tiers(settings["tiers"]) if "tiers" in settings else ()
    names, texts = [table.name for table in tables], dict[tuple[int, int], list[str]]()
    for caller, table in enumerate(tables):
        for number, step in enumerate(table.steps, 1):
            for call in step:
                words = [f"step {number}"] * (len(table.steps) > 1)
                words += [f"{100 * call.chance:.3g}%"] * (call.chance < 1)
                texts.setdefault((caller, names.index(call.to)), []).append(", ".join(words))
    return {
        pair: "\n".join(own) if len(own) < 3 and all(own) else f"{len(own)} calls" * (len(own) > 1)
        for pair, own in texts.items()
    }


def _spots(count: int, calls: _Calls) -> list[_Spot]:
    """Put each tier one layer past its furthest caller, leaving out the calls that lead back."""
    callers: dict[int, list[int]] = {0: []}

    def visit(stack: Sequence[int]) -> None:
        for callee in (end for start, end in calls if start == stack[-1] and end not in stack):
            is_new = callee not in callers
            callers.setdefault(callee, []).append(stack[-1])
            if is_new:
                visit([*stack, callee])

    visit([0])
    depths: dict[int, int] = {}
    for tier in TopologicalSorter(callers).static_order():
        depths[tier] = max((depths[caller] + 1 for caller in callers[tier]), default=0)
    layers = [[t for t in callers if depths[t] == d] for d in range(max(depths.values()) + 1)]
    places: dict[int, _Spot] = {
        tier: (depth, place - (len(layer) - 1) / 2)
        for depth, layer in enumerate(layers)
        for place, tier in enumerate(layer)
    }
    if len(layers) > max(_LONGEST_ROW, *map(len, layers)):
        places = {tier: (place, 1.2 * depth) for tier, (depth, place) in places.items()}
    return [(places[tier][0] * _ACROSS, places[tier][1] * _DOWN) for tier in range(count)]


def _is_between(spot: _Spot, start: _Spot, end: _Spot) -> bool:
    """Tell whether a straight arrow would cross the box at a spot."""
    along = (complex(*start) + (complex(*end) - complex(*start)) * k / 40 for k in range(41))
    return spot not in (start, end) and any(
        abs(at.real - spot[0]) < _WIDTH / 2 and abs(at.imag - spot[1]) < _HEIGHT / 2 for at in along
    )


def _middle(start: _Spot, end: _Spot, bend: float) -> _Spot:
    """Return the middle of an arc. The vertical scale runs downwards."""
    (x, y), (to_x, to_y) = start, end
    return (x + to_x - bend * (to_y - y)) / 2, (y + to_y + bend * (to_x - x)) / 2


def _draw_arrow(panel: Axes, start: _Spot, end: _Spot, bend: float, text: str, **ends: Any) -> None:
    look: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11, "color": INK, "lw": 0.9}
    panel.add_patch(FancyArrowPatch(start, end, connectionstyle=f"arc3,rad={bend}", **look, **ends))
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
    x, y = _middle(start, end, bend)
    panel.text(x, y - 0.09 * (bend > 1), text, size=7.5, ha="center", va="center", bbox=backing)


def _draw_tier(panel: Axes, spot: _Spot, row: Row, tier: Mapping[str, Any], mark: str) -> Rectangle:
    colour, (x, y) = _BOTTLENECK if mark else _BUSY, spot
    left, top = x - _WIDTH / 2, y - _HEIGHT / 2
    box = Rectangle((left, top), _WIDTH, _HEIGHT, fc="white", ec=colour, lw=1 + bool(mark))
    panel.add_patch(box)
    busy = min(row["utilization"], 1) if row["utilization"] > 0 else 0.0
    panel.add_patch(Rectangle((left, top), _WIDTH * busy, _HEIGHT, fc=colour, alpha=0.16, lw=0))
    name = drawable(value_text(row["tier"]), 20)
    size = 10 if len(name) <= 14 else 7.5 if name.count("\n") < 2 else 5.5
    panel.text(x, y - 0.27, name, size=size, weight="bold", ha="center", va="center", gid="tier")
    servers = f"{tier['servers']:,} server{'s' * (tier['servers'] != 1)}"
    fanout = tier.get("fanout", 1)
    lines = [servers + f", {fanout:,} at once" * (fanout > 1)]
    for column, resource in (("utilization", "cores"), ("thread_use", "threads")):
        if row.get(column, 0) > 0:
            lines.append(f"{resource} {percent(min(row[column], 1), 0.01)} busy")
    panel.text(x, y + 0.17, "\n".join(lines), size=8, ha="center", va="center")
    panel.text(left, top - 0.04, mark, size=8.5, color=colour, weight="bold", va="bottom")
    return box
