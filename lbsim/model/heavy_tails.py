"""What huge jobs do to the others, from the settings alone: blocking, and infinite means."""

import math
from dataclasses import replace

import numpy as np

from lbsim.engine.tiers.plan import TierPlan
from lbsim.model.caching import least_load
from lbsim.model.failures import (
    abandons,
    gives_up_waiting,
    has_bounded_queues,
    hedges_afresh,
    may_discard_work,
)
from lbsim.model.model import Model
from lbsim.model.stability import in_tiers
from lbsim.model.tier_places import Place, at_or_below, places, with_copies
from lbsim.theory.declared import LeastWorkOf, Order, ShortestOf


def _spare_cores(model: Model) -> int:
    """Return how many huge jobs at once it takes for others to pile up behind them."""
    system = model.system()
    routing = model.dispatch.routing(system)
    may_be_forced = (
        isinstance(routing, ShortestOf | LeastWorkOf) and routing.d is not None and routing.replace
    )
    is_blind = may_be_forced or model.dispatch.shares(system) is not None
    is_blind &= not model.requests.max_conns
    kinds, counts = np.unique(model.queue_cores, return_counts=True)
    each = [model.discipline.blocked_by(replace(system, cores=n)) or n for n in kinds.tolist()]
    cores = min(each) if is_blind else int(counts @ each)
    return max(cores - math.floor((least_load(model) or 0) * cores), 1)


def _blocks(model: Model, by_error: bool = False) -> bool:
    """Tell whether any number of jobs can be stuck behind one huge job.

    With `by_error`, a huge job counts that is let through because its estimate is far too low.
    """
    is_closed = model.settings.users and not model.requests.abandons
    if is_closed or has_bounded_queues(model) or gives_up_waiting(model):
        return False
    system = model.system()
    order = model.discipline.order(system)
    if by_error and order in (Order.SRPT, Order.PSJF) and not system.exact_estimates:
        return True
    return bool(model.discipline.blocked_by(system)) or order is Order.PREEMPTIVE_PRIORITY


def has_infinite_queue(model: Model) -> bool:
    """Tell whether the mean number of jobs at the servers is sure to be infinite.

    With s spare cores, it is finite only if sizes have a moment of order 1 + 1/s (Scheller-Wolf and
    Vesilo); for one core that is Pollaczek and Khinchine's second moment.
    """
    if model.tiers:
        return any(has_infinite_queue(with_copies(place)) for place in places(model))
    alpha, rules = model.workload.sizes.tail_index, model.requests
    if alpha > 2 or model.settings.users or may_discard_work(model) or rules.cancels:
        return False
    if model.crashes:
        return False
    return _blocks(model) and alpha <= 1 + 1 / _spare_cores(model)


def infinite_mean(model: Model) -> str:
    """Return why the mean response is infinite, or "" if the settings do not show it.

    A timeout bounds the response, and a hedge may get round a huge job.
    """
    if model.tiers:
        return in_tiers(model, infinite_tiers(model), "has an infinite mean")
    if model.requests.times_out or hedges_afresh(model) or not has_infinite_queue(model):
        return ""
    alpha = model.workload.sizes.tail_index
    return (
        f"The sizes have tail index {alpha:g}, so the mean time that jobs wait behind huge ones "
        "is infinite. Bound the sizes, as with bounded-pareto, or set discipline to srpt, or to "
        "ps with no limit."
    )


def infinite_tiers(model: Model) -> dict[int, str]:
    """Return why the wait is infinite at each tier where the settings show it to be."""
    found, reasons = places(model), {}
    for number, (place, is_below) in enumerate(zip(found, at_or_below(model), strict=True)):
        if place.is_given_up:
            continue
        awaited = [other for other, below in zip(found, is_below, strict=True) if below]
        if reason := infinite_mean(with_copies(place)) or _behind_threads(place, awaited):
            reasons[number] = reason
    return reasons


def shared_threads(place: Place) -> int | None:
    """Return the threads that a try can be sent to, if any number of tries can wait for them."""
    alone, threads = place.alone, place.tier.plan.threads
    if not threads or alone.settings.users or has_bounded_queues(alone) or gives_up_waiting(alone):
        return None
    is_blind = alone.queues > 1 and alone.dispatch.shares(alone.system()) is not None
    return threads if is_blind else threads * alone.settings.servers


def _behind_threads(place: Place, awaited: list[Place]) -> str:
    """Threads are cores under FCFS, and a huge job at any of the `awaited` tiers holds one."""
    alphas = [
        other.alone.workload.sizes.tail_index
        for other in awaited
        if not (other.is_outrun or other.is_given_up or abandons(other.alone))
    ]
    threads, alpha = shared_threads(place), min(alphas, default=math.inf)
    if not threads or alpha > 1 + 1 / threads or place.alone.crashes:
        return ""
    return (
        f"The sizes have tail index {alpha:g}, so huge jobs can hold all its threads, and the "
        "mean wait of the others is infinite. Bound the sizes, or remove threads."
    )


def slowdown_diverges(model: Model) -> bool:
    """Tell whether the mean slowdown is infinite, as jobs of nearly no size have to wait."""
    plan, model = model.tiers[0].plan if model.tiers else TierPlan(), model.tier_models[0]
    if plan.quorum > 1 or any(callee.chance == 1 for step in plan.steps for callee in step):
        return False  # Two sizes are seldom both tiny.
    sizes = model.workload.sizes
    waits = plan.threads or _delays_any_size(model) or _queues_any_size(model)
    if (model.workload.trace and not model.workload.draws_own_sizes) or not waits:
        return False
    # E[1/S] is infinite if the density does not vanish at zero.
    tiny, tinier = sizes.cdf(sizes.mean * np.array([1e-9, 1e-10]))
    return bool(tinier > 0 and tinier >= 0.0999 * tiny)


def _delays_any_size(model: Model) -> bool:
    rules = model.requests
    is_retried = rules.retries and (rules.error_rate or model.loses_jobs)
    redraws = rules.fresh_sizes and (is_retried or rules.hedge_share or rules.hedge_delay)
    redraws = redraws or (rules.fresh_sizes and rules.retries and rules.try_timeout)
    return bool(rules.network or rules.max_conns or redraws or (is_retried and rules.backoff))


def _queues_any_size(model: Model) -> bool:
    discipline, system = model.discipline, model.system()
    # A rank may let the tiniest jobs through, even where a huge job blocks most others.
    lets_through = (
        getattr(discipline, "preemptive", False) and discipline.order(system) is not Order.FCFS
    )
    slots = discipline.blocked_by(system)
    if slots and model.has_unequal_cores and model.queue_capacity:
        capacities = model.unequal_capacities
        has_room = (model.queue_capacity if capacities is None else capacities) > model.cores
        return not lets_through and bool(has_room.any())
    return bool(slots and not lets_through and (model.queue_capacity or math.inf) > slots)


def piles_up(model: Model) -> bool:
    """Tell whether one huge job is enough to hold up all that come to its server after it."""
    is_alone = model.queues == 1 or model.dispatch.shares(model.system()) is not None
    return is_alone and _blocks(model, by_error=True) and _spare_cores(model) == 1
