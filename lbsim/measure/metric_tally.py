"""Adds up the user's own metrics. The kernel lists the jobs, and Python calls the functions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.engine.job import NEVER, Job
from lbsim.jit import Floats, Int32, Native, Record, records
from lbsim.measure.cells import Cells, as_matrix, take_in_later
from lbsim.measure.metric_values import FinishedJob, MetricValues, rows_of
from lbsim.measure.run_length import WARMUP_BATCHES
from lbsim.model.model import Model

BINS_AN_OCTAVE, MAGNITUDES = 4, 1024
BIN_OF_ONE = MAGNITUDES // 2
_BLOCK = 2**14
"""The jobs that a function gets at once: enough to pay for the call, and few enough for a cache."""


class Departure(Record):
    """A job that has left. One that failed has an infinite wait."""

    number: int
    key: int
    true_size: float
    estimate: float
    arrival: float
    started: float
    own_time: float
    wait: float
    host: Int32
    job_class: Int32
    tries: Int32
    batch: Int32


class Values(Record):
    """Sums over the jobs of one class in one cell, of those that a metric does not leave out."""

    jobs: float
    total: float


@dataclass(frozen=True)
class MetricSums:
    """What one replication measured of one metric. Each array is by class."""

    batches: Floats
    """The fields of `Values`, by measured batch."""
    least: Floats
    greatest: Floats
    magnitudes: NDArray[Any]
    """A histogram of the logarithms of the absolute values that are not zero."""
    are_whole: bool


class MetricTally(Native):
    """A buffer that the kernel fills, and the sums that it is emptied into."""

    def __init__(self, model: Model, cells: Cells) -> None:
        self._cells, self._metrics = cells, model.metrics
        self._values = [MetricValues(metric) for metric in model.metrics]
        self._names = np.array([kind.name for kind in model.workload.classes], object)
        shape = (cells.halves, len(model.metrics), len(self._names))
        self._sums = records(Values, shape[1] * shape[2] * cells.count)
        self._least, self._greatest = np.full(shape, np.inf), np.full(shape, -np.inf)
        self._magnitudes = np.zeros((*shape, MAGNITUDES), np.int64)
        self.departures = records(Departure, 0)
        self.count = 0

    def add(self, job: Job, batch: int, own_time: float, wait: float, tries: int) -> None:
        row = self.departures[self.count]
        self.count += 1
        row.number, row.key, row.true_size = job.number, job.key, job.true_size
        row.estimate, row.arrival, row.started = job.estimate, job.arrival, job.started
        row.own_time, row.wait, row.tries, row.batch = own_time, wait, tries, batch
        row.host, row.job_class = job.host, job.job_class

    def prepare(self, most: int) -> None:
        """Make room for `most` further jobs."""
        if self.count + most > len(self.departures):
            self._empty()
        if most > len(self.departures):
            self.departures = records(Departure, most + _BLOCK)

    def carry_on(self, longer: Cells) -> None:
        """Follow the run to a greater length, after `sums` has emptied the buffer."""
        self._sums, self._cells = self._cells.regrouped(self._sums, longer), longer
        self._least[0], self._greatest[0] = self._least.min(axis=0), self._greatest.max(axis=0)
        take_in_later(self._magnitudes)

    def sums(self) -> tuple[MetricSums, ...]:
        """Return each metric's sums over the measured jobs, and let go of the buffer."""
        self._empty()
        self.departures = records(Departure, 0)
        batches = self._cells.as_batches(self._sums)[:, WARMUP_BATCHES:]
        counts = self._magnitudes[0].astype(np.min_scalar_type(self._magnitudes[0].max()))
        least, greatest = self._least[0].copy(), self._greatest[0].copy()
        return tuple(
            MetricSums(sums, least[k], greatest[k], counts[k], self._values[k].are_whole)
            for k, sums in enumerate(np.split(batches, len(self._values)))
        )

    def _empty(self) -> None:
        filled, self.count = np.asarray(self.departures)[: self.count], 0
        for first in range(0, len(filled), _BLOCK):
            block = filled[first : first + _BLOCK]
            jobs = self._as_jobs(block)
            served = np.flatnonzero(block["wait"] < NEVER)
            for number, metric in enumerate(self._metrics):
                if metric.traits.failures or len(served) == len(block):
                    self._take(number, jobs, block["job_class"], block["batch"])
                elif len(served):
                    places = block["job_class"][served], block["batch"][served]
                    self._take(number, rows_of(jobs, served), *places)

    def _as_jobs(self, block: NDArray[Any]) -> FinishedJob:
        origin, wait = self._cells.length.origin, block["wait"]
        arrival, response = block["arrival"] - origin, block["own_time"] + wait
        with np.errstate(all="ignore"):
            slowdown = response / block["own_time"]
        columns: dict[str, Any] = {
            "number": block["number"],
            "class_name": self._names[block["job_class"]],
            "key": block["key"],
            "server": block["host"].astype(np.int64),
            "tries": block["tries"].astype(np.int64),
            "failed": wait == NEVER,
            "size": block["true_size"],
            "estimate": block["estimate"],
            "arrival": arrival,
            "start": block["started"] - origin,
            "finish": arrival + response,
            "response": response,
            "wait": wait,
            "slowdown": slowdown,
        }
        return FinishedJob(**columns)

    def _take(self, number: int, jobs: FinishedJob, classes: Any, batches: Any) -> None:
        values = self._values[number].of(jobs)
        if (is_out := np.isnan(values)).any():
            values, classes, batches = values[~is_out], classes[~is_out], batches[~is_out]
        sums = as_matrix(self._sums).reshape(len(self._values), -1, 2)[number]
        cells = classes * self._cells.count + batches
        sums[:, 0] += np.bincount(cells, minlength=len(sums))
        sums[:, 1] += np.bincount(cells, values, len(sums))
        halves = (batches >= self._cells.first_later).astype(np.intp)
        groups = (halves * len(self._values) + number) * len(self._names) + classes
        np.minimum.at(self._least.reshape(-1), groups, values)
        np.maximum.at(self._greatest.reshape(-1), groups, values)
        (rows,) = values.nonzero()
        bins = (np.log2(abs(values[rows])) * BINS_AN_OCTAVE + BIN_OF_ONE).clip(0).astype(np.intp)
        np.add.at(self._magnitudes.reshape(-1), groups[rows] * MAGNITUDES + bins, 1)
