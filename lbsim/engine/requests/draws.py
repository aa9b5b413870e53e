"""The random values that tries need. Python draws them, so distributions cost no compiling."""

from collections.abc import Callable

import numpy as np

from lbsim.engine.job import Job
from lbsim.engine.random_streams import Streams
from lbsim.engine.requests.rules import RequestRules
from lbsim.jit import Floats, Native, prefetch_at
from lbsim.workload.distributions import Constant, Distribution
from lbsim.workload.workload import Workload

_LEAST_VALUES, _VALUES, _MOST_VALUES = 2**10, 2**14, 2**17
_AHEAD = 32
_PLENTY = 2**40
_PATIENCE, _NETWORK, _BACKOFF, _SIZES = range(100, 104)
"""The purposes of the random streams, clear of the workload's."""


class Supply(Native):
    """Values in one or more lanes, each of which `fill` draws; with no `fill`, one fixed value."""

    switches = ("is_random",)

    def __init__(
        self, fill: Callable[[int, Floats], None] | None, lanes: int = 1, fixed: float = 0.0
    ) -> None:
        self._fill, self._is_used = fill, False
        self.is_random, self.fixed = fill is not None, fixed
        self.length = max(_VALUES // lanes, _LEAST_VALUES) // 2 * 2
        self.values = np.zeros(lanes * self.length if fill else 0)
        self.unused = np.zeros(lanes, np.int64)
        self.least_unused = 0
        self.has_estimates = 0
        """1 in a supply of sizes that has an estimate before each."""

    @classmethod
    def of(cls, law: Distribution | None, streams: Streams, purpose: int) -> "Supply":
        """Return the draws of a distribution; zeros if there is none."""
        if law is None or isinstance(law, Constant):
            return cls(None, fixed=law.mean if law else 0.0)
        rng = streams.generator(purpose)
        return cls(lambda lane, out: law.draw(rng, out))

    def refill(self, least: int) -> None:
        """Draw anew each lane with fewer than `least` values left."""
        if not self._fill or self.least_unused >= least:
            return
        # Each return to Python is costly, so a run that goes on gets longer lanes.
        may_double = self._is_used and 2 * len(self.values) <= _MOST_VALUES
        if (length := max(4 * least, self.length * (1 + may_double))) > self.length:
            self.length, self.unused[:] = length, 0
            self.values = np.empty(len(self.unused) * length)
        for lane in np.flatnonzero(self.unused < least).tolist():
            self._fill(lane, self.values[lane * self.length :][: self.length])
            self.unused[lane] = self.length
        self.least_unused, self._is_used = int(self.unused.min()), True

    def left(self) -> int:
        return self.least_unused if self.is_random else _PLENTY

    def take(self, lane: int) -> float:
        if not self.is_random:
            return self.fixed
        return float(self.values[self.use(lane, 1)])

    def give_size(self, job: Job) -> None:
        """Give a job the next size of its class, and the estimate that goes with it."""
        place = self.use(job.job_class, 1 + self.has_estimates)
        job.true_size, job.estimate = self.values[place + self.has_estimates], self.values[place]

    def use(self, lane: int, count: int) -> int:
        """Use up the last values of a lane, and return the place of the first of them."""
        self.unused[lane] -= count
        self.least_unused = min(self.least_unused, self.unused[lane])
        place = lane * self.length + int(self.unused[lane])
        prefetch_at(self.values, place - _AHEAD)
        return place


class Draws(Native):
    """All supplies. A try takes at most two values from each."""

    def __init__(self, rules: RequestRules, workload: Workload, streams: Streams) -> None:
        backoff = rules.backoff if isinstance(rules.backoff, Distribution) else None
        self.patience = Supply.of(rules.patience, streams, _PATIENCE)
        self.network = Supply.of(rules.network, streams, _NETWORK)
        self.backoff = Supply.of(backoff, streams, _BACKOFF)
        draws_sizes = rules.fresh_sizes or rules.is_tier
        fill = _sizes_of(workload, streams.generator(_SIZES)) if draws_sizes else None
        self.sizes = Supply(fill, len(workload.classes))
        """It has a lane for each class."""
        self.sizes.has_estimates = int(not _is_exact(workload))

    def refill(self, tries: int) -> None:
        """Make sure of the values for so many tries."""
        for supply in (self.patience, self.network, self.backoff, self.sizes):
            supply.refill(2 * tries)

    def room(self) -> int:
        """Return how many tries the values are sure to last for."""
        delays = min(self.patience.left(), self.network.left(), self.backoff.left())
        return min(delays, self.sizes.left()) // 2


def _is_exact(workload: Workload) -> bool:
    return workload.estimates is not None and workload.estimates.exact


def _sizes_of(workload: Workload, rng: np.random.Generator) -> Callable[[int, Floats], None]:
    """Return what draws a class's sizes and estimates: for a trace, rows of that class."""
    trace, rows_of = None if workload.draws_own_sizes else workload.trace, {}

    def fill(job_class: int, out: Floats) -> None:
        sizes, estimates = (out, out) if _is_exact(workload) else np.empty((2, len(out) // 2))
        if trace is None:
            workload.classes[job_class].sizes.draw(rng, sizes)
        else:
            jobs = trace.jobs
            if jobs.job_class is not None and job_class not in rows_of:
                rows_of[job_class] = np.flatnonzero(jobs.job_class == job_class)
            members = rows_of.get(job_class, ())
            rows = rng.choice(members if len(members) else len(jobs.size), len(sizes))
            sizes[:] = jobs.size[rows] * trace.size_factor
            if jobs.estimate is not None and workload.estimates is None:
                estimates[:] = jobs.estimate[rows] * trace.size_factor
        if _is_exact(workload):
            return
        if workload.estimates:
            workload.estimates.draw(rng, sizes, workload.sizes, estimates)
        out[1::2], out[::2] = sizes, estimates

    return fill
