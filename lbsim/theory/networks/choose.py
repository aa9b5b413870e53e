"""Chooses the formula for tiers in which nothing fails, and nothing is tried twice."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lbsim.theory.arguments import NoFormulaError, check_stable
from lbsim.theory.declared import Order, Pooled, RandomSplit
from lbsim.theory.general_gaps import mgm_wait
from lbsim.theory.many_queues import check_speeds, only_speed, plain_routing
from lbsim.theory.markovian import erlang_c
from lbsim.theory.networks.fan_out import fork_join, redundancy, slowest_of
from lbsim.theory.networks.product_form import bcmp
from lbsim.theory.networks.tandem import Stage, through
from lbsim.theory.one_queue import no_formula
from lbsim.theory.predict import of_delay, with_outcomes
from lbsim.theory.requests.state import RequestState
from lbsim.theory.scenario import IN_TURN, Prediction, Scenario
from lbsim.workload.distributions.base import Floats

_NEVER, _SELDOM = 1e-7, 0.005
"""Chances that any piece of a request waits, below which waiting is ignored."""


@dataclass(frozen=True)
class Node:
    """One tier. Its scenario has the rate of the pieces that it must answer, `visits` a request."""

    system: Scenario
    visits: float = 1.0
    fanout: int = 1
    quorum: int = 1
    threads: int | None = None
    steps: Sequence[Sequence[tuple[int, float]]] = ()
    """The steps come in turn. Each lists the tiers that it calls at once, with their chances."""
    cancel: str = "never"
    network: float = 0.0
    """The mean delay each way."""


def predict_tiers(nodes: Sequence[Node]) -> Prediction:
    """Return every value that a formula gives for the tiers, of which the first takes requests."""
    first = nodes[0]
    is_sequential = all(n.fanout == 1 and all(len(s) == 1 for s in n.steps) for n in nodes)
    try:
        if any(node.system.capacity or node.system.kinds for node in nodes):
            raise no_formula()
        if first.system.users is None and not first.system.arrivals.poisson:
            raise no_formula()
        if is_sequential and all(node.threads is None for node in nodes):
            return with_outcomes(_product_form(nodes))
        if is_sequential and first.threads == first.system.servers == 1:
            return with_outcomes(_one_at_a_time(nodes))
        if len(nodes) == 1 and not (first.steps or first.threads or first.network):
            return _fan_out(first)
        raise no_formula()
    except NoFormulaError as error:
        return Prediction(reason=str(error))


def _calls(nodes: Sequence[Node]) -> Floats:
    calls = np.zeros((len(nodes), len(nodes)))
    for caller, node in enumerate(nodes):
        for callee, chance in (call for step in node.steps for call in step):
            calls[caller, callee] += chance
    return calls


def _with_calls(nodes: Sequence[Node], own: Floats) -> Floats:
    """Add to each tier's own mean those of all the calls that it leads to."""
    return np.asarray(np.linalg.solve(np.eye(len(nodes)) - _calls(nodes), own), np.float64)


def _stations(system: Scenario) -> list[tuple[float, float, int, int]]:
    """Return a tier's kinds of queue: the share of visits of one, service time, cores, number."""
    if not (system.symmetric or (system.markovian and system.acts_as in IN_TURN)):
        raise no_formula()
    if system.users and not system.closed_product_form:
        raise no_formula()
    routing, servers, mean = plain_routing(system), system.servers, system.sizes.mean
    if isinstance(routing, Pooled):
        if servers > 1 and system.order is Order.PREEMPTIVE_LCFS and not system.markovian:
            raise no_formula()
        return [(1.0, mean / only_speed(system), servers * system.cores, 1)]
    if not isinstance(routing, RandomSplit):
        raise no_formula()
    check_speeds(system)
    return [(1 / servers, mean / v, system.cores, n) for v, n in system.speed_counts.items()]


def _product_form(nodes: Sequence[Node]) -> Prediction:
    system, visits = nodes[0].system, np.array([node.visits for node in nodes])
    rows = [(tier, *kind) for tier, node in enumerate(nodes) for kind in _stations(node.system)]
    tiers, shares, times, cores, copies = map(np.array, zip(*rows, strict=True))
    delays = np.array([2 * node.network for node in nodes])
    network = bcmp(
        visits[tiers] * shares * times,
        arrival_rate=system.arrival_rate and system.arrival_rate / nodes[0].visits,
        users=system.users,
        think=(system.think.mean if system.think else 0.0) + float(visits @ delays),
        cores=cores,
        copies=copies,
    )
    stays = np.bincount(tiers, network.residence * copies) / visits
    service = np.bincount(tiers, shares * times * copies).astype(np.float64)
    source = "mean value analysis" if system.users else "product form (Jackson; BCMP)"
    prediction = _of_means(nodes, source, network.throughput, service, stays - service, delays)
    with suppress(NoFormulaError):
        percentiles = of_delay(through(_in_a_row(nodes)), system)
        prediction.metrics.update(percentiles)
        prediction.tiers[0].update(percentiles)
    return prediction


def _in_a_row(nodes: Sequence[Node]) -> list[Stage]:
    """Return the queues on a request's way, if all go the same way, and none is overtaken."""
    stages, ahead, seen = list[Stage](), [0], set[int]()
    while ahead:
        node, system = nodes[tier := ahead.pop()], nodes[tier].system
        calls = [call for (call,) in node.steps]
        (share, time, cores, _), *others = _stations(system)
        is_plain = system.markovian and system.acts_as is Order.FCFS and not node.network
        is_end = len(stages) in (0, len(nodes) - 1)
        if not (is_plain and system.arrival_rate and (share == 1 or is_end)) or others:
            raise no_formula()
        if tier in seen or any(chance < 1 for _, chance in calls):
            raise no_formula()
        seen.add(tier)
        stages.append(Stage(system.arrival_rate * share, 1 / time, cores))
        ahead += [callee for callee, _ in reversed(calls)]
    return stages


def _one_at_a_time(nodes: Sequence[Node]) -> Prediction:
    """Solve one thread that is held through all its calls: M/G/1 on the summed sizes."""
    rate, calls = nodes[0].system.arrival_rate, _calls(nodes)
    is_held_twice = any(node.threads and node.steps for node in nodes[1:])
    if not rate or is_held_twice or calls[:, 0].any() or len(nodes[0].system.classes) > 1:
        raise no_formula()
    if any(node.network or node.system.order is None for node in nodes):
        raise no_formula()
    service = np.array([node.system.sizes.mean / only_speed(node.system) for node in nodes])
    means = _with_calls(nodes, service)
    own_variances = service**2 * [node.system.sizes.cv2 for node in nodes] + [
        sum(chance * (1 - chance) * means[callee] ** 2 for ((callee, chance),) in node.steps)
        for node in nodes
    ]
    check_stable(rate * means[0])
    if not np.isfinite(own_variances).all():
        raise no_formula()
    square = _with_calls(nodes, own_variances)[0] + means[0] ** 2
    waits = np.eye(len(nodes))[0] * rate * square / (2 * (1 - rate * means[0]))
    return _of_means(nodes, "M/G/1 on the summed sizes", rate, service, waits, 0 * waits)


def _of_means(
    nodes: Sequence[Node], source: str, rate: float, service: Floats, waits: Floats, delays: Floats
) -> Prediction:
    """Name the results, given one visit's mean times at each tier, less those of its calls."""
    waits = waits.clip(0)
    responses = _with_calls(nodes, service + waits + delays)
    visits = np.array([node.visits for node in nodes])
    flows = rate * visits / [node.system.servers for node in nodes]
    for_threads = waits * [node.threads is not None for node in nodes]
    columns = {
        "visits": visits,
        "goodput": rate * visits,
        "utilization": flows * service / [node.system.cores for node in nodes],
        "mean_jobs": flows * (service + waits),
        "mean_threads": flows * (responses - delays - for_threads),
        "mean_response": responses,
        "mean_wait": waits,
        "path_service": visits * service,
        "path_wait": visits * waits,
        "path_other": visits * delays,
    }
    tiers = tuple({name: float(x[at]) for name, x in columns.items()} for at in range(len(nodes)))
    metrics = {
        "mean_response": float(responses[0]),
        "mean_wait": float(_with_calls(nodes, waits + delays)[0]),
        "utilization": float(columns["utilization"].max()),
        "throughput": rate,
        "loss_rate": 0.0,
    }
    return Prediction("exact", source, metrics, tiers=tiers)


def _fan_out(node: Node) -> Prediction:
    system = node.system
    is_everywhere = node.fanout == system.servers and not isinstance(system.routing, Pooled)
    is_blind = is_everywhere or isinstance(plain_routing(system), RandomSplit)
    if not (system.arrival_rate and is_blind) or len(system.classes) > 1:
        raise no_formula()
    rate, speed = system.arrival_rate / node.visits, only_speed(system)
    is_mm1 = system.markovian and system.acts_as is Order.FCFS and system.cores == 1
    if is_mm1 and node.quorum == 1 and node.cancel == "always":
        state = redundancy(system.load, node.fanout, system.servers, speed / system.sizes.mean)
    else:
        try:
            state = _unqueued(node, rate, speed)
        except NoFormulaError:
            if not (is_mm1 and is_everywhere and node.quorum == node.fanout):
                raise
            state = fork_join(rate, speed / system.sizes.mean, node.fanout)
    found = {"mean_response": state.mean_response, "utilization": state.utilization}
    metrics = {name: value for name, value in found.items() if value is not None}
    metrics |= {"throughput": rate, "loss_rate": 0.0, **of_delay(state.response, system)}
    prediction = with_outcomes(Prediction(state.kind, state.source, metrics))
    if node.quorum < node.fanout:
        del prediction.metrics["wasted_work"]
    del prediction.metrics["tries"]
    return replace(prediction, tiers=(metrics | {"goodput": rate},))


def _unqueued(node: Node, rate: float, speed: float) -> RequestState:
    """Solve a fan-out whose pieces so seldom wait, and so briefly, that it does not matter."""
    system = node.system
    pieces, service = rate * node.fanout / system.servers, system.sizes.mean / speed
    check_stable(pieces * service / system.cores)
    waits = node.fanout * erlang_c(system.cores, pieces * service)
    if system.order is None or waits > _SELDOM or system.sizes.cv2 == math.inf:
        raise no_formula()
    state = slowest_of(node.fanout, system.sizes, node.quorum)
    mean = (state.mean_response or 0.0) / speed
    if node.fanout * mgm_wait(pieces, service, system.sizes.cv2, system.cores) > _SELDOM * mean:
        raise no_formula()
    return replace(
        state,
        kind="exact" if waits < _NEVER else "approximation",
        mean_response=mean,
        response=state.response and state.response.faster(speed),
    )
