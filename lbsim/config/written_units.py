"""Finds where a user wrote units, and asks about them where a load suggests a mix-up."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache

from lbsim.config.errors import ConfigError
from lbsim.config.spec import Spec, normal_keys, parse_spec
from lbsim.config.units import Dimension, quantity
from lbsim.config.values import TEXT_KEYS, parse_value

SUSPECT_LOAD = 10
"""From this load on, a mix-up of units is likelier than a study of overload."""


def written_units(value: object, key: str = "") -> Iterator[tuple[str, Dimension]]:
    """Yield the key of each quantity within a value; a spec's parameter is `name(parameter)`."""
    if key.partition(".")[0] in TEXT_KEYS:
        return
    if isinstance(value, str):
        yield from _in_text(value, key)
    elif isinstance(value, Spec):
        for parameter, item in value.parameters.items():
            if parameter not in TEXT_KEYS:
                yield from written_units(item, f"{value.name}({parameter})")
    elif isinstance(value, Mapping):
        for inner, item in normal_keys(value).items():
            yield from written_units(item, inner)
        if "name" in value:
            with suppress(ConfigError):
                yield from written_units(parse_spec(value))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from written_units(item, key)


@lru_cache(maxsize=1024)
def _in_text(text: str, key: str) -> tuple[tuple[str, Dimension], ...]:
    if found := quantity(text):
        return ((key, found.dimension),)
    with suppress(ConfigError):
        if text.lstrip().startswith(("[", "{")):
            return tuple(written_units(parse_value(text), key))
        return tuple(written_units(parse_spec(text)))
    return ()


def has_units(value: object) -> bool:
    """Tell whether anything within a value carries a unit."""
    return any(written_units(value))


def question_of_units(rate: float, mean: float, load: float, sizes_have_units: bool) -> str:
    """Ask whether a rate and the sizes are in one unit, with the readings that make sense."""
    readings = {
        f"the sizes are in milliseconds, write them as in {mean:.6g}ms": 1e3,
        f"the sizes are in microseconds, write them as in {mean:.6g}us": 1e6,
        f"the rate is per minute, write {rate:.6g}/min": 60,
    }
    mends = [
        f" If {reading}: the load is then {load / factor:.3g}."
        for reading, factor in list(readings.items())[2 * sizes_have_units :]
        if 0.01 <= load / factor < SUSPECT_LOAD
    ]
    return "Are the rate and the sizes in the same unit of time?" + "".join(mends)
