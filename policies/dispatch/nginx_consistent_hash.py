"""NGINX's `hash ... consistent`, which lays its ring out as ketama does.

A server's first point is the CRC-32 of its host, a zero byte, its port and four zero bytes. For
each further point, the last point's four bytes, lowest first, stand in place of those four.
"""

from functools import lru_cache
from zlib import crc32

import numpy as np

from lbsim.plugin import Ints, System

from ._hashed import _Addressed, check_points, key_hashes

_POINTS = 160


class NginxConsistentHash(_Addressed):
    """NGINX's consistent (ketama) hashing of the request key, with CRC-32.

    The ring has 160 points for a unit of weight, placed by the servers' `addresses`. A job walks on
    past servers that are not available.

    Left out: backup servers.
    """

    def check(self, system: System) -> None:
        super().check(system)
        check_points(_POINTS * self.unit_weights(system).sum(), "servers")

    def setup(self, system: System) -> None:
        def ring() -> tuple[Ints, Ints]:
            counts = np.rint(_POINTS * self.unit_weights(system)).astype(int)
            return _ring(self.names(system), tuple(counts.tolist()), system.key_count)

        self.use_table(system.shared("ring", ring))


@lru_cache(maxsize=2)
def _ring(names: tuple[str, ...], counts: tuple[int, ...], keys: int) -> tuple[Ints, Ints]:
    points = np.empty(sum(counts), np.uint64)
    for name, count, end in zip(names, counts, np.cumsum(counts), strict=True):
        host, _, port = name.rpartition(":")
        base, point = crc32(f"{host}\0{port}".encode()), 0
        for place in range(end - count, end):
            points[place] = point = crc32(point.to_bytes(4, "little"), base)
    points, firsts = np.unique(points, return_index=True)
    owners = np.arange(len(names), dtype=np.int32).repeat(counts)[firsts]
    return owners, (points.searchsorted(key_hashes(crc32, keys)) % len(points)).astype(np.int32)
