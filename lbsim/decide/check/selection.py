"""Finds the points of a config that `where` and `better_than` name."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from lbsim.config.dotted_keys import split_key, with_tier_keys
from lbsim.config.errors import ConfigError, brief, unknown
from lbsim.config.names import LIST_SETTINGS, SETTINGS
from lbsim.config.spec import normal_keys
from lbsim.config.sweep import CASE, SweepConfig
from lbsim.config.tiers import check_tier_key
from lbsim.config.values import inline_toml
from lbsim.decide.check.rows import ROW_KEYS, listed
from lbsim.results.compare.matching import Matcher, setting_of, whole_of
from lbsim.results.compare.scenarios import POLICY_SETTINGS, policy_axes
from lbsim.run.expand import Point, setting_label


def flat_settings(table: Mapping[str, Any]) -> dict[str, Any]:
    """Undo TOML's nesting of dotted keys. A table with a name is a spec, and stays whole."""
    flat = {}
    for key, value in normal_keys(table).items():
        if isinstance(value, Mapping) and value and "name" not in value:
            inner = {f"{key}.{name}": item for name, item in normal_keys(value).items()}
            flat.update(flat_settings(inner) if key.partition(".")[0] == "tiers" else inner)
        else:
            flat[key] = value
    for key in flat:
        if key.partition(".")[0] not in (valid := (*SETTINGS, CASE, *ROW_KEYS)):
            raise unknown("setting", key, valid)
        if split_key(key).tier:
            check_tier_key(setting_of(key))
    return flat


def whereabouts(labels: Mapping[str, Any]) -> str:
    """Name a point by its values on the axes."""
    return ", ".join(f"{axis} = {value}" for axis, value in labels.items())


class Selector:
    """Looks up the points of one config, by their numbers."""

    def __init__(self, config: SweepConfig, points: Sequence[Point]) -> None:
        self._config, self._points = config, points
        plugins = (config.base / path for p in points for path in p.model.settings.plugins)
        self._matcher = Matcher(dict.fromkeys(plugins))
        self._views = [
            {**point.model.resolved, **with_tier_keys(point.model.resolved), **point.labels}
            for point in points
        ]
        self._places = list(product(*(range(len(values)) for values in config.axes.values())))

    def matching(self, where: Mapping[str, Any]) -> list[int]:
        """Return the points that have one of the listed values of every key."""
        chosen = list(range(len(self._points)))
        allowed = {key: self._allowed(key, value) for key, value in where.items()}
        for key, values in allowed.items():
            chosen = [p for p in chosen if any(self._has(p, key, value) for value in values)]
        # A misspelt entry of a list would otherwise go unchecked.
        for key, value in ((key, value) for key, values in allowed.items() for value in values):
            if not any(self._has(p, key, value) for p in range(len(self._points))):
                raise ConfigError(f"{key} = {brief(value)} matches no point; {self._offer(key)}")
        if not chosen:
            raise ConfigError(f"{inline_toml(where)} matches no point, taken together; loosen it")
        return chosen

    def rivals(self, chosen: Sequence[int], other: object) -> list[tuple[int, int]]:
        """Pair each point with those that are the same but for the settings in `other`."""
        is_table = isinstance(other, Mapping) and "name" not in other
        changes = flat_settings(other) if is_table else self._bare(other)  # type: ignore[arg-type]
        if not changes or changes.keys() & ROW_KEYS:
            raise ConfigError('it must name settings, as in { dispatch = "random" }')
        candidates = self.matching(changes)
        alike: dict[str, list[int]] = {}
        for rival in candidates:
            alike.setdefault(self._apart_from(rival, changes), []).append(rival)
        pairs = []
        for point in sorted(set(chosen) - set(candidates)):
            if not (found := alike.get(self._apart_from(point, changes))):
                raise ConfigError(
                    f"no point differs from the one at {whereabouts(self._points[point].labels)} "
                    f"only by {inline_toml(changes)}; narrow where, or name every difference"
                )
            pairs += [(point, rival) for rival in found]
        if not pairs:
            raise ConfigError(
                "it matches only the points that where already selects; name another policy"
            )
        return pairs

    def _bare(self, spec: object) -> dict[str, Any]:
        axes = self._config.axes
        of_tiers = dict.fromkeys(whole_of(a) for a in policy_axes(axes) if split_key(a).tier)
        keys = [
            key
            for key in (*of_tiers, *POLICY_SETTINGS)
            if len({str(view.get(key)) for view in self._views}) > 1
            and any(self._has(p, key, listed(key, spec)[0]) for p in range(len(self._points)))
        ]
        if keys[-1:] == [CASE]:
            return {CASE: spec}
        if len(keys) != 1:
            problem = f"is both a {' and a '.join(keys[:2])}" if keys else "matches no point"
            raise ConfigError(
                f"{brief(spec)} {problem}; name a swept setting, as in {{ dispatch = ... }}"
            )
        return {keys[0]: spec}

    def _allowed(self, key: str, value: Any) -> list[Any]:
        is_one_list = setting_of(key) in (*LIST_SETTINGS, "cores", "capacity", "calls") and any(
            self._has(point, key, value) for point in range(len(self._points))
        )
        return [value] if is_one_list else listed(key, value)

    def _has(self, point: int, key: str, value: object) -> bool:
        if self._matcher.has(self._views[point], key, value):
            return True
        # A spec whose parameters are varied also goes by the way the config writes it.
        if not any(
            axis.startswith(f"{key}.") for axis in (*self._config.axes, *self._config.fixed)
        ):
            return False
        places = dict(zip(self._config.axes, self._places[point], strict=True))
        written = (
            self._config.axes[key][places[key]] if key in places else self._config.fixed.get(key)
        )
        return self._matcher.same(key, written, value, as_written=True)

    def _apart_from(self, point: int, changes: Mapping[str, Any]) -> str:
        """Return what a point is, leaving out the changed settings."""
        axes, changed = self._config.axes, {whole_of(key) for key in changes}
        free = {CASE, *changes, *(whole_of(key) for key in changes if key not in axes)}
        is_free = [axis in free or whole_of(axis) in free - axes.keys() for axis in axes]
        places = [p for p, loose in zip(self._places[point], is_free, strict=True) if not loose]
        settings = with_tier_keys(self._points[point].model.resolved)
        # A tier's setting may follow the top level's.
        rest = {k: v for k, v in settings.items() if changed.isdisjoint({k, setting_of(k)})}
        rest = {} if CASE in changes else rest
        return f"{places} {rest}"

    def _offer(self, key: str) -> str:
        values = (
            view.get(key, view.get(whole_of(key), "none"))
            if split_key(key).tier
            else point.labels.get(key, setting_label(point.model, setting_of(key)))
            for point, view in zip(self._points, self._views, strict=True)
        )
        return f"the points have {', '.join(list(dict.fromkeys(map(str, values)))[:20])}"
