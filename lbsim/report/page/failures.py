"""What the report's opening says of failed requests, and of recovery from an incident."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from lbsim.config.sweep import CASE
from lbsim.report.facets import varied
from lbsim.report.numbers import measured, percent
from lbsim.report.wording import among, settings_text, value_text
from lbsim.results.failures import can_fail, with_outcomes
from lbsim.results.metrics import Row
from lbsim.results.results import Results

_MOST_NAMED = 3


def about_failures(results: Results, by: Sequence[str] = ()) -> list[str]:
    """Give the range of the failures, and the policy that has the fewest."""
    if not can_fail(results.summary):
        return []
    rows = _ordered(results, "failure_rate")
    if not rows[-1]["failure_rate"]:
        return ["No request failed."]
    ends = [
        percent(row["failure_rate"], row["failure_rate_ci"]) + _place(results, row)
        for row in rows[:1] + rows[1:][-1:]
    ]
    if len(ends) == 1:
        goodput, tries = (_estimate(results, rows[0], name) for name in ("goodput", "tries"))
        repeats = f", with {tries} tries a request" * (rows[0]["tries"] > 1)
        return [f"{ends[0]} of requests fail. Goodput is {goodput}{repeats}."]
    sentences = [f"The share of requests that fail runs from {ends[0]} to {ends[1]}."]
    if not by:
        return sentences
    ranking = results.ranking("failure_rate", by)
    winners = Counter(ranking.loc[ranking["verdict"].str.startswith("best"), "policy"])
    places = [axis for axis in varied(ranking, results.axes) if axis not in by]
    total = len(ranking[places].drop_duplicates()) if places else 1
    return [
        f"{value_text(results.units.label('policy', policy))} fails the fewest requests"
        f"{among(count, total)}."
        for policy, count in winners.most_common(_MOST_NAMED)
    ] + sentences


def about_recovery(results: Results) -> list[str]:
    """Say where the system does not come back from an overload, and how long it takes elsewhere."""
    sentences = []
    if fragile := int((results.summary["status"] == "metastable").sum()):
        where = f" at {fragile:,} of {len(results.summary):,} points" * (len(results.summary) > 1)
        sentences.append(f"The system is metastable{where}: an overload would keep itself going.")
    if stuck := [row for row in _ordered(results, "recovered") if row["recovered"] < 1]:
        named = [
            f"{percent(1 - row['recovered'], row['recovered_ci'])} of runs{_place(results, row)}"
            for row in stuck[:_MOST_NAMED]
        ]
        more = f", and in some runs at {len(stuck) - len(named):,} more points" * (
            len(stuck) > len(named)
        )
        sentences.append(f"The system fails to recover in {', and in '.join(named)}{more}.")
    if times := _ordered(results, "recovery_time"):
        ends = [
            _estimate(results, row, "recovery_time") + _place(results, row)
            for row in times[:1] + times[1:][-1:]
        ]
        runs = (
            "In the runs that recover, recovery takes"
            if stuck
            else "Every run recovers. That takes"
        )
        sentences.append(f"{runs} {'from ' * (len(ends) > 1)}{' to '.join(ends)}.")
    return sentences


def _ordered(results: Results, metric: str) -> list[dict[Any, Any]]:
    table = with_outcomes(results.summary)
    if metric not in table:
        return []
    return table.dropna(subset=metric).sort_values(metric, kind="stable").to_dict("records")


def _estimate(results: Results, row: Row, metric: str) -> str:
    return measured(results.units, metric, row[metric], row[f"{metric}_ci"])


def _place(results: Results, row: Row) -> str:
    labels = {axis: row[axis] for axis in varied(results.summary, results.axes)}
    word = "with" if CASE in labels else "at"
    return f" {word} {settings_text(results.units.labels(labels))}" * bool(labels)
