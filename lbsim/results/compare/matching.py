"""Tells whether a point has a setting's value, however the value is spelt."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lbsim.config.dotted_keys import split_key
from lbsim.config.errors import ConfigError
from lbsim.config.spec import Spec, normal_name, parse_spec
from lbsim.config.supplied import describe, is_array, is_of_scipy, is_supplied
from lbsim.config.sweep import CASE
from lbsim.config.units import quantity
from lbsim.config.values import in_plain_numbers, inline_toml, parse_value

if TYPE_CHECKING:
    from lbsim.model.registry import Registry

_DELAYS = ("patience", "backoff", "network")


def setting_of(key: str) -> str:
    """Return the setting that a column or a dotted key belongs to, in whichever tier."""
    return split_key(key).setting.removesuffix("_setting")


def whole_of(key: str) -> str:
    """Return the key of the whole value that a column or a dotted key belongs to."""
    return split_key(key).whole.removesuffix("_setting")


class Matcher:
    """Matches values to points, each given as its resolved settings and its axes' labels."""

    def __init__(self, plugins: Iterable[Path] = ()) -> None:
        self._plugins = list(plugins)
        self._spellings: dict[tuple[str, str], Any] = {}

    def has(self, point: Mapping[str, Any], key: str, wanted: object) -> bool:
        """Tell whether `key`, a setting or a dotted parameter, has the wanted value."""
        setting, parameter = split_key(key).whole, split_key(key).parameter
        if key in point or not parameter:
            value = point.get(key, "auto" if key in ("jobs", "warmup") else "none")
            return self.same(key, value, wanted)
        whole = point.get(setting)
        if isinstance(whole, Mapping):
            return parameter in whole and self.same(key, whole[parameter], wanted)
        if not isinstance(whole, str):
            return False
        spec = parse_spec(whole)
        return self.same(setting, whole, Spec(spec.name, {**spec.parameters, parameter: wanted}))

    def same(self, key: str, one: object, other: object, as_written: bool = False) -> bool:
        """Tell whether two values of a setting mean the same, or give the same parameters."""
        if not split_key(key).parameter:
            key = split_key(key).setting
        if as_written:
            return bool(_plain(one) == _plain(other))
        if key == CASE and quantity(one):
            return normal_name(str(one)) == normal_name(str(other))
        return bool(self._spelling(key, one) == self._spelling(key, other))

    def _spelling(self, key: str, value: object) -> Any:
        if is_supplied(value) and not (is_array(value) or is_of_scipy(value)):
            value = describe(value)
        known = (key, repr(value))
        if known not in self._spellings:
            self._spellings[known] = _plain(value)
            # What no catalog knows, such as the plug-in of stored results, is matched as text.
            with suppress(ConfigError):
                self._spellings[known] = _plain(self._built(key, value))
        return self._spellings[known]

    def _built(self, key: str, value: object) -> object:
        from lbsim.config.tables import CACHES, VIEWS
        from lbsim.engine.balancing.dispatch import Dispatch
        from lbsim.engine.requests.hooks import Backoff, Health, RetryBudget
        from lbsim.engine.servers.discipline import Discipline
        from lbsim.workload.arrivals import build_arrivals
        from lbsim.workload.distributions import DISTRIBUTIONS
        from lbsim.workload.estimates import ESTIMATES
        from lbsim.workload.keys import KEYS

        builders: dict[str, Any] = {
            "dispatch": lambda spec: self._registry.build(Dispatch, spec)[0],
            "discipline": lambda spec: self._registry.build(Discipline, spec)[0],
            "backoff": lambda spec: self._registry.build(Backoff, spec)[0],
            "retry_budget": lambda spec: self._registry.build(RetryBudget, spec)[0],
            "health": lambda spec: self._registry.build(Health, spec)[0],
            "view": VIEWS.build,
            "cache": CACHES.build,
            "arrivals": build_arrivals,
            "sizes": DISTRIBUTIONS.build,
            "think": DISTRIBUTIONS.build,
            "estimates": ESTIMATES.build,
            "keys": KEYS.build,
        }
        if is_supplied(value):
            return str(DISTRIBUTIONS.build(value))
        if key in _DELAYS and isinstance(value, str) and parse_spec(value).name in DISTRIBUTIONS:
            return str(DISTRIBUTIONS.build(value))
        return str(builders[key](value)) if key in builders else value

    @cached_property
    def _registry(self) -> "Registry":
        from lbsim.model.registry import Registry

        return Registry(self._plugins)


def _plain(value: Any) -> Any:
    """Fold a value, so that 2 equals "2.0", and `My_Policy(b=1, a=2)` equals its table."""
    if isinstance(value, str):
        with suppress(ConfigError):
            value = parse_value(value)
    value = in_plain_numbers(value)
    if isinstance(value, str | Spec) or (isinstance(value, Mapping) and "name" in value):
        with suppress(ConfigError):
            spec = in_plain_numbers(parse_spec(value))
            return spec.name, sorted((k, inline_toml(v)) for k, v in spec.parameters.items())
    return normal_name(value) if isinstance(value, str) else inline_toml(value)
