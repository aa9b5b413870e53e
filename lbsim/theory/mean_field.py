"""Many exponential servers of rate 1, where each job goes to the best of d drawn at random.

By jobs, the share s(i) of servers with at least i jobs drifts by
load (s(i-1)^d - s(i)^d) - (s(i) - s(i+1)), and rests at load^((d^i - 1) / (d - 1)) (Mitzenmacher
2001). With n servers it is off by V / n, where V follows from the drift's Jacobian A, its Hessian
B and the noise Q: A W + W A' + Q = 0 and A V + B : W / 2 = 0 (Gast, Bortolussi and Tribastone
2018).
"""

import math
from functools import lru_cache

import numpy as np

from lbsim.theory.arguments import check_counts, check_positive, check_stable
from lbsim.theory.job_counts import listed_tail
from lbsim.theory.markovian import delays_behind, mm1
from lbsim.theory.steady_state import Delay, SteadyState
from lbsim.workload.distributions.base import Floats


def _check(load: float, d: int) -> None:
    check_positive(load=load)
    check_counts(d=d)
    check_stable(load)


def _resting_shares(load: float, d: int) -> Floats:
    """Return s(0), s(1), ... down to the first that is zero as a float."""
    shares = [1.0]
    while shares[-1] > 0:
        shares.append(load * shares[-1] ** d)
    return np.array(shares)


def supermarket(load: float, d: int = 2) -> SteadyState:
    """Describe one server under the shortest of d queues, FCFS, in the limit of many servers."""
    _check(load, d)
    if d == 1:
        return mm1(load)
    shares = _resting_shares(load, d)
    response, wait = delays_behind(-np.diff(shares[1:]) / load, 1.0, 1)
    return SteadyState(
        source="supermarket model",
        kind="limit",
        throughput=load,
        utilization=load,
        mean_service=1.0,
        mean_wait=float(shares[2:].sum()) / load,
        wait_probability=load**d,
        response=response,
        wait=wait,
        tail=listed_tail(-np.diff(shares)),
    )


@lru_cache(maxsize=1024)
def supermarket_correction(load: float, d: int = 2, replace: bool = True) -> float:
    """Return C such that n servers hold about C / n more jobs each than in the limit."""
    from scipy.linalg import solve_continuous_lyapunov

    _check(load, d)
    if d == 1:
        return 0.0
    shares = _resting_shares(load, d)
    s = shares[1:]
    slope = load * d * s ** (d - 1)
    jacobian = np.diag(-slope - 1) + np.diag(slope[:-1], -1) + np.eye(len(s), k=1)
    # At rest each level is entered as often as it is left.
    noise = np.diag(-2 * np.diff(s, append=0.0))
    variances = np.diag(solve_continuous_lyapunov(jacobian, -noise))
    # Drawing distinct servers makes it a little rarer that all d are long.
    spread = variances if replace else variances - s * (1 - s)
    joining = load * d * (d - 1) / 2 * s ** (d - 2) * spread
    return float(np.linalg.solve(jacobian, np.diff(joining, prepend=0.0)).sum())


def least_work(load: float, d: int = 2) -> SteadyState:
    """Describe one server under the least work of d, FCFS, in the limit of many servers.

    P(T > t) = (load^d + (1 - load^d) e^((d-1) t))^(1 / (1-d)), from Hellemans' thesis.
    """
    from scipy.special import hyp2f1

    _check(load, d)
    if d == 1:
        return mm1(load)
    busy, idle = load**d, -math.expm1(d * math.log(load))

    def sf(t: float) -> float:
        return math.exp(-t - math.log(idle + busy * math.exp((1 - d) * t)) / (d - 1))

    def isf(p: float) -> float:
        return -math.log(p) + (math.log1p(-busy * p ** (d - 1)) - math.log(idle)) / (d - 1)

    # The sum over k >= 1 of busy^k / (1 + k (d-1)).
    wait = busy / d * float(hyp2f1(1.0, d / (d - 1), 1 + d / (d - 1), busy))
    return SteadyState(
        source="least-work-of-d limit",
        kind="limit",
        throughput=load,
        utilization=load,
        mean_service=1.0,
        mean_wait=wait,
        wait_probability=busy,
        response=Delay(sf, 1.0, isf),
        wait=Delay(lambda t: busy * sf(t) ** d, 1.0, lambda p: isf((p / busy) ** (1 / d))),
    )
