"""Watches the servers of each tier through a replication, and gives each tier an outcome."""

from dataclasses import replace

import numpy as np

from lbsim.engine.requests.records import PRESENT, THREADLESS
from lbsim.measure.open_tries import awaited_work, held_tries, used_slots, with_open_tries
from lbsim.measure.outcome import Occupancy, Outcome, TierOutcome, occupancy_of
from lbsim.measure.request_simulation import TierSimulation
from lbsim.measure.run_length import RunLength
from lbsim.measure.tally import MOST_SERVERS_LISTED
from lbsim.measure.tier_tally import TierTally
from lbsim.measure.try_log import in_order
from lbsim.measure.try_tally import ENDED, STAY, WASTED, WORK
from lbsim.model.failures import hoarding_servers, holds_without_limit
from lbsim.model.model import Model


class TierWatch:
    """One tier. Its queues are the tries that wait for a thread or a core, or are served."""

    def __init__(
        self, simulation: TierSimulation, tally: TierTally, number: int, model: Model
    ) -> None:
        self._tally = tally
        self._simulation, self._number, self._model = simulation, number, model
        self._backend = simulation.backends[number]
        self._is_listed = model.settings.servers <= MOST_SERVERS_LISTED
        self._longest: list[int] = []
        has_many = model.queues > 1 and self._is_listed and not model.workload.replays
        self._backlogs = np.zeros((2, model.queues)) if has_many else None

    def open(self) -> None:
        """Begin the time averages."""
        self._backend.cluster.restart_averages()
        self._answered_before = int(self._tally.answered_calls[self._number])
        self._threadless_before, self._thread_time_before = self._backend.times_so_far()

    def look(self) -> None:
        """Note the state of the queues at one of five instants."""
        traffic, lengths = self._simulation.traffic, self._simulation.queues_of(self._number)
        held = held_tries(traffic, self._number) if holds_without_limit(self._model) else 0
        self._longest.append(max(int(lengths.max()), held))
        self._longest_at = int(lengths.argmax())
        if self._backlogs is not None:
            jobs, tries = used_slots(traffic)
            stages = tries["stage"]
            here = (tries["tier"] == self._number) & ((stages == PRESENT) | (stages == THREADLESS))
            work = np.bincount(tries["server"][here], jobs["true_size"][here], self._model.queues)
            work[hoarding_servers(self._model)] = 0
            self._backlogs += np.array([work, work * work]) / 5

    def close(self, span: float) -> Occupancy:
        """End the time averages, and return them."""
        threadless, thread_time = self._backend.times_so_far()
        threadless -= self._threadless_before
        self._thread_time = thread_time - self._thread_time_before
        lists_servers = self._is_listed and not self._model.dispatch.pools
        answered = int(self._tally.answered_calls[self._number]) - self._answered_before
        cores = occupancy_of(self._backend.cluster, span, answered, lists_servers)
        if cores.by_server is not None:
            cores.by_server[0] += threadless
        self._occupancy = replace(cores, job_time=cores.job_time + float(threadless.sum()))
        return self._occupancy

    def outcome(self, whole: Outcome, length: RunLength) -> TierOutcome:
        """Return the tier as a pool of its own, whose jobs are the calls to it."""
        number, tally, traffic = self._number, self._tally, self._simulation.traffic
        (responses, extremes), (tries, by_server) = (
            tally.responses_of(number),
            tally.tries_of(number),
        )
        if whole.tries and whole.tries.records is not None:
            tries = replace(tries, records=whole.tries.records[:0])
        own = replace(
            whole,
            batches=tally.batches_of(number),
            histograms=[[responses]],
            extremes=extremes[None, None],
            values=None,
            by_server=by_server,
            backlogs=self._backlogs,
            occupancy=self._occupancy,
            longest_queues=tuple(self._longest),
            longest_at=self._longest_at,
            timeline=None,
            tries=with_open_tries(tries, traffic, self._model, length, number),
        )
        return TierOutcome(own, tally.sums_of(number), self._thread_time)


class TierWatches:
    """All tiers of a replication."""

    def __init__(self, simulation: TierSimulation, tally: TierTally, model: Model) -> None:
        self._simulation, self._tally, self._model = simulation, tally, model
        self.each = [TierWatch(simulation, tally, *pair) for pair in enumerate(model.tier_models)]

    def close(self, span: float, completed: int) -> Occupancy:
        """End the time averages, and return those of all servers together."""
        parts = [watch.close(span) for watch in self.each]
        hits = [part.hits for part in parts if part.hits]
        return Occupancy(
            span=span,
            completed=completed,
            job_time=sum(part.job_time for part in parts),
            busy_time=sum(part.busy_time for part in parts),
            time_at_least=np.zeros(0),
            by_server=None,
            hits=(sum(n for n, _ in hits), sum(n for _, n in hits)) if hits else None,
        )

    def with_tiers(self, whole: Outcome, length: RunLength) -> Outcome:
        """Add the tiers to the users' outcome, and their tries to its sums."""
        tally, tries = self._tally, whole.tries
        tiers = [watch.outcome(whole, length) for watch in self.each]
        parts = [tier.outcome.tries for tier in tiers if tier.outcome.tries]
        assert tries
        sums = sum(part.batches for part in parts) + np.zeros_like(tries.batches)
        tries.batches[..., [ENDED, STAY, WORK]] = sums[..., [ENDED, STAY, WORK]]
        needed = tally.used_work.reshape(len(sums), -1)
        needed = needed + awaited_work(self._simulation, length, len(sums))
        wasted = sums[..., WORK] - needed
        tries.batches[..., WASTED] = np.where(wasted > 1e-9 * needed, wasted, 0.0)
        if tries.records is not None:
            open_ones = (part.records for part in parts if part.records is not None)
            tries = replace(tries, records=in_order(tries.records, *open_ones))
        return replace(
            whole,
            by_server=None,
            affinity=whole.affinity if self._model.tiers[0].plan.fanout == 1 else None,
            tries=replace(tries, by_server=None),
            tiers=tuple(tiers),
            paths=tally.path_sums(),
            deadlock=self._simulation.find_deadlock(),
            endless_tiers=self._simulation.endless_tiers(),
        )
