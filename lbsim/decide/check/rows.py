"""The keys of `where` that reach past the summary, to a row of another table."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lbsim.config.errors import ConfigError, brief, unknown
from lbsim.config.percentiles import percentile_of
from lbsim.config.spec import normal_key
from lbsim.model.failures import has_outcomes
from lbsim.model.model import Model
from lbsim.results.failures import with_outcomes
from lbsim.results.metrics import (
    METRICS,
    NEEDS,
    OF_TIERS,
    ONLY_OF_TIERS,
    Row,
    how_to_get,
    is_metric,
    is_single_run,
)
from lbsim.results.results import Results

_OF_TRIES = ("try_share", "failure_rate")
_OF_ROWS = ("fraction", "try_share", *ONLY_OF_TIERS)
_TABLES = {
    "class": ("classes", METRICS),
    "tier": ("tiers", OF_TIERS),
    "length": ("tails", ("fraction",)),
    "quantile_from": ("by_size", ("mean_response", "mean_slowdown")),
    "quantile_to": ("by_size", ("mean_response", "mean_slowdown")),
    "server": ("by_server", ("mean_response", "mean_jobs", "utilization", *_OF_TRIES)),
}
_SIZE_EDGES = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, 0.999, 1)
ROW_KEYS = tuple(_TABLES)


@dataclass(frozen=True)
class RowChoice:
    """A row that each point has: of the summary, or the one where `key` is `value`."""

    key: str = ""
    value: Any = None

    @property
    def table(self) -> str:
        return _TABLES[self.key][0] if self.key else "summary"

    def check(self, model: Model, metric: str) -> None:
        """Refuse a row or a metric that the point will not have."""
        usual = OF_TIERS if self.key == "tier" else METRICS
        if (found := percentile_of(metric)) and found not in model.settings.percentiles_with(usual):
            raise ConfigError(f"a point has no {metric}; {how_to_get(metric)}")
        if not (is_metric(metric) or metric in (*model.own_metrics, *_OF_ROWS)):
            raise ConfigError(f"a point has no {metric}; add it to that point's metrics")
        if self.key == "class":
            names = [kind.name for kind in model.workload.classes]
            if len(names) == 1 and not model.settings.classes:
                raise ConfigError("class is given, but a point has no classes; set classes")
            if str(self.value) not in names:
                raise unknown("class", self.value, names)
        elif self.key == "tier":
            self._check_tier(model, metric)
            return
        elif self.key in ("server", "length") and model.settings.tiers:
            raise ConfigError(
                f"{self.key} does not identify a row when there are tiers; choose a row by tier "
                "instead"
            )
        elif self.key:
            self._check_number(model)
        has = {
            **dict.fromkeys(("slo_miss_rate", "slo_attainment"), model.settings.slo is not None),
            "affinity": model.workload.has_keys,
            **dict.fromkeys(("wasted_work", "try_share"), has_outcomes(model)),
            **dict.fromkeys(("recovered", "recovery_time"), bool(model.settings.incident_spans)),
            "hit_rate": any(tier.model.cache for tier in model.tiers) or "cache" in model.resolved,
        }
        if not has.get(metric, True):
            raise ConfigError(f"a point has no {metric}; {NEEDS[metric]}")

    def _check_tier(self, model: Model, metric: str) -> None:
        tiers = {normal_key(tier.name): tier for tier in model.tiers}
        if not tiers:
            raise ConfigError("tier is given, but a point has no tiers; set tiers")
        if (tier := tiers.get(normal_key(self.value))) is None:
            raise unknown("tier", self.value, [each.name for each in model.tiers])
        setting = {"thread_use": "threads", "hit_rate": "cache"}.get(metric)
        if setting and setting not in tier.model.resolved:
            raise ConfigError(f"tiers.{tier.name} has no {metric}; set its {setting}")

    def _check_number(self, model: Model) -> None:
        if self.table == "by_size":
            edges = _SIZE_EDGES[:-1] if self.key == "quantile_from" else _SIZE_EDGES[1:]
            if self.value not in edges:
                valid = ", ".join(map(str, edges))
                raise ConfigError(f"{self.key} = {brief(self.value)}: choose from {valid}")
            return
        most = model.settings.servers - 1 if self.key == "server" else 10**9
        if type(self.value) is not int or not 0 <= self.value <= most:
            raise ConfigError(f"{self.key} = {brief(self.value)}: give a whole number, 0 to {most}")

    def find(self, results: Results, summary: Row, metric: str) -> Row:
        """Return the point's summary, with the metric's columns taken from this row."""
        if not self.key:
            return summary
        columns = (metric, f"{metric}_ci", f"{metric}_theory")
        row = {**summary, **dict.fromkeys(columns, math.nan)}
        # A row with no interval of its own is not thereby a single run.
        row["is_single_run"] = is_single_run(summary)
        table = getattr(results, self.table)
        if not len(table) or not len(table := table[table["point"] == summary["point"]]):
            return row
        if self.key == "class":
            found = with_outcomes(table)[table["class"].astype(str) == str(self.value)]
        elif self.key == "tier":
            found = table[table["tier"].map(normal_key) == normal_key(self.value)]
        else:
            found = table[np.isclose(table[self.key], self.value, rtol=0, atol=1e-9)]
        return {**row, **found.iloc[0].to_dict()} if len(found) else row


def row_choices(
    where: Mapping[str, Any], metric: str | None, own: Collection[str] = ()
) -> list[RowChoice]:
    """Return the rows that `where` names. `metric` is None for an assertion on the status."""
    keys = [key for key in where if key in _TABLES]
    if len(keys) > 1:
        raise ConfigError(f"{' and '.join(keys)} each choose a row; keep one")
    if not keys:
        if metric == "fraction":
            raise ConfigError(
                "fraction is measured for each queue length; choose one, such as length = 3"
            )
        if metric == "try_share":
            raise ConfigError(
                "try_share is measured for each server; choose one, such as server = 0"
            )
        if metric in ONLY_OF_TIERS:
            raise ConfigError(
                f'{metric} is measured for each tier; choose one, such as tier = "db"'
            )
        return [RowChoice()]
    table, valid = _TABLES[keys[0]]
    valid = (*valid, *own) if table == "classes" else valid
    if metric is None and table not in ("classes", "tiers"):
        raise ConfigError(f"the table {table} has no status; remove {keys[0]}")
    percentile = percentile_of(metric or "")
    # A table that has the 99th percentile of a measure has any other that a config asks for.
    if metric and (f"p99_{percentile.measure}" if percentile else metric) not in valid:
        raise ConfigError(f"the table {table} has no {metric}; choose from {', '.join(valid)}")
    return [RowChoice(keys[0], value) for value in listed(keys[0], where[keys[0]])]


def listed(key: str, value: Any) -> list[Any]:
    """Return the values that a key of `where` allows."""
    if isinstance(value, list | tuple) and not value:
        raise ConfigError(f"{key} lists nothing; give it a value")
    return list(value) if isinstance(value, list | tuple) else [value]
