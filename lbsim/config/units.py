"""Times and rates with units, such as `20ms` and `600/min`: read as seconds, and shown again."""

import re
from collections.abc import Iterator
from enum import StrEnum
from fractions import Fraction
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from lbsim.config.errors import ConfigError, brief

_SPELLINGS = {
    "ns nsec nanos nanosecond nanoseconds": Fraction(1, 10**9),
    "us \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s usec micros microsecond microseconds": Fraction(
        1, 10**6
    ),
    "ms msec millis millisecond milliseconds": Fraction(1, 1000),
    "s sec secs second seconds": Fraction(1),
    "min m mins minute minutes": Fraction(60),
    "h hr hrs hour hours": Fraction(3600),
    "d day days": Fraction(86400),
}
SECONDS = {name: seconds for names, seconds in _SPELLINGS.items() for name in names.split()}
SHORT_NAME = {name: names.split()[0] for names in _SPELLINGS for name in names.split()}

_NUMBER = r"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:e[-+]?\d{1,2})?"
_TERM = re.compile(rf"({_NUMBER}) *([^\W\d]+) *")
_RATE = re.compile(rf"({_NUMBER}) */ *([^\W\d]+)")
_NUMBER_AND_WORD = re.compile(r"\s*[-+]?\.?\d[\d.,_ ]*(?!e[-+]?\d)(?:/|[^\W\d_])", re.IGNORECASE)


class Dimension(StrEnum):
    """What a number measures. As `Annotated` metadata, it lets a field take such units."""

    TIME = "time"
    """A size is a time too: that of the job on a core of speed 1."""
    RATE = "rate"


Time = Annotated[float, Dimension.TIME]
Rate = Annotated[float, Dimension.RATE]

_HOW_TO_WRITE = {
    Dimension.TIME: 'a number, or a time such as "20ms", "1.5s" or "10min"',
    Dimension.RATE: 'a number, or a rate such as "3000/s" or "600/min"',
}


class Quantity(NamedTuple):
    """A time in seconds, or a rate a second."""

    value: float
    dimension: Dimension


def quantity(text: object) -> Quantity | None:
    """Read `20ms`, `1h30min` or `600/min`. Anything else, a bare number too, gives None."""
    if not isinstance(text, str):
        return None
    text = text.strip().lower()
    sign, text = -1 if text.startswith("-") else 1, text.removeprefix("-")
    # Fractions make "45.8ms" the very float that 0.0458 is.
    if (rate := _RATE.fullmatch(text)) and rate[2] in SECONDS:
        return Quantity(float(sign * Fraction(rate[1]) / SECONDS[rate[2]]), Dimension.RATE)
    total, place = Fraction(0), 0
    while (term := _TERM.match(text, place)) and term[2] in SECONDS:
        total += Fraction(term[1]) * SECONDS[term[2]]
        place = term.end()
    return Quantity(float(sign * total), Dimension.TIME) if 0 < place == len(text) else None


def in_seconds(value: Any, *allowed: Dimension) -> Any:
    """Turn a value with a unit, or a list of them, into numbers. Other values pass unchanged."""
    if isinstance(value, list | tuple):
        return [in_seconds(item, *allowed) for item in value]
    found = quantity(value)
    if found and found.dimension in allowed:
        return found.value
    if found and not allowed:
        raise ConfigError(f"{brief(value)} is a {found.dimension}, but it takes a plain number")
    if found:
        raise ConfigError(
            f"{brief(value)} is a {found.dimension}, not a {allowed[0]}; "
            f"give {_HOW_TO_WRITE[allowed[0]]}"
        )
    if allowed and looks_like_quantity(value):
        raise ConfigError(f"cannot read {brief(value)}; give {_HOW_TO_WRITE[allowed[0]]}")
    return value


def looks_like_quantity(value: object) -> bool:
    """Tell whether a value is a number and then a word, which may or may not be a known unit."""
    return isinstance(value, str) and bool(_NUMBER_AND_WORD.match(value) or quantity(value))


def dimensions_of(annotation: object) -> tuple[Dimension, ...] | None:
    """Return the dimensions that a type is marked with; None if it is not made of numbers."""
    parts = list(_parts(annotation))
    if not any(part is float or part is int for part in parts) or any(
        part is str or part is Any for part in parts
    ):
        return None
    return tuple(part for part in parts if isinstance(part, Dimension))


def takes_fractions(annotation: object) -> bool:
    """Tell whether a type is `float`, or holds some."""
    return any(part is float for part in _parts(annotation))


def _parts(annotation: object) -> Iterator[object]:
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from _parts(argument)


class Unit(NamedTuple):
    """A unit to show values in. With no name, they are shown as they are."""

    name: str = ""
    size: float = 1.0

    def after(self, number: str) -> str:
        """Put the unit after a number that is written in it."""
        if not (self.name and number):
            return number
        return f"{number}{' ' * (self.name[0] != '/')}{self.name}"

    def text(self, value: float, style: str = ".4g") -> str:
        """Write a value, given in seconds, in this unit."""
        return self.after(format(value / self.size, style))

    def label(self, quantity_name: str) -> str:
        """Name an axis of a figure."""
        name = "per second" if self.name == "/s" else self.name
        return f"{quantity_name} ({name})" if name else quantity_name


NO_UNIT = Unit()
_SHOWN_FROM = (("h", 36_000), ("min", 300), ("s", 1), ("ms", 1e-4), ("\N{MICRO SIGN}s", 1e-300))


def unit_for(dimension: Dimension | None, magnitude: float) -> Unit:
    """Return the unit in which a value of this magnitude reads best."""
    if dimension is None:
        return NO_UNIT
    if dimension is Dimension.RATE:
        return Unit("/s")
    name = next((name for name, least in _SHOWN_FROM if abs(magnitude) >= least), "s")
    return Unit(name, float(SECONDS[name]))
