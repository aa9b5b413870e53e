"""Envoy's `RING_HASH`.

The ring is the smallest, of at least `ring_size` points, on which the lightest server's share is a
whole number of points. Point j of a server is the xxHash64 of its address, "_" and j.
"""

import math
from functools import lru_cache

import numpy as np

from lbsim.plugin import Field, Ints, System

from ._hashed import _Addressed, key_hashes

_LARGEST_RING = 2**23


class EnvoyRingHash(_Addressed):
    """Envoy's ring hash: consistent hashing of the request key, with xxHash64.

    The servers share `ring_size` points (`minimum_ring_size`) by weight, placed by their
    `addresses`. So the more servers there are, the fewer points each has, and the less even it is.

    Left out: `hash_balance_factor`. A job walks on past servers that are not available, where Envoy
    lays the ring out anew without ejected ones, which moves some other keys too.
    """

    ring_size: int = Field(1024, ge=1, le=_LARGEST_RING)

    def setup(self, system: System) -> None:
        def ring() -> tuple[Ints, Ints]:
            shares = self.weight_shares(system)
            size = min(math.ceil(shares.min() * self.ring_size) / shares.min(), _LARGEST_RING)
            counts = np.diff(np.ceil((size * shares).cumsum()), prepend=0).astype(int)
            return _ring(self.names(system), tuple(counts.tolist()), system.key_count)

        self.use_table(system.shared("ring", ring))


@lru_cache(maxsize=2)
def _ring(names: tuple[str, ...], counts: tuple[int, ...], keys: int) -> tuple[Ints, Ints]:
    from xxhash import xxh64_intdigest as xxh64

    labels = (f"{name}_{j}" for name, n in zip(names, counts, strict=True) for j in range(n))
    points = np.fromiter((xxh64(label.encode()) for label in labels), np.uint64)
    order = points.argsort()
    places = points[order].searchsorted(key_hashes(xxh64, keys)) % len(points)
    return np.arange(len(names), dtype=np.int32).repeat(counts)[order], places.astype(np.int32)
