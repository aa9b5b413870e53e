"""The load on each server, and whether there is a steady state, from the settings alone."""

from dataclasses import replace

import numpy as np

from lbsim.jit import Floats
from lbsim.model.caching import least_work_share
from lbsim.model.failures import (
    holds_without_limit,
    least_tries,
    leaves_work_behind,
    may_discard_work,
)
from lbsim.model.model import Model
from lbsim.model.tier_flows import least_pieces, thread_loads
from lbsim.model.tier_places import Place, places
from lbsim.theory.declared import Order

THREADS_MEND = "Raise threads, add servers, or lower load."

_FULL = 1 - 1e-9


def lasting_speeds(model: Model) -> Floats:
    """Return each server's speed in the long run, slowdowns and pauses included.

    Other outages do not count: the jobs that come meanwhile are lost, and add no work.
    """
    speeds = model.speeds
    for incident in model.incidents:
        if not incident.loses_jobs:
            speeds[incident.rule.chosen(len(speeds))] *= incident.lasting_rate
    return speeds


def emptied_servers(model: Model) -> list[int]:
    """Return the servers that lose their jobs for good or again and again, whatever the load."""
    return [
        server
        for incident in model.incidents
        if incident.loses_jobs and incident.lasting_rate < 1
        for server in incident.rule.chosen(model.queues)
    ]


def service_rates(model: Model) -> Floats:
    """Return the jobs that each server can finish in a unit of time."""
    overhead = model.discipline.overhead(model.system())
    work = model.workload.sizes.mean + overhead * model.speeds
    return np.asarray(model.cores * lasting_speeds(model) / work)


def server_loads(model: Model, rates: Floats) -> Floats | None:
    """Return each server's load, if the policy is blind to the queues and says how it splits."""
    shares = model.dispatch.shares(model.system())
    if shares is None or model.workload.rate is None or may_discard_work(model):
        return None
    if model.requests.restricts_servers:
        return None
    loads = model.workload.rate * least_tries(model) * least_work_share(model) * shares / rates
    loads[emptied_servers(model)] = 0.0
    return loads


def overload(model: Model, more_causes: tuple[str, ...] = (), mend: str = "") -> str:
    """Return why the queues must keep growing, or "" if the settings do not show it."""
    if model.tiers:
        return in_tiers(model, tier_overloads(model), "is overloaded")
    workload, settings = model.workload, model.settings
    if workload.rate is None or not np.isfinite(workload.rate) or settings.capacity:
        return ""
    if may_discard_work(model):
        return ""
    rates, gaps = service_rates(model), workload.arrivals.renewal
    rates[emptied_servers(model)] = np.inf
    is_clockwork = gaps is not None and gaps.cv2 + workload.sizes.cv2 < 1e-12
    full = 1 / _FULL if is_clockwork else _FULL
    causes = ["switch costs"] * bool(model.discipline.overhead(model.system()))
    causes += ["slowdowns"] * bool(settings.slowdowns)
    causes += ["pauses"] * any(rule.mode == "pause" for rule in settings.outages)
    tries = least_tries(model)
    causes += ["hedges" if model.requests.hedges else "retries"] * (tries > 1)
    causes += ["the best possible cache hit rate"] * bool(model.cache)
    causes += more_causes
    counting = f", counting {' and '.join(dict.fromkeys(causes))}" if causes else ""
    if (load := workload.rate * tries * least_work_share(model) / rates.sum()) >= full:
        return (
            f"The load is {load:.3g}{counting}, so the servers cannot keep up. "
            f"{mend or overload_mend(model)}"
        )
    loads = server_loads(model, rates)
    if loads is not None and loads.max() >= full:
        return (
            f"{model.dispatch} gives server {loads.argmax()} a load of {loads.max():.3g}"
            f"{counting}. Lower load, or use a policy that looks at the queues."
        )
    return ""


def tier_overloads(model: Model) -> dict[int, str]:
    """Return why each tier that the settings show to be overloaded is so."""
    rate, reasons = model.workload.rate, {}
    if rate is None:
        return {}
    found = places(model)
    for number, (place, pieces, threads) in enumerate(
        zip(found, least_pieces(found), thread_loads(model), strict=True)
    ):
        plan, alone = place.tier.plan, place.alone
        copies = plan.fanout / plan.quorum if alone.requests.cancel == "never" else 1.0
        causes = ("the pieces beyond the quorum",) * (copies > 1)
        if place.is_given_up or place.has_spares:
            alone = replace(alone, requests=replace(alone.requests, retries=0, hedge_delay=None))
        loaded = replace(alone, workload=replace(alone.workload, rate=rate * pieces))
        is_multiplied = pieces > 1.001 * copies * place.tier.visits
        causes += ("its callers' retries and hedges",) * bool(is_multiplied)
        mend = "Lower load, add servers, or set a retry_budget at its callers."
        if reason := overload(loaded, causes, mend if is_multiplied else tier_mend(place)):
            reasons[number] = reason
        elif threads * _FULL > 1:
            reasons[number] = (
                f"Its tries would hold {threads * (plan.threads or 0):.3g} threads at a server "
                f"even if nothing waited, and it has {plan.threads}. {THREADS_MEND}"
            )
    return reasons


def in_tiers(model: Model, notes: dict[int, str], fault: str) -> str:
    """Join notes on tiers, each after its tier's name and fault. A fan-out alone has no name."""
    return " ".join(
        f"Tier {model.tiers[number].name} {fault}. " * bool(model.settings.tiers) + note
        for number, note in notes.items()
    )


def tier_mend(place: Place) -> str:
    """Say what to do about a tier whose cores cannot keep up."""
    rules = place.tier.model.requests
    if place.has_spares and rules.cancel == "never":
        return 'Lower load or fanout, add servers, or set cancel = "always".'
    return overload_mend(replace(place.tier.model, requests=replace(rules, may_be_aborted=False)))


def overload_mend(model: Model) -> str:
    """Say what to do about queues that keep growing, and what they do to goodput."""
    if holds_without_limit(model):
        return (
            "Lower load, add servers, or set patience, which limits how long a try waits in the "
            "balancer."
        )
    if not leaves_work_behind(model):
        return "Lower load, add servers, or set capacity."
    if not model.requests.times_out:
        return "Hedges add to the load. Lower load, add servers, hedge later, or set capacity."
    is_fatal = model.discipline.order(model.system()) in (Order.FCFS, Order.PS)
    effect = ", so an overloaded server's goodput tends to 0" * is_fatal
    return (
        f"Servers keep working on tries that have timed out{effect}. Lower load, add servers, set "
        'capacity, or set cancel = "always".'
    )
