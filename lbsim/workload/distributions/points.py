"""Percentiles as the names of parameters: `median`, `p90`, `p999`."""

import re
from collections.abc import Mapping
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import Any

from lbsim.config.errors import ConfigError, brief, within
from lbsim.config.units import Dimension, in_seconds

_PERCENTILE = re.compile(r"p([0-9]{1,2})(?:[._]([0-9]{1,7})|([0-9]{0,6}[1-9]))?")
_NAMED = {"min": 0.0, "median": 0.5, "p100": 1.0, "max": 1.0}


def chance_of(key: str) -> float | None:
    """Return the share of values up to the point that a key names: p999 and p99.9 give 0.999."""
    if key in _NAMED or not (found := _PERCENTILE.fullmatch(key)):
        return _NAMED.get(key)
    return float(Decimal(f"{found[1]}.{found[2] or found[3] or 0}") / 100)


def key_of(chance: float) -> str:
    """Return the one spelling of a point's name."""
    if chance in (0, 1):
        return "max" if chance else "min"
    digits = f"{chance:.9f}"[2:].rstrip("0").ljust(2, "0")
    return f"p{int(digits) if len(digits) == 2 else digits}"


def read_points(parameters: Mapping[str, Any]) -> dict[float, float]:
    """Return the percentiles among some parameters, by chance, in rising order."""
    points: dict[float, float] = {}
    for key, given in parameters.items():
        if (chance := chance_of(key)) is None:
            continue
        if chance in points:
            raise ConfigError(f"{key} is {key_of(chance)}, which is given twice; keep one")
        points[chance] = read_size(key, given, least=0 if chance == 0 else 1e-30)
    chances = sorted(points)
    for lower, upper in pairwise(chances):
        if points[upper] < points[lower]:
            raise ConfigError(
                f"{key_of(upper)} = {points[upper]:g} is below {key_of(lower)} = "
                f"{points[lower]:g}; percentiles cannot fall, so check their units"
            )
    return {chance: points[chance] for chance in chances}


def read_size(key: str, given: object, least: float = 1e-30) -> float:
    """Check a size, which may have a unit."""
    with within(key):
        value = in_seconds(given, Dimension.TIME)
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= 1e30:
        raise ConfigError(f"{key} = {brief(given)}: give a number or a time, {least:g} to 1e+30")
    return float(value)
