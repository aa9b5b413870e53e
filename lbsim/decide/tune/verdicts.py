"""What a tuning found, in a few words, and the notes that go with it."""

from collections import Counter
from collections.abc import Iterator

from lbsim.decide.plan.targets import Bound
from lbsim.decide.tune.confirmation import Confirmation
from lbsim.decide.tune.parameters import Choices
from lbsim.decide.tune.runs import REFUSED
from lbsim.decide.tune.search import Search
from lbsim.decide.tune.space import changed
from lbsim.results import metrics
from lbsim.results.compare.comparison import IN_ONE_RUN, TOO_CLOSE
from lbsim.results.failures import failed_share, failing

NO_DIFFERENCE, NOT_MET = "no difference", "constraint not met"
_FRAGILE = {"collapsed": "collapses", "metastable": "can collapse"}
_NOISE_THAT_HIDES = 3
"""Tolerances. Noisier runs than this cannot show that there is no difference."""

_Caveat = tuple[str, str]
"""Words for the verdict, and a note. Either may be empty."""


def nothing_usable(search: Search) -> tuple[str, str]:
    """Return the verdict and the note of a search in which no run had a figure."""
    runs = [run for run in search.rounds[0].runs.values() if REFUSED not in run.row]
    if not runs:
        return "failed", next(iter(search.rounds[0].runs.values())).row["note"]
    reason = Counter(map(search.goal.obstacle, runs)).most_common(1)[0][0]
    example = next(run for run in runs if search.goal.obstacle(run) == reason)
    note = f"None of the {len(runs)} candidates that were tried has a {search.goal.metric}."
    if not search.is_scanned:
        note += " Time ran out before the others; raise time_limit, or narrow the range."
        reason = "out of time"
    return reason, f"{note} {example.row['note']}".strip()


def verdict_of(search: Search, found: Confirmation) -> tuple[str, list[str]]:
    """Return the verdict on a confirmed candidate, and the notes."""
    goal, text = search.goal, search.runner.space.text(found.best)
    if reason := goal.obstacle(found.run):
        note = f"The search chose {text}, but a longer run on a fresh seed has no {goal.metric}."
        return reason, [f"{note} {found.run.row['note']}".strip()]
    if broken := goal.broken(found.run, -1.0):
        bound = broken[0]
        return NOT_MET, [
            f'No value was found that meets "{bound}". The nearest is {text}, where {bound.metric} '
            f"is {found.run.row[bound.metric]:.4g}. Widen the range, or loosen the constraint."
        ]
    verdict, note = _headline(search, found)
    caveats = [
        *_edges(search, found, is_flat=verdict != "best"),
        *_failures(search, found),
        *_status(search, found),
        *_limits(search, found),
    ]
    verdict += IN_ONE_RUN * search.model.workload.replays
    if words := list(dict.fromkeys(words for words, _ in caveats if words)):
        verdict += f", but {' and '.join(words)}"
    return verdict, [text for text in (note, *(note for _, note in caveats)) if text]


def _is_flat(search: Search, found: Confirmation, at: int) -> bool:
    parameter = search.runner.space.parameters[at]
    if isinstance(parameter, Choices):
        return len(found.as_good[at]) == len(parameter.values)
    return found.as_good[at] == [parameter.low, parameter.high]


def _scan_differs(search: Search) -> bool:
    """Tell whether the scan met a far worse candidate, which one parameter alone may not reach."""
    runs = [run for run in search.rounds[0].runs.values() if REFUSED not in run.row]
    best = min(runs, key=search.goal.rank)
    gaps = (search.goal.gap(run, best) for run in runs)
    return any(gap.excess > 2 * (gap.margin + gap.doubt) for gap in gaps)


def _headline(search: Search, found: Confirmation) -> tuple[str, str]:
    goal, parameters = search.goal, search.runner.space.parameters
    best = found.rivals[found.best]
    good = [run for run in found.rivals.runs.values() if goal.is_as_good(run, best)]
    doubt = max((goal.gap(run, best).doubt for run in good), default=0.0)
    noise = doubt / scale if not goal.obstacle(best) and (scale := goal.scale(best)) else 0.0
    note = ""
    if noise > 2 * goal.tolerance:
        mend = "Raise time_limit" if search.lacks_time else "Allow more jobs or replications"
        note = (
            f"These runs cannot detect differences under about {100 * noise:.2g}%, so some of the "
            f"values called as good may be that much worse. {mend} to narrow them down."
        )
    flat = [
        p.name
        for at, p in enumerate(parameters[: len(found.as_good)])
        if _is_flat(search, found, at)
    ]
    if len(flat) < len(parameters) or _scan_differs(search):
        idle = f"With the others at their best, {' and '.join(flat)} made no clear difference. "
        return "best", (idle * bool(flat) + note).strip()
    if noise > _NOISE_THAT_HIDES * goal.tolerance:
        return TOO_CLOSE, f"No value is clearly better than another. {note}"
    same = f"No value is clearly more than {100 * goal.tolerance:g}% worse than the best."
    return NO_DIFFERENCE, f"{same} {note}".strip()


def _edges(search: Search, found: Confirmation, is_flat: bool) -> Iterator[_Caveat]:
    space = search.runner.space
    for at, parameter in enumerate(space.parameters if not is_flat else ()):
        good = found.as_good[at] if at < len(found.as_good) else []
        if good and _is_flat(search, found, at):
            continue
        if end := space.open_end(found.best, at):
            yield (
                "at the edge",
                f"The best {parameter.name} is at the {end} end of the range, so a value beyond "
                f"{parameter.text(found.best[at])} may be better still. Widen the range.",
            )
            continue
        for value in good:
            if end := space.open_end(changed(found.best, at, value), at):
                yield (
                    "near the edge",
                    f"The {end} end of the range, {parameter.name} = {parameter.text(value)}, is "
                    "as good as the best, so values beyond it may be as good or better.",
                )


def _failures(search: Search, found: Confirmation) -> Iterator[_Caveat]:
    goal, row, space = search.goal, found.run.row, search.runner.space
    for bound in (bound for bound in goal.bounds if _has_ruled_out(search, bound)):
        if bound.is_implied:
            yield (
                "",
                f"Some values have a better {goal.metric} only while over {100 * bound.limit:.3g}% "
                "of the requests fail, and were ruled out. To set that limit yourself, give "
                'subject_to, as in "failure_rate < 5%".',
            )
        else:
            yield "", f'Values with a better {goal.metric} were ruled out by "{bound}".'
    if goal.hides_failures(found.run):
        tried = {
            c: run for r in search.rounds for c, run in r.runs.items() if not goal.obstacle(run)
        }
        safest = min(tried, key=lambda c: (failed_share(tried[c].row), goal.rank(tried[c])))
        fewest, note = failed_share(tried[safest].row), ""
        if fewest < failed_share(row) - metrics.half_width(row, "failure_rate"):
            note = f" With {space.text(safest)} it is {100 * fewest:.2g}%."
        yield (
            failing(row),
            f"{goal.metric} does not count the {100 * failed_share(row):.2g}% of requests that "
            f"fail.{note} The objectives goodput and slo_attainment count them.",
        )


def _has_ruled_out(search: Search, bound: Bound) -> bool:
    """Tell whether a constraint kept out a candidate that is clearly better in the objective."""
    goal = search.goal
    for paired in search.rounds:
        best = min(paired.runs.values(), key=goal.rank)
        for run in paired.runs.values():
            if bound in goal.broken(run, 1.0) and goal.gap(run, best).is_better:
                return True
    return False


def _status(search: Search, found: Confirmation) -> Iterator[_Caveat]:
    row, status = found.run.row, found.run.row["status"]
    if row.get("starved", 0) or row.get("unfinished", 0):
        yield "starves jobs", row["note"]
    elif status in _FRAGILE:
        scan, goal = search.rounds[0].runs, search.goal
        safe = [c for c, run in scan.items() if run.row["status"] == "ok" and not goal.broken(run)]
        other = min(safe, key=lambda c: goal.rank(scan[c]), default=None)
        note = (
            f" The best value scanned that cannot is {search.runner.space.text(other or ())}."
            if other
            else ""
        )
        yield _FRAGILE[status], f"It {_FRAGILE[status]}. {row['note']}{note}"
    elif status == "infinite-mean":
        yield "has an infinite mean", row["note"]
    elif status == "imprecise":
        is_capped = "max_jobs" in row["note"] and "max_jobs" not in search.runner.space.config.fixed
        mend = " In tune, time_limit sets max_jobs, so raise that." * is_capped
        yield "imprecise", f"Of the confirming run: {row['note']}{mend}"


def _limits(search: Search, found: Confirmation) -> Iterator[_Caveat]:
    space = search.runner.space
    if not (search.is_scanned and search.is_refined):
        yield (
            "out of time",
            "The search was cut short, so a better value may exist. Raise time_limit.",
        )
    elif len(found.as_good) < len(space.parameters):
        yield (
            "",
            "Time ran out before all the values that are as good were found. Raise time_limit.",
        )
    if search.model.workload.replays:
        yield (
            "",
            "The trace has the same jobs under any seed, so this value is the best for exactly "
            "these jobs, and may do less well on others. Set resample = true in trace for fresh "
            "ones.",
        )
    tried = {c: run.row for paired in search.rounds for c, run in paired.runs.items()}
    if failed := [c for c, row in tried.items() if row["status"] == "failed"]:
        yield (
            "",
            f"{len(failed)} of the {len(tried)} candidates could not be run, and were left out. At "
            f"{space.text(failed[0])}: {tried[failed[0]]['note']}",
        )
