"""The reasons, other than its width, not to believe a run's interval."""

import math
from dataclasses import dataclass

from lbsim.model.tier_places import places
from lbsim.model.time_scales import (
    cycle_jobs,
    jobs_a_rare_event,
    relaxation_jobs,
)
from lbsim.stats.intervals import neighbour_correlation
from lbsim.stats.littles_law import littles_gap, requests_gather
from lbsim.stats.pooled import Pooled
from lbsim.stats.precision import (
    plain_precision,
    precision_of_mean,
    relative_width,
    wanted_precision,
    width_of_mean,
)
from lbsim.stats.rare_values import share_away
from lbsim.stats.slowest_server import Slowest, slowest_server
from lbsim.stats.tier_pools import TierPooled
from lbsim.stats.transient import failures_drift, is_drifting
from lbsim.theory.agreement import contradicts
from lbsim.theory.predict import Prediction

_FEWEST_RARE_EVENTS = 100
_FEWEST_SUCCESSES = 1e-3
"""Under this share, a run is not lengthened for the sake of the few that succeed."""
_MOST_OF_LOAD = 0.9
_BUSY = 0.8
_LONG_ENOUGH = 2**17
"""The jobs of a replication after which a gross fault is not put down to its shortness."""


@dataclass(frozen=True)
class Doubt:
    """What is wrong with a run, and what a longer one would need."""

    text: str
    warmup: float = 0.0
    """The least warm-up that could settle it."""
    growth: float = 4.0
    """How many times as many jobs to measure next, at least."""
    mend: str = ""
    """What the user can do, if a longer run will not settle it."""
    starves: bool = False
    error: float = 0.0
    """By how much the mean response is known to be off."""


def find_doubt(pooled: Pooled, prediction: Prediction | None) -> Doubt | None:
    """Return the gravest doubt, or None."""
    if doubt := _starvation(pooled) or _hardly_any_success(pooled):
        return doubt
    if not pooled.sums["served"].any():
        return Doubt("None of the measured jobs finished, so there is no response time.")
    if not pooled.is_steady:
        return None
    return _too_short(pooled) or _rare_inputs(pooled) or _off_the_formula(pooled, prediction)


def _starvation(pooled: Pooled) -> Doubt | None:
    model, response = pooled.model, pooled.response.value
    gap = littles_gap(pooled) if pooled.is_steady and pooled.starved.any() else 0.0
    if not (gap > 0 or pooled.unfinished.any()):
        return None
    # Only a limit on the jobs present lets some of them wait for ever in a stable system.
    is_limited = model.settings.users or any(tier.loses_jobs for tier in model.tier_models)
    present = sum(
        outcome.occupancy.job_time / outcome.occupancy.span for outcome in pooled.outcomes
    )
    are_many = (pooled.starved + pooled.unfinished).sum() > present / 5
    is_lasting = is_limited and are_many and pooled.length.total >= _LONG_ENOUGH
    mend = "Use a policy that serves every job in time, such as fcfs or ps." if is_lasting else ""
    if gap > 0:
        text = (
            f"Jobs starve: in each replication, {pooled.starved.mean():,.3g} wait for the whole "
            "run and are missing from the means. With them included, Little's law gives a mean "
            f"response of {response + gap:.4g}."
        )
    else:
        count = pooled.unfinished.sum()
        text = f"Jobs starve: {count:,} measured jobs never finished, so the means are too low."
    return Doubt(text, 2 * pooled.length.warmup, mend=mend, starves=True, error=max(gap, 0.0))


def _hardly_any_success(pooled: Pooled) -> Doubt | None:
    model, rules = pooled.model, [tier.requests for tier in pooled.model.tier_models]
    served, failed = (int(pooled.sums[name].sum()) for name in ("served", "dropped"))
    if not model.has_requests or served >= _FEWEST_SUCCESSES * failed:
        return None
    if served and (not pooled.is_steady or width_of_mean(pooled)[0] <= precision_of_mean(model)):
        return None
    limits = ("timeout", "try_timeout", "patience")
    mends = [f"raise {name}" for name in limits if any(getattr(each, name) for each in rules)]
    by_errors = places(model)[0].try_failures[0] if model.tiers else rules[0].error_rate
    mends += ["lower error_rate"] * (by_errors > 0.5)
    mends += ["shorten the outages"] * any(tier.crashes for tier in model.tier_models)
    mends += ["lower load"] * (not mends or pooled.metrics["utilization"].value > _BUSY)
    mend = f"To let more requests succeed, {' or '.join(mends)}."
    if not served:
        return Doubt(f"All {failed:,} requests failed, so there is no response time.", mend=mend)
    text = (
        f"Only {served:,} of {served + failed:,} requests succeeded, which is too few to measure "
        "their response time."
    )
    return Doubt(text, mend=f"Set jobs higher to measure it. {mend}")


def _too_short(pooled: Pooled) -> Doubt | None:
    model, length, response = pooled.model, pooled.length, pooled.response
    wanted = _warmup_for(slowest := _slowest(pooled), pooled)
    if failures_drift(pooled):
        text = "The run has not reached a steady state: the failure rate is still drifting."
        return Doubt(text, max(2 * length.warmup, wanted))
    drifts = is_drifting(pooled)
    if drifts or length.total < 5 * max(model.all_cores, model.settings.users or 0):
        text = "The run has not reached a steady state: the response time is still drifting."
        return Doubt(text, max(2 * length.warmup * drifts, wanted))
    for tier in pooled.pools[1:]:
        if is_drifting(tier):
            text = (
                f"The run has not reached a steady state: the response time{tier.where} is still "
                "drifting."
            )
            return Doubt(text, max(2 * length.warmup, wanted))
    if length.jobs < 0.99 * cycle_jobs(model):
        return Doubt("The run is shorter than the bursts or cycles in its arrivals or incidents.")
    if math.isnan(response.half_width) and len(pooled.outcomes) == 1 and not _is_constant(pooled):
        return Doubt("A single replication this short gives no confidence interval.")
    if wanted:
        return Doubt(
            f"The queue of {slowest.who} has not settled: its relaxation time is at least "
            f"{slowest.jobs:,.0f} arrivals, and a replication has only {length.total:,}.",
            wanted,
            growth=1.5,  # It is the warm-up that must grow.
        )
    if gap := littles_gap(pooled):
        text = f"Little's law gives a mean response of {response.value + gap:.4g}, so the queues"
        return Doubt(
            f"{text} have not settled to a steady state.", 2 * length.warmup, error=abs(gap)
        )
    if requests_gather(pooled):
        text = (
            "The run has not reached a steady state: the requests in progress are still building "
            "up."
        )
        return Doubt(text, 4 * length.warmup + 1, growth=1.5)
    return None


def _slowest(pooled: Pooled) -> Slowest:
    by_settings = Slowest(relaxation_jobs(pooled.model), "the most loaded server")
    found = [slowest_of(pool) for pool in pooled.pools]
    return max(*found, by_settings, key=lambda slowest: slowest.jobs)


def slowest_of(pool: Pooled) -> Slowest:
    """Return a pool's slowest queue, with its relaxation time in users' requests."""
    slowest = slowest_server(pool)
    if isinstance(pool, TierPooled) and (jobs := pool.thread_relaxation()) > slowest.jobs:
        slowest = Slowest(jobs, "the threads")
    return Slowest(slowest.jobs / (pool.visits or 1), slowest.who + pool.where)


def _warmup_for(slowest: Slowest, pooled: Pooled) -> float:
    """Return the warm-up to try next, or 0 if the slowest queue has had time enough.

    From empty, a queue falls short of its mean by half a relaxation time's worth in all.
    """
    length, relaxation = pooled.length, slowest.jobs
    is_diluted = relaxation / 2 / length.jobs < plain_precision(pooled.model) / 10
    if length.total >= 6 * relaxation and (length.warmup >= 2 * relaxation or is_diluted):
        return 0.0
    return max(3 * relaxation, 8 * relaxation - (pooled.model.settings.jobs or math.inf))


def _is_constant(pooled: Pooled) -> bool:
    served = pooled.sums["served"]
    means = pooled.sums["response"][served > 0] / served[served > 0]
    return bool(means.max() - means.min() < 1e-9 * means.max())


def _rare_inputs(pooled: Pooled) -> Doubt | None:
    model, unseen = pooled.model, pooled.unseen
    allowed = precision_of_mean(model) * pooled.response.value
    events = pooled.length.jobs * len(pooled.outcomes) / jobs_a_rare_event(model)
    if events < _FEWEST_RARE_EVENTS and jobs_a_rare_event(model) > 1:
        return Doubt(
            f"The run contained only about {events:.0f} bursts, batches or slow periods, too few "
            "for a reliable interval."
        )
    if doubt := _estimated_load(pooled):
        return doubt
    if unseen.of_sizes + unseen.of_start > allowed:
        return Doubt(
            "The sizes are heavy-tailed and the run drew too few of the rare huge jobs, so the "
            "means are likely too low."
        )
    if pooled.response.half_width > allowed and share_away(model, pooled.length) > 0.001:
        halves_agree = (
            neighbour_correlation(pooled.sums["response"], pooled.sums["served"], 2) > 0.8
        )
        is_lasting = halves_agree and pooled.length.total >= _LONG_ENOUGH
        text = "Some users think for longer than a replication lasts, so the replications differ."
        return Doubt(text, mend="Raise replications.") if is_lasting else None
    return None


def _estimated_load(pooled: Pooled) -> Doubt | None:
    """No length of run makes up for a load that is known less well than the precision needs."""
    share, wanted = pooled.unseen.of_load / pooled.response.value, wanted_precision(pooled.model)
    if not (share > _MOST_OF_LOAD * wanted and relative_width(pooled)[0] > wanted):
        return None
    text = (
        "The load rests on a plug-in's estimated mean or rate, which leaves the response times "
        f"uncertain by {share:.1%}."
    )
    is_lasting = pooled.response.half_width < 2 * pooled.unseen.of_load
    return Doubt(text, mend="Declare that mean or rate in its class." if is_lasting else "")


def _off_the_formula(pooled: Pooled, prediction: Prediction | None) -> Doubt | None:
    response = pooled.response
    if prediction is None or prediction.kind != "exact":
        return None
    exact = prediction.metrics.get("mean_response", math.nan)
    if not contradicts(response.value, response.half_width, exact, "exact"):
        return None
    error = abs(response.value - exact)
    is_lasting = error > 8 * response.half_width and pooled.length.total >= 8 * _LONG_ENOUGH
    mend = (
        "If a policy is your own, check that it behaves as its routing() or order() method "
        "declares."
    )
    text = f"The exact formula gives a mean response of {exact:.4g}, and the run disagrees."
    return Doubt(text, mend=mend if is_lasting else "", error=error)
