"""The replications of a point with tiers: those of the users' requests, and those of each tier."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lbsim.jit import Floats
from lbsim.measure.outcome import Outcome
from lbsim.measure.run_length import WARMUP_BATCHES, RunLength
from lbsim.model.failures import abandons
from lbsim.model.heavy_tails import shared_threads
from lbsim.model.model import Model
from lbsim.model.tier_places import Place, at_or_below, places, with_copies
from lbsim.stats.intervals import Batches, Mean, batch_mean, independent_batches, merged
from lbsim.stats.pooled import Pooled
from lbsim.stats.rare_values import Averages, Unseen, unseen_arrivals, unseen_sizes
from lbsim.workload.tails import unseen_ratio

_FULL = 0.97


def pool(
    model: Model,
    length: RunLength,
    outcomes: Sequence[Outcome],
    job_class: int | None = None,
    is_steady: bool = True,
) -> Pooled:
    """Return the replications of any point, side by side."""
    return (Network if model.tiers else Pooled)(model, length, outcomes, job_class, is_steady)


class TierPooled(Pooled):
    """One tier as a pool of its own. Its jobs are calls, and its length is in its own tries."""

    def __init__(self, whole: "Network", number: int, place: Place) -> None:
        parts = [outcome.tiers[number] for outcome in whole.outcomes]
        super().__init__(place.alone, whole.length, [part.outcome for part in parts])
        self.is_steady, self.number, self.place = whole.is_steady, number, place
        self.where = f" at {place.tier.name}" if whole.model.settings.tiers else ""
        for name in parts[0].sums:
            self.sums[name] = np.array([part.sums[name][WARMUP_BATCHES:] for part in parts])
        self.thread_times = np.array([part.thread_time for part in parts])
        self.visits = float(self.sums["tries"].sum() / max(whole.counts().sum(), 1))
        warmup, jobs = (self.visits * count for count in (whole.length.warmup, whole.length.jobs))
        self.length = replace(whole.length, warmup=math.ceil(warmup), jobs=max(round(jobs), 1))
        self._most_batches = whole.batches

    @cached_property
    def batches(self) -> Batches:
        if self._most_batches.independent == 1 or not self.sums["served"].any():
            return self._most_batches
        own = independent_batches(self.sums["response"], self.sums["served"])
        return self._most_batches._replace(independent=min(own, self._most_batches.independent))

    @cached_property
    def utilization(self) -> float:
        busy_time = np.sum([outcome.occupancy.busy_time for outcome in self.outcomes])
        return float(busy_time / self.spans.sum() / self.model.all_cores)

    @property
    def threads(self) -> float:
        """Those of all its servers; NaN if there is no limit."""
        return (self.place.tier.plan.threads or math.nan) * self.model.settings.servers

    @property
    def thread_use(self) -> float:
        return float(self.thread_times.sum() / self.spans.sum() / self.threads)

    @property
    def is_full(self) -> bool:
        """Whether the cores of some server are busy all the time."""
        times = [t[1] for o in self.outcomes if (t := o.occupancy.by_server) is not None]
        busiest = (np.array(times) / self.model.cores).max(axis=1).sum() if times else 0.0
        return bool(max(self.utilization, busiest / self.spans.sum()) > _FULL)

    @property
    def lacks_threads(self) -> bool:
        """Whether tries wait for threads while the cores have time to spare."""
        waits = (
            max(max(outcome.longest_queues) for outcome in self.outcomes)
            > 2 * self.model.cores_per_queue
        )
        return (
            bool(self.place.tier.plan.threads)
            and not self.is_full
            and (waits or self.thread_use > _FULL)
        )

    def thread_relaxation(self) -> float:
        """Return the tries in which a queue for threads forgets its state, as at cores."""
        threads, use = shared_threads(self.place), self.thread_use
        if not threads or not use < 1 - 1e-9:
            return 0.0
        return 2 * use**2 / (1 - use) ** 2 * self.threads / threads

    @cached_property
    def response(self) -> Mean:
        return batch_mean(self.sums["response"], self.sums["served"], self.batches, None)

    @cached_property
    def wait(self) -> Mean:
        """The wait for a thread and a core, of the tries that answered."""
        return batch_mean(self.sums["answers_wait"], self.sums["answers"], self.batches, None)

    @cached_property
    def unseen(self) -> Unseen:
        """The allowances for its own sizes, for each try."""
        work, tries = self.sums["work"].sum(), self.sums["tries"].sum()
        if not (work and self.sums["answers"].any()):
            return Unseen()
        seen = Averages(work / tries, self.wait.value, tries / self.spans.sum(), self.utilization)
        return unseen_sizes(with_copies(self.place), self.length, len(self.outcomes), seen)


class Network(Pooled):
    """The users' requests, end to end. Its time averages are those of the busiest tier."""

    @cached_property
    def pools(self) -> list[TierPooled]:
        return [TierPooled(self, *pair) for pair in enumerate(places(self.model))]

    @cached_property
    def busiest(self) -> TierPooled:
        return max(self.pools, key=lambda tier: np.nan_to_num(tier.utilization))

    @cached_property
    def _awaits(self) -> NDArray[np.bool_]:
        return at_or_below(self.model)

    def awaited_by(self, tier: TierPooled) -> list[TierPooled]:
        """Return the tiers that a tier's tries may wait for, itself included."""
        return [other for other in self.pools if self._awaits[tier.number, other.number]]

    def holding_up(self, tier: TierPooled) -> TierPooled:
        """Return the tier that is to blame for a tier's queue: another, if threads wait for it."""
        if tier.is_full or not (tier.place.tier.plan.threads or tier.model.requests.max_conns):
            return tier
        below = self.awaited_by(tier)
        full = [other for other in below if other.is_full or other.thread_use > _FULL]
        return min(
            full, key=lambda other: (not other.is_full, len(self.awaited_by(other))), default=tier
        )

    def unseen_wait(self, tier: TierPooled) -> float:
        """Return what huge jobs, its own or those that hold its threads, would add to a try."""
        own, threads = (
            tier.unseen.of_sizes + tier.unseen.of_start * self.is_steady,
            shared_threads(tier.place),
        )
        if not threads or threads * (1 - tier.thread_use) > 1 or not tier.wait.value > 0:
            return own
        return own + tier.wait.value * sum(
            unseen_ratio(other.model.workload.sizes, 2, other.length.jobs * len(self.outcomes))
            for other in self.awaited_by(tier)
            if other.unseen.work and not (other.place.is_outrun or abandons(other.model))
        )

    def _unseen(self, averages: Averages) -> Unseen:
        """A try that a huge job holds up delays its request by as much, at most."""
        tiers = [tier for tier in self.pools if tier.visits]
        of_start = sum(tier.visits * tier.unseen.of_start for tier in tiers)
        of_both = sum(tier.visits * self.unseen_wait(tier) for tier in tiers)
        averages = replace(averages, utilization=self.busiest.utilization)
        return Unseen(
            of_sizes=max(of_both - of_start * self.is_steady, 0.0),
            of_start=of_start,
            work=self.busiest.unseen.work,
            stuck=sum(tier.visits * tier.unseen.stuck for tier in tiers),
            of_queue=self.busiest.unseen.of_queue,
            of_load=sum(tier.visits * tier.unseen.of_load for tier in tiers),
            **unseen_arrivals(self.model, self.length, len(self.outcomes), averages),
        )

    def _time_averages(self) -> dict[str, tuple[Floats, Floats]]:
        tier, spans = self.busiest, self.spans[:, None]
        windows = [(o.occupancy.job_time, o.occupancy.busy_time) for o in tier.outcomes]
        job_time, busy_time = np.array(windows).T[..., None]
        if self.job_class is not None:
            sums = Pooled(tier.model, tier.length, tier.outcomes, self.job_class).sums
            job_time, busy_time = merged(sums["stay"], 1), merged(sums["work"], 1)
        return super()._time_averages() | {
            "mean_jobs": (job_time, spans * tier.model.settings.servers),
            "utilization": (busy_time, spans * tier.model.all_cores),
        }

    def adjusted(self, sums: Floats, counts: Floats, batches: Batches) -> Mean:
        """Return a mean time, with the control variates of the whole."""
        return batch_mean(sums, counts, batches, self._controls)

    def over_time(self, sums: Floats, counts: Floats) -> Mean:
        """Return a ratio of sums by replication."""
        return batch_mean(sums[:, None], counts[:, None], Batches(1), None)
