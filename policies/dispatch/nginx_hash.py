"""NGINX's `hash`, without `consistent`."""

from functools import lru_cache
from zlib import crc32

import numpy as np

from lbsim.plugin import Ints, Job, Servers, System

from ._hashed import check_keys, key_hashes
from ._smooth import _Smooth

_HASHES = 2**15
_REHASHES = 20
_HEAVIEST_SCALED = 100


class NginxHash(_Smooth):
    """NGINX's plain hash: the request key's hash, modulo the total weight, picks the server.

    Each server owns as many remainders as its weight, so weights must be whole numbers. A change of
    the servers moves nearly every key. While the server is not available, the hash of "1" and the
    key is added, then that of "2" and the key; after 20 of those, `weighted-round-robin` decides.

    Left out: backup servers, and `ip_hash`, which has another hash function.
    """

    def check(self, system: System) -> None:
        check_keys(system)
        super().check(system)
        weights = self.configured_weights(system)
        # Fractions that scale to large whole numbers would get uneven shares of the remainders.
        if weights.max() > _HEAVIEST_SCALED and (weights != self.given_weights(system)).any():
            raise ValueError("NGINX takes no fractions; give whole weights, as in weights=[4, 5]")
        if (total := weights.sum()) > _HASHES:
            raise ValueError(
                f"the weights add up to {total:,.0f}, but the hash has only "
                f"{_HASHES:,} values; give smaller weights, or use nginx-consistent-hash"
            )

    def setup(self, system: System) -> None:
        super().setup(system)
        self.hashes = _hashes(system.key_count)
        self.prefixes = system.shared("prefixes", _prefixes)
        self.owners = system.shared(
            "owners",
            lambda: np.arange(system.servers).repeat(self.configured_weights(system).astype(int)),
        )

    def choose(self, servers: Servers, job: Job) -> int:
        first, total = int(self.hashes[job.key]), 0
        for attempt in range(_REHASHES + 1):
            total += first ^ int(self.prefixes[attempt, _digits(job.key)] if attempt else 0)
            server = int(self.owners[total % len(self.owners)])
            if servers.available(server):
                return server
        return self.next_in_turn(servers)


def _digits(key: int) -> int:
    digits = 1
    while key > 9:
        key, digits = key // 10, digits + 1
    return digits


def _prefixes() -> Ints:
    """Return the bits of a hash that a number in front flips. For a CRC, only lengths matter."""
    keys = [b"0" * digits for digits in range(20)]
    flips = [[crc32(b"%d" % n + key) ^ crc32(key) for key in keys] for n in range(_REHASHES + 1)]
    return np.asarray((np.array(flips) >> 16) % _HASHES)


@lru_cache(maxsize=2)
def _hashes(keys: int) -> Ints:
    return ((key_hashes(crc32, keys) >> 16) % _HASHES).astype(np.int32)
