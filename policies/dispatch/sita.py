"""Size-interval task assignment."""

from itertools import pairwise

import numpy as np

from lbsim.plugin import Dispatch, Field, Floats, Job, Routing, Servers, SizeIntervals, System, Time


class Sita(Dispatch):
    """Size-interval task assignment: each server takes one range of estimated job sizes.

    Server i takes the estimates above cutoffs[i - 1], up to and including cutoffs[i]. The default
    cut-offs share out the work by speed x cores. They are exact for exact estimates, and else come
    from a sample. A size that many jobs have is not split, so the loads may then be unequal.
    """

    cutoffs: tuple[Time, ...] | None = Field(None, min_length=1)

    def check(self, system: System) -> None:
        if system.servers > 10_000:
            raise ValueError("it allows at most 10,000 servers; lower servers")
        if self.cutoffs is None:
            return
        rising = all(low < high for low, high in pairwise((0.0, *self.cutoffs)))
        if len(self.cutoffs) != system.servers - 1 or not rising:
            raise ValueError(
                f"with servers = {system.servers}, cutoffs must be {system.servers - 1} positive "
                "sizes in rising order"
            )

    def setup(self, system: System) -> None:
        self.bounds = system.shared("bounds", lambda: self.find_bounds(system))

    def choose(self, servers: Servers, job: Job) -> int:
        low, high = 0, len(self.bounds)
        while low < high:
            middle = (low + high) // 2
            if self.bounds[middle] < job.estimate:
                low = middle + 1
            else:
                high = middle
        return low

    def find_bounds(self, system: System) -> Floats:
        if self.cutoffs is not None:
            return np.array(self.cutoffs)
        wanted = np.cumsum(system.strengths)[:-1] / system.strengths.sum()
        if not system.exact_estimates:
            estimates, work_below = _sampled_work(system)
            return np.asarray(estimates[work_below.searchsorted(wanted)])
        # Positive floats are ordered as their bits are, so 63 halvings find each bound exactly.
        low = np.zeros(len(wanted), np.int64)
        high = np.full(len(wanted), system.sizes.mean * 1e100).view(np.int64)
        for _ in range(63):
            middle = low + (high - low) // 2
            work = system.sizes.partial_moment(1, middle.view(np.float64))
            enough = work >= wanted * system.sizes.mean * (1 - 1e-12)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high.view(np.float64)

    def routing(self, system: System) -> Routing:
        return SizeIntervals(tuple(self.find_bounds(system).tolist()))

    def shares(self, system: System) -> Floats:
        bounds = self.find_bounds(system)
        if system.exact_estimates:
            below = system.sizes.partial_moment(1, bounds) / system.sizes.mean
        else:
            estimates, work_below = _sampled_work(system)
            below = np.append(0.0, work_below)[estimates.searchsorted(bounds, "right")]
        return np.diff(below, prepend=0.0, append=1.0)


def _sampled_work(system: System) -> tuple[Floats, Floats]:
    """Return sorted estimates, and the share of the work that has each estimate or less."""
    sizes, estimates = system.estimate_sample()
    order = estimates.argsort()
    work = sizes[order].cumsum()
    return estimates[order], work / work[-1]
