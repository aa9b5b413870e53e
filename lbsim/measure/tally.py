"""Adds up the jobs that leave, inside the event loop."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from lbsim.engine.job import DROPPED, NEVER, SERVED, SHED, Job
from lbsim.engine.servers.state import SERVERS_IN_CACHE
from lbsim.engine.sink import BUFFERED, Sink
from lbsim.jit import (
    Floats,
    Record,
    add_four,
    either,
    float_bits,
    outlined,
    prefetch,
    records,
)
from lbsim.measure.cells import Cells, as_matrix, take_in_later
from lbsim.measure.drawn_sums import DrawnSums
from lbsim.measure.histogram import BINS, SHIFT, Bins, first_bits
from lbsim.measure.job_log import JobLog
from lbsim.measure.metric_tally import MetricTally
from lbsim.measure.run_length import WARMUP_BATCHES, RunLength
from lbsim.measure.timeline import Timeline, timeline_windows
from lbsim.measure.try_tally import TrySums, TryTally
from lbsim.model.model import Model
from lbsim.workload.chunks import Chunk

MOST_SERVERS_LISTED = 100_000
MOST_VALUES_KEPT = 20_000
"""With no more jobs than this in all replications, percentiles are exact."""

RESPONSE, WAIT, SLOWDOWN = range(3)

# Jobs wait in a small buffer, so that their arithmetic is done with vector instructions. These are
# the starts of its columns: the real ones, then the whole ones.
_BUFFER = BUFFERED
_NUMBER, _SIZE, _OWN_TIME, _RESPONSE, _WAIT, _SLOWDOWN = range(0, 6 * _BUFFER, _BUFFER)
_HOST, _CLASS, _BATCH, _SIZE_BIN, _RESPONSE_BIN, _WAIT_BIN, _SLOWDOWN_BIN = range(
    0, 7 * _BUFFER, _BUFFER
)


class Group(Record):
    """Sums over the measured jobs of one size."""

    served: float
    wait: float
    response: float
    slowdown: float


class ServerSums(Record):
    """Sums over the measured jobs of one server."""

    served: float
    wait: float
    response: float
    own_time_squared: float


class Extremes(Record):
    """The least and the greatest of one measure, over the measured jobs of one class."""

    least: float
    greatest: float


class Batch(Record):
    """Sums over the jobs of one class in one stretch of arrival numbers. Failures are `dropped`."""

    served: float
    wait: float
    response: float
    slowdown: float
    dropped: float
    missed: float


class Tally(Sink):
    """The sums and histograms of one replication. `checkpoint` is called for every chunk."""

    switches: ClassVar[tuple[str, ...]] = ("has_timeline", "has_log", "has_metrics", "prefetches")

    def __init__(self, model: Model, length: RunLength, checkpoint: Callable[[], None]) -> None:
        settings, classes = model.settings, len(model.workload.classes)
        self._checkpoint = checkpoint
        self.reals, self.wholes = np.zeros(6 * _BUFFER), np.zeros(7 * _BUFFER, np.int32)
        self.buffered = 0
        self.warmup, self.classes, self.servers = float(length.warmup), classes, settings.servers
        self.warmup_scale = WARMUP_BATCHES / max(length.warmup, 1)
        self._use(cells := Cells(length))
        self.has_slo = settings.slo is not None
        self.slo = (settings.slo or 0.0) * (1 + 1e-12)
        self.size_origin = first_bits(model.workload.sizes.mean)
        self.time_origin = first_bits(model.workload.sizes.mean / max(settings.speeds))
        self.slowdown_origin = first_bits(2.0**59)
        self.batches = records(Batch, classes * cells.count)
        self.histograms = np.zeros(cells.halves * classes * 3 * BINS, np.int64)
        self.extremes = records(Extremes, cells.halves * classes * 3)
        np.asarray(self.extremes)["least"] = np.inf
        self.keeps_values = length.jobs * model.replications <= MOST_VALUES_KEPT
        self.values = np.full(4 * length.jobs if self.keeps_values else 0, -1.0)
        self.notes_all = self.keeps_values or classes > 1
        self.by_size = records(Group, cells.halves * BINS)
        self.lists_servers = settings.servers <= MOST_SERVERS_LISTED
        self.has_one_server = settings.servers == 1
        self.prefetches = self.lists_servers and model.queues > SERVERS_IN_CACHE
        listed = settings.servers if self.lists_servers else 1
        self.by_server = records(ServerSums, cells.halves * listed)
        self._has_tries = model.has_requests or model.loses_jobs
        self.tries = TryTally(model, cells, self._has_tries and self.lists_servers)
        self.speeds = model.speeds if model.sheds else np.ones(1)
        self.fate_at_once = DROPPED if settings.capacity else SHED
        windows = timeline_windows(model, length)
        self.has_timeline = windows is not None
        if windows:
            self.timeline = Timeline(windows)
        self.has_log = settings.record_jobs or model.workload.has_keys
        if self.has_log:
            self.log = JobLog(model, length)
        self.has_metrics = bool(model.metrics)
        if self.has_metrics:
            self.metrics = MetricTally(model, cells)
        self._drawn = DrawnSums(cells)

    def _use(self, cells: Cells) -> None:
        self._cells, self.cells, self.measured_cells = cells, cells.count, cells.first_later
        self.first_later, self.end = float(cells.length.total), float(cells.end)
        self.measured_scale = cells.measured / max(cells.length.jobs, 0.5)

    def carry_on(self, length: RunLength) -> None:
        """Measure up to a greater length. All the later jobs so far must be within it."""
        cells = Cells(length)
        self.batches = self._cells.regrouped(self.batches, cells)
        self._use(cells)
        for sums in (self.histograms, as_matrix(self.by_size), as_matrix(self.by_server)):
            take_in_later(sums)
        first, later = np.asarray(self.extremes).reshape(2, -1)
        first["least"] = np.minimum(first["least"], later["least"])
        first["greatest"] = np.maximum(first["greatest"], later["greatest"])
        self.tries.carry_on(cells)
        self._drawn.carry_on(cells)
        if self.has_log:
            self.log.carry_on(length)
        if self.has_metrics:
            self.metrics.carry_on(cells)

    def job_fields(self) -> frozenset[str]:
        if self.has_log or self.has_metrics:
            return frozenset(("arrival", "started", "key"))
        return frozenset(("arrival",) if self.has_timeline else ())

    def see_drawn(self, chunk: Chunk) -> None:
        self._checkpoint()
        self._drawn.add(chunk)

    def prepare(self, most: int) -> None:
        if self.has_log:
            self.log.prepare(most)
        if self.has_metrics:
            self.metrics.prepare(most)

    def drawn(self) -> Floats:
        """Return, by measured batch, the number of jobs and the sums of their gaps and sizes."""
        return self._drawn.by_batch()

    def sums(self) -> Floats:
        """Return the fields of `Batch` by class and batch."""
        return self._cells.as_batches(self.batches)

    def server_sums(self) -> Floats:
        """Return the fields of `ServerSums` by server."""
        return self._cells.first_half(self.by_server).copy()

    def extreme_values(self) -> Floats:
        """Return the fields of `Extremes` by class and measure."""
        return self._cells.first_half(self.extremes).reshape(-1, 3, 2).copy()

    def try_sums(self) -> TrySums | None:
        """Return the sums over tries, unless every job is one try that succeeds."""
        if not self._has_tries:
            return None
        return self.tries.sums_with_served(self.sums(), self.server_sums())

    def successes(self, completed: int) -> int:
        """Return the requests that have succeeded, given the jobs that servers have completed."""
        return completed

    def accounted(self) -> int:
        """Return the number of measured jobs that have left."""
        measured = self._cells.of_measured(self.batches)
        return int((measured["served"] + measured["dropped"]).sum())

    def trimmed(self) -> tuple[list[list[Bins]], Bins]:
        """Return each class's three histograms, and the sums by size."""
        origins = (self.time_origin, self.time_origin, self.slowdown_origin)
        histograms = [
            [Bins.trimmed(origin, row, row) for origin, row in zip(origins, rows, strict=True)]
            for rows in self.histograms.reshape(-1, 3, BINS)[: self.classes]
        ]
        by_size = self._cells.first_half(self.by_size)
        return histograms, Bins.trimmed(self.size_origin, by_size, by_size[:, 0])

    def kept_values(self) -> Floats | None:
        """Return each measured job's response, wait, slowdown and class, if there are few."""
        rows = self.values.reshape(-1, 4)
        return rows[rows[:, -1] >= 0] if self.keeps_values else None

    def batch_of(self, number: float) -> float:
        """Return a job's cell within its class, once rounded down; `cells` if it has none."""
        measured = WARMUP_BATCHES + (number - self.warmup + 0.5) * self.measured_scale
        return min(
            either(number < self.warmup, number * self.warmup_scale, measured), float(self.cells)
        )

    def cell_of(self, number: int, job_class: int) -> int:
        return job_class * self.cells + int(self.batch_of(float(number)))

    def is_counted(self, number: int) -> bool:
        """Tell whether a job is measured, or would be if the run were carried on."""
        return self.warmup <= number < self.end

    def bin_of(self, value: float, origin: int) -> int:
        return min(max(float_bits(value) - origin, 0) >> SHIFT, BINS - 1)

    def add_dropped(self, job: Job, stay: float) -> None:
        if self.has_timeline:
            self.timeline.add_failed(job.arrival, stay, True, 1)
        if self.has_log:
            self.log.add(job, stay, SHED if stay > 0 else self.fate_at_once, 1)
        if self.has_metrics:
            self.list_for_metrics(job, 1.0, NEVER, 1)
        self.count_failure(job, 1, True)
        if self.is_counted(job.number):
            work = job.attained / self.speeds[job.host] if stay > 0 else 0.0
            self.tries.add_try(self.cell_of(job.number, job.job_class), stay, work, False)
            self.tries.add_visit(job.host, work, True, job.number >= self.first_later)

    def count_failure(self, job: Job, tries: int, is_lost: bool) -> None:
        if job.number < self.end:
            cell = self.cell_of(job.number, job.job_class)
            self.batches[cell].dropped += 1
            self.tries.add_request(cell, tries, is_lost)

    def buffer_served(self, job: Job, own_time: float, wait: float) -> None:
        if self.has_timeline:
            self.timeline.add_served(job.arrival, own_time + wait)
        if self.has_log:
            self.log.add(job, own_time + wait, SERVED, 1)
        if self.has_metrics:
            self.list_for_metrics(job, own_time, wait, 1)
        self.buffer(job, own_time, wait)

    def list_for_metrics(self, job: Job, own_time: float, wait: float, tries: int) -> None:
        if self.is_counted(job.number):
            self.metrics.add(job, int(self.batch_of(float(job.number))), own_time, wait, tries)

    def buffer(self, job: Job, own_time: float, wait: float) -> None:
        reals, wholes, row = self.reals, self.wholes, self.buffered
        reals[_NUMBER + row], reals[_SIZE + row] = job.number, job.true_size
        reals[_OWN_TIME + row], reals[_WAIT + row] = own_time, wait
        wholes[_HOST + row], wholes[_CLASS + row] = job.host, job.job_class
        if self.prefetches:
            prefetch(self.by_server[job.host])
        self.buffered = row + 1

    def flush_if_full(self) -> None:
        if self.buffered == _BUFFER:
            self.flush()

    @outlined
    def flush(self) -> None:
        reals, wholes = self.reals, self.wholes
        # With one class a new extreme is rare, and the vector loop can rule it out.
        news, of_response = int(self.notes_all), self.extremes[RESPONSE]
        of_wait, of_slowdown = self.extremes[WAIT], self.extremes[SLOWDOWN]
        differs, first_batch, first_class = 0, int(self.batch_of(reals[_NUMBER])), wholes[_CLASS]
        for row in range(min(self.buffered, _BUFFER)):
            response = reals[_RESPONSE + row] = reals[_OWN_TIME + row] + reals[_WAIT + row]
            slowdown = reals[_SLOWDOWN + row] = response / reals[_OWN_TIME + row]
            wholes[_BATCH + row] = np.int32(self.batch_of(reals[_NUMBER + row]))
            wholes[_SIZE_BIN + row] = self.bin_of(reals[_SIZE + row], self.size_origin)
            wholes[_RESPONSE_BIN + row] = self.bin_of(response, self.time_origin)
            wholes[_WAIT_BIN + row] = self.bin_of(reals[_WAIT + row], self.time_origin)
            wholes[_SLOWDOWN_BIN + row] = self.bin_of(slowdown, self.slowdown_origin)
            differs |= (wholes[_BATCH + row] ^ first_batch) | (wholes[_CLASS + row] ^ first_class)
            news |= (response < of_response.least) | (response > of_response.greatest)
            news |= (reals[_WAIT + row] < of_wait.least) | (reals[_WAIT + row] > of_wait.greatest)
            news |= (slowdown < of_slowdown.least) | (slowdown > of_slowdown.greatest)
        if not differs and WARMUP_BATCHES <= wholes[_BATCH] < self.measured_cells and self.buffered:
            self.count_alike()
        else:
            for row in range(self.buffered):
                if wholes[_BATCH + row] < self.cells:
                    self.count(row)
        for cell in range(3 * self.buffered if news else 0):
            self.note_value(cell // 3, cell % 3)
        self.buffered = 0

    def count_alike(self) -> None:
        """Count jobs of one class and measured batch. Sums in memory would wait for each other."""
        reals, job_class = self.reals, self.wholes[_CLASS]
        waits = responses = slowdowns = squares = 0.0
        for row in range(self.buffered):
            waits += reals[_WAIT + row]
            responses += reals[_RESPONSE + row]
            slowdowns += reals[_SLOWDOWN + row]
            squares += reals[_OWN_TIME + row] * reals[_OWN_TIME + row]
            self.break_down(row, job_class, False, self.lists_servers and not self.has_one_server)
        batch = self.batches[job_class * self.cells + self.wholes[_BATCH]]
        add_four(batch, self.buffered, waits, responses, slowdowns)
        for row in range(self.buffered if self.has_slo else 0):
            batch.missed += reals[_RESPONSE + row] > self.slo
        if self.has_one_server:
            add_four(self.by_server[0], self.buffered, waits, responses, squares)

    def count(self, row: int) -> None:
        reals, wholes = self.reals, self.wholes
        batch = self.batches[wholes[_CLASS + row] * self.cells + wholes[_BATCH + row]]
        add_four(batch, 1.0, reals[_WAIT + row], reals[_RESPONSE + row], reals[_SLOWDOWN + row])
        if wholes[_BATCH + row] >= WARMUP_BATCHES:
            if self.has_slo:
                batch.missed += reals[_RESPONSE + row] > self.slo
            is_later = wholes[_BATCH + row] >= self.measured_cells
            self.break_down(row, wholes[_CLASS + row], is_later, self.lists_servers)

    def break_down(self, row: int, job_class: int, is_later: bool, by_server: bool) -> None:
        """Add a measured job to the histograms, and to the sums by size and by server."""
        reals, wholes = self.reals, self.wholes
        first = (job_class + is_later * self.classes) * 3 * BINS
        wait, response = reals[_WAIT + row], reals[_RESPONSE + row]
        self.histograms[first + RESPONSE * BINS + wholes[_RESPONSE_BIN + row]] += 1
        self.histograms[first + WAIT * BINS + wholes[_WAIT_BIN + row]] += 1
        self.histograms[first + SLOWDOWN * BINS + wholes[_SLOWDOWN_BIN + row]] += 1
        group = self.by_size[wholes[_SIZE_BIN + row] + is_later * BINS]
        add_four(group, 1.0, wait, response, reals[_SLOWDOWN + row])
        if by_server:
            squared = reals[_OWN_TIME + row] * reals[_OWN_TIME + row]
            server = self.by_server[wholes[_HOST + row] + is_later * self.servers]
            add_four(server, 1.0, wait, response, squared)

    def note_value(self, row: int, of: int) -> None:
        """Update the extremes of one measure, and keep the value if there are few."""
        if WARMUP_BATCHES <= self.wholes[_BATCH + row] < self.cells:
            value, job_class = self.reals[_RESPONSE + of * _BUFFER + row], self.wholes[_CLASS + row]
            is_later = self.wholes[_BATCH + row] >= self.measured_cells
            extremes = self.extremes[(job_class + is_later * self.classes) * 3 + of]
            extremes.least = min(extremes.least, value)
            extremes.greatest = max(extremes.greatest, value)
            if self.keeps_values:
                place = 4 * int(self.reals[_NUMBER + row] - self.warmup)
                self.values[place + of], self.values[place + 3] = value, job_class
