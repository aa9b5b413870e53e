"""Estimates the memory that a point's results take, so that too much is refused before it runs.

Every replication's sums are kept until the last has ended, as intervals need them side by side.
The sizes here follow `Outcome` and the statistics on it; a test compares them with real runs.
"""

import math

from lbsim.config.errors import ConfigError
from lbsim.config.settings import MAX_RECORDED_JOBS
from lbsim.model.episode import MOST_STRETCHES, default_until, jobs_until
from lbsim.model.model import Model
from lbsim.model.tier_flows import tries_a_request

GIGABYTE = 2**30
LEAST_LIMIT = 4
"""Gigabytes that a point's sums may take, unless `memory_limit` is more."""

_BINS_AN_OCTAVE, _MOST_OCTAVES = 128, 104
_MOST_SERVERS_LISTED = 100_000
_FEW_HISTOGRAMS = 256
_USUAL_JOBS = 4096
_BYTES_A_METRIC = 5_200


def check_memory(model: Model) -> None:
    """Refuse a point whose sums would pass the limit."""
    parts = bytes_of_sums(model)
    needed = sum(parts.values()) / GIGABYTE
    limit = max(model.settings.memory_limit, LEAST_LIMIT)
    if needed > limit:
        cause = max(parts, key=parts.__getitem__)
        most = math.floor(0.9 * model.replications * limit / needed)
        raise ConfigError(
            f"replications = {model.replications:,}{cause and f' with {cause}'} would keep "
            f"about {needed:,.1f} GB of statistics, over the limit of {limit:g} GB; lower "
            f"replications to {most:,} (fewer, longer replications are just as precise)"
            + f", or set memory_limit = {math.ceil(needed)}"
            * (needed <= 256)
        )


def bytes_of_sums(model: Model) -> dict[str, float]:
    """Estimate the peak bytes of all replications' sums, by the setting that they grow with."""
    settings, classes = model.settings, len(model.workload.classes)
    is_one_round = model.workload.replays or None not in (settings.jobs, settings.warmup)
    jobs = _jobs(model) if is_one_round else max(_jobs(model), _USUAL_JOBS)
    of_all, of_class = _bins(model, jobs), _bins(model, jobs / classes)
    pooled = _bins(model, jobs * model.replications)
    count_bytes = 1 if jobs < 10_000 else 2 if jobs < 10**6 else 4
    has_tries = model.has_requests or model.loses_jobs
    most_servers = max(tier.settings.servers for tier in model.tier_models)
    each = {
        "": 20_000
        + 3 * 32 * MOST_STRETCHES * settings.is_episode
        + 32 * of_all
        + 8 * (3 + (classes > 1)) * pooled,
        f"{classes:,} classes": classes * (11_000 + 7_000 * has_tries + 3 * count_bytes * of_class),
        f"{len(model.metrics)} metrics": len(model.metrics) * classes * _BYTES_A_METRIC,
        f"servers = {most_servers:,}": _listed_servers(model) * (224 + 80 * has_tries),
        f"{len(model.tiers)} tiers": len(model.tiers) * (14_000 + 5_000 * classes + 80 * of_all),
        f"timeline = {settings.timeline or 0:,}": _timeline_bytes(model, of_all),
    }
    return {cause: size * model.replications for cause, size in each.items()}


def bytes_of_tables(model: Model) -> float:
    """Estimate, from below, the bytes of a point's rows in the tables that can be long."""
    recorded: float = _jobs(model) * model.replications if model.settings.record_jobs else 0
    recorded *= 1 + model.has_requests * tries_a_request(model)  # Each has rows of `tries` too.
    rows = _listed_servers(model) + (model.settings.timeline or 0) + recorded
    return 88 * rows + 176 * model.replications + 400 * len(model.workload.classes)


def _jobs(model: Model) -> int:
    """Return a replication's measured jobs; with many, an automatic length stays near its least."""
    trace = model.workload.trace
    rows = len(trace.jobs.size) if trace and model.workload.replays else None
    if model.settings.is_episode and not (model.settings.jobs or rows):
        if until := model.settings.until:
            return math.ceil(jobs_until(model, until))
        most = min(model.settings.max_jobs, MAX_RECORDED_JOBS // 4) / model.replications
        return math.ceil(min(jobs_until(model, default_until(model)), most))
    return model.settings.jobs or rows or _USUAL_JOBS


def _run(model: Model) -> float:
    """Return the most jobs that arrive within a replication's timeline, roughly."""
    settings = model.settings
    if settings.jobs is None or settings.warmup is None or model.workload.arrivals.period:
        return math.inf
    return 1.5 * (settings.jobs + settings.warmup)


def _timeline_bytes(model: Model, bins: float) -> float:
    """Return the bytes of a replication's windows, and of the used bins of their histograms."""
    settings, workload = model.settings, model.workload
    is_usual = (
        workload.trace or workload.arrivals.period or model.has_incidents or settings.is_episode
    )
    windows = (100 * bool(is_usual)) if settings.timeline is None else settings.timeline
    used = min(windows * (4 if workload.replays else 1), 2 * _run(model))
    return 76 * used + 6 * min(windows * bins / 4, _run(model), 3 * max(_jobs(model), _USUAL_JOBS))


def _listed_servers(model: Model) -> int:
    counts = (tier.settings.servers for tier in model.tier_models)
    return sum(count for count in counts if count <= _MOST_SERVERS_LISTED)


def _bins(model: Model, jobs: float) -> float:
    """Return the bins of a histogram from the least to the greatest of so many jobs."""
    octaves: float = _MOST_OCTAVES
    if model.replications * len(model.workload.classes) > _FEW_HISTOGRAMS:
        share, sizes = 1 / (jobs + 2), model.workload.sizes
        spread = float(sizes.isf(share)) / max(float(sizes.ppf(share)), 1e-300)
        # Waits spread about as exponential times do, however even the sizes are.
        octaves = min(math.log2(max(spread, 8 * jobs, 2)) + 2, octaves)
    return _BINS_AN_OCTAVE * octaves
