"""The `slices` table: when each of the first measured jobs was served, and at what share."""

import numpy as np

from lbsim.measure.slices import SLICED_JOBS, SLICED_REPLICATIONS
from lbsim.stats.breakdowns import Columns
from lbsim.stats.pooled import Pooled

_ROUNDING = 1e-13


def slices(pooled: Pooled, jobs: Columns, tries: Columns) -> Columns:
    """Return a row for each slice, in order of time, given the point's `jobs` and `tries`."""
    model = pooled.model
    if not jobs or model.tiers:
        return {}
    columns = _unbroken(pooled, jobs, tries) if model.serves_unbroken else _logged(pooled)
    if not columns:
        return {}
    order = np.lexsort([columns[name] for name in ("job", "start", "replication")])
    kept = (name for name in columns if name != "try_number" or model.has_requests)
    return {name: columns[name][order] for name in kept}


def _logged(pooled: Pooled) -> Columns:
    logs = [outcome.slices for outcome in pooled.outcomes if outcome.slices is not None]
    if not logs:
        return {}
    log, origin = np.concatenate(logs), pooled.length.origin
    lengths = log["end"] - log["start"]
    columns = {
        "replication": np.repeat(np.arange(len(logs)), [len(entries) for entries in logs]),
        "job": log["job"],
        "try_number": log["try_number"].astype(np.int64),
        "server": log["host"].astype(np.int64),
        "start": log["start"] - origin,
        "end": log["end"] - origin,
        "share": log["share"],
        "work": lengths * log["rate"],
    }
    # Two events of one instant can be a rounding error apart, and leave a slice between them.
    longest = np.zeros(len(logs) * SLICED_JOBS)
    owner = columns["replication"] * SLICED_JOBS + log["job"] % SLICED_JOBS
    np.maximum.at(longest, owner, lengths)
    is_real = (lengths > _ROUNDING * log["end"]) | (lengths == longest[owner])
    return {name: column[is_real] for name, column in columns.items()}


def _unbroken(pooled: Pooled, jobs: Columns, tries: Columns) -> Columns:
    """Return one slice for each job or try that was started, as it then kept a core to itself."""
    model, replication = pooled.model, jobs["replication"]
    firsts = np.zeros(len(pooled.outcomes), np.int64)
    starts = np.flatnonzero(np.diff(replication, prepend=-1))
    firsts[replication[starts]] = jobs["job"][starts]
    rows, number, end = (
        (tries, "request", "left") if model.has_requests else (jobs, "job", "finish")
    )
    if not rows:
        return {}
    is_early = rows[number] < firsts[rows["replication"]] + SLICED_JOBS
    (at,) = np.nonzero(is_early & (rows["replication"] < SLICED_REPLICATIONS))
    at = at[np.isfinite(rows[end][at]) & (rows[end][at] > rows["start"][at])]
    server = rows["server"][at]
    lengths = rows[end][at] - rows["start"][at]
    return {
        "replication": rows["replication"][at],
        "job": rows[number][at],
        "try_number": rows["try_number"][at] if model.has_requests else 0 * at,
        "server": server,
        "start": rows["start"][at],
        "end": rows[end][at],
        "share": np.ones(len(at)),
        "work": lengths * model.speeds[server] if model.has_requests else rows["size"][at],
    }
