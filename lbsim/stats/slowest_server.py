"""Finds, in the data, the server that takes longest to forget its state.

A few busy servers among many can hide in the overall mean while their queues are still growing.
The work at a server moves as a Brownian motion: over a time t it has variance s t, where s is the
sum of its jobs' squared times over the span. With an idle share d, it relaxes in s / d^2. A
balancer, a buffer or a closed system can hold a busy server's queue in a narrow band, and then
it relaxes in the time that it takes to cross the band: 4 V / s, for a variance V of the work. The
lesser of the two is taken. Both grow with the run while a server takes in more than it finishes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from lbsim.jit import Floats
from lbsim.model.stability import lasting_speeds, service_rates
from lbsim.stats.pooled import Pooled

_MEDIAN_ERROR = 1.25
"""The standard error of a median, over that of a mean."""


@dataclass(frozen=True)
class Slowest:
    """The longest relaxation time, in arrivals to the whole system, and whose it is."""

    jobs: float = 0.0
    who: str = ""


def slowest_server(pooled: Pooled) -> Slowest:
    """Look at the average server, at those that stand out, and at each replication's busiest."""
    if pooled.outcomes[0].backlogs is None or not pooled.sums["served"].any():
        return Slowest()
    by_server = _by_server(pooled)
    (_, replications, count), cores = by_server.shape, pooled.model.cores_per_queue
    busy, variance, jobs = by_server[0], by_server[1], by_server[5]
    span = pooled.spans.mean()
    found = {"the average server": _relaxation(_average(by_server), cores, 0.0)}
    noise = np.sqrt(variance.mean() / span / replications) / cores
    typical = np.median(busy, axis=0)
    threshold = np.median(typical) + _MEDIAN_ERROR * noise * _beyond_chance(count)
    (unusual,) = np.nonzero(typical > threshold)
    if len(unusual):
        allowance = ndtri(1 - 0.5 / len(unusual)) / np.sqrt(span * replications)
        times = _relaxation(by_server[:, :, unusual].mean(axis=1), cores, allowance)
        found[f"server {unusual[times.argmax()]}"] = times.max()
    # A policy may draw its layout anew in each replication, and so make another server hot.
    most = service_rates(pooled.model) * span
    loads = jobs / most
    level = np.median(loads)
    excess = (loads - level) / np.sqrt(np.maximum(level, 1 / most) / most)
    (hot,) = np.nonzero(excess.max(axis=1) > _beyond_chance(count * replications) + 1)
    if len(hot):
        busiest = by_server[:, hot, excess[hot].argmax(axis=1)].mean(axis=1)
        places = set(excess[hot].argmax(axis=1).tolist())
        who = f"server {places.pop()}" if len(places) == 1 else "the busiest server"
        found[who] = np.maximum(_relaxation(busiest, cores, 0.0), found.get(who, 0.0))
    who = max(found, key=lambda name: float(found[name]))
    return Slowest(float(found[who]) * pooled.length.jobs / float(span), who)


def _beyond_chance(count: int) -> float:
    """Return the standard errors that one of `count` equal servers passes once in 100 runs."""
    return float(ndtri(1 - 0.01 / count))


def _average(by_server: Floats) -> Floats:
    """Return a server whose work varies as much as the servers' does on average."""
    busy, variance, nominal, work, square, jobs = by_server.mean(axis=1)
    spread = (square - work * work).mean()
    return np.array([busy.mean(), variance.mean(), nominal.mean(), 0.0, spread, jobs.mean()])


def _by_server(pooled: Pooled) -> Floats:
    """Return six measures, each by replication and server.

    They are the busy share; s in real time; s at full speed; the mean and the mean square of the
    work present, as time at full speed; and the jobs served.
    """
    model, outcomes, spans = pooled.model, pooled.outcomes, pooled.spans[:, None]
    served, _, _, squares = np.moveaxis(np.array([o.by_server for o in outcomes]), 2, 0)
    busy_time = np.array([o.occupancy.by_server for o in outcomes])[:, 1]
    work, square = np.swapaxes(np.array([o.backlogs for o in outcomes]), 0, 1)
    nominal, speeds = squares / spans, model.speeds
    stretch = model.settings.cores / model.workload.sizes.mean * speeds / service_rates(model)
    busy = busy_time / spans / model.cores_per_queue
    return np.array(
        [busy, nominal * stretch**2, nominal, work / speeds, square / speeds**2, served]
    )


def _relaxation(server: Floats, cores: int, allowance: float) -> Floats:
    """Return the relaxation time. `allowance` is for the busiest of many being so by chance."""
    busy, variance, nominal, work, square, _ = server
    idle = np.maximum(1 - busy, 1e-12) * cores + allowance * np.sqrt(variance)
    times = np.minimum(variance / idle**2, 4 * (square - work * work) / nominal)
    return np.asarray(np.nan_to_num(times))


def measured_loads(pooled: Pooled) -> Floats | None:
    """Return the work of each server's measured jobs, over what it can do while they arrive."""
    model = pooled.model
    if pooled.outcomes[0].by_server is None or model.queues == 1:
        return None
    _, wait, response, _ = np.array([o.by_server for o in pooled.outcomes]).sum(axis=0).T
    trace = model.workload.trace if model.workload.replays else None
    span = trace.span * len(pooled.outcomes) if trace else pooled.spans.sum()
    stretch = model.speeds / lasting_speeds(model)
    return np.asarray((response - wait) * stretch / (span * model.settings.cores))
