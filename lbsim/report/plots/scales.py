"""Axis scales with ticks that can be read at any range."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import Rectangle

from lbsim.report.plots.palette import VOID_GREY

STRIP = 0.13
"""The part of a panel that is kept for the estimates that have no value."""

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_INCHES_A_DIGIT = 0.08
_LOG_FROM = 12
"""The ratio of the largest value to the least above which a log scale is used."""


def wants_log(values: Any) -> bool:
    """Tell whether values are all positive and spread too widely for a linear scale."""
    numbers = np.asarray(values, float)
    numbers = numbers[np.isfinite(numbers)]
    return bool(len(numbers) and 0 < numbers.min() < numbers.max() / _LOG_FROM)


def short_number(value: float) -> str:
    """Write a number to three digits, without an exponent where that is easier to read."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"


def tidy_ticks(axis: Axis, inches: float = math.inf) -> None:
    """Give a log axis plain numbers for its present limits, as many as fit in a row so long."""
    if axis.get_scale() != "log":
        return
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low)
    axis.set_minor_locator(ticker.NullLocator())
    widest = _INCHES_A_DIGIT * (max(len(f"{end:,.{_decimals(end)}f}") for end in (low, high)) + 1)
    most = int(np.clip(inches / widest, 2, 9))
    if decades < 0.8:
        axis.set_major_locator(ticker.MaxNLocator(min(most, 5), steps=[1, 2, 5, 10]))
    else:
        fitting = (
            own for own in ((1, 2, 5), (1, 3)) if decades < 2.4 and len(own) * decades <= most
        )
        steps = next(fitting, (1,) if decades > 2 else (1, 3))
        axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=9))
    if decades < 2.4 or (low > 1e-4 and high < 1e5):
        axis.set_major_formatter(lambda value, _: f"{value:,.6g}")
    else:
        axis.set_major_formatter(lambda value, _: _power_of_ten(value))


def _decimals(value: float) -> int:
    return max(-math.floor(math.log10(value)), 0)


def _power_of_ten(value: float) -> str:
    """Write it in plain characters, as typeset mathematics is slow to draw."""
    return "10" + str(round(math.log10(value))).translate(_RAISED) if 0 < value < math.inf else ""


def add_void_strips(panels: Sequence[Axes], side: str) -> None:
    """Extend a scale by a grey strip without ticks, so that a mark there reads as no value."""
    axes = [panel.xaxis if side == "x" else panel.yaxis for panel in panels]
    limits = [panel.get_xlim() if side == "x" else panel.get_ylim() for panel in panels]
    for panel, axis, (low, high) in zip(panels, axes, limits, strict=True):
        axis.set_ticks([tick for tick in axis.get_majorticklocs() if low <= tick <= high])
        start, end = axis.get_transform().transform([low, high])
        wider = [start, start + (end - start) / (1 - STRIP)]
        panel.update({f"{side}lim": axis.get_transform().inverted().transform(wider)})
        corner = (1 - STRIP, 0) if side == "x" else (0, 1 - STRIP)
        panel.add_patch(Rectangle(corner, 1, 1, transform=panel.transAxes, color=VOID_GREY))
