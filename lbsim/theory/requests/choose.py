"""Choose the formula for a system with requests. Each result describes the average server."""

import math
from dataclasses import replace

from lbsim.theory.arguments import NoFormulaError, check_stable
from lbsim.theory.client_rules import ClientRules
from lbsim.theory.declared import Order, Pooled, RandomSplit
from lbsim.theory.many_queues import average_server, check_speeds, only_speed, plain_routing
from lbsim.theory.markovian import erlang_c
from lbsim.theory.one_queue import no_formula
from lbsim.theory.requests.hedging import hedged
from lbsim.theory.requests.impatience import impatient
from lbsim.theory.requests.retries import after_errors, retrial, with_visits
from lbsim.theory.requests.state import RequestState, of_equal_shares
from lbsim.theory.scenario import IN_TURN, Scenario
from lbsim.theory.steady_state import Delay, SteadyState
from lbsim.workload.distributions import Distribution

_NO_WAIT, _LITTLE_WAIT = 1e-7, 0.005
"""The shares of tries that may wait, for a formula with no queueing to be exact, or to be near."""
_ENDLESS = 100
"""Retries count as unlimited if they are this many times the mean."""
_SWAMPED = RequestState(
    source="an overloaded queue that never cancels",
    goodput=0.0,
    failure_rate=1.0,
    wasted_work=1.0,
    utilization=1.0,
)


def request_state(system: Scenario, rules: ClientRules) -> RequestState:
    """Solve the system, or raise NoFormulaError."""
    if system.users is not None or system.acts_as is None or rules.error_rate == 1:
        raise no_formula()
    if rules.hedge is not None:
        return _hedged(system, rules, rules.hedge)
    if rules.gives_up and not (rules.retries or rules.network):
        return _giving_up(system, rules).with_errors(rules.error_rate)
    if rules.gives_up:
        raise no_formula()
    return _retrial(system, rules) if system.capacity else _retried(system, rules)


def _feeds_poisson(system: Scenario) -> bool:
    """Tell whether each queue gets Poisson arrivals, whatever the state of the others."""
    return system.arrivals.poisson and isinstance(plain_routing(system), Pooled | RandomSplit)


def _giving_up(system: Scenario, rules: ClientRules) -> RequestState:
    is_markovian = system.acts_as is Order.FCFS and system.markovian and _feeds_poisson(system)
    serves_all = rules.patience is None and rules.cancel == "never"
    if is_markovian and system.capacity is None:
        is_swamped = serves_all and system.load >= 1 and len(system.speed_counts) == 1
        return _SWAMPED if is_swamped else _impatient(system, rules)
    if serves_all:
        return _cut_off(average_server(system), rules.timeout)
    raise no_formula()


def _impatient(system: Scenario, rules: ClientRules) -> RequestState:
    check_speeds(system)
    pooled = 1
    if isinstance(plain_routing(system), Pooled):
        only_speed(system)
        pooled = system.servers
    speeds, counts = zip(*system.speed_counts.items(), strict=True)
    queues = [
        impatient(
            (system.arrival_rate or 0.0) * pooled / system.servers,
            speed / system.sizes.mean,
            system.cores * pooled,
            patience=rules.patience,
            timeout=rules.timeout if rules.timeout < math.inf else None,
            cancel=rules.cancel,
        )
        for speed in speeds
    ]
    state = of_equal_shares(queues, counts)
    if pooled > 1:
        state = replace(state, tail=None, mean_waiting=None)  # They are of all servers together.
    return replace(
        state, goodput=(state.goodput or 0.0) / pooled, mean_jobs=(state.mean_jobs or 0.0) / pooled
    )


def _cut_off(plain: SteadyState, timeout: float) -> RequestState:
    """Servers that never cancel work as if there were no timeout."""
    from scipy.integrate import quad

    if plain.mean_wait == math.inf:
        raise no_formula()
    state = RequestState(
        source=f"{plain.source}, up to the timeout",
        kind=plain.kind,
        loss_rate=plain.loss_rate,
        utilization=plain.utilization,
        mean_jobs=plain.mean_jobs,
        tail=plain.tail,
    )
    if (whole := plain.response) is None or plain.loss_rate is None:
        return state
    late = whole.sf(timeout)
    failed = plain.loss_rate + (1 - plain.loss_rate) * late
    state = replace(state, goodput=plain.throughput * (1 - late), failure_rate=failed)
    if late > 1 - 1e-9:
        return state
    response = Delay(lambda time: max(whole.sf(time) - late, 0.0) / (1 - late), whole.scale)
    *corners, end = (response.quantile(share) for share in (0.01, 0.5, 0.99, 1 - 1e-12))
    mean, error, *_ = quad(response.sf, 0, end, points=corners, limit=200, full_output=True)
    return replace(state, response=response, mean_response=mean if error < 1e-5 * mean else None)


def _retried(system: Scenario, rules: ClientRules) -> RequestState:
    rate = system.arrival_rate or 0.0
    flow = after_errors(rate / system.servers, rules)
    check_stable(system.load * flow.tries)
    if len(system.speed_counts) == 1:
        flow = replace(flow, utilization=system.load * flow.tries)
    elif rules.retries and not rules.retries_plainly:
        return flow
    # A try of the same size as the last is no longer exponential to a queue that serves in turn.
    forgets = system.markovian and system.acts_as in IN_TURN and rules.fresh_sizes
    in_product_form = rules.retries_plainly and (forgets or system.symmetric)
    if _feeds_poisson(system) and (flow.tries == 1 or in_product_form):
        try:
            visit = average_server(replace(system, arrival_rate=rate * flow.tries))
        except NoFormulaError:
            return flow
        return with_visits(flow, visit, rules)
    return flow


def _retrial(system: Scenario, rules: ClientRules) -> RequestState:
    pause = rules.backoff
    is_one_place = system.servers == system.cores == system.capacity == 1
    if not (is_one_place and system.arrivals.poisson and rules.retries_plainly):
        raise no_formula()
    if pause is None or not pause.memoryless or rules.error_rate or rules.network:
        raise no_formula()
    times = _service_times(system)
    state = retrial(system.arrival_rate or 0.0, 1 / pause.mean, times)
    if rules.retries < _ENDLESS * state.tries or times.sf(rules.retries * pause.mean / 10) > 1e-9:
        raise NoFormulaError("the retrial formula needs retries that never run out; raise retries")
    return state


def _hedged(system: Scenario, rules: ClientRules, delay: float) -> RequestState:
    if rules.gives_up or rules.error_rate or rules.network or system.capacity:
        raise no_formula()
    if system.servers == 1 or not isinstance(system.routing, RandomSplit):
        raise no_formula()
    state = hedged(
        (system.arrival_rate or 0.0) / system.servers,
        _service_times(system),
        delay,
        fresh=rules.fresh_sizes,
        cancels=rules.cancel == "always",
    )
    # Waits last as long as the jobs in the way do, so uneven sizes make them count for more.
    busy = state.mean_jobs or 0.0
    waiting = erlang_c(system.cores, busy) * max((1 + system.sizes.cv2) / 2, 1.0)
    if not (system.arrivals.poisson and waiting <= _LITTLE_WAIT):
        raise NoFormulaError("the formula for hedging holds only where hardly any try waits")
    state = replace(state, utilization=busy / system.cores)
    return state if waiting <= _NO_WAIT else replace(state, kind="approximation")


def _service_times(system: Scenario) -> Distribution:
    speed = only_speed(system)
    if speed != 1 and len(system.classes) > 1:
        raise no_formula()
    return system.sizes if speed == 1 else system.sizes.with_mean(system.sizes.mean / speed)
