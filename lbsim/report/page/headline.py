"""The report's opening: which policy wins where, by how much, and with what doubt."""

from collections import Counter
from dataclasses import dataclass, field

from lbsim.config.units import Unit
from lbsim.report.estimates import VOID, estimates
from lbsim.report.facets import rivals, varied
from lbsim.report.numbers import column_unit, number, outcome_text, reading
from lbsim.report.page.failures import about_failures, about_recovery
from lbsim.report.page.standings import (
    Standing,
    headline_metric,
    other_standings,
    scenario_axes,
    standings,
)
from lbsim.report.page.winners import about_doubts, about_other_metrics, about_winners, overturned
from lbsim.report.tiers import about_tiers
from lbsim.report.wording import (
    metric_heading,
    metric_name,
    outcome_heading,
    settings_text,
    value_text,
)
from lbsim.results.failures import outcomes, with_outcomes
from lbsim.results.metrics import NONE_SUCCEEDED, NOT_RECOVERED
from lbsim.results.results import Results

_MOST_SCENARIOS = 50
_PLACES = ("runner-up", "last")
_LACKING = {NONE_SUCCEEDED: "no request that succeeded", NOT_RECOVERED: "no run that recovered"}


@dataclass(frozen=True)
class Answer:
    """A few sentences, and a row for each scenario."""

    sentences: list[str]
    headers: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    left_out: int = 0


def answer(results: Results) -> Answer:
    """Rank the policies, or give the range of the objective if there are none to rank."""
    metric = headline_metric(results)
    if not (by := rivals(results)):
        sentences = _without_rivals(results, metric) + about_failures(results)
        return Answer(sentences + about_recovery(results) + about_tiers(results))
    scenarios = standings(results, metric)
    firsts, others = list(scenarios.values()), other_standings(results, metric)
    sentences = about_winners(results, metric, firsts) + about_other_metrics(
        results, firsts, others
    )
    wins = (
        next(filter(lambda each: each.is_won, by_metric), None)
        for by_metric in zip(firsts, *others.values(), strict=True)
    )
    sentences += about_doubts(metric, firsts, list(filter(None, wins)))
    sentences += about_failures(results, () if metric == "failure_rate" else by)
    sentences += about_recovery(results) + about_tiers(results)

    differing = {name: own for name, own in others.items() if any(map(overturned, firsts, own))}
    axes, units, summary = scenario_axes(results), results.units, with_outcomes(results.summary)
    beside = [name for name in outcomes(results.summary) if name != metric]
    unit, rate = (column_unit(summary, name, units) for name in (metric, "throughput"))
    places = _PLACES if any(len(each.ranked) > 2 for each in firsts) else _PLACES[:1]
    rows = [
        [
            *map(value_text, map(units.label, axes, place)),
            *_leader_cells(standing, metric, unit, beside, rate),
            *_rival_cells(standing)[: 2 * len(places)],
            *(_leader(own[at]) for own in differing.values()),
            _verdict(standing),
        ]
        for at, (place, standing) in enumerate(list(scenarios.items())[:_MOST_SCENARIOS])
    ]
    headers = [
        *(*axes, "leader", metric_heading(metric), *map(outcome_heading, beside)),
        *(heading for place in places for heading in (place, f"{place} ÷ leader")),
        *(f"leader by {metric_heading(name)}" for name in differing),
        "verdict on the leader",
    ]
    return Answer(sentences, headers, rows, len(scenarios) - len(rows))


def _without_rivals(results: Results, metric: str) -> list[str]:
    """Give the range of the metric and of the mean response, and count the points that lack it."""
    table = estimates(results.summary, metric)
    sentences = [
        text for name in dict.fromkeys((metric, "mean_response")) if (text := _range(results, name))
    ]
    if len(table) == 1 and table["value"].isna().all():
        (row,) = table.to_dict("records")
        why = row["state"] if row["state"] in _LACKING else f"the status is {row['status']}"
        why = "it is infinite" if row["status"] == "ok" and row["state"] == "infinite-mean" else why
        return [f"There is no {metric_name(metric)} to give: {why}.", *sentences]
    void = Counter(
        _LACKING.get(
            state,
            f"the status {state}" if state == status else f"an infinite {metric_name(metric)}",
        )
        for state, status in zip(table["state"], table["status"], strict=True)
        if state in VOID and len(table) > 1
    )
    return sentences + [f"{n:,} of {len(table):,} points have {what}." for what, n in void.items()]


def _range(results: Results, metric: str) -> str:
    table, units = estimates(results.summary, metric), results.units
    axes = varied(results.summary, results.axes)
    known = table[table["value"].notna()].sort_values("value").to_dict("records")
    ends = [
        reading(metric, row["value"], row["ci"], units.of(metric, row["value"] or row["ci"]))
        + f" ({row['state']})" * (row["state"] != "ok")
        + f" at {settings_text(units.labels({a: row[a] for a in axes}))}" * bool(axes)
        for row in known[:1] + known[1:][-1:]
    ]
    verb = "runs from" if len(ends) == 2 else "is"
    return f"The {metric_name(metric)} {verb} {' to '.join(ends)}." * bool(ends)


def _leader_cells(
    standing: Standing, metric: str, unit: Unit, beside: list[str], rate: Unit
) -> list[str]:
    if not (ranked := standing.ranked):
        return ["none", *[""] * (1 + len(beside))]
    cells = [standing.leader]
    cells += [reading(metric, ranked[0]["value"], ranked[0]["value_ci"], unit)]
    cells += [outcome_text(ranked[0], name, rate) for name in beside]
    return cells


def _rival_cells(standing: Standing) -> list[str]:
    ranked, cells = standing.ranked, []
    for place, index in ((1, 1), (2, -1)):
        row = ranked[index] if len(ranked) > place else None
        cells += (
            [value_text(row["policy"]), number(row["ratio"], row["ratio_ci"])] if row else ["", ""]
        )
    return cells


def _leader(standing: Standing) -> str:
    return standing.leader + ", not clearly" * (bool(standing.ranked) and not standing.is_won)


def _verdict(standing: Standing) -> str:
    unranked: dict[str, list[str]] = {}
    for entry in standing.unranked:
        unranked.setdefault(entry["verdict"], []).append(entry["policy"])
    out = [f"{why}: {', '.join(names)}" for why, names in unranked.items()]
    return value_text("; ".join(filter(None, [standing.verdict, *out])))
