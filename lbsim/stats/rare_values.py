"""What a run cannot have seen of its inputs, and by how much its estimates may be off for it.

An interval is made from the data, which say nothing of values that were never drawn. The
distributions do, so that part of the error is worked out from them and added to the intervals.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from lbsim.measure.run_length import RunLength
from lbsim.model.caching import least_load
from lbsim.model.equilibrium import thinkers_at_start
from lbsim.model.failures import (
    gives_up_waiting,
    has_bounded_queues,
    hedges_afresh,
    longest_response,
    stops_service,
)
from lbsim.model.heavy_tails import has_infinite_queue, piles_up
from lbsim.model.model import Model
from lbsim.model.time_scales import job_rate
from lbsim.workload.tails import excess_share, is_heavy, unseen_ratio

_FEW_USERS = 5
_OFTEN = 5
"""Draws of a size that show what it does."""


@dataclass(frozen=True)
class Averages:
    """The plain averages of a run."""

    own_time: float
    wait: float
    throughput: float
    utilization: float


@dataclass(frozen=True)
class Unseen:
    """Allowances for rare values."""

    of_sizes: float = 0.0
    """What huge jobs would add to the mean response."""
    of_thinks: float = 0.0
    """By how much users in very long thinks may have moved the mean response."""
    of_start: float = 0.0
    """What the mean response lacks, as jobs that outlast the run have not had time to gather."""
    work: float = 0.0
    """The work of huge jobs, over that of the others."""
    gaps: float = 0.0
    """The time in huge gaps, over that in the others."""
    stuck: float = 0.0
    """The share of all jobs that huge ones would hold up."""
    of_queue: float = 0.0
    """The share that they would add to the jobs present, with tries that nobody waits for."""
    of_load: float = 0.0
    """The part of `of_sizes` that is there as the load follows from an estimated mean or rate."""


def unseen(model: Model, length: RunLength, replications: int, seen: Averages) -> Unseen:
    """Return the allowances for a run of this length."""
    return replace(
        unseen_sizes(model, length, replications, seen),
        **unseen_arrivals(model, length, replications, seen),
    )


def unseen_arrivals(
    model: Model, length: RunLength, replications: int, seen: Averages
) -> dict[str, float]:
    """Return the fields of `Unseen` that are for gaps and thinks."""
    if model.workload.trace:
        return {}
    gaps = unseen_gaps(model, length.jobs * replications)
    gaps += model.workload.arrivals.rate_error
    return {"gaps": gaps, "of_thinks": _of_thinks(model, length, replications, seen)}


def unseen_sizes(model: Model, length: RunLength, replications: int, seen: Averages) -> Unseen:
    """Return the allowances for the sizes of one pool of servers."""
    found, workload = _huge_jobs(model, length, replications, seen), model.workload
    if not (error := math.hypot(workload.sizes.mean_error, workload.arrivals.rate_error)):
        return found
    # The waits grow with the load as 1 / (1 - load), unless something bounds the queues.
    gain = 1 / max(1 - seen.utilization, 0.001)
    if has_bounded_queues(model) or gives_up_waiting(model) or model.settings.users:
        gain = min(gain, 1 + seen.wait / seen.own_time)
    of_load = error * (seen.own_time + (1 + gain) * seen.wait)
    return replace(
        found, of_sizes=found.of_sizes + of_load, work=found.work + error, of_load=of_load
    )


def _huge_jobs(model: Model, length: RunLength, replications: int, seen: Averages) -> Unseen:
    workload, jobs = model.workload, length.jobs * replications
    if (workload.trace and not workload.draws_own_sizes) or not is_heavy(workload.sizes):
        return Unseen()
    limit = longest_response(model)
    huge_ones_fail = workload.sizes.sf(limit * max(model.settings.speeds)) * jobs >= _OFTEN
    if huge_ones_fail and stops_service(model):
        return Unseen()
    load = max(
        least_load(model) or seen.utilization,
        seen.utilization * bool(model.has_requests or model.cache),
    )
    slack = max(1 - load, 0.01)
    # More work also lengthens every wait, as 1 / (1 - load) does at one queue.
    gain = min(1 + seen.wait / seen.own_time, 1 / slack) + 1 if seen.wait else 0.0
    work, blocks = unseen_ratio(workload.sizes, 1, jobs), piles_up(model)
    longest = np.array([_age(model, length) * slack * min(model.settings.speeds)])
    outlasting = float(excess_share(workload.sizes, 1, longest)[0])
    of_sizes, of_start = work * (seen.own_time + gain * seen.wait), outlasting * gain * seen.wait
    turns_away = has_bounded_queues(model) or gives_up_waiting(model)
    drops = bool(turns_away and model.discipline.blocked_by(model.system()))
    holds_up = blocks or drops or has_infinite_queue(model)
    stuck = (work / (1 + work) + outlasting) * (1 if drops else (1 - slack) / slack) * holds_up
    behind = unseen_ratio(workload.sizes, 2, jobs) if blocks and seen.wait else 0.0
    if model.requests.times_out or hedges_afresh(model):
        # Requests behind a huge job fail, or go round it, so each moves the mean only so far.
        reach = limit if limit < math.inf and not huge_ones_fail else seen.own_time + seen.wait
        of_sizes += min(behind * seen.wait, stuck * reach)
        return Unseen(of_sizes, of_start=of_start, work=work, stuck=stuck, of_queue=behind)
    of_sizes += behind * seen.wait
    if blocks and seen.wait and math.isfinite(of_sizes):
        of_start += float(excess_share(workload.sizes, 2, longest)[0]) * seen.wait
    return Unseen(of_sizes, of_start=of_start, work=work, stuck=stuck)


def unseen_power(model: Model, jobs: int, power: int) -> float:
    """Return what huge jobs would add to the mean of a power of the response, over the rest.

    Where jobs pile up behind a huge one, that takes the next higher moment of the sizes.
    """
    if longest_response(model) < math.inf:
        return 0.0
    return max(
        unseen_ratio(tier.workload.sizes, power + piles_up(tier), jobs)
        for tier in model.tier_models
    )


def unseen_gaps(model: Model, jobs: int) -> float:
    """Return the time in gaps or thinks too rare to be seen in `jobs`, over that in the others."""
    workload = model.workload
    gaps = workload.think if workload.users else workload.arrivals.renewal
    return unseen_ratio(gaps, 1, jobs) if gaps else 0.0


def share_away(model: Model, length: RunLength) -> float:
    """Return the share of thinking users whose think outlasts half of a replication."""
    think = model.workload.think
    if think is None or not is_heavy(think):
        return 0.0
    return float(excess_share(think, 1, np.array([_age(model, length)]))[0])


def _age(model: Model, length: RunLength) -> float:
    """Return how long a replication has run, half-way through its measured jobs."""
    return (length.warmup + length.jobs / 2) / job_rate(model)


def _of_thinks(model: Model, length: RunLength, replications: int, seen: Averages) -> float:
    """Users who are away for the whole run were sent away at its start, by a guessed throughput."""
    if not (share := share_away(model, length)) or not (think := model.workload.think):
        return 0.0
    thinkers = seen.throughput * think.mean
    away = share * thinkers
    miscounted = share * abs(thinkers - thinkers_at_start(model))
    if away * replications < _FEW_USERS:
        miscounted += away
    # One more user adds 1 / throughput to the response of a saturated system, and less otherwise.
    unsaturated = 2 * seen.wait / (thinkers * max(1 - seen.utilization, 1e-9))
    return miscounted * min(1 / seen.throughput, unsaturated)
