"""Poisson arrivals and any sizes, under disciplines that look at neither sizes nor classes.

Without preemption the mean wait is lambda E[S^2] / (2 (1 - rho)) (Pollaczek-Khinchine). The count
of jobs follows from the chain seen at departures: with a(k) the chance of more than k arrivals in
one service, p(n) (1 - a(0)) = p(0) a(n-1) + sum over 0 < j < n of p(j) a(n-j).
"""

import numpy as np
from numpy.typing import ArrayLike

from lbsim.theory.arguments import NoFormulaError, check_stable
from lbsim.theory.job_counts import listed_tail
from lbsim.theory.quadrature import nodes
from lbsim.theory.steady_state import SteadyState, slowdown
from lbsim.workload.distributions.base import Distribution, Floats

_LONGEST = 500
_MOST_TERMS = 5_000_000
_SMALLEST_DIFFERENCE = 1e-9


def pollaczek_khinchine(rate: float, sizes: Distribution, companions: float = 0.0) -> SteadyState:
    """Solve M/G/1 without preemption; on average a job arrives with `companions` others."""
    load = rate * sizes.mean
    check_stable(load)
    wait = (rate * sizes.moment(2) + companions * sizes.mean) / (2 * (1 - load))

    def tail(lengths: ArrayLike) -> Floats:
        k = np.clip(lengths, 0, _LONGEST + 1).astype(np.int64)
        known = np.full(_LONGEST + 2, np.nan)
        try:
            count = min(int(k.max(initial=1)), _LONGEST)
            chances = _left_behind(rate, sizes, count)
        except NoFormulaError:
            return known[k]
        known[: count + 1] = 1 - np.append(0.0, np.cumsum(chances * ((1 - load) / chances[0])))
        return np.where(known[k] > _SMALLEST_DIFFERENCE, known[k], np.nan)

    return SteadyState(
        source="Pollaczek-Khinchine" + (" with batches" if companions else ""),
        throughput=rate,
        utilization=load,
        mean_service=sizes.mean,
        mean_wait=wait,
        mean_slowdown=slowdown(wait, sizes),
        wait_probability=None if companions else load,
        tail=None if companions else tail,
    )


def bounded_queue(rate: float, sizes: Distribution, capacity: int) -> SteadyState:
    """Solve M/G/1/B without preemption."""
    if capacity > _LONGEST:
        raise NoFormulaError(f"M/G/1/B is solved for a capacity of at most {_LONGEST}")
    load = rate * sizes.mean
    found = _left_behind(rate, sizes, capacity)
    served = min(1 / (float(found[0]) + load), 1.0)
    chances = np.append(found * served, 1 - served)
    waiting = float(chances[1:] @ np.arange(capacity))
    wait = waiting / (rate * served)
    return SteadyState(
        source="M/G/1/B",
        throughput=rate * served,
        utilization=load * served,
        mean_service=sizes.mean,
        mean_wait=wait,
        mean_slowdown=slowdown(wait, sizes),
        loss_rate=1 - served if 1 - served > _SMALLEST_DIFFERENCE else None,
        wait_probability=float(found[1:].sum()),
        tail=listed_tail(chances),
    )


def _left_behind(rate: float, sizes: Distribution, count: int) -> Floats:
    """Return the chances that a departure leaves 0, 1, ... jobs, given fewer than `count`."""
    from scipy.special import gammainc, gammaln

    values, weights = nodes(sizes)
    if count * len(values) > _MOST_TERMS:
        raise NoFormulaError("the distribution has too many values for a queue this long")
    expected = np.maximum(rate * values, 1e-300)
    k = np.arange(count, dtype=np.float64)[:, None]
    exactly = np.exp(np.maximum(k * np.log(expected) - expected - gammaln(k + 1), -600)) @ weights
    beyond = float(weights @ gammainc(float(count), expected))
    more_than = beyond + np.append(np.cumsum(exactly[:0:-1])[::-1], 0.0)
    chances = np.zeros(count)
    chances[0] = 1.0
    for n in range(1, count):
        upward = chances[0] * more_than[n - 1] + chances[1:n] @ more_than[n - 1 : 0 : -1]
        chances[n] = upward / exactly[0]
        chances /= 1 + chances[n]
    return chances
