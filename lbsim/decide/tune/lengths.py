"""How long the runs of a search are. Candidates of one round all get the same jobs."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from lbsim.config.settings import DEFAULT_PRECISION
from lbsim.model.episode import round_up, time_of_jobs
from lbsim.model.model import Model
from lbsim.model.tier_flows import tries_a_request
from lbsim.results.compare.paired import Sample

Length = Mapping[str, Any]
"""The settings that decide a run's length."""

_SCAN_PRECISION, _SCAN_JOBS = 0.05, 500_000
_PILOT_PRECISION = 0.03
_ROUGHEST = 0.1
_MARGIN = 2
_FEWEST_TRIES = 2**18
_MOST_REPLICATIONS = 1024
_JOBS_FOR_EACH_OF_WARMUP = 10


def _is_automatic(model: Model) -> bool:
    settings = model.settings
    return not (settings.jobs or settings.is_episode or model.workload.replays)


def scan_length(model: Model) -> Length:
    """Return a short automatic length, so that nearly unstable candidates cost little."""
    if not _is_automatic(model):
        return {}
    return {"precision": _SCAN_PRECISION, "max_jobs": min(model.settings.max_jobs, _SCAN_JOBS)}


def pilot_length(model: Model, most_jobs: float) -> Length | None:
    """Return the length of a run that finds the warm-up, or None if no such run is needed."""
    if not _is_automatic(model):
        return None
    return {"precision": _PILOT_PRECISION, "max_jobs": _job_limit(model, most_jobs)}


def common_length(model: Model, runs: Iterable[Sample]) -> Length:
    """Return one length for all candidates: that of the longest of these runs."""
    settings = model.settings
    longest = max((run.row for run in runs), key=lambda row: row.get("jobs", 0))
    jobs = longest.get("jobs", 0) / model.replications
    if settings.jobs or settings.until or model.workload.replays or not jobs:
        return {}
    if settings.is_episode:
        return {"until": round_up(time_of_jobs(model, jobs))}
    fewest = min(_FEWEST_TRIES, settings.max_jobs) / tries_a_request(model) / model.replications
    return _with_jobs(model, max(jobs, fewest), longest["warmup"])


def longer(model: Model, length: Length, factor: float) -> Length | None:
    """Return a length up to `factor` times as great; None if the settings allow no such thing."""
    settings = model.settings
    if "jobs" in length:
        most = settings.max_jobs / tries_a_request(model) / model.replications
        jobs = min(length["jobs"] * factor, most)
        return _with_jobs(model, jobs, length["warmup"]) if jobs >= 2 * length["jobs"] else None
    if settings.replications or model.workload.replays:
        return None
    before = length.get("replications", model.replications)
    count = min(math.ceil(before * factor), _MOST_REPLICATIONS)
    return {**length, "replications": count} if count >= 2 * before else None


def final_length(
    model: Model, length: Length, run: Sample, metric: str, most_jobs: float
) -> Length:
    """Return the length of the run that is reported, given an earlier `run` of that `length`.

    It is automatic, so that it gets the usual checks, at the precision that the time allows.
    """
    if not _is_automatic(model):
        return length
    limit, precision = _job_limit(model, most_jobs), model.settings.precision
    if precision is None and run.row.get(metric):
        width = run.row.get(f"{metric}_ci", math.nan) / abs(run.row[metric])
        within_reach = _MARGIN * width * math.sqrt(tries_run(model, run) / limit)
        if not within_reach < DEFAULT_PRECISION:
            precision = within_reach if within_reach < _ROUGHEST else _ROUGHEST
    return {"max_jobs": limit, "precision": precision}


def tries_run(model: Model, run: Sample) -> float:
    """Return the size of a run in the terms of `max_jobs`."""
    jobs = run.row.get("jobs", 0) + run.row.get("warmup", 0) * run.replications
    return float(jobs * tries_a_request(model))


def _job_limit(model: Model, most_jobs: float) -> int:
    return int(min(model.settings.max_jobs, max(most_jobs, _SCAN_JOBS)))


def _with_jobs(model: Model, jobs: float, warmup: int) -> Length:
    if model.settings.warmup is None:
        warmup = max(warmup, int(jobs / _JOBS_FOR_EACH_OF_WARMUP))
    # The interval of a difference decides the length, not that of each run.
    return {"jobs": math.ceil(jobs), "warmup": warmup, "precision": None}
