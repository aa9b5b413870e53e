"""Envoy's `MAGLEV`, after Eisenbud et al., NSDI 2016.

In a table of prime size M, a server prefers the places a, a + b, a + 2b, ... modulo M. With h the
xxHash64 of its address, a = h(seed 0) mod M and b = h(seed 1) mod (M - 1) + 1. In each round the
servers, in the order of their addresses, take the free place that they prefer. One with a third of
the greatest weight takes part in the first round, and then in every third.
"""

import math
from functools import lru_cache

import numpy as np

from lbsim.plugin import Field, Floats, Ints, System

from ._hashed import _Addressed, key_hashes


class EnvoyMaglev(_Addressed):
    """Envoy's Maglev: hashes the request key into a table that the servers share by weight.

    The table has `table_size` places, a prime, and is laid out by the servers' `addresses`. It is
    shared almost exactly, so only the keys' own popularity makes the load uneven.

    Left out: `hash_balance_factor`. A job walks on past servers that are not available, where Envoy
    lays the table out anew without ejected ones, which moves some other keys too.
    """

    table_size: int = Field(65_537, ge=2, le=5_000_011)

    def check(self, system: System) -> None:
        super().check(system)
        size = self.table_size
        if size < system.servers or any(size % k == 0 for k in range(2, math.isqrt(size) + 1)):
            raise ValueError(
                f"table_size = {size:,} must be a prime, and at least servers = "
                f"{system.servers:,}; 65537, 1000003 and 5000011 are primes"
            )

    def setup(self, system: System) -> None:
        def table() -> tuple[Ints, Ints]:
            shares = tuple(self.weight_shares(system).tolist())
            return _table(self.names(system), shares, self.table_size, system.key_count)

        self.use_table(system.shared("table", table))


@lru_cache(maxsize=2)
def _table(
    names: tuple[str, ...], shares: tuple[float, ...], size: int, keys: int
) -> tuple[Ints, Ints]:
    from xxhash import xxh64_intdigest as xxh64

    preferred = [xxh64(name.encode()) % size for name in names]
    strides = [xxh64(name.encode(), 1) % (size - 1) + 1 for name in names]
    by_name = np.argsort(names)
    owners = [-1] * size
    for server in by_name[_takers(np.array(shares)[by_name], size)].tolist():
        place = preferred[server]
        while owners[place] >= 0:
            place = (place + strides[server]) % size
        owners[place], preferred[server] = server, place
    return np.array(owners, np.int32), (key_hashes(xxh64, keys) % size).astype(np.int32)


def _takers(shares: Floats, size: int) -> Ints:
    """Return who takes each of `size` places, in order."""
    counts = np.ceil(shares * size).astype(int) + 2
    takers = np.arange(len(shares)).repeat(counts)
    earlier = np.arange(len(takers)) - (counts.cumsum() - counts)[takers]
    # A server takes a place once rounds x its share reaches (its places so far) x the greatest
    # share. The latter is a running sum, whose rounding decides exact ties.
    owed = np.append(0.0, np.full(counts.max(), shares.max()).cumsum())[earlier]
    rounds = np.ceil(owed / shares[takers]) - 1
    for _ in range(2):
        rounds += rounds * shares[takers] < owed
    return takers[np.lexsort((takers, np.maximum(rounds, earlier + 1)))[:size]]
