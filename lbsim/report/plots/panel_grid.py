"""A figure of panels: their titles, their series, the legend and the marks of doubt."""

import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D

from lbsim.config.dotted_keys import split_key
from lbsim.config.errors import ConfigError
from lbsim.config.sweep import CASE
from lbsim.report.facets import Layout, Options, is_numeric, levels
from lbsim.report.plots.palette import INK, MOST_STYLES, Style, named_styles, ordered_styles
from lbsim.report.plots.scales import add_void_strips, tidy_ticks
from lbsim.report.wording import drawable, settings_text, value_text
from lbsim.results.compare.scenarios import policy_axes
from lbsim.results.results import Results

MOST_PANELS, MOST_SERIES = 60, 30
_MOST_COLUMNS = 4
_INCHES_A_LETTER = 0.072


class NotebookFigure(Figure):
    """A figure that Jupyter shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


@dataclass(frozen=True)
class Series:
    """The rows of one colour in one panel."""

    panel: Axes
    rows: pd.DataFrame
    style: Style
    name: str
    place: float
    """From -0.5 to 0.5, for setting series side by side."""


class PanelGrid:
    """The panels of one figure. Draw each of `series()`, then `finish`."""

    def __init__(
        self,
        results: Results,
        table: pd.DataFrame,
        layout: Layout,
        options: Options,
        panel_size: tuple[float, float] = (3.1, 2.9),
        share_x: bool = True,
    ) -> None:
        self.hue, self.units = layout.hue, results.units
        self._hues = levels(table, self.hue) if self.hue else [None]
        if len(self._hues) > MOST_SERIES:
            raise ConfigError(
                f"{self.hue} has {len(self._hues):,} values, and {MOST_SERIES} colours are the "
                "most; keep some with where="
            )
        self._styles = _styles(results, table, self.hue) if self.hue else {None: Style()}
        self._keys: dict[str, Line2D] = {}
        self._notes: dict[Axes, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        self._title = options.get("title", "")
        self._shares = {"x": share_x, "y": options.get("share_y", True)}
        self.voids: dict[Axes, str] = {}
        """The panels with estimates that have no value, and the scale, x or y, that shows them."""
        self.figure = NotebookFigure(layout=ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06))
        self.panels: dict[Axes, pd.DataFrame] = {}
        self._add_panels(table, layout, panel_size)

    def _add_panels(self, table: pd.DataFrame, layout: Layout, size: tuple[float, float]) -> None:
        across, down = _codes(table, layout.cols), _codes(table, layout.rows)
        width, height = int(across.max()) + 1, int(down.max()) + 1
        if width * height > MOST_PANELS:
            raise ConfigError(
                f"{' x '.join(layout.cols + layout.rows)} makes {width * height:,} panels, and "
                f"{MOST_PANELS} are the most; keep some with where="
            )
        places = down * width + across
        if height == 1 and width > _MOST_COLUMNS:
            height = -(-width // _MOST_COLUMNS)
            width = -(-width // height)
        self.shape = height, width
        cells = self.figure.add_gridspec(height, width)
        parts = dict(iter(table.groupby(places)))
        for place, rows in parts.items():
            first = next(iter(self.panels), None)
            panel = self.figure.add_subplot(
                cells[place],
                sharex=first if self._shares["x"] else None,
                sharey=first if self._shares["y"] else None,
            )
            settings = {name: rows[name].iloc[0] for name in layout.rows + layout.cols}
            panel.set_title(
                drawable(settings_text(self.units.labels(settings), "\n"), 38), fontsize=10
            )
            panel.tick_params(labelsize=9, labelleft=place % width == 0 or not self._shares["y"])
            panel.grid(color="#e8e8e8", linewidth=0.7)
            panel.set_axisbelow(True)
            panel.spines[["top", "right"]].set_visible(False)
            self.panels[panel] = rows
        self._left = [p for p, place in zip(self.panels, parts, strict=True) if place % width == 0]
        self._low = [p for p, at in zip(self.panels, parts, strict=True) if at + width not in parts]
        roomier = 1.4 if len(parts) == 1 else 1.0
        self._inches = size[0] * roomier
        heading = 0.17 * len(layout.rows)
        self.figure.set_size_inches(
            0.6 + width * size[0] * roomier, 0.5 + height * (size[1] * roomier**0.4 + heading)
        )

    def series(self) -> Iterator[Series]:
        """Yield each colour of each panel."""
        for panel, table in self.panels.items():
            for index, hue in enumerate(self._hues):
                rows = table[table[self.hue] == hue] if self.hue else table
                place = (index + 0.5) / len(self._hues) - 0.5
                if len(rows):
                    name = self.level_text(self.hue, hue) if self.hue else ""
                    yield Series(panel, rows, self._styles[hue], name, place)

    def level_text(self, setting: str, value: object) -> str:
        """Spell one value of a swept setting."""
        return value_text(self.units.label(setting, value))

    def explain(self, meaning: str, **look: Any) -> None:
        """Add a kind of line or mark to the legend."""
        if meaning not in self._keys:
            self._keys[meaning] = Line2D([], [], **{"color": INK, "linestyle": "none", **look})

    def remark(self, series: Series, remark: str) -> None:
        """Say above a panel what is wrong with one of its series."""
        self._notes[series.panel][remark].append(series.name)

    def widen(self, inches: float) -> None:
        """Make room for long tick labels or a legend."""
        self.figure.set_figwidth(self.figure.get_figwidth() + inches)

    def finish(self, x_label: str, y_label: str, name_colours: bool = True) -> Figure:
        """Label the axes, add the legend beside the panels, and return the figure."""
        for panel in self.panels:
            tidy_ticks(panel.xaxis, self._inches)
            tidy_ticks(panel.yaxis)
        for side in set(self.voids.values()):
            add_void_strips(list(self.panels if self._shares[side] else self.voids), side)
        for panel in self._low:
            panel.set_xlabel(drawable(x_label, 40))
        for panel in self._left:
            panel.set_ylabel(drawable(y_label, 36))
        for panel, notes in self._notes.items():
            lines = [": ".join(filter(None, (k, ", ".join(names)))) for k, names in notes.items()]
            heading = [panel.get_title(), drawable("\n".join(f"({line})" for line in lines), 38)]
            panel.set_title("\n".join(filter(None, heading)), fontsize=10)
        self._add_legend(self._hues if self.hue and name_colours else [])
        if self._title:
            letters = int(self.figure.get_figwidth() * 9)
            self.figure.suptitle(drawable(value_text(self._title), letters), fontweight="bold")
        return self.figure

    def _add_legend(self, hues: Sequence[Any]) -> None:
        key = split_key(self.hue or "")
        setting, parameter = key.whole, key.parameter
        prefix = f"{parameter} = " * bool(parameter)
        entries = [
            (
                prefix + self.level_text(self.hue or "", hue),
                Line2D([], [], color=style.colour, marker=style.marker, ls="none"),
            )
            for hue, style in ((hue, self._styles[hue]) for hue in hues)
        ]
        entries += [("", Line2D([], [], ls="none"))] * bool(entries and self._keys)
        entries += sorted(self._keys.items(), key=lambda key: _key_order(key[0]))
        if not entries:
            return
        labels = [drawable(label, 30) for label, _ in entries]
        legend = self.figure.legend(
            [handle for _, handle in entries],
            [""] * len(entries),
            title=drawable(setting, 30) if hues and setting != CASE else None,
            loc="outside right center",
            alignment="left",
            frameon=False,
            fontsize=9,
        )
        # Given to `legend`, a name that starts with an underscore would be left out.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        self.widen(0.6 + text_inches([*labels, drawable(setting, 30)[:-5]]))
        needed = 1.0 + 0.15 * sum(label.count("\n") + 1.4 for label in labels)
        self.figure.set_figheight(max(self.figure.get_figheight(), needed))


def text_inches(labels: Sequence[str]) -> float:
    """Return about the width of the widest label."""
    return _INCHES_A_LETTER * max(len(line) for label in labels for line in label.split("\n"))


def _key_order(meaning: str) -> int:
    return 0 if meaning.startswith("simul") else 1 if meaning.startswith(("theory", "ref")) else 2


def _codes(table: pd.DataFrame, names: Sequence[str]) -> Any:
    if not names:
        return np.zeros(len(table), int)
    return table.groupby(list(names), sort=False, dropna=False).ngroup().to_numpy()


def _styles(results: Results, table: pd.DataFrame, hue: str) -> dict[Any, Style]:
    """Style a value by the whole sweep, so that it looks the same in any figure of any part."""
    if is_numeric(table, hue) and not policy_axes([hue]):
        values = levels(table, hue)
        return dict(zip(values, ordered_styles(values), strict=True))
    firsts = (results.summary if hue in results.axes else table).drop_duplicates(hue)
    if len(firsts) > MOST_STYLES:
        firsts = table.drop_duplicates(hue)
    names = firsts.get(split_key(hue).whole, firsts[hue])
    return dict(zip(firsts[hue], named_styles(list(map(str, names))), strict=True))
