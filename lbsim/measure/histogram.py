"""Log histograms indexed by the top bits of a float, and the percentiles read from them.

There are 128 bins to an octave, so a bin is at most 0.8% wide. Bins are centred on round binary
numbers. They span 2^-60 to 2^44 times a scale; bin 0 takes zero and all below.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.jit import Floats, float_bits

PER_OCTAVE = 128
BINS = 104 * PER_OCTAVE
SHIFT = 45
HALF_BIN = 1 << (SHIFT - 1)


def first_bits(scale: float) -> int:
    """Return the bits at which bin 0 of a histogram around `scale` begins."""
    return ((float_bits(scale) >> 52) - 60 << 52) - HALF_BIN


@dataclass(frozen=True)
class Bins:
    """The used stretch of a histogram. `zero` is bin 0, and `values` begins at bin `first`."""

    origin: int
    first: int
    values: NDArray[Any]
    zero: Any

    @classmethod
    def trimmed(cls, origin: int, values: NDArray[Any], counts: NDArray[Any]) -> "Bins":
        """Keep the bins from the first to the last with a count."""
        used = (counts[1:] != 0).tobytes()
        first, last = used.find(1) % BINS, used.rfind(1) % BINS
        first = min(first + 1, BINS - 1)
        return cls(origin, first, values[first : last + 2].copy(), values[0].copy())


def cumulate(parts: Sequence[Sequence[Bins]]) -> tuple[Floats, Floats]:
    """Return bin edges, and for each replication what lies below each edge, over its parts."""
    every = [bins for replication in parts for bins in replication]
    used = [bins for bins in every if bins.first < BINS - 1] or every
    first = min(bins.first for bins in used)
    stop = max(bins.first + len(bins.values) for bins in used)
    totals = np.zeros((len(parts), stop - first + 1, *every[0].values.shape[1:]))
    for row, replication in zip(totals, parts, strict=True):
        for bins in replication:
            row[0] += bins.zero
            if bins.first < stop:
                row[bins.first - first + 1 :][: len(bins.values)] += bins.values
    edges = (every[0].origin + (np.arange(first, stop + 1) << SHIFT)).view(np.float64)
    return edges, totals.cumsum(axis=1, out=totals)


def quantiles(edges: Floats, below: Floats, shares: Floats) -> Floats:
    """Return the least values with these shares of a cumulated histogram at or under them."""
    ranks = np.clip(shares, 1e-15, 1.0) * below[-1]
    after = np.minimum(below.searchsorted(ranks), len(edges) - 1)
    before = np.maximum(after - 1, 0)
    inside = (ranks - below[before]) / np.maximum(below[after] - below[before], 1e-300)
    values = edges[before] + (edges[after] - edges[before]) * inside
    return np.where(after == 0, 0.0, values)
