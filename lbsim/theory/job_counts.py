"""The distribution of the number of jobs present: P0, Pn and their tail."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lbsim.config.errors import ConfigError
from lbsim.workload.distributions.base import Floats

Tail = Callable[[ArrayLike], Floats]


@dataclass(frozen=True)
class JobCounts:
    """A tail that also knows each Pn, as a difference of two tails near 1 has no digits left."""

    at_least: Tail
    exactly: Tail

    def __call__(self, lengths: ArrayLike) -> Floats:
        return self.at_least(lengths)


def exactly(tail: Tail, jobs: ArrayLike) -> Floats:
    """Return the share of time with exactly so many jobs present."""
    if isinstance(tail, JobCounts):
        return np.where(np.less(jobs, 0), 0.0, tail.exactly(np.maximum(jobs, 0)))[()]
    return tail(jobs) - tail(np.add(jobs, 1))


def known_probability(
    source: str, tail: Tail | None, busy: float | None, jobs: ArrayLike
) -> Floats:
    """Return Pn from a tail. Without one, a single server that is `busy` so often still has P0."""
    if tail is not None:
        return exactly(tail, jobs)
    if busy is None or np.any(jobs):
        but = ", only probability(0)" * (busy is not None)
        raise ConfigError(f"{source} does not give the distribution of jobs{but}")
    return np.full(np.shape(jobs), max(1 - busy, 0.0))[()]


def geometric_tail(busy: float, ratio: float) -> Tail:
    """Build the tail 1, busy, busy x ratio, busy x ratio^2, ..."""

    def tail(lengths: ArrayLike) -> Floats:
        k = np.asarray(lengths, dtype=np.float64)
        return np.where(k < 1, 1.0, busy * ratio ** np.maximum(k - 1, 0))

    return tail


def listed_tail(chances: Floats) -> JobCounts:
    """Build the tail of the chances of 0, 1, 2, ... jobs."""

    def looked_up(values: Floats) -> Tail:
        padded = np.append(values, 0.0)
        return lambda lengths: padded[np.clip(lengths, 0, len(values)).astype(np.int64)]

    at_least = np.minimum(np.cumsum(chances[::-1])[::-1], 1.0)
    return JobCounts(looked_up(at_least), looked_up(chances))
