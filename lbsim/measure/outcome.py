"""What one replication measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.engine.servers.cluster import Cluster
from lbsim.jit import Floats
from lbsim.measure.histogram import Bins
from lbsim.measure.metric_tally import MetricSums
from lbsim.measure.try_tally import TrySums
from lbsim.measure.window_sums import WindowSums

_EXACT_LENGTHS = 1024
_MOST_STEPS = 2000
"""Enough steps of 1% to pass any queue that fits in memory."""


def tail_lengths(cores: int, count: int) -> NDArray[np.int64]:
    """Return the first lengths at which tails are kept: every one, then in steps of 1%."""
    exact = cores + _EXACT_LENGTHS
    steps = np.arange(min(count - exact, _MOST_STEPS))
    return np.append(np.arange(min(count, exact)), (exact * 1.01**steps).astype(np.int64))


@dataclass(frozen=True)
class Occupancy:
    """Time averages over the stretch in which the measured jobs arrived."""

    span: float
    completed: int
    """The requests that succeeded."""
    job_time: float
    busy_time: float
    time_at_least: Floats
    """Server-time spent with at least each of `tail_lengths` jobs."""
    by_server: Floats | None
    """Each server's job-time and busy time."""
    hits: tuple[int, int] | None = None
    """The jobs that found their key in a cache, and all that had a key."""


def occupancy_of(cluster: Cluster, span: float, completed: int, lists_servers: bool) -> Occupancy:
    """Return the time averages of a settled cluster, which were restarted `span` ago."""
    times = cluster.time_at_length[: cluster.longest + 1]
    at_least = times[::-1].cumsum()[::-1]
    lengths = tail_lengths(cluster.cores, count=len(times))
    return Occupancy(
        span=span,
        completed=completed,
        job_time=float(at_least[1:].sum()),
        busy_time=cluster.busy_time(span),
        time_at_least=at_least[lengths[lengths < len(times)]],
        by_server=cluster.server_times(span) if lists_servers else None,
        hits=(cluster.caches.hits, cluster.caches.lookups) if cluster.cached else None,
    )


@dataclass(frozen=True)
class TierOutcome:
    """What one replication measured of one tier."""

    outcome: "Outcome"
    """The tier as a pool of its own, whose jobs are calls. Its only histogram is of responses."""
    sums: dict[str, Floats]
    """By batch: the fields of `Calls`, and the tries that answered, and their wait."""
    thread_time: float


@dataclass(frozen=True)
class Deadlock:
    """Tries that wait for each other in a ring."""

    tiers: tuple[int, ...]
    """The tiers whose threads or connections they hold and wait for."""
    requests: int
    """How many requests had arrived when it was found."""


@dataclass(frozen=True)
class Outcome:
    """Sums, not yet averages, so that replications can be pooled."""

    batches: Floats
    """The fields of `Batch`, by class and batch."""
    drawn: Floats
    """By measured batch: the jobs drawn, and the sums of their gaps and of their sizes."""
    histograms: list[list[Bins]]
    """By class: response, wait and slowdown."""
    extremes: Floats
    """By class, and by response, wait and slowdown: the least and the greatest."""
    values: Floats | None
    """If there are few measured jobs, the response, wait, slowdown and class of each."""
    by_size: Bins
    by_server: Floats | None
    """The fields of `ServerSums`, by server."""
    backlogs: Floats | None
    """By server, the mean and the mean square of the work present, over five instants."""
    occupancy: Occupancy
    longest_queues: tuple[int, ...]
    """The longest queue at the start of the measured jobs, and after each quarter of them."""
    longest_at: int
    """The server with the longest queue after the last quarter."""
    starved: NDArray[Any]
    """By class, the jobs that came in the warm-up and outlasted all the measured arrivals."""
    unfinished: NDArray[Any]
    """By class, the measured jobs that had not left at the end."""
    out_of_memory: bool
    """Whether the run was cut, for that reason or by a `deadlock`."""
    end_time: float
    present: Floats
    """Rows of a time and the jobs then at all servers, from the first measured job to the last."""
    course: NDArray[Any] | None
    """An episode's `Stretch` records."""
    timeline: WindowSums | None
    affinity: tuple[int, int] | None
    """Repeat visits of keys that reached the key's usual server, and all repeat visits."""
    records: NDArray[Any] | None
    """`Entry` records of the measured jobs."""
    tries: TrySums | None = None
    """None where every job is one try that succeeds."""
    tiers: tuple[TierOutcome, ...] = ()
    """With tiers, the sums over tries and the time averages above are those of all together."""
    paths: Bins | None = None
    """By bin of the response: the requests, and the parts of their critical paths in each tier."""
    slices: NDArray[Any] | None = None
    """`Slice` records of the first measured jobs."""
    deadlock: Deadlock | None = None
    endless_tiers: tuple[int, ...] = ()
    """Those whose calls back were still going on when a replay was stopped."""
    metrics: tuple[MetricSums, ...] = ()
    """The user's own, in the order of `Model.metrics`."""

    def work_by_server(self) -> Floats | None:
        """Return each server's tries that it worked on, their time on a core, and its squares."""
        if self.tries and self.tries.by_server is not None:
            return self.tries.by_server.T[2:]
        if self.by_server is None:
            return None
        served, wait, response, squares = self.by_server.T
        return np.array([served, response - wait, squares])
