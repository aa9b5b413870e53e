"""The sentences of the headline: who wins, who wins on other metrics, and what is in doubt."""

from collections.abc import Iterator, Mapping, Sequence

from lbsim.report.numbers import percent
from lbsim.report.page.margins import Contest, margin
from lbsim.report.page.standings import Standing, scenario_axes
from lbsim.report.wording import among, metric_name, value_text
from lbsim.results import metrics
from lbsim.results.failures import counts_failures, failed_share
from lbsim.results.results import Results

_MOST_NAMED = 4
_IF_PERFECT = {
    "slo_miss_rate": (0, "missed the SLO"),
    "slo_attainment": (1, "missed the SLO"),
    "failure_rate": (0, "failed a request"),
    "loss_rate": (0, "dropped a job"),
}
"""The value at which policies tie for a plain reason, and that reason."""


def about_winners(results: Results, metric: str, scenarios: Sequence[Standing]) -> list[str]:
    """Name the policies that clearly win, and say where none does."""
    total, name = len(scenarios), metric_name(metric)
    sentences = [
        f"{policy} has the {_best(results, metric)} {name}{_where(results, own, total)}"
        f"{_price(own, metric)}{_lead(results, metric, own)}."
        for policy, own in _by_leader([each for each in scenarios if each.is_won])
    ]
    tied = [each for each in scenarios if each.ranked and not each.is_won]
    value, reason = _IF_PERFECT.get(metric, (None, ""))
    close = [each for each in tied if any(entry["value"] != value for entry in each.ranked)]
    if perfect := len(tied) - len(close):
        ranked = "ranked " * any(each.unranked for each in tied)
        sentences.append(f"No {ranked}policy {reason}{among(perfect, total)}.")
    if close:
        claim = f"No policy clearly has the {_best(results, metric)} {name}"
        names = f": {_contenders(close[0])} are too close to call" * (len(close) == 1)
        sentences.append(f"{claim}{_where(results, close, total)}{names}.")
    return sentences


def overturned(first: Standing, other: Standing) -> bool:
    """Tell whether a second metric gives another answer than the first, beyond doubt.

    It does if it clearly puts the first's winner behind, or has a winner where the first has none.
    """
    if not first.is_won:
        return other.is_won
    winner = first.ranked[0]["point"]
    return any(e["point"] == winner and e["verdict"].startswith("worse") for e in other.ranked)


def about_other_metrics(
    results: Results, firsts: Sequence[Standing], others: Mapping[str, Sequence[Standing]]
) -> list[str]:
    """Say where other metrics overturn the headline's, whose standings are the `firsts`."""
    upsets: list[str] = []
    settled = []
    for metric, own in others.items():
        pairs = [pair for pair in zip(firsts, own, strict=True) if overturned(*pair)]
        upsets += _upsets(results, metric, firsts, [pair for pair in pairs if pair[0].is_won])
        undecided = sum(bool(first.ranked) and not first.is_won for first in firsts)
        for policy, won in _by_leader([other for first, other in pairs if not first.is_won]):
            where = _among_those(len(won), undecided, "with no winner") * (len(firsts) > 1)
            settled.append(
                f"{policy} has the {_best(results, metric)} {metric_name(metric)}{where}"
                f"{_price(won, metric)}{_lead(results, metric, won)}."
            )
    return ["The winner depends on the metric."] * bool(upsets) + upsets + settled


def _upsets(
    results: Results,
    metric: str,
    firsts: Sequence[Standing],
    pairs: Sequence[tuple[Standing, Standing]],
) -> Iterator[str]:
    """Name the policies that beat a winner on `metric`, each with the winner that it beats."""
    groups: dict[tuple[str, str], list[tuple[Standing, Contest]]] = {}
    for first, other in pairs:
        beaten = [entry for entry in other.ranked if entry["point"] == first.ranked[0]["point"]]
        found = (other, Contest(other.ranked[0], beaten))
        groups.setdefault((other.leader, first.leader), []).append(found)
    for policy, loser in sorted(groups, key=lambda key: -len(groups[key]))[:_MOST_NAMED]:
        own, contests = zip(*groups[policy, loser], strict=True)
        claim = f"beats {loser} on the {metric_name(metric)}"
        if len(firsts) > 1:
            wins = sum(first.is_won and first.leader == loser for first in firsts)
            claim += _among_those(len(own), wins, f"that {loser} wins")
        elif own[0].is_won:
            claim = f"has the {_best(results, metric)} {metric_name(metric)}"
        by_how_much = margin(contests, metric, results.units, loser)
        yield f"{policy} {claim}{_price(own, metric)}; {by_how_much}."


def _where(results: Results, some: Sequence[Standing], total: int) -> str:
    """Count some of the scenarios, and name them too if that takes few words."""
    axes, count = scenario_axes(results), among(len(some), total)
    if len(some) == total or len(some) * len(axes) > _MOST_NAMED or min(len(some), len(axes)) > 1:
        return count
    named = []
    for axis in axes:
        values = (value_text(results.units.label(axis, each.ranked[0][axis])) for each in some)
        named.append(f"{axis} = {', '.join(values)}")
    return f"{count} ({', '.join(named)})"


def _among_those(count: int, total: int, which: str) -> str:
    if count == total:
        return f" in {'every' if total > 1 else 'the'} scenario {which}"
    return f" in {count:,} of the {total:,} scenarios {which}"


def about_doubts(metric: str, scenarios: Sequence[Standing], won: Sequence[Standing]) -> list[str]:
    """Give the reasons to think twice. `won` has each scenario's win that the headline names."""
    finite = "finite" if metric in metrics.MEANS else "steady"
    doubts = {
        f"No policy has a {finite} {metric_name(metric)} to show": sum(
            not each.ranked for each in scenarios
        ),
        "The leading policy fails more requests than a rival": _count(
            scenarios, "drops more", "fails more"
        ),
        "The leading policy can collapse": _count(scenarios, "can collapse"),
        "The winner does not always recover": _count(won, "recovers less", "not always recover"),
        "The winner starves some jobs, which its response times leave out": _count(won, "starves"),
        "The win rests on imprecise runs": _count(won, "imprecise"),
        "The win is for these very jobs, and another trace could differ": _count(
            won, "in this run"
        ),
        # By the mean they would be last anyway, but by another metric they might not be.
        "Unstable policies, and those of infinite mean, are left out": sum(
            bool(each.ranked) and _some_left_out(each)
            for each in scenarios
            if metric != "mean_response"
        ),
    }
    return [f"{text}{among(n, len(scenarios))}." for text, n in doubts.items() if n]


def _best(results: Results, metric: str) -> str:
    return "highest" if metrics.is_better_high(metric, results.own_metrics) else "lowest"


def _by_leader(won: Sequence[Standing]) -> list[tuple[str, list[Standing]]]:
    """Group scenarios by their leader, and keep the leaders that have the most."""
    groups: dict[str, list[Standing]] = {}
    for each in won:
        groups.setdefault(each.leader, []).append(each)
    return sorted(groups.items(), key=lambda item: -len(item[1]))[:_MOST_NAMED]


def _lead(results: Results, metric: str, won: Sequence[Standing]) -> str:
    contests = [Contest(each.ranked[0], each.ranked[1:]) for each in won]
    words = margin(contests, metric, results.units, "the next best")
    return f"; {words}" * bool(words)


def _price(won: Sequence[Standing], metric: str) -> str:
    """Say what share of requests a winner fails, in the sentence that names it."""
    worst = max((each.ranked[0] for each in won), key=failed_share)
    if not failed_share(worst) or counts_failures(metric, worst) or metric == "loss_rate":
        return ""
    share = percent(worst["failure_rate"], worst["failure_rate_ci"])
    return f", but fails {'up to ' * (len(won) > 1)}{share} of requests"


def _contenders(standing: Standing) -> str:
    names = [value_text(entry["policy"]) for entry in standing.contenders]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1:,} others"]
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _some_left_out(standing: Standing) -> bool:
    return any(entry["verdict"] in ("unstable", "infinite-mean") for entry in standing.unranked)


def _count(scenarios: Sequence[Standing], *phrases: str) -> int:
    return sum(any(words in each.verdict for words in phrases) for each in scenarios)
