"""Adds up the requests of a run with tiers, and their calls, tries and critical paths.

All of it goes by the number of the user's request, so every tier measures the same requests.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.engine.job import NEVER, SERVED, Job
from lbsim.engine.requests.records import OUTRUN, Try
from lbsim.engine.tiers.sink import TierSink
from lbsim.jit import Floats, Record, outlined, records
from lbsim.measure.cells import as_matrix
from lbsim.measure.histogram import BINS, Bins
from lbsim.measure.request_tally import RequestTally
from lbsim.measure.run_length import BATCHES, RunLength
from lbsim.measure.tally import MOST_SERVERS_LISTED, Batch, Extremes, ServerSums
from lbsim.measure.try_tally import ServerTries, TryBatch, TrySums
from lbsim.model.model import Model

PATH_PARTS = ("service", "wait", "other")
_NEARBY = 2048


class Calls(Record):
    """Sums over the calls to one tier, for one batch of users' requests."""

    served: float
    response: float
    dropped: float
    """The calls that failed."""
    outrun: float
    path_service: float
    path_wait: float
    path_other: float


class Visits(Record):
    """Sums over the tries at one tier, for one batch of one class. Most are those of `TryBatch`."""

    ended: float
    stay: float
    """Time at the servers, less that spent waiting for calls."""
    work: float
    wasted: float
    answers: float
    answers_wait: float


class ServerVisits(Record):
    """The fields of `ServerTries`, and those of `ServerSums` over the tries that answered."""

    tries: float
    failures: float
    worked_on: float
    work: float
    work_squared: float
    served: float
    wait: float
    response: float


class TierTally(RequestTally, TierSink):
    """Its run is never carried on, so a cell is a batch."""

    def __init__(self, model: Model, length: RunLength, checkpoint: Callable[[], None]) -> None:
        super().__init__(model, length, checkpoint)
        assert not length.cell
        tiers, count = model.tier_models, len(model.tiers)
        self.calls = records(Calls, count * BATCHES)
        self.visits = records(Visits, count * self.classes * BATCHES)
        self.answered_calls = np.zeros(count, np.int64)
        """By tier, measured or not."""
        self.used_work = np.zeros(self.classes * BATCHES)
        self.call_histograms = np.zeros(count * BINS, np.int64)
        self.call_extremes = records(Extremes, count)
        np.asarray(self.call_extremes)["least"] = np.inf
        listed = [t.settings.servers * (t.settings.servers <= MOST_SERVERS_LISTED) for t in tiers]
        self.first_servers = np.cumsum([0, *listed])
        self.server_visits = records(ServerVisits, max(sum(listed), 1))
        self.pooling = np.array([tier.dispatch.pools for tier in tiers], np.int64)
        self.path_width = 1 + len(PATH_PARTS) * count
        self.paths = np.zeros(BINS * self.path_width)
        """By bin of the response: the requests, and then each tier's `PATH_PARTS`."""
        self.path_row = 0
        """That of the request just answered. Its stretches come first, and its used work last."""
        self.known_batch = self.known_from = self.known_to = 0

    def prepare(self, most: int) -> None:
        self._checkpoint()  # The requests of one chunk may make very many calls.
        super().prepare(most)

    def cell_of(self, number: int, job_class: int) -> int:
        """Every visit asks three times, so the batch of the latest numbers is remembered."""
        if not self.known_from <= number < self.known_to:
            self.find_batch(number)
        return job_class * self.cells + self.known_batch

    @outlined
    def find_batch(self, number: int) -> None:
        batch = self.known_batch = int(self.batch_of(float(number)))
        before, after = max(number - _NEARBY, 0), number + _NEARBY
        self.known_from = before if int(self.batch_of(float(before))) == batch else number
        self.known_to = 1 + (after if int(self.batch_of(float(after))) == batch else number)

    def add_try(self, job: Job, attempt: Try) -> None:
        if self.is_counted(attempt.request_number):
            cell = self.cell_of(attempt.request_number, attempt.tier * self.classes + job.job_class)
            sums, work, is_used = self.visits[cell], attempt.work, attempt.outcome == SERVED
            wait = attempt.wait if is_used else 0.0
            sums.ended += 1
            if attempt.left < NEVER:
                sums.stay += min(attempt.left - attempt.reached, attempt.wait + work)
            sums.work += work
            sums.wasted += work * (not is_used)
            sums.answers += is_used
            sums.answers_wait += wait
            self.add_at_server(job, attempt, wait)
            if self.logs_tries:
                self.try_log.add(job, attempt)

    def add_at_server(self, job: Job, attempt: Try, wait: float) -> None:
        place, work = self.first_servers[attempt.tier] + job.host, attempt.work
        # A job of a central queue has no server until it starts.
        has_server = job.host >= 0 and (work > 0 or not self.pooling[attempt.tier])
        if has_server and place < self.first_servers[attempt.tier + 1]:
            sums, is_used = self.server_visits[place], attempt.outcome == SERVED
            sums.tries += 1
            sums.failures += not is_used and attempt.outcome != OUTRUN
            sums.worked_on += work > 0
            sums.work += work
            sums.work_squared += work * work
            sums.served += is_used
            sums.wait += wait
            sums.response += (attempt.ended - attempt.sent) * is_used

    def add_call(self, tier: int, number: int, elapsed: float, outcome: int) -> None:
        self.answered_calls[tier] += outcome == SERVED
        if number < self.end:
            sums = self.calls[self.cell_of(number, tier)]
            if outcome != SERVED:
                sums.outrun += outcome == OUTRUN
                sums.dropped += outcome != OUTRUN
                return
            sums.served += 1
            sums.response += elapsed
            if number >= self.warmup:
                self.call_histograms[tier * BINS + self.bin_of(elapsed, self.time_origin)] += 1
                extremes = self.call_extremes[tier]
                extremes.least = min(extremes.least, elapsed)
                extremes.greatest = max(extremes.greatest, elapsed)

    def add_used_work(self, request: Job, work: float) -> None:
        if self.is_counted(request.number):
            self.used_work[self.cell_of(request.number, request.job_class)] += work
            self.paths[self.path_row] += 1

    def add_stretch(
        self, request: Job, response: float, tier: int, service: float, wait: float, other: float
    ) -> None:
        if self.is_counted(request.number):
            sums = self.calls[self.cell_of(request.number, tier)]
            sums.path_service += service
            sums.path_wait += wait
            sums.path_other += other
            self.path_row = self.bin_of(response, self.time_origin) * self.path_width
            place = self.path_row + 1 + 3 * tier
            self.paths[place] += service
            self.paths[place + 1] += wait
            self.paths[place + 2] += other

    def path_sums(self) -> Bins:
        """Return the used rows of `paths`."""
        rows = self.paths.reshape(BINS, -1)
        return Bins.trimmed(self.time_origin, rows, rows[:, 0])

    def sums_of(self, tier: int) -> dict[str, Floats]:
        """Return the fields of a tier's `Calls`, and the answers of its `Visits`, by batch."""
        calls, visits = self._of_tier(self.calls, tier)[0], self._of_tier(self.visits, tier)
        answers = {name: visits[name].sum(axis=0) for name in ("answers", "answers_wait")}
        return {name: calls[name].copy() for name in Calls.__annotations__} | answers

    def batches_of(self, tier: int) -> Floats:
        """Return a tier's calls as the fields of `Batch`, by batch, in one class."""
        return _as(Batch, self._of_tier(self.calls, tier))

    def responses_of(self, tier: int) -> tuple[Bins, Floats]:
        """Return the histogram of a tier's answered calls, and the quickest and the slowest."""
        row = self.call_histograms.reshape(-1, BINS)[tier]
        return Bins.trimmed(self.time_origin, row, row), as_matrix(self.call_extremes)[tier].copy()

    def tries_of(self, tier: int) -> tuple[TrySums, Floats | None]:
        """Return the sums over a tier's tries that are over, and its `ServerSums`."""
        batches = _as(TryBatch, visits := self._of_tier(self.visits, tier))
        batches[..., 0] = visits["ended"]
        servers = np.asarray(self.server_visits)[slice(*self.first_servers[tier : tier + 2])]
        if not len(servers):
            return TrySums(batches, None), None
        return TrySums(batches, _as(ServerTries, servers)), _as(ServerSums, servers)

    def _of_tier(self, sums: Any, tier: int) -> NDArray[Any]:
        return np.asarray(np.asarray(sums).reshape(len(self.pooling), -1, BATCHES)[tier])


def _as(kind: type[Record], sums: NDArray[Any]) -> Floats:
    """Return records as the fields of another kind, with 0 for those that they lack."""
    names, none = sums.dtype.names or (), np.zeros(sums.shape)
    return np.stack([sums[name] if name in names else none for name in kind.__annotations__], -1)
