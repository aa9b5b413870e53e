"""Follows the first measured jobs of a recorded run, for the `slices` table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.engine.job import Job
from lbsim.engine.requests.traffic import Traffic
from lbsim.engine.servers.cluster import Cluster
from lbsim.engine.servers.slice_log import SliceLog

SLICED_JOBS, SLICED_REPLICATIONS = 300, 32
"""Slices are kept for so many jobs of each of so many replications."""


class TrySliceLog(SliceLog):
    """The servers' jobs are tries, and each is known by its request's number."""

    traffic: Traffic

    def number_of(self, job: Job) -> int:
        return self.traffic.tries[job.slot].request_number

    def try_of(self, job: Job) -> int:
        return self.traffic.tries[job.slot].ordinal


def log_slices(cluster: Cluster, traffic: Traffic | None) -> None:
    """Give a cluster a log, before its kernel is made. It follows no job yet."""
    kind = SliceLog if traffic is None else TrySliceLog
    log = kind(cluster.server, cluster.rises, cluster.slices, cluster.shares)
    if traffic is not None:
        vars(log)["traffic"] = traffic
    cluster.logs_slices, cluster.slice_log = True, log


def whole_slices(log: SliceLog) -> NDArray[Any]:
    """Return the slices, without those of the jobs whose later ones the log had no room for."""
    entries = np.asarray(log.entries)[: log.count]
    is_cut = (log.open_visits > 0) & (log.steps_left < 0)
    return np.asarray(entries[~is_cut[entries["job"] - log.first]])
