"""The tries that are not over when a run ends, as in a collapse or at a server that hangs."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.engine.job import NEVER, SERVED
from lbsim.engine.requests.records import HELD, OUTRUN, PAST, PRESENT, THREADLESS
from lbsim.engine.requests.traffic import Traffic
from lbsim.jit import Floats, Ints, records
from lbsim.measure.job_log import UNFINISHED
from lbsim.measure.request_simulation import TierSimulation
from lbsim.measure.run_length import BATCHES, MEASURED_BATCHES, WARMUP_BATCHES, RunLength
from lbsim.measure.try_log import TryEntry, in_order
from lbsim.measure.try_tally import STAY, TRIES, WASTED, WORK, TrySums
from lbsim.model.failures import hoarding_servers
from lbsim.model.model import Model


def held_tries(traffic: Traffic, tier: int = 0) -> int:
    """Return the number of tries that wait in a tier's dispatchers."""
    tries = used_slots(traffic)[1]
    is_held = (tries["stage"] == HELD) & (tries["request"] != 0)
    return int(np.count_nonzero(is_held & (tries["tier"] == tier)))


def open_slots(traffic: Traffic, length: RunLength) -> Ints:
    """Return the places, among `used_slots`, of the measured requests' tries that are not over."""
    tries = used_slots(traffic)[1]
    numbers, stages = tries["request_number"], tries["stage"]
    # A slot in which a discipline remembers a job has no try: it looks held, but for no request.
    is_open = ((stages != HELD) & (stages != PAST)) | (tries["request"] != 0)
    return np.flatnonzero(is_open & (numbers >= length.warmup) & (numbers < length.total))


def awaited_work(simulation: TierSimulation, length: RunLength, classes: int) -> Floats:
    """Return, by class and batch, the work so far of tries that are still waited for.

    That includes the work behind the answers to their calls.
    """
    (jobs, tries), sums = used_slots(simulation.traffic), np.zeros((classes, BATCHES))
    slots = open_slots(simulation.traffic, length)
    slots = slots[tries["request"][slots] != 0]
    work = tries["work"][slots] + np.asarray(simulation.tree.visits)["work"][slots + 1]
    np.add.at(sums, _cells(jobs, tries, slots, length), work)
    return sums


def with_open_tries(
    sums: TrySums, traffic: Traffic, model: Model, length: RunLength, tier: int | None = None
) -> TrySums:
    """Add what is known so far of the measured requests' tries that are not over."""
    (jobs, tries), slots = used_slots(traffic), open_slots(traffic, length)
    slots = slots[tries["tier"][slots] == (tier or 0)]
    if not len(slots):
        return sums
    stages, is_awaited = tries["stage"][slots], tries["request"][slots] != 0
    is_present = np.isin(stages, (PRESENT, THREADLESS))
    entries = _entries(jobs, tries, slots, is_awaited, traffic.epoch)

    cells = _cells(jobs, tries, slots, length)
    stays = np.minimum(entries["left"], traffic.epoch + traffic.now) - entries["reached"]
    if tier is not None:
        stays = np.minimum(stays, tries["wait"][slots] + entries["work"])
        np.add.at(sums.batches[..., TRIES], cells, 1.0)
    stays[np.isin(entries["host"], hoarding_servers(model))] = 0.0
    np.add.at(sums.batches[..., STAY], cells, np.maximum(stays, 0.0))
    np.add.at(sums.batches[..., WORK], cells, entries["work"])
    np.add.at(sums.batches[..., WASTED], cells, entries["work"] * ~is_awaited)
    if sums.by_server is not None and not model.dispatch.pools:
        # A server's load counts the work that it has yet to do.
        hosts = entries["host"]
        work = np.where(is_present, entries["size"] / model.speeds[hosts], entries["work"])
        has_failed = ~np.isin(entries["outcome"], (SERVED, OUTRUN, UNFINISHED))
        fields = np.array([np.ones(len(work)), has_failed, work > 0, work, work * work])
        for field, values in enumerate(fields):
            weights = (hosts >= 0) * values
            sums.by_server[:, field] += np.bincount(hosts.clip(0), weights, len(sums.by_server))
    return sums if sums.records is None else replace(sums, records=in_order(sums.records, entries))


def _cells(
    jobs: NDArray[Any], tries: NDArray[Any], slots: Ints, length: RunLength
) -> tuple[Ints, Ints]:
    places = tries["request_number"][slots] - length.warmup + 0.5
    batches = (places * (MEASURED_BATCHES / max(length.jobs, 0.5))).astype(np.int64)
    return jobs["job_class"][slots], WARMUP_BATCHES + batches


def _entries(
    jobs: NDArray[Any], tries: NDArray[Any], slots: Any, is_awaited: Any, epoch: float
) -> NDArray[Any]:
    entries: Any = records(TryEntry, len(slots))
    entries["request"] = tries["request_number"][slots]
    entries["size"] = jobs["true_size"][slots]
    for name in ("tier", "ordinal", "work", "fate", "outcome"):
        entries[name] = tries[name][slots]
    for name in ("sent", "reached", "left", "ended"):
        entries[name] = tries[name][slots] + epoch
    for name in ("host", "started"):
        entries[name] = jobs[name][slots]
    has_not_left = tries["stage"][slots] != PAST
    entries["fate"][has_not_left], entries["left"][has_not_left] = UNFINISHED, NEVER
    entries["outcome"][is_awaited], entries["ended"][is_awaited] = UNFINISHED, NEVER
    return np.asarray(entries)


def used_slots(traffic: Traffic) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the jobs and the records of tries, from slot 1 to the last that has been used."""
    used = slice(1, traffic.try_pool.touched)
    return np.asarray(traffic.try_pool.jobs)[used], np.asarray(traffic.tries)[used]
