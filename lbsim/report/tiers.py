"""What the `tiers` table comes to: the bottleneck, and where a request's time goes."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from lbsim.config.units import Unit
from lbsim.report.numbers import number, percent
from lbsim.report.wording import among, value_text
from lbsim.results.failures import with_outcomes
from lbsim.results.metrics import PATH_PARTS, Row
from lbsim.results.results import Results

REQUESTS = {"path": "all requests", "tail": "the slowest 1%"}
"""Whose time the columns with these prefixes divide up."""
PARTS = dict(zip(PATH_PARTS, ("service", "waiting", "network and earlier tries"), strict=True))
NO_TIMES = ("unstable", "collapsed", "infinite-mean")
"""The statuses of points whose mean times say nothing."""

_RESOURCES = {"utilization": "cores", "thread_use": "threads"}
_WAITS = "It waits for "
"""How the note begins of a tier whose only fault is that of a tier it calls."""
_MOST_NAMED = 3
_FEWEST_FOR_A_TAIL = 1000
"""Answered requests, of which the slowest 1% are then ten."""


@dataclass(frozen=True)
class Bottleneck:
    """The tier whose cores or threads are most in use, with any that may be as much so."""

    tiers: tuple[str, ...]
    resource: str = ""
    """Empty if the tiers are overloaded."""
    use: float = math.nan


def has_graph(results: Results) -> bool:
    """Tell whether any point has more than one tier."""
    return len(results.tiers) > 0 and bool(results.tiers["point"].duplicated().any())


def tier_metrics(table: pd.DataFrame) -> list[str]:
    """Return the columns of `tiers` that most readers want, less those that say nothing."""
    least = {"tries_per_call": 1.001, "failure_rate": 0, "thread_use": 0, "hit_rate": 0}
    further = [name for name in least if name in table and table[name].max() > least[name]]
    return ["visits", "utilization", "mean_wait", "mean_response", "p99_response", *further]


def waiting_text(row: Row, metric: str, unit: Unit) -> str:
    """Stand in for a time of a tier that is not overloaded but waits for one that is; else ""."""
    note = str(row["note"])
    is_time = metric.endswith(("response", "wait"))
    if not (is_time and row["status"] == "unstable" and note.startswith(_WAITS)):
        return ""
    # A request leaves its core while it waits for a call, but it keeps its thread.
    if metric == "mean_wait" and not row.get("thread_use", 0) > 0:
        return f"{number(row[metric], unit=unit)} (no interval)"
    return f"waits for {note.removeprefix(_WAITS).removesuffix('.')}"


def bottleneck(rows: pd.DataFrame) -> Bottleneck | None:
    """Return the bottleneck among one point's tiers. Tiers that deadlock have none."""
    notes = rows["note"].fillna("").astype(str)
    if len(overloaded := rows.loc[notes.str.startswith("Overloaded"), "tier"]):
        return Bottleneck(tuple(overloaded))
    if notes.str.startswith("Deadlock").any():
        return None
    found, floor = None, -math.inf
    # Threads are named only if they are clearly busier than any cores.
    for column, resource in _RESOURCES.items():
        use, doubt = rows[column].fillna(0), rows[f"{column}_ci"].fillna(0)
        top = use.argmax()
        if (least := use.iloc[top] - doubt.iloc[top]) > floor and use.iloc[top] > 0:
            tiers = tuple(rows.loc[use + doubt >= least, "tier"])
            found, floor = Bottleneck(tiers, resource, use.iloc[top]), (use + doubt).max()
    return found


def about_tiers(results: Results) -> list[str]:
    """Name the bottleneck, and the tier that takes most of the time."""
    if not has_graph(results):
        return []
    points = [rows for _, rows in results.tiers.groupby("point") if len(rows) > 1]
    summary = results.summary
    sentences = list(_bottlenecks(points, len(summary)))
    for prefix, fewest in (("path", 1), ("tail", _FEWEST_FOR_A_TAIL)):
        answered = summary["jobs"] * (1 - with_outcomes(summary)["failure_rate"])
        timed = summary.loc[~summary["status"].isin(NO_TIMES) & (answered >= fewest), "point"]
        chosen = [rows for rows in points if rows["point"].iloc[0] in timed.to_numpy()]
        sentences += _largest_shares(chosen, prefix, len(summary))
    return sentences


def _bottlenecks(points: list[pd.DataFrame], total: int) -> Iterator[str]:
    found = [each for each in map(bottleneck, points) if each]
    counts = Counter((each.tiers, each.resource) for each in found)
    for (tiers, resource), count in counts.most_common(_MOST_NAMED):
        names, where = list(map(value_text, tiers)), _at(count, total)
        if not resource:
            verb = "is" if len(names) == 1 else "are"
            yield f"The bottleneck{where} is {_listed(names, 'and')}, which {verb} overloaded."
            continue
        uses = [each.use for each in found if (each.tiers, each.resource) == (tiers, resource)]
        yield (
            f"The bottleneck{where} is {_listed(names, 'or')}, "
            f"whose {resource} are {_span(uses)} busy."
        )


def _largest_shares(points: list[pd.DataFrame], prefix: str, total: int) -> Iterator[str]:
    shares: dict[str, list[float]] = {}
    for rows in points:
        times = rows.set_index("tier")[[f"{prefix}_{part}" for part in PARTS]].sum(axis=1)
        if times.sum() > 0:
            shares.setdefault(str(times.idxmax()), []).append(times.max() / times.sum())
    leaders = sorted(shares.items(), key=lambda entry: -len(entry[1]))[:_MOST_NAMED]
    parts = [f"{value_text(tier)} ({_span(own)}){_at(len(own), total)}" for tier, own in leaders]
    if parts:
        whose, where = REQUESTS[prefix], "; in ".join(parts)
        yield f"For {whose}, the largest share of the response time is spent in {where}."


def _listed(names: list[str], joint: str) -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [
            *names[:_MOST_NAMED],
            f"{'any of ' * (joint == 'or')}{len(names) - _MOST_NAMED} more",
        ]
    return f" {joint} ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _at(count: int, total: int) -> str:
    return among(count, total, "point", "at")


def _span(shares: list[float]) -> str:
    return " to ".join(dict.fromkeys(percent(end(shares), 0.01) for end in (min, max)))
