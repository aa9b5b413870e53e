"""The policies of each scenario in order, by the metric of the headline and by the usual two."""

import math
from dataclasses import dataclass
from typing import Any

from lbsim.report.facets import rivals, varied
from lbsim.report.wording import value_text
from lbsim.results.failures import can_fail, with_outcomes
from lbsim.results.results import Results

USUAL_METRICS = ("mean_response", "p99_response")
"""Those that a reader would check a winner against, whatever the objective."""

Entry = dict[Any, Any]
"""A row of `Results.ranking`."""


@dataclass(frozen=True)
class Standing:
    """One scenario's policies by one metric: the ranked ones, best first, and the rest."""

    ranked: list[Entry]
    unranked: list[Entry]

    @property
    def leader(self) -> str:
        """The name of the first policy, whether or not it clearly wins."""
        return value_text(self.ranked[0]["policy"]) if self.ranked else "none"

    @property
    def verdict(self) -> str:
        """The verdict on the leader; "" if there is none."""
        return str(self.ranked[0]["verdict"]) if self.ranked else ""

    @property
    def is_won(self) -> bool:
        """Whether the leader is clearly better than every other."""
        return self.verdict.startswith("best")

    @property
    def contenders(self) -> list[Entry]:
        """The leader, and those that it does not clearly beat."""
        return [entry for entry in self.ranked if not entry["verdict"].startswith("worse")]


def headline_metric(results: Results) -> str:
    """Return the objective; without one, how well the `slo` is met; without that, the mean."""
    metric = results.objective
    is_chosen = any("objective" in settings for settings in results.settings)
    if not is_chosen and all("slo" in settings for settings in results.settings):
        # A miss rate that leaves out the failures would flatter.
        metric = "slo_attainment" if can_fail(results.summary) else "slo_miss_rate"
    return if_measured(results, metric)


def if_measured(results: Results, metric: str) -> str:
    """Return a metric, or the mean response if all the points that would have it have failed."""
    return metric if metric in with_outcomes(results.summary) else "mean_response"


def scenario_axes(results: Results) -> list[str]:
    """Return the swept settings that are not the rivals."""
    by = rivals(results)
    return [axis for axis in varied(results.summary, results.axes) if axis not in by]


def standings(results: Results, metric: str) -> dict[tuple[Any, ...], Standing]:
    """Rank the rivals in each scenario. A scenario's key is its values of `scenario_axes`."""
    axes = scenario_axes(results)
    found: dict[tuple[Any, ...], Standing] = {}
    for entry in results.ranking(metric, rivals(results)).to_dict("records"):
        entry["policy"] = results.units.label("policy", entry["policy"])
        standing = found.setdefault(tuple(entry[axis] for axis in axes), Standing([], []))
        (standing.unranked if math.isnan(entry["rank"]) else standing.ranked).append(entry)
    return found


def other_standings(results: Results, metric: str) -> dict[str, list[Standing]]:
    """Rank each scenario by those of the usual metrics that are not this one."""
    names = (name for name in USUAL_METRICS if name != metric and name in results.summary)
    return {name: list(standings(results, name).values()) for name in names}
