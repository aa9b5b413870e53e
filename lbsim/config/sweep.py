"""A config: fixed settings, and the axes whose product is the points."""

import itertools
import math
import os
import tomllib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lbsim.config.errors import ConfigError, brief, unknown, within
from lbsim.config.names import DISTRIBUTION_SETTINGS, LIST_SETTINGS, SETTINGS
from lbsim.config.schedule import SCHEDULES
from lbsim.config.spec import Spec, distribution_spec, normal_key, normal_keys, parse_spec
from lbsim.config.supplied import Varied, is_measurements, is_supplied
from lbsim.config.text import read_text
from lbsim.config.tiers import check_tier_key, listed_tiers, read_tiers
from lbsim.config.values import parse_value, toml_pair

MAX_POINTS = 100_000
CASE = "case"
"""The axis whose values are named tables of settings that change together."""

SPEC_SETTINGS = (
    "dispatch",
    "discipline",
    "view",
    "think",
    "arrivals",
    "sizes",
    "estimates",
    "keys",
    "cache",
    "patience",
    "backoff",
    "retry_budget",
    "network",
    "health",
)

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass
class SweepConfig:
    """A config as the user wrote it, with the keys checked and the values not yet."""

    fixed: dict[str, Any] = field(default_factory=dict)
    axes: dict[str, list[Any]] = field(default_factory=dict)
    expect: Any = ()
    title: str = ""
    path: Path | None = None

    @property
    def base(self) -> Path:
        """The folder that paths in the config are relative to."""
        return self.path.parent if self.path else Path()

    def combinations(self) -> Iterator[dict[str, Any]]:
        """Yield each point's values on the axes; the last axis varies fastest."""
        count = math.prod(map(len, self.axes.values()))
        if count > MAX_POINTS:
            raise ConfigError(
                f"sweep: {count:,} points is over the limit of {MAX_POINTS:,}; shorten an axis"
            )
        for values in itertools.product(*self.axes.values()):
            yield dict(zip(self.axes, values, strict=True))

    def table_at(self, combination: Mapping[str, Any]) -> dict[str, Any]:
        """Return all the settings of one point."""
        table = {**self.fixed, **combination}
        case = dict(table.pop(CASE, {}))
        case.pop("name", None)
        table.update(case)
        # A tier's parameter varies what the tier has by then, which may come from the top level.
        for key in sorted((key for key in table if "." in key), key=lambda key: key.count(".")):
            setting, parameter = key.split(".", 1)
            with within(key):
                if setting == "tiers":
                    table[setting] = _with_tier_setting(table, parameter, table[key])
                else:
                    table[setting] = _with_parameter(
                        setting, table.get(setting), parameter, table[key]
                    )
            del table[key]
        return table

    def as_toml(self) -> str:
        """Write the settings and the axes as a config file."""
        fixed = {"title": self.title or None, **self.fixed}
        lines = [toml_pair(key, value) for key, value in fixed.items() if value is not None]
        lines += ["", "[sweep]"] * bool(self.axes)
        lines += [toml_pair(key, values) for key, values in self.axes.items()]
        return "\n".join(lines) + "\n"

    def override(self, assignment: str) -> None:
        """Apply `KEY=VALUE`. A list makes an axis; any other value fixes the setting."""
        key, equals, text = assignment.partition("=")
        if not equals:
            raise ConfigError("write KEY=VALUE, as in --set load=0.9")
        key, value = normal_key(key), parse_value(text.strip())
        is_axis = key.startswith("sweep.") or (isinstance(value, list) and not _takes_list(key))
        key = _checked_key(key.removeprefix("sweep."))
        if any(key in case for case in self.axes.get(CASE, ())):
            raise ConfigError(f"{key} is set by the sweep's cases; change it there")
        if is_axis:
            self.axes[key] = _axis(key, value)
        else:
            self.axes.pop(key, None)
            self.fixed[key] = value


def read_config(source: ConfigSource, overrides: Iterable[str] = ()) -> SweepConfig:
    """Read a TOML file, or a dict of the same shape."""
    if not isinstance(source, str | os.PathLike | Mapping):
        raise ConfigError(f"a config is the path of a TOML file, or a dict; got {brief(source)}")
    path = None if isinstance(source, Mapping) else Path(source)
    with within(path):
        config = _from_table(source if isinstance(source, Mapping) else _read_toml(Path(source)))
    config.path = path
    for assignment in overrides:
        with within(f"--set {assignment}"):
            config.override(assignment)
    return config


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        problem = str(error).replace("end of document", f"line {len(text.splitlines())}")
        hint = "; put text in straight quotes, and write numbers as 0.9"
        raise ConfigError(f"not valid TOML: {problem}{hint * ('alue' in problem)}") from None


def _from_table(source: Mapping[str, Any]) -> SweepConfig:
    table = normal_keys(source)
    sweep = table.pop("sweep", {})
    config = SweepConfig(expect=table.pop("expect", ()), title=str(table.pop("title", "")))
    config.fixed = {_checked_key(key, "sweep", "expect", "title"): table[key] for key in table}
    with within("sweep"):
        if not isinstance(sweep, Mapping):
            raise ConfigError("it must be a table of lists, as in [sweep] load = [0.5, 0.9]")
        for key, values in _flattened(normal_keys(sweep)):
            config.axes[_checked_key(key, CASE)] = _axis(key, values)
        for case in config.axes.get(CASE, ()):
            for key in case.keys() & config.axes.keys():
                raise ConfigError(f"{key} is both an axis and set by a case; keep one")
    return config


def _flattened(table: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Undo TOML's nesting of dotted keys."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            inner = {f"{key}.{name}": item for name, item in normal_keys(value).items()}
            yield from _flattened(inner) if key.partition(".")[0] == "tiers" else inner.items()
        else:
            yield key, value


def _checked_key(key: str, *also: str) -> str:
    setting, dot, rest = key.partition(".")
    if setting == "tiers" and dot:
        if "." not in rest:
            raise ConfigError(f"{key}: name a setting of the tier too, as in {key}.servers")
        with within(key):
            check_tier_key(rest.split(".")[1])
        if rest.split(".")[1:] != ["calls"]:
            _checked_key(rest.partition(".")[2], "calls")
        return key
    if setting not in SETTINGS and setting not in also:
        raise unknown("setting", setting, [*SETTINGS, *also])
    if dot and setting not in (*SPEC_SETTINGS, "trace", *SCHEDULES):
        raise ConfigError(f"{key}: {setting} has no parameters to vary; list whole values of it")
    return key


def _axis(key: str, values: Any) -> list[Any]:
    if is_measurements(key, values):
        doubt = (
            f"{key}: an array here is the list of values to try, but this one looks like "
            f"{len(values):,} measurements; to draw from them, put it in a list or outside sweep, "
            "and to try each, call its .tolist()"
        )
        if key != "think":  # The first release took any array of mean think times.
            raise ConfigError(doubt)
        warnings.warn(doubt, stacklevel=2)
    if hasattr(values, "tolist"):
        values = values.tolist()
    if not isinstance(values, list | tuple | range):
        values = [values]
    if not 0 < len(values) <= MAX_POINTS:
        raise ConfigError(f"{key} must list from 1 to {MAX_POINTS:,} values")
    return [_case(value) for value in values] if key == CASE else list(values)


def _case(value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not isinstance(value.get("name"), str):
        raise ConfigError('each case must be a table with a name = "..." and some settings')
    return {_checked_key(key, "name"): item for key, item in normal_keys(value).items()}


def _takes_list(key: str) -> bool:
    """Tell whether a list is one value of a setting, at the top level or of a tier."""
    return (key.split(".", 2)[-1] if key.startswith("tiers.") else key) in (*LIST_SETTINGS, "calls")


def _with_tier_setting(table: Mapping[str, Any], path: str, value: Any) -> list[Any]:
    """Return the tiers with one setting, or one parameter of it, changed in one of them."""
    if table.get("tiers") is None:
        raise ConfigError("it varies a setting of a tier, but there are none; set tiers")
    name, setting, *parameter = path.split(".", 2)
    names = [tier.name for tier in read_tiers(table["tiers"])]
    if name not in map(normal_key, names):
        raise unknown("tier", name, names)
    entries = [normal_keys(entry) for entry in listed_tiers(table["tiers"])]
    entry = entries[[*map(normal_key, names)].index(name)]
    whole = entry.get(setting, table.get(setting))
    entry[setting] = _with_parameter(setting, whole, parameter[0], value) if parameter else value
    return entries


def _with_parameter(setting: str, whole: Any, parameter: str, value: Any) -> Any:
    if setting == "trace":
        table = dict(whole) if isinstance(whole, Mapping) else {"path": whole}
        return {**table, parameter: value}
    if whole is None:
        raise ConfigError(f"it varies a parameter of {setting}, which is not set; set {setting}")
    if setting in SCHEDULES:
        entries = whole if isinstance(whole, list | tuple) else [whole]
        return [{**e, parameter: value} if isinstance(e, Mapping) else e for e in entries]
    if is_supplied(whole):
        return Varied.of(whole).with_parameter(parameter, value)
    if hasattr(whole, "with_parameter"):
        if isinstance(whole, type):
            return whole(**{parameter: value})
        return whole.with_parameter(parameter, value)
    spec = distribution_spec(whole) if setting in DISTRIBUTION_SETTINGS else parse_spec(whole)
    return Spec(spec.name, {**spec.parameters, parameter: value})
