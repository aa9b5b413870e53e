"""What the settings alone say of an episode: how long it needs before and after its incidents."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from lbsim.config.errors import ConfigError
from lbsim.config.schedule import SCHEDULES, IncidentSpan, span_of
from lbsim.config.settings import MAX_JOBS, MAX_RECORDED_JOBS
from lbsim.model.caching import least_load
from lbsim.model.model import Model
from lbsim.model.stability import overload
from lbsim.model.time_scales import cycle_jobs, episode_end, filling_jobs, job_rate, service_time
from lbsim.workload.surges import SurgeClock

MOST_STRETCHES = 2000
"""The most windows by which recovery is judged."""

_FAR_FUTURE = 1e30
_FAULTS = tuple(name for name in SCHEDULES if name != "surges")
_JOBS_A_WINDOW = 32
_WINDOWS_AFTER, _WINDOWS_BEFORE = 24, 64


def check_until(model: Model) -> None:
    """Refuse an `until` by which no job arrives, or more than a run can take."""
    until = model.settings.until
    if until is None or model.workload.replays:
        return
    jobs = jobs_until(model, until)
    if not 1 <= jobs <= MAX_JOBS:
        raise ConfigError(
            f"until = {until:g} would cover about {jobs:.3g} arrivals, and a run must have from 1 "
            f"to {MAX_JOBS:.0e}; {'raise' if jobs < 1 else 'lower'} it, or check its unit"
        )
    if model.settings.record_jobs and jobs * model.replications > MAX_RECORDED_JOBS:
        raise ConfigError(
            f"record_jobs keeps at most {MAX_RECORDED_JOBS:,} rows, but until x the arrival rate "
            f"x replications is {jobs * model.replications:,.0f}; lower one"
        )


def warmed(model: Model, origin: float) -> Model:
    """Return the model that the engine runs, on whose clock the user's time 0 is `origin`."""
    if not origin:
        return model
    moved = _rescheduled(model, lambda incident: incident.start + origin)
    return replace(moved, workload=replace(model.workload, warmup_time=origin))


def before_incidents(model: Model) -> Model:
    """Return the system as it is until its first incident."""
    calm = _rescheduled(model, lambda incident: None)
    return replace(calm, workload=replace(model.workload, surges=()))


def after_incidents(model: Model) -> Model:
    """Return the system with its lasting changes made from the start, and no others to come.

    Passing incidents are put off, not taken out, so that the model's kernel stays the same.
    """
    moved = _rescheduled(model, lambda incident: 0.0 if incident.end is None else _FAR_FUTURE)
    lasting = [s.model_copy(update={"start": 0.0}) for s in model.workload.surges if not s.duration]
    return replace(moved, workload=replace(model.workload, surges=tuple(lasting)))


def _rescheduled(model: Model, start_of: Callable[[IncidentSpan], float | None]) -> Model:
    """Move each incident of the servers to a new start, or take it out."""
    changed: dict[str, Any] = {}
    for name in _FAULTS:
        changed[name] = ()
        for entry in getattr(model.settings, name):
            incident = span_of(name, entry)
            if (start := start_of(incident) if incident else 0.0) is not None:
                changed[name] += (entry.model_copy(update={"start": start}),)
    tiers = tuple(replace(tier, model=_rescheduled(tier.model, start_of)) for tier in model.tiers)
    return replace(model, settings=model.settings.model_copy(update=changed), tiers=tiers)


def settling_time(model: Model) -> float:
    """Return the time in which the system, before its incidents, forgets that it began empty."""
    calm = before_incidents(model)
    if overload(calm):
        return 0.0
    variability = min(max((1 + max(m.workload.sizes.cv2 for m in model.tier_models)) / 2, 1), 25)
    return 2 * max(variability * filling_jobs(calm), cycle_jobs(calm)) / job_rate(model)


def warmup_time(model: Model, until: float) -> float:
    """Return a time for the system to settle, and then to show its usual state and noise."""
    if not (settling := settling_time(model)):
        return 0.0
    width, cycle = recovery_window(model), cycle_jobs(before_incidents(model)) / job_rate(model)
    usual = max(_WINDOWS_BEFORE * width, settling / 2, (until - episode_end(model)) / 4, cycle)
    return settling + max(usual - first_incident(model), 0.0)


def first_incident(model: Model) -> float:
    """Return when the first incident starts; 0 if there is none."""
    return min((incident.start for incident in model.settings.incident_spans), default=0.0)


def has_lasting_change(model: Model) -> bool:
    """Tell whether an incident has no end."""
    return any(incident.end is None for incident in model.settings.incident_spans)


def recovery_window(model: Model) -> float:
    """Return the width of the windows by which recovery is judged."""
    spans = (incident.last_change - incident.start for incident in model.settings.incident_spans)
    longest = max(spans, default=0.0)
    return max(_JOBS_A_WINDOW / job_rate(model), service_time(model), longest / 200)


def default_until(model: Model) -> float:
    """Return a time by which a system that recovers has mostly done so."""
    load = min(least_load(model) or 0.8, 0.98)
    # The work that incidents leave behind, in units of what the servers do in a unit of time.
    faults = [i for i in model.settings.incident_spans if i.setting in _FAULTS]
    backlog = load * sum(incident.last_change - incident.start for incident in faults)
    backlog += sum(max(s.factor * load - 1, 0) * (s.duration or 0) for s in model.workload.surges)
    draining = 0.0 if model.queue_capacity or model.settings.users else 2 * backlog / (1 - load)
    end, windows = episode_end(model), _WINDOWS_AFTER * recovery_window(model)
    return round_up(end + max(end, draining + windows + 8 * giving_up_time(model)))


def round_up(time: float) -> float:
    """Return the next time with two significant digits."""
    power = math.floor(math.log10(time)) - 1
    return float(f"{math.ceil(time / 10.0**power * (1 - 1e-12))}e{power}")


def giving_up_time(model: Model) -> float:
    """Return how long a request goes on if no try is answered, back-off apart; 0 for no limit."""
    if model.tiers:
        return giving_up_time(model.tier_models[0]) or max(map(giving_up_time, model.tier_models))
    rules = model.requests
    tries = rules.try_timeout * (rules.retries + 1) if rules.try_timeout else math.inf
    return min(rules.timeout or math.inf, tries) if rules.times_out else 0.0


def jobs_until(model: Model, time: float) -> float:
    """Return about how many jobs arrive from time 0 until then."""
    return job_rate(model) * SurgeClock(model.workload.surges).calm_time(time)


def time_of_jobs(model: Model, jobs: float) -> float:
    """Return about when so many jobs have arrived since time 0."""
    return float(SurgeClock(model.workload.surges).real_time(jobs / job_rate(model)))
