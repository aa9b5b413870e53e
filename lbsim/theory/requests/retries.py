"""Retries after errors, and after finding the only core busy.

Where each try fails with chance p, whatever else happens, k retries make A = 1 + p + ... + p^k
tries a request, and p^(k+1) of the requests fail. A share p of the work is wasted. If the queues
are in product form, each try takes as long as a job does at A times the arrival rate.

In the M/G/1/1 retrial queue, a job that finds the core busy tries again after exponential gaps of
rate theta, for ever. It waits W = (lambda E[S^2] / 2 + rho / theta) / (1 - rho), and so makes
1 + theta W tries.
"""

from dataclasses import replace

import numpy as np

from lbsim.theory.arguments import DistributionLike, as_distribution, check_positive, check_stable
from lbsim.theory.client_rules import ClientRules
from lbsim.theory.job_counts import listed_tail
from lbsim.theory.requests.state import RequestState
from lbsim.theory.steady_state import SteadyState


def tries_after_errors(error_rate: float, retries: int) -> float:
    """Return A."""
    return float((error_rate ** np.arange(retries + 1)).sum())


def after_errors(arrival_rate: float, rules: ClientRules) -> RequestState:
    """Return what holds for any stable servers that turn no try away."""
    failed = rules.error_rate ** (rules.retries + 1)
    return RequestState(
        source="independent errors",
        goodput=arrival_rate * (1 - failed),
        failure_rate=failed,
        tries=tries_after_errors(rules.error_rate, rules.retries),
        wasted_work=rules.error_rate,
    )


def with_visits(flow: RequestState, visit: SteadyState, rules: ClientRules) -> RequestState:
    """Add the times, given the queue that all the tries together make."""
    chances = rules.error_rate ** np.arange(rules.retries + 1)
    retries = float(np.average(np.arange(rules.retries + 1), weights=chances))
    round_trip = 2 * rules.network.mean if rules.network else 0.0
    pause = rules.backoff.mean if rules.backoff else 0.0
    wait = visit.mean_wait + round_trip
    if retries:
        wait += retries * (visit.mean_response + round_trip + pause)
    return replace(
        flow,
        source=f"{visit.source}, for each try",
        kind=visit.kind,
        utilization=visit.utilization,
        mean_jobs=visit.mean_jobs,
        mean_response=wait + visit.mean_service,
        mean_wait=wait,
        tail=visit.tail,
    )


def retrial(
    arrival_rate: float, retry_rate: float, sizes: DistributionLike = "exponential"
) -> RequestState:
    """Solve M/G/1/1, where each blocked job tries again at `retry_rate` until it gets in."""
    check_positive(arrival_rate=arrival_rate, retry_rate=retry_rate)
    law = as_distribution(sizes)
    check_stable(load := arrival_rate * law.mean)
    wait = (arrival_rate * law.moment(2) / 2 + load / retry_rate) / (1 - load)
    return RequestState(
        source="M/G/1/1 retrial queue",
        goodput=arrival_rate,
        failure_rate=0.0,
        tries=1 + retry_rate * wait,
        wasted_work=0.0,
        utilization=load,
        mean_jobs=load,
        mean_waiting=0.0,
        tail=listed_tail(np.array([1 - load, load])),
        mean_response=wait + law.mean,
        mean_wait=wait,
        wait_probability=load,
    )
