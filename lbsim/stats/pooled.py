"""The replications of one point, side by side, and the metrics that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lbsim.config.percentiles import USUAL_PERCENTILES
from lbsim.jit import Floats
from lbsim.measure.outcome import Outcome
from lbsim.measure.run_length import WARMUP_BATCHES, RunLength
from lbsim.measure.tally import RESPONSE, WAIT, Batch
from lbsim.measure.try_tally import TryBatch
from lbsim.model.failures import can_fail, has_outcomes, times_out
from lbsim.model.heavy_tails import infinite_mean
from lbsim.model.model import Model
from lbsim.stats.intervals import (
    TOO_FEW,
    Batches,
    Mean,
    batch_mean,
    batched_ratio,
    independent_batches,
    merged,
)
from lbsim.stats.own_metrics import OwnValues, Run
from lbsim.stats.percentiles import TALLIED_AS, Histograms, percentiles
from lbsim.stats.rare_events import bounded, cluster_size
from lbsim.stats.rare_values import Averages, Unseen, unseen, unseen_power
from lbsim.stats.request_metrics import RequestSums, goodput
from lbsim.stats.time_averages import time_averages
from lbsim.workload.tails import is_heavy

_OF_SUCCESSES = ("wait_probability", "slo_miss_rate")
_SHARES = (*_OF_SUCCESSES, "loss_rate")


class Pooled:
    """All jobs of a point, or those of one class."""

    visits = 1.0
    """Its jobs for each user's request."""
    where = ""
    """Words that name its tier."""

    def __init__(
        self,
        model: Model,
        length: RunLength,
        outcomes: Sequence[Outcome],
        job_class: int | None = None,
        is_steady: bool = True,
    ) -> None:
        self.model, self.length, self.outcomes = model, length, outcomes
        self.is_steady = is_steady and not (model.workload.replays or model.settings.is_episode)
        self._classes = slice(None) if job_class is None else slice(job_class, job_class + 1)
        self.job_class = job_class
        self._is_whole = job_class is None
        sums = np.array([o.batches[self._classes] for o in outcomes]).sum(axis=1)
        self.series = dict(zip(Batch.__annotations__, sums.transpose(2, 0, 1), strict=True))
        """Sums by replication and batch, the warm-up included."""
        self.sums = {name: column[:, WARMUP_BATCHES:] for name, column in self.series.items()}
        self.sums |= self._sums_of_tries()
        self.unfinished = np.array([o.unfinished[self._classes].sum() for o in outcomes])
        self.starved = np.array([o.starved[self._classes].sum() for o in outcomes])
        self.spans = np.array([o.occupancy.span for o in outcomes])

    def _sums_of_tries(self) -> dict[str, Floats]:
        """Return the fields of `TryBatch`; if no job can fail or repeat, those needed."""
        tries = [o.tries.batches[self._classes].sum(axis=0) for o in self.outcomes if o.tries]
        if not tries:
            stay = self.sums["response"]
            return {"lost": self.sums["dropped"], "stay": stay, "work": stay - self.sums["wait"]}
        columns = np.array(tries)[:, WARMUP_BATCHES:].transpose(2, 0, 1)
        return dict(zip(TryBatch.__annotations__, columns, strict=True))

    @cached_property
    def batches(self) -> Batches:
        """The batches of each replication that intervals rest on."""
        if not self.is_steady:
            return Batches(1)
        think = self.model.workload.think
        # Users in long thinks shift a whole replication, which a test on its batches can miss.
        if think and is_heavy(think) and len(self.outcomes) > 1:
            return Batches(1, are_alike=True)
        count = independent_batches(self.sums["response"], self.sums["served"])
        if self.model.has_requests:
            count = min(count, independent_batches(self.sums["dropped"], self.ended))
        return Batches(count, are_alike=not self.model.workload.arrivals.period)

    @property
    def pools(self) -> Sequence["Pooled"]:
        """Each pool of servers: the tiers, or else this one."""
        return (self,)

    @property
    def ended(self) -> Floats:
        """By replication and batch, the measured requests that succeeded or failed."""
        return np.asarray(self.sums["served"] + self.sums["dropped"])

    @cached_property
    def response(self) -> Mean:
        return self._mean("response")

    @cached_property
    def unseen(self) -> Unseen:
        """The allowances for what the run cannot have seen of its inputs."""
        response, wait, served = (self.sums[name].sum() for name in ("response", "wait", "served"))
        if not served:
            return Unseen()
        occupancies, span = [outcome.occupancy for outcome in self.outcomes], self.spans.sum()
        averages = Averages(
            own_time=(response - wait) / served,
            wait=wait / served,
            throughput=sum(o.completed for o in occupancies) / span * self.ended.sum() / served,
            utilization=sum(o.busy_time for o in occupancies) / span / self.model.all_cores,
        )
        return self._unseen(averages)

    def _unseen(self, averages: Averages) -> Unseen:
        return unseen(self.model, self.length, len(self.outcomes), averages)

    def _mean(self, name: str) -> Mean:
        mean = batch_mean(self.sums[name], self.sums["served"], self.batches, self._controls)
        mean = _unless_scarce(mean).widened(math.hypot(self.unseen.of_sizes, self.unseen.of_thinks))
        # This one is a bias that is known, not a bound on one, so it adds in full.
        return replace(mean, half_width=mean.half_width + self.unseen.of_start * self.is_steady)

    @cached_property
    def _controls(self) -> Floats | None:
        """Drawn gaps and sizes less their true means, where they are independent and tame."""
        workload = self.model.workload
        if not (self.model.settings.variance_reduction and self.is_steady) or workload.trace:
            return None
        heaviest = min(tier.workload.sizes.tail_index for tier in self.model.tier_models)
        if self.unfinished.any() or heaviest <= 4:
            return None
        jobs, times, sizes = np.array([o.drawn for o in self.outcomes]).swapaxes(0, 1)
        gaps = workload.think if workload.rate is None else workload.arrivals.renewal
        # A control whose true mean is only estimated would shift the result by that error.
        if not (workload.sizes.is_exact and (gaps is None or gaps.is_exact)):
            return None
        controls = [sizes / workload.sizes.mean - jobs] if workload.sizes.cv2 > 1e-9 else []
        if gaps is not None and gaps.cv2 > 1e-9 and gaps.tail_index > 4:
            controls.append(times * (workload.rate or 1 / gaps.mean) - jobs)
            # Huge gaps that were never drawn would pass for a run that is busier than usual.
            if self.unseen.gaps * jobs.sum() > controls[-1].std() * math.sqrt(jobs.size):
                return None
        return np.stack(controls, axis=-1) if controls else None

    @cached_property
    def _responses(self) -> Histograms:
        return Histograms.of(self.outcomes, self._classes, RESPONSE)

    @property
    def response_histogram(self) -> tuple[Floats, Floats]:
        """Bin edges, and each replication's jobs below each."""
        return self._responses.edges, self._responses.below

    @cached_property
    def is_random(self) -> bool:
        """Whether another run could differ, as the replications or the batches do."""
        _, half_width = batched_ratio(self.sums["response"], self.sums["served"], self.batches)
        if self.model.has_requests and not self.sums["served"].any():
            return self.model.workload.is_random
        is_erratic = any(0 < tier.requests.error_rate < 1 for tier in self.model.tier_models)
        return bool(half_width > 0) or self._ratios["utilization"].half_width > 0 or is_erratic

    @cached_property
    def metrics(self) -> dict[str, Mean]:
        """Every metric, in the order of the summary's columns."""
        ratios = {name: self._with_allowances(name, mean) for name, mean in self._ratios.items()}
        found = {
            "mean_response": self.response,
            "mean_wait": self._mean("wait"),
            "mean_slowdown": ratios.pop("mean_slowdown"),
        }
        reported = self.model.settings.percentiles_with(USUAL_PERCENTILES)
        for measure, of in TALLIED_AS.items():
            seen = (
                self._responses
                if of == RESPONSE
                else Histograms.of(self.outcomes, self._classes, of)
            )
            wanted = [each for each in reported if each.measure == measure]
            ranked = percentiles(wanted, seen, self.is_random, self.unseen.stuck)
            found.update({name: self._for_load(mean) for name, mean in ranked.items()})
        if not self.request_metrics:
            return found | ratios | self._own_means()
        offered = self.ended.sum() / self.spans.sum()
        rate = goodput(ratios["throughput"], self.request_metrics["failure_rate"], offered)
        found |= ratios | {"throughput": rate, "goodput": rate} | self.request_metrics
        if not self.model.has_requests:
            found["failure_rate"] = found["loss_rate"]
        return found | self._own_means()

    @cached_property
    def own_values(self) -> dict[str, OwnValues]:
        """The values of each of the user's own metrics."""
        by_metric = zip(*(outcome.metrics for outcome in self.outcomes), strict=True)
        return {
            metric.name: OwnValues(parts, self._classes)
            for metric, parts in zip(self.model.metrics, by_metric, strict=False)
        }

    def _own_means(self) -> dict[str, Mean]:
        if not self.own_values:
            return {}
        _, noise = batched_ratio(self.sums["response"], self.sums["served"], self.batches)
        allowance = math.inf if self.is_steady and infinite_mean(self.model) else self._allowance
        edges, below = self.response_histogram
        jobs = self.length.jobs * len(self.outcomes)
        run = Run(
            batches=self.batches,
            is_random=self.is_random,
            unseen=float(allowance and allowance / noise),
            of_power=lambda power: self.unseen.work and unseen_power(self.model, jobs, power),
            responses=(edges, below.sum(axis=0)),
            as_share=self._share_among,
        )
        return {name: values.mean(run) for name, values in self.own_values.items()}

    @property
    def _allowance(self) -> float:
        """By how much rare inputs may have moved the mean response."""
        unseen = self.unseen
        return math.hypot(unseen.of_sizes, unseen.of_thinks) + unseen.of_start * self.is_steady

    @cached_property
    def request_metrics(self) -> dict[str, Mean]:
        """Failures, tries and wasted work, where requests can fail or be tried twice."""
        if not has_outcomes(self.model):
            return {}
        return RequestSums(
            self.model, self.sums, self.unfinished, self.batches, self._as_share
        ).metrics()

    @cached_property
    def _ratios(self) -> dict[str, Mean]:
        sums, served = self.sums, self.sums["served"]
        by_job = {
            "mean_slowdown": (sums["slowdown"], served),
            "loss_rate": (sums["lost"], self.ended),
        }
        if self.model.settings.slo is not None:
            by_job["slo_miss_rate"] = (sums["missed"], served)
        unqueued = [sum(h[WAIT].zero for h in o.histograms[self._classes]) for o in self.outcomes]
        waited = (merged(served, 1) - np.array(unqueued)[:, None], merged(served, 1))
        by_replication = {**self._time_averages(), "wait_probability": waited}
        return {**_ratios(by_replication, Batches(1)), **_ratios(by_job, self.batches)}

    def _time_averages(self) -> dict[str, tuple[Floats, Floats]]:
        return time_averages(self.model, self.outcomes, None if self._is_whole else self.sums)

    def _for_load(self, mean: Mean) -> Mean:
        """Let a percentile move as much as the mean may, where the load rests on an estimate."""
        share = self.unseen.of_load and self.unseen.of_load / self.response.value
        return mean.widened(share * mean.value) if share else mean

    def _with_allowances(self, name: str, mean: Mean) -> Mean:
        """Widen a ratio's interval for rare inputs, and bound a share that was seldom seen."""
        unseen, model, error = self.unseen, self.model, self._allowance
        if name in _SHARES:
            return (
                mean if name == "loss_rate" and not model.loses_jobs else self._as_share(mean, name)
            )
        of_time = unseen.gaps * (not model.settings.users)
        shares = {
            "mean_slowdown": error / np.float64(self.response.value),
            "mean_jobs": np.nan_to_num(error / np.float64(self.response.value), posinf=math.inf)
            + unseen.of_queue
            + of_time,
            "utilization": unseen.work + of_time,
            "throughput": unseen.work * bool(model.settings.users or can_fail(model))
            + unseen.stuck * times_out(model)
            + of_time,
        }
        return _unless_scarce(mean).widened(shares.get(name, 0.0) * mean.value)

    def _as_share(self, mean: Mean, name: str = "") -> Mean:
        is_of_successes = self.model.has_requests and name in _OF_SUCCESSES
        count = self.sums["served"].sum() if is_of_successes else self.counts().sum()
        return self._share_among(mean, count)

    def _share_among(self, mean: Mean, count: float) -> Mean:
        is_scarce = mean.value < 0.5 and not mean.half_width <= mean.value
        if is_scarce and self.is_random and not self.model.workload.replays:
            mean = bounded(mean, count, cluster_size(self.model, self._responses.below))
        return mean.widened(self.unseen.stuck + self.unseen.work * mean.value)

    def counts(self) -> NDArray[np.int64]:
        """Return the measured jobs of each replication, served, dropped or unfinished."""
        return np.asarray(self.ended.sum(axis=1).astype(np.int64) + self.unfinished)


def _unless_scarce(mean: Mean) -> Mean:
    """Withhold an interval that is wider than its value: it rests on a handful of events."""
    return replace(mean, withheld=TOO_FEW) if mean.half_width > mean.value else mean


def _ratios(pairs: dict[str, tuple[Floats, Floats]], batches: Batches) -> dict[str, Mean]:
    sums, counts = np.moveaxis(np.array(list(pairs.values()), np.float64), 0, -1)
    values, half_widths = batched_ratio(sums, counts, batches)
    each = sums.sum(axis=1) / counts.sum(axis=1)
    return {
        name: Mean(float(values[k]), float(half_widths[k]), each[:, k])
        for k, name in enumerate(pairs)
    }
