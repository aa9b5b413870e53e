"""The whole ranking, which the report opens with if the sweep has one scenario."""

import math
from dataclasses import dataclass

from lbsim.report.estimates import estimates
from lbsim.report.facets import rivals, varied
from lbsim.report.numbers import column_unit, number, outcome_text, reading
from lbsim.report.page.standings import USUAL_METRICS, headline_metric, if_measured
from lbsim.report.wording import metric_heading, outcome_heading, value_text
from lbsim.results.failures import outcomes
from lbsim.results.results import Results
from lbsim.results.units import dimensions_of_column

_MOST_POLICIES = 30


@dataclass(frozen=True)
class Place:
    """One policy's row."""

    heading: str
    """The name of the objective."""
    rank: str
    policy: str
    value: str
    """Its estimate of the objective."""
    bar: float
    """That estimate over the largest."""
    ratio: str
    others: dict[str, str]
    """Its estimates of the other metrics that the headline may speak of, by heading."""
    outcomes: dict[str, str]
    """Its goodput, failures and tries, by heading, if requests can fail."""
    verdict: str


def is_one_scenario(results: Results) -> bool:
    """Tell whether the points differ in their policies alone."""
    by = rivals(results)
    return bool(by) and set(varied(results.summary, results.axes)) <= set(by)


def ranking(results: Results) -> list[Place]:
    """Return every policy, best by the objective first; or none, if that is no short table."""
    if not is_one_scenario(results) or len(results.summary) > _MOST_POLICIES:
        return []
    metric, units = if_measured(results, results.objective), results.units
    table = results.ranking(metric, rivals(results))
    if table["rank"].isna().all():
        return []
    unit, rate = units.of(metric, table["value"].min()), column_unit(table, "goodput", units)
    beside = [name for name in outcomes(results.summary) if name != metric]
    others = {}
    for name in dict.fromkeys((headline_metric(results), *USUAL_METRICS)):
        if name != metric:
            rows = estimates(results.summary, name).set_index("point").loc[table["point"]]
            is_alike = dimensions_of_column(name) == dimensions_of_column(
                metric, results.own_metrics
            )
            own = unit if is_alike else units.of(name, rows["value"].min())
            others[metric_heading(name)] = [
                reading(name, value, width, own)
                for value, width in zip(rows["value"], rows["ci"], strict=True)
            ]
    return [
        Place(
            heading=metric_heading(metric),
            rank="" if math.isnan(row["rank"]) else f"{row['rank']:.0f}",
            policy=value_text(units.label("policy", row["policy"])),
            value=reading(metric, row["value"], row["value_ci"], unit),
            bar=row["value"] / table["value"].max() if row["value"] > 0 else 0.0,
            ratio=number(row["ratio"], row["ratio_ci"]),
            others={heading: texts[at] for heading, texts in others.items()},
            outcomes={outcome_heading(name): outcome_text(row, name, rate) for name in beside},
            verdict=row["verdict"],
        )
        for at, row in enumerate(table.to_dict("records"))
    ]
