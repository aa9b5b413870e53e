"""Rounds an estimate to the digits that its interval supports."""

import math
from typing import NamedTuple

from lbsim.results.metrics import ROUNDING

_PLAIN_POWERS = range(-4, 9)
_WITHOUT_INTERVAL = 4


class Rounded(NamedTuple):
    """The digits of a value and of its half-width, both to be multiplied by ten to the `power`."""

    value: str
    half_width: str = ""
    power: int = 0


def rounded(value: float, half_width: float = math.nan, digits: int = _WITHOUT_INTERVAL) -> Rounded:
    """Round a half-width to two digits and its value to the same place, or else to `digits`."""
    has_interval = 10 * ROUNDING * abs(value) < half_width < math.inf
    if not (has_interval or value):
        return Rounded("0")
    last = _power(half_width, 2) - 1 if has_interval else _power(value, digits) - digits + 1
    first = _power(max(abs(value), half_width), 2) if has_interval else last + digits - 1
    power = 0 if first in _PLAIN_POWERS else first

    def text(number: float) -> str:
        return f"{round(number, -last) / 10.0**power:z,.{max(power - last, 0)}f}"

    if has_interval:
        return Rounded(text(value), text(half_width), power)
    plain = text(value)
    return Rounded(plain.rstrip("0").rstrip(".") if "." in plain else plain, "", power)


def _power(number: float, digits: int) -> int:
    """Return the power of ten of a number's first digit, once it is rounded to so many."""
    return int(f"{number:.{digits - 1}e}".partition("e")[2])
