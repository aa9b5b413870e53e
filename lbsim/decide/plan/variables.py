"""What a plan may vary: the number of servers, their speed, the load, or the arrival rate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lbsim.config.dotted_keys import split_key
from lbsim.config.errors import ConfigError, unknown
from lbsim.config.settings import MAX_CORES, as_pattern
from lbsim.config.spec import normal_key
from lbsim.config.units import Unit
from lbsim.model.failures import can_fail
from lbsim.model.model import Model
from lbsim.results.units import Units

VARIABLES = ("servers", "speed", "load", "arrival_rate")
OF_ARRIVALS = VARIABLES[2:]

_FIRST_LOAD = 0.7
_REACH = 1024


def variable_named(text: object) -> str:
    """Return the name of a variable in its one spelling. A tier's is `tiers.NAME.servers`."""
    name = normal_key(text)
    name = name.removesuffix("s") if split_key(name).setting == "speeds" else name
    key = split_key(name)
    if key.parameter or key.setting not in (VARIABLES[:2] if key.tier else VARIABLES):
        raise unknown("value of find", name, [*VARIABLES, "tiers.NAME.servers", "tiers.NAME.speed"])
    return name


def unit_of(name: str, units: Units, values: Sequence[float]) -> Unit:
    """Return the unit in which to write these values of a variable."""
    return units.of("throughput" if name == "arrival_rate" else "", list(values))


@dataclass(frozen=True)
class Variable:
    """One variable on one point. Its range runs from `worst` to `best`."""

    name: str
    model: Model
    start: float
    worst: float
    best: float

    @property
    def is_whole(self) -> bool:
        """Whether it is a number of servers."""
        return split_key(self.name).setting == "servers"

    @property
    def tier(self) -> int | None:
        """The number of the tier whose servers or speed it is, if it names one."""
        return _tier_number(self.name, self.model)

    @property
    def pool(self) -> Model:
        """The servers that it varies."""
        return self.model if self.tier is None else self.model.tiers[self.tier].model

    @classmethod
    def on(cls, name: str, model: Model) -> "Variable":
        """Return the variable, set to start where the load is moderate."""
        if name in OF_ARRIVALS:
            full = 1.0 if name == "load" else (model.workload.rate or 0.0) / (model.load or 1.0)
            most = 64 if can_fail(model) else 2
            return cls(name, model, full * _FIRST_LOAD, full * most, full / _REACH)
        if model.settings.load is not None:
            raise ConfigError(
                f"cannot find {name} while load is set: load is a share of the servers' total "
                "capacity, so the traffic would grow with the hardware; set arrival_rate, users or "
                "a trace in its place"
            )
        tier = _tier_number(name, model)
        pool = model if tier is None else model.tiers[tier].model
        settings = pool.settings
        scale = (pool.load or _FIRST_LOAD) / _FIRST_LOAD
        scale = scale if math.isfinite(scale) else 1.0
        if split_key(name).setting == "speed":
            start = float(f"{max(settings.speeds) * scale:.2g}")
            return cls(name, model, start, start / 64, start * _REACH**2)
        named = [server for each in pool.incidents for server in each.rule.servers or ()]
        patterns = (settings.speeds, as_pattern(settings.cores), as_pattern(settings.capacity))
        fewest = max(*map(len, patterns), max(named, default=0) + 1, settings.fanout or 1)
        start = max(math.ceil(settings.servers * scale), fewest)
        most = min(max(start, settings.users or 0) * _REACH, MAX_CORES // int(pool.cores.max()))
        return cls(name, model, start, fewest, most)

    def table_at(self, table: Mapping[str, Any], value: float) -> dict[str, Any]:
        """Return the settings with the variable at a value. Speeds keep their proportions."""
        if split_key(self.name).setting == "speed":
            speeds = self.pool.settings.speeds
            return {**table, f"{self.name}s": [value * (speed / max(speeds)) for speed in speeds]}
        if self.name == "arrival_rate":
            table = {key: each for key, each in table.items() if key != "load"}
        return {**table, self.name: value}

    @property
    def keeps_service_times(self) -> bool:
        """Whether a job's own time on a core is the same at any value."""
        trace = self.model.workload.trace
        scales_sizes = (
            self.name in OF_ARRIVALS and trace is not None and trace.spec.scale == "sizes"
        )
        return split_key(self.name).setting != "speed" and not scales_sizes


def _tier_number(name: str, model: Model) -> int | None:
    key, names = split_key(name), [normal_key(tier.name) for tier in model.tiers]
    if model.settings.tiers and not key.tier and name not in OF_ARRIVALS:
        raise ConfigError(
            f"find = {name}: say which tier to search; choose from "
            + ", ".join(f"tiers.{each}.{name}" for each in names)
        )
    if key.tier and not model.settings.tiers:
        raise ConfigError(f"find = {name} names a tier, but there are none; find {key.setting}")
    if key.tier and key.tier not in names:
        raise unknown("tier", key.tier, names)
    return names.index(key.tier) if key.tier else None
