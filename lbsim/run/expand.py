"""Expands a config into checked points, before any of them runs."""

import json
from dataclasses import dataclass
from typing import Any

from lbsim.config.dotted_keys import split_key, with_tier_keys
from lbsim.config.errors import ConfigError, brief, within
from lbsim.config.spec import distribution_spec, normal_name
from lbsim.config.supplied import described, is_supplied
from lbsim.config.sweep import CASE, SPEC_SETTINGS, SweepConfig
from lbsim.config.swept_labels import with_swept, written_parameters
from lbsim.config.values import in_plain_numbers, inline_toml
from lbsim.model.model import Model
from lbsim.model.resolve import Resolver
from lbsim.run.objectives import check_objectives, own_metrics_in
from lbsim.workload.distributions import Distribution

_RENAMED = {"jobs": "jobs_setting", "warmup": "warmup_setting"}
"""Axes whose own names are taken by result columns."""


@dataclass(frozen=True)
class Point:
    """One combination of a sweep's axes."""

    labels: dict[str, Any]
    """Its value on each axis, by column name, in canonical spelling and with what is swept."""
    model: Model


def axis_columns(config: SweepConfig) -> list[str]:
    """Return the columns that the axes give to the result tables."""
    return [_RENAMED.get(key, key) for key in config.axes]


def resolve_points(config: SweepConfig) -> list[Point]:
    """Check every point of a config."""
    resolver, points, seen = Resolver(config.base), [], set()
    columns = axis_columns(config)
    with within(config.path):
        for combination in config.combinations():
            try:
                model = resolver.model(config.table_at(combination))
            except ConfigError as error:
                error.args = (f"{error}{_whereabouts(combination)}",)
                raise
            values = tuple(_label(model, key, value) for key, value in combination.items())
            if values in seen:
                raise ConfigError(
                    f"sweep: an axis lists one value twice{_whereabouts(combination)}"
                )
            seen.add(values)
            points.append(Point(dict(zip(columns, values, strict=True)), model))
        own_metrics_in(point.model for point in points)
        check_objectives([point.model for point in points])
    if points[0].model.workload.trace or points[0].model.workload.data_digests:
        from lbsim.traces import forget_traces

        forget_traces()
    for key, column in zip(config.axes, columns, strict=True):
        if not split_key(key).parameter:
            labels = swept_labels(config, key, [point.labels[column] for point in points])
            for point, label in zip(points, labels, strict=True):
                point.labels[column] = label
    return points


def swept_labels(config: SweepConfig, key: str, labels: list[Any]) -> list[Any]:
    """Return each point's label of a setting, with the parameters that are swept spelt out."""
    dotted = {split_key(a).parameter: a for a in config.axes if a.startswith(f"{key}.")}
    if split_key(key).setting not in SPEC_SETTINGS or not (dotted or key in config.axes):
        return labels
    # A list repeats its values, which are objects of any kind, in many points.
    written = {id(value): written_parameters(value) for value in config.axes.get(key, ())}
    given = [
        {**written.get(id(place.get(key)), {}), **{p: place[axis] for p, axis in dotted.items()}}
        for place in config.combinations()
    ]
    is_policy = split_key(key).setting in ("dispatch", "discipline")
    return with_swept(labels, given, list(dotted) if is_policy else ())


def setting_label(model: Model, setting: str) -> Any:
    """Return a setting's value as a number or as text that can be pasted back."""
    if setting == "trace" and model.workload.trace:
        table = model.resolved["trace"]
        return str(model.workload.trace.spec) if len(table) == 1 else inline_toml(table)
    if setting == "sizes" and model.settings.classes and model.settings.sizes is not None:
        sizes = model.settings.sizes
        return str(
            in_plain_numbers(
                distribution_spec(str(sizes) if isinstance(sizes, Distribution) else sizes)
            )
        )
    value = model.resolved.get(setting, "auto" if setting in _RENAMED else "none")
    return inline_toml(value) if isinstance(value, list | dict) else value


def _label(model: Model, key: str, value: Any) -> Any:
    if key == CASE:
        return value["name"]
    parts = split_key(key)
    if parts.tier and not parts.parameter:
        value = with_tier_keys(model.resolved).get(key, "none")
        return inline_toml(value) if isinstance(value, list | dict) else value
    if model.settings.tiers and all(key.partition(".")[0] in t.table.settings for t in model.tiers):
        raise ConfigError(
            f"sweep: {key} has no effect, as every tier has its own; sweep "
            f"tiers.{model.tiers[0].name}.{key}, or remove it from the tiers"
        )
    if "." not in key:
        return setting_label(model, key)
    whole: Any = (with_tier_keys(model.resolved) if parts.tier else model.resolved).get(parts.whole)
    if is_supplied(value) and parts.parameter == "duration":
        return whole[0]["duration"]
    spelt = json.dumps(whole)
    # Text that only reads like a time, such as a file named 1h, is still in the resolved setting.
    if not (isinstance(value, str) and value in spelt):
        value = in_plain_numbers(value)
    if isinstance(value, str):
        return normal_name(value) if value not in spelt and normal_name(value) in spelt else value
    return value if isinstance(value, int | float) else inline_toml(value)


def _whereabouts(combination: dict[str, Any]) -> str:
    shown = [
        f"{k} = {brief(v['name'] if k == CASE else described(k, v))}"
        for k, v in combination.items()
    ]
    return f" (at {', '.join(shown)})" if shown else ""
