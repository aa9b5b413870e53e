"""How a search ended, and what to do about it."""

from collections.abc import Sequence

from lbsim.config.errors import ConfigError
from lbsim.decide.plan.idle_servers import without_waiting
from lbsim.decide.plan.search import Search
from lbsim.decide.plan.targets import Bound
from lbsim.decide.plan.trials import StoppedError, Trials
from lbsim.decide.plan.variables import unit_of
from lbsim.model.model import Model
from lbsim.results import metrics
from lbsim.results.compare.comparison import IN_ONE_RUN, TOO_CLOSE
from lbsim.results.failures import failed_share, failing, only_drops
from lbsim.results.units import Units

_UNMET = "cannot be met"


def implied_note(bounds: Sequence[Bound]) -> str:
    """Say what was added to the target, and how to choose it."""
    return "".join(
        f'Response times leave out the requests that fail, so "{bound}" was added to the '
        "target. To change that, write your own bound on failure_rate."
        for bound in bounds
        if bound.is_implied
    )


def refuse_hopeless(trials: Trials, units: Units) -> None:
    """Stop before any run if even jobs that never wait would miss the target."""
    model = trials.variable.model
    # Of a trace, the jobs that are dropped or left out may be the large ones.
    is_partial = model.workload.trace and (
        model.settings.capacity or model.settings.jobs or model.settings.warmup
    )
    limits = {bound.metric: bound.limit for bound in trials.bounds}
    most_failures = min(limits.get("failure_rate", 1), 1 - limits.get("slo_attainment", 0))
    for bound in trials.bounds if trials.variable.keeps_service_times and not is_partial else ():
        best = without_waiting(model, bound.metric, most_failures)
        if best < bound.limit if bound.is_floor else best > bound.limit:
            found = f"{bound.metric} is {units.text(bound.metric, best)}"
            raise StoppedError(_UNMET, f"Even with no waiting, {found}{_mend(bound, model)}")


def _mend(bound: Bound, model: Model) -> str:
    if bound.metric not in ("failure_rate", "slo_attainment"):
        return ". Raise the limit, or use faster servers."
    rules = model.requests
    mends = ["raise slo"] if bound.is_floor else ["lengthen the timeout"] * rules.times_out
    mends += ["add retries"] * (rules.error_rate > 0)
    return f" at best. Loosen that bound, or {' or '.join(mends)}."


def out_of_time_note(search: Search, trials: Trials, units: Units) -> str:
    """Give the bracket that a search had reached, and say how to narrow it."""
    name = trials.variable.name
    unit = unit_of(name, units, search.stretch)
    misses, meets = (value and unit.text(value, ".7g") for value in (search.misses, search.meets))
    if misses and meets:
        known = f"The target is missed at {name} = {misses} and met at {meets}"
    elif meets:
        known = f"The target is met at {name} = {meets}, and no value was shown to miss it"
    elif misses:
        known = f"The target is missed at {name} = {misses}, and no value was shown to meet it"
    else:
        known = "No value was shown to meet or to miss the target"
    return f"{known}. To finish the search, raise time_limit, which is {trials.time_limit:g} s."


def verdict_of(search: Search, trials: Trials, units: Units) -> tuple[str, str]:
    """Return the verdict on a search that ran to its end, and a note."""
    name, tried = trials.variable.name, [value for value in search.stretch if value in trials.rows]
    if not tried:
        raise ConfigError(next(iter(trials.refusals.values())))
    row = trials.rows[tried[-1]]
    if search.meets is None:
        found = ", ".join(
            f"{metric} is {metrics.obstacle(row, metric) or units.text(metric, row[metric])}"
            for metric in (bound.metric for bound in trials.bounds)
        )
        note = f"At {name} = {tried[-1]:g}, the furthest tried, {found}. {row['note']}".strip()
        return _UNMET if search.misses == tried[-1] else TOO_CLOSE, note
    verdict, note = _found(search, trials)
    lean = trials.rows.get(search.misses or 0)
    if lean and lean["status"] in metrics.TWO_REGIMES:
        note = f"{note} At {name} = {search.misses:g} it is {lean['status']}: {lean['note']}"
    asked = {bound.metric for bound in trials.bounds if not bound.is_implied}
    bounded = {"failure_rate", "slo_attainment", *["loss_rate"] * only_drops(row)}
    if failed_share(row) > 0 and asked.isdisjoint(bounded):
        verdict += f", {'and' if 'but' in verdict else 'but'} {failing(row)}"
        if not implied_note(trials.bounds):
            note += ' To limit the failures, add "and failure_rate < ..." to the target.'
    return verdict, note.strip()


def _how_to_settle(trials: Trials, value: float) -> str:
    settings = trials.variable.model.settings
    if (row := trials.rows.get(value)) and row["status"] == "imprecise":
        return str(row["note"])
    if settings.is_episode or trials.variable.model.workload.replays:
        return "Raise replications to settle it."
    if settings.jobs is not None:
        return "Raise jobs to settle it."
    return f"To settle it, set precision below {trials.finest:g} and raise max_jobs."


def _found(search: Search, trials: Trials) -> tuple[str, str]:
    name, row = trials.variable.name, trials.rows[search.stretch[-1]]
    verdict = "found" + IN_ONE_RUN * metrics.is_single_run(row)
    if row["status"] in ("infinite-mean", *metrics.TWO_REGIMES):
        return f"{verdict}, but {row['status']}", row["note"]
    if search.meets == search.worst and not search.is_whole:
        return (
            "met everywhere",
            f"The target is still met at {name} = {search.meets:g}, where the search ends.",
        )
    if search.is_whole and len(search.stretch) > 1 + (search.misses is not None):
        fewest = search.stretch[search.misses is not None]
        doubt = f"As few as {fewest} may do, but the runs were too close to the limit to tell."
        return verdict, f"{doubt} {_how_to_settle(trials, fewest)}"
    if metrics.is_single_run(row):
        return (
            verdict,
            "There was one run, so there is no interval. The answer holds for exactly these jobs.",
        )
    return verdict, trials.refusals.get(search.misses or 0, "")
