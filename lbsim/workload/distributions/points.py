"""Percentiles as the names of parameters: `median`, `p90`, `p999`."""

from collections.abc import Mapping
from itertools import pairwise
from numbers import Real
from typing import Any

from lbsim.config.errors import ConfigError, brief, within
from lbsim.config.percentiles import chance_of, key_of
from lbsim.config.units import Dimension, in_seconds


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
