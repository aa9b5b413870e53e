"""Read durations that are written with units, or as a clock shows them."""

import re
from fractions import Fraction

from lbsim.config.units import SECONDS

_TERM = re.compile(r"(\d{1,20}(?:\.\d{0,20})?(?:e[-+]?\d{1,2})?|\.\d{1,20}) ?([^\W\d]+) ?")
_CLOCK = re.compile(
    r"(?:(\d{1,9})(?:-| days?,? ))?(?:(\d{1,9}):)?(\d{1,9}):([0-5]\d(?:\.\d{1,20})?)(?: ?([ap])m)?"
)


class TwoPartClockError(ValueError):
    """`12:30` may be hours and minutes, or minutes and seconds."""


def duration(text: str, unit: str | None = None) -> float | None:
    """Read `12ms`, `1h30m` or `D-HH:MM:SS` as seconds; `unit` is that of the 30 in `12:30`."""
    text = text.strip().lower()
    sign = -1 if text.startswith("-") else 1
    text = text.removeprefix("-")
    if clock := _CLOCK.fullmatch(text):
        return sign * _clock_seconds(clock, unit)
    total, place = Fraction(0), 0
    while (term := _TERM.match(text, place)) and term[2] in SECONDS:
        total += Fraction(term[1]) * SECONDS[term[2]]
        place = term.end()
    return sign * float(total) if text and place == len(text) else None


def _clock_seconds(clock: re.Match[str], unit: str | None) -> float:
    days, hours, minutes, seconds, half = clock.groups()
    if hours is None and "." not in seconds:
        if days or half or unit == "min":
            hours, minutes, seconds = minutes, seconds, "0"
        elif unit != "s":
            raise TwoPartClockError
    hour = int(hours or 0) % 12 + 12 * (half == "p") if half else int(hours or 0)
    whole, _, fraction = seconds.partition(".")
    total = ((int(days or 0) * 24 + hour) * 60 + int(minutes)) * 60 + int(whole)
    return float(f"{total}.{fraction}")
