"""Independent gaps of any distribution: G/M/m, and a bound and approximations for G/G/m.

An arrival to G/M/1 finds the server busy with the chance s that solves s = A(mu (1 - s)), where A
is the Laplace transform of a gap. Its response is exponential with rate mu (1 - s).
"""

import math
from collections.abc import Callable

import numpy as np

from lbsim.theory.arguments import (
    DistributionLike,
    NoFormulaError,
    as_distribution,
    check_counts,
    check_not_negative,
    check_positive,
    check_stable,
)
from lbsim.theory.markovian import erlang_c, geometric_queue
from lbsim.theory.quadrature import nodes
from lbsim.theory.steady_state import SteadyState, root_of_decreasing
from lbsim.workload.distributions import Distribution

_Odds = Callable[[float], tuple[float, float]]


def gm1(
    arrival_rate: float,
    gaps: DistributionLike,
    service_rate: float = 1.0,
    *,
    every: int = 1,
    share: float = 1.0,
) -> SteadyState:
    """Solve G/M/1. The gaps are scaled so that jobs reach the server at `arrival_rate`.

    The server may get only `every` n-th job of the stream, or a random `share` of it.
    """
    check_positive(arrival_rate=arrival_rate, service_rate=service_rate, share=share)
    check_not_negative(**{"1 - share": 1 - share})
    check_counts(every=every)
    load = arrival_rate / service_rate
    check_stable(load)
    odds = _odds(as_distribution(gaps), load, every, share)
    idle = _idle_chance(odds, load)
    no, yes = odds(idle)
    return geometric_queue("G/M/1", arrival_rate, service_rate, idle, yes / (no + yes))


def gmm_wait(
    rate: float, gaps: Distribution, mean_size: float, cores: int, every: int = 1, share: float = 1
) -> float:
    """Return the exact mean wait of G/M/m, by Takacs' formula."""
    load = _load(rate, mean_size, cores)
    odds = _odds(gaps, load, every, share)
    idle = _idle_chance(odds, load)
    if idle > 1 - 1e-12:
        return 0.0

    def tilt(pace: float) -> float:
        no, yes = odds(pace)
        return (no / (no + yes) - pace) / (idle - pace)

    # The terms can be far beyond a float, so they are summed in logarithms.
    log_product, logs = 0.0, [-math.log(idle)]
    for busy in range(1, cores + 1):
        pace = busy / cores
        no, yes = odds(pace)
        log_product += math.log((cores - busy + 1) / busy) + math.log(no) - math.log(yes)
        # At the root, the tilt is 0 / 0, and its limit is taken from both sides.
        is_root = abs(pace - idle) < 1e-6 * idle
        factor = (tilt(idle * 0.9999) + tilt(idle * 1.0001)) / 2 if is_root else tilt(pace)
        logs.append(log_product + math.log(factor * (no + yes) / no))
    return math.exp(-np.logaddexp.reduce(logs)) * mean_size / (cores * idle**2)


def two_phase_wait(
    rate: float, gaps: Distribution, sizes: Distribution, every: int = 1, share: float = 1
) -> float:
    """Approximate the mean wait of G/G/1 by solving it for like sizes of two exponential phases.

    With B the transform of those sizes, the wait is the sum of 1 / r over the two roots of
    A(r) B(-r) = 1, less the phases' means. Sizes that vary less than Erlang-2 are extrapolated.
    """
    load = _load(rate, sizes.mean, 1)
    odds = _odds(gaps, load, every, share)
    idle = _idle_chance(odds, load)
    is_variable = sizes.cv2 > 1 + 1e-6
    long, short = _phase_means(sizes) if is_variable else (0.5, 0.5)

    def excess(root: float) -> float:
        # For a mean of 1, B(-r) = (1 + (1 - long - short) r) / ((1 - long r) (1 - short r)).
        no, yes = odds(root)
        return (long * short * root - 1) + no / (no + yes) * (1 / root + 1 - long - short)

    pole = 1 / long  # One root lies on each side of it.
    slow = root_of_decreasing(lambda root: excess(root) if root < pole else -1.0, pole / 2)
    fast = pole + root_of_decreasing(lambda step: -excess(pole + step), pole)
    if slow == 0:
        raise NoFormulaError("the gaps vary too much for G/G/1 to be solved at this load")
    wait = 1 / slow + 1 / fast - long - short
    if not is_variable:
        wait += (1 / idle - 1 - wait) * (2 * sizes.cv2 - 1)
    return max(wait, 0.0) * sizes.mean


def _phase_means(sizes: Distribution) -> tuple[float, float]:
    """Fit two exponentials to three moments, or to two as a gamma law would, at a mean of 1."""
    second, third = (1 + sizes.cv2) / 2, sizes.moment(3) / sizes.mean**3 / 6
    if not 1.001 * second**2 < third < math.inf:
        third = second * (1 + 2 * sizes.cv2) / 3
    total, product = (third - second) / (second - 1), (third - second**2) / (second - 1)
    long = (total + math.sqrt(total**2 - 4 * product)) / 2
    return long, product / long


def _odds(gaps: Distribution, load: float, every: int, share: float) -> _Odds:
    """Build the odds that a timer, at this share of all cores' rate, rings within a gap or not."""
    log_transform = _log_transform(gaps)

    def odds(pace: float) -> tuple[float, float]:
        exponent = every * log_transform(pace * share / (load * every))
        return -math.expm1(exponent), share * math.exp(exponent)

    return odds


def _idle_chance(odds: _Odds, load: float) -> float:
    """Return 1 - s."""

    def excess(idle: float) -> float:
        no, yes = odds(idle)
        return no / (no + yes) / idle - 1

    idle = min(root_of_decreasing(excess, 1 - load), 1.0)
    if idle < 1e-20:
        raise NoFormulaError("the gaps vary too much for G/M/1 to be solved at this load")
    return idle


def _log_transform(gap: Distribution) -> Callable[[float], float]:
    """Build log E[exp(-s A)] for the gap A scaled to mean 1."""
    if gap.memoryless:
        return lambda s: -math.log1p(s)
    values, weights = nodes(gap)
    scaled = values / gap.mean

    def log_transform(s: float) -> float:
        drop = float(weights @ np.expm1(-s * scaled))
        if drop > -0.5:
            return math.log1p(drop)
        kept = float(weights @ np.exp(-s * scaled))
        return math.log(kept) if kept else -math.inf

    return log_transform


def _load(arrival_rate: float, mean_size: float, servers: int, **variability: float) -> float:
    check_positive(arrival_rate=arrival_rate, mean_size=mean_size)
    check_not_negative(**variability)
    check_counts(servers=servers)
    check_stable(load := arrival_rate * mean_size / servers)
    return load


def kingman_bound(arrival_rate: float, mean_size: float, ca2: float, cs2: float) -> float:
    """Bound the mean wait of G/G/1 from above; ca2 and cs2 are the `cv2` of gaps and sizes."""
    load = _load(arrival_rate, mean_size, 1, ca2=ca2, cs2=cs2)
    return (ca2 + load**2 * cs2) / (2 * arrival_rate * (1 - load))


def marchal_wait(arrival_rate: float, mean_size: float, ca2: float, cs2: float) -> float:
    """Approximate the mean wait of G/G/1 by scaling Kingman's bound to be exact for M/G/1."""
    bound = kingman_bound(arrival_rate, mean_size, ca2, cs2)
    load = arrival_rate * mean_size
    return bound * load**2 * (1 + cs2) / (1 + load**2 * cs2)


def ggm_wait(arrival_rate: float, mean_size: float, ca2: float, cs2: float, servers: int) -> float:
    """Approximate the mean wait of G/G/m as that of M/M/m times (ca2 + cs2) / 2."""
    load = _load(arrival_rate, mean_size, servers, ca2=ca2, cs2=cs2)
    markovian = erlang_c(servers, load * servers) * mean_size / (servers * (1 - load))
    return markovian * (ca2 + cs2) / 2


def mgm_wait(arrival_rate: float, mean_size: float, cs2: float, servers: int) -> float:
    """Approximate the mean wait of M/G/m as that of M/M/m times (1 + cs2) / 2."""
    return ggm_wait(arrival_rate, mean_size, 1.0, cs2, servers)
