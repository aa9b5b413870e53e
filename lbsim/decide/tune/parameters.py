"""What `tune` varies: ranges such as `5ms..200ms`, lists of choices, and lists that hold ranges."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lbsim.config.dotted_keys import split_key
from lbsim.config.errors import ConfigError, brief, within
from lbsim.config.settings import Settings
from lbsim.config.spec import normal_keys
from lbsim.config.sweep import read_config
from lbsim.config.units import Dimension, quantity, unit_for
from lbsim.config.values import inline_toml, parse_value

MOST_PARAMETERS = 6
MOST_CHOICES = 100

_OF_THE_MEASUREMENT = (
    "jobs until warmup replications precision max_jobs seed variance_reduction objective slo "
    "percentiles metrics timeline record_jobs memory_limit plugins"
)
_HOW = "write a range such as 1..8 or 5ms..200ms, or choices such as never,queued"
_RANGE = re.compile(r"\s*([-+]?\.?\d[^()\[\]]*?)\s*\.\.\s*([-+]?\.?\d[^()\[\]]*?)\s*")
_LARGEST = 1e100
_RATIO_FOR_LOG_SCALE = 10
_LOG_REACH = 1000
"""A range from 0 has a log scale down to this fraction of its upper end, and is linear below."""


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`. A position from 0 to 1 names one of them."""

    name: str
    low: float
    high: float
    dimension: Dimension | None = None
    is_whole: bool = False

    def at(self, position: float) -> float:
        """Return the value at a position, in few digits so that it can be typed into a config."""
        start, end = self._scaled(self.low), self._scaled(self.high)
        value = start + (end - start) * position
        value = value if self._offset is None else math.exp(value) - self._offset
        if not 0 < position < 1:
            value = self.low if position <= 0 else self.high
        elif value and not self.is_whole:
            span = min(abs(value), self.high - self.low)
            value = round(value, 2 - math.floor(math.log10(span)))
        value = min(max(value, self.low), self.high)
        return round(value) if self.is_whole else float(value)

    def position(self, value: float) -> float:
        start, end = self._scaled(self.low), self._scaled(self.high)
        return (self._scaled(value) - start) / (end - start)

    def moved(self, value: float, step: float) -> float:
        """Return the value a step away. An integer moves by 1 at least, unless it is at the end."""
        # Positions keep to a lattice, so that a search which comes back finds its earlier runs.
        moved = self.at(round(2 * self.position(value) / step + 2) * step / 2)
        if self.is_whole and moved == value:
            return round(min(max(value + math.copysign(1, step), self.low), self.high))
        return moved

    def beyond(self, end: float) -> float:
        """Return a value just outside one end of the range."""
        step = 1 if self.is_whole else (abs(end) or self.high - self.low) / 100
        return end + (step if end == self.high else -step)

    def text(self, value: float) -> str:
        return unit_for(self.dimension, value or self.high).text(value, ".6g").replace(" ", "")

    @property
    def _offset(self) -> float | None:
        """What is added to a value before its logarithm is taken; None on a linear scale."""
        if self.low == 0:
            return 1 if self.is_whole else self.high / _LOG_REACH if self.dimension else None
        return 0 if 0 < self.low * _RATIO_FOR_LOG_SCALE <= self.high else None

    def _scaled(self, value: float) -> float:
        return value if self._offset is None else math.log(value + self._offset)


@dataclass(frozen=True)
class Choices:
    """Values in no order. The search knows each by its index."""

    name: str
    values: tuple[Any, ...]

    def at(self, position: float) -> int:
        return min(int(position * len(self.values)), len(self.values) - 1)

    def text(self, index: float) -> str:
        value = self.values[int(index)]
        return value if isinstance(value, str) else inline_toml(value)

    def as_range(self) -> Range | None:
        """Return the range that the choices span, if they are three or more numbers."""
        numbers = [found[0] for found in map(_number, self.values) if found]
        if len(numbers) < len(self.values) or len(set(numbers)) < 3:
            return None
        is_whole = all(isinstance(value, int) for value in self.values)
        return Range(self.name, min(numbers), max(numbers), is_whole=is_whole)

    def number(self, index: float) -> float:
        return (_number(self.values[int(index)]) or (math.nan,))[0]


Parameter = Range | Choices


@dataclass(frozen=True)
class Varied:
    """One key of the config. Its value is one parameter, or a list of parameters and constants."""

    key: str
    parts: tuple[Any, ...]
    is_list: bool = False

    @property
    def parameters(self) -> list[Parameter]:
        return [part for part in self.parts if isinstance(part, Parameter)]

    def value(self, chosen: Mapping[str, Any]) -> Any:
        """Return the key's value, given each parameter's by name."""
        parts = [chosen[p.name] if isinstance(p, Parameter) else p for p in self.parts]
        return parts if self.is_list else parts[0]

    def readings(self) -> list["Varied"]:
        """Return what the key may take, in the order to try: reals, integers, or a list of one."""
        ranges = [part for part in self.parts if isinstance(part, Range)]
        found = [self]
        if ranges and all(r.low % 1 == r.high % 1 == 0 and not r.dimension for r in ranges):
            whole = (replace(p, is_whole=True) if isinstance(p, Range) else p for p in self.parts)
            found.append(replace(self, parts=tuple(whole)))
        return found + [replace(each, is_list=True) for each in found if not self.is_list]


def read_varied(vary: object, axes: Mapping[str, Sequence[Any]]) -> list[Varied]:
    """Read what to vary. A key without values takes those of its axis under [sweep]."""
    if not isinstance(vary, Mapping) or not vary:
        raise ConfigError(f'vary = {brief(vary)}: give a dict, as in {{"dispatch.d": "1..8"}}')
    found = []
    for key, values in normal_keys(vary).items():
        with within("vary"):
            read_config({key: 0})
        with within(f"vary {key}"):
            setting = split_key(key).setting
            if setting in _OF_THE_MEASUREMENT.split() or setting not in Settings.model_fields:
                raise ConfigError(
                    "it is not a parameter of the system; vary one such as dispatch.d or hedge"
                )
            if values is None and key not in axes:
                raise ConfigError(f"it has no values, here or under [sweep]; {_HOW}")
            found.append(_varied(key, list(axes[key]) if values is None else values))
    if (count := sum(len(each.parameters) for each in found)) > MOST_PARAMETERS:
        raise ConfigError(
            f"vary: {count} parameters is over the limit of {MOST_PARAMETERS}; tune a few at a time"
        )
    return found


def _varied(key: str, values: Any) -> Varied:
    if isinstance(values, str):
        text = values.strip()
        is_bracketed = text.startswith("[") and text.endswith("]")
        items = _split(text[1:-1] if is_bracketed else text)
        if is_bracketed and any(map(_RANGE.fullmatch, items)):
            names = [f"{key}[{at}]" if len(items) > 1 else key for at in range(len(items))]
            return Varied(key, tuple(map(_range_or_value, names, items)), is_list=True)
        values = [_range_or_value(key, item) for item in items]
        if len(values) == 1 and isinstance(values[0], Range):
            return Varied(key, tuple(values))
    elif isinstance(values, tuple) and len(values) == 2 and _number(values[0]):
        return Varied(key, (_range(key, *values),))
    elif isinstance(values, range) and values.step == 1 and values.stop - values.start > 1:
        return Varied(key, (Range(key, values.start, values.stop - 1, is_whole=True),))
    values = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(values, list | tuple | range) or not values[1:]:
        raise ConfigError(f"{brief(values)} leaves nothing to choose from; {_HOW}")
    if values[MOST_CHOICES:]:
        raise ConfigError(f"it lists more than {MOST_CHOICES} choices; give a range such as 1..500")
    if any(isinstance(value, Range) for value in values):
        raise ConfigError("a range cannot be one of several choices; give one range, or values")
    return Varied(key, (Choices(key, tuple(values)),))


def _range_or_value(name: str, text: str) -> Any:
    if found := _RANGE.fullmatch(text):
        return _range(name, *map(parse_value, found.groups()))
    if not text or text.startswith("..") or text.endswith(".."):
        raise ConfigError(f"a value is missing; {_HOW}")
    return parse_value(text)


def _range(name: str, *ends: object) -> Range:
    first, last = map(_number, ends)
    if not (first and last):
        raise ConfigError(f"{brief(ends[bool(first)])} is not a finite number or a time; {_HOW}")
    (low, low_dimension), (high, dimension) = first, last
    if low and low_dimension != dimension:
        raise ConfigError("the two ends need the same kind of unit, as in 5ms..2s")
    if not low < high:
        raise ConfigError(f"the range is empty; its first end must be below {ends[1]}")
    return Range(name, low, high, dimension)


def _number(value: object) -> tuple[float, Dimension | None] | None:
    """Return a value in seconds and what it measures, or None if it is not a number."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return (float(value), None) if abs(value) < _LARGEST else None
    return quantity(value)


def _split(text: str) -> list[str]:
    """Split at the commas that are outside any brackets."""
    items, depth, start = [], 0, 0
    for at, character in enumerate(text):
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            items.append(text[start:at].strip())
            start = at + 1
    return [*items, text[start:].strip()]
