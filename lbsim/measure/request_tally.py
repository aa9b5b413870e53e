"""Adds up requests and their tries, inside the event loop."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

from lbsim.engine.job import DROPPED, NEVER, SERVED, SHED, Job
from lbsim.engine.requests.records import OUTRUN, Try
from lbsim.engine.requests.sink import RequestSink
from lbsim.measure.run_length import RunLength
from lbsim.measure.tally import Tally
from lbsim.measure.try_log import TryLog
from lbsim.measure.try_tally import TrySums
from lbsim.model.model import Model


class RequestTally(Tally, RequestSink):
    """A success counts as a job that was served, and a failure as one that was dropped."""

    switches: ClassVar[tuple[str, ...]] = (*Tally.switches, "logs_tries")

    def __init__(self, model: Model, length: RunLength, checkpoint: Callable[[], None]) -> None:
        super().__init__(model, length, checkpoint)
        self.answered = 0
        """The successes so far, measured or not."""
        self.logs_tries = model.settings.record_jobs
        if self.logs_tries:
            self.try_log = TryLog(model.replications)

    def prepare(self, most: int) -> None:
        super().prepare(most)
        if self.logs_tries:
            self.try_log.prepare(most)

    def successes(self, completed: int) -> int:
        return self.answered

    def has_open_tries(self) -> bool:
        """Tell whether a measured request that has ended has a try that has not."""
        sums = self._cells.of_measured(self.tries.batches)
        return bool(sums["tries"].sum() > sums["ended"].sum())

    def try_sums(self) -> TrySums:
        sums = self.tries.sums()
        if not self.logs_tries:
            return sums
        return replace(sums, records=self.try_log.recorded())

    def add_answered(self, request: Job, own_time: float, wait: float, tries: int) -> None:
        self.answered += 1
        if self.has_timeline:
            self.timeline.add_answered(request.arrival, own_time + wait, tries)
        if self.has_log:
            self.log.add(request, own_time + wait, SERVED, tries)
        if self.is_counted(request.number):
            self.tries.add_request(self.cell_of(request.number, request.job_class), tries, False)
        if self.has_metrics:
            self.list_for_metrics(request, own_time, wait, tries)
        self.buffer(request, own_time, wait)
        self.flush_if_full()

    def add_failed(self, request: Job, elapsed: float, cause: int, tries: int) -> None:
        is_lost = (cause == DROPPED) | (cause == SHED)
        if self.has_timeline:
            self.timeline.add_failed(request.arrival, elapsed, is_lost, tries)
        if self.has_log:
            self.log.add(request, elapsed, cause, tries)
        if self.has_metrics:
            self.list_for_metrics(request, 1.0, NEVER, tries)
        self.count_failure(request, tries, is_lost)

    def add_try(self, job: Job, attempt: Try, epoch: float) -> None:
        if self.is_counted(attempt.request_number):
            cell = self.cell_of(attempt.request_number, job.job_class)
            stay = attempt.left - attempt.reached if attempt.left < NEVER else 0.0
            is_used = attempt.outcome == SERVED
            self.tries.add_try(cell, stay, attempt.work, is_used)
            has_failed = not is_used and attempt.outcome != OUTRUN
            is_later = attempt.request_number >= self.first_later
            self.tries.add_visit(job.host, attempt.work, has_failed, is_later)
            if self.logs_tries:
                self.try_log.add(job, attempt, epoch)
