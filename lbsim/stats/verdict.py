"""Gives a point its status, and tells the user what to do about it."""

from dataclasses import dataclass, field

import numpy as np

from lbsim.model.caching import least_load
from lbsim.model.failures import has_bounded_queues, leaves_work_behind
from lbsim.model.heavy_tails import infinite_mean, infinite_tiers
from lbsim.model.model import Model
from lbsim.model.stability import (
    THREADS_MEND,
    in_tiers,
    overload,
    overload_mend,
    tier_mend,
    tier_overloads,
)
from lbsim.stats.budgets import recording_budget
from lbsim.stats.doubts import Doubt
from lbsim.stats.pooled import Pooled
from lbsim.stats.precision import (
    WIDEST_TRUSTED,
    Width,
    has_other_objective,
    objective_note,
    precision_of_mean,
    widest,
)
from lbsim.stats.slowest_server import measured_loads
from lbsim.stats.tier_pools import Network, TierPooled
from lbsim.stats.transient import growing_queues, is_drifting
from lbsim.theory.predict import Prediction

_CLEARLY_OVERLOADED = 1.05
"""A policy that looks at the queues can keep a server just full, with a short queue."""
_FEWEST_FOR_A_LOAD = 20
"""A replay of fewer jobs is an exercise, which needs no advice on its load."""
_GROWS_WITH_TRACE = (
    "The queues grow throughout the replay, so a longer trace would give longer response times."
)
_LEEWAY = 1.5
"""A half-width is itself an estimate, and another run's may be this much wider."""
_ONE_RUN = " Such a point is not lengthened for the objective; set jobs for a longer run."


@dataclass(frozen=True)
class Verdict:
    """A point's `status`, and a sentence on what to do about it."""

    status: str = "ok"
    note: str = ""
    tiers: dict[int, str] = field(default_factory=dict)
    """The tiers that are at fault, each with a note of its own."""


def foregone_verdict(model: Model, prediction: Prediction | None) -> Verdict | None:
    """Return the verdict that the settings alone give, if they give one."""
    if not model.workload.replays and (reason := overload(model)):
        return Verdict("unstable", reason, tier_overloads(model) if model.tiers else {})
    if reason := infinite_mean(model):
        return Verdict(
            "infinite-mean",
            reason + _ONE_RUN * _expects_more(model),
            infinite_tiers(model) if model.tiers else {},
        )
    if (
        prediction
        and prediction.kind == "exact"
        and prediction.metrics.get("mean_response") == np.inf
    ):
        return Verdict(
            "infinite-mean",
            "In theory the mean response time is infinite. Bound the sizes, as with "
            'bounded-pareto, or use discipline = "ps" with no limit.'
            + _ONE_RUN
            * _expects_more(model),
        )
    return None


def _expects_more(model: Model) -> bool:
    return has_other_objective(model) and model.settings.jobs is None


def judge(pooled: Pooled, doubt: Doubt | None) -> Verdict:
    """Return the verdict on the last run of a point that the settings did not condemn."""
    model = pooled.model
    if pooled.is_steady and (growing := growing_queues(pooled)):
        if isinstance(pooled, Network):
            return _overloaded(model, _growing_tiers(pooled, growing))
        mend = _spreading(*growing[0]) or overload_mend(model)
        return Verdict("unstable", f"A queue grows without end. {mend}")
    if any(outcome.out_of_memory for outcome in pooled.outcomes):
        note = (
            "The jobs in the system filled memory_limit, so the run was stopped early. Lower "
            "load, or raise memory_limit."
        )
        runaways = {n: note for n, pool in enumerate(pooled.pools) if _has_run_away(pool)}
        if runaways and model.tiers:
            return _overloaded(model, runaways)
        return Verdict("unstable" if runaways else "imprecise", note)
    if model.workload.replays:
        reason = overload(model) or " ".join(filter(None, map(_hot_server, pooled.pools)))
        if reason and pooled.length.total < _FEWEST_FOR_A_LOAD:
            reason = "The values are those of these few jobs, and say nothing about the long run."
        notes = [f"{doubt.text} {doubt.mend}"] if doubt and doubt.mend else []
        note = " ".join(notes + [_GROWS_WITH_TRACE, reason] * bool(reason))
        return Verdict("ok", note, tier_overloads(model) if model.tiers else {})
    if doubt is None:
        if not (width := widest(pooled)).is_too_wide:
            return Verdict(note=objective_note(pooled))
        doubt = Doubt(width.text, mend=width.mend or _how_to_narrow(pooled, width))
    return Verdict("imprecise", f"{doubt.text} {doubt.mend or _how_to_lengthen(pooled, doubt)}")


def with_culprit(pooled: Pooled, verdict: Verdict) -> Verdict:
    """Name the tier behind the longest queue, where an unstable point's verdict names none."""
    if not isinstance(pooled, Network) or verdict.status != "unstable" or verdict.tiers:
        return verdict
    longest = max(pooled.pools, key=lambda tier: sum(o.longest_queues[-1] for o in tier.outcomes))
    return _overloaded(pooled.model, {pooled.holding_up(longest).number: verdict.note})


def _has_run_away(pool: Pooled) -> bool:
    model, longest = pool.model, max(max(outcome.longest_queues) for outcome in pool.outcomes)
    # A discipline that sheds may shed too little.
    is_bounded = has_bounded_queues(model) and (model.settings.capacity or not model.sheds)
    return pool.is_steady and longest > 1000 + model.cores_per_queue and not is_bounded


def _overloaded(model: Model, notes: dict[int, str]) -> Verdict:
    return Verdict("unstable", in_tiers(model, notes, "is overloaded"), notes)


def _growing_tiers(network: Network, growing: list[tuple[Pooled, int]]) -> dict[int, str]:
    """Blame each queue on its tier or, if it is for threads, on a full tier that those wait for."""
    notes = {}
    for pool, server in growing:
        assert isinstance(pool, TierPooled)
        tier = network.holding_up(pool)
        if tier.lacks_threads:
            busy = f"{tier.utilization:.0%} busy"
            mend = f"All its threads are in use, while its cores are {busy}. {THREADS_MEND}"
        elif tier.model.requests.max_conns and not tier.is_full:
            mend = "Its calls wait for connections. Raise max_conns, add servers, or lower load."
        else:
            mend = (tier is pool and _spreading(pool, server)) or tier_mend(tier.place)
        notes[tier.number] = f"A queue grows without end{pool.where * (tier is not pool)}. {mend}"
    return notes


def _spreading(pool: Pooled, server: int) -> str:
    return _hot_server(pool, server) if _could_be_spread(pool.model) else ""


def _could_be_spread(model: Model) -> bool:
    """Tell whether another policy might help, as it cannot if the tries overload every server."""
    is_storm = leaves_work_behind(model) and model.requests.most_tries > 1
    return not (is_storm or (model.has_requests and (least_load(model) or 0) >= 1))


def _how_to_narrow(pooled: Pooled, width: Width) -> str:
    """Say how to know an objective better, and how to settle for less, which may cost far less."""
    mend = _how_to_lengthen(pooled, Doubt(width.text))
    if not width.is_of_objective:
        return mend
    if pooled.model.settings.objective == "recovery_time":
        return (
            f"{mend} If that does not help, remove precision, because recovery times are "
            "measured in whole time windows."
        )
    if width.reached <= WIDEST_TRUSTED:
        enough = min(_LEEWAY * width.reached, WIDEST_TRUSTED)
        return f"{mend} Or accept a wider interval, with precision = {enough:.2g}."
    return mend


def _how_to_lengthen(pooled: Pooled, doubt: Doubt) -> str:
    settings, length = pooled.model.settings, pooled.length
    needs_warmup = doubt.warmup > length.warmup
    if settings.jobs is not None and settings.warmup is None and needs_warmup:
        return "Raise jobs, and max_jobs, which limits the warm-up."
    if not pooled.is_steady:
        return "Raise replications."
    if settings.jobs is not None:
        return "Raise jobs, or leave jobs and warmup out."
    if settings.record_jobs and length.jobs >= 0.8 * recording_budget(pooled.model):
        return "Turn record_jobs off, because it limits the length of the run."
    if settings.warmup is not None and needs_warmup:
        return "Raise max_jobs, and leave warmup out."
    return "Raise max_jobs."


def _hot_server(pooled: Pooled, server: int | None = None) -> str:
    """Give a server's measured load, by default the highest, if that is well over 1."""
    if (loads := measured_loads(pooled)) is None or has_bounded_queues(pooled.model):
        return ""
    server = int(loads.argmax()) if server is None else server
    if not _CLEARLY_OVERLOADED < loads[server] < np.inf:
        return ""
    if pooled.model.requests.is_tier and np.average(loads, weights=pooled.model.cores) >= 1:
        return ""
    return (
        f"Server {server}{pooled.where} has a load of {loads[server]:.3g}. Lower load, or use a "
        "policy that spreads the jobs more evenly."
    )


def judge_class(of_class: Pooled, whole: Verdict) -> str:
    """Return a class's status. A high priority can be stable in a system that is not."""
    response, wanted = of_class.response, precision_of_mean(of_class.model)
    width = response.half_width / response.value
    if whole.status == "unstable":
        if of_class.unfinished.any() or not width <= WIDEST_TRUSTED or is_drifting(of_class):
            return "unstable"
    elif whole.status != "ok" or of_class.model.workload.replays:
        return whole.status
    elif not of_class.sums["served"].any():
        return "imprecise"
    else:
        wanted = WIDEST_TRUSTED
    return "imprecise" if width > wanted else "ok"
