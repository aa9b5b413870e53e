"""Decides whether a run can be believed and, if not, what to run next or to tell the user."""

import math
from dataclasses import dataclass

from lbsim.config.settings import DEFAULT_PRECISION, MAX_RECORDED_JOBS
from lbsim.measure.run_length import RunLength
from lbsim.model.model import Model, total_speed
from lbsim.model.time_scales import cycle_jobs, episode_end, job_rate
from lbsim.stats.pooled import Pooled
from lbsim.stats.transient import is_drifting, is_growing, transient_jobs

WIDEST_TRUSTED = 0.1
"""Beyond this relative half-width, means of queues are too skewed for an interval to hold."""

_FEWEST_JOBS = 4096
_MOST_GROWTH = 16.0
_MARGIN = 1.2


@dataclass(frozen=True)
class Verdict:
    """A point's `status`, and a sentence on what to do about it."""

    status: str = "ok"
    note: str = ""


def wanted_precision(model: Model) -> float:
    """Return the relative half-width that an `ok` result must have."""
    settings = model.settings
    is_fixed = settings.jobs is not None or episode_end(model)
    return min(settings.precision or (1.0 if is_fixed else DEFAULT_PRECISION), WIDEST_TRUSTED)


def first_length(model: Model, is_hopeless: bool) -> RunLength:
    """Return the length to try first. A hopeless point gets one modest run."""
    settings, trace = model.settings, model.workload.trace
    warmup = settings.warmup
    if trace and model.workload.replays:
        return RunLength(warmup or 0, settings.jobs or len(trace.jobs.size) - (warmup or 0))
    if end := episode_end(model):
        return _affordable(model, warmup or 0, max(2 * end * job_rate(model) - (warmup or 0), 1))
    if warmup is None:
        warmup = _first_warmup(model, is_hopeless)
    jobs = max(2 * warmup, _FEWEST_JOBS * (16 if is_hopeless else 1), 8 * cycle_jobs(model))
    if settings.jobs is not None and settings.warmup is None and not is_hopeless:
        # A pilot, to find the warm-up; a run not much longer is its own pilot.
        return _affordable(model, warmup, jobs, is_pilot=not jobs < settings.jobs * 2 < 16 * jobs)
    return _affordable(model, warmup, jobs)


def _first_warmup(model: Model, is_hopeless: bool) -> int:
    """Guess low, from the time that the slowest server takes to fill; the data correct it."""
    settings = model.settings
    slack = max(abs(1 - (model.load or 0.8)), 1 / (model.queue_capacity or 500), 0.002)
    slack = 0.1 if is_hopeless else slack
    unevenness = total_speed(settings) / model.all_cores / min(settings.speeds)
    filling = model.all_cores * (10 * min(unevenness, 1000) + 3 / slack) + 2 / slack**2
    return math.ceil(max(filling + 4 * (settings.users or 0), cycle_jobs(model)))


def next_length(pooled: Pooled) -> RunLength | None:
    """Return the length to run next, or None if this run is the last."""
    model, length, settings = pooled.model, pooled.length, pooled.model.settings
    if not pooled.is_steady or any(o.out_of_memory for o in pooled.outcomes):
        return None
    if settings.jobs is not None and settings.warmup is not None:
        return None
    warmup, drifts = length.warmup, is_drifting(pooled)
    if settings.warmup is None and (drifts or 2 * transient_jobs(pooled) > warmup):
        warmup = max(3 * transient_jobs(pooled), 2 * warmup)
    if is_growing(pooled):
        return None
    if settings.jobs is not None:
        if warmup > length.warmup:
            pilot = _affordable(model, warmup, 2 * warmup, is_pilot=True)
            if pilot.warmup > length.warmup:
                return pilot
        return None if length.jobs == settings.jobs else RunLength(length.warmup, settings.jobs)
    growth = _wanted_growth(pooled, drifts)
    if growth == 1 and warmup == length.warmup:
        return None
    longer = _affordable(model, warmup, max(length.jobs * growth, 2 * warmup))
    return longer if longer.total > 1.1 * length.total else None


def _wanted_growth(pooled: Pooled, drifts: bool) -> float:
    response, wanted = pooled.response, wanted_precision(pooled.model)
    excess = response.half_width / response.value / wanted
    growth = min(max(_MARGIN * excess**2, 1.5), _MOST_GROWTH) if excess > 1 else 1.0
    return max(growth, 4.0) if _doubt(pooled, drifts) else growth


def _affordable(model: Model, warmup: int, jobs: float, is_pilot: bool = False) -> RunLength:
    """Fit a length to the settings, to `max_jobs`, and to whole cycles of the load."""
    settings = model.settings
    budget = max(settings.max_jobs // model.replications, 2)
    if settings.warmup is None and warmup >= budget // 3:
        warmup, is_pilot = budget // 3, False
    if settings.jobs is not None and not is_pilot:
        return RunLength(warmup, settings.jobs)
    most = max(budget - warmup, budget // 3, 1)
    if settings.record_jobs:
        most = min(most, MAX_RECORDED_JOBS // 4 // model.replications)
    if period := model.workload.arrivals.period:
        pair = 2 * period * job_rate(model)
        pairs = min(2 ** math.ceil(math.log2(max(jobs / pair, 1))), most // pair)
        jobs = pairs * pair or jobs
    return RunLength(warmup, min(math.ceil(jobs), most))


def _doubt(pooled: Pooled, drifts: bool) -> str:
    """Return a reason, other than its width, not to believe the interval."""
    model, length, response = pooled.model, pooled.length, pooled.response
    if unfinished := pooled.unfinished.sum():
        return f"{unfinished:,} measured jobs never finished, so the means are too low."
    if not pooled.sums["served"].any():
        return "No measured job was served."
    if not pooled.is_steady:
        return ""
    if drifts or length.total < 5 * max(model.all_cores, model.settings.users or 0):
        return "The response is still drifting from the empty start."
    if length.jobs < 0.99 * cycle_jobs(model):
        return "The run is shorter than the bursts or cycles of its input."
    doubt = response.half_width / response.value
    if math.isnan(doubt) and len(pooled.outcomes) == 1 and not _is_constant(pooled):
        return "One replication this short gives no interval."
    if pooled.unseen_time > wanted_precision(model) * response.value:
        return "Too few of the rare huge jobs were seen, so the means are likely too low."
    return ""


def _is_constant(pooled: Pooled) -> bool:
    served = pooled.sums["served"]
    means = pooled.sums["response"][served > 0] / served[served > 0]
    return bool(means.max() - means.min() < 1e-9 * means.max())


def judge(pooled: Pooled) -> Verdict:
    """Return the verdict on the last run of a point that the settings did not condemn."""
    model, settings = pooled.model, pooled.model.settings
    if pooled.is_steady and is_growing(pooled):
        note = "A queue grows without end. Lower load, add servers, or set capacity."
        return Verdict("unstable", note)
    if any(outcome.out_of_memory for outcome in pooled.outcomes):
        longest = max(max(outcome.longest_queues) for outcome in pooled.outcomes)
        is_runaway = longest > 1000 + model.cores_per_queue and not settings.capacity
        note = "The jobs present filled memory_limit, and the run was cut. Lower load, or raise it."
        return Verdict("unstable" if is_runaway and pooled.is_steady else "imprecise", note)
    if model.workload.replays:
        return Verdict()
    doubt = _doubt(pooled, pooled.is_steady and is_drifting(pooled))
    if pooled.length.total < episode_end(model) * job_rate(model):
        doubt = "The run ends before the slowdowns do."
    width, wanted = pooled.response.half_width / pooled.response.value, wanted_precision(model)
    if not doubt and width > wanted:
        doubt = f"The mean response is known to {width:.1%}, not {wanted:.1%}."
    if not doubt:
        return Verdict()
    if settings.jobs is None:
        mend = "Raise max_jobs." if pooled.is_steady else "Raise replications or jobs."
    else:
        mend = "Raise jobs, or leave jobs and warmup out."
    return Verdict("imprecise", f"{doubt} {mend}")


def judge_class(of_class: Pooled, whole: Verdict) -> str:
    """Return a class's status. A high priority can be stable in a system that is not."""
    response, wanted = of_class.response, wanted_precision(of_class.model)
    width = response.half_width / response.value
    if whole.status == "unstable":
        if of_class.unfinished.any() or not width <= WIDEST_TRUSTED or is_drifting(of_class):
            return "unstable"
    elif whole.status != "ok" or of_class.model.workload.replays:
        return whole.status
    elif not of_class.sums["served"].any():
        return "imprecise"
    else:
        wanted = WIDEST_TRUSTED
    return "imprecise" if width > wanted else "ok"
