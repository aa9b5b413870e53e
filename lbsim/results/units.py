"""What is known of the units of some results, so that they can be shown in ms, s or min."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lbsim.config.dotted_keys import split_key
from lbsim.config.errors import ConfigError
from lbsim.config.own_metrics import NO_METRICS, OwnMetrics
from lbsim.config.spec import parse_spec, spell
from lbsim.config.units import NO_UNIT, SECONDS, Dimension, Unit, unit_for
from lbsim.config.values import parse_value

_ENDINGS = {
    Dimension.TIME: ("response", "response_refined", "wait", "time", "size", "service", "other"),
    Dimension.RATE: ("throughput", "goodput"),
}
INCIDENTS = ("outages", "slowdowns", "surges")
"""The settings that are lists of tables, too long to label a point as they are written."""
_INCIDENT_WORDS = {
    "mode": "{}",
    "factor": "factor {}",
    "servers": "on server {}",
    "share": "on {}",
    "start": "from {}",
    "duration": "for {}",
}
_SPEC_OR_SETTING = re.compile(r"[a-z][\w-]*\([^()]*\)|([\w.]+) = (\d[\d.e+-]*)")


def dimensions_of_column(name: str, own: OwnMetrics = NO_METRICS) -> tuple[Dimension, ...]:
    """Return what a result column measures, or nothing if it is a plain number."""
    if name in own:
        return own[name].measures
    return tuple(dimension for dimension, ends in _ENDINGS.items() if name.endswith(ends))


@dataclass(frozen=True)
class Units:
    """Tables hold seconds. Where the unit is not known, everything here leaves values alone."""

    in_seconds: bool = False
    """Whether times are known to be seconds."""
    dimensions: Mapping[str, Dimension] = field(default_factory=dict)
    """The settings that are times or rates: axes, and specs' parameters as `name(parameter)`."""
    own_times: Mapping[str, bool] = field(default_factory=dict)
    """Whether each of the user's own metrics is a time, which its name does not tell."""

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """Read what `table` wrote."""
        dimensions = {key: Dimension(name) for key, name in table.get("dimensions", {}).items()}
        return cls(bool(table.get("in_seconds")), dimensions, dict(table.get("own_times", {})))

    def table(self) -> dict[str, Any]:
        """Return it as plain data."""
        table = {"in_seconds": self.in_seconds, "dimensions": dict(sorted(self.dimensions.items()))}
        return table | ({"own_times": dict(self.own_times)} if self.own_times else {})

    def of(self, metric: str, values: ArrayLike) -> Unit:
        """Return the unit in which to show these values of a result column."""
        dimensions = dimensions_of_column(metric) if self.in_seconds else ()
        if metric in self.own_times:
            dimensions = (Dimension.TIME,) * self.own_times[metric]
        return unit_for(dimensions[0], _typical(values)) if dimensions else NO_UNIT

    def text(self, metric: str, value: float, style: str = ".4g") -> str:
        """Write one value of a result column."""
        return self.of(metric, value).text(value, style)

    def of_axis(self, axis: str, values: ArrayLike) -> Unit:
        """Return the unit in which to show the values of a numeric axis."""
        return unit_for(self.dimensions.get(axis), _typical(values))

    def label(self, column: str, value: Any) -> Any:
        """Give a setting's value, or a policy's name, its units."""
        is_incident = split_key(column).setting in INCIDENTS
        if is_incident and isinstance(value, str) and value.startswith("["):
            return "; ".join(map(self._incident, parse_value(value))) or "none"
        if column in self.dimensions:
            # An axis that also has "none" is text.
            with suppress(ValueError):
                return _exactly(float(value), self.dimensions[column], ",.12g")
        if self.dimensions and isinstance(value, str):
            return _SPEC_OR_SETTING.sub(self._respelt, value)
        return value

    def labels(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Give each value of a place in a sweep its units."""
        return {column: self.label(column, value) for column, value in settings.items()}

    def _incident(self, table: Mapping[str, Any]) -> str:
        """Spell a table of `outages`, `slowdowns` or `surges`: `refuse on all from 5 s`."""
        parts = []
        for key in sorted(table, key=lambda key: [*_INCIDENT_WORDS, key].index(key)):
            value, is_time = table[key], key != "factor"
            if key == "share":
                value = "all" if value == 1 else f"{100 * value:.12g}%"
            elif isinstance(value, list):
                value = ", ".join(map(str, value))
            elif isinstance(value, int | float) and is_time and self.in_seconds:
                value = _exactly(value, Dimension.TIME, ",.12g")
            elif isinstance(value, float):
                value = f"{value:,.12g}"
            parts.append(_INCIDENT_WORDS.get(key, f"{key} {{}}").format(value))
        return " ".join(parts)

    def _respelt(self, found: re.Match[str]) -> str:
        if found[1]:
            return f"{found[1]} = {self.label(found[1], found[2])}"
        try:
            spec = parse_spec(found[0])
        except ConfigError:
            return found[0]
        kinds = {key: self.dimensions.get(f"{spec.name}({key})") for key in spec.parameters}
        parts = (f"{key}={_spelt(value, kinds[key])}" for key, value in spec.parameters.items())
        return f"{spec.name}({', '.join(parts)})" if any(kinds.values()) else found[0]


def _spelt(value: object, dimension: Dimension | None) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_spelt(item, dimension) for item in value)}]"
    if dimension and isinstance(value, int | float):
        return _exactly(value, dimension, ".12g").replace(" ", "")
    return spell(value)


def _exactly(value: float, dimension: Dimension, style: str) -> str:
    """Write a setting with all its digits: 120 is 2 min, but 500 stays 500 s."""
    if dimension is Dimension.RATE or value < 60:
        return unit_for(dimension, value).text(value, style)
    name = next((name for name in ("h", "min") if value % SECONDS[name] == 0), "s")
    return Unit(name, float(SECONDS[name])).text(value, style)


def _typical(values: ArrayLike) -> float:
    sizes = np.abs(np.asarray(values, float)).ravel()
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(np.median(sizes)) if len(sizes) else 0.0
