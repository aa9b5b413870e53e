"""The speeds of the logged servers, if all get jobs of the same mean work."""

import numpy as np
from numpy.typing import NDArray

from lbsim.jit import Floats

_FEWEST_JOBS = 50
_STANDARD_ERRORS = 4.5
_LEAST_DIFFERENCE = 0.1


def fitted_speeds(time_on_core: Floats, server: NDArray[np.int32]) -> Floats:
    """Return each server's speed, by its code. Those not clearly unlike the median one have 1."""
    jobs = np.bincount(server)
    speeds, is_known = np.ones(len(jobs)), jobs >= _FEWEST_JOBS
    if np.count_nonzero(is_known) < 2:
        return speeds
    means = np.bincount(server, time_on_core) / np.maximum(jobs, 1)
    if not means[is_known].min() > 0:
        return speeds
    relative = time_on_core / np.where(is_known, means, 1.0)[server]
    errors = relative.std(where=is_known[server]) / np.sqrt(np.maximum(jobs, 1))
    known = np.flatnonzero(is_known)
    median = known[np.argsort(means[known])[(len(known) - 1) // 2]]
    limits = np.maximum(_STANDARD_ERRORS * np.hypot(errors, errors[median]), _LEAST_DIFFERENCE)
    differs = known[np.abs(np.log(means[known] / means[median])) > limits[known]]
    usual = np.setdiff1d(known, differs)
    speeds[differs] = np.average(means[usual], weights=jobs[usual]) / means[differs]
    return speeds
