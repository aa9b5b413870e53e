"""The hit rate of an LRU cache under independent requests, by Che's approximation.

Key i is asked for with the chance p_i, and is taken to stay for a fixed number t of requests after
its last one. A cache of C keys then has C = sum(1 - exp(-p_i t)), which gives t, and the hit rate
is sum(p_i (1 - exp(-p_i t))). An empty cache has that same hit rate after any lesser t requests.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lbsim.theory.steady_state import root_of_decreasing
from lbsim.workload.distributions.base import Floats
from lbsim.workload.keys import Zipf

_SINGLE_KEYS, _GROUPS = 1000, 2000
_NEARLY_WARM = 1e-4
"""Misses on keys not yet seen no longer matter once they are this share of the requests."""


class Popularity(NamedTuple):
    """Keys in groups of nearly equal chance, the most frequent first."""

    chances: Floats
    counts: Floats


@lru_cache(maxsize=16)
def zipf_popularity(keys: Zipf) -> Popularity:
    return popularity(np.arange(1.0, keys.count + 1) ** -keys.s)


def popularity(weights: Floats) -> Popularity:
    """Group keys whose weights are in falling order."""
    singles = np.arange(min(len(weights), _SINGLE_KEYS))
    rest = np.geomspace(len(singles), len(weights), _GROUPS).astype(np.int64)
    edges = np.union1d(singles, [*rest[:-1], len(weights)])
    counts = np.diff(edges).astype(np.float64)
    return Popularity(np.add.reduceat(weights, edges[:-1]) / counts / weights.sum(), counts)


def che_hit_rate(keys: Popularity, size: int) -> float:
    """Return the share of requests that hit a warm cache of `size` keys."""
    return 1.0 if size >= keys.counts.sum() else 1 - _misses(keys, _stay(keys, size))


def best_hit_rate(keys: Popularity, size: int) -> float:
    """Return the share of the `size` most frequent keys, which no cache can better."""
    before = keys.counts.cumsum() - keys.counts
    return float(keys.chances @ np.clip(size - before, 0, keys.counts))


def warming_requests(keys: Popularity, size: int) -> float:
    """Return the requests after which a cache that was empty has its lasting hit rate."""
    most = root_of_decreasing(lambda time: _misses(keys, time) - _NEARLY_WARM, 1.0)
    return min(_stay(keys, size), most) if size < keys.counts.sum() else most


def _misses(keys: Popularity, requests: float) -> float:
    return float(keys.counts * keys.chances @ np.exp(-keys.chances * requests))


def _stay(keys: Popularity, size: int) -> float:
    def room_left(time: float) -> float:
        return size + float(keys.counts @ np.expm1(-keys.chances * time))

    return root_of_decreasing(room_left, size)
