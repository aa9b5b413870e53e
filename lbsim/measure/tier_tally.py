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
from lbsim.jit import Floats, Record, add_four, records
from lbsim.measure.cells import as_matrix
from lbsim.measure.histogram import BINS, Bins
from lbsim.measure.request_tally import RequestTally
from lbsim.measure.run_length import BATCHES, WARMUP_BATCHES, RunLength
from lbsim.measure.tally import MOST_SERVERS_LISTED, Batch, Extremes, ServerSums
from lbsim.measure.try_tally import ServerTries, TryBatch, TrySums
from lbsim.model.model import Model

PATH_PARTS = ("service", "wait", "other")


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
    """Sums over the tries that are over: at one server, or at a tier for one batch of one class."""

    served: float
    """The tries that answered. The next three are sums over them."""
    wait: float
    response: float
    used_work: float
    work_squared: float
    """Only servers keep it."""
    untouched: float
    """The tries that got no service."""
    unused: float
    """The tries that answered nobody. The next three are sums over them."""
    failures: float
    wasted: float
    unused_stay: float
    """Time at the servers, less that spent waiting for calls."""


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
        self.server_visits = records(Visits, max(sum(listed), 1))
        self.pooling = np.array([tier.dispatch.pools for tier in tiers], np.int64)
        self.path_width = 1 + len(PATH_PARTS) * count
        self.paths = np.zeros(BINS * self.path_width)
        """By bin of the response: the requests, and then each tier's `PATH_PARTS`."""
        self.path_row = self.path_batch = 0
        """Those of the path that has been begun."""

    def prepare(self, most: int) -> None:
        self._checkpoint()  # The requests of one chunk may make very many calls.
        super().prepare(most)

    def batch_for(self, number: int) -> int:
        return self.cell_of(number, 0)

    def add_call(self, tier: int, number: int, elapsed: float, outcome: int) -> None:
        self.count_call(tier, self.batch_for(number), elapsed, outcome)

    def add_try(self, job: Job, attempt: Try, epoch: float) -> None:
        batch = self.batch_for(attempt.request_number)
        if self.is_measured(batch):
            self.count_try(job, attempt, batch, attempt.ended - attempt.sent, attempt.outcome)
            if self.logs_tries:
                self.try_log.add(job, attempt, epoch)

    def add_sole_try(self, job: Job, attempt: Try, batch: int, now: float, epoch: float) -> None:
        self.count_call(attempt.tier, batch, now - attempt.sent, SERVED)
        if self.is_measured(batch):
            self.count_try(job, attempt, batch, now - attempt.sent, SERVED)
            if self.logs_tries:
                attempt.left = attempt.ended = now
                attempt.fate = attempt.outcome = SERVED
                self.try_log.add(job, attempt, epoch)

    def is_measured(self, batch: int) -> bool:
        return WARMUP_BATCHES <= batch < BATCHES

    def count_call(self, tier: int, batch: int, elapsed: float, outcome: int) -> None:
        self.answered_calls[tier] += outcome == SERVED
        if batch < BATCHES:
            sums = self.calls[tier * BATCHES + batch]
            if outcome != SERVED:
                sums.outrun += outcome == OUTRUN
                sums.dropped += outcome != OUTRUN
                return
            sums.served += 1
            sums.response += elapsed
            if batch >= WARMUP_BATCHES:
                self.call_histograms[tier * BINS + self.bin_of(elapsed, self.time_origin)] += 1
                extremes = self.call_extremes[tier]
                extremes.least = min(extremes.least, elapsed)
                extremes.greatest = max(extremes.greatest, elapsed)

    def count_try(self, job: Job, attempt: Try, batch: int, elapsed: float, outcome: int) -> None:
        cell = (attempt.tier * self.classes + job.job_class) * BATCHES + batch
        self.sum_try(self.visits[cell], attempt, elapsed, outcome)
        place = self.first_servers[attempt.tier] + job.host
        # A job of a central queue has no server until it starts.
        has_server = job.host >= 0 and (attempt.work > 0 or not self.pooling[attempt.tier])
        if has_server and place < self.first_servers[attempt.tier + 1]:
            self.sum_try(self.server_visits[place], attempt, elapsed, outcome)
            self.server_visits[place].work_squared += attempt.work * attempt.work

    def sum_try(self, sums: Visits, attempt: Try, elapsed: float, outcome: int) -> None:
        work = attempt.work
        if outcome == SERVED:
            add_four(sums, 1.0, attempt.wait, elapsed, work)
        else:
            sums.unused += 1
            sums.failures += outcome != OUTRUN
            sums.wasted += work
            if attempt.left < NEVER:
                sums.unused_stay += min(attempt.left - attempt.reached, attempt.wait + work)
        if work == 0:
            sums.untouched += 1

    def begin_path(self, request: Job, response: float, work: float) -> bool:
        self.path_batch = self.batch_for(request.number)
        if not self.is_measured(self.path_batch):
            return False
        self.path_row = self.bin_of(response, self.time_origin) * self.path_width
        self.used_work[request.job_class * BATCHES + self.path_batch] += work
        self.paths[self.path_row] += 1
        return True

    def add_stretch(self, tier: int, service: float, wait: float, other: float) -> None:
        sums, place = self.calls[tier * BATCHES + self.path_batch], self.path_row + 1 + 3 * tier
        sums.path_service += service
        sums.path_wait += wait
        sums.path_other += other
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
        answers = {
            "answers": visits["served"].sum(axis=0),
            "answers_wait": visits["wait"].sum(axis=0),
        }
        return {name: calls[name].copy() for name in Calls.__annotations__} | answers

    def batches_of(self, tier: int) -> Floats:
        """Return a tier's calls as the fields of `Batch`, by batch, in one class."""
        return _as(Batch, _fields(self._of_tier(self.calls, tier)))

    def responses_of(self, tier: int) -> tuple[Bins, Floats]:
        """Return the histogram of a tier's answered calls, and the quickest and the slowest."""
        row = self.call_histograms.reshape(-1, BINS)[tier]
        return Bins.trimmed(self.time_origin, row, row), as_matrix(self.call_extremes)[tier].copy()

    def tries_of(self, tier: int) -> tuple[TrySums, Floats | None]:
        """Return the sums over a tier's tries that are over, and its `ServerSums`."""
        batches = _as(TryBatch, _with_totals(self._of_tier(self.visits, tier)))
        servers = np.asarray(self.server_visits)[slice(*self.first_servers[tier : tier + 2])]
        if not len(servers):
            return TrySums(batches, None), None
        sums = _with_totals(servers)
        return TrySums(batches, _as(ServerTries, sums)), _as(ServerSums, sums)

    def _of_tier(self, sums: Any, tier: int) -> NDArray[Any]:
        return np.asarray(np.asarray(sums).reshape(len(self.pooling), -1, BATCHES)[tier])


def _fields(sums: NDArray[Any]) -> dict[str, Floats]:
    return {name: sums[name] for name in sums.dtype.names or ()}


def _with_totals(visits: NDArray[Any]) -> dict[str, Floats]:
    """Return the fields of `Visits`, and those of `TryBatch` and `ServerTries` that follow."""
    tries = visits["served"] + visits["unused"]
    return _fields(visits) | {
        "tries": tries,
        "ended": tries,
        "worked_on": tries - visits["untouched"],
        "work": visits["used_work"] + visits["wasted"],
        "stay": visits["wait"] + visits["used_work"] + visits["unused_stay"],
    }


def _as(kind: type[Record], sums: dict[str, Floats]) -> Floats:
    """Return sums as the fields of a kind of record, with 0 for those that they lack."""
    none = np.zeros(sums["served"].shape)
    return np.stack([sums.get(name, none) for name in kind.__annotations__], -1)
