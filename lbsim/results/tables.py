"""The results of a sweep, as tidy tables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from lbsim.config.own_metrics import OwnMetric, own_metrics_of
from lbsim.results.units import Units

TABLES = (
    "summary",
    "tails",
    "replications",
    "classes",
    "by_size",
    "by_server",
    "latency",
    "timeline",
    "jobs",
    "tries",
    "tiers",
    "slices",
)


@dataclass(eq=False, repr=False)
class Tables:
    """Each table starts with the swept settings, then `point`, the row of `summary`."""

    summary: pd.DataFrame
    tails: pd.DataFrame
    replications: pd.DataFrame
    classes: pd.DataFrame
    by_size: pd.DataFrame
    by_server: pd.DataFrame
    latency: pd.DataFrame
    timeline: pd.DataFrame
    jobs: pd.DataFrame
    axes: tuple[str, ...] = ()
    """The columns of the swept settings."""
    settings: list[dict[str, Any]] = field(default_factory=list)
    """Each point's resolved settings, which `simulate` takes as they are."""
    title: str = ""
    config: str = ""
    """A TOML config that repeats the sweep."""
    warnings: tuple[str, ...] = ()
    folder: Path | None = None
    assumptions: tuple[str, ...] = ()
    """What every point took for granted in replaying a trace, as sentences."""
    units: Units = field(default_factory=Units)
    """Whether the tables' times are known to be seconds."""
    tries: pd.DataFrame = field(default_factory=pd.DataFrame)
    tiers: pd.DataFrame = field(default_factory=pd.DataFrame)
    slices: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def objective(self) -> str:
        """The metric that policies are ranked by: the setting `objective`, or `mean_response`."""
        return common_objective(self.settings)

    @property
    def own_metrics(self) -> dict[str, OwnMetric]:
        """The metrics that the setting `metrics` added, by name."""
        return own_metrics_of(self.settings)


def common_objective(settings: Iterable[Mapping[str, Any]]) -> str:
    """Return the objective of these points, or `mean_response` unless all name the same one."""
    named = {point.get("objective") for point in settings}
    return (named.pop() if len(named) == 1 else None) or "mean_response"


def asked_metrics(results: Tables) -> list[str]:
    """Return the metrics that the config names, and so wants shown."""
    objectives = (point["objective"] for point in results.settings if "objective" in point)
    percentiles = (name for point in results.settings for name in point.get("percentiles", ()))
    return list(dict.fromkeys([*objectives, *results.own_metrics, *percentiles]))
