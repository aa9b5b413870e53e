"""An endless workload from a trace: the circular block bootstrap.

The n jobs stand on a circle, each with the gap before it. The first job gets the mean gap, and
all gaps shrink by (n - 1) / n, so that the circle is as long as the trace. Blocks start at
uniformly random jobs, so every job is equally likely and the long-run rate is n / span.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError
from lbsim.traces.spec import TraceSpec
from lbsim.traces.spread import Spread
from lbsim.traces.trace import Trace


def block_length(trace: Trace, spec: TraceSpec) -> int:
    """Return the jobs in a block: as set, or n^(2/3) for `resample = true`."""
    if trace.span == 0:
        raise ConfigError("resample needs jobs that arrive at different times")
    # Longer blocks would make the replications near copies, with an interval that is too narrow.
    longest = len(trace) // 2
    if isinstance(spec.resample, bool):
        return min(round(math.pow(len(trace), 2 / 3)), longest)
    if spec.resample > longest:
        raise ConfigError(
            f"resample = {spec.resample} is over half of the {len(trace):,} jobs; "
            f"give a block length of at most {longest}, or true"
        )
    return spec.resample


def resampled(
    trace: Trace,
    spec: TraceSpec,
    spread: Spread | None,
    rng: np.random.Generator,
    lengths: Iterator[int],
) -> Iterator[tuple[NDArray[np.int64], NDArray[np.float64]]]:
    """Yield the rows of so many jobs at a time, and the gap before each.

    Arrivals are spread anew for each trace's length of jobs: one placing for a whole replication
    would be a difference between replications that no length of run averages out.
    """
    if not spread:
        yield from map(BlockResampler(trace, spec, rng).take, lengths)
        return
    left = 0
    for length in lengths:
        if left <= 0:
            order, placed = spread.once(trace, rng)
            resampler, left = BlockResampler(placed, spec, rng), len(trace)
        rows, gaps = resampler.take(length)
        left -= length
        yield order[rows], gaps * ((trace.span + spread.width) / placed.span)


class BlockResampler:
    """Random blocks of a trace, end to end. The stream does not depend on how it is taken."""

    def __init__(self, trace: Trace, spec: TraceSpec, rng: np.random.Generator) -> None:
        self._trace = trace
        self._block = block_length(trace, spec)
        self._rng = rng
        self._starts = np.empty(0, np.int64)
        self._used = 0

    def take(self, count: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Return the rows of the next `count` jobs, and the gap before each."""
        jobs, arrival = len(self._trace), self._trace.arrival
        end = self._used + count
        fresh = self._rng.random(-(-end // self._block) - len(self._starts))
        starts = np.concatenate([self._starts, (fresh * jobs).astype(np.int64)])
        block, place = np.divmod(np.arange(self._used, end), self._block)
        rows = (starts[block] + place) % jobs
        self._starts, self._used = starts[end // self._block :], end % self._block
        gaps = (arrival[rows] - arrival[rows - 1]) * ((jobs - 1) / jobs)
        gaps[rows == 0] = self._trace.span / jobs
        return rows, gaps
