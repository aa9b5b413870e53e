"""The replications of one point, side by side, and the metrics that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lbsim.jit import Floats
from lbsim.measure.histogram import cumulate
from lbsim.measure.outcome import Outcome
from lbsim.measure.run_length import RunLength
from lbsim.measure.tally import RESPONSE, WAIT, WARMUP_BATCHES, Batch
from lbsim.model.model import Model
from lbsim.model.stability import unseen_ratios
from lbsim.model.time_scales import episode_end
from lbsim.stats.intervals import Mean, batch_mean, independent_batches, merged, ratio
from lbsim.stats.percentiles import PERCENTILES, percentiles


class Pooled:
    """All jobs of a point, or those of one class."""

    def __init__(
        self,
        model: Model,
        length: RunLength,
        outcomes: Sequence[Outcome],
        job_class: int | None = None,
        is_steady: bool = True,
    ) -> None:
        self.model, self.length, self.outcomes = model, length, outcomes
        self.is_steady = is_steady and not model.workload.replays and not episode_end(model)
        self._classes = slice(None) if job_class is None else slice(job_class, job_class + 1)
        self._is_whole = job_class is None
        sums = np.array([o.batches[self._classes] for o in outcomes]).sum(axis=1)
        self.series = dict(zip(Batch.__annotations__, sums.transpose(2, 0, 1), strict=True))
        """Sums by replication and batch, the warm-up included."""
        self.sums = {name: column[:, WARMUP_BATCHES:] for name, column in self.series.items()}
        self.unfinished = np.array([o.unfinished[self._classes].sum() for o in outcomes])
        self.spans = np.array([o.occupancy.span for o in outcomes])

    @cached_property
    def batches(self) -> int:
        """The number of batches of each replication that intervals rest on."""
        if not self.is_steady:
            return 1
        return independent_batches(self.sums["response"], self.sums["served"])

    @cached_property
    def response(self) -> Mean:
        return self._mean("response")

    @cached_property
    def unseen_time(self) -> float:
        """What jobs too rare to have been well seen would add to the mean response."""
        of_own_time, of_wait = unseen_ratios(self.model, self.length.jobs * len(self.outcomes))
        response, wait, served = (self.sums[name].sum() for name in ("response", "wait", "served"))
        added = of_own_time * (response - wait) + of_wait * wait
        return float(added / served) if math.isfinite(of_wait) else math.inf

    def _mean(self, name: str) -> Mean:
        mean = batch_mean(self.sums[name], self.sums["served"], self.batches, self._controls)
        half_width = math.hypot(mean.half_width, self.unseen_time)
        return replace(mean, half_width=half_width if math.isfinite(half_width) else math.nan)

    @cached_property
    def _controls(self) -> Floats | None:
        """Drawn gaps and sizes less their true means, where they are independent and tame."""
        workload = self.model.workload
        if not (self.model.settings.variance_reduction and self.is_steady) or workload.trace:
            return None
        if self.unfinished.any() or workload.sizes.tail_index <= 4:
            return None
        jobs, times, sizes = np.array([o.drawn for o in self.outcomes]).swapaxes(0, 1)
        gaps = workload.think if workload.rate is None else workload.arrivals.renewal
        controls = [sizes / workload.sizes.mean - jobs] if workload.sizes.cv2 > 1e-9 else []
        if gaps is not None and gaps.cv2 > 1e-9 and gaps.tail_index > 4:
            controls.append(times * (workload.rate or 1 / gaps.mean) - jobs)
        return np.stack(controls, axis=-1) if controls else None

    def histogram(self, of: int) -> tuple[Floats, Floats]:
        """Return bin edges, and each replication's jobs below each."""
        return cumulate([[h[of] for h in o.histograms[self._classes]] for o in self.outcomes])

    @cached_property
    def response_histogram(self) -> tuple[Floats, Floats]:
        return self.histogram(RESPONSE)

    @cached_property
    def metrics(self) -> dict[str, Mean]:
        """Every metric, in the order of the summary's columns."""
        sums, served = self.sums, self.sums["served"]
        found = {
            "mean_response": self.response,
            "mean_wait": self._mean("wait"),
        }
        shares = {
            "mean_slowdown": (sums["slowdown"], served),
            "loss_rate": (sums["dropped"], served + sums["dropped"]),
        }
        if self.model.settings.slo is not None:
            shares["slo_miss_rate"] = (sums["missed"], served)
        by_job = _ratios(shares, self.batches)
        found["mean_slowdown"] = by_job.pop("mean_slowdown")
        for of in PERCENTILES:
            histogram = self.response_histogram if of == RESPONSE else self.histogram(of)
            found.update(percentiles(of, *histogram, is_random=self.response.half_width > 0))
        unqueued = [sum(h[WAIT].zero for h in o.histograms[self._classes]) for o in self.outcomes]
        waited = (merged(served, 1) - np.array(unqueued)[:, None], merged(served, 1))
        by_replication = _ratios({**self._time_averages(), "wait_probability": waited}, 1)
        return {**found, **by_replication, **by_job}

    def _time_averages(self) -> dict[str, tuple[Floats, Floats]]:
        spans, servers = self.spans[:, None], self.model.settings.servers
        if self._is_whole:
            rows = [
                (
                    o.occupancy.job_time,
                    o.occupancy.busy_time,
                    o.occupancy.completed,
                    *(o.affinity or ()),
                )
                for o in self.outcomes
            ]
            job_time, busy_time, completed, *affinity = np.array(rows).T[..., None]
        else:
            # The engine's time averages know no classes, so these come from the jobs' own times.
            job_time, completed = merged(self.sums["response"], 1), merged(self.sums["served"], 1)
            busy_time, affinity = job_time - merged(self.sums["wait"], 1), []
        averages = {
            "mean_jobs": (job_time, spans * servers),
            "utilization": (busy_time, spans * self.model.all_cores),
            "throughput": (completed, spans),
        }
        return {**averages, "affinity": (affinity[0], affinity[1])} if affinity else averages

    def counts(self) -> NDArray[np.int64]:
        """Return the measured jobs of each replication, served, dropped or unfinished."""
        left = (self.sums["served"] + self.sums["dropped"]).sum(axis=1)
        return np.asarray(left.astype(np.int64) + self.unfinished)


def _ratios(pairs: dict[str, tuple[Floats, Floats]], batches: int) -> dict[str, Mean]:
    sums, counts = np.moveaxis(np.array(list(pairs.values()), np.float64), 0, -1)
    values, half_widths = ratio(
        merged(sums, batches).reshape(-1, len(pairs)),
        merged(counts, batches).reshape(-1, len(pairs)),
    )
    each = sums.sum(axis=1) / counts.sum(axis=1)
    return {
        name: Mean(float(values[k]), float(half_widths[k]), each[:, k])
        for k, name in enumerate(pairs)
    }
