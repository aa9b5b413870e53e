"""Gives each policy one colour and one marker, and each kind of formula one line style."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib import colormaps

INK, VOID_GREY = "#333333", "#f0f0f0"
THEORY_LINES: dict[str, tuple[str, Any]] = {
    "exact": ("theory: exact", "-"),
    "limit": ("theory: limit of many servers", (0, (4, 1.5))),
    "refined": ("theory: limit + 1/n term", (0, (5, 1, 1, 1, 1, 1))),
    "approximation": ("theory: approximation", "-."),
    "reference": ("reference only: the supermarket formula does not hold here", (0, (1, 1.6))),
}
"""The legend's words and the dashes for each `theory_kind`."""

_BLUE, _ORANGE, _GREEN, _MAGENTA, _BLACK = "#0045e6", "#eb6d00", "#308a56", "#d93fba", "#1a1a1a"
_RED, _TURQUOISE, _PURPLE, _YELLOW = "#a60000", "#00d1c3", "#580e8d", "#c2c100"
COLOURS = (_BLUE, _ORANGE, _GREEN, _MAGENTA, _BLACK, _RED, _TURQUOISE, _PURPLE, _YELLOW)
"""One colour for each hue, as a tenth would be a shade of one of these.

Their lightnesses keep them apart for readers who lack any one kind of cone.
"""
_MARKERS = "os^vpD><hP"
MOST_STYLES = len(COLOURS) * len(_MARKERS)
# The commonest policies keep their colours from one sweep to the next.
_USUAL = {
    "random": _RED,
    "power-of-d(d=1)": _RED,
    "power-of-d(d=2)": _BLUE,
    "power-of-d(d=5)": _MAGENTA,
    "power-of-d(d=10)": _BLACK,
    "round-robin": _ORANGE,
    "jsq": _GREEN,
    "jiq": _TURQUOISE,
    "least-work": _PURPLE,
    "fcfs": _RED,
    "ps": _BLUE,
    "srpt": _GREEN,
    "psjf": _MAGENTA,
    "psbs": _ORANGE,
    "sjf": _PURPLE,
    "las": _TURQUOISE,
}


@dataclass(frozen=True)
class Style:
    """How one series is drawn."""

    colour: Any = _BLUE
    marker: str = "o"


def named_styles(names: Sequence[str]) -> list[Style]:
    """Return a distinct style for each name. Past nine, colours return with other markers."""
    slots: dict[int, int] = {}
    for place, name in enumerate(names):
        if name in _USUAL and (slot := COLOURS.index(_USUAL[name])) not in slots.values():
            slots[place] = slot
    taken = set(slots.values())
    free = (slot for slot in range(len(names) + len(COLOURS)) if slot not in taken)
    styles = []
    for place in range(len(names)):
        lap, slot = divmod(slots[place] if place in slots else next(free), len(COLOURS))
        styles.append(Style(COLOURS[slot], _MARKERS[(slot - lap) % len(_MARKERS)]))
    return styles


def ordered_styles(values: Sequence[float]) -> list[Style]:
    """Return styles that darken as the values rise. They are for amounts, never for policies."""
    ramp = colormaps["viridis"]
    ranks = {value: rank for rank, value in enumerate(sorted(values))}
    last = max(len(values) - 1, 1)
    return [
        Style(ramp(0.8 * (1 - ranks[value] / last)), _MARKERS[ranks[value] % len(_MARKERS)])
        for value in values
    ]
