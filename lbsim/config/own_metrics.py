"""The setting `metrics`: its names, and what results need to know of each metric."""

import re
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any, Literal

from lbsim.config.checked import Checked
from lbsim.config.errors import ConfigError, brief
from lbsim.config.names import SETTINGS
from lbsim.config.percentiles import percentile_of
from lbsim.config.spec import normal_key, parse_spec
from lbsim.config.units import Dimension

MOST_METRICS = 64
_LONGEST_NAME = 60
_OF_ESTIMATES = ("_ci", "_theory", "_adjusted", "_refined")
_OF_VALUES = ("_jobs", "_min", "_max")
_COLUMNS = frozenset(
    """
    mean_response mean_wait mean_slowdown mean_jobs wait_probability loss_rate slo_miss_rate
    failure_rate slo_attainment hit_rate utilization affinity wasted_work recovered throughput
    goodput tries recovery_time visits tries_per_call mean_threads thread_use path_service
    path_wait path_other tail_service tail_wait tail_other fraction try_share share
    point case class tier replication unfinished starved status note withheld theory_kind
    theory_source theory_contradicted jobs_setting warmup_setting is_single_run
    """.split()  # noqa: SIM905
)
"""What the tables and the checks already have a use for, apart from settings and percentiles."""


class OwnMetric(Checked):
    """How a metric of the user's is to be read."""

    better: Literal["lower", "higher"] = "lower"
    unit: Literal["number", "time"] = "number"
    failures: bool = False
    """Whether its function is also given the jobs that were dropped or that failed."""

    @property
    def is_better_high(self) -> bool:
        return self.better == "higher"

    @property
    def measures(self) -> tuple[Dimension, ...]:
        return (Dimension.TIME,) * (self.unit == "time")


OwnMetrics = Mapping[str, OwnMetric]
NO_METRICS: OwnMetrics = MappingProxyType({})


def named_entries(value: object) -> dict[str, Any]:
    """Return the entries of `metrics` by column name. One in a list has its function's name."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        if isinstance(value, str):
            value = re.split(r",(?![^()]*\))", value)  # As in `--metrics late,early`.
        entries = value if isinstance(value, list | tuple) else [value]
        pairs = [(_name_of(entry), entry) for entry in entries]
    if len(pairs) > MOST_METRICS:
        raise ConfigError(f"{len(pairs):,} metrics is over the limit of {MOST_METRICS}; list fewer")
    found: dict[str, Any] = {}
    for given, entry in pairs:
        if (name := _checked_name(given)) in found:
            raise ConfigError(
                f"{name} is given twice; give each its own name, as in "
                f'{{{name}_a = "...", {name}_b = "..."}}'
            )
        found[name] = entry
    _check_apart(found)
    return found


def own_metrics_of(points: Iterable[Mapping[str, Any]]) -> dict[str, OwnMetric]:
    """Return the metrics that some points' resolved settings name."""
    found: dict[str, OwnMetric] = {}
    for name, text in dict.fromkeys(pair for p in points for pair in p.get("metrics", {}).items()):
        parameters = parse_spec(text).parameters
        options = {key: parameters[key] for key in OwnMetric.model_fields if key in parameters}
        if found.setdefault(name, own := OwnMetric.from_table(options)) != own:
            raise ConfigError(
                f"metrics: {name} differs between points in better, unit or failures; give the "
                "two metrics different names"
            )
    _check_apart(found)
    return found


def _check_apart(names: Collection[str]) -> None:
    for name, end in ((name, end) for name in names for end in _OF_VALUES if name + end in names):
        raise ConfigError(f"{name}{end} is also a column of the metric {name}; rename one of them")


def _name_of(entry: object) -> str:
    if not callable(entry):
        return parse_spec(entry).name
    if not (name := str(getattr(entry, "__name__", ""))).isidentifier():
        raise ConfigError('a function with no name needs one; write {"late": function}')
    return name


def _checked_name(given: object) -> str:
    name = normal_key(given)
    if not (isinstance(given, str) and name.isidentifier() and len(name) <= _LONGEST_NAME):
        raise ConfigError(
            f"{brief(given)} cannot name a column; use up to {_LONGEST_NAME} letters, digits and "
            "underscores, starting with a letter"
        )
    taken = {*_COLUMNS, *SETTINGS}
    if percentile_of(name) or not taken.isdisjoint(name + end for end in ("", *_OF_VALUES)):
        raise ConfigError(f"the name {name!r} is one of lbsim's own; use another, as in my_{name}")
    for suffix in (suffix for suffix in _OF_ESTIMATES if name.endswith(suffix)):
        raise ConfigError(
            f"{name!r} ends in {suffix}, as the columns beside each metric do; use another name"
        )
    return name
