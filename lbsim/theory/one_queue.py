"""Choose the formula for one queue with cores of speed 1."""

import math
from dataclasses import replace

from lbsim.config.errors import unknown
from lbsim.config.spec import normal_name
from lbsim.theory.approximate_wait import MOST_EXACT_CORES, approximate_wait
from lbsim.theory.arguments import (
    DistributionLike,
    NoFormulaError,
    as_distribution,
    check_counts,
    check_positive,
    check_stable,
)
from lbsim.theory.closed import finite_population
from lbsim.theory.declared import Order
from lbsim.theory.general_gaps import gm1, gmm_wait
from lbsim.theory.general_sizes import bounded_queue, pollaczek_khinchine
from lbsim.theory.markovian import mmm
from lbsim.theory.orders import in_product_form, under_order
from lbsim.theory.priorities import priority, weighted_ps
from lbsim.theory.ranked import ranked
from lbsim.theory.scenario import BY_PRIORITY, IN_TURN, JobClass, Scenario
from lbsim.theory.steady_state import SteadyState
from lbsim.workload.arrivals import Batch
from lbsim.workload.distributions import Distribution, Exponential
from lbsim.workload.estimates import ESTIMATES, Estimates

_RANKED = frozenset({Order.SJF, Order.PSJF, Order.SRPT, Order.LAS})


def no_formula() -> NoFormulaError:
    """Build the error for a model that nothing here covers."""
    return NoFormulaError("lbsim knows no formula for this model")


def mg1(
    arrival_rate: float,
    sizes: DistributionLike = "exponential",
    discipline: str = "fcfs",
    estimates: Estimates | str = "exact",
    capacity: int | None = None,
) -> SteadyState:
    """Solve M/G/1 under fcfs, lcfs, random, ps, preemptive-lcfs, las, sjf, psjf or srpt."""
    check_positive(arrival_rate=arrival_rate)
    check_counts(capacity=1 if capacity is None else capacity)
    orders = {order.value: order for order in set(Order) - BY_PRIORITY - {Order.BLIND}}
    if (name := normal_name(str(discipline))) not in orders:
        raise unknown("discipline", discipline, orders)
    scenario = Scenario(
        classes=(JobClass(sizes=as_distribution(sizes)),),
        order=orders[name],
        estimates=ESTIMATES.build(estimates),
        capacity=capacity,
    )
    return replace(open_queue(scenario, arrival_rate), classes=(), is_one_server=True)


def open_queue(system: Scenario, rate: float, every: int = 1, share: float = 1.0) -> SteadyState:
    """Solve a queue fed at `rate` by `every` n-th arrival of the system, or a random `share`."""
    if system.capacity is None and system.acts_as not in BY_PRIORITY:
        check_stable(rate * system.sizes.mean / system.cores)
    if system.acts_as is None:
        raise no_formula()
    if system.arrivals.poisson and every == 1:
        return _poisson(system, rate)
    if system.capacity is not None:
        raise no_formula()
    gaps, single, arrivals = system.arrivals.renewal, system.cores == 1, system.arrivals
    if gaps and single and system.markovian:
        state = gm1(rate, gaps, 1 / system.sizes.mean, every=every, share=share)
        return under_order(system, state)
    if system.acts_as not in IN_TURN:
        raise no_formula()
    if isinstance(arrivals, Batch) and single and every == 1:
        companions = (arrivals.size - 1) * (2 if arrivals.geometric else 1) * share
        return under_order(system, pollaczek_khinchine(rate, system.sizes, companions))
    if gaps is None:
        raise no_formula()
    return _general(system, rate, gaps, every, share)


def _poisson(system: Scenario, rate: float) -> SteadyState:
    order, sizes, cores, capacity = system.acts_as, system.sizes, system.cores, system.capacity
    assert order is not None
    rates = [rate * share for share in system.shares]
    needs_integral = order is Order.LAS or not system.markovian
    special = None
    if capacity is None and order in BY_PRIORITY:
        ranks = [part.priority for part in system.classes]
        preemptive = order is Order.PREEMPTIVE_PRIORITY
        special = priority(
            rates, system.laws, preemptive=preemptive, priorities=ranks, servers=cores
        )
        if special.mean_wait == math.inf:
            return special
    elif capacity is None and cores == 1 and system.weighted:
        special = weighted_ps(rates, system.laws, [part.weight for part in system.classes])
    elif capacity is None and cores == 1 and order in _RANKED and needs_integral:
        special = ranked(rates, system.laws, order, system.estimates)
    if special and not system.markovian:
        return special
    if system.markovian or system.symmetric or capacity == cores:
        state = mmm(rate, 1 / sizes.mean, cores, capacity)
        if special:
            return replace(special, mean_wait=state.mean_wait, tail=state.tail)
        return in_product_form(system, state, waitless=capacity == cores)
    if order in IN_TURN and cores == 1 and capacity:
        return under_order(system, bounded_queue(rate, sizes, capacity))
    if order in IN_TURN and cores == 1:
        return under_order(system, pollaczek_khinchine(rate, sizes))
    if order in IN_TURN and capacity is None:
        return _general(system, rate, Exponential(), 1, 1.0)
    raise no_formula()


def _general(
    system: Scenario, rate: float, gaps: Distribution, every: int, share: float
) -> SteadyState:
    sizes, cores = system.sizes, system.cores
    ca2 = share * gaps.cv2 / every + 1 - share
    state = SteadyState(
        source="infinite variance of sizes",
        throughput=rate,
        utilization=rate * sizes.mean / cores,
        mean_service=sizes.mean,
        mean_wait=math.inf,
    )
    if cores == 1 and sizes.cv2 == math.inf:
        return under_order(system, state)
    if math.inf in (ca2, sizes.cv2):
        raise no_formula()
    if ca2 == sizes.cv2 == 0:
        return under_order(system, replace(state, source="D/D/m", mean_wait=0.0))
    if sizes.memoryless and cores <= MOST_EXACT_CORES:
        wait = gmm_wait(rate, gaps, sizes.mean, cores, every, share)
        return under_order(system, replace(state, source="G/M/m", mean_wait=wait))
    source, wait = approximate_wait(rate, gaps, sizes, cores, every, share)
    return under_order(system, replace(state, kind="approximation", source=source, mean_wait=wait))


def closed_queue(system: Scenario, users: int, think: float) -> SteadyState:
    """Solve a queue that all the users share."""
    order, waitless = system.acts_as, users <= system.cores
    if order is None:
        raise no_formula()
    if think == 0 and not waitless:
        # No core ever idles, whatever the sizes; but other orders may starve a job for ever.
        if not (order in (Order.FCFS, Order.RANDOM) or (order is Order.PS and system.symmetric)):
            raise no_formula()
    elif not (system.closed_product_form or waitless):
        raise no_formula()
    state = finite_population(users, think, 1 / system.sizes.mean, system.cores)
    if not (system.markovian or waitless):
        state = state.means_only()
    if think and system.may_lock_step:
        state = replace(state, tail=None)
    return in_product_form(system, state, waitless=waitless)
