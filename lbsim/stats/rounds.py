"""Chooses the warm-up and the length of each round of a point."""

import math
from dataclasses import replace

from lbsim.config.percentiles import percentile_of
from lbsim.config.settings import DEFAULT_PRECISION
from lbsim.measure.run_length import MEASURED_BATCHES, RunLength
from lbsim.measure.tally import MOST_VALUES_KEPT
from lbsim.measure.timeline import timeline_windows
from lbsim.model.model import Model
from lbsim.model.tier_flows import tries_a_request
from lbsim.model.time_scales import (
    cycle_jobs,
    filling_jobs,
    job_rate,
    jobs_a_rare_event,
)
from lbsim.stats.budgets import job_budget, recording_budget
from lbsim.stats.doubts import Doubt
from lbsim.stats.episode_length import first_episode_length
from lbsim.stats.pooled import Pooled
from lbsim.stats.precision import plain_precision, widest
from lbsim.stats.transient import growing_queues, transient_jobs

_FEWEST_JOBS = 4096
_FIRST_ROUND_JOBS = 2**18
"""In all replications, at the default precision. Fewer would cost less than setting a round up."""
_RARE_EVENTS_WANTED = 400
_MOST_GROWTH = 16.0
_MARGIN = 1.2
_FEWEST_CELLS = 8
"""In a batch of a run that may be carried on. Its lengths come in steps of at most 12%."""
_MOST_CLASSES_CARRIED = 100
_ONLY_RUN = {"unstable": 2**16, "infinite-mean": 2**19}
"""The jobs of each replication, where the settings have given the status. Percentiles need more."""


def first_length(model: Model, status: str | None) -> RunLength:
    """Return the length to try first. A point whose `status` is known gets one modest run."""
    settings, trace = model.settings, model.workload.trace
    warmup = settings.warmup
    if trace and model.workload.replays:
        rows = settings.jobs or len(trace.jobs.size) - (warmup or 0)
        return RunLength(warmup or 0, rows, until=settings.until)
    if settings.is_episode:
        return first_episode_length(model)
    cost = tries_a_request(model)
    if warmup is None:
        cores = sum(tier.all_cores for tier in model.tier_models)
        filling = 40 * cores / cost + 200 if status == "unstable" else filling_jobs(model)
        warmup = math.ceil(min(max(filling, cycle_jobs(model)), settings.max_jobs))
    jobs = max(2 * warmup, 8 * cycle_jobs(model))
    if status:
        return _affordable(model, warmup, max(jobs, _ONLY_RUN[status] / min(cost, 32)))
    jobs = max(jobs, _FEWEST_JOBS)
    if settings.jobs is None:
        for_events = _RARE_EVENTS_WANTED * max(jobs_a_rare_event(model), _jobs_a_tail_job(model))
        for_precision = _FIRST_ROUND_JOBS * min(DEFAULT_PRECISION / plain_precision(model), 1) ** 2
        jobs = max(jobs, max(for_events, for_precision / cost) / model.replications)
        if settings.warmup is None:
            # A warm-up that proves short wastes the round, so it gets some of the jobs to spare.
            warmup = max(warmup, min(4 * warmup, int(jobs / 3)))
        return _in_cells(model, _affordable(model, warmup, jobs))
    # A pilot, to find the warm-up; a run not much longer is its own pilot.
    is_pilot = settings.warmup is None and not jobs < settings.jobs * 2 < 16 * jobs
    return _affordable(model, warmup, jobs, is_pilot)


def next_length(pooled: Pooled, doubt: Doubt | None) -> RunLength | None:
    """Return the length to run next, or None if this run is the last."""
    model, length, settings = pooled.model, pooled.length, pooled.model.settings
    if not pooled.is_steady or any(o.out_of_memory for o in pooled.outcomes):
        return None
    if settings.jobs is not None and settings.warmup is not None:
        return None
    if growing_queues(pooled):
        return None
    is_hopeless = doubt is not None and bool(doubt.mend)
    warmup = length.warmup if is_hopeless else _wanted_warmup(pooled, doubt)
    if settings.jobs is not None:
        if warmup > length.warmup:
            pilot = _affordable(model, warmup, 2 * warmup, is_pilot=True)
            if pilot.warmup > length.warmup:
                return pilot
        return None if length.jobs == settings.jobs else RunLength(length.warmup, settings.jobs)
    growth = _wanted_growth(pooled, doubt)
    if is_hopeless or (growth == 1 and warmup == length.warmup):
        return None
    longer = _affordable(model, warmup, max(length.jobs * growth, 2 * warmup))
    longer = _in_cells(model, longer, length if longer.warmup == length.warmup else None)
    return longer if longer.total > 1.1 * length.total else None


def _jobs_a_tail_job(model: Model) -> float:
    """Return the jobs for each that lies beyond the objective, if that is a percentile."""
    percentile = percentile_of(model.settings.objective or "")
    return 1 / min(percentile.share, 1 - percentile.share) if percentile else 0.0


def _wanted_warmup(pooled: Pooled, doubt: Doubt | None) -> int:
    warmup = pooled.length.warmup
    if pooled.model.settings.warmup is not None:
        return warmup
    transient, asked = transient_jobs(pooled), doubt.warmup if doubt else 0.0
    if asked <= warmup and 2 * transient <= warmup:
        return warmup
    return math.ceil(max(3 * transient, 2 * warmup, min(asked, 4 * warmup)))


def _wanted_growth(pooled: Pooled, doubt: Doubt | None) -> float:
    width = widest(pooled)
    excess = 1.0 if width.mend else width.excess
    # A round that carries on costs little, and is rounded up to whole cells anyway.
    margin, least = (_MARGIN - 0.1, 1.2) if pooled.length.cell else (_MARGIN, 1.5)
    growth = min(max(margin * excess**2, least), _MOST_GROWTH) if excess > 1 else 1.0
    return max(growth, doubt.growth) if doubt else growth


def _in_cells(model: Model, length: RunLength, before: RunLength | None = None) -> RunLength:
    """Round a length so that it can be carried on, and can carry on from `before`."""
    is_short = length.jobs < _FEWEST_JOBS or length.jobs * model.replications < 2 * MOST_VALUES_KEPT
    has_tables = model.settings.record_jobs or model.tiers or timeline_windows(model, length)
    if is_short or has_tables or len(model.workload.classes) > _MOST_CLASSES_CARRIED:
        return length
    before = before if before and before.cell else None
    unit = before.cell if before else 1
    near = max(length.jobs // (MEASURED_BATCHES * _FEWEST_CELLS * unit), 1) * unit
    cell = min((near, near + unit), key=lambda size: -length.jobs % (MEASURED_BATCHES * size))
    step = MEASURED_BATCHES * cell
    jobs = min(math.ceil(length.jobs / step), _most_jobs(model, length.warmup) // step) * step
    return replace(length, jobs=jobs, cell=cell, before=before)


def _most_jobs(model: Model, warmup: int) -> int:
    budget = job_budget(model)
    return max(budget - warmup, budget // 3, 1)


def _affordable(model: Model, warmup: int, jobs: float, is_pilot: bool = False) -> RunLength:
    """Fit a length to the settings, to `max_jobs`, and to whole cycles of the load."""
    settings = model.settings
    budget = job_budget(model)
    if settings.warmup is None and warmup >= budget // 3:
        warmup, is_pilot = budget // 3, False
    if settings.jobs is not None and not is_pilot:
        return RunLength(warmup, settings.jobs)
    most = _most_jobs(model, warmup)
    if settings.record_jobs:
        most = min(most, recording_budget(model))
    if period := model.workload.arrivals.period:
        pair = 2 * period * job_rate(model)
        pairs = min(2 ** math.ceil(math.log2(max(jobs / pair, 1))), most // pair)
        jobs = pairs * pair or jobs
    return RunLength(warmup, min(math.ceil(jobs), most))
