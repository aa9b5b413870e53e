"""The tables that break a point down: by queue length, response, size, server, time and job."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.jit import Floats
from lbsim.measure.histogram import PER_OCTAVE, cumulate, quantiles
from lbsim.measure.outcome import tail_lengths
from lbsim.measure.timeline import timeline_windows
from lbsim.stats.intervals import ratio
from lbsim.stats.pooled import Pooled

Columns = dict[str, NDArray[Any]]

_SIZE_QUANTILES = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, 0.999, 1])
_LATENCY_STEP = PER_OCTAVE // 8


def _with_intervals(**pairs: tuple[Floats, Floats]) -> Columns:
    columns = {}
    for name, (sums, counts) in pairs.items():
        columns[name], columns[f"{name}_ci"] = ratio(sums, counts)
    return columns


def tails(pooled: Pooled) -> Columns:
    """Return the share of servers with at least each number of jobs, up to the first not seen."""
    rows = [outcome.occupancy.time_at_least for outcome in pooled.outcomes]
    times = np.zeros((len(rows), max(map(len, rows)) + 1))
    for padded, row in zip(times, rows, strict=True):
        padded[: len(row)] = row
    times = times[:, : np.count_nonzero(times.sum(axis=0) > 0) + 1]
    lengths = tail_lengths(pooled.model.cores_per_queue, count=times.shape[1])
    return {"length": lengths, **_with_intervals(fraction=(times, times[:, :1]))}


def latency(pooled: Pooled) -> Columns:
    """Return the share of jobs slower than each of eight responses an octave."""
    edges, below = pooled.response_histogram
    if not below[:, -1].any():
        return {}
    totals = below.sum(axis=0)
    first = max(int(totals.searchsorted(totals[-1] * 1e-3)) - 1, 0)
    # The same responses at every point, so that their rows can be joined.
    first -= min(first, int(edges[first:].view(np.int64)[0] >> 45) % _LATENCY_STEP)
    places = np.append(np.arange(first, len(edges) - 1, _LATENCY_STEP), len(edges) - 1)
    slower = below[:, -1:] - below[:, places]
    return {"response": edges[places], **_with_intervals(fraction=(slower, below[:, -1:]))}


def by_size(pooled: Pooled) -> Columns:
    """Return response and slowdown by size decile, with the top 1% and 0.1% apart."""
    edges, below = cumulate([[outcome.by_size] for outcome in pooled.outcomes])
    counts = np.append(0.0, below[..., 0].sum(axis=0))
    # Sizes, taken as the middles of their bins, replace the waits.
    work = np.diff(counts) * np.append(0.0, edges[1:] + edges[:-1]) / 2
    below[..., 1] = work.cumsum() / len(below)
    if not counts[-1]:
        return {}
    # A bin that straddles a quantile is shared out in proportion.
    ranks = _SIZE_QUANTILES[1:] * counts[-1]
    after = counts.searchsorted(ranks)
    inside = ((ranks - counts[after - 1]) / (counts[after] - counts[after - 1]))[:, None]
    before = below[:, np.maximum(after - 2, 0)] * (after > 1)[:, None]
    reached = before + (below[:, after - 1] - before) * inside
    served, sizes, response, slowdown = np.moveaxis(np.diff(reached, axis=1, prepend=0.0), 2, 0)
    bounds = quantiles(edges, counts[1:], _SIZE_QUANTILES)
    return {
        "quantile_from": _SIZE_QUANTILES[:-1],
        "quantile_to": _SIZE_QUANTILES[1:],
        "size_from": bounds[:-1],
        "size_to": bounds[1:],
        "mean_size": sizes.sum(axis=0) / served.sum(axis=0),
        "jobs": served.sum(axis=0),
        **_with_intervals(mean_response=(response, served), mean_slowdown=(slowdown, served)),
    }


def by_server(pooled: Pooled) -> Columns:
    """Return each server's jobs, response and time averages."""
    model, first = pooled.model, pooled.outcomes[0]
    if first.by_server is None or (model.dispatch.pools and not model.has_hosts):
        return {}
    served, wait, response, _ = np.moveaxis(np.array([o.by_server for o in pooled.outcomes]), 2, 0)
    if first.occupancy.by_server is None:
        job_time = busy_time = response - wait
    else:
        job_time, busy_time = np.swapaxes(
            np.array([o.occupancy.by_server for o in pooled.outcomes]), 0, 1
        )
    spans = pooled.spans[:, None]
    return {
        "server": np.arange(model.settings.servers),
        "speed": model.speeds,
        "jobs": served.sum(axis=0).astype(np.int64),
        "share": served.sum(axis=0) / served.sum(),
        **_with_intervals(
            mean_response=(response, served),
            mean_jobs=(job_time, spans),
            utilization=(busy_time, spans * model.settings.cores),
        ),
    }


def timeline(pooled: Pooled) -> Columns:
    """Return each window of time, from the start of the run, that the replications reached."""
    windows = timeline_windows(pooled.model, pooled.length)
    if windows is None:
        return {}
    sums = np.array([outcome.timeline for outcome in pooled.outcomes])
    exposure = np.array([windows.exposure(outcome.end_time) for outcome in pooled.outcomes])
    job_time = sums["partial_time"] + sums["spanning"].cumsum(axis=1) * windows.width
    offered = sums["served"] + sums["dropped"]
    columns = {
        "time": np.arange(windows.count) * windows.width,
        "width": np.full(windows.count, windows.width),
        "jobs": offered.sum(axis=0).astype(np.int64),
        **_with_intervals(
            mean_response=(sums["response"], sums["served"]),
            mean_jobs=(job_time, exposure * pooled.model.settings.servers),
            throughput=(sums["completed"], exposure),
            loss_rate=(sums["dropped"], offered),
        ),
    }
    reached = (exposure.sum(axis=0) > 0) | sums["completed"].any(axis=0)
    return {name: column[reached] for name, column in columns.items()}


def jobs(pooled: Pooled) -> Columns:
    """Return a row for each measured job, if they were recorded."""
    logs = [outcome.records for outcome in pooled.outcomes if outcome.records is not None]
    if not logs:
        return {}
    log = np.concatenate(logs)
    names = np.array([kind.name for kind in pooled.model.workload.classes], object)
    return {
        "replication": np.repeat(np.arange(len(logs)), [len(entries) for entries in logs]),
        "job": log["number"],
        "arrival": log["arrival"],
        "size": log["true_size"],
        "estimate": log["estimate"],
        "class": names[log["job_class"]],
        "server": log["host"].astype(np.int64),
        "start": np.where(np.isinf(log["started"]), np.nan, log["started"]),
        "finish": log["arrival"] + log["response"],
    }
