"""Lays a figure out for the report, and says how a narrow screen can take it apart.

A phone cannot show a row of panels at a size that can be read. So each panel is described as a
tile: the rectangles of the picture that hold it, and the labels that it shares with its neighbours.
The page puts the tiles together from the one picture, so nothing is drawn or stored twice.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import Bbox, BboxBase, ScaledTranslation
from numpy.typing import NDArray

_PAD, _LABEL_PAD = 0.09, 0.06
_OVERHANG = 0.12
"""In inches: around a panel, between its ticks' labels and its own, and past its ends."""

Part = tuple[int, int, int, int, int, int]
"""A rectangle's left, top, width and height in the picture, and its left and top in the tile."""


@dataclass
class _Panel:
    axes: Axes
    row: int
    column: int
    x_ticks: Bbox | None = None
    y_ticks: Bbox | None = None
    """Where the labels of the ticks are, in pixels from the lower left corner of the axes."""

    def at(self, box: Bbox | None) -> Bbox | None:
        return box and box.translated(*self.axes.bbox.p0)


def arrange(figure: Figure) -> list[list[Part]]:
    """Fix the place of everything in a figure. Return its tiles, the legend's first."""
    specs = {axes: spec for axes in figure.axes if (spec := axes.get_subplotspec())}
    panels = [_Panel(axes, at.rowspan.start, at.colspan.start) for axes, at in specs.items()]
    others = [*figure.texts, *(axes for axes in figure.axes if axes not in specs)]
    if others and (engine := figure.get_layout_engine()):
        engine.execute(figure)
        figure.set_layout_engine("none")
        for panel in panels:
            panel.x_ticks, panel.y_ticks = map(_ticks, (panel.axes.xaxis, panel.axes.yaxis))
    else:
        figure.set_layout_engine("none")
        _lay_out(figure, panels)
    # With a layout engine, even an idle one, `savefig` would draw twice.
    figure.set_layout_engine(None)
    keys = [artist.get_tightbbox() for artist in (*figure.legends, *others)]
    # A panel with no title belongs to the one above it.
    if not all(panel.axes.get_title() for panel in panels):
        panels.sort(key=lambda panel: panel.column)
    tiles = [[(box, 0.0, 0.0)] for box in keys if box] + [_tile(panel, panels) for panel in panels]
    return [_parts(tile, figure.bbox) for tile in tiles]


def _lay_out(figure: Figure, panels: Sequence[_Panel]) -> None:
    """Place a plain grid. Each label is measured once, where Matplotlib's layout takes a dozen."""
    pad, gap = _PAD * figure.dpi, _LABEL_PAD * figure.dpi
    overhang = max(_overhang(panel.axes) for panel in panels)
    rows, columns = (
        max(places) + 1 for places in zip(*((p.row, p.column) for p in panels), strict=True)
    )
    width = figure.bbox.width - sum(_size(legend)[0] + pad for legend in figure.legends)
    lefts, bottoms, tops = np.zeros(columns), np.full(rows, 0.4 * figure.dpi), np.zeros(rows)

    def place() -> None:
        across = max((width - lefts.sum()) / columns - 2 * pad - overhang, pad)
        down = max((figure.bbox.height - bottoms.sum() - tops.sum()) / rows - 2 * pad, pad)
        xs = np.cumsum(lefts + across + 2 * pad + overhang) - across - pad - overhang
        ys = figure.bbox.height - np.cumsum(tops + down + bottoms + 2 * pad) + bottoms + pad
        for panel in panels:
            box = Bbox.from_bounds(xs[panel.column], ys[panel.row], across, down)
            panel.axes.set_position(box.transformed(figure.transFigure.inverted()))

    def fix_labels(side: int, lines: Sequence[int], margins: NDArray[np.float64]) -> None:
        """Line up the labels of the x (1) or y (0) axes, and set the margins that they need."""
        boxes = [(panel.y_ticks, panel.x_ticks)[side] for panel in panels]
        depths = np.zeros_like(margins)
        np.maximum.at(depths, lines, [-box.p0[side] if box else 0 for box in boxes])
        margins[:] = depths
        for panel, line in zip(panels, lines, strict=True):
            axis = (panel.axes.yaxis, panel.axes.xaxis)[side]
            shift = np.roll([-(depths[line] + gap) / figure.dpi, 0], side)
            offset = ScaledTranslation(shift[0], shift[1], figure.dpi_scale_trans)
            axis.set_label_coords(side / 2, (1 - side) / 2, panel.axes.transAxes + offset)
            margins[line] = max(margins[line], depths[line] + gap + _size(axis.label)[side])

    for panel in panels:
        axes = panel.axes
        axes.set_title(axes.get_title(), fontsize=axes.title.get_fontsize(), y=1)
        tops[panel.row] = max(tops[panel.row], _size(axes.title)[1] + pad)
    # How many ticks an axis has depends on its length, so each is placed before it is measured.
    place()
    for panel in panels:
        panel.y_ticks = _ticks(panel.axes.yaxis)
    fix_labels(0, [panel.column for panel in panels], lefts)
    place()
    for panel in panels:
        panel.x_ticks = _ticks(panel.axes.xaxis)
    fix_labels(1, [panel.row for panel in panels], bottoms)
    place()
    for panel in panels:
        panel.y_ticks = panel.y_ticks and _ticks(panel.axes.yaxis)


def _overhang(axes: Axes) -> float:
    """Return the room that a panel needs on its right, for its last tick and any labels there."""
    beside = [*axes.texts, *axes.child_axes] if axes.axison else []
    ends = [box.x1 - axes.bbox.x1 for artist in beside if (box := artist.get_tightbbox())]
    return float(max([_OVERHANG * axes.figure.dpi, *ends]))


def _ticks(axis: Axis) -> Bbox | None:
    """Keep an axis's ticks as they are now, and return where their labels are."""
    if not axis.axes.axison:
        return None
    if not isinstance(axis.get_major_locator(), FixedLocator):
        low, high = sorted(axis.get_view_interval())
        slack = 1e-9 * (high - low) * (axis.get_scale() == "linear")
        ticks = [at for at in axis.get_majorticklocs() if low - slack <= at <= high + slack]
        axis.set_major_locator(FixedLocator(ticks))
    boxes = list(_boxes(axis.get_majorticklabels()))
    return Bbox.union(boxes).translated(*-axis.axes.bbox.p0) if boxes else None


def _boxes(texts: Iterable[Artist]) -> Iterable[Bbox]:
    boxes = (text.get_window_extent() for text in texts if text.get_visible())
    return (box for box in boxes if box.width and box.height)


def _size(artist: Artist) -> tuple[float, float]:
    return next(((box.width, box.height) for box in _boxes([artist])), (0, 0))


def _tile(panel: _Panel, panels: Sequence[_Panel]) -> list[tuple[Bbox, float, float]]:
    """Return the boxes of a panel and of the labels that it borrows, each with its shift."""
    axes = panel.axes
    first = min((p for p in panels if p.row == panel.row), key=lambda p: p.column)
    last = max((p for p in panels if p.column == panel.column), key=lambda p: p.row)
    own = [
        axes.bbox.padded(_LABEL_PAD * axes.figure.dpi / 2),
        *_boxes([axes.title, axes.yaxis.offsetText]),
    ]
    own += [Bbox.from_bounds(axes.bbox.x1, axes.bbox.y0, _overhang(axes), 1)]
    own += filter(None, [panel.at(panel.x_ticks), panel.at(panel.y_ticks)])
    borrowed = [(first, first.at(first.y_ticks))] * (panel.y_ticks is None)
    for donor, name in ((first, "yaxis"), (last, "xaxis")):
        donor = panel if getattr(axes, name).get_label_text() else donor
        borrowed += [(donor, box) for box in _boxes([getattr(donor.axes, name).label])]
    tile = [(Bbox.union(own), 0.0, 0.0)]
    for donor, box in borrowed:
        if box and axes.axison:
            right, up = axes.bbox.p0 - donor.axes.bbox.p0
            tile.append((box, right, up))
    return tile


def _parts(tile: Sequence[tuple[Bbox, float, float]], picture: BboxBase) -> list[Part]:
    """Turn boxes into whole pixels, counted from the top."""
    rectangles = []
    for box, right, up in tile:
        if shown := Bbox.intersection(box.padded(2), picture):
            left, top = int(shown.x0), int(picture.height - shown.y1)
            size = int(shown.width) + 1, int(shown.height) + 1
            rectangles.append((left, top, *size, left + round(right), top - round(up)))
    x, y = (min((part[at] for part in rectangles), default=0) for at in (4, 5))
    return [(*part[:4], part[4] - x, part[5] - y) for part in rectangles]
