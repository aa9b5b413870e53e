"""Birth-death queues: M/M/1, M/M/m and M/M/m/B, served first come, first served.

With births b(k) and deaths d(k), p(k+1) = p(k) b(k) / d(k+1). The products are taken as sums of
logarithms, so that nothing overflows however many servers there are.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lbsim.config.errors import ConfigError
from lbsim.theory.arguments import NoFormulaError, check_counts, check_positive, check_stable
from lbsim.theory.job_counts import JobCounts, geometric_tail, listed_tail
from lbsim.theory.steady_state import Delay, SteadyState
from lbsim.workload.distributions.base import Floats

_MOST_STATES = 2_000_000
_MOST_STAGES = 1_000
_LOG_UNDERFLOW = -750


def check_states(count: float) -> None:
    """Refuse a chain that is too long to hold."""
    if count > _MOST_STATES:
        raise NoFormulaError(f"the chain has {count:.3g} states; at most {_MOST_STATES:,} fit")


def birth_death(births: ArrayLike, deaths: ArrayLike) -> Floats:
    """Return the chances of states 0 to n, given the n rates from k to k+1 and from k+1 to k."""
    up, down = np.asarray(births, dtype=np.float64), np.asarray(deaths, dtype=np.float64)
    if up.ndim != 1 or up.shape != down.shape:
        raise ConfigError("births and deaths must be two lists of one length")
    if not np.all((up >= 0) & (down > 0) & np.isfinite(up) & np.isfinite(down)):
        raise ConfigError("births must be 0 or more, deaths above 0, and all of them finite")
    with np.errstate(divide="ignore"):
        logs = np.concatenate(([0.0], np.cumsum(np.log(up) - np.log(down))))
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def erlang_b(servers: int, offered: float) -> float:
    """Return the share of jobs lost with no waiting room; `offered` is arrival rate x mean size."""
    check_counts(servers=servers)
    check_positive(offered=offered)
    # 1/B is the sum of m (m-1) ... (m-k+1) / a^k, a bell around k = m - a.
    spare = max(servers - offered, 0.0)
    if -(spare**2) / (2 * servers) < _LOG_UNDERFLOW:
        return 0.0
    terms = min(servers, int(spare + 10 * math.sqrt(servers)) + 40)
    check_states(terms)
    logs = np.cumsum(np.log((servers - np.arange(terms)) / offered))
    top = max(float(logs.max()), 0.0)
    return math.exp(-top) / (math.exp(-top) + float(np.exp(logs - top).sum()))


def erlang_c(servers: int, offered: float) -> float:
    """Return the share of jobs that wait in M/M/m; `offered` is arrival rate x mean size."""
    lost = erlang_b(servers, offered)
    check_stable(offered / servers)
    return servers * lost / (servers - offered + offered * lost)


def mm1(arrival_rate: float, service_rate: float = 1.0) -> SteadyState:
    """Solve M/M/1."""
    check_positive(arrival_rate=arrival_rate, service_rate=service_rate)
    load = arrival_rate / service_rate
    check_stable(load)
    return geometric_queue("M/M/1", arrival_rate, service_rate, 1 - load, load)


def geometric_queue(
    source: str, arrival_rate: float, service_rate: float, idle: float, busy: float
) -> SteadyState:
    """Describe one exponential server, which arrivals find idle and busy with these chances."""
    load, drain = arrival_rate / service_rate, service_rate * idle
    return SteadyState(
        source=source,
        throughput=arrival_rate,
        utilization=load,
        mean_service=1 / service_rate,
        mean_wait=busy / drain,
        wait_probability=busy,
        variance_jobs=load * (1 + busy - load) / idle / idle,
        variance_response=1 / drain / drain,
        response=Delay.exponential(drain),
        wait=Delay.exponential(drain, busy),
        tail=geometric_tail(load, busy),
    )


def mmm(
    arrival_rate: float, service_rate: float = 1.0, servers: int = 1, capacity: int | None = None
) -> SteadyState:
    """Solve M/M/m, or M/M/m/B if at most `capacity` jobs fit, those in service included."""
    check_positive(arrival_rate=arrival_rate, service_rate=service_rate)
    check_counts(servers=servers)
    if capacity is None:
        return _unbounded(arrival_rate, service_rate, servers)
    check_counts(capacity=capacity)
    if capacity < servers:
        raise ConfigError(f"capacity = {capacity} is below servers = {servers}; raise it")
    load = arrival_rate / (servers * service_rate)
    if (capacity - servers) * math.log(load) < _LOG_UNDERFLOW:
        return _unbounded(arrival_rate, service_rate, servers)
    check_states(capacity)
    deaths = np.minimum(np.arange(1, capacity + 1), servers) * service_rate
    chances = birth_death(np.full(capacity, arrival_rate), deaths)
    source = "Erlang B" if capacity == servers else "M/M/m/B"
    return replace(
        queue_of_chain(source, chances, service_rate, servers), loss_rate=chances[-1].item()
    )


def _unbounded(arrival_rate: float, service_rate: float, servers: int) -> SteadyState:
    if servers == 1:
        return mm1(arrival_rate, service_rate)
    offered = arrival_rate / service_rate
    waits = erlang_c(servers, offered)
    load, drain = offered / servers, (servers - offered) * service_rate
    slower, gap = min(drain, service_rate), abs(drain - service_rate)

    def response_sf(t: float) -> float:
        overlap = -math.expm1(-gap * t) / gap if gap else t
        return math.exp(-service_rate * t) + waits * service_rate * math.exp(-slower * t) * overlap

    waiting_variance = load * waits * (1 + load - load * waits) / (1 - load) ** 2
    return SteadyState(
        source="M/M/m (Erlang C)",
        throughput=arrival_rate,
        utilization=load,
        mean_service=1 / service_rate,
        mean_wait=waits / drain,
        wait_probability=waits,
        variance_jobs=offered * (1 + waits) + waiting_variance,
        variance_response=waits * (2 - waits) / drain**2 + 1 / service_rate**2,
        response=Delay(response_sf, 1 / slower),
        wait=Delay.exponential(drain, waits),
        tail=_erlang_tail(servers, offered, waits),
    )


def _erlang_tail(servers: int, offered: float, waits: float) -> JobCounts:
    def tail(lengths: ArrayLike) -> Floats:
        from scipy.special import gammainc

        k = np.asarray(lengths, dtype=np.float64)
        # Below m jobs the chances are those of a Poisson distribution, scaled.
        beyond = gammainc(float(servers), offered)
        between = (gammainc(np.clip(k, 1, servers), offered) - beyond) / (1 - beyond)
        queued = waits * (offered / servers) ** np.maximum(k - servers, 0)
        return np.where(k < 1, 1.0, queued + (1 - waits) * between)

    def exactly(jobs: ArrayLike) -> Floats:
        from scipy.special import gammaincc, gammaln

        k, load = np.asarray(jobs, dtype=np.float64), offered / servers
        poisson = np.exp(k * math.log(offered) - offered - gammaln(k + 1))
        queued = waits * (1 - load) * load ** np.maximum(k - servers, 0)
        return np.where(k < servers, (1 - waits) * poisson / gammaincc(servers, offered), queued)

    return JobCounts(tail, exactly)


def queue_of_chain(source: str, chances: Floats, service_rate: float, servers: int) -> SteadyState:
    """Describe exponential servers from the chances of 0, 1, 2, ... jobs."""
    jobs = np.arange(len(chances), dtype=np.float64)
    serving = np.minimum(jobs, servers)
    busy = float(chances @ serving)
    # As many arrivals find k jobs as departures leave k.
    found = chances[1:] * serving[1:] / busy
    response, wait = delays_behind(found, service_rate, servers)
    stages = np.maximum(jobs[:-1] - (servers - 1), 0)
    mean_stages = float(found @ stages)
    stage_variance = mean_stages + float(found @ (stages - mean_stages) ** 2)
    return SteadyState(
        source=source,
        throughput=busy * service_rate,
        utilization=min(busy / servers, 1.0),
        mean_service=1 / service_rate,
        mean_wait=mean_stages / (servers * service_rate),
        wait_probability=min(float(found[servers:].sum()), 1.0),
        variance_jobs=float(chances @ (jobs - chances @ jobs) ** 2),
        variance_response=(stage_variance / servers**2 + 1) / service_rate**2,
        response=response,
        wait=wait,
        tail=listed_tail(chances),
    )


def delays_behind(
    found: Floats, service_rate: float, servers: int
) -> tuple[Delay, Delay] | tuple[None, None]:
    """Build the response and the wait of a job that finds k others with chance found[k]."""
    likely = np.flatnonzero(found[servers:] > 1e-16)
    if len(likely) > _MOST_STAGES:
        return None, None
    chances, stages = found[servers:][likely], (likely + 1).astype(np.float64)
    at_once = float(found[:servers].sum())
    pace = servers * service_rate

    def wait_sf(t: float) -> float:
        from scipy.special import gammaincc

        return float(chances @ gammaincc(stages, pace * t))

    def response_sf(t: float) -> float:
        serving = float(chances @ _in_service(stages, servers, service_rate * t))
        return min(wait_sf(t) + serving + at_once * math.exp(-service_rate * t), 1.0)

    scale = 1 / service_rate + float(chances @ stages) / pace
    return Delay(response_sf, scale), Delay(wait_sf, scale)


def _in_service(stages: Floats, servers: int, t: float) -> Floats:
    """Return the chance of being in service at t, after waiting for so many completions."""
    from scipy.special import gammainc, gammaln, hyp1f1, xlogy

    poisson = np.exp(xlogy(stages, servers * t) - servers * t - gammaln(stages + 1))
    if servers == 1:
        return np.asarray(poisson)
    others = (servers - 1) * t
    early = others < stages
    few, many = stages[~early], stages[early]
    chance = np.empty(len(stages))
    chance[early] = poisson[early] * hyp1f1(1.0, many + 1, others)
    chance[~early] = np.exp(-t - few * math.log1p(-1 / servers)) * gammainc(few, others)
    return chance
