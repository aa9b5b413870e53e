"""Runs one replication: the warm-up, the measured jobs, and the wait for the last of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.config.settings import MAX_JOBS
from lbsim.engine.job import GONE, LOOSE
from lbsim.engine.job_pool import JobPool
from lbsim.engine.random_streams import Streams
from lbsim.engine.vector.projected import OutgrownError
from lbsim.measure.compact import compact
from lbsim.measure.open_tries import held_tries, open_slots, with_open_tries
from lbsim.measure.outcome import Occupancy, Outcome, occupancy_of
from lbsim.measure.request_simulation import RequestSimulation, TierSimulation, start_simulation
from lbsim.measure.request_tally import RequestTally
from lbsim.measure.run_length import RunLength
from lbsim.measure.shelf import Shelf
from lbsim.measure.simulation import Simulation
from lbsim.measure.slices import SLICED_JOBS, SLICED_REPLICATIONS, whole_slices
from lbsim.measure.tally import Tally
from lbsim.measure.tier_tally import TierTally
from lbsim.measure.tier_watch import TierWatches
from lbsim.measure.try_tally import TrySums
from lbsim.model.episode import warmed
from lbsim.model.failures import hoarding_servers, holds_without_limit
from lbsim.model.model import Model
from lbsim.model.tier_flows import tries_a_request
from lbsim.model.time_scales import job_rate
from lbsim.model.vector_way import without_vectors
from lbsim.workload.chunks import arrivals_before

_STEPS_OF_AN_EPISODE = 32


def measure(
    model: Model,
    length: RunLength,
    replication: int,
    checkpoint: Callable[[], None] = lambda: None,
    shelf: Shelf | None = None,
) -> Outcome:
    """Run a replication, from where it stopped if it is on the `shelf`.

    `checkpoint` is called between chunks, and may raise to stop it.
    """
    if length.origin or length.until:
        length = _counted(model, length, replication, checkpoint)

    def ready_for(length: RunLength, kept: _Measurement | None) -> _Measurement:
        if length.before and not (kept and kept.length == length.before):
            kept = ready_for(length.before, kept)
            kept.run()
        if length.before and kept and kept.carry_on(length):
            return kept
        del kept
        return _Measurement(model, length, replication, checkpoint)

    try:
        measurement = ready_for(length, shelf.take(replication) if shelf else None)
        outcome = compact(measurement.run())
    except OutgrownError:
        return measure(without_vectors(model), length, replication, checkpoint, shelf)
    if shelf and length.cell:
        shelf.put(replication, measurement, measurement.simulation.root)
    return outcome


def compile_kernel(model: Model) -> None:
    """Compile a model's kernel, or raise CompileError, without running it."""
    start_simulation(model, 0, new_tally(model, RunLength(0, 1), lambda: None))


def new_tally(model: Model, length: RunLength, checkpoint: Callable[[], None]) -> Tally:
    """Return the kind of tally that a model's loop needs."""
    kind = TierTally if model.tiers else RequestTally if model.has_requests else Tally
    return kind(model, length, checkpoint)


def _counted(
    model: Model, length: RunLength, replication: int, checkpoint: Callable[[], None]
) -> RunLength:
    """Find how many jobs this replication has before time 0, and before `until`."""
    end = length.origin + (length.until or 0.0)
    if model.settings.users:
        # When users send depends on how they are served, so only a run can tell.
        endless = replace(length, warmup=MAX_JOBS, jobs=1)
        warmup, total = _Measurement(model, endless, replication, checkpoint).count_arrivals(end)
    else:
        generators = Streams(model.settings.seed, replication).generator
        workload = warmed(model, length.origin).workload
        warmup, total = arrivals_before(workload, generators, checkpoint, length.origin, end)
    warmup = length.warmup if model.workload.replays else warmup
    return replace(
        length, warmup=warmup, jobs=max(total - warmup, 0) if length.until else length.jobs
    )


class _Measurement:
    def __init__(
        self, model: Model, length: RunLength, replication: int, checkpoint: Callable[[], None]
    ) -> None:
        self.model, self.length = model, length
        self.tally = new_tally(model, length, checkpoint)
        self.simulation = start_simulation(warmed(model, length.origin), replication, self.tally)
        self.slice_log = None
        if model.logs_slices and replication < SLICED_REPLICATIONS:
            self.slice_log = self.simulation.cluster.slice_log
            self.slice_log.watch(length.warmup, min(length.jobs, SLICED_JOBS))
        self.cores = sum(tier.all_cores for tier in model.tier_models)
        self.cost = tries_a_request(model)
        self.opened, self.completed = 0.0, 0
        self.longest: list[int] = []
        self.present: list[tuple[float, int]] = []
        has_many = model.queues > 1 and self.tally.lists_servers and not model.workload.replays
        self.backlogs = np.zeros((2, model.queues)) if has_many and not model.tiers else None
        self.tiers = None
        if isinstance(self.simulation, TierSimulation) and isinstance(self.tally, TierTally):
            self.tiers = TierWatches(self.simulation, self.tally, model)

    def carry_on(self, longer: RunLength) -> bool:
        """Take up a greater length, unless the wait for the last jobs has gone too far for it."""
        arrived = self.simulation.arrived
        if arrived > min(self.tally.end, longer.total):
            return False
        # The looks so far stand in for those of the longer run that are past.
        past = [count for count in _instants(longer, 4) if count < arrived]
        self.longest = np.interp(past, _instants(self.length, 4), self.longest).astype(int).tolist()
        if self.backlogs is not None:
            self.backlogs = self.backlogs * (len(past) / 5)
        self.tally.carry_on(longer)
        self.length = longer
        return True

    def warm_up(self) -> None:
        simulation = self.simulation
        simulation.admit_until(self.length.warmup + 1)
        simulation.settle()
        self.opened = simulation.time
        self.completed = self.tally.successes(simulation.cluster.completed)
        simulation.cluster.restart_averages()
        for watch in self.tiers.each if self.tiers else ():
            watch.open()
        self.note_backlog(simulation)
        self.look(simulation)

    def run(self) -> Outcome:
        length, tally, trace = self.length, self.tally, self.model.workload.trace
        simulation = self.simulation
        rows = len(trace.jobs.size) if trace and self.model.workload.replays else None
        if not self.longest:
            self.warm_up()
        steps = _STEPS_OF_AN_EPISODE if self.model.settings.is_episode else 4
        for step, count in list(enumerate(_instants(length, steps)))[len(self.longest) :]:
            simulation.admit_until(min(count, rows or count))
            simulation.settle()
            self.note_backlog(simulation)
            if count > (rows or count):
                simulation.drain()
            if 4 * step % steps == 0:
                self.look(simulation)
        occupancy = self.occupancy(simulation, self.opened, self.completed)
        longest_at = int(simulation.queue_lengths().argmax())
        starved = self.starved(simulation)
        self.follow(simulation, rows)
        tries = self.follow_tries(simulation, rows)
        unfinished = self.stragglers(simulation)
        histograms, by_size = tally.trimmed()
        outcome = Outcome(
            batches=tally.sums(),
            drawn=tally.drawn(),
            histograms=histograms,
            extremes=tally.extreme_values(),
            values=tally.kept_values(),
            by_size=by_size,
            backlogs=self.backlogs,
            by_server=tally.server_sums() if tally.lists_servers else None,
            occupancy=occupancy,
            longest_queues=tuple(self.longest),
            longest_at=longest_at,
            starved=starved,
            unfinished=np.bincount(unfinished["job_class"], minlength=len(histograms)),
            out_of_memory=simulation.out_of_memory,
            end_time=simulation.time - length.origin,
            present=np.array(self.present),
            course=tally.timeline.course.sums() if self.model.settings.is_episode else None,
            timeline=tally.timeline.sums() if tally.has_timeline else None,
            affinity=tally.log.affinity() if tally.has_log else None,
            records=tally.log.recorded(unfinished) if tally.has_log else None,
            tries=tries,
            metrics=tally.metrics.sums() if tally.has_metrics else (),
            slices=whole_slices(self.slice_log) if self.slice_log else None,
        )
        return self.tiers.with_tiers(outcome, length) if self.tiers else outcome

    def count_arrivals(self, end: float) -> tuple[int, int]:
        """Run to the engine's time `end`, and count the arrivals before time 0 and `until`."""
        simulation = self.simulation
        while simulation.time < end and not simulation.out_of_memory:
            to_come = (end - simulation.time) * job_rate(self.model)
            simulation.admit_until(simulation.arrived + int(to_come / 2) + 64)
        self.stragglers(simulation)
        course = self.tally.timeline.course
        return course.before_zero, course.before_until

    def note_backlog(self, simulation: Simulation) -> None:
        present = int(simulation.queue_lengths().sum())
        self.present.append((simulation.time - self.length.origin, present))

    def look(self, simulation: Simulation) -> None:
        """Note the state of the queues at one of five instants."""
        longest = int(simulation.queue_lengths().max())
        if isinstance(simulation, RequestSimulation) and holds_without_limit(self.model):
            longest = max(longest, held_tries(simulation.traffic))
        self.longest.append(longest)
        for watch in self.tiers.each if self.tiers else ():
            watch.look()
        if self.backlogs is not None:
            jobs = _slots(simulation.cluster.pool)
            sizes = jobs["true_size"] * ((jobs["place"] != GONE) & (jobs["place"] != LOOSE))
            work = np.bincount(jobs["host"].clip(0), sizes, self.model.queues)
            work[hoarding_servers(self.model)] = 0.0
            self.backlogs += np.array([work, work * work]) / 5

    def occupancy(self, simulation: Simulation, opened: float, completed: int) -> Occupancy:
        span = simulation.time - opened
        completed = self.tally.successes(simulation.cluster.completed) - completed
        if self.tiers:
            return self.tiers.close(span, completed)
        lists_servers = self.tally.lists_servers and not self.model.dispatch.pools
        return occupancy_of(simulation.cluster, span, completed, lists_servers)

    def starved(self, simulation: Simulation) -> NDArray[Any]:
        """Count, by class, the jobs of the warm-up that are still present."""
        jobs = _slots(simulation.requests)
        is_old = (jobs["place"] != GONE) & (jobs["number"] < self.length.warmup)
        return np.bincount(jobs["job_class"][is_old], minlength=len(self.model.workload.classes))

    def follow(self, simulation: Simulation, rows: int | None) -> None:
        """Let arrivals go on until the measured jobs have left, for a bounded time."""
        cores, total = self.cores, self.length.total
        last = rows or total + max(3 * total, int(max(2000 * cores, 100_000) / self.cost))
        self.go_on(simulation, rows, last, lambda: self.tally.accounted() < self.length.jobs)

    def follow_tries(self, simulation: Simulation, rows: int | None) -> TrySums | None:
        """Do the same for their tries, but less far, as in a collapse those only pile up."""
        tally, total = self.tally, self.length.total
        if not (isinstance(tally, RequestTally) and isinstance(simulation, RequestSimulation)):
            return tally.try_sums()
        last = rows or total + max(total // 8, int(200 * self.cores / self.cost) + 1)
        if self.tiers:
            traffic = simulation.traffic
            self.go_on(simulation, rows, last, lambda: len(open_slots(traffic, self.length)) > 0)
            return tally.try_sums()
        self.go_on(simulation, rows, last, tally.has_open_tries)
        return with_open_tries(tally.try_sums(), simulation.traffic, self.model, self.length)

    def go_on(
        self, simulation: Simulation, rows: int | None, last: int, waits: Callable[[], bool]
    ) -> None:
        """Admit jobs while the run `waits`, up to the `last`; a replay then drains."""
        step = int((2 * self.cores + 64) / self.cost) + 2 * (self.cost > 1)
        while waits() and not simulation.out_of_memory and simulation.arrived < last:
            simulation.admit_until(min(simulation.arrived + step, last))
            simulation.settle()
            step += step // 2
        if waits() and simulation.arrived == rows:
            simulation.drain()

    def stragglers(self, simulation: Simulation) -> NDArray[Any]:
        """Add the jobs still present to the timeline, and return the measured ones."""
        tally = self.tally
        is_needed = tally.has_timeline or tally.accounted() < self.length.jobs
        jobs = _slots(simulation.requests)[: None if is_needed else 0]
        present = jobs[jobs["place"] != GONE]
        if tally.has_timeline:
            tally.timeline.add_present(present["arrival"], simulation.time)
        numbers = present["number"]
        return np.extract((numbers >= self.length.warmup) & (numbers < self.length.total), present)


def _instants(length: RunLength, steps: int) -> list[int]:
    """Return the arrivals that cut the measured jobs into steps. Each cut is just after one."""
    return [length.warmup + step * length.jobs // steps + 1 for step in range(steps + 1)]


def _slots(pool: JobPool) -> NDArray[Any]:
    """Return the slots of a pool that have been used."""
    return np.asarray(pool.jobs)[1 : pool.touched]
